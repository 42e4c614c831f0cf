import json

import numpy as np
import pytest
from stack_cases import PI, ROOT, benchmark_build, job_for, levels, short_build, snippet
from walshcompile.backends.stacks import qick

import walshcompile as wc

pytestmark = pytest.mark.long
BOARD = ROOT / "examples" / "qick_board.json"
QICK = {"board": BOARD, "frequency": "6 GHz"}
READOUT = {
    **{"ro_type": "axis_dyn_readout_v1", "tproc_ctrl": 4, "adc": "20", "b_phase": 32, "b_dds": 32},
    **{"fs": 2457.6, "fs_mult": 10, "fs_div": 1, "decimation": 1, "f_fabric": 307.2},
    **{"f_dds": 2457.6, "fdds_div": 1, "f_output": 307.2, "iq_offset": 0, "has_outsel": True},
    **{"trigger_type": "tport", "trigger_port": 10, "trigger_bit": 0, "tproc_ch": 0},
    **{"avg_maxlen": 16384, "buf_maxlen": 1024, "has_edge_counter": False, "has_weights": False},
}


def board(**processor):
    """The examples' board, with a second generator and a readout for the resonator."""
    described = json.loads(BOARD.read_text())
    described["gens"].append({**described["gens"][0], "tproc_ch": 1})
    described["readouts"] = [READOUT]
    described["tprocs"][0] |= {"output_pins": [], **processor}
    return described


def soccfg(**processor):
    return pytest.importorskip("qick").QickConfig(board(**processor))


def declare_readout(program):
    program.declare_gen(ch=1, nqz=2)
    program.declare_readout(ch=0, length=1)
    program.add_readoutconfig(ch=0, name="tone", freq=7000, gen_ch=1)
    program.send_readoutconfig(ch=0, name="tone", t=0)
    program.add_pulse(ch=1, name="probe", style="const", freq=7000, phase=0, gain=0.1, length=1)


def read_out(program):
    program.pulse(ch=1, name="probe", t=0)
    program.trigger(ros=[0], t=0.3)


def program_of(body, config=None, nqz=2, **keys):
    class Program(pytest.importorskip("qick.asm_v2").AveragerProgramV2):
        def _initialize(self, cfg):
            self.declare_gen(ch=0, nqz=nqz)
            length = self.cycles2us(60, gen_ch=0)
            self.add_pulse(0, "own", style="const", freq=6000, phase=0, gain=0.25, length=length)

        def _body(self, cfg):
            body(self)

    return Program(config or soccfg(), **{"reps": 10, "final_delay": 100, **keys})


def sent_in_one_shot(program):
    """The assembled instructions, followed in turn: for each port, the waves with their ticks."""
    sent = {}
    place = time = 0
    while (step := program.prog_list[place])["CMD"] != "WAIT":
        place += 1
        match step["CMD"], step.get("SRC"):
            case "REG_WR", "label":
                address = int(program.labels.get(step["LABEL"], "&0")[1:])
            case "WPORT_WR", _:
                wave = program.binprog["wmem"][int(step["ADDR"][1:])]
                sent.setdefault(step["DST"], []).append((time + int(step["TIME"][1:]), wave))
            case "TIME", _:
                time += int(step["LIT"][1:])
            case "CALL", _:
                back = place
                place = [line["P_ADDR"] for line in program.prog_list].index(address)
            case "RET", _:
                place = back
    return sent


def output_of(waves):
    """I + iQ in each cycle from the first wave on. The firmware plays gain cos(ωt + phase)."""
    first_tick = waves[0][0]
    pieces = []
    free = 0
    for tick, (frequency, phase, _, gain, length, *_) in waves:
        assert frequency % 2**32 == round(6000 / 9584.64 * 2**32)
        # A wave waits in the generator's queue for the one before it.
        start = max(free, -(-(tick - first_tick) * 39 // 28))
        pieces += [np.zeros(start - free), np.full(length, gain * np.exp(2j * PI * phase / 2**32))]
        free = start + length
    return np.concatenate(pieces) / 32766


def test_the_manual_plays_a_benchmark_before_the_readout():
    build = benchmark_build("qick", **QICK)
    laboratory = {"soccfg": soccfg(), "declare_readout": declare_readout, "read_out": read_out}
    program = snippet("QICK", build=build, **laboratory)["program"]
    sent = sent_in_one_shot(program)
    output = output_of(sent["0"])
    assert (
        np.abs(np.pad(output, (0, len(levels(build)) - len(output))) - levels(build)).max() < 3e-5
    )
    [(probe_tick, _)] = sent["1"]
    duration = build.circuits["rb"].runs[0].duration
    assert probe_tick - sent["0"][0][0] == int(duration * 430.08e6 + 1e-6)
    assert len(program.binprog["wmem"]) <= 4 * 4 + 2


@pytest.mark.parametrize(("core_mhz", "called"), [(200, True), (100, False)])
def test_a_run_lies_between_the_laboratory_s_own_pulses(core_mhz, called):
    build = wc.compile_job(job_for("qick", **{**QICK, "board": board(f_core=core_mhz)}))

    def body(program):
        program.pulse(0, "own", t=0)
        qick.add(program, 0, build, "rb")
        program.pulse(0, "own", t=0)

    program = program_of(body, soccfg(f_core=core_mhz))
    (_, before), *ours, (_, after) = waves = sent_in_one_shot(program)["0"]
    assert before == after
    # The laboratory's pulse of 60 cycles lasts 43.08 ticks, so the run starts after 44.
    output = output_of([(waves[0][0] + 44, [*before[:4], 0]), *ours])
    assert np.abs(output - levels(build)[: len(output)]).max() < 3e-5
    assert not levels(build)[len(output) :].any()
    assert waves[-1][0] - waves[0][0] == 44 + len(levels(build)) * 28 // 39
    assert bool(program.subroutines) == called


def test_a_generator_that_was_not_judged_is_refused():
    def body(program):
        qick.add(program, 0, short_build("qick", **QICK), "x90")

    with pytest.raises(wc.DeviceError, match="was judged with nqz=2"):
        program_of(body, nqz=1)
    with pytest.raises(wc.DeviceError, match=r"device\.board: .* do not describe generator 0"):
        program_of(body, soccfg(f_time=215.04))
    with pytest.raises(wc.InputError, match="channel: 1 is not declared"):
        program_of(lambda program: qick.add(program, 1, short_build("qick", **QICK), "x90"))
    with pytest.raises(wc.DeviceError, match=r"device\.model: is 'generic'"):
        program_of(lambda program: qick.add(program, 0, short_build(), "x90"))


def test_gates_that_the_processor_cannot_keep_up_with_are_refused():
    device = wc.device("qick", full_scale_rabi="30 MHz", **QICK)
    shaped = wc.gates.primitive(PI / 2, duration=200e-9, shape="gaussian")
    build = wc.compile_job(wc.Job(device=device, gates={"x90": shaped}))
    wave_count = len(json.loads(build.files["x90/waves.json"])["waves"])
    lag = wave_count * 15e-9 - 200e-9  # three cycles of 5 ns for each wave
    assert lag > 5e-9

    def train(count):
        return lambda program: [qick.add(program, 0, build, "x90") for _ in range(count)]

    too_many = round(1e-6 / lag)
    program_of(train(2))
    program_of(train(too_many), initial_delay=10)
    with pytest.raises(wc.DeviceError, match="with x90, the program sends its waves too slowly"):
        program_of(train(too_many))
    with pytest.raises(wc.DeviceError, match="too slowly"):
        program_of(train(1), final_delay=None)


def test_an_old_processor_s_queue_must_not_fill():
    build = wc.compile_job(job_for("qick", **{**QICK, "board": board(revision=24)}))

    def train(count):
        return lambda program: [qick.add(program, 0, build, "x90") for _ in range(count)]

    program_of(train(100), soccfg(revision=24))  # of 4 waves each, where 511 fit
    for count, keys in ((130, {}), (100, {"final_wait": None})):
        with pytest.raises(wc.DeviceError, match="before revision 25 corrupts them"):
            program_of(train(count), soccfg(revision=24), **keys)
