"""The total errors of runs under noise, against the tests' own integrator and closed forms."""

import json
from dataclasses import replace

import numpy as np
import pytest
from circuit_cases import PI, circuit_job
from laboratory import correlated, lorentzian, outcomes
from replay import window_and_tail

import walshcompile as wc
from walshcompile.report.circuits import run_table

MHZ = 2e6 * PI
TRANSMON = wc.Qubit(anharmonicity="-220 MHz")
FAST = {"full_scale_rabi": "80 MHz"}
WAMF = {"x90": wc.gates.wamf(PI / 2, duration=40e-9)}
SK1 = {"x90": wc.gates.sk1(PI / 2, duration=48e-9)}
DRAG = {"x90": wc.gates.drag(PI / 2, duration=20e-9)}
SHORT_RB = wc.Circuit(x90="x90", rb={"lengths": [8], "samples": 1})


def first_run(job):
    return wc.compile_job(job).circuits["c"].runs[0]


def true_errors(job, run, quantity, traces, steps=2):
    """The error under each trace, shaped (samples, traces), of a detuning or a gain."""
    drives = window_and_tail(run.samples, job.device, None, 1, steps=steps)
    noise = (0, traces) if quantity == "amplitude" else (traces, 0)
    return outcomes(*drives, run.target, job.device.sample_rate, job.qubit, *noise, levels=6)[0]


def under_tone(job, run, tone, steps=2):
    """The mean error over the tone's phase."""
    times = (np.arange(len(run.samples))[:, None] + 0.5) / job.device.sample_rate
    phases = 2 * PI * np.arange(16) / 16
    traces = 2**0.5 * tone.rms * np.cos(tone.frequency * times + phases)
    return true_errors(job, run, tone.quantity, traces, steps).mean()


def tone_job(circuit, gates, tone, qubit=None, rate=1e9):
    device = FAST | {"sample_rate": rate}
    return circuit_job(circuit, device=device, gates=gates, qubit=qubit, noise={tone.noise: tone})


def spectra_of(quantity, rms):
    """One of each kind, all about as strong for a gate of 40 ns."""
    unit = "1/Hz" if quantity == "amplitude" else "(rad/s)^2/Hz"
    keys = {"quantity": quantity, "sided": "two", "unit": unit}
    variance = rms**2
    rows = {"frequencies": [1e3, 1e6, 1e9], "levels": variance * np.array([1e-4, 1e-8, 1e-11])}
    kinds = {
        "quasi_static": wc.noise.QuasiStatic(rms=rms, quantity=quantity),
        "tone": wc.noise.Tone(rms=rms, frequency="30 MHz", quantity=quantity),
        "white": wc.noise.White(level=variance * 1e-9, **keys),
        "power_law": wc.noise.PowerLaw(
            level=variance / 5, reference=1, exponent=-1, low_cutoff=1, **keys
        ),
        "lorentzian": lorentzian(rms, 1e-6, quantity),
        "table": wc.noise.Table(frequency_unit="Hz", **rows, **keys),
    }
    return kinds | {"sum": kinds["quasi_static"] + kinds["tone"] + kinds["white"]}


DEPHASING = spectra_of("detuning", 0.2 * MHZ)
AMPLITUDE = spectra_of("amplitude", 0.01)


@pytest.mark.parametrize("kind", DEPHASING)
@pytest.mark.parametrize(
    ("gates", "spectra", "qubit"),
    [
        (WAMF, DEPHASING, None),
        pytest.param(SK1, AMPLITUDE, None, marks=pytest.mark.long),
        pytest.param(DRAG, DEPHASING, TRANSMON, marks=pytest.mark.long),
        pytest.param(DRAG, AMPLITUDE, TRANSMON, marks=pytest.mark.long),
    ],
)
def test_a_circuit_of_one_gate_has_that_gates_total_error(kind, gates, spectra, qubit):
    build = wc.compile_job(tone_job(["x90"], gates, spectra[kind], qubit))
    [run] = build.circuits["c"].runs
    assert run.total_error == pytest.approx(build.gates["x90"].total_error, rel=0.02)
    assert run.resolved


@pytest.mark.parametrize("anharmonicity", [None, pytest.param("-220 MHz", marks=pytest.mark.long)])
def test_it_has_that_with_both_noises_detunings_decay_and_a_tail(anharmonicity):
    qubit = wc.Qubit(anharmonicity=anharmonicity, t1="1 ms", detunings=["-50 kHz", "20 kHz"])
    noise = {"dephasing": DEPHASING["power_law"], "amplitude": AMPLITUDE["sum"]}
    line = wc.lines.Butterworth(cutoff="100 MHz")
    gates = {"x90": wc.gates.primitive(PI / 2, duration=20e-9)}
    job = circuit_job(["x90"], [line], FAST, gates, qubit, noise=noise, settle="4 ns")
    build = wc.compile_job(job)
    assert build.gates["x90"].tail is not None
    [run] = build.circuits["c"].runs
    assert run.total_error == pytest.approx(build.gates["x90"].total_error, rel=0.02)


@pytest.mark.parametrize("circuit", [["x90"], SHORT_RB])
def test_a_slow_tone_limits_a_robust_gate_in_second_order(circuit):
    mains = wc.noise.Tone(rms="1.5 MHz", frequency="25 kHz", quantity="detuning")
    job = tone_job(circuit, WAMF, mains)
    run = first_run(job)
    assert run.total_error == pytest.approx(under_tone(job, run, mains), rel=0.01)
    assert run.total_error > 1e-5 and run.resolved


def test_a_drift_limits_sk1_in_second_order():
    keys = {"quantity": "amplitude", "sided": "one", "unit": "1/Hz"}
    drift = wc.noise.White(level=4e-8, high_cutoff="10 kHz", **keys)
    job = tone_job(SHORT_RB, SK1, drift)
    run = first_run(job)
    gains, weights = np.polynomial.hermite_e.hermegauss(9)
    expected = true_errors(job, run, "amplitude", 0.02 * gains) @ weights / weights.sum()
    assert run.total_error == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("count", [1, 5])
def test_a_spur_at_the_anharmonicity_makes_a_run_leak(count):
    spur = wc.noise.Tone(rms="1%", frequency="220 MHz", quantity="amplitude")
    job = tone_job(["x90"] * count, DRAG, spur, TRANSMON, rate=16e9)
    run = first_run(job)
    assert run.total_error == pytest.approx(under_tone(job, run, spur), rel=0.01)
    assert run.total_error > 2e-5 > 100 * run.gate_error


def test_the_stark_shift_of_a_fast_tone_adds_up_over_a_train():
    tone = wc.noise.Tone(rms="3 MHz", frequency="43.75 MHz", quantity="detuning")
    gates = {"x90": wc.gates.primitive(PI / 2, duration=20e-9)}
    job = tone_job([{"repeat": 40, "steps": ["x90"]}], gates, tone, rate=2e9)
    run = first_run(job)
    # A whole number of the tone's cycles and of the qubit's leaves no first order at all.
    assert run.total_error == pytest.approx(under_tone(job, run, tone), rel=0.03)
    assert run.total_error > 1e-3


@pytest.mark.long
def test_white_noise_is_not_cut_off():
    white = wc.noise.White(level=1e3, quantity="beta", sided="two", unit="(rad/s)^2/Hz")
    run = first_run(circuit_job(["x90", "1 us", "x180", "x90"], noise={"dephasing": white}))
    assert run.total_error == pytest.approx(1e3 * run.duration, rel=0.015)
    assert run.circuit.outcomes.left_out[0] < 1e-3 * run.total_error


@pytest.mark.parametrize("memory", [pytest.param(20e-9, marks=pytest.mark.long), 300e-9])
def test_noise_keeps_its_correlations_between_plays(memory):
    steps = ["x90", {"repeat": 3, "steps": ["20 ns", "x180", "20 ns"]}]
    job = circuit_job(steps, noise={"dephasing": lorentzian(MHZ, memory, "detuning")})
    run = first_run(job)
    traces = correlated(np.random.default_rng(0), MHZ, memory * 1e9, len(run.samples), 6000)
    errors = true_errors(job, run, "detuning", traces, steps=1)
    scatter = errors.std() / len(errors) ** 0.5
    assert abs(run.total_error - errors.mean()) < 3 * scatter + run.total_error_uncertainty
    assert run.resolved


@pytest.mark.long
def test_a_long_train_passes_the_noise_at_its_own_rate():
    rms, memory, period = 2e4, 1e-6, 1e-6
    steps = [{"cpmg": 100, "gate": "x180", "wait": period - 8e-9}]
    gates = {"x180": wc.gates.primitive(PI, duration=8e-9)}
    noise = {"dephasing": lorentzian(rms, memory, "detuning")}
    run = first_run(circuit_job(steps, device=FAST, gates=gates, noise=noise))
    # The phase that Ornstein-Uhlenbeck noise leaves after many instant echoes.
    rate = 2 * rms**2 * memory * (1 - 2 * memory / period * np.tanh(period / (2 * memory)))
    assert abs(run.total_error - rate * run.duration / 4) < run.total_error_uncertainty
    assert run.total_error_uncertainty < 0.15 * run.total_error


@pytest.mark.long
def test_the_uncertainty_covers_the_scatter_of_a_robust_gates_rare_errors():
    drift = lorentzian(0.02, 1.0, "amplitude")
    job = tone_job([{"repeat": [2] * 100, "steps": ["x90"]}], SK1, drift)
    runs = wc.compile_job(job).circuits["c"].runs
    gains, weights = np.polynomial.hermite_e.hermegauss(9)
    expected = true_errors(job, runs[0], "amplitude", 0.02 * gains) @ weights / weights.sum()
    misses = np.array([(run.total_error - expected) / run.total_error_uncertainty for run in runs])
    assert np.count_nonzero(np.abs(misses) > 1) <= 3
    assert 0.2 < misses.std() < 0.45  # the uncertainty is three standard errors


@pytest.mark.long
def test_too_few_traces_are_owned_up_to():
    circuit = wc.Circuit(x90="x90", rb={"lengths": [1, 10_000], "samples": 1})
    noise = {"dephasing": lorentzian(0.01 * MHZ, 1.0, "detuning")}
    build = wc.compile_job(circuit_job(circuit, noise=noise))
    report = json.loads(json.dumps(build.report(), allow_nan=False))["circuits"]["c"]
    assert [run["resolved"] for run in report["runs"]] == [True, False]
    long = report["runs"][1]
    assert long["total_error_uncertainty"] > 0.1 * long["total_error"]
    assert "1 of the 2 runs is not known to 10%" in " ".join(report["notes"])
    assert [row[-1].startswith("~") for row in run_table(build.circuits["c"])[1]] == [False, True]


def test_noise_that_is_too_strong_within_a_gate_is_owned_up_to():
    tone = wc.noise.Tone(rms="20 MHz", frequency="60 MHz", quantity="detuning")
    job = tone_job(["x90"], WAMF, tone)
    build = wc.compile_job(job)
    [run] = build.circuits["c"].runs
    miss = abs(run.total_error - under_tone(job, run, tone))
    assert 0.1 * run.total_error < miss < run.total_error_uncertainty
    assert not run.resolved
    assert "too strong" in " ".join(build.report()["circuits"]["c"]["notes"])
    assert "too strong" in " ".join(wc.simulate_circuit(build, "c").report()["notes"])


def test_correlations_that_a_run_is_too_long_to_resolve_are_owned_up_to():
    keys = {"quantity": "amplitude", "sided": "two", "unit": "1/Hz"}
    band = wc.noise.White(level=1e-12, high_cutoff="2 MHz", **keys)
    steps = [{"repeat": 10, "steps": ["x90"]}, "10 ms"]
    run = first_run(circuit_job(steps, noise={"amplitude": band}))
    hertz = np.linspace(-2e6, 2e6, 401)
    expected = 1e-12 * 4e6 * np.mean((10 * PI / 4 * np.sinc(hertz * 200e-9)) ** 2)
    assert 0.1 * expected < abs(run.total_error - expected) < run.total_error_uncertainty
    assert not run.resolved


def test_the_levels_that_decay_drops_between_gates_count_in_the_uncertainty():
    gates = {"x90": wc.gates.primitive(PI / 2, duration=2e-9)}
    qubit = wc.Qubit(anharmonicity="-100 MHz", t1="1 s")
    device = {"full_scale_rabi": "200 MHz"}
    job = circuit_job(["x90"] * 8, device=device, gates=gates, qubit=qubit, refit=False)
    run = first_run(job)
    expected = true_errors(replace(job, qubit=replace(qubit, t1=None)), run, "detuning", 0.0, 40)[0]
    assert 0.01 < abs(run.total_error - expected) < 1.05 * run.total_error_uncertainty


def test_the_quick_factors_of_two_levels_are_the_channels_of_the_matrices():
    from walshcompile.circuits.noisy_plays import NoisyElements
    from walshcompile.circuits.run_products import RunProducts
    from walshcompile.circuits.two_level_factors import two_level_factors

    noise = {
        "dephasing": lorentzian(2 * MHZ, 30e-9, "detuning"),
        "amplitude": lorentzian(0.05, 30e-9, "amplitude"),
    }
    qubit = wc.Qubit(t1="2 us", t2="1 us", detunings=["300 kHz"])
    job = circuit_job(["x90", {"z": 0.7}, "15 ns", "x180", {"z": 2}, "x90"], qubit=qubit)
    contexts = wc.compile_job(job).circuits["c"].contexts
    noisy = NoisyElements(contexts, 0, noise)
    products = RunProducts(contexts)
    elements = np.arange(len(noisy.elements))
    random = np.random.default_rng(0)
    held_angles = random.normal(0, 0.1, (2, len(elements), 5))
    kicks = random.normal(0, 0.3, (len(elements), 5, 3))
    expected = products.factors(elements, noisy.unitaries(elements, held_angles, kicks))
    quick = two_level_factors(noisy, products, elements, held_angles, kicks)
    assert quick == pytest.approx(expected, abs=1e-9)
