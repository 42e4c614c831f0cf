"""Programs that an instrument would refuse or misplay. The samples are builds of release 2."""

import json
import os
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from awg_cases import seqc_waves
from circuit_cases import ODD_PHASES, PI, on_target
from fpga_jobs import BOARD
from quick_cases import quick_only
from walshcompile.backends.awg.q1asm import BASEBAND
from walshcompile.backends.awg.q1asm_runs import RunProcessor
from walshcompile.backends.fitting import DoesNotFit
from walshcompile.backends.fpga.tproc import run_shot

import walshcompile as wc
from walshcompile.hardware.codes import Codes
from walshcompile.hardware.registry import backend_for

SAMPLES = Path(__file__).parent / "samples"


def on_qick(circuit, shape="gaussian", processor=(), **keys):
    board = json.loads(BOARD.read_text())
    board["tprocs"][0].update(processor)
    return on_target("qick", circuit, shape, board=board, frequency="6 GHz", **keys)


@pytest.mark.parametrize(
    ("folder", "reason"),
    quick_only(
        [2],
        [
            ("qick_rb_slips", "too slowly"),
            ("qick_rev24_fifo", "revision is not stated"),
            ("zurich_equal_waves", "two equal waveforms"),
            ("qblox_offsets_with_modulation", ""),
        ],
    ),
)
def test_a_stored_build_that_would_not_play_opens_and_fails(folder, reason):
    [circuit] = wc.load_build(SAMPLES / folder).circuits.values()
    assert not circuit.passed
    assert reason in circuit.obstacle


SEND = "WPORT_WR p0 wmem [&0] @0\n"
FRAMED = "REG_WR r_wave wmem [&0]\nREG_WR w_phase op -op(w_phase + r0)\nWPORT_WR p0 r_wave @0\n"
STEP = "TIME inc_ref #5\n"
CALL = "CALL GATE_0\n"
LOOP = (
    "REG_WR r2 imm #2\nAGAIN_1:\n{}"
    "REG_WR s15 label AGAIN_1\nREG_WR r2 op -op(r2 - #1) -uf\nJUMP s15 -if(NZ)\n"
)


@pytest.mark.parametrize(
    ("routine", "shot", "cycles"),
    [
        (3 * SEND + STEP, 2 * CALL, [3, 3, 8, 3, 3]),
        (3 * SEND + STEP, 2 * (CALL + STEP), [3, 3, 9, 3, 3]),
        (3 * FRAMED + STEP, 2 * ("REG_WR r0 imm #4\n" + CALL), [5, 5, 13, 5, 5]),
        (STEP, 2 * (2 * SEND + STEP), [3, 3, 3]),
        (SEND + STEP, LOOP.format(2 * CALL), [8, 15, 8]),
        (STEP, LOOP.format(2 * (SEND + STEP)), [3, 9, 3]),
    ],
    ids=["routines", "waits", "frames", "written out", "loop of calls", "loop of sends"],
)
def test_the_cycles_between_sends_are_those_of_qicks_firmware(routine, shot, cycles):
    """The counts come from qcore_cpu.sv of revision 27, under Verilator."""
    sent, *_ = run_shot(f"GATE_0:\n{routine}RET\nRUN:\n{shot}PAUSE:\n", 0)
    assert np.diff([wave.cycles for wave in sent]).tolist() == cycles


@pytest.mark.long
def test_a_qick_train_may_use_up_its_head_start_and_no_more():
    # A routine of 15 waves takes 3 x 15 + 5 cycles, or 250 ns, and the gate lasts 204.6 ns. The
    # full queue holds 34 gates, or 6.96 us. That lead lasts for 6.96 / 0.0454 = 153 gates more.
    for count, has_routines in ((184, True), (190, False)):
        build = on_qick(["x90"] * count)
        assert len(json.loads(build.files["x90/waves.json"])["waves"]) == 15
        assert build.passed and (b"CALL" in build.files["c/run-0.json"]) == has_routines
    with pytest.raises(wc.DeviceError, match=r"too slowly.*shortest_wave"):
        on_qick(["x90"] * 1000)
    build = on_qick(["x90"] * 1000, shortest_wave="20 ns")
    wave_count = len(json.loads(build.files["x90/waves.json"])["waves"])
    assert build.passed and (3 * wave_count + 5) / 200e6 < 200e-9
    assert "shortest_wave" not in on_qick(["x90"]).job.device.options


@pytest.mark.long
def test_an_older_tproc_gets_no_more_waves_than_its_queue_holds():
    def shots(count, **processor):
        return on_qick(wc.Circuit(steps=["x90"], shots=count), "square", processor)

    waves = len(json.loads(shots(1).files["x90/waves.json"])["waves"])
    assert shots(511 // waves, revision=24).passed
    assert shots(5000, revision=25).passed
    assert shots(600 // waves, revision=24, fifo_depth=2048).passed
    with pytest.raises(wc.DeviceError, match="has revision 24"):
        shots(600 // waves, revision=24)


@pytest.mark.long
@pytest.mark.parametrize("revision", [24, 25])
def test_a_gate_that_overfills_an_older_tprocs_queue_fails(revision):
    board = json.loads(BOARD.read_text())
    board["tprocs"][0]["revision"] = revision
    device = wc.device("qick", board=board, frequency="6 GHz", full_scale_rabi="10 MHz")
    codes = Codes(np.full(600, 39), np.column_stack((range(1, 601), [0] * 600)))
    assert bool(backend_for("qick").obstacles({"g": codes}, device)) == (revision == 24)


@pytest.mark.parametrize(
    ("model", "kind", "phases"),
    quick_only(
        [0],
        [
            ("zurich-hdawg", "HDAWG8", []),
            ("zurich-hdawg", "HDAWG8", ODD_PHASES),
            ("zurich-shfsg", "SHFSG8", ODD_PHASES),
        ],
    ),
    ids=["copies", "sines", "oscillator"],
)
def test_zurichs_compiler_takes_gates_with_equal_samples(model, kind, phases):
    x90 = wc.gates.primitive(PI / 2, duration=80e-9)
    gates = {
        "x90": x90,
        "same": x90,
        "y90": wc.gates.primitive(PI / 2, duration=80e-9, phase=PI / 2),
    }
    circuit = wc.Circuit(steps=["x90", "same", "y90", {"z": PI / 2}, "y90", *phases])
    device = wc.device(model, full_scale_rabi="25 MHz")
    build = wc.compile_job(wc.Job(device=device, gates=gates, circuits={"c": circuit}))
    assert build.passed
    assert len(seqc_waves(build.files["c/run-0.seqc"].decode(), kind=kind)) == 2


@pytest.mark.long
def test_qblox_offsets_are_not_scaled_by_the_oscillator():
    # Full scale is then 2.5 V / sqrt(2), so 17.68 mV nulls a leak of 1%, and 25 mV does not.
    for offset, is_nulled in ((0.01 * 2.5 / np.sqrt(2), True), (0.025, False)):
        device = wc.device(
            "qblox-qcm", full_scale_rabi="12.5 MHz", modulation=True, offsets=[offset, 0]
        )
        job = wc.Job(
            device=device,
            lines=[wc.lines.Mixer(offset_i=-0.01)],
            gates={"x90": wc.gates.primitive(PI / 2, duration=200e-9)},
            circuits={"c": wc.Circuit(steps=["x90", "5 us", "x90"])},
        )
        assert wc.compile_job(job).passed == is_nulled


@pytest.mark.long
@pytest.mark.parametrize(("wait", "keeps_up"), [(28, False), (36, True)])
def test_a_qblox_loop_must_keep_up_in_the_later_instruction_set_too(wait, keeps_up):
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    q1simulator = pytest.importorskip("q1simulator")
    program = f"wait_sync 4\nwait 200\nmove 500,R1\nagain: wait {wait}\nloop R1,@again\nstop\n"
    for isa, runs_dry in (((1, 0), False), ((2, 0), not keeps_up)):
        with closing(q1simulator.Q1Simulator("isa", sim_type="QCM", isa_version=isa)) as qcm:
            qcm.sequencer0.sync_en(True)
            qcm.sequencer0.sequence(
                {"program": program, "waveforms": {}, "weights": {}, "acquisitions": {}}
            )
            qcm.arm_sequencer(0)
            qcm.start_sequencer()
            assert bool(qcm.get_sequencer_status(0, 1).err_flags) == runs_dry
    if keeps_up:
        RunProcessor(program, {}, BASEBAND).check_fit()
    else:
        with pytest.raises(DoesNotFit, match="faster than"):
            RunProcessor(program, {}, BASEBAND).check_fit()


def test_the_opx_names_the_markers_delay_as_an_assumption():
    for marker in (False, True):
        device = wc.device("quantum-machines-opx", full_scale_rabi="10 MHz", marker=marker)
        assumed = " ".join(backend_for(device.model).assumptions(device))
        assert ("digitalInputs" in assumed) == marker
