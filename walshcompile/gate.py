"""A gate: an ideal pulse and the rotation that it is meant to make."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn, Self

import numpy as np

from .arguments import Frequency, check_fields
from .arrays import ComplexArray, read_only
from .errors import InputError
from .limits import MAX_ANGLE
from .plots.pulses import pulse_html
from .pulse import Pulse, area_of
from .rotations import unitary_matrix
from .units import format_frequency, format_time

# The parameters that change when a gate is stretched, with the power of time that each is in.
_TIME_POWERS = {"duration": 1, "pulse_duration": 1, "idle": 1, "rabi": -1}


@dataclass(frozen=True, eq=False)
class Step:
    """So many `segments` of a sequence's pulse, with what else their own gate had."""

    segments: int
    target: ComplexArray
    max_rabi: float | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Gate:
    """An ideal pulse, and the rotation that it should make. The families in `gates` return these.

    Args:
        pulse: The drive, as designed.
        target: The rotation, as a 2 x 2 matrix.
        pieces: For a shaped gate, how many segments of the pulse draw each of the gate's own
            segments. The compiler puts the gate's segments on the clock, and samples the shape
            within them. Left empty, each segment of the pulse is a segment of the gate.
        max_rabi: Marks a gate that is as short as this Rabi rate allows, in rad/s. The compiler may
            lengthen such a gate, and keeps it under the rate.
        family: A label that says how the gate was made. It decides nothing.
        parameters: The values that it was made from, as plain JSON values in SI units.
        steps: The steps of a sequence, which `gates.sequence` fills in.

    Example:
        >>> pulse = wc.Pulse(durations=[50e-9], rabi_rates=[np.pi / 50e-9])
        >>> gate = wc.Gate(pulse, wc.rotation("pi"))
        >>> wc.gate_error(gate.pulse.unitary(), gate.target) < 1e-20
        True
    """

    pulse: Pulse
    target: ComplexArray
    pieces: tuple[int, ...] = field(default=(), kw_only=True)
    max_rabi: Frequency | None = field(default=None, kw_only=True)
    family: str = field(default="custom", kw_only=True)
    parameters: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    steps: tuple[Step, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        check_fields(self)
        object.__setattr__(self, "target", read_only(unitary_matrix(self.target, "target")))
        if self.pieces and (min(self.pieces) < 1 or sum(self.pieces) != len(self.pulse)):
            raise InputError(f"must be positive and add up to {len(self.pulse)}.", "pieces")
        if self.steps and sum(step.segments for step in self.steps) != len(self.pulse):
            raise InputError(
                f"must have {len(self.pulse)} segments in all. Leave them out.", "steps"
            )
        with np.errstate(over="ignore"):
            turn = area_of(self.pulse)
        if not turn <= 2 * MAX_ANGLE:
            raise InputError(f"turns by more than {2 * MAX_ANGLE:g} rad. Check the units.")

    def stretched(self, factor: float) -> Self:
        """The same gate, taking `factor` times as long."""
        steps = [
            replace(step, parameters=_stretched(step.parameters, factor)) for step in self.steps
        ]
        parameters = _stretched(self.parameters, factor)
        return replace(
            self, pulse=self.pulse.stretched(factor), parameters=parameters, steps=tuple(steps)
        )

    def _repr_html_(self) -> str:
        pulse = self.pulse
        return pulse_html(
            pulse,
            f"{self.family}: {format_time(pulse.duration)}, {len(self.pieces) or len(pulse):,} "
            f"segments, peak {format_frequency(pulse.peak_rabi_rate)}",
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class GateRequest:
    """A gate that has a `target` but no pulse yet, because its pulse depends on the job.

    A compile makes the gate. `parameters` are the keywords that the user gave, in SI. A sequence
    has `steps`, which are gates, requests and idle times.
    """

    target: ComplexArray
    family: str
    parameters: Mapping[str, Any]
    steps: "tuple[Gate | GateRequest | float, ...]" = ()

    @property
    def pulse(self) -> NoReturn:
        """There is none."""
        raise _NoPulseError(
            f"this {self.family} gate depends on the job, and has no pulse until it is compiled. "
            "Use build.gates[name].gate or .delivered."
        )


class _NoPulseError(InputError, AttributeError):
    """Also an AttributeError, so that `hasattr` can ask."""


def _stretched(parameters: Mapping[str, Any], factor: float) -> dict[str, Any]:
    """The parameters of a gate that takes `factor` times as long."""
    changed = dict(parameters)
    for key, power in _TIME_POWERS.items():
        if isinstance(changed.get(key), float):
            changed[key] *= factor**power
    steps = changed.get("steps")
    if isinstance(steps, list):
        changed["steps"] = [
            _stretched(step, factor) if isinstance(step, dict) else step for step in steps
        ]
    return changed
