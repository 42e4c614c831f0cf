"""What the compiler needs to know about the instrument that plays a gate."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np

from ..arguments import Frequency, Number, SampleRate, SignedFrequency, check_fields
from ..errors import InputError
from ..limits import MAX_SAMPLES
from ..units import format_frequency
from .tolerance import absolute_tolerances

SampleCount = Annotated[int, Number(None, 1, MAX_SAMPLES)]


@dataclass(frozen=True, kw_only=True)
class Device:
    """An I/Q output with a sample clock. `walshcompile.device` fills one in from a preset.

    `sample_rate` is in samples per second. `full_scale_rabi` is the Rabi rate at the largest code
    and `intermediate_frequency` the carrier in the samples, both in rad/s. A buffer is a multiple
    of `granularity` long, at least `min_samples` and at most `max_samples`. `tolerance` may give
    the uncertainty of `full_scale_rabi`. `options` holds the keys that belong to the model alone.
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
        nyquist = np.pi * self.sample_rate
        if abs(self.intermediate_frequency) >= nyquist:
            raise InputError(
                f"must be below half the sample rate ({format_frequency(nyquist)}).",
                "intermediate_frequency",
            )
