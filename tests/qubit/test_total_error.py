"""The total error against QuTiP, Monte Carlo runs, closed forms and the tests' own integrator."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from laboratory import (
    by_qutip,
    correlated,
    lab_error,
    lab_job,
    lorentzian,
    outcomes,
    transfer_of,
    true_error,
)
from replay import window_and_tail
from standard_job import POLE, X90, compiled, job_of

import walshcompile as wc
from walshcompile import gates
from walshcompile.qubit.models import model_of
from walshcompile.report.headlines import comparison

PI, MHZ = np.pi, 2e6 * np.pi
RATES = {"transmon": "60 MHz", "nv": "18 MHz", "spin": "4.5 MHz", "ion": "90 kHz"}
LAB_GATES = [(lab, family) for lab in RATES for family in ("primitive", "wamf", "bb1")]
TRANSMON = wc.Qubit(anharmonicity="-250 MHz")


@pytest.mark.parametrize(("lab", "family"), LAB_GATES)
@pytest.mark.long
def test_four_laboratories_agree_with_qutip(lab, family):
    with warnings.catch_warnings(action="ignore"):
        pytest.importorskip("qutip")
    job = lab_job(lab, family=family, max_rabi=RATES[lab])
    gate = wc.compile_job(job).gates["g"]
    expected = by_qutip(gate.samples, job, gate.gate.target)
    if lab == "spin":  # mesolve has no 1/f noise, so that is added from the tests' own integrator
        expected += lab_error(gate.samples, job, gate.gate.target)
        expected -= true_error(gate.samples, job, gate.gate.target)
    assert gate.total_error == pytest.approx(expected[0], rel=0.01)
    assert gate.leakage == pytest.approx(expected[1], rel=0.03, abs=2e-9)
    assert sum(gate.error.parts.values()) == pytest.approx(gate.total_error, rel=1e-9)


def monte_carlo(job, gate, rms, correlation, gain_rms=0.0, copies=12_000, **keys):
    rng, rate, length = np.random.default_rng(5), job.device.sample_rate, len(gate.samples)
    drives = window_and_tail(
        gate.samples, job.device, transfer_of(job), 60, steps=keys.pop("steps", 1)
    )
    traces = [correlated(rng, size, correlation * rate, length, copies) for size in (rms, gain_rms)]
    errors = outcomes(*drives, gate.gate.target, rate, job.qubit, *traces, **keys)[0]
    return errors.mean(), errors.std() / np.sqrt(copies)


@pytest.mark.parametrize(
    ("gate", "megahertz", "correlation", "gain_rms"),
    [
        (gates.wamf(PI, duration=100e-9), 2.5, 400e-9, 0),
        (gates.wamf(PI, duration=100e-9, order=2), 4, 1e-6, 0),
        (gates.bb1(PI / 2, duration=100e-9), 2, 500e-9, 0.2),
        (gates.primitive(PI, duration=40e-9), 20, 10e-9, 0),
    ],
)
def test_strong_coloured_noise_agrees_with_a_monte_carlo_run(
    gate, megahertz, correlation, gain_rms
):
    noise = {"dephasing": lorentzian(megahertz * MHZ, correlation, "detuning")}
    if gain_rms:
        noise["amplitude"] = lorentzian(gain_rms, correlation, "amplitude")
    job = job_of(gate, device={"full_scale_rabi": "30 MHz"}, noise=noise, refit=False)
    result = wc.compile_job(job).gates["g"]
    mean, error = monte_carlo(job, result, megahertz * MHZ, correlation, gain_rms)
    assert abs(result.total_error - mean) <= 0.02 * mean + 2 * error
    assert abs(result.stages["delivered"].infidelity / mean - 1) > 0.08  # first order would not do


@pytest.mark.long
@pytest.mark.parametrize("gain_rms", [0.01, pytest.param(0.15, marks=pytest.mark.long)])
def test_fast_amplitude_noise_makes_a_ladder_leak(gain_rms):
    noise = {"amplitude": lorentzian(gain_rms, 1e-9, "amplitude")}
    device = {"sample_rate": 8e9, "full_scale_rabi": "80 MHz", "bits": 16}
    job = replace(
        job_of(gates.primitive(PI, duration=16e-9), device=device, noise=noise), qubit=TRANSMON
    )
    result = wc.compile_job(job).gates["g"]
    mean, error = monte_carlo(job, result, 0, 1e-9, gain_rms, copies=4000, levels=4, steps=2)
    assert abs(result.total_error - mean) <= 0.02 * mean + 2 * error
    assert result.leakage > 0.1 * result.total_error
    run = wc.simulate_build(wc.compile_job(job), traces=4000)["g"].runs["amplitude"]
    assert run.gate_errors.mean() == pytest.approx(mean, rel=0.08)


def gate_under_a_strong_tone():
    """The gate, and its true error. One whole cycle fits in the window, so nothing is held."""
    tone = wc.noise.Tone(rms="10 MHz", frequency="25 MHz", quantity="detuning")
    device = {"sample_rate": 8e9, "full_scale_rabi": "25 MHz", "bits": 16}
    job = job_of(gates.primitive(PI, duration=40e-9), device=device, noise={"dephasing": tone})
    gate = wc.compile_job(job).gates["g"]
    times = (np.arange(len(gate.samples))[:, None] + 0.5) / 8e9
    traces = 2**0.5 * tone.rms * np.cos(tone.frequency * times + 2 * PI * np.arange(32) / 32)
    drives = window_and_tail(gate.samples, job.device, None, 1, steps=1)
    return gate, outcomes(*drives, gate.gate.target, 8e9, job.qubit, traces)[0].mean()


def test_the_bound_sees_the_higher_orders_of_noise_that_only_moves():
    gate, expected = gate_under_a_strong_tone()
    assert (
        abs(gate.stages["delivered"].infidelity / expected - 1) > 0.04
    )  # first order would not do
    assert gate.total_error == pytest.approx(expected, rel=0.01)


def test_a_total_error_from_traces_has_their_scatter_as_its_uncertainty():
    gate, expected = gate_under_a_strong_tone()
    assert abs(gate.total_error - expected) <= gate.error.uncertainty < 0.03 * expected


def test_a_filter_in_strong_static_noise_fails_its_budget():
    noise = {"dephasing": wc.noise.QuasiStatic(rms="1.76 MHz", quantity="detuning")}
    gate = gates.wamf(PI, duration=200e-9)
    job = job_of(
        gate, device={"full_scale_rabi": "25 MHz"}, noise=noise, budget={"infidelity": 1e-4}
    )
    build = wc.compile_job(job)
    expected = true_error(build.gates["g"].samples, job, gate.target, count=31)[0]
    assert build.gates["g"].total_error == pytest.approx(expected, rel=1e-3)
    assert expected == pytest.approx(4.5e-2, rel=0.05)
    assert not build.passed
    with pytest.raises(wc.BudgetError):
        wc.upload(build, dry_run=True)
    [row] = wc.sweep(job, {"bits": [14]}).rows
    assert (row["status"], row["infidelity"]) == ("over budget", pytest.approx(expected, rel=1e-3))
    design = gates.design_for(job, PI, duration=200e-9, starts=4)
    x, w = np.polynomial.hermite_e.hermegauss(41)
    assert design.cost == pytest.approx(
        wc.static_scan(design.gate, detuning=1.76 * MHZ * x) @ w / w.sum(), rel=0.02
    )


def idle_error(duration, qubit=None, **noise):
    job = job_of(gates.sequence([duration]), device={"sample_rate": 1e8}, noise=noise)
    return wc.compile_job(replace(job, qubit=qubit)).gates["g"]


@pytest.mark.parametrize("spread", [0.01, 1.0, 6.0, pytest.param(25.0, marks=pytest.mark.long)])
@pytest.mark.parametrize("t2", [None, 3e-6])
def test_an_idle_follows_the_ramsey_decay(spread, t2):
    static = wc.noise.QuasiStatic(rms=spread / 1e-6, quantity="detuning")
    coherence = np.exp(-(spread**2) / 2 - (1e-6 / t2 if t2 else 0))
    found = idle_error(1e-6, wc.Qubit(t2=t2), dephasing=static).total_error
    assert found == pytest.approx((1 - coherence) / 2, rel=0.02)


def test_a_slow_tone_has_a_fixed_amplitude_and_so_gives_a_bessel_function():
    from scipy.special import j0

    tone = wc.noise.Tone(rms=2e6, frequency="50 Hz", quantity="detuning")
    found = idle_error(1e-6, dephasing=tone).total_error
    assert found == pytest.approx((1 - j0(2 * np.sqrt(2))) / 2, rel=1e-3)


@pytest.mark.parametrize("t1", [1e-3, 2e-6])
def test_decay_of_an_idle_has_a_closed_form(t1):
    gate = idle_error(1e-6, wc.Qubit(t1=t1, t2=0.7 * t1))
    expected = 1 - (1 + np.exp(-1e-6 / t1) + 2 * np.exp(-1e-6 / (0.7 * t1))) / 4
    assert gate.error.parts["decay"] == gate.total_error == pytest.approx(expected, rel=1e-3)


def test_detunings_are_averaged_with_their_weights():
    gate = idle_error(1e-6, wc.Qubit(detunings=[1e6, 0, -2e6], weights=[1, 2, 5]))
    assert gate.total_error == pytest.approx((np.sin(0.5) ** 2 + 5 * np.sin(1) ** 2) / 8)
    assert not gate.passed


def test_the_refit_aims_at_the_mean_detuning():
    job = replace(job_of(X90, [POLE]), qubit=wc.Qubit(detunings=["300 kHz"]))
    assert true_error(wc.compile_job(job).gates["g"].samples, job, X90.target)[0] < 1e-9


def test_a_fast_gate_errs_on_a_transmon_and_the_refit_mends_it():
    job = job_of(gates.wamf(PI / 2, duration=40e-9), device={"full_scale_rabi": "80 MHz"})
    reason = wc.compile_job(job).report()["gates"]["g"]["reason"]
    assert "assumes two levels, the rotating frame, no neighbours, no decay" in reason
    errors = []
    for refit in (False, True):
        job = replace(job, qubit=TRANSMON, options=wc.Options(refit=refit))
        gate = wc.compile_job(job).gates["g"]
        errors.append(true_error(gate.samples, job, X90.target, steps=40, levels=6)[0])
        assert gate.total_error == pytest.approx(errors[-1], rel=0.01, abs=1e-8)
        assert gate.passed == refit
    assert errors[0] == pytest.approx(5e-2, rel=0.3)
    assert errors[1] < 1e-6


def test_a_drag_table_is_bettered_on_its_qubit_and_remarked_on_without_it():
    angles = 2 * PI * (np.arange(20) + 0.5) / 20
    slope = np.sin(angles) * 2 * PI / 20e-9 / (2 * 250 * MHZ)
    pulse = wc.Pulse.from_drive(1e-9, (1 - np.cos(angles) - 1j * slope) * PI / 2 / 20e-9)
    job = job_of(wc.Gate(pulse, X90.target), device={"full_scale_rabi": "40 MHz", "bits": 16})
    assert any("[qubit]" in note for note in wc.compile_job(job).report()["gates"]["g"]["notes"])
    job = replace(job, qubit=TRANSMON)
    before, after = (
        true_error(wc.compile_job(j).gates["g"].samples, job, X90.target, steps=30)[0]
        for j in (replace(job, options=wc.Options(refit=False)), job)
    )
    assert after < before / 100 < 1e-6


def test_enough_levels_are_used_for_a_strong_drive():
    job = job_of(
        gates.primitive(PI, duration=2e-9), device={"full_scale_rabi": "250 MHz"}, refit=False
    )
    job = replace(job, qubit=wc.Qubit(anharmonicity="-80 MHz"))
    gate = wc.compile_job(job).gates["g"]
    three, many = (
        true_error(gate.samples, job, gate.gate.target, steps=200, levels=n) for n in (3, 12)
    )
    assert (gate.total_error, gate.leakage) == pytest.approx(many, rel=2e-3)
    assert abs(three[0] / many[0] - 1) > 0.03


@pytest.mark.parametrize(("key", "factor"), [("total_error", 0), ("leakage", 1)])
def test_the_new_budgets_decide_the_verdict(key, factor):
    job = job_of(gates.primitive(PI, duration=41e-9), refit=False)
    job = replace(job, qubit=replace(TRANSMON, t1="50 us"))
    true = true_error(wc.compile_job(job).gates["g"].samples, job, wc.rotation(PI), steps=20)[
        factor
    ]
    for share in (0.97, 1.03):
        budget = wc.Budget(gate_error=1, **{key: share * true})
        assert wc.compile_job(replace(job, budget=budget)).passed == (share > 1)


def test_the_gradients_of_a_ladder_match_differences():
    rng = np.random.default_rng(0)
    durations, (drive, change) = rng.uniform(0.1, 0.6, 5), rng.normal(0, 2, (2, 5, 2)) @ [1, 1j]
    ladder, target = model_of(wc.Qubit(anharmonicity=-9.0)).with_spare_level(), wc.rotation(1, 2)

    def pulse(step):
        moved = drive + step * change
        return wc.Pulse(durations, np.abs(moved), np.angle(moved), 0.7)

    slope = (ladder.residuals(pulse(1e-6), target) - ladder.residuals(pulse(-1e-6), target)) / 2e-6
    assert (ladder.gradients(pulse(0), target).conj() @ change).real == pytest.approx(
        slope, abs=1e-7
    )


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"t1": "10 us", "t2": "21 us"}, "t2: cannot be above twice t1"),
        ({"t1": "-1 us"}, "t1: must be at least .*, not '-1 us'"),
        ({"anharmonicity": 0}, "anharmonicity: is zero"),
        ({"detunings": [0, 1], "weights": [1]}, "weights: must list 2"),
        ({"detunings": [0], "weights": [0]}, "weights: are all zero"),
        ({"detunings": [0, 1], "weights": [2, -1]}, r"weights\[1\]"),
    ],
)
def test_impossible_qubits_are_refused_by_name(keys, complaint):
    with pytest.raises(wc.InputError, match=complaint):
        wc.Qubit(**keys)


def test_a_stored_build_is_judged_and_simulated_on_its_qubit(tmp_path):
    job = lab_job("nv", family="primitive", duration="30 ns")
    build = wc.compile_job(job)
    build.write(tmp_path)
    assert wc.load_build(tmp_path).report() == build.report()
    expected = true_error(build.gates["g"].samples, job, wc.rotation(PI))[0]
    result = wc.simulate_build(wc.load_build(tmp_path), points=3)["g"]
    assert result.runs["both"].gate_errors.mean() == pytest.approx(expected, rel=0.01)
    quiet = replace(job, noise={}, qubit=replace(job.qubit, t2=None))
    assert result.scans["detuning"][1][1] == pytest.approx(
        true_error(build.gates["g"].samples, quiet, wc.rotation(PI))[0], rel=1e-4
    )


def test_a_sweep_varies_the_qubit_and_keeps_a_qubit_column_as_a_label(tmp_path):
    (table := tmp_path / "qubits.csv").write_text("qubit,T1 (us)\n7,100\n8,50\n")
    rows = wc.sweep(job_of(), table=table).rows
    assert [row["qubit"] for row in rows] == ["7", "8"]
    assert [row["total_error"] for row in rows] == pytest.approx([1e-3, 2e-3], rel=0.01)


def test_the_plain_pulse_has_the_gates_rotation_and_peak_rate():
    gate = compiled(X90, noise={"amplitude": wc.noise.QuasiStatic(rms=0.002, quantity="amplitude")})
    plain = gate.plain_pulse
    assert plain.duration == pytest.approx(np.ceil(1e9 * PI / 2 / X90.pulse.peak_rabi_rate) * 1e-9)
    assert plain.total_error == pytest.approx((0.002 * PI / 4) ** 2, rel=1e-3)
    assert "25 times WORSE" in comparison(gate)
    assert "limited by amplitude noise" in comparison(gate)
    assert compiled(gates.wrse(paley=1, duration=200e-9)).plain_pulse is None


def test_the_plain_pulse_is_calibrated_through_an_amplifier_and_stays_square():
    job = job_of(X90, [wc.lines.Compression(one_db_point=0.8, am_pm=0.1)])
    plain = wc.compile_job(job).gates["g"].plain_pulse
    assert plain.total_error < 1e-9
    on_ladder = wc.compile_job(replace(job, qubit=TRANSMON)).gates["g"].plain_pulse
    assert (
        np.ptp(on_ladder.exposure.pulse.rabi_rates) < 0.01 * on_ladder.exposure.pulse.peak_rabi_rate
    )
    assert on_ladder.total_error > 1e-5
