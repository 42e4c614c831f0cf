"""Steps and benchmarks: what is played, against matrices multiplied by hand."""

import json
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from circuit_cases import PI, about_z, circuit_job, compiled, miss, unitary_of, without_plots

import walshcompile as wc

DEVICE = circuit_job(["x90"]).device


def test_gates_waits_frames_and_repeats_give_these_samples():
    steps = ["x90", "2 us", {"z": "pi/2"}, {"repeat": 2, "steps": ["X180", "100 ns"]}]
    [run] = compiled([*steps, {"gate": "x90", "phase": "90 deg"}]).runs
    level = 16384  # half of full scale
    rows = [(20, level, 0), (2000, 0, 0), *[(40, 0, -level), (100, 0, 0)] * 2, (20, level, 0)]
    expected = np.repeat(np.array(rows)[:, 1:], np.array(rows)[:, 0], axis=0)
    assert np.abs(run.samples - expected).max() <= 1
    assert (run.final_z, run.gate_count, run.duration) == (PI / 2, 4, pytest.approx(2.32e-6))


@pytest.mark.parametrize("seed", range(4))
def test_a_run_is_its_circuit_up_to_the_last_turn_about_z(seed):
    rng, steps, wanted = np.random.default_rng(seed), [], np.eye(2)
    for angle, phase in rng.uniform(-4, 4, (12, 2)):
        steps += [{"z": angle}, {"gate": "x90", "phase": phase}]
        wanted = wc.rotation(PI / 2, phase) @ about_z(angle) @ wanted
    [run] = compiled(steps).runs
    assert miss(about_z(run.final_z) @ unitary_of(run.samples, DEVICE), wanted) < 1e-7
    assert miss(about_z(run.final_z) @ run.target, wanted) < 1e-14


def test_a_circuit_leaves_its_gates_as_they_are():
    job = circuit_job(["x90", "x90"], [wc.lines.Butterworth(cutoff="50 MHz")])
    job = replace(job, gates={"x90": wc.gates.wamf(PI / 2, duration=200e-9)})
    alone = wc.compile_job(replace(job, circuits={})).gates["x90"].samples
    [run] = wc.compile_job(job).circuits["c"].runs
    np.testing.assert_array_equal(run.samples, np.tile(alone, (2, 1)))


def test_scans_advance_together_as_runs():
    wait = {"wait": "0 ns to 200 ns in 3"}
    runs = compiled(["x90", wait, {"repeat": [1, 2, 3], "steps": ["x180"]}, wait, "x90"]).runs
    assert [len(run.samples) for run in runs] == [80, 320, 560]
    assert dict(runs[1].values) == {"wait_s": 1e-7, "repeat": 2}


@pytest.mark.parametrize(("kind", "quarters"), [("xy8", [0, 1, 0, 1, 1, 0, 1, 0]), ("cpmg", [1])])
def test_trains_have_their_phases_and_half_a_wait_at_each_end(kind, quarters):
    [run] = compiled([{kind: 2, "gate": "x180", "wait": "100 ns"}]).runs
    cells = (run.samples @ [1, 1j]).reshape(-1, 140)
    assert not cells[:, :50].any() and not cells[:, 90:].any()
    assert np.angle(cells[:, 70]) == pytest.approx(np.tile(quarters, 2) * PI / 2)


@without_plots
def test_a_wait_of_seconds_costs_no_samples(tmp_path):
    tracemalloc.start()
    build = wc.compile_job(circuit_job(["x90", "3 s", "x90"], qubit=wc.Qubit(t2="3 s")))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    build.write(tmp_path)
    [run] = wc.load_build(tmp_path).circuits["c"].runs
    assert peak < 2e7 and run.total_error == pytest.approx((1 - np.exp(-1)) / 2, rel=1e-6)
    assert json.loads((tmp_path / "c/playlist.json").read_text())["runs"][0]["starts"] == [
        0,
        3e9 + 20,
    ]
    with pytest.raises(wc.InputError, match="too many to render"):
        _ = run.samples


@pytest.mark.parametrize("keys", [{}, {"x180": "x180"}])
@pytest.mark.parametrize("interleaved", [{}, {"interleaved": "x90"}, {"interleaved": "x180"}])
def test_every_benchmarking_run_comes_back_to_the_start(keys, interleaved):
    rb = {"lengths": [0, 1, 40], "samples": 6, **interleaved}
    runs = compiled(wc.Circuit(x90="x90", rb=rb, **keys)).runs
    assert [tuple(run.values.values()) for run in runs[5:7]] == [(0, 5), (1, 0)] and len(runs) == 18
    for run in runs:
        assert miss(about_z(run.final_z) @ unitary_of(run.samples, DEVICE), np.eye(2)) < 1e-7


def test_a_benchmark_is_seeded_and_draws_all_cliffords_evenly():
    def run(seed, lengths):
        rb = {"lengths": lengths, "samples": 1, "seed": seed}
        return compiled(wc.Circuit(x90="x90", x180="x180", rb=rb)).runs[-1]

    first = run(1, [6000])
    np.testing.assert_array_equal(first.samples, run(1, [5, 6000]).samples)
    assert not np.array_equal(first.samples[:2000], run(2, [6000]).samples[:2000])
    # Of the 24, sixteen take an x90 of 20 samples, and four an x180 of 40.
    assert first.gate_count == pytest.approx(6000 * 20 / 24, rel=0.02)
    assert len(first.samples) == pytest.approx(6000 * 20, rel=0.02)


def test_rotations_can_be_made_from_a_gate_about_any_axis():
    gates = {"a": wc.gates.primitive(-PI / 2, phase=1, duration=20e-9)}
    gates["b"] = wc.gates.primitive(PI, phase=2, duration=40e-9)
    circuit = wc.Circuit(x90="a", x180="b", rb={"lengths": [30], "samples": 3})
    for run in compiled(circuit, gates=gates).runs:
        assert miss(about_z(run.final_z) @ unitary_of(run.samples, DEVICE), np.eye(2)) < 1e-6


DEEP = ["x90"]
for _ in range(9):
    DEEP = [{"repeat": 1, "steps": DEEP}]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "has none of steps, rb, qasm, calibrate and spectroscopy"),
        ({"steps": ["x90"], "qasm": ";"}, "has steps and qasm"),
        ({"steps": []}, "steps: is empty"),
        ({"steps": ["x91"]}, r"circuits\.c\.steps\[0\]: 'x91' is not known"),
        ({"steps": [{"repeat": 0, "steps": ["y"]}]}, r"steps\[0\]\.steps\[0\]: 'y' is not"),
        ({"steps": ["-1 us"]}, r"steps\[0\]: must be at least 0"),
        ({"steps": [{"repeat": 2}]}, r"steps\[0\]\.steps: is missing"),
        ({"steps": [{"gate": "x90", "z": 1}]}, "z: does not go with gate"),
        ({"steps": [{"gait": "x90"}]}, "unknown key"),
        ({"steps": [wc.gates.primitive(1, duration=1)]}, "give its name"),
        ({"steps": [{"wait": [1e-9, 2e-9]}, {"z": [1, 2, 3]}]}, "Scans advance together"),
        ({"steps": DEEP}, "nest more than 8 deep"),
        pytest.param(
            {"steps": [{"repeat": 10**6, "steps": [{"repeat": 10**6, "steps": [{"z": 1}]}]}]},
            "unrolled",
            marks=pytest.mark.long,
        ),
        ({"steps": ["101 s"]}, "over 100 s"),
        ({"rb": {"lengths": [1]}}, "x90: is missing"),
        ({"rb": {"samples": 2}, "x90": "x90"}, r"rb\.lengths: is missing"),
        ({"rb": {"lengths": [10**6]}, "x90": "x90"}, "over the limit"),
        ({"rb": {"lengths": [1]}, "x90": "x180"}, r"c\.x90: must name a gate that turns by 90°"),
        ({"rb": {"lengths": [1], "interleaved": "t"}, "x90": "x90"}, "not a Clifford"),
    ],
)
def test_a_mistake_is_named(keys, message):
    with pytest.raises(wc.InputError, match=message):
        job = circuit_job(wc.Circuit(**keys))
        wc.compile_job(replace(job, gates={**job.gates, "t": wc.gates.primitive(1, duration=1e-7)}))


def test_names_cannot_collide():
    job = circuit_job(["x90"])
    with pytest.raises(wc.InputError, match="used twice"):
        replace(job, circuits={"X90": job.circuits["c"]})
    with pytest.raises(wc.InputError, match="needs the name c-0"):
        wc.compile_job(replace(job, gates={**job.gates, "c-0": job.gates["x90"]}))


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ({"z": "1,57"}, "ambiguous"),
        ({"z": "1,5, 2,5"}, "ambiguous"),
        ({"wait": "0,5 us"}, "ambiguous"),
        ({"repeat": "1,000", "steps": ["x90"]}, "ambiguous"),
        ({"repeat": "1,000,000", "steps": ["x90"]}, "ambiguous"),
        ({"repeat": "1 to 2 by 0.5", "steps": ["x90"]}, "whole number"),
        ("100", "has no unit"),
        ("0 us to 1 us in 3", "To scan a wait"),
    ],
)
def test_a_step_with_two_readings_or_none_is_refused(step, message):
    with pytest.raises(wc.InputError, match=message):
        compiled(["x90", step])


def test_counts_come_from_lists_and_from_rounded_ranges():
    for text, counts in [("1,2,4", (1, 2, 4)), ("1, 2", (1, 2)), ("1 to 10 in 3 log", (1, 3, 10))]:
        assert wc.Circuit(steps=[{"repeat": text, "steps": ["x90"]}]).steps[0]["repeat"] == counts
        assert wc.Circuit(x90="x90", rb={"lengths": text}).rb["lengths"] == counts


def test_a_gate_that_is_named_like_a_time_must_be_told_from_a_wait():
    job = circuit_job(["x90", "40ns"])
    job = replace(job, gates={**job.gates, "40ns": job.gates["x90"]})
    with pytest.raises(wc.InputError, match="both a time and the name of a gate"):
        wc.compile_job(job)
    told = wc.Circuit(steps=[{"gate": "40ns"}, {"wait": "40ns"}, "x90"])
    [run] = wc.compile_job(replace(job, circuits={"c": told})).circuits["c"].runs
    assert run.gate_count == 2 and run.duration == pytest.approx(80e-9)


def test_an_angle_that_looks_like_degrees_is_pointed_out():
    inner = [{"z": 90}, {"gate": "x90", "phase": 180}, {"z": "90 deg"}, {"z": 3}]
    report = wc.compile_job(circuit_job([{"repeat": 2, "steps": inner}])).report()
    notes = [note for note in report["circuits"]["c"]["notes"] if "degrees" in note]
    assert len(notes) == 2 and '"90 deg"' in notes[0] and '"180 deg"' in notes[1]
