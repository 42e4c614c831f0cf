"""Each driver's own code turns our sequence into its output. No controller of one is made."""

from importlib import import_module

import numpy as np
import pytest
from stack_cases import (
    PI,
    benchmark_build,
    by_q1simulator,
    check_field,
    field,
    levels,
    short_build,
    snippet,
)
from walshcompile.backends.stacks import qibolab

import walshcompile as wc

pytestmark = pytest.mark.long
DRIVE = "0/drive"


@pytest.fixture
def ql():
    return pytest.importorskip("qibolab")


def driver(module):
    return import_module(f"qibolab._core.instruments.{module}")


def platform_with(ql, name, rate=1):
    """The dummy platform, whose controller has that driver's name."""
    platform = ql.create_platform("dummy")
    dummy = platform.instruments["dummy"]
    stand_in = type(name, (), {"channels": dummy.channels, "sampling_rate": rate})
    platform.instruments["dummy"] = stand_in()
    return platform


def test_the_manual_runs_a_benchmark_before_the_readout(ql):
    build = benchmark_build("qblox-qcm", modulation=True)
    platform = ql.create_platform("dummy")
    names = snippet("Qibolab", build=build, platform=platform)
    [shots] = names["results"].values()
    assert shots.shape == (1000,)
    [sequence] = names["sequences"]
    readout = sequence.align_to_delays().channel(platform.qubits[0].acquisition)
    assert next(iter(readout)).duration == len(levels(build))

    natives = platform.natives.single_qubit[0]
    x90 = levels(build, "x90")
    for angle, count in ((PI / 2, 1), (PI, 2)):
        pulses = [[1, 1j] @ pulse.envelopes(1) for _, pulse in natives.R(angle)]
        assert np.concatenate(pulses) == pytest.approx(np.tile(x90, count))
    assert platform.natives.single_qubit[1].RX90 != natives.RX90


@pytest.mark.parametrize("build_of", [short_build, benchmark_build])
def test_the_qblox_driver_plays_our_field(ql, build_of):
    build = build_of("qblox-qcm", modulation=True)
    own = ql.Pulse(duration=40, amplitude=0.25, envelope=ql.Rectangular())
    sequence = ql.PulseSequence([(DRIVE, own)])
    platform = platform_with(ql, driver("qblox.cluster").Cluster.__name__)
    qibolab.add(sequence, DRIVE, build, "rb", platform=platform)
    sequence.append((DRIVE, own))
    options = ql.ExecutionParameters(nshots=1, relaxation_time=100)
    program = driver("qblox.sequence").compile(sequence, [], options, 1, merged_vzs=True)[DRIVE]
    wanted = np.concatenate([np.full(40, 0.25), levels(build), np.full(40, 0.25)])
    check_field(by_q1simulator(program.model_dump(), 70e6), wanted, 2 * PI * 0.07, 2e-4)


@pytest.mark.parametrize("build_of", [short_build, benchmark_build])
def test_the_qm_driver_gets_our_waveforms_and_no_delay(ql, build_of):
    build = build_of("quantum-machines-opx")
    sequence = ql.PulseSequence()
    platform = platform_with(ql, driver("qm").QmController.__name__)
    qibolab.add(sequence, DRIVE, build, "rb", platform=platform)
    pulses = driver("qm.config.pulses")
    volts = []
    for _, pulse in sequence:
        parts = pulses.waveforms_from_pulse(pulse, 1, 0.5)
        i, q = (getattr(part, "samples", None) or part.sample for part in parts.values())
        length = pulses.QmPulse.from_pulse(pulse, 1).length
        volts.append(np.broadcast_to(np.array(i) + 1j * np.array(q), length))
    assert np.abs(np.concatenate(volts) / 0.5 - levels(build)).max() < 1e-4
    with pytest.raises(wc.DeviceError, match="x90 lasts 153 ns, but Qibolab's QmController needs"):
        qibolab.add(sequence, DRIVE, short_build(duration=153e-9), "x90", platform=platform)


def test_the_emulator_is_driven_by_our_field(ql):
    rate = 2.8  # GS/s, at which 252 samples, divided by the rate and multiplied again, are fewer
    build = short_build(sample_rate=rate * 1e9, duration=180e-9)
    platform = platform_with(ql, driver("emulator").EmulatorController.__name__, rate)
    sequence = ql.PulseSequence()
    hamiltonians = driver("emulator.hamiltonians")
    config = hamiltonians.DriveEmulatorConfig(frequency=70e6, rabi_frequency=1e9 / (2 * PI))
    for name in ("x90", "x180"):
        qibolab.add(sequence, DRIVE, build, name, platform=platform)
        drive = hamiltonians.ModulatedDrive(
            pulse=sequence[-1][1], config=config, sampling_rate=rate
        )
        samples = np.arange(len(levels(build, name)))
        wanted = field(levels(build, name), 2 * PI * 0.07 * samples / rate)
        assert drive(samples / rate, samples, 0) == pytest.approx(wanted, abs=1e-9)


def test_an_unknown_driver_channel_or_qubit_is_refused(ql):
    build = short_build()
    platform = platform_with(ql, "RFSoC")
    with pytest.raises(wc.DeviceError, match="platform: has the driver RFSoC"):
        qibolab.add(ql.PulseSequence(), DRIVE, build, "x90", platform=platform)
    with pytest.raises(wc.InputError, match="channel: 'drive' is on no instrument"):
        qibolab.add(ql.PulseSequence(), "drive", build, "x90", platform=platform)
    with pytest.raises(wc.InputError, match="qubit: 'q0' has no native gates"):
        qibolab.register(platform, "q0", build, "x90")
