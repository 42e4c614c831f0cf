"""What the compiler needs to know about the instrument that plays a gate."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np

from ..arguments import Frequency, Number, SampleRate, SignedFrequency, check_fields
from ..errors import InputError, located
from ..limits import MAX_SAMPLES
from ..tolerance import absolute_tolerances
from ..units import format_frequency

_MOST_ZONES = 8  # Nyquist zones, each half the sample rate wide, that one output's carrier may use
_ON_ZONE_EDGE = 1e-9  # zones; a carrier this near an edge lies on its own image
_LEAST_HOLD_GAIN = 0.02  # of the hold's sinc response; with less, the DAC puts out almost nothing

SampleCount = Annotated[int, Number(None, 1, MAX_SAMPLES)]


@dataclass(frozen=True, kw_only=True)
class Device:
    """An output with a sample clock. `walshcompile.device` fills one in from a preset.

    Args:
        sample_rate: In samples per second, or as text such as "1 GS/s".
        bits: The resolution of the DAC. The largest code is 2^(bits - 1) - 1.
        full_scale_rabi: The Rabi rate at a low level, scaled up to the largest code, in rad/s or
            as text such as "12.5 MHz". A transmon that is driven at full scale oscillates more
            slowly than this.
        granularity: The number of samples in a buffer must be a multiple of this.
        min_samples: The fewest samples in a buffer.
        max_samples: The most samples that the memory holds.
        intermediate_frequency: The carrier in the samples, in rad/s or as text.
        tolerance: The uncertainty of the calibration, such as {"full_scale_rabi": "0.1%"}.
        model: The name of the backend that writes the instrument's files.
        options: The keys that belong to that model alone.

    Example:
        >>> device = wc.Device(sample_rate="1 GS/s", bits=14, full_scale_rabi="10 MHz")
        >>> round(device.full_scale_rabi)  # 2π times 10 MHz
        62831853
    """

    sample_rate: SampleRate
    bits: Annotated[int, Number(None, 2, 32)]
    full_scale_rabi: Frequency
    granularity: SampleCount = 1
    min_samples: SampleCount = 1
    max_samples: Annotated[int, Number(None, 1)] | None = None
    intermediate_frequency: SignedFrequency = 0.0
    tolerance: Mapping[str, Any] = field(default_factory=dict)
    model: str = "generic"
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_fields(self)
        object.__setattr__(self, "tolerance", absolute_tolerances(self, ("full_scale_rabi",)))
        if self.tolerance.get("full_scale_rabi", 0) >= self.full_scale_rabi:
            raise InputError("must be less than the value itself.", "tolerance.full_scale_rabi")
        if "channels" not in self.options:  # the model knows whether that makes it one real output
            check_carrier(self, real=False)


def check_carrier(device: Device, real: bool) -> None:
    """Refuse a carrier that I and Q cannot hold, or that one `real` output cannot put out."""
    nyquist = np.pi * device.sample_rate
    zones = device.intermediate_frequency / nyquist
    with located("intermediate_frequency"):
        if real:
            _check_real_carrier(zones, nyquist)
        elif abs(zones) >= 1:
            raise InputError(f"must be below half the sample rate ({format_frequency(nyquist)}).")


def _check_real_carrier(zones: float, nyquist: float) -> None:
    """For a carrier at so many times the Nyquist frequency, which is in rad/s."""
    if not 0 <= zones < _MOST_ZONES:
        highest = format_frequency(_MOST_ZONES * nyquist)
        raise InputError(f"must be from zero to {highest} on one channel.")
    if not zones:
        return
    on_image = abs(zones - round(zones)) < _ON_ZONE_EDGE
    if on_image or abs(np.sinc(zones / 2)) < _LEAST_HOLD_GAIN:
        raise InputError(
            "lies on its own image, or where the DAC puts out almost nothing. Keep it away "
            f"from the multiples of {format_frequency(nyquist)}, or change the sample rate."
        )
