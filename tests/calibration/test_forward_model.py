"""The fit's model of a run, against the pretend laboratory, the real field and closed forms."""

import functools
import math
from dataclasses import replace

import field
import numpy as np
import pytest
from calibration_cases import detuned, tuning_job
from laboratory import lab_job
from pretend_qubit import PretendQubit

import walshcompile as wc
from walshcompile.calibration.forward import CircuitModel
from walshcompile.calibration.held_noise import Rule, Waves
from walshcompile.calibration.product_tree import ProductTree
from walshcompile.calibration.run_noise import RunNoise
from walshcompile.calibration.unknowns import DETUNING, FIRST_SHAPE, GAIN, Unknowns

FEW_RUNS = wc.Circuit(calibrate={"runs": 48, "depth": 64})


def model_of(build, learn=None, inverted=False):
    [circuit] = build.circuits.values()
    unknowns = Unknowns.of(build.job, learn)
    model = CircuitModel(circuit, unknowns, RunNoise(circuit, unknowns), inverted)
    return model, unknowns.stated, np.arange(len(circuit.runs))


def excitations_in(laboratory, build, shots=1):
    [circuit] = build.circuits.values()
    return np.array([laboratory.excitations(run, shots).mean() for run in circuit.runs])


def test_shared_products_are_the_plain_ones():
    random = np.random.default_rng(0)
    matrices = random.normal(size=(5, 3, 3)) / 1.5
    sequences = [
        np.array(s) for s in ([4], [0, 1] * 9 + [4], [1, 0] * 9, random.integers(2, size=37))
    ]
    tree = ProductTree(sequences)
    plain = [functools.reduce(lambda whole, m: m @ whole, matrices[s]) for s in sequences]
    assert tree.products(matrices[tree.factors]) == pytest.approx(np.array(plain))
    assert ProductTree([np.zeros(4096, dtype=int)]).size == 13


@pytest.mark.parametrize("waits", [[], [0.1], [2.0], [900.0, 900.0], [50.0] * 6 + [25.0] * 2])
def test_a_rule_averages_every_wave_of_its_run(waits):
    waves = Waves.of_waits(np.array(waits), 0.1)
    rule = Rule.for_run(1.0, waves)
    variance = 1.15  # a rule also serves noise that is a little off its own
    weights = rule.weights(np.array([variance]))
    for time in np.concatenate((waves.centres, waves.centres + 0.1)):
        values = np.exp(1j * time * rule.offsets)
        mean = math.exp(-variance * time**2 / 2)
        assert weights.mean @ values == pytest.approx(mean, abs=2e-4)
        assert weights.by_centre @ values == pytest.approx(1j * time * mean, abs=2e-3)
        assert weights.by_variance @ values == pytest.approx(-(time**2) / 2 * mean, abs=2e-3)
    assert len(rule.offsets) < 200
    assert rule.is_sure


def test_no_rule_suits_a_run_with_waves_at_a_thousand_times_the_noise():
    assert not Rule.for_run(1.0, Waves.up_to(1000.0)).is_sure


@pytest.mark.long
@pytest.mark.parametrize("inverted", [False, True])
def test_a_transmon_with_every_value_moved(inverted):
    job = replace(lab_job("transmon"), noise={})
    job = replace(job, lines=[replace(job.lines[0], tolerance={"cutoff": "20%"})])
    build = wc.compile_job(tuning_job(job, tune=FEW_RUNS))
    model, values, runs = model_of(build, inverted=inverted)
    values[[GAIN, DETUNING]] = 1.07, 0.03 * job.device.full_scale_rabi
    values[FIRST_SHAPE:] = 0.08 * job.qubit.anharmonicity, -0.15 * job.lines[0].cutoff
    model.centre_on(values)

    truth = replace(
        detuned(job, 0.03),
        device=replace(job.device, full_scale_rabi=1.07 * job.device.full_scale_rabi),
        lines=[replace(job.lines[0], cutoff=0.85 * job.lines[0].cutoff)],
    )
    truth = replace(truth, qubit=replace(truth.qubit, anharmonicity=1.08 * job.qubit.anharmonicity))
    expected = excitations_in(PretendQubit(truth, inverted_q=inverted), build)
    assert model.predict(values, runs).excitations == pytest.approx(expected, abs=2e-3)


@pytest.mark.long
def test_the_pretend_laboratory_has_the_signs_of_the_real_field():
    """So the fit's detuning is above the carrier, and its anharmonicity below, as they say."""
    job = replace(lab_job("transmon"), noise={}, lines=[], qubit=wc.Qubit(anharmonicity="-220 MHz"))
    steps = ["g", {"gate": "g", "phase": "pi"}, "g", "20 ns", {"gate": "g", "phase": "pi/2"}]
    job = replace(job, gates={"g": wc.gates.primitive("pi/2", duration="10 ns", shape="cosine")})
    circuits = {"one": wc.Circuit(steps=steps)}
    build = wc.compile_job(replace(job, circuits=circuits, options=wc.Options(refit=False)))
    [run] = build.circuits["one"].runs
    rate = job.device.sample_rate
    drive = run.samples @ [1, 1j] / (2**15 - 1) * job.device.full_scale_rabi
    carrier = 8 * math.tau * rate
    shift = 0.03 * job.device.full_scale_rabi
    levels = field.Levels.ladder(carrier + shift, job.qubit.anharmonicity, count=4)
    cells = field.propagators(field.through_mixer(drive, rate, carrier), levels)[:, 0]
    real = 1 - abs(functools.reduce(lambda whole, cell: cell @ whole, cells)[0, 0]) ** 2

    assert excitations_in(PretendQubit(detuned(job, 0.03)), build) == pytest.approx(real, abs=3e-3)
    for mirrored in (
        detuned(job, -0.03),
        replace(job, qubit=wc.Qubit(anharmonicity="220 MHz", detunings=[shift])),
    ):
        assert abs(excitations_in(PretendQubit(mirrored), build) - real) > 0.03


@pytest.mark.long
@pytest.mark.parametrize("name", ["nv", "spin", "ion"])
def test_the_mean_over_the_noise(name):
    job = detuned(lab_job(name), 0.02)
    build = wc.compile_job(tuning_job(job, tune=FEW_RUNS))
    model, values, runs = model_of(build)
    shots = 4000  # each excitation then scatters by under 0.006
    differences = model.predict(values, runs).excitations
    differences -= excitations_in(PretendQubit(job), build, shots)
    assert np.abs(differences).max() < 0.02
    assert np.std(differences) < 0.005


@pytest.mark.long
def test_a_mixer_with_a_leak_and_an_amplifier_that_compresses():
    mixer = wc.lines.Mixer(gain_imbalance="3%", skew="2 deg", offset_i=2e-3, offset_q=-1e-3)
    lines = [mixer, *lab_job("nv").lines, wc.lines.Compression(one_db_point=2.0, am_pm=0.05)]
    job = detuned(replace(lab_job("nv"), lines=lines, noise={}, qubit=wc.Qubit(t2="30 us")), 0.01)
    build = wc.compile_job(tuning_job(job, tune=FEW_RUNS))
    model, values, runs = model_of(build)
    expected = excitations_in(PretendQubit(job), build)
    assert model.predict(values, runs).excitations == pytest.approx(expected, abs=3e-3)


@pytest.mark.long
def test_plays_on_a_carrier_that_never_repeats_share_few_drives():
    job = replace(lab_job("nv"), noise={}, qubit=wc.Qubit(detunings=["0.3 MHz"]))
    job = replace(job, device=replace(job.device, intermediate_frequency="37.123457 MHz"))
    build = wc.compile_job(tuning_job(job, tune=FEW_RUNS))
    model, values, runs = model_of(build)
    expected = excitations_in(PretendQubit(job), build)
    assert model.predict(values, runs).excitations == pytest.approx(expected, abs=3e-3)
    assert len(model.channels.factors.drives.pulses) < 30


@pytest.mark.long
@pytest.mark.parametrize("name", ["transmon", "spin"])
def test_every_slope_is_that_of_the_excitations(name):
    job = detuned(lab_job(name), 0.02)
    job = replace(job, lines=[replace(job.lines[0], tolerance={"cutoff": "20%"})])
    job = replace(
        job, noise={**job.noise, "amplitude": wc.noise.QuasiStatic(rms="1%", quantity="amplitude")}
    )
    model, values, runs = model_of(wc.compile_job(tuning_job(job, tune=FEW_RUNS)))
    slopes = model.all_slopes(values, runs, model.predict(values, runs))
    for place, slope in enumerate(slopes.T):
        step = np.zeros(len(values))
        step[place] = min(0.01 / np.abs(slope).max(), 0.01 * job.lines[0].cutoff)
        ends = []
        for moved in (values - step, values + step):
            model.centre_on(moved)
            ends.append(model.predict(moved, runs).excitations)
        assert (ends[1] - ends[0]) / 2 == pytest.approx(slope * step[place], abs=6e-4), place


@pytest.mark.long
def test_a_benchmark_under_noise_that_moves():
    pink = replace(lab_job("spin").noise["dephasing"], level=3e9)
    job = replace(lab_job("spin"), noise={"dephasing": pink})
    gates = {"g": wc.gates.wamf("pi/2", duration="500 ns")}
    circuit = wc.Circuit(rb={"lengths": [60], "samples": 10}, x90="g")
    build = wc.compile_job(replace(job, gates=gates, circuits={"rb": circuit}))
    model, values, runs = model_of(build)
    expected = 1 - wc.simulate_circuit(build, "rb", traces=400).survivals.mean()
    assert model.predict(values, runs).excitations.mean() == pytest.approx(expected, rel=0.15)
