"""Gates and runs in a QUA program, on a channel of Quantum Machines' QUAM."""

import contextlib
import math
from typing import Any

from walshcompile.build import Build
from walshcompile.errors import DeviceError, InputError, import_extra
from walshcompile.hardware.codes import even_parts

from ..awg.opx_config import CYCLE, OUTPUT_RANGE, SHORTEST
from .timeline import Stack, Timeline, Wave, standard_gate, timeline_of

_MODELS = ("quantum-machines-opx", "generic")
_NANOSECOND = 1e-9
_AMPLIFIED_RANGE = 2.5  # V, on either side of zero, of a low-frequency module in that mode
_LARGEST_CODE = 1 - 2.0**-15  # as a share of an output's range
_FRAME_STEPS = 2**16  # in one turn
_LONGEST_WAIT = 2**24 - 1  # clock cycles in one statement


def add(channel: Any, build: Build, name: str, run: int | None = None) -> None:
    """Play a gate, or one run of a circuit, at this place of the QUA program that is being written.

    This adds operations to the channel, so call `generate_config` afterwards.

    Args:
        channel: The `IQChannel` or `MWChannel` that drives the qubit.
        build: A build that passes.
        name: One of its gates or circuits.
        run: The number of the run, if the circuit has several.
    """
    stack = _stack(channel)
    timeline = timeline_of(stack, build, name, run)
    if channel.intermediate_frequency is None:  # with no oscillator, there is no frame to turn
        timeline = timeline.with_waves_turned()
    labels = {wave: wave.label for wave in timeline.waves}
    for wave, label in labels.items():
        if label not in channel.operations:
            channel.operations[label] = _pulse(channel, wave)

    qua = import_extra("qm.qua", "qua")
    # Under strict timing, the OPX reports a gap between statements and does not play it.
    with contextlib.nullcontext() if name in build.gates else qua.strict_timing_():
        _write(channel, timeline, labels, stack.step)


def register(channel: Any, build: Build, name: str) -> None:
    """Make a gate the channel's operation "x90" or "x180", as its rotation says.

    Args:
        channel: The `IQChannel` or `MWChannel` that drives the qubit.
        build: A build that passes.
        name: One of its gates.
    """
    role, wave = standard_gate(_stack(channel), build, name)
    if f"/{role}/" in str(channel.operations.to_dict()):
        raise InputError(
            f"has operations that refer to the values of {role}, which would be lost. Keep that "
            f"pulse under another name, such as {role}_drag, and let them refer to it there.",
            "channel",
        )
    pulse = _pulse(channel, wave)
    channel.operations[role] = None  # QUAM lets nothing else take the place of a reference
    channel.operations[role] = pulse


def _write(channel: Any, timeline: Timeline, labels: dict[Wave, str], cycle_samples: int) -> None:
    """The statements. The frame moves in whole steps, so it ends exactly where it began."""
    _wait(channel, timeline.first_gap // cycle_samples)
    frame = 0
    for wave, phase, gap in timeline.entries:
        next_frame = round(phase / math.tau * _FRAME_STEPS)
        _turn(channel, next_frame - frame)
        frame = next_frame
        channel.play(labels[wave])
        _wait(channel, gap // cycle_samples)
    _turn(channel, -frame)


def _turn(channel: Any, steps: int) -> None:
    if steps % _FRAME_STEPS:
        channel.frame_rotation_2pi(steps % _FRAME_STEPS / _FRAME_STEPS)


def _wait(channel: Any, cycles: int) -> None:
    for part in even_parts(cycles, _LONGEST_WAIT):
        channel.wait(part)


def _stack(channel: Any) -> Stack:
    channels = import_extra("quam.components.channels", "qua")
    if not isinstance(channel, channels.IQChannel | channels.MWChannel):
        raise InputError("must be an IQChannel or an MWChannel of QUAM.", "channel")
    if channel.sticky is not None:
        raise DeviceError(
            "is sticky, so it would add up the gates' levels. Remove that.", "channel"
        )
    samples_per_ns = round(channel.sampling_rate * _NANOSECOND)
    return Stack(
        name="QUA",
        models=_MODELS,
        sample_rate=channel.sampling_rate,
        step=CYCLE * samples_per_ns,
        shortest=SHORTEST * samples_per_ns,
    )


def _pulse(channel: Any, wave: Wave) -> Any:
    from .qua_pulse import UncompressedPulse

    levels = wave.envelope * (_output_range(channel) * _LARGEST_CODE)
    return UncompressedPulse(
        length=round(len(levels) / channel.sampling_rate / _NANOSECOND),
        waveform_I=levels.real.tolist(),
        waveform_Q=levels.imag.tolist(),
        # A digital output of a drive opens a switch, such as the Octave's.
        digital_marker="ON" if channel.digital_outputs else None,
    )


def _output_range(channel: Any) -> float:
    """The end of the channel's range, in the units of its waveforms."""
    if not hasattr(channel, "opx_output_I"):
        return 1.0  # a microwave module takes fractions of its full scale
    if getattr(channel.opx_output_I, "output_mode", None) == "amplified":
        return _AMPLIFIED_RANGE
    return OUTPUT_RANGE
