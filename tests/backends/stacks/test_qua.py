import ast
import re

import numpy as np
import pytest
from stack_cases import PI, benchmark_build, job_for, levels, short_build, snippet
from walshcompile.backends.stacks import qua

import walshcompile as wc

pytestmark = pytest.mark.long
OPX = "quantum-machines-opx"


@pytest.fixture
def components():
    qm = pytest.importorskip("qm")
    qm.QuantumMachinesManager.set_capabilities_offline()  # a class method, which makes no client
    return pytest.importorskip("quam.components")


def machine_with(components, kind="IQ", **port):
    """A QUAM with one qubit, whose own x90 and y90 refer to a calibrated pulse."""
    from quam.components import ports, pulses
    from quam.core import QuamRoot, quam_dataclass

    @quam_dataclass
    class Transmon(components.Qubit):
        xy: components.Channel
        resonator: components.Channel

    @quam_dataclass
    class Machine(QuamRoot):
        qubit: Transmon

    def converter():
        source = components.LocalOscillator(frequency=5e9)
        return components.FrequencyConverter(local_oscillator=source, mixer=components.Mixer())

    if kind == "MW":
        keys = {"band": 2, "upconverter_frequency": 5e9}
        output = ports.MWFEMAnalogOutputPort("con1", 1, 2, **keys, **port)
        drive = components.MWChannel(opx_output=output, intermediate_frequency=70e6)
    else:
        i, q = (ports.LFFEMAnalogOutputPort("con1", 2, number, **port) for number in (1, 2))
        keys = {"frequency_converter_up": converter(), "intermediate_frequency": 70e6}
        drive = components.IQChannel(opx_output_I=i, opx_output_Q=q, **keys)
    drive.operations["x90_square"] = pulses.SquarePulse(length=40, amplitude=0.1)
    drive.operations["x90"] = "#./x90_square"
    resonator = components.InOutMWChannel(
        opx_output=ports.MWFEMAnalogOutputPort("con1", 1, 1, band=2, upconverter_frequency=7e9),
        opx_input=ports.MWFEMAnalogInputPort("con1", 1, 1, band=2, downconverter_frequency=7e9),
        intermediate_frequency=50e6,
        operations={"readout": pulses.SquareReadoutPulse(length=1000, amplitude=0.1)},
    )
    return Machine(qubit=Transmon(id="q0", xy=drive, resonator=resonator))


def script_of(program, config):
    """The program as qm-qua writes it out, once the configuration has passed its schema."""
    from qm import generate_qua_script
    from qm.program import load_config

    load_config(config)
    return generate_qua_script(program)


def played(script, config, samples_per_ns=1):
    """The drive's I + iQ, and its last frame in turns.

    QUA's manual multiplies (I, Q) by ((cos, -sin), (sin, cos)) of the carrier plus the frame.
    """
    pieces = []
    turns = 0.0
    for command, argument in re.findall(r"""(\w+)\((\S+), ["']q0.xy["']\)""", script):
        if command == "play":
            pulse = config["elements"]["q0.xy"]["operations"][ast.literal_eval(argument)]
            pulse = config["pulses"][pulse]
            i, q = (config["waveforms"][pulse["waveforms"][part]] for part in "IQ")
            assert i["max_allowed_error"] == q["max_allowed_error"] == 0
            assert len(i["samples"]) == pulse["length"] * samples_per_ns
            envelope = np.array(i["samples"]) + 1j * np.array(q["samples"])
            pieces.append(envelope * np.exp(2j * PI * turns))
        elif command == "wait":
            pieces.append(np.zeros(4 * samples_per_ns * int(argument)))
        elif command == "frame_rotation_2pi":
            turns += float(argument)
    return np.concatenate(pieces), turns


def test_the_manual_plays_a_benchmark_before_the_readout(components):
    build = benchmark_build(OPX)
    machine = machine_with(components)
    names = snippet("QUA with QUAM", build=build, machine=machine, qubit=machine.qubit)
    script = script_of(names["benchmark"], names["config"])
    volts, turns = played(script, names["config"])
    assert np.abs(volts[100_000:] * 2**16 - levels(build) * 32767).max() < 1e-6
    assert turns % 1 == 0
    assert script.index("strict_timing_") < script.index("play(") < script.index("measure(")
    operations = machine.qubit.xy.operations
    assert len(operations) == 3 and operations["x90_square"].amplitude == 0.1
    x90, _ = played('play("x90", "q0.xy")', names["config"])
    assert np.abs(x90 * 2**16 - levels(build, "x90") * 32767).max() < 1e-6


@pytest.mark.parametrize(
    ("kind", "port", "full_scale"),
    [
        ("IQ", {}, 0.5),
        ("IQ", {"output_mode": "amplified"}, 2.5),
        ("MW", {}, 1),
        ("MW", {"sampling_rate": 2e9}, 1),
    ],
)
def test_each_kind_of_output_plays_the_run_and_gets_its_frame_back(
    components, kind, port, full_scale
):
    from qm.qua import program

    rate = port.get("sampling_rate", 1e9)
    build = short_build(sample_rate=rate)
    machine = machine_with(components, kind, **port)
    with program() as experiment:
        qua.add(machine.qubit.xy, build, "rb")
        qua.add(machine.qubit.xy, build, "x90")
    config = machine.generate_config()
    output, turns = played(script_of(experiment, config), config, round(rate / 1e9))
    wanted = np.concatenate([levels(build), levels(build, "x90")])
    assert np.abs(output / full_scale - wanted).max() < 1e-4
    assert turns % 1 == 0


def test_a_channel_with_no_oscillator_gets_its_phases_in_the_waveforms(components):
    from qm.qua import program

    machine = machine_with(components, "MW")
    machine.qubit.xy.intermediate_frequency = None
    with program() as experiment:
        qua.add(machine.qubit.xy, short_build(), "rb")
    config = machine.generate_config()
    script = script_of(experiment, config)
    assert "frame_rotation" not in script
    assert np.abs(played(script, config)[0] - levels(short_build())).max() < 1e-4


def test_a_name_means_one_waveform_and_a_switch_is_opened(components):
    from qm.qua import program

    channel = machine_with(components).qubit.xy
    channel.digital_outputs["switch"] = components.DigitalOutputChannel(opx_output=("con1", 2, 1))
    with program():
        for duration in (144e-9, 288e-9, 144e-9):
            qua.add(channel, short_build(duration=duration), "x90")
    ours = [pulse for name, pulse in channel.operations.items() if "walshcompile" in name]
    assert [(pulse.length, pulse.digital_marker) for pulse in ours] == [(144, "ON"), (288, "ON")]


def test_a_registered_gate_survives_saving_the_machine(components, tmp_path):
    from quam.core import QuamRoot

    machine = components.BasicQuam()
    port = components.ports.MWFEMAnalogOutputPort("con1", 1, 2, band=2, upconverter_frequency=5e9)
    machine.channels["xy"] = components.MWChannel(opx_output=port, intermediate_frequency=70e6)
    qua.register(machine.channels["xy"], short_build(), "x180")
    machine.save(tmp_path / "state.json")
    waveforms = QuamRoot.load(tmp_path / "state.json").generate_config()["waveforms"]
    assert waveforms["xy.x180.wf.I"]["samples"] == pytest.approx([0.25] * 72, abs=1e-4)
    assert waveforms["xy.x180.wf.I"]["max_allowed_error"] == 0


def test_what_the_channel_would_not_play_is_refused(components):
    channel = machine_with(components).qubit.xy
    with pytest.raises(wc.DeviceError, match="x90 lasts 153 ns, but QUA needs 16 ns or more, in"):
        qua.add(channel, short_build(duration=153e-9), "x90")
    short_wait = wc.compile_job(job_for(circuit=wc.Circuit(steps=["x90", "12 ns", "x90"])))
    with pytest.raises(wc.DeviceError, match=r"circuits\.rb: a gap lasts 12 ns"):
        qua.add(channel, short_wait, "rb")
    assert len(channel.operations) == 2

    channel.operations["x180"] = components.pulses.SquarePulse(length=40, amplitude=0.2)
    channel.operations["y180"] = components.pulses.SquarePulse(
        length="#../x180/length", amplitude=0
    )
    with pytest.raises(wc.InputError, match="refer to the values of x180"):
        qua.register(channel, short_build(), "x180")
    channel.sticky = components.StickyChannelAddon(duration=16)
    with pytest.raises(wc.DeviceError, match="channel: is sticky"):
        qua.add(channel, short_build(), "x90")
    with pytest.raises(wc.InputError, match="channel: must be an IQChannel"):
        qua.add("q0.xy", short_build(), "x90")
