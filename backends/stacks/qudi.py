"""Gates and runs in a pulse block of Qudi.

Qudi has no oscillator and no mixer correction. It works out every sample, the carrier included, so
here a job may have both a carrier and a mixer.
"""

import math
from collections.abc import Sequence
from typing import Any

from walshcompile.build import Build
from walshcompile.compiler.plan import is_real
from walshcompile.errors import DeviceError, InputError, import_extra, shown
from walshcompile.hardware.device import Device
from walshcompile.units import format_frequency

from .timeline import Stack, timeline_of

# Relative. Qudi's carrier may follow the qubit's drift, but the lines were judged at the job's.
_CARRIER_TOLERANCE = 1e-3


def add(
    block: Any,
    channels: str | Sequence[str],
    build: Build,
    name: str,
    run: int | None = None,
    *,
    generator: Any,
) -> None:
    """Append a gate, or one run of a circuit, to a block as one element.

    Args:
        block: Your `PulseBlock`.
        channels: The analog channels of I and Q, such as ["a_ch1", "a_ch2"], or the one channel
            of a job with one real output.
        build: A build that passes.
        name: One of its gates or circuits.
        run: The number of the run, if the circuit has several.
        generator: The `PredefinedGeneratorBase` whose `generate_` method this is called in.
    """
    objects = import_extra("qudi.logic.pulsed.pulse_objects", "qudi")
    from .qudi_function import PlayedWaves

    rate = generator.sample_rate
    stack = Stack(name="Qudi", models=None, sample_rate=rate, upconverts=False)
    timeline = timeline_of(stack, build, name, run).with_waves_turned()
    device = build.job.device
    outputs = _outputs(channels, device, generator)
    carrier = _carrier(device, generator)

    *starts, length = timeline.edges
    envelopes = [entry.wave.envelope for entry in timeline.entries]
    peak_to_peak, _ = generator.pulse_generator_settings["analog_levels"]
    functions = {channel: objects.SamplingFunctions.Idle() for channel in generator.analog_channels}
    for channel, factor in outputs.items():
        volts = factor * peak_to_peak[channel] / 2
        functions[channel] = PlayedWaves(starts, envelopes, length, volts, carrier)
    element = objects.PulseBlockElement(
        init_length_s=length / rate,
        pulse_function=functions,
        digital_high=dict.fromkeys(generator.digital_channels, False),
    )
    block.append(element)


def _outputs(channels: str | Sequence[str], device: Device, generator: Any) -> dict[str, complex]:
    """For each channel the factor c with which it puts out Re(c z), for the complex signal z."""
    names = [channels] if isinstance(channels, str) else list(channels)
    if not is_real(device):
        factors = [1, -1j]  # I and Q
    elif device.intermediate_frequency:
        factors = [-1j]  # the x axis is then a sine, as in Qudi's own pulses
    else:
        factors = [1]
    distinct = set(names)
    if not len(names) == len(distinct) == len(factors) or distinct - generator.analog_channels:
        wanted = "one channel" if is_real(device) else "two channels, for I and Q,"
        active = ", ".join(sorted(generator.analog_channels))
        raise InputError(
            f"is {shown(channels)}, but the job needs {wanted} out of: {active}.", "channels"
        )
    return dict(zip(names, factors, strict=True))


def _carrier(device: Device, generator: Any) -> float:
    """The carrier in rad/s. On one channel it is Qudi's own, so that the phases of both agree."""
    if not (is_real(device) and device.intermediate_frequency):
        return device.intermediate_frequency
    carrier = math.tau * float(generator.microwave_frequency)
    if not math.isclose(carrier, device.intermediate_frequency, rel_tol=_CARRIER_TOLERANCE):
        raise DeviceError(
            f"is {format_frequency(device.intermediate_frequency)}, but Qudi's microwave_frequency "
            f"is {format_frequency(carrier)}. Compile for that carrier.",
            "device.intermediate_frequency",
        )
    return carrier
