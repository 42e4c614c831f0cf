"""Scaled gates, against closed forms and the tests' own replay of the runs' samples."""

import json
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from circuit_cases import (
    PI,
    TARGETS,
    circuit_job,
    compiled,
    miss,
    on_target,
    unitary_of,
    without_plots,
)
from laboratory import lab_job, true_error

import walshcompile as wc
from walshcompile.circuits import encoding

SCALES = [-1.5, -1.0, 0.0, 0.3, 1.0, 1.9]
RABI = [{"gate": "x180", "scale": SCALES}]


def stored(build, folder):
    with without_plots:
        build.write(folder)
    return wc.load_build(folder)


def test_a_rabi_scan_follows_the_cosine_from_a_stored_build(tmp_path):
    build = stored(wc.compile_job(circuit_job(RABI)), tmp_path)
    assert build.passed
    runs = build.circuits["c"].runs
    assert [run.values for run in runs] == [{"scale": scale} for scale in SCALES]
    for run, scale in zip(runs, SCALES, strict=True):
        assert miss(run.target, wc.rotation(scale * PI)) < 1e-8
        assert miss(unitary_of(run.samples, build.job.device), wc.rotation(scale * PI)) < 1e-8
    fringe = np.cos(np.multiply(SCALES, 1.02 * PI / 2)) ** 2
    survivals = wc.simulate_circuit(build, "c", gain_error="2%").survivals
    assert survivals == pytest.approx(fringe, abs=1e-4)
    assert json.loads((tmp_path / "build.json").read_text())["format"] == 3
    assert json.loads((tmp_path / "c" / "playlist.json").read_text())["format"] == 2


def test_wrong_samples_do_not_pass():
    right = encoding.scaled_codes

    def too_weak(codes, scale, *others):
        return right(codes, 0.98 * scale, *others)

    with mock.patch.object(encoding, "scaled_codes", too_weak):
        circuit = compiled([{"gate": "x180", "scale": 0.5}])
    assert not circuit.passed
    assert circuit.worst_gate.error == pytest.approx(np.sin(0.01 * PI / 2) ** 2, rel=0.02)


def test_a_scale_past_full_scale_is_refused_with_the_largest():
    with pytest.raises(wc.DeviceError, match=r"-2.01 takes x180 past .* largest that fits is 2\."):
        compiled([{"gate": "x180", "scale": [1, -2.01]}])


@pytest.mark.long
@pytest.mark.parametrize("model", TARGETS)
@pytest.mark.parametrize("shape", ["square", "gaussian"])
def test_every_target_plays_scaled_gates(model, shape, tmp_path):
    scales = [-0.8, 0, 0.01, 1, 1.2]
    steps = [{"gate": "x90", "scale": scales}, {"z": 1}, {"gate": "x90", "scale": 0.5}]
    build = stored(on_target(model, steps, shape, **TARGETS[model]), tmp_path)
    assert build.passed
    for run, scale in zip(build.circuits["c"].runs, scales, strict=True):
        wanted = wc.rotation(PI / 4, 0.3 - 1) @ wc.rotation(scale * PI / 2, 0.3)
        assert miss(run.target, wanted) < 1e-5
        assert run.gate_error < 1e-5


@pytest.mark.long
@pytest.mark.parametrize("model", ["qblox-qcm", "zurich-hdawg", "quantum-machines-opx"])
def test_a_run_holds_only_its_own_scales(model):
    build = on_target(model, [{"gate": "x90", "scale": "0 to 1 in 101"}], duration=1e-6)
    assert build.passed


@pytest.mark.long
@pytest.mark.parametrize("device", [{}, {"intermediate_frequency": "37 MHz"}])
def test_a_composite_gate_behind_a_line_is_scaled_as_a_whole(device):
    gates = {"x180": wc.gates.bb1(PI, duration=200e-9)}
    lines = [wc.lines.Butterworth(cutoff="100 MHz")]
    job = circuit_job(["33 ns", *RABI, *RABI], lines, device, gates)
    circuit = wc.compile_job(job).circuits["c"]
    assert circuit.passed
    for run in circuit.runs:
        assert true_error(run.samples, job, run.target)[0] < 1e-6


@pytest.mark.long
@pytest.mark.parametrize(
    ("lab", "gate"),
    [
        ("transmon", {"family": "primitive", "shape": "cosine", "duration": "30 ns"}),
        ("nv", {"family": "optimal", "max_duration": "80 ns"}),
    ],
)
def test_a_scaled_gate_has_its_own_noise_and_decay(lab, gate):
    job = lab_job(lab, **gate)
    job = replace(job, qubit=replace(job.qubit, detunings=(), weights=()))
    steps = [{"gate": "g", "scale": [0, 0.5, -1]}]
    circuit = wc.compile_job(replace(job, circuits={"c": wc.Circuit(steps=steps)})).circuits["c"]
    assert circuit.passed
    for run in circuit.runs:
        true, _ = true_error(run.samples, job, run.target, count=3)
        assert run.total_error == pytest.approx(true, rel=0.03)


@pytest.mark.long
def test_compression_bends_the_scan_and_a_note_says_so():
    amplifier = wc.lines.Compression(one_db_point=1.0)
    build = wc.compile_job(circuit_job([{"gate": "x180", "scale": [0.5, 1]}], [amplifier]))
    assert build.passed
    half, whole = build.circuits["c"].runs
    assert np.abs(half.samples - whole.samples / 2).max() <= 0.5
    level = half.samples[0, 0] / 32767
    rapp = level / np.sqrt(1 + (10**0.1 - 1) * level**2)
    assert miss(half.target, wc.rotation(2 * PI * rapp)) < 1e-8
    assert "not linear" in build.report()["circuits"]["c"]["notes"][0]


@pytest.mark.long
def test_a_leak_is_cancelled_at_every_scale_and_fails_where_it_is_not():
    mixer = wc.lines.Mixer(offset_i=0.01, offset_q=-0.02, gain_imbalance=0.05)
    job = circuit_job([{"gate": "x180", "scale": [0, 0.5, -1.2], "phase": 1}], [mixer])
    circuit = wc.compile_job(job).circuits["c"]
    assert circuit.passed

    def mix(levels):
        return levels.real + 0.01 + 1.05j * (levels.imag - 0.02)

    for run in circuit.runs:
        wanted = wc.rotation(run.values["scale"] * PI, 1)
        assert true_error(run.samples, job, wanted, None, before=mix)[0] < 1e-7
    assert compiled([{"gate": "x180", "scale": 0}], [mixer]).passed
    with mock.patch.object(encoding, "needed_correction", lambda job: None):
        assert not compiled([{"gate": "x180", "scale": 0}], [mixer]).passed


@pytest.mark.long
def test_one_channel_plays_the_scales_that_it_can():
    one_channel = {"sample_rate": 1e9, "bits": 16, "channels": 1}
    gates = {"x180": wc.gates.primitive(PI, duration=400e-9)}

    def build(scales, **keys):
        device = wc.device("generic", full_scale_rabi="25 MHz", **one_channel, **keys)
        circuit = wc.Circuit(steps=[{"gate": "x180", "scale": scales}])
        return wc.compile_job(wc.Job(device=device, gates=gates, circuits={"c": circuit}))

    for keys in ({}, {"intermediate_frequency": "200 MHz"}):
        signed = build([-0.5, 0, 1.5], **keys)
        assert signed.passed
        assert miss(signed.circuits["c"].runs[0].target, wc.rotation(-PI / 2)) < 1e-4
    assert build([0, 0.5], unipolar=True).passed
    with pytest.raises(wc.DeviceError, match=r"only about \+x\."):
        build([-0.5], unipolar=True)


def test_a_readout_is_checked_and_stored(tmp_path):
    circuit = wc.Circuit(steps=["x90"], readout={"Duration": "1 us"})
    readout = stored(wc.compile_job(circuit_job(circuit)), tmp_path).job.circuits["c"].readout
    assert (readout.delay, readout.duration) == (0, 1e-6)
    assert json.loads((tmp_path / "build.json").read_text())["format"] == 3
    with pytest.raises(wc.InputError, match=r"readout\.duration: is missing"):
        wc.Circuit(steps=["x90"], readout={"delay": "20 ns"})

    path = wc.init(tmp_path / "job.toml")
    table = '[circuits.c]\nsteps = ["x90"]\nreadout = { duration = "1 us", delay = 20 }\n'
    path.write_text(path.read_text() + table)
    with pytest.raises(wc.InputError, match=r"circuits\.c\.readout\.delay: 20 has no unit"):
        wc.load_job(path)


def robust_jobs(steps):
    """Gates that pass only because they are robust, or were fitted to the ladder."""
    bb1 = {"x180": wc.gates.bb1(PI, duration=200e-9)}
    corpse = {"x180": wc.gates.corpse(PI, duration=180e-9)}
    drag = {"x180": wc.gates.drag(PI, duration=14e-9)}
    lines = [wc.lines.Butterworth(cutoff="300 MHz")]
    carrier = {"intermediate_frequency": "37 MHz", "tolerance": {"full_scale_rabi": "3%"}}
    ladder = wc.Qubit(anharmonicity="-200 MHz")
    return [
        circuit_job(steps, lines, carrier, bb1),
        circuit_job(steps, lines, None, corpse, wc.Qubit(detunings=["-300 kHz", "300 kHz"])),
        circuit_job(steps, lines, {"full_scale_rabi": "150 MHz"}, drag, ladder),
    ]


@pytest.mark.long
@pytest.mark.parametrize("index", range(3), ids=["tolerance", "detunings", "ladder"])
def test_a_scaled_gate_need_not_be_robust_but_must_be_what_was_meant(index):
    job = robust_jobs(["13 ns", {"gate": "x180", "scale": [0, 0.5, -1.5], "phase": 1}])[index]
    circuit = wc.compile_job(job).circuits["c"]
    assert circuit.passed
    right = encoding.scaled_codes
    with mock.patch.object(encoding, "scaled_codes", lambda c, s, *rest: right(c, 0.97 * s, *rest)):
        assert not wc.compile_job(job).passed


def test_a_sweep_keeps_the_times_of_a_circuit():
    train = wc.Circuit(steps=[{"xy4": 1, "gate": "x90", "total": 1e-6}], readout={"duration": 1e-6})
    idle = wc.Circuit(x90="x90", rb={"lengths": [1], "samples": 1, "interleaved": 1e-7})
    job = replace(circuit_job(train), circuits={"train": train, "idle": idle})
    assert wc.sweep(job, grid={"device.bits": [16]}).passed
