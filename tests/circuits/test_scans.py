"""Lists of gates, decoupling by its total time, and interleaved steps, against closed forms."""

import json
from dataclasses import replace

import numpy as np
import pytest
from circuit_cases import PI, circuit_job, compiled, miss, on_target, unitary_of, without_plots
from laboratory import lorentzian

import walshcompile as wc
from walshcompile.cli.main import main

# Each train, with its gates' centres as shares of the total and their phases in quarter turns.
TRAINS = {
    "cpmg": ({"cpmg": 3}, [1 / 6, 3 / 6, 5 / 6], [1, 1, 1]),
    "xy4": ({"xy4": 1}, np.arange(1, 8, 2) / 8, [0, 1, 0, 1]),
    "xy8": ({"xy8": 1}, np.arange(1, 16, 2) / 16, [0, 1, 0, 1, 1, 0, 1, 0]),
    "uhrig": ({"uhrig": 5}, (1 - np.cos(PI * np.arange(1, 6) / 6)) / 2, [1] * 5),
    # Paley's function 7 has the signs + - - + - + + -, and 5 has + - + - - + - +.
    "walsh 7": ({"walsh": 7}, np.array([1, 3, 4, 5, 7]) / 8, [1] * 5),
    "walsh 5": ({"walsh": 5}, np.array([1, 2, 3, 5, 6, 7]) / 8, [1] * 6),
    "walsh 0": ({"walsh": 0}, [], []),
}


def stored_format(build, folder):
    with without_plots:
        build.write(folder)
    return json.loads((folder / "build.json").read_text())["format"]


def test_lists_of_gates_advance_together_and_name_their_runs(tmp_path):
    steps = [
        {"gate": ["20 ns", "x180", "X90", "x90"]},
        {"gate": "20 ns, x180, 20 ns, x180", "phase": PI / 2},
    ]
    assert stored_format(wc.compile_job(circuit_job(steps)), tmp_path) == 3
    build = wc.load_build(tmp_path)
    names = [run["values"]["gate"] for run in build.report()["circuits"]["c"]["runs"]]
    assert names == ["20 ns + 20 ns", "x180 + x180", "X90 + 20 ns", "x90 + x180"]
    assert [len(run.samples) for run in build.circuits["c"].runs] == [40, 80, 40, 60]
    assert wc.simulate_circuit(build, "c").survivals == pytest.approx([1, 1, 0.5, 0.5], abs=1e-4)


@pytest.mark.parametrize(("step", "centres", "quarters"), TRAINS.values(), ids=TRAINS)
def test_a_train_has_its_gates_at_their_shares_of_the_total(step, centres, quarters):
    [run] = compiled([{**step, "gate": "x180", "total": "4.8 us"}]).runs
    drive = run.samples @ [1, 1j]
    edges = np.flatnonzero(np.diff(drive != 0)) + 1
    starts, stops = edges.reshape(-1, 2).T
    assert (starts + stops) / 2 == pytest.approx(np.multiply(centres, 4800), abs=1)
    assert np.angle(drive[starts]) == pytest.approx(np.multiply(quarters, PI / 2))
    assert len(drive) == pytest.approx(4800, abs=2)


@pytest.mark.long
@pytest.mark.parametrize("name", ["uhrig", "walsh 7", "xy4"])
def test_the_filter_function_is_that_of_the_changes_of_sign(name):
    step, centres, _ = TRAINS[name]
    [run] = compiled([{**step, "gate": "x180", "total": "1 ms"}]).runs
    omega = np.linspace(3, 60, 40) / 1e-3
    edges = np.exp(1j * np.outer(omega, [0, *centres, 1]) * 1e-3)
    expected = np.abs(np.diff(edges) @ (-1.0) ** np.arange(len(centres) + 1)) ** 2
    assert run.filter_function(omega) == pytest.approx(expected, rel=1e-3, abs=1e-4)


@pytest.mark.long
def test_a_total_counts_the_settling_time_and_keeps_an_echo_balanced():
    steps = ["x90", {"cpmg": [2, 4], "gate": "x180", "total": ["1 us", "2 us"]}, "x90"]
    for run in compiled(steps, settle="30 ns").runs:
        edges = np.flatnonzero(np.diff(run.samples.any(axis=1))) + 1
        idles = np.diff(edges)[::2]
        assert idles[0] == idles[-1]
        assert run.duration == pytest.approx(run.values["total_s"] + 100e-9)


@pytest.mark.long
@pytest.mark.parametrize("model", ["qblox-qcm", "zurich-hdawg", "quantum-machines-opx"])
def test_a_sequencer_keeps_a_total_to_its_clock(model):
    build = on_target(model, [{"uhrig": 3, "gate": "x90", "total": "10 us"}])
    assert build.passed
    assert build.circuits["c"].runs[0].duration == pytest.approx(10e-6, abs=14e-9)


def test_a_total_that_is_too_short_is_refused_with_the_shortest():
    # The first of 4 gates has its centre at sin²(18°) of the total, and takes 20 ns before that.
    with pytest.raises(wc.InputError, match=r"shortest that fits is 209\.5 ns"):
        compiled([{"uhrig": 4, "gate": "x180", "total": "209 ns"}])
    [run] = compiled([{"xy4": 2, "gate": "x180", "total": "320 ns"}]).runs
    assert run.samples.any(axis=1).all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"steps": [{"xy4": 1, "gate": "x90"}]}, "wait: is missing.* or a total"),
        ({"steps": [{"cpmg": 1, "gate": "x90", "wait": 1, "total": 1}]}, "Give one of the two"),
        ({"steps": [{"uhrig": 1, "gate": "x90", "wait": 1}]}, "total: is missing"),
        ({"steps": [{"gate": ["x90", "x91"]}]}, r"steps\[0\]\.gate\[1\]: 'x91' is not known"),
        ({"steps": [{"gate": ["x90", "20"]}]}, r"gate\[1\]: .*unit"),
        ({"steps": [{"gate": ["x90", 20]}]}, r"gate\[1\]: must be text"),
        ({"steps": [{"gate": []}]}, "must scan from 1"),
        ({"steps": [{"gate": ["x90"] * 2, "scale": [1] * 3}]}, "advance together"),
        ({"rb": {"lengths": [1], "interleaved": {"z": 1}}}, "multiple of"),
        ({"rb": {"lengths": [1], "interleaved": {"z": 1, "wait": 1}}}, "must be one step"),
    ],
)
def test_a_mistake_is_named(keys, message):
    with pytest.raises(wc.InputError, match=message):
        compiled(wc.Circuit(x90="x90", **keys))


@pytest.mark.parametrize("step", ["35 ns", {"z": "90 deg"}])
def test_a_benchmark_undoes_what_it_interleaves(step):
    rb = {"lengths": [9], "samples": 3, "interleaved": step}
    job = circuit_job(wc.Circuit(x90="x90", rb=rb))
    for run in wc.compile_job(job).circuits["c"].runs:
        about_z = np.diag(np.exp([-0.5j * run.final_z, 0.5j * run.final_z]))
        assert miss(about_z @ unitary_of(run.samples, job.device), np.eye(2)) < 1e-6
        assert np.count_nonzero(~run.samples.any(axis=1)) == (9 * 35 if step == "35 ns" else 0)


@pytest.mark.long
def test_an_interleaved_wait_costs_its_decay_and_a_virtual_z_nothing(tmp_path, capsys):
    rb = {"lengths": [1, 40, 120], "samples": 30}
    steps = {"idle": {"interleaved": 100e-9}, "z": {"interleaved": {"z": PI / 2}}, "plain": {}}
    circuits = {name: wc.Circuit(x90="x90", rb=rb | step) for name, step in steps.items()}
    job = circuit_job(["x90"], qubit=wc.Qubit(t1="20 us"))
    build = wc.compile_job(replace(job, circuits=circuits))
    assert stored_format(build, tmp_path) == 3
    for name, duration in {"idle": 120e-9, "z": 20e-9}.items():
        fit = wc.simulate_circuit(wc.load_build(tmp_path), name).fit
        assert fit.prediction == pytest.approx(duration / (3 * 20e-6), rel=0.01)
        assert abs(fit.error - fit.prediction) < 3 * fit.standard_error < 0.2 * fit.error
    assert main(["simulate", str(tmp_path), *(f"--circuit={name}" for name in circuits)]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "of a wait of 100 ns is 1." in printed and "of a virtual Z of 90° is" in printed

    with_gate = wc.Circuit(x90="x90", rb={"lengths": [1], "interleaved": "X180"})
    assert stored_format(wc.compile_job(circuit_job(with_gate)), tmp_path) == 2


@pytest.mark.long
@pytest.mark.parametrize("correlation_time", [1.0, 100e-9])
def test_the_prediction_has_the_dephasing_of_an_interleaved_wait(correlation_time):
    rb = {"lengths": [1, 12], "samples": 100, "interleaved": "400 ns"}
    noise = {"dephasing": lorentzian(2 * PI * 20e3, correlation_time, "detuning")}
    build = wc.compile_job(circuit_job(wc.Circuit(x90="x90", rb=rb), noise=noise))
    fit = wc.simulate_circuit(build, "c", traces=50).fit
    assert abs(fit.error - fit.prediction) < 3 * fit.standard_error < 0.4 * fit.error
