"""Random calibrations in the four laboratories: a true qubit, and a job that has it wrong."""

import math
from dataclasses import replace

import numpy as np
from laboratory import lab_job
from pretend_qubit import PretendQubit

import walshcompile as wc

SHOTS = 250
TUNE = wc.Circuit(calibrate={"runs": 200}, shots=SHOTS)
LARGEST_READOUT_ERROR = 0.2
LARGEST_DETUNING = 0.05  # of the Rabi rate
LARGEST_SHARE = 0.1  # by which the Rabi rate and the anharmonicity are off
LARGEST_FACTOR = 3  # by which times and noise are off


def detuned(job, share):
    """The job with its qubit moved by that share of the Rabi rate."""
    shift = share * job.device.full_scale_rabi
    detunings = [detuning + shift for detuning in job.qubit.detunings or [0.0]]
    return replace(job, qubit=replace(job.qubit, detunings=detunings))


def tuning_job(job, **circuits):
    """The job with a calibration, and with a gate that takes no time to compile."""
    gate = wc.gates.primitive("pi/2", duration=math.tau / job.device.full_scale_rabi)
    options = replace(job.options, refit=False)
    return replace(job, gates={"g": gate}, options=options, circuits=circuits or {"tune": TUNE})


def wrong_job(truth, random):
    """The truth with every value off by a random error, up to those that a calibration allows."""

    def share():
        return 1 + random.uniform(-LARGEST_SHARE, LARGEST_SHARE)

    def factor():
        return LARGEST_FACTOR ** random.uniform(-1, 1)

    qubit = truth.qubit
    t1 = qubit.t1 and qubit.t1 * factor()
    t2 = qubit.t2 and min(qubit.t2 * factor(), 2 * (t1 or math.inf))
    qubit = replace(
        qubit, anharmonicity=qubit.anharmonicity and qubit.anharmonicity / share(), t1=t1, t2=t2
    )
    noise = {}
    for name, spectrum in truth.noise.items():
        if spectrum.kind == "quasi_static":
            noise[name] = replace(spectrum, rms=spectrum.rms * factor())
        else:
            noise[name] = replace(spectrum, level=spectrum.level * factor() ** 2)
    device = replace(truth.device, full_scale_rabi=truth.device.full_scale_rabi / share())
    job = replace(truth, device=device, qubit=qubit, noise=noise)
    return detuned(job, random.uniform(-LARGEST_DETUNING, LARGEST_DETUNING))


def random_case(truth, seed, inverted_q=False):
    """A wrong job, and the laboratory that holds the truth."""
    random = np.random.default_rng(seed)
    readout = tuple(random.uniform(0, LARGEST_READOUT_ERROR, 2))
    return wrong_job(truth, random), PretendQubit(truth, readout, inverted_q, seed)


def small_case(name, seed, runs=60, inverted_q=False):
    """A laboratory's build with few runs, its counts, and the truth."""
    truth = detuned(lab_job(name), 0.02)
    job, laboratory = random_case(truth, seed, inverted_q)
    build = wc.compile_job(tuning_job(job, tune=replace(TUNE, calibrate={"runs": runs})))
    return build, laboratory.counts(build.circuits["tune"], SHOTS), truth


def true_values(truth, mirrored=False):
    """What a fit should find, by its keys. A `mirrored` detuning is the opposite one."""
    qubit = truth.qubit
    detuning = np.mean(qubit.detunings or [0.0]) / math.tau
    values = {
        "full_scale_rabi_hz": truth.device.full_scale_rabi / math.tau,
        "detuning_hz": -detuning if mirrored else detuning,
        "t1_s": qubit.t1 or math.inf,
        "t2_s": qubit.t2 or 2 * (qubit.t1 or math.inf),
        "detuning_rms_hz": 0.0,
        "amplitude_rms": truth.noise["amplitude"].rms if "amplitude" in truth.noise else 0.0,
    }
    if qubit.anharmonicity:
        values["anharmonicity_hz"] = qubit.anharmonicity / math.tau
    dephasing = truth.noise.get("dephasing")
    if dephasing and dephasing.kind == "quasi_static":
        values["detuning_rms_hz"] = dephasing.rms / math.tau
    elif dephasing:  # the mean of 1/f noise over a time T has this variance
        cycles = dephasing.low_cutoff * math.tau / truth.device.full_scale_rabi
        values["detuning_rms_hz"] = math.sqrt(
            dephasing.level * (1.5 - np.euler_gamma - math.log(cycles))
        )
    return values


def pulls(fit, values):
    """How many standard errors each determined parameter is from its true value."""
    estimates = {key: estimate for key, estimate in fit.parameters.items() if estimate.determined}
    return {key: (x.value - values[key]) / x.standard_error for key, x in estimates.items()}
