"""A run of the circuit "c" through each vendor's tools. Each function fails if they refuse it.

Each gives what they play in so many `samples` from the start of the first shot.
"""

import json
import os
import re
import tempfile
import warnings
from collections import Counter
from contextlib import chdir, closing
from typing import NamedTuple

import numpy as np
import pytest
from awg_cases import example, seqc_waves

QBLOX_LEAD_IN = 200  # ns before each shot
QICK_HEAD_START = 4301  # ticks before each shot, on the sample board
LAB = {
    "controllers": {
        "con1": {
            "analog_outputs": {1: {"offset": 0.0}, 2: {"offset": 0.0}},
            "digital_outputs": {2: {}},
        }
    },
    "elements": {
        "qubit": {
            "mixInputs": {"I": ("con1", 1), "Q": ("con1", 2), "lo_frequency": 5e9, "mixer": "m"},
            "intermediate_frequency": 0,
        }
    },
    "mixers": {
        "m": [{"intermediate_frequency": 0, "lo_frequency": 5e9, "correction": (1, 0, 0, 1)}]
    },
}


class Output(NamedTuple):
    """I + iQ in our codes, and the samples at which the readout's marker changes."""

    field: np.ndarray
    readout: list


def edges_of(levels):
    return np.flatnonzero(np.diff(np.asarray(levels, bool), prepend=False)).tolist()


def put(field, start, samples):
    """Write as many of the samples as the field has room for."""
    room = field[start : start + len(samples)]
    room[:] = samples[: len(room)]


def by_zurich(build, run=0, *, samples):
    """LabOne Q's simulator evaluates no waveforms, so they come from the vendor's compiler."""
    with warnings.catch_warnings(action="ignore"):
        parser = pytest.importorskip("laboneq.simulator.seqc_parser")
        scroller = pytest.importorskip("laboneq.simulator.wave_scroller")
    device = build.job.device
    kind = device.model.removeprefix("zurich-").upper()
    program = build.files[f"c/run-{run}.seqc"].decode()
    settings = json.loads(build.files[f"c/run-{run}.json"])
    waves = seqc_waves(program, settings["sample_clock_hz"], f"{kind}8")
    if not samples:
        return Output(np.zeros(0), [])

    data = {}
    for k, words in enumerate(waves):
        if device.options["marker"] or (settings.get("readout") and k == len(waves) - 1):
            data[f"w{k}w_marker1.wave"], data[f"w{k}w_marker2.wave"] = (words & 1).T
            words = words & ~1
        data[f"w{k}w_i.wave"], data[f"w{k}w_q.wave"] = words.T / 32767
    named = {k: {"wave_name": f"w{k}w", "type": parser.WaveType.IQ} for k in range(len(waves))}
    program = re.sub(r"wave \w+ = join\(.*?\);|assignWaveIndex.*?;", "", program, flags=re.S)
    program = program.replace("waitDigTrigger(1);", "")
    table = settings["command_table"]["table"]
    rate = device.sample_rate
    descriptor = parser.SeqCDescriptor(
        "run", "hdawg", kind, 0, 0, 0.0, 16, rate, 0.0, program, [0, 1], named, table
    )
    simulation = parser.run_single_source(descriptor, data, 1.0)
    targets = scroller.SimTarget.PLAY | scroller.SimTarget.MARKER
    view = scroller.WaveScroller(ch=[0, 1], sim_targets=targets, sim=simulation)
    view.calc_snippet(0, samples / rate)
    field = np.zeros(samples, complex)
    put(field, 0, view.wave_snippet * (2 ** (device.bits - 1) - 1))
    if kind == "SHFSG":  # LabOne Q writes exp(-i phase) there, and conjugates its waves
        field = field.conj()
    return Output(field, edges_of(view.marker_snippet[:samples] & 0b10))


def by_qblox(build, run=0, *, samples, isa=(1, 0)):
    """The vendor's assembler, and then q1simulator, which cannot wait for a trigger."""
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    qblox = pytest.importorskip("qblox_instruments")
    q1simulator = pytest.importorskip("q1simulator")
    options = build.job.device.options
    is_rf = build.job.device.model.endswith("rf")
    document = json.loads(build.files[f"c/run-{run}.json"])
    kind = qblox.ClusterType.CLUSTER_QCM_RF if is_rf else qblox.ClusterType.CLUSTER_QCM
    with (
        tempfile.TemporaryDirectory() as folder,
        chdir(folder),  # the assembler writes files there
        closing(qblox.Cluster("assembler", dummy_cfg={2: kind})) as cluster,
    ):
        cluster.module2.sequencer0.sequence(document)

    document["program"] = re.sub(r"wait_trigger .*\n", "nop\n", document["program"])
    if not samples:  # the simulator crashes on a marker that first rises after 2 ms
        document["program"] = re.sub(r"set_mrk .*\n", "nop\n", document["program"])
    kind = "QCM-RF" if is_rf else "QCM"
    with closing(q1simulator.Q1Simulator("played", sim_type=kind, isa_version=isa)) as module:
        module.sequencer0.nco_freq(0)
        example("qblox_qcm.py")["start"](module, document, options)
        assert not module.get_sequencer_status(0, 1).err_flags
        lines = module.get_output()
    codes_per_volt = 32768 / (3.3 if is_rf else 2.5) * (2**0.5 if options["modulation"] else 1)
    volts = lines["sequencer0-I"].data + 1j * lines["sequencer0-Q"].data
    field = np.zeros(samples, complex)
    put(field, 0, volts[QBLOX_LEAD_IN:] * codes_per_volt)
    marker = lines.get("sequencer0-M3" if is_rf else "sequencer0-M2")
    edges = [time - QBLOX_LEAD_IN for time, level in marker.points if level] if marker else []
    return Output(field, [edge for edge in edges if edge < samples])


def loaded(build, path="config.json"):
    """The vendor's message for the lab's configuration with a fragment in it."""
    pytest.importorskip("qm").QuantumMachinesManager.set_capabilities_offline()
    merged = example("quantum_machines_opx.py")["merged"](LAB, build, path, ("con1", 2))
    config = pytest.importorskip("qm.program").load_config(merged)
    return config.v1beta if config.HasField("v1beta") else config.v2.logical_config


def codes_of(config, operation):
    pulse = config.pulses[config.elements["qubit"].operations[operation]]
    waves = [config.waveforms[pulse.waveforms[part]] for part in "IQ"]
    i, q = (np.array(w.arbitrary.samples or [w.constant.sample] * pulse.length) for w in waves)
    assert all(w.arbitrary.maxAllowedError.value == 0 for w in waves)
    assert pulse.length % 4 == 0 and len(i) == len(q) == pulse.length >= 16
    return (i + 1j * q) * 2**16


def _unrolled(statements):
    """The kind and the body of each statement. Each loop here counts up from zero."""
    for statement in statements:
        kind = statement.WhichOneof("statement_oneof")
        body = getattr(statement, kind)
        if kind == "for":
            for _ in range(int(body.condition.binaryOperation.right.literal.value)):
                yield from _unrolled(body.body.statements)
        elif kind == "strictTiming":
            yield from _unrolled(body.body.statements)
        else:
            yield kind, body


def by_qua(build, run=0, *, samples):
    """The vendor's own tree of statements, walked with a clock for each element."""
    config = loaded(build, f"c/run-{run}.json")
    names = {}
    exec(build.files[f"c/run-{run}.py"].decode(), names)
    waves = {name: codes_of(config, name) for name in config.elements["qubit"].operations}
    field = np.zeros(samples, complex)
    marker = np.zeros(samples, bool)
    clocks = Counter()
    frame = 0
    for kind, body in _unrolled(names["program"].qua_program.script.body.statements):
        match kind:
            case "play" if body.qe.name == "qubit":
                wave = waves[body.namedPulse.name]
                put(field, clocks["qubit"], wave * np.exp(2j * np.pi * frame))
                clocks["qubit"] += len(wave)
            case "play":
                element = config.elements[body.qe.name]
                pulse = config.pulses[element.operations[body.namedPulse.name]]
                [stretch] = config.digitalWaveforms[pulse.digitalMarker.value].samples
                assert stretch.value and not stretch.length and element.digitalInputs
                start = clocks[body.qe.name]
                clocks[body.qe.name] += 4 * _cycles(body.duration)
                marker[start : clocks[body.qe.name]] = True
            case "wait":
                clocks[body.qe[0].name] += 4 * _cycles(body.time)
            case "align":
                elements = [element.name for element in body.qe]
                latest = max(clocks[name] for name in elements)
                for name in elements:
                    clocks[name] = latest
            case "resetFrame":
                frame = 0
            case "zRotation":
                frame += round(float(body.value.literal.value) * 2**16) / 2**16
            case _:
                assert kind == "waitForTrigger"
    return Output(field, edges_of(marker))


def _cycles(expression):
    cycles = int(expression.literal.value)
    assert 4 <= cycles < 2**24
    return cycles


def by_qick(build, run=0, *, samples):
    """The vendor's assembler. Each instruction is then followed, on the sample board."""
    assembler = pytest.importorskip("qick.tprocv2_assembler").Assembler
    document = json.loads(build.files[f"c/run-{run}.json"])
    assert len(assembler.list2bin(*assembler.str_asm2list(document["program"]))[1]) <= 4096
    program, labels = assembler.str_asm2list(document["program"])

    def cycle_of(tick):
        return -(-(tick - QICK_HEAD_START) * 39 // 28)

    field = np.zeros(samples, complex)
    marker = np.zeros(samples, bool)
    registers, place, time, stack, free = {}, 0, 0, [], 0
    while place != int(labels["END"][1:]):
        step, place = program[place], place + 1
        number = {k: int(v[1:]) for k, v in step.items() if str(v)[0] in "#&@"}
        match step["CMD"], step.get("SRC"):
            case "REG_WR", "label":
                registers["s15"] = int(labels[step["LABEL"]][1:])
            case "REG_WR", "imm":
                registers[step["DST"]] = number["LIT"]
            case "REG_WR", "wmem":
                wave = list(document["waves"][number["ADDR"]])
            case "REG_WR", "op" if step["OP"] == "w1 + r0":
                wave[1] += registers["r0"]
            case "REG_WR", "op":
                registers[step["DST"]] = left = registers[step["DST"]] - 1
            case "WPORT_WR", source:
                record = document["waves"][number["ADDR"]] if source == "wmem" else wave
                _, phase, _, gain, length, *_ = record
                # A wave waits in the generator's queue for the one before it.
                start = max(free, cycle_of(time + number["TIME"]))
                free = start + length
                field[start:free] = gain * np.exp(2j * np.pi * phase / 2**32)
            case "TRIG", level:
                marker[cycle_of(time + number["TIME"]) :] = level == "set"
            case "TIME", _:
                time += number["LIT"]
            case "CALL", _:
                stack.append(place)
                place = int(labels[step["LABEL"]][1:])
            case "RET", _:
                place = stack.pop()
            case "JUMP", _ if "IF" not in step or left:
                place = registers["s15"]
    return Output(field, edges_of(marker))


TOOLS = {
    "zurich-hdawg": by_zurich,
    "zurich-shfsg": by_zurich,
    "qblox-qcm": by_qblox,
    "qblox-qcm-rf": by_qblox,
    "quantum-machines-opx": by_qua,
    "qick": by_qick,
}
