"""What the search minimises, and how it chooses among the gates that it has compiled."""

from dataclasses import replace

import numpy as np
import pytest
from standard_job import job_of

import walshcompile as wc
from walshcompile.compiler.planning import plan_gate
from walshcompile.compiler.refit.fitting import fit
from walshcompile.search.optimal.finishing import Draft
from walshcompile.search.optimal.judged_gates import (
    JudgedGate,
    best_of,
    finished,
    judged,
    solved_within_budget,
)
from walshcompile.search.optimal.rivals import Rivals
from walshcompile.search.optimal.space import SearchSpace

PI = np.pi
DECAYING = wc.Qubit(t1="1 ms", t2="1 ms")
DECAY_RATE = 750  # error per second: 1/(4 T1) + 1/(2 T2)
ECHO = wc.lines.Reflection(amplitude=0.006, delay="20 ns")


def decaying_job(gate, lines=(), device=None, **keys):
    device = {"bits": 16, "full_scale_rabi": "50 MHz", **(device or {})}
    return replace(job_of(gate, lines, device, **keys), qubit=DECAYING)


def compiled(family, job):
    return JudgedGate.of(family, fit(plan_gate(job, job.gates["g"])))


def test_gates_are_ranked_by_their_worst_case():
    device = {"tolerance": {"full_scale_rabi": "2%"}}
    plain = compiled("plain", decaying_job(wc.gates.primitive(PI, duration="12 ns"), (), device))
    robust = compiled("bb1", decaying_job(wc.gates.bb1(PI, duration="60 ns"), (), device))
    assert plain.error == pytest.approx(np.sin(0.02 * PI / 2) ** 2 + 12e-9 * DECAY_RATE, rel=0.01)
    assert best_of([plain, robust]) is robust


def test_gates_are_ranked_by_their_train_error():
    x90 = wc.gates.primitive(PI / 2, duration="6 ns")
    hasty = compiled("hasty", decaying_job(x90, [ECHO], settle=0))
    patient = compiled("patient", decaying_job(x90, [ECHO], settle="20 ns"))
    assert not hasty.spills
    assert best_of([hasty, patient]) is patient


def test_a_gate_that_spills_does_not_win():
    x90 = wc.gates.primitive(PI / 2, duration="20 ns")
    pole = wc.lines.Butterworth(cutoff="400 MHz")
    spilling = compiled("spilling", decaying_job(x90, [pole], settle=0))
    settled = compiled("settled", decaying_job(x90, [pole], settle="10 ns"))
    assert spilling.error < settled.error
    assert best_of([spilling, settled]) is settled


@pytest.mark.parametrize(
    ("line", "qubit"),
    [
        (ECHO, DECAYING),
        pytest.param(
            wc.lines.Reflection(amplitude=0.004, delay="45 ns"), DECAYING, marks=pytest.mark.long
        ),
        (wc.lines.Butterworth(cutoff="80 MHz"), DECAYING),
        (wc.lines.Bessel(cutoff="100 MHz", order=2), wc.Qubit(anharmonicity="-400 MHz")),
    ],
)
def test_the_search_knows_the_train_error(line, qubit):
    gate = wc.gates.optimal(PI / 2, phase=0.7, duration="16 ns")
    job = replace(decaying_job(gate, [line], settle=0, budget={"spill": 0.2}), qubit=qubit)
    space = SearchSpace.of(job, gate)
    plain = np.array([PI / 2, 0, 0, 0, 0, 0, 0, 0])
    draft = Draft.of(space, space.binning(16, 0, 4), plain)
    converged = draft.converged()
    before, after = (judged(each).judgement.metrics.total for each in (draft, converged))
    assert converged.cost == pytest.approx(after.train, rel=0.01)
    assert after.train < 0.95 * before.train

    change = np.random.default_rng(0).normal(0, 0.3, 8)
    residuals, derivatives = draft.model.train.linearized(converged.terms)
    moved = draft.model.train.linearized(converged.terms + 1e-6 * change)[0]
    for name in ("shift", "scatter"):
        difference = (getattr(moved, name) - getattr(residuals, name)) / 1e-6
        slope = getattr(derivatives(), name) @ change
        assert np.linalg.norm(slope - difference) < 0.03 * np.linalg.norm(difference)


@pytest.mark.long
def test_a_loose_limit_on_spill_does_not_let_the_search_hide_its_gate_in_the_tail():
    gate = wc.gates.optimal(PI / 2, max_duration="20 ns", effort=0.05)
    job = decaying_job(gate, [wc.lines.Butterworth(cutoff="80 MHz")])
    strict = wc.compile_job(job).gates["g"]
    loose = wc.compile_job(replace(job, budget=wc.Budget(spill=1))).gates["g"]
    assert loose.train_error <= 1.02 * strict.train_error


@pytest.mark.long
def test_the_search_does_not_leave_an_echo_to_later_gates():
    gate = wc.gates.optimal(PI / 2, max_duration="20 ns", effort=0.05)
    found = wc.compile_job(decaying_job(gate, [ECHO])).gates["g"]
    assert found.train_error < 25e-9 * DECAY_RATE  # the shortest gate, and a wait for its echo


def test_extra_weights_trade_total_error_for_a_gate_error_within_the_budget():
    gate = wc.gates.optimal(PI, duration="40 ns")
    noise = {"dephasing": wc.noise.QuasiStatic(rms="3 MHz", quantity="detuning")}
    job = job_of(gate, device={"full_scale_rabi": "25 MHz"}, noise=noise)
    space = SearchSpace.of(replace(job, budget=wc.Budget(gate_error=1e-7)), gate)
    free = finished(space, space.binning(40, 0, 4), np.array([PI, 0, 0, 1, 0, 0, 0, 0]))
    held = solved_within_budget(free)
    assert held.passed and not free.passed
    assert held.error > free.error


def test_a_rival_that_the_clock_cannot_play_at_first_is_tried_at_longer_durations():
    # At 50 MHz SK1's first segment lasts 5 ns, and one sample lasts five times that.
    request = wc.gates.optimal(PI / 2)
    job = decaying_job(request, device={"sample_rate": "40 MS/s"}, timing="edges")
    rivals = Rivals(SearchSpace.of(job, request))
    shortest = rivals.unit_gates["sk1"].pulse.peak_rabi_rate / job.device.full_scale_rabi
    assert rivals.try_named("sk1", 1.9 * shortest) is None
    rivals.try_all(error_to_beat=1.0)
    assert any(trial.family == "sk1" for trial in rivals.trials)


@pytest.mark.long
def test_a_screened_rival_errs_about_as_forecast_once_it_is_compiled():
    request = wc.gates.optimal(PI, max_duration="80 ns")
    job = decaying_job(request, [wc.lines.Butterworth(cutoff="300 MHz")])
    job = replace(job, qubit=replace(DECAYING, detunings=["4 MHz", "6 MHz"]))
    rivals = Rivals(SearchSpace.of(job, request)).with_likely_best()
    trials = {trial.family: trial for trial in reversed(rivals.trials)}  # the shortest of each
    assert not trials["corpse"].is_bound and trials["bb1"].is_bound
    bb1 = wc.gates.bb1(PI, duration=trials["bb1"].duration)
    true = wc.compile_job(replace(job, gates={"g": bb1})).gates["g"].total_error
    assert trials["bb1"].error == pytest.approx(true, rel=0.3)

    rivals.try_all(error_to_beat=true)
    assert any(trial.family == "bb1" and not trial.is_bound for trial in rivals.trials)


@pytest.mark.long
def test_a_gate_that_was_ranked_on_a_sample_gets_the_whole_verdict(tmp_path):
    line = wc.lines.Butterworth(cutoff="200 MHz", tolerance={"cutoff": "5%"})
    gate = wc.gates.optimal(PI, duration="40 ns", effort=0.05)
    job = decaying_job(gate, [line], {"tolerance": {"full_scale_rabi": "1%"}})
    job = replace(job, qubit=replace(DECAYING, tolerance={"t2": "50%", "detuning": "10 kHz"}))
    build = wc.compile_job(job)
    build.write(tmp_path)
    report = build.report()
    assert wc.load_build(tmp_path).report() == report  # which judges every case anew
    assert report["gates"]["g"]["search"]["total_error"] > 40e-9 * (250 + 1000)
