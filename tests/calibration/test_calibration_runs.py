"""The runs that a circuit with `calibrate` gets, on every kind of target."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from calibration_cases import TUNE, detuned, pulls, true_values
from laboratory import lab_job
from pretend_qubit import PretendQubit

import walshcompile as wc

long = pytest.mark.long
BOARD = Path(__file__).parents[2] / "examples" / "qick_board.json"
FEW = wc.Circuit(calibrate={"runs": 40}, shots=250)
GATES = {"g": wc.gates.primitive("pi/2", duration="64 ns")}
QUBIT = wc.Qubit(t1="40 us", t2="30 us")


def job_on(model="generic", circuit=FEW, **keys):
    if model == "generic":
        keys = {"sample_rate": "1 GS/s", "bits": 14} | keys
    device = wc.device(model, full_scale_rabi="10 MHz", **keys)
    return wc.Job(device=device, gates=GATES, qubit=QUBIT, circuits={"tune": circuit})


def test_probes_are_stored_and_played_but_are_no_gates_and_have_no_budget(tmp_path):
    job = replace(job_on(max_samples=30_000), qubit=wc.Qubit(detunings=["-2 MHz", "2 MHz"]))
    job = replace(job, gates={"g": wc.gates.primitive(0, duration="1 ns")})
    build = wc.compile_job(job)
    assert build.passed
    assert build.probes["tune-x90"].stages["delivered"].gate_error > 100 * job.budget.gate_error
    assert list(build.gates) == list(build.job.gates) == ["g"]
    assert sum(len(run.samples) for run in build.circuits["tune"].runs) <= 30_000
    assert wc.compile_job(build.job).files == build.files


@long
def test_a_calibration_is_written_loaded_and_uploaded(tmp_path):
    build = wc.compile_job(job_on("keysight-33600a", max_samples=200_000))
    build.write(tmp_path)
    assert json.loads((tmp_path / "build.json").read_text())["format"] == 3
    loaded = wc.load_build(tmp_path)
    assert list(loaded.gates) == ["g"]
    assert loaded.report()["circuits"] == build.report()["circuits"]
    assert wc.upload(loaded, dry_run=True, select="tune-3").passed


@long
@pytest.mark.parametrize(
    ("model", "keys"),
    [
        ("keysight-33500b", {}),
        ("zurich-hdawg", {}),
        ("qblox-qcm", {}),
        ("quantum-machines-opx", {}),
        ("walsh-core", {"plays": 256}),
        ("qick", {"frequency": "6 GHz", "board": BOARD}),
    ],
)
def test_every_target_plays_runs_that_calibrate(model, keys):
    job = job_on(model, **keys)
    build = wc.compile_job(job)
    assert build.circuits["tune"].passed
    truth = detuned(replace(job, device=replace(job.device, full_scale_rabi="10.6 MHz")), 0.02)
    fit = wc.fit_qubit(build, PretendQubit(truth).counts(build.circuits["tune"], 250))
    sizes = pulls(fit, true_values(truth))
    assert {"full_scale_rabi_hz", "detuning_hz"} <= sizes.keys(), fit.reason
    assert max(map(abs, sizes.values())) < 4


@long
def test_one_channel_gets_runs_about_x_alone_and_no_sign_of_the_detuning():
    job = job_on(channels=1)
    build = wc.compile_job(job)
    assert not any(run.samples[:, 1].any() for run in build.circuits["tune"].runs)
    fit = wc.fit_qubit(build, PretendQubit(detuned(job, 0.02)).counts(build.circuits["tune"], 250))
    assert fit.parameters["full_scale_rabi_hz"].determined
    assert not fit.parameters["detuning_hz"].determined


@long
def test_a_memory_that_cannot_show_the_decay_is_noted_and_other_circuits_keep_their_room():
    job = job_on("keysight-33600a", max_samples=60_000)
    scan = wc.Circuit(steps=["g", {"wait": "0 us to 4 us in 11"}, "g"])
    build = wc.compile_job(replace(job, circuits={"a": FEW, "b": FEW, "scan": scan}))
    assert list(build.circuits) == ["a", "b", "scan"]
    assert "hardly shows a decay over 40 us" in " ".join(build.report()["circuits"]["a"]["notes"])
    with pytest.raises(wc.DeviceError, match="too many runs"):
        wc.compile_job(job_on("keysight-33600a", TUNE, max_samples=4000))


@long
def test_neighbouring_depths_leave_no_doubt_about_the_fringe():
    job = replace(lab_job("transmon"), gates=GATES)
    for runs in (24, 61, 200):
        build = wc.compile_job(
            replace(job, circuits={"tune": wc.Circuit(calibrate={"runs": runs})})
        )
        assert len(build.circuits["tune"].runs) == runs
        for key in ("rabi", "ramsey_s", "stark"):
            depths = np.unique(
                [run.values[key] for run in build.circuits["tune"].runs if key in run.values]
            )
            assert (depths[1:] / depths[:-1] < 3.5).all()


def test_depth_and_learn_narrow_the_runs():
    circuit = wc.Circuit(calibrate={"runs": 24, "depth": 20, "learn": ["amplitude_rms"]})
    runs = wc.compile_job(job_on(circuit=circuit)).circuits["tune"].runs
    assert max(run.gate_count for run in runs) == 20
    assert {key for run in runs for key in run.values} == {"readout", "rabi"}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"calibrate": {"runs": 5}}, "calibrate.runs: must be at least 24"),
        ({"calibrate": {"run": 50}}, "Did you mean 'runs'"),
        ({"calibrate": {"learn": ["t3"]}}, r"calibrate.learn\[0\]: 't3' is not known"),
        ({"calibrate": True}, "calibrate: must be a table"),
        ({"calibrate": {}, "steps": ["g"]}, "has steps and calibrate"),
    ],
)
def test_a_wrong_key_is_named(keys, words):
    with pytest.raises(wc.InputError, match=words):
        wc.Circuit(**keys)


def test_a_probes_name_must_be_free():
    with pytest.raises(wc.InputError, match="needs the name tune-x90"):
        wc.compile_job(replace(job_on(), gates={"Tune-X90": GATES["g"]}))
