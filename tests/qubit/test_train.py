"""The train error, against whole trains of the emitted samples that are played through the line."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, signal
from standard_job import job_of

import walshcompile as wc
from walshcompile.qubit.train import error_in_train
from walshcompile.qubit.two_levels import TWO_LEVELS

PI = np.pi
DEVICE = {"bits": 16, "full_scale_rabi": "50 MHz"}
STEPS = 16  # in each sample
POLE = 2 * PI * 60e6


def through_a_pole(drive):
    """The mean over each step, which is exact for a held input."""
    phase = POLE * 1e-9 / STEPS
    starts = signal.lfilter([0, -np.expm1(-phase)], [1, -np.exp(-phase)], drive)
    return drive + (starts - drive) * -np.expm1(-phase) / phase


def with_an_echo(size, nanoseconds):
    def line(drive):
        late = np.append(np.zeros(nanoseconds * STEPS), drive)[: len(drive)]
        return (drive + size * late) / (1 + size)

    return line


def propagator(drive, qubit):
    size = 5 if qubit.anharmonicity else 2
    n = np.arange(size)
    raising = np.diag(np.sqrt(n[1:]), -1)
    energies = -sum(qubit.detunings) * n - (qubit.anharmonicity or 0) * n * (n - 1) / 2
    driven = drive[:, None, None] * raising / 2
    values, vectors = np.linalg.eigh(driven + driven.conj().swapaxes(1, 2) + np.diag(energies))
    steps = vectors * np.exp(-1j * values * 1e-9 / STEPS)[:, None] @ vectors.conj().swapaxes(1, 2)
    total = np.eye(size)
    for step in steps:
        total = step @ total
    return total


def true_train_error(gate, qubit, line, followers):
    """Play the followers with the gate before them and without it, in every choice of frames."""
    own = np.repeat(gate.samples @ [1, 1j], STEPS) / 32767 * 2 * PI * 50e6
    errors = []
    for quarters in itertools.product(range(4), repeat=followers):
        later = np.concatenate([own * 1j**quarter for quarter in quarters])
        whole = propagator(line(np.append(own, later)), qubit)
        added = linalg.solve(propagator(line(later), qubit), whole)
        errors.append(1 - abs(np.trace(gate.gate.target.conj().T @ added[:2, :2])) ** 2 / 4)
    return np.mean(errors)


def compiled(gate, line, qubit=None, budget=None, **options):
    job = job_of(gate, [line], DEVICE, budget, **options)
    return wc.compile_job(replace(job, qubit=qubit))


@pytest.mark.parametrize(
    "qubit",
    [wc.Qubit(), wc.Qubit(detunings=["300 kHz"]), wc.Qubit(anharmonicity="-300 MHz")],
    ids=["two levels", "detuned", "ladder"],
)
def test_a_large_tail_falls_on_the_next_gate(qubit):
    x90 = wc.gates.primitive(PI / 2, duration="30 ns", phase=0.4)
    gate = compiled(x90, wc.lines.Butterworth(cutoff=POLE), qubit, settle=0).gates["g"]
    true = true_train_error(gate, qubit, through_a_pole, followers=1)
    assert gate.train_error == pytest.approx(true, rel=0.01)
    assert gate.train_error > 3 * gate.total_error


@pytest.mark.parametrize(("angle", "delay"), [(PI / 2, 14), (PI, 25), (0.3, 30)])
def test_an_echo_falls_on_later_gates(angle, delay):
    echo = wc.lines.Reflection(amplitude=0.01, delay=delay * 1e-9)
    gate = compiled(wc.gates.primitive(angle, duration="12 ns"), echo, settle=0).gates["g"]
    true = true_train_error(gate, wc.Qubit(), with_an_echo(0.01, delay), followers=3)
    assert gate.train_error == pytest.approx(true, rel=0.02)


def test_a_late_echo_is_missing_from_its_gate_and_turns_a_random_axis():
    echo = wc.lines.Reflection(amplitude=0.004, delay="1 us")
    gate = compiled(wc.gates.primitive(PI / 2, duration="10 ns"), echo, settle=0).gates["g"]
    half_angle = PI / 4 * 0.004 / 1.004
    # While the echo arrives, a follower turns the qubit by 90°, which shortens the echo's sum.
    shortened = (1 + np.sinc(1 / 4) ** 2) / 2
    assert gate.total_error < 1e-9
    assert gate.train_error == pytest.approx(half_angle**2 * (1 + shortened), rel=0.01)


def test_a_slow_droop_is_only_missing_from_its_gate():
    droop = wc.lines.Droop(amplitude=0.004, time_constant="20 us")
    x90 = wc.gates.primitive(PI / 2, duration="10 ns")
    gate = compiled(x90, droop, settle=0, refit=False).gates["g"]
    window_alone = wc.gate_error(gate.delivered.unitary(), x90.target)
    assert gate.train_error == pytest.approx(max(window_alone, gate.total_error), rel=0.01)
    assert gate.train_error == pytest.approx((PI / 4 * 0.004) ** 2, rel=0.03)


def test_ringing_over_many_gates_adds_up_as_a_random_walk():
    # A half turn about a random quarter of the compass leaves no memory of a kick's direction.
    x180 = wc.gates.primitive(PI, duration="10 ns")
    kicks = 1e-4 * np.resize([1, -1], 200)  # rad, one at the start of each follower
    rates = np.outer(kicks, [1 / 0.1e-9, 0]).ravel()
    tail = wc.Pulse(np.resize([0.1e-9, 9.9e-9], len(rates)), rates)
    error = error_in_train(TWO_LEVELS, x180.pulse, tail, x180.target, 0.0)
    assert error == pytest.approx(np.sum((kicks / 2) ** 2), rel=1e-3)


def test_with_no_tail_the_train_error_is_the_total_error():
    job = replace(job_of(), qubit=wc.Qubit(t1="10 us"))
    report = wc.compile_job(job).report()["gates"]["g"]
    assert report["train_error"] == report["total_error"] > 0


def test_a_tail_that_only_harms_the_last_gate_still_counts():
    # The window makes the whole rotation, and a faint, slow tail then overshoots it.
    x90 = wc.gates.primitive(PI / 2, duration="10 ns")
    overshooting = wc.Gate(wc.gates.primitive(PI / 2 * 1.004, duration="10 ns").pulse, x90.target)
    echo = wc.lines.Reflection(amplitude=0.004, delay="1 us")
    gate = compiled(overshooting, echo, settle=0, refit=False).gates["g"]
    assert gate.total_error == pytest.approx((PI / 4 * 0.004) ** 2, rel=0.02)
    assert gate.train_error == gate.total_error


def test_the_budget_applies_to_the_train_error():
    x90 = wc.gates.primitive(PI / 2, duration="6 ns")
    echo = wc.lines.Reflection(amplitude=0.006, delay="20 ns")
    build = compiled(x90, echo, wc.Qubit(t1="1 ms", t2="1 ms"), {"total_error": 1e-5}, settle=0)
    report = build.report()["gates"]["g"]
    assert report["total_error"] == pytest.approx(4.5e-6, rel=0.01)
    assert not report["passed"]
    assert "its tail falls on the gates after it" in report["reason"]


def test_the_budget_applies_to_the_train_error_at_the_worst_tolerance():
    x90 = wc.gates.primitive(PI / 2, duration="10 ns")
    echo = wc.lines.Reflection(amplitude=0.002, delay="1 us", tolerance={"amplitude": 0.002})
    build = compiled(x90, echo, budget={"total_error": 1e-5}, settle=0)
    report = build.report()["gates"]["g"]
    assert report["train_error"] < 1e-5
    assert report["worst_case"]["total_error"] < 1e-9
    assert report["worst_case"]["train_error"] == pytest.approx(4 * report["train_error"], rel=0.01)
    assert not report["passed"]
