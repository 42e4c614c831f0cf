"""A record is held to all that a gate is. The records come from the tests' own line."""

from dataclasses import replace

import numpy as np
import pytest
from laboratory import true_error
from measurements import MHZ, TrueLine, digitised, long_but, save, x90_job

import walshcompile as wc

PI = np.pi
SQUARE = wc.gates.primitive("pi", duration="100 ns")
TIMES = np.arange(-150, 500, 0.5)


def pole(megahertz):
    return TrueLine(([1], [1 / (megahertz * MHZ), 1]))


def built(gate=SQUARE, cutoff="100 MHz", line=None, device=None, options=None, **keys):
    line = line or wc.lines.Butterworth(cutoff=cutoff)
    job = x90_job([line], {"g": gate}, **{"granularity": 1, **(device or {})})
    options = wc.Options(**{"settle": "8 ns", **(options or {})})
    return wc.compile_job(replace(job, options=options, **keys))


@pytest.fixture
def judge(tmp_path):
    def judged(build, true, times=TIMES, noise=0.002, seed=0, change=lambda z: z):
        drive = change(true.played(build.gates["g"].samples, build.job.device, times - 3.2))
        values = digitised(np.array([drive.real, drive.imag]), noise, np.random.default_rng(seed))
        return wc.verify_trace(build, save(tmp_path / "scope.csv", times, values))

    return judged


def failed(check):
    return [each.name for each in check.checks if not each.passed]


def test_a_slower_line_fails_on_its_spill(judge):
    build = built()
    found = judge(build, pole(30))
    time_constant = 1 / (30 * MHZ)
    spill = PI / 100 * time_constant * np.exp(-8 / time_constant)
    assert spill == pytest.approx(3.7e-2, rel=0.01)
    assert build.passed and failed(found) == ["spill"]
    assert found.figures["spill"] == pytest.approx(spill, rel=0.05)
    assert 1e-5 < found.uncertainties["spill"] < 2e-3
    assert "spill 3." in found.reason and "±" in found.reason


@pytest.mark.long
def test_an_echo_long_after_the_window_is_spill(judge):
    true = replace(pole(100), echo=0.02, late=140)
    found = judge(built(), true)
    assert found.figures["spill"] == pytest.approx(PI * 0.02 / 1.02, rel=0.05)
    assert not found.passed


@pytest.mark.long
@pytest.mark.parametrize("noise", [0.005, 0.02])
def test_noise_does_not_pass_for_spill(judge, noise):
    build = built(wc.gates.wamf("pi/2", duration="200 ns"), options={"settle": "auto"})
    for seed in range(3):
        found = judge(build, pole(100), np.arange(-150, 2000, 0.5), noise, seed)
        assert "spill" not in failed(found) and found.figures["spill"] < 1e-3
        assert "tail has died" not in " ".join(found.notes)


def test_the_next_shot_is_no_tail(judge):
    build = built(wc.gates.primitive("pi/2", duration="100 ns", shape="cosine"))
    found = judge(build, pole(100), change=lambda z: z + np.roll(z, 600))
    assert found.passed, found.reason


@pytest.mark.parametrize(
    ("megahertz", "end"), long_but([(100, 104)], [(100, 104), (30, 108), (30, 116)])
)
def test_a_record_that_ends_before_the_tail_has_died_says_so(judge, megahertz, end):
    found = judge(built(), pole(megahertz), np.arange(-150, end, 0.5))
    assert not found.passed
    assert "ends before the tail has died" in found.reason
    assert "after the record ends" in found.assumptions


def test_the_checks_are_a_gates_and_the_assumptions_are_a_records(judge):
    budget = wc.Budget(total_error=1e-3, leakage=1e-3)
    build = built(qubit=wc.Qubit(anharmonicity="-300 MHz", t1="1 ms"), budget=budget)
    found = judge(build, pole(100))
    theirs = build.gates["g"].judgement.checks
    assert [(c.name, c.limit) for c in found.checks] == [(c.name, c.limit) for c in theirs]
    assumed = found.report()["assumptions"]
    assert found.passed and found.reason.endswith(f"This assumes {assumed}.")
    assert "no noise" in assumed and "calibration of the Rabi rate" in assumed
    assert "two levels" not in assumed and "perfect line" not in assumed


@pytest.mark.long
def test_a_record_is_judged_on_the_jobs_qubit(judge):
    qubit = wc.Qubit(anharmonicity="-60 MHz", t1="100 us", detunings=["50 kHz"])
    build = built(qubit=qubit, options={"refit": False})
    found = judge(build, pole(100))
    gate = build.gates["g"]
    quiet = replace(build.job, qubit=replace(qubit, t1=None))
    coherent = true_error(gate.samples, quiet, SQUARE.target)[0]
    total, leakage = true_error(gate.samples, build.job, SQUARE.target)
    assert coherent > 1e-3 and not found.passed
    assert found.figures["gate_error"] == pytest.approx(coherent, rel=0.05)
    assert found.figures["total_error"] == pytest.approx(total, rel=0.05)
    assert found.figures["leakage"] == pytest.approx(leakage, rel=0.1)


@pytest.mark.long
def test_the_budget_applies_to_the_train_error(judge):
    build = built(budget=wc.Budget(spill=1, total_error=1e-4))
    found = judge(build, replace(pole(100), echo=0.02, late=108))
    assert found.figures["total_error"] < 1e-5
    # The echo turns by 0.02 π during the next π pulse. About that pulse's own axis, it completes
    # the gate. Across it, it acts as 2/π of itself about z, and the gate stays short.
    echo = PI * 0.02 / 1.02
    across = (echo / 2) ** 2 * (1 + (2 / PI) ** 2)
    assert found.figures["train_error"] == pytest.approx(across / 2, rel=0.1)
    assert failed(found) == ["total_error"] and "train error" in found.reason


def test_a_record_replaces_the_tolerance_of_a_filter(judge):
    build = built(line=wc.lines.Butterworth(cutoff="100 MHz", tolerance={"cutoff": "70%"}))
    found = judge(build, pole(100))
    assert not build.passed and found.passed and found.worst_case is None


def test_a_record_cannot_replace_the_tolerance_of_the_gain(judge):
    found = judge(built(device={"tolerance": {"full_scale_rabi": "1%"}}), pole(100))
    assert found.figures["gate_error"] < 1e-6 and failed(found) == ["gate_error"]
    assert found.worst_case["gate_error"] == pytest.approx(np.sin(PI * 0.01 / 2) ** 2, rel=0.02)
    assert "cannot show" in found.reason


def test_a_mixers_other_start_phases_count(tmp_path):
    gate = wc.gates.primitive("pi/2", duration="40 ns")
    mixer = wc.lines.Mixer(gain_imbalance=0.05)
    device = {"intermediate_frequency": "5 MHz"}
    build = built(gate, line=mixer, device=device, options={"refit": False})
    samples = build.gates["g"].samples

    def mixed_at(phase):
        def mix(signal):
            turned = signal * np.exp(1j * phase)
            return (turned.real + 1.05j * turned.imag) * np.exp(-1j * phase) / 1.025

        return mix

    phases = np.arange(18) * PI / 18
    true = [
        true_error(samples, build.job, gate.target, None, before=mixed_at(p))[0] for p in phases
    ]
    padded = np.pad(samples, ((60, 100), (0, 0)))
    drive = mixed_at(phases[np.argmin(true)])(padded @ [1, 1j])
    values = digitised(np.array([drive.real, drive.imag]), 0.001, np.random.default_rng(0))
    found = wc.verify_trace(build, save(tmp_path / "a.csv", np.arange(len(drive)) + 0.5, values))
    assert found.worst_case["gate_error"] == pytest.approx(max(true), rel=0.1)
    assert not found.passed


def sequence(*steps):
    return wc.gates.sequence(steps)


@pytest.mark.long
def test_a_sequence_is_held_to_its_steps(judge):
    there = wc.gates.primitive("pi", duration="100 ns")
    back = wc.gates.primitive("pi", duration="100 ns", phase="pi")
    build = built(sequence(there, "60 ns", there, "60 ns", back, "60 ns", there))
    times = np.arange(-150, 900, 0.5)
    assert judge(build, pole(100), times).passed

    def uneven(drive):
        """The first step is 2% strong and the second 2% weak, which cancels in the whole."""
        return drive * np.select([times < 135, times < 295], [1.02, 0.98], 1)

    found = judge(build, pole(100), times, change=uneven)
    assert failed(found) == ["step_error"]
    assert found.figures["step_error"] == pytest.approx(np.sin(PI * 0.02 / 2) ** 2, rel=0.1)


@pytest.mark.long
def test_a_step_keeps_its_own_tail_behind_a_slower_line(judge):
    back = wc.gates.primitive("pi", duration="100 ns", phase="pi")
    build = built(sequence(SQUARE, back, SQUARE), options={"settle": "40 ns"})
    found = judge(build, pole(40), np.arange(-150, 700, 0.5))
    assert found.passed, found.reason


@pytest.mark.long
def test_a_record_has_the_neighbours_and_the_worst_phase_of_a_slow_qubit(judge):
    neighbour = wc.Neighbour(detuning="12 MHz", crosstalk=0.1)
    slow = built(qubit=wc.Qubit(frequency="43 MHz"), options={"refit": False})
    crowded = built(qubit=wc.Qubit(neighbours=[neighbour]), options={"refit": False})
    for build in (slow, crowded):
        found = judge(build, pole(100), noise=0.0005)
        worst = build.gates["g"].judgement.checks[0]
        assert worst.name == "gate_error" and worst.value > 4e-4
        assert found.checks[0].value == pytest.approx(worst.value, rel=0.1)
