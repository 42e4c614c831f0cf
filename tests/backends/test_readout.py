"""A circuit's readout marker, as the vendors' tools play it or as the files' bits hold it."""

import json
from dataclasses import replace

import numpy as np
import pytest
from circuit_cases import on_target, without_plots
from fpga_jobs import BOARD
from quick_cases import quick_only
from vendor_tools import QBLOX_LEAD_IN, TOOLS, edges_of
from walshcompile.backends.dryrun import DryRun
from walshcompile.backends.fpga.sealed import seal, unseal

import walshcompile as wc
from walshcompile.hardware.backend import Backend
from walshcompile.io.build.playlists import playlist_json, read_playlist

QICK = {"board": BOARD, "frequency": "6 GHz"}
GENERIC = {"sample_rate": 1e9, "bits": 14}
OPX = "quantum-machines-opx"


def with_readout(model, delay="40 ns", duration="1 us", circuit=(), **keys):
    readout = {"delay": delay, "duration": duration}
    steps = ["x90", "100 ns", {"z": 1}, "x90"]
    return on_target(model, wc.Circuit(steps=steps, readout=readout, **dict(circuit)), **keys)


def run_length(build):
    return round(build.circuits["c"].runs[0].duration * build.job.device.sample_rate)


def notes_of(build):
    return " ".join(build.report()["circuits"]["c"]["notes"])


@pytest.mark.long
@pytest.mark.parametrize(
    ("model", "keys", "delay", "duration", "next_shot"),
    [
        # The next shot follows the pause of 2 us, and what else the target puts between shots.
        ("zurich-hdawg", {"marker": True}, 96, 2400, 32 + 4800),
        ("zurich-hdawg", {}, 96, 2400, 32 + 4800),
        ("zurich-shfsg", {}, 80, 2000, 32 + 4000),
        ("qblox-qcm", {"marker": True}, 40, 1000, 4 + 2000 + QBLOX_LEAD_IN),
        ("qblox-qcm-rf", {"marker": True}, 40, 1000, 4 + 2000 + QBLOX_LEAD_IN),
        (OPX, {"marker": True}, 40, 1000, 2000),
        ("qick", QICK, 23.7, 598.9, 7188.5),  # 17, 430 and 860 + 4301 ticks
    ],
)
def test_a_sequencer_raises_the_marker_after_each_shot(model, keys, delay, duration, next_shot):
    build = with_readout(model, circuit={"shots": 2, "pause": "2 us"}, **keys)
    samples = build.circuits["c"].runs[0].samples @ [1, 1j]
    rise = len(samples) + delay
    period = rise + duration + next_shot
    played = TOOLS[model](build, samples=round(2 * period))
    expected = [rise, rise + duration, period + rise, period + rise + duration]
    assert build.passed
    assert played.readout == pytest.approx(expected, abs=1 if model == "qick" else 0)
    assert (
        np.abs(played.field[: int(period)] - np.pad(samples, (0, int(period) - len(samples)))).max()
        < 1.5
    )


def wfmx_marker(content, length):
    return np.frombuffer(content[-length:], np.uint8) & 1


def word_marker(content, length):
    return np.frombuffer(content, "<i2") & 1


@pytest.mark.parametrize(
    ("model", "keys", "path", "bits", "line"),
    quick_only(
        [0, 1],
        [
            ("generic", GENERIC, "readout.bin", wfmx_marker, "readout.bin"),
            ("keysight-m8190a", {"marker": True}, "q.bin", word_marker, "channel 2"),
            ("tektronix-awg5200", {"marker": True}, "q.wfmx", wfmx_marker, "1 of channel 2"),
            (
                "tektronix-awg70000",
                {"bits": 9, "channels": [2, 1]},
                "q.wfmx",
                wfmx_marker,
                "channel 1",
            ),
            (
                "keysight-m8190a",
                {"channels": 1, "intermediate_frequency": "1 GHz"},
                "i.bin",
                word_marker,
                "channel 1",
            ),
        ],
    ),
)
@without_plots
def test_a_buffer_holds_the_marker_after_its_run(model, keys, path, bits, line, tmp_path):
    with_readout(model, **keys).write(tmp_path)
    build = wc.upload(tmp_path, dry_run=True).build
    rate = build.job.device.sample_rate
    length = len(build.circuits["c"].runs[0].samples)
    rise = run_length(build) + round(40e-9 * rate)
    assert edges_of(bits(build.files[f"c-0/{path}"], length)) == [rise, rise + round(1e-6 * rate)]
    assert build.passed and line in notes_of(build) and "changed by" not in notes_of(build)
    if keys.get("marker"):
        gate_marker = bits(build.files[f"c-0/i{path[1:]}"], length)
        assert edges_of(gate_marker) == [0, run_length(build)]


def test_a_play_list_alone_holds_the_marker():
    build = with_readout("generic", duration="1 s", **GENERIC)
    assert "c-0/waveform.bin" not in build.files
    assert build.circuits["c"].trains[0].readout == (540, 10**9 + 540)


@pytest.mark.parametrize(
    ("model", "keys", "delay", "duration", "change"),
    quick_only(
        [0],
        [
            ("zurich-hdawg", {}, "10 ns", "5 ns", "21.7 ns"),  # the marker lasts 64 samples
            ("qblox-qcm", {}, "1 ns", "100 ns", "1 ns"),
            (OPX, {}, "20 ns", "101.5 ns", "1.5 ns"),
            ("generic", GENERIC, "0.4 ns", "7 ns", "400 ps"),
        ],
    ),
)
def test_the_rounding_is_reported(model, keys, delay, duration, change):
    notes = notes_of(with_readout(model, delay, duration, **keys))
    assert f"delay and duration were changed by up to {change}" in notes


@pytest.mark.parametrize(
    ("model", "keys", "message"),
    quick_only(
        [0],
        [
            ("walsh-core", {}, "has no marker"),
            ("keysight-33500b", {}, "has no marker"),
            ("tektronix-awg5200", {}, "device.bits = 15"),
            ("zurich-shfsg", {"marker": True}, "marker of its own"),
            (
                "keysight-m8190a",
                {"marker": True, "channels": 1, "intermediate_frequency": "1 GHz"},
                "marker of its own",
            ),
        ],
    ),
)
def test_a_target_with_no_free_marker_refuses(model, keys, message):
    with pytest.raises(wc.DeviceError, match=rf"circuits\.c\.readout: .*{message}"):
        with_readout(model, **keys)


@pytest.mark.parametrize("new", [b"", b',"readout":[499,1540]', b',"readout":[540,540]'])
def test_a_play_list_with_no_readout_after_its_run_is_refused(new):
    build = with_readout("generic", **GENERIC)
    content = playlist_json(build.circuits["c"].contexts.decoded.placement)
    assert read_playlist(content, "c", build.job).runs[0].readout == (540, 1540)
    with pytest.raises(wc.InputError, match="not a play list"):
        read_playlist(content.replace(b',"readout":[540,1540]', new), "c", build.job)


def test_a_backend_that_knows_no_readout_refuses_one(monkeypatch):
    monkeypatch.setattr(DryRun, "readout_line", Backend.readout_line)
    assert on_target("generic", ["x90"], **GENERIC).passed
    with pytest.raises(wc.DeviceError, match="has no marker"):
        with_readout("generic", **GENERIC)


@pytest.mark.long
def test_qick_takes_the_first_trigger_that_reaches_a_pin():
    board = json.loads(BOARD.read_text())
    board["tprocs"][0]["output_pins"] = [["dport", 0, 1, "A"], ["trig", 5, 0, "B"]]
    assert b"TRIG p5 set" in with_readout("qick", **QICK | {"board": board}).files["c/run-0.json"]
    board["tprocs"][0]["output_pins"].pop()
    with pytest.raises(wc.DeviceError, match="output_pins"):
        with_readout("qick", **QICK | {"board": board})


@pytest.mark.parametrize(
    ("model", "keys", "path", "old", "new"),
    quick_only(
        [0, 7],
        [
            ("zurich-hdawg", {}, "c/run-0.seqc", b"playHold(2368", b"playHold(2384"),
            ("zurich-hdawg", {}, "c/run-0.seqc", b"playZero(32);\nwaitWave", b"waitWave"),
            ("zurich-hdawg", {}, "c/run-0.seqc", b"playZero(96", b"playHold(96"),
            ("zurich-hdawg", {}, "c/run-0.seqc", b"marker(32, 1)", b"marker(32, 0)"),
            ("qblox-qcm", {}, "c/run-0.json", b"set_mrk 2", b"set_mrk 1"),
            ("qblox-qcm", {}, "c/run-0.json", b"set_mrk 0", b"set_mrk 2"),
            ("qblox-qcm", {}, "c/run-0.json", b"upd_param 40", b"upd_param 41"),
            ("generic", GENERIC, "c-0/readout.bin", b"\1\1\1\0", b"\1\0\1\0"),
            ("generic", GENERIC, "c-0/readout.bin", b"\0\1", b"\1\1"),
            (OPX, {}, "c/run-0.py", b"duration=250", b"duration=251"),
            (OPX, {}, "c/run-0.py", b'qua.wait(10, "qubit_readout_marker")', b"qua.wait(10, q)"),
            (OPX, {}, "c/run-0.json", b"[[1, 0]]", b"[[0, 0]]"),
            ("keysight-m8190a", {}, "c-0/select.scpi", b"TRAC2:MARK 1", b"TRAC2:MARK 0"),
            ("qick", QICK, "c/run-0.json", b"TRIG p0 set", b"TRIG p1 set"),
            ("qick", QICK, "c/run-0.json", b"#430\\n", b"#431\\n"),
        ],
    ),
)
def test_an_altered_marker_is_not_played(model, keys, path, old, new):
    build = with_readout(model, **keys)
    assert old in build.files[path]
    content = build.files[path].replace(old, new, 1)
    if model == "qick":  # with a checksum that matches
        fields = unseal(model, build.files[path])
        content = seal(model, {**fields, "program": json.loads(content)["program"]})
    with pytest.raises(wc.InputError, match="Compile the job again"):
        wc.upload(replace(build, files={**build.files, path: content}), dry_run=True)
