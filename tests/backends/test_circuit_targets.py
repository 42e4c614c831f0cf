"""Each target's programs for circuits, run by its vendor's tools or by a Verilog simulator."""

import json
import os
import zlib
from contextlib import closing
from dataclasses import replace
from importlib.resources import files
from unittest.mock import MagicMock

import circuit_cases
import numpy as np
import pytest
from awg_cases import example, seqc_waves
from circuit_cases import ODD_PHASES, PI, RB_1000, about_z, miss, on_target, unitary_of
from core_bench import CAPACITY, LATENCY, READY, REFUSED, Bench, expected_trace
from fpga_jobs import BOARD
from quick_cases import quick_only
from vendor_tools import by_qick, by_zurich

import walshcompile as wc

QICK = {"board": BOARD, "frequency": "6 GHz", "shortest_wave": "20 ns"}
TRAIN = ["100 ns", {"xy8": 160, "gate": "x90", "wait": "80 ns"}, "300 us", "x90"]
TARGETS = circuit_cases.TARGETS | {"qick": QICK}


def only_run(build):
    assert build.passed
    return build.circuits["c"].runs[0]


@pytest.mark.parametrize("model", quick_only([0, 5], TARGETS))
def test_every_target_plays_the_circuit_from_a_stored_build(model, tmp_path):
    circuit = wc.Circuit(steps=["x90", {"z": 1}, {"wait": ["0 ns", "1.01 us"]}, "x90", "x90"])
    on_target(model, circuit, **TARGETS[model]).write(tmp_path)
    build = wc.upload(tmp_path, dry_run=True).build
    wanted = wc.rotation(PI, 0.3) @ about_z(1) @ wc.rotation(PI / 2, 0.3)
    for run in build.circuits["c"].runs:
        played = unitary_of(run.samples, build.job.device, 32766 * (model == "qick"))
        assert miss(about_z(run.final_z) @ played, wanted) < 1e-6
    assert np.diff([run.duration for run in build.circuits["c"].runs]) == pytest.approx(
        1.01e-6, abs=5e-9
    )


@pytest.mark.parametrize("model", quick_only([0, 1, 4, 5, 6], list(TARGETS)[5:]))
def test_a_sequencer_holds_long_runs_in_small_programs(model):
    build = on_target(model, RB_1000, **TARGETS[model])
    assert (
        sum(len(content) for path, content in build.files.items() if path.startswith("c/"))
        < 200_000
    )
    build = on_target(model, ["x90", "20 s", "x90"], **TARGETS[model])
    assert only_run(build).duration == pytest.approx(20 + 4e-7, abs=2e-8)
    assert sum(map(len, build.files.values())) < 50_000


@pytest.mark.parametrize(
    ("model", "keys", "steps", "gate", "message"),
    [
        ("ad9910", {}, ["x90"], {}, r"circuits\.c: the AD9910 cannot play circuits"),
        ("keysight-33500b", {}, ["x90", "1 s"], {}, "each run is one buffer"),
        ("qblox-qcm", {}, ODD_PHASES, {}, "set device.modulation = true"),
        (
            "qblox-qcm",
            {"modulation": True},
            ["x90", {"z": 1}] * 300,
            {"duration": 5e-9},
            "faster than",
        ),
        ("qick", QICK, ODD_PHASES * 6, {"duration": 60e-9}, "too slowly|fits no program"),
        ("walsh-core", {"plays": 100}, ODD_PHASES, {}, "150 plays, and the core has 100"),
        (
            "zurich-hdawg",
            {},
            [s for k in range(1100) for s in ("x90", {"z": k / 999})],
            {},
            "entries",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_a_target_cannot_hold_or_keep_up_with_is_refused(model, keys, steps, gate, message):
    with pytest.raises(wc.DeviceError, match=message):
        on_target(model, steps, **gate, **keys)


@pytest.mark.parametrize(
    ("model", "path", "old", "new"),
    [
        ("qblox-qcm", "c/run-0.json", b",1200", b",1204"),
        ("qblox-qcm", "c/run-0.json", b"loop R0", b"loop R1"),
        ("qblox-qcm", "c/run-0.json", b"set_awg_offs 0,0", b"move 2,R1\\nset_awg_offs 0,0"),
        ("zurich-hdawg", "c/run-0.seqc", b"playZero(2400", b"playZero(2416"),
        ("zurich-hdawg", "c/run-0.seqc", b"waitWave", b"playZero(32);\nwaitWave"),
        ("zurich-hdawg", "c/run-0.seqc", b"waitDigTrigger(1);", b""),
        ("zurich-hdawg", "c/run-0.json", b'"index": 1,', b'"index": 2,'),
        ("quantum-machines-opx", "c/run-0.py", b"wait(250", b"wait(251"),
        ("quantum-machines-opx", "c/run-0.py", b"    with qua.strict_timing_():", b"    if True:"),
        ("qick", "c/run-0.json", b"CALL GATE_0", b"CALL GATE_1"),
        ("walsh-core", "c/run-0.list.bin", b"\x00\x40", b"\x01\x40"),
        ("generic", "c-0/waveform.bin", bytes(3000), bytes(1500) + b"\x01" + bytes(1499)),
    ],
)
def test_an_altered_program_is_not_played(model, path, old, new):
    build = on_target(model, ["x90", "1 us", {"z": PI}, "x90"], **TARGETS[model])
    assert old in build.files[path]
    altered = replace(build, files={**build.files, path: build.files[path].replace(old, new, 1)})
    with pytest.raises(wc.InputError, match="Compile the job again"):
        wc.upload(altered, dry_run=True)


def test_the_verdict_comes_from_the_program_and_not_from_the_plan():
    build = on_target("zurich-hdawg", ["x90", "x90", {"z": PI}, "x90"])
    wrong = build.files["c/run-0.seqc"].replace(
        b"(0);\nexecuteTableEntry(0)", b"(0);\nexecuteTableEntry(1)"
    )
    result = wc.upload(
        replace(build, files={**build.files, "c/run-0.seqc": wrong}), dry_run=True, force=True
    )
    assert result.build.circuits["c"].worst_gate.error == pytest.approx(1)


@pytest.fixture(scope="module")
def qcm():
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    with closing(
        pytest.importorskip("q1simulator").Q1Simulator("circuits", sim_type="QCM")
    ) as made:
        yield made


@pytest.mark.parametrize(
    ("circuit", "shape", "keys"),
    quick_only(
        [2, 3, 4],
        [
            (RB_1000, "gaussian", {}),
            (RB_1000, "gaussian", {"modulation": True}),
            (wc.Circuit(steps=ODD_PHASES, shots=2, pause="1 us"), "cosine", {"modulation": True}),
            (wc.Circuit(steps=[*ODD_PHASES, "50 ns", "x90"]), "square", {"marker": True}),
            (wc.Circuit(steps=TRAIN, shots=2), "gaussian", {}),
        ],
    ),
    ids=["copies", "oscillator", "any phase", "offsets", "loops"],
)
def test_q1simulator_plays_the_same_samples(qcm, circuit, shape, keys):
    build, modulated = on_target("qblox-qcm", circuit, shape, **keys), "modulation" in keys
    document, sequencer = json.loads(build.files["c/run-0.json"]), qcm.sequencer0
    assert ("set_ph_delta" in document["program"]) == modulated
    assert document["program"].count("\n") < 2100
    sequencer.sync_en(True)
    sequencer.connect_out0("I")
    sequencer.connect_out1("Q")
    sequencer.mod_en_awg(modulated)
    sequencer.nco_freq(0)
    sequencer.sequence(document)
    qcm.arm_sequencer(0)
    qcm.start_sequencer()
    assert not qcm.get_sequencer_status(0, 1).err_flags
    lines = qcm.get_output()
    played = np.column_stack([lines[f"sequencer0-{path}"].data for path in "IQ"]) * 32768 / 2.5
    shot = np.pad(only_run(build).samples, ((200, 4 + round(circuit.pause * 1e9)), (0, 0)))
    expected = np.tile(shot, (circuit.shots, 1)) * (0.5**0.5 if modulated else 1)
    assert np.abs(played - expected).max() <= 1.4 * modulated


def test_the_qblox_assembler_takes_a_triggered_program(tmp_path, monkeypatch):
    qblox = pytest.importorskip("qblox_instruments")
    monkeypatch.chdir(tmp_path)
    build = on_target(
        "qblox-qcm", wc.Circuit(steps=TRAIN, shots=9), trigger_address=3, modulation=True
    )
    document = json.loads(build.files["c/run-0.json"])
    assert "wait_trigger 3,4" in document["program"] and "move 9,R0" in document["program"]
    with closing(
        qblox.Cluster("circuits_cluster", dummy_cfg={2: qblox.ClusterType.CLUSTER_QCM})
    ) as cluster:
        cluster.module2.sequencer0.sequence(document)


@pytest.mark.parametrize(
    "circuit",
    quick_only(
        [1], [RB_1000, wc.Circuit(steps=ODD_PHASES, shots=2), wc.Circuit(steps=TRAIN, shots=2)]
    ),
    ids=["copies", "sines", "loops"],
)
def test_zurichs_compiler_takes_the_program_and_laboneq_plays_it(circuit):
    build = on_target("zurich-hdawg", circuit, trigger="none")
    beside = json.loads(build.files["c/run-0.json"])
    expected = np.tile(only_run(build).samples @ [1, 1j], circuit.shots)
    played = by_zurich(build, samples=len(expected)).field
    assert beside["modulation"] == (circuit.steps is not None and len(circuit.steps) > 9)
    assert np.abs(played[: len(expected)] - expected).max() < (
        0.72 if beside["modulation"] else 1e-6
    )


@pytest.mark.parametrize(
    "circuit", [RB_1000, wc.Circuit(steps=ODD_PHASES)], ids=["copies", "phases"]
)
def test_laboneq_plays_an_shfsg_program_with_its_own_sign_of_the_phase(circuit):
    build = on_target("zurich-shfsg", circuit, duration=208e-9, trigger="none")
    expected = only_run(build).samples @ [1, 1j]
    played = by_zurich(build, samples=len(expected)).field
    assert np.abs(played - expected).max() < 0.9


@pytest.mark.long
@pytest.mark.parametrize("keys", [{"marker": True}, {"sample_rate": "1.2 GS/s"}])
def test_zurichs_compiler_takes_the_largest_programs(keys):
    steps = [step for k in range(120) for step in ("x90", {"z": (k + 1) / 99})]
    for circuit in ([*steps, "2 s"], wc.Circuit(x90="x90", rb={"lengths": [16000], "samples": 1})):
        build = on_target("zurich-hdawg", circuit, "square", 80e-9, **keys)
        assert len(seqc_waves(build.files["c/run-0.seqc"].decode())) in (4, 120)


@pytest.mark.parametrize(
    ("circuit", "gate", "form"),
    quick_only(
        [3],
        [
            (RB_1000, {}, "CALL"),
            (wc.Circuit(steps=ODD_PHASES * 8), {"shape": "square"}, "w_phase"),
            (
                wc.Circuit(steps=ODD_PHASES * 4),
                {"shape": "square", "duration": 30e-9},
                "written out",
            ),
            (wc.Circuit(steps=TRAIN), {}, "r2"),
        ],
    ),
    ids=["copies", "frames", "unrolled", "loops"],
)
def test_qick_assembles_the_program_and_it_sends_the_same_samples(circuit, gate, form):
    build = on_target("qick", circuit, **gate, **QICK)
    document, samples = json.loads(build.files["c/run-0.json"]), only_run(build).samples @ [1, 1j]
    assert form in document["program"] or (
        form == "written out" and "CALL" not in document["program"]
    )
    played = by_qick(build, samples=len(samples)).field
    assert np.abs(played - samples).max() < 0.72


def circuit_core(folder):
    return Bench(
        folder, (files("walshcompile.backends.fpga") / "walsh_core_circuits.v").read_text()
    )


@pytest.mark.parametrize(
    ("circuit", "gate"),
    quick_only(
        [1],
        [
            (RB_1000, {}),
            (
                wc.Circuit(steps=["8 ns", *ODD_PHASES, "16 ns", "x90", "1 us"]),
                {"shape": "square", "duration": 8e-9},
            ),
        ],
    ),
    ids=["benchmark", "one clock each"],
)
def test_the_walsh_core_plays_a_run_exactly_on_each_trigger(circuit, gate, tmp_path):
    build, bench = on_target("walsh-core", circuit, **gate), circuit_core(tmp_path)
    samples = only_run(build).samples
    for part in ("table", "list"):
        bench.load(build.files[f"c/run-0.{part}.bin"])
    bench.watch(clocks := 2 * len(samples) + 9, triggers=(0, 5))
    np.testing.assert_array_equal(
        bench.run()[0], expected_trace(samples, clocks, (LATENCY, LATENCY + len(samples)))
    )


def sealed(*words):
    body = np.array(words, "<u4").tobytes()
    return body + zlib.crc32(body).to_bytes(4, "little")


TABLE = sealed(0x01014357, 2, 1, 32767 | 32767 << 16, 2, 100 | (2**16 - 200) << 16)
LIST = sealed(0x02024357, 3, 1 << 16, 16384, 1 | 1 << 16, 16384 << 16, 0, 11585 | 11585 << 16)


def test_a_play_list_worked_out_by_hand_and_images_of_version_1(tmp_path):
    bench, terms = circuit_core(tmp_path), sealed(0x00014357, 1 | 2 << 15, 1, 0, 1, 7)
    bench.load(LIST)  # with no table before it
    bench.read()
    for image, clocks in ((TABLE, 8), (LIST, 11), (LIST, 11), (terms, 7)):
        bench.load(image)
        bench.watch(clocks)
    bench.load(LIST)  # the terms have overwritten the table
    for address in (2, CAPACITY, 5):
        bench.read(address)
    first, *traces, last, capacity, plays = bench.run()
    table = [(32767, 32767), (100, -200), (100, -200)]
    listed = [*table, (200, 100), (200, 100), (0, 32767)]
    for trace, samples in zip(traces, (table, listed, listed, [(7, 0), (-7, 0)]), strict=True):
        np.testing.assert_array_equal(trace, expected_trace(samples, len(trace)))
    assert (first, last, capacity & 0xFFFF, plays) == (REFUSED, REFUSED, 1024, 4096)


def test_a_core_without_a_play_list_refuses_one(tmp_path):
    bench = Bench(tmp_path)
    for image in (TABLE, LIST):
        bench.load(image)
        bench.read()
    bench.read(5)
    assert bench.run() == [READY, REFUSED, 0]


def test_the_examples_hand_a_run_to_each_driver(qcm):
    build = on_target("qblox-qcm", ["x90", {"z": 1}, "x90"], modulation=True)
    example("qblox_qcm.py")["play_run"](qcm, build, "c", 0)
    assert not qcm.get_sequencer_status(0, 1).err_flags
    played = qcm.get_output()["sequencer0-Q"].data[200:-4] * 32768 / 2.5
    assert played == pytest.approx(only_run(build).samples[:, 1] * 0.5**0.5, abs=1.4)
    hdawg, build = MagicMock(), on_target("zurich-hdawg", ["x90"])
    example("zurich_hdawg.py")["arm_run"](hdawg, build, "c", 0)
    table = {"header": {"version": "1.2"}, "table": [{"index": 0, "waveform": {"index": 0}}]}
    hdawg.awgs[0].commandtable.upload_to_device.assert_called_once_with(table)
    qick, build = pytest.importorskip("qick"), on_target("qick", ["x90"], **QICK)
    script = example("qick_program.py")
    ours = script["run_binary"](build, "c", 0)
    theirs = script["program"](qick.QickConfig(str(BOARD)), build, ["x90"]).binprog
    assert set(map(tuple, ours["wmem"])) == set(map(tuple, theirs["wmem"]))
    assert ours.keys() == theirs.keys() and np.shape(ours["pmem"])[1] == np.shape(theirs["pmem"])[1]
