"""Circuits on a slow qubit, on stated levels and among neighbours, against QuTiP."""

from dataclasses import replace

import numpy as np
import pytest
from qubit_cases import (
    FIVE_PHASES,
    NEIGHBOUR,
    OTHER_NEIGHBOUR,
    Bench,
    fluxonium,
    spin_one,
    transmon,
)

import walshcompile as wc

BENCH = Bench(rate=1, full_scale=60, bessel=300)
X90 = wc.gates.primitive("pi/2", duration="12 ns")
STEPS = ["x90", {"z": 0.7}, "x90", "7 ns", {"gate": "x90", "phase": "pi/2"}, "x90"]


def compiled(qubit, steps=STEPS, bench=BENCH, **options):
    circuits = {"c": wc.Circuit(steps=steps)}
    job = bench.job(qubit, {"x90": X90}, circuits=circuits, options=wc.Options(**options))
    return wc.compile_job(job)


@pytest.mark.long
@pytest.mark.parametrize("start_phase", [0.4, None])
@pytest.mark.parametrize("describe", [fluxonium, spin_one])
def test_each_play_has_its_own_phase(describe, start_phase):
    qubit, chip = describe(t1=30, t2=30)
    [run] = compiled(qubit, start_phase=start_phase).circuits["c"].runs
    phases = FIVE_PHASES if start_phase is None else [start_phase]
    true = BENCH.error(chip, run.samples, run.target, phases)
    assert run.total_error == pytest.approx(true, rel=0.01)


def test_a_gate_that_was_made_for_one_phase_fails_at_another():
    qubit, _ = transmon(0.25, 0)
    bare = Bench(rate=1, full_scale=60)
    in_step = compiled(qubit, ["x90", "4 ns", "x90"], bare, start_phase=0.4)
    out_of_step = compiled(qubit, ["x90", "5 ns", "x90"], bare, start_phase=0.4)
    assert (in_step.passed, out_of_step.gates["x90"].passed) == (True, True)
    assert not out_of_step.passed
    assert out_of_step.circuits["c"].worst_gate.index == 1


@pytest.mark.long
def test_many_phases_are_interpolated():
    qubit, chip = fluxonium()
    [run] = compiled(qubit, [{"repeat": 24, "steps": ["x90"]}], start_phase=0.4).circuits["c"].runs
    true = BENCH.error(chip, run.samples, run.target, [0.4])
    assert run.gate_error == pytest.approx(true, rel=0.01)


@pytest.mark.long
@pytest.mark.parametrize("describe", [fluxonium, lambda: transmon(4.8, neighbours=[NEIGHBOUR])])
def test_a_circuit_of_one_gate_has_that_gates_errors(describe):
    qubit, _ = describe()
    build = compiled(replace(qubit, t1=1e-4), ["x90"])
    gate = build.gates["x90"]
    circuit = build.circuits["c"]
    assert circuit.runs[0].total_error == pytest.approx(gate.total_error, rel=0.02)
    worst = (gate.worst_case or gate.stages["delivered"]).gate_error
    assert circuit.worst_gate.error == pytest.approx(worst, rel=0.03, abs=1e-7)


@pytest.mark.long
def test_a_circuit_is_judged_at_the_worst_start_phase():
    qubit, chip = fluxonium()
    build = compiled(qubit, [{"gate": "x90", "phase": 0.8}], refit=False)
    [run] = build.circuits["c"].runs
    phases = np.arange(8) * np.pi / 8
    errors = [BENCH.error(chip, run.samples, run.target, [phase]) for phase in phases]
    assert max(errors) > 1.1 * errors[0]
    assert build.circuits["c"].worst_gate.error == pytest.approx(max(errors), rel=0.03)


@pytest.mark.long
def test_a_run_among_neighbours_errs_as_all_the_qubits_do():
    qubit, chip = transmon(1.5, neighbours=[NEIGHBOUR, OTHER_NEIGHBOUR])
    steps = ["x90", "25 ns", {"gate": "x90", "phase": 1.0}]
    [run] = compiled(qubit, steps, start_phase=0.0).circuits["c"].runs
    true = BENCH.error(chip, run.samples, run.target)
    assert run.gate_error == pytest.approx(true, rel=0.03)


@pytest.mark.long
def test_a_rabi_scan_of_a_slow_qubit_passes_and_is_simulated():
    qubit, _ = fluxonium()
    build = compiled(qubit, [{"gate": "x90", "scale": "0 to 2 in 3", "phase": 1.0}])
    assert build.passed
    survivals = wc.simulate_circuit(build, "c").survivals
    assert survivals == pytest.approx(np.array([1, 0.5, 0]), abs=0.05)
