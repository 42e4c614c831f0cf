"""Seeded random jobs, for the refit and for the verdict."""

from dataclasses import replace

import numpy as np
from laboratory import transfer_of, true_error
from replay import butterworth
from scipy import signal
from standard_job import job_of

import walshcompile as wc
from walshcompile import gates, lines

FAMILIES = [gates.wamf, gates.bb1, gates.uwmf, gates.sk1, gates.p2, gates.primitive]


def random_case(seed):
    """A job with one gate, and its line's transfer function for `replay`."""
    rng = np.random.default_rng(seed)
    rate, bits = rng.choice([2.5e8, 1e9, 2.4e9]), int(rng.choice([12, 14, 16]))
    angle, phase = rng.uniform(-1.2 * np.pi, 1.2 * np.pi), rng.uniform(-np.pi, np.pi)
    gate = FAMILIES[seed % 6](angle=angle, phase=phase, duration=rng.uniform(250, 700) / rate)
    cycles, order = 10 ** rng.uniform(-1.3, -0.6), int(rng.integers(1, 5))
    keys = {"cutoff": 2 * np.pi * cycles * rate, "order": order}
    chain, transfer = [
        ([], None),
        ([lines.Butterworth(**keys)], butterworth(order, cycles)),
        ([lines.Bessel(**keys)], signal.bessel(order, 2 * np.pi * cycles, analog=True, norm="mag")),
    ][rng.integers(3)]
    full_scale = gate.pulse.peak_rabi_rate * rng.uniform(1.3, 2)
    device = {"sample_rate": rate, "bits": bits, "full_scale_rabi": full_scale, "granularity": 4}
    return job_of(gate, chain, device), transfer


def verdict_case(seed):
    """A job across families, lines, carriers, qubits, noise and sequences, and how to replay it."""
    rng = np.random.default_rng([12, seed])

    def sometimes(share):
        return rng.random() < share

    def random_gate(length):
        family = [*FAMILIES[:2], gates.sk1, gates.primitive][rng.integers(4)]
        return family(rng.uniform(0.5, np.pi), phase=rng.uniform(-3, 3), duration=length * 1e-9)

    gate, steps = random_gate(int(rng.integers(40, 140))), []
    if sometimes(0.3):
        steps = [
            gates.primitive(rng.uniform(0.5, np.pi), phase=rng.uniform(-3, 3), duration=30e-9)
            for _ in range(3)
        ]
        steps.insert(1, int(rng.integers(1, 40)) * 1e-9)
        gate = gates.sequence(steps)
    rate, model = gate.pulse.peak_rabi_rate, {"steps": 12, "count": 3}
    carrier = rng.choice([-1, 1]) * rng.uniform(0.3e9, 0.9e9) * sometimes(0.4)
    chain = [
        [lines.Butterworth, lines.Bessel][rng.integers(2)](
            cutoff=rng.uniform(0.9e9, 2e9), order=int(rng.integers(1, 4))
        )
    ][: sometimes(0.7)]
    job = job_of(
        gate,
        chain,
        {
            "full_scale_rabi": rate * rng.uniform(1.3, 2),
            "intermediate_frequency": carrier,
            "bits": int(rng.choice([10, 14, 16])),
            "granularity": int(rng.choice([1, 16])),
        },
        refit=sometimes(0.7),
        settle="auto" if sometimes(0.7) else "2 ns",
    )
    model["transfer"] = transfer_of(job)
    if sometimes(0.3):
        point = rng.uniform(1, 3)
        chain.append(lines.Compression(one_db_point=point))
        model["after"] = lambda x: x / np.sqrt(1 + (10**0.1 - 1) * np.abs(x / point) ** 2)
    t1 = 10 ** rng.uniform(-5.5, -3.5)
    qubit = wc.Qubit(
        anharmonicity=-rng.uniform(1.2e9, 2e9) if sometimes(0.3) else None,
        **({"t1": t1, "t2": t1 * rng.uniform(0.3, 2)} if sometimes(0.5) else {}),
        detunings=rng.normal(0, 0.01 * rate, rng.integers(1, 4)).tolist() if sometimes(0.3) else [],
    )
    if qubit.anharmonicity:
        model |= {"steps": 36, "levels": 7}
    sizes = {
        "dephasing": ("detuning", rate * 10 ** rng.uniform(-3, -1)),
        "amplitude": ("amplitude", 10 ** rng.uniform(-3, -1.2)),
    }
    noise = {
        n: wc.noise.QuasiStatic(quantity=q, rms=rms)
        for n, (q, rms) in sizes.items()
        if sometimes(0.5)
    }
    if any(sizes[n][1] > 0.02 * (rate if n == "dephasing" else 1) for n in noise):
        model["count"] = 5  # three nodes miss the sixth order, which is all that BB1 leaves
    limits = {
        "gate_error": 10 ** rng.uniform(-6, -2),
        "total_error": 10 ** rng.uniform(-4, -1.5),
        "leakage": 10 ** rng.uniform(-6, -2),
    }
    budget = wc.Budget(dephasing_c2=9, amplitude_c2=999, spill=9, **limits)
    return replace(job, lines=chain, qubit=qubit, noise=noise, budget=budget), steps, model


def verdict_faults(job, steps, model):
    """What the compile got wrong, whether it passed, and its relative miss in the total error."""
    gate, budget = wc.compile_job(job).gates["g"], job.budget
    quiet = replace(job, noise={}, qubit=replace(job.qubit, t1=None, t2=None))
    total, leakage = true_error(gate.samples, job, gate.gate.target, **model)
    errors, start = [true_error(gate.samples, quiet, gate.gate.target, **model)[0]], 0
    for step in steps:
        length = round(1e9 * (step if isinstance(step, float) else step.pulse.duration))
        if not isinstance(step, float):
            turn = np.exp(-1j * job.device.intermediate_frequency * 1e-9 * start)
            alone = gate.samples[start : start + length] @ [1, 1j] * turn
            errors.append(
                true_error(np.column_stack((alone.real, alone.imag)), quiet, step.target, **model)[
                    0
                ]
            )
        start += length
    worst = max(
        total / budget.total_error, leakage / budget.leakage, max(errors) / budget.gate_error
    )
    miss = abs(gate.total_error - total) / (total + 1e-7)
    faults = {
        "passed over budget": gate.passed and worst > 1.03,
        "failed within budget": not gate.passed and worst < 0.97,
        "wrong total": miss > 0.03,
        "wrong leakage": abs(gate.leakage - leakage) > 0.03 * leakage + 1e-7,
    }
    return [name for name, found in faults.items() if found], gate.passed, miss


def search_case(seed, /, **keys):
    """A job with one optimal gate, on a random qubit, line and angle."""
    rng = np.random.default_rng([13, seed])
    kind, rabi = seed % 4, 2 * np.pi * 10 ** rng.uniform(5, 7.7)
    period, qubit, noise = 2 * np.pi / rabi, {}, {}
    rate = rng.uniform(25, 150) / period
    if kind == 0:
        qubit["anharmonicity"] = -rabi * rng.uniform(2, 8)
        rate = -qubit["anharmonicity"] * rng.uniform(0.7, 2)
    if kind == 1:
        qubit["detunings"] = (rabi * rng.uniform(-0.15, 0.15, rng.integers(2, 4))).tolist()
    if kind != 2 or rng.random() < 0.5:
        qubit["t1"] = period * 10 ** rng.uniform(3.3, 5.5)
    units = {"quantity": "detuning", "sided": "one", "unit": "(rad/s)^2/Hz"}
    size = rabi * 10 ** rng.uniform(-3, -1.7)
    if kind != 2:
        noise["dephasing"] = wc.noise.QuasiStatic(rms=size, quantity="detuning")
    elif rng.random() < 0.5:
        pink = {"exponent": -rng.uniform(0.8, 1.6), "reference": 1e-4 * rabi}
        level = size**2 * period * 1e3
        noise["dephasing"] = wc.noise.PowerLaw(level=level, low_cutoff=1e-5 * rabi, **pink, **units)
    else:
        width = rabi * 10 ** rng.uniform(-2, -0.5)
        noise["dephasing"] = wc.noise.Lorentzian(level=size**2 / width, half_width=width, **units)
    if kind == 3 or rng.random() < 0.6:
        rms = 10 ** rng.uniform(-3, -2.5 if kind == 0 else -1.6)
        noise["amplitude"] = wc.noise.QuasiStatic(rms=rms, quantity="amplitude")
    line = [lines.Butterworth, lines.Bessel][rng.integers(2)](
        cutoff=rate * rng.uniform(0.3, 1.5), order=int(rng.integers(1, 5))
    )
    angle, phase = rng.uniform(0.3, np.pi), rng.uniform(-np.pi, np.pi)
    gate = gates.optimal(angle, phase=phase, max_duration=period * rng.uniform(3, 7), **keys)
    device = {"sample_rate": rate, "bits": 16, "full_scale_rabi": rabi}
    return replace(job_of(gate, [line], device, noise=noise), qubit=wc.Qubit(**qubit))
