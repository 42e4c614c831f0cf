"""The factors from which a line's model is built. Each is a kind of line, as the fit varies it.

A section's `kind` is the name of that line in a job file, and `line_keys` gives that line's keys.
The fit varies those keys themselves, with one exception. It finds a reflection or a droop by
linear least squares, so it varies a `weight` in which the transfer function is linear.

A line that was measured about a radio-frequency carrier need not be symmetric about that carrier.
Its sections then have an `offset` from the carrier, and their weights have an imaginary part.
A parameter that is None is zero, and the fit leaves it so.

All parameters are in s and rad/s. In the formulas s = iω and u = s - i offset.
"""

import cmath
import functools
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from ...arrays import ComplexArray, FloatArray
from ...numerics.poles import UNITY, PoleSum, Prototype, prototype_poles
from ...pulse import unit_vectors
from ...tolerance import RelativeWidth
from ...units import format_frequency, format_time
from ..kinds.distortions import Droop, Reflection
from ..kinds.lowpass import Resonance

_LEAST_SHOWN_OFFSET = 0.01  # of a section's rate; a smaller offset is left out of its description


@dataclass(frozen=True, kw_only=True, eq=False)
class Section(ABC):
    """One factor of a transfer function."""

    #: The fields that the fit may vary, in the order of its unknowns.
    variable: ClassVar[tuple[str, ...]]

    @functools.cached_property
    def parameters(self) -> dict[str, float]:
        """The values that the fit varies in this section, by name."""
        values = {name: getattr(self, name) for name in self.variable}
        return {name: value for name, value in values.items() if value is not None}

    def changed(self, **parameters: Any) -> Self:
        """The same section with other values for some parameters."""
        return replace(self, **parameters)

    @property
    def lag(self) -> float:
        """The group delay that a low-pass adds in the middle of its band, in s."""
        return 0.0

    @functools.cached_property
    def poles(self) -> PoleSum:
        """The part of the transfer function that is a ratio of polynomials."""
        return UNITY

    def response(self, omega: FloatArray) -> ComplexArray:
        """The transfer function at frequencies in rad/s."""
        return self.poles(1j * omega)

    @property
    @abstractmethod
    def kind(self) -> str:
        """The kind of line that this section is."""

    @abstractmethod
    def line_keys(self) -> dict[str, float]:
        """The keys of that line, in SI units. The section must have no offset."""

    @abstractmethod
    def line_tolerance(self, widths: Mapping[str, float]) -> dict[str, float]:
        """The tolerance of that line, given the half-widths of some `parameters`."""

    def _share(self, name: str, widths: Mapping[str, float]) -> float:
        """A parameter's half-width, as a share of the parameter."""
        return abs(widths.get(name, 0.0) / self.parameters[name])


@dataclass(frozen=True, kw_only=True, eq=False)
class LowPassSection(Section):
    """A section with poles and no zeros."""

    #: The parameter that says where the pass band ends.
    corner_name: ClassVar[str]

    @property
    def corner(self) -> float:
        """About where the pass band ends, in rad/s."""
        return self.parameters[self.corner_name]

    def line_tolerance(self, widths: Mapping[str, float]) -> dict[str, float]:
        """Each half-width as a share of its key."""
        return {
            name: RelativeWidth.of(self._share(name, widths), value)
            for name, value in self.parameters.items()
        }


@dataclass(frozen=True, kw_only=True, eq=False)
class AllPoleSection(LowPassSection):
    """A `Butterworth` or a `Bessel` low-pass in u, as its `family` says."""

    variable = ("cutoff", "offset")
    corner_name = "cutoff"
    family: Prototype = "butterworth"
    order: int = 1
    cutoff: float
    offset: float | None = None

    @property
    def lag(self) -> float:
        """-Σ Re(1 / pole)."""
        prototype = prototype_poles(self.family, self.order)
        return -float((1 / prototype).real.sum()) / self.cutoff

    @functools.cached_property
    def poles(self) -> PoleSum:
        """The prototype's poles, scaled to the cutoff and moved by the offset."""
        centred = PoleSum.low_pass(prototype_poles(self.family, self.order) * self.cutoff)
        return PoleSum(0, centred.poles + 1j * (self.offset or 0.0), centred.residues)

    @property
    def kind(self) -> str:
        """Its family."""
        return self.family

    def line_keys(self) -> dict[str, float]:
        """The order and the cutoff."""
        return {"order": self.order, "cutoff": self.cutoff}

    def __str__(self) -> str:
        place = format_frequency(self.cutoff, 3) + _offset_in_words(self.offset, self.cutoff)
        if self.order == 1:
            return f"a pole at {place}"
        return f"a {self.family.title()} low-pass of order {self.order} at {place}"


@dataclass(frozen=True, kw_only=True, eq=False)
class ResonanceSection(LowPassSection):
    """A `Resonance`: 1 / (1 + s / (quality frequency) + (s / frequency)²)."""

    variable = ("frequency", "quality")
    corner_name = "frequency"
    frequency: float
    quality: float

    @property
    def lag(self) -> float:
        """1 / (quality frequency)."""
        return 1 / (self.quality * self.frequency)

    @functools.cached_property
    def poles(self) -> PoleSum:
        """Its two poles."""
        return PoleSum.resonance(self.frequency, self.quality)

    @property
    def kind(self) -> str:
        """A resonance."""
        return Resonance.kind

    def line_keys(self) -> dict[str, float]:
        """The frequency and the quality."""
        return dict(self.parameters)

    def __str__(self) -> str:
        return f"a resonance at {format_frequency(self.frequency, 3)} with Q = {self.quality:.3g}"


@dataclass(frozen=True, kw_only=True, eq=False)
class BranchSection(Section):
    """A section that adds a late or a smeared copy to the signal: 1 + weight G(s)."""

    in_phase: float = 0.0
    quadrature: float | None = None

    @property
    def weight(self) -> complex:
        """The size of the copy, in_phase + i quadrature."""
        return complex(self.in_phase, self.quadrature or 0.0)

    @property
    def weight_names(self) -> tuple[str, ...]:
        """The parts of the weight that the fit varies."""
        if self.quadrature is None:
            return ("in_phase",)
        return ("in_phase", "quadrature")

    @property
    @abstractmethod
    def time_scale(self) -> float:
        """About how much later than the signal the copy comes, in s."""

    @property
    def _signed_size(self) -> float:
        """A real weight, or the magnitude of a complex one."""
        return self.in_phase if self.quadrature is None else abs(self.weight)

    @property
    def _size_in_words(self) -> str:
        percent = float(f"{100 * self._signed_size:.2g}")
        return f"{percent:g}%"


@dataclass(frozen=True, kw_only=True, eq=False)
class ReflectionSection(BranchSection):
    """A `Reflection`: 1 + weight exp(-s delay), with weight = amplitude exp(i phase)."""

    variable = ("delay", "in_phase", "quadrature")
    delay: float

    @property
    def time_scale(self) -> float:
        """The delay."""
        return self.delay

    def response(self, omega: FloatArray) -> ComplexArray:
        """1 + weight exp(-iω delay)."""
        return 1 + self.weight * unit_vectors(-omega * self.delay)

    @property
    def kind(self) -> str:
        """A reflection."""
        return Reflection.kind

    def line_keys(self) -> dict[str, float]:
        """The amplitude, the delay and any phase."""
        keys = {"amplitude": float(np.clip(self._signed_size, -1, 1)), "delay": self.delay}
        if self.quadrature is not None:
            keys["phase"] = cmath.phase(self.weight)
        return keys

    def line_tolerance(self, widths: Mapping[str, float]) -> dict[str, float]:
        """Each half-width goes at most half the way to the end of its key's range."""
        size = abs(self.weight)
        tolerance = {
            "amplitude": min(widths.get("in_phase", 0.0), max(1 - size, 0) / 2),
            "delay": min(widths.get("delay", 0.0), self.delay / 2),
        }
        if self.quadrature is not None:
            tolerance["phase"] = min(widths.get("quadrature", 0.0) / size, 1)
        return tolerance

    def __str__(self) -> str:
        return f"an echo of {self._size_in_words} after {format_time(self.delay, 3)}"


@dataclass(frozen=True, kw_only=True, eq=False)
class DroopSection(BranchSection):
    """A `Droop`: 1 + weight rate / (u + rate), with rate = 1 / time_constant.

    Its step response starts at 1 and ends at 1 + weight. The line's ends at 1, so the line's
    amplitude is 1 / (1 + weight) - 1.
    """

    variable = ("rate", "offset", "in_phase", "quadrature")
    rate: float
    offset: float | None = None

    @property
    def time_scale(self) -> float:
        """The time constant."""
        return 1 / self.rate

    @functools.cached_property
    def poles(self) -> PoleSum:
        """Its one pole."""
        pole = 1j * (self.offset or 0.0) - self.rate
        return PoleSum(1, np.array([pole]), np.array([self.weight * self.rate]))

    @property
    def kind(self) -> str:
        """A droop."""
        return Droop.kind

    def line_keys(self) -> dict[str, float]:
        """The amplitude and the time constant."""
        return {"amplitude": 1 / (1 + self.in_phase) - 1, "time_constant": self.time_scale}

    def line_tolerance(self, widths: Mapping[str, float]) -> dict[str, float]:
        """The amplitude's half-width goes at most half the way to the end of its range."""
        final = 1 + self.in_phase
        return {
            "amplitude": min(widths.get("in_phase", 0.0) / final**2, abs(0.5 / final)),
            "time_constant": RelativeWidth.of(self._share("rate", widths), self.time_scale),
        }

    def __str__(self) -> str:
        place = _offset_in_words(self.offset, self.rate)
        return f"a tail of {self._size_in_words} over {format_time(self.time_scale, 3)}{place}"


@dataclass(frozen=True, kw_only=True, eq=False)
class RingingSection(DroopSection):
    """A droop at an offset and its mirror image at minus that offset, whose sum is real.

    It always has an offset, so no job file can hold it.
    """

    @functools.cached_property
    def poles(self) -> PoleSum:
        """The droop's pole, and its complex conjugate."""
        pole = 1j * (self.offset or 0.0) - self.rate
        residue = self.weight * self.rate
        poles = np.array([pole, pole.conjugate()])
        return PoleSum(1, poles, np.array([residue, residue.conjugate()]))

    def __str__(self) -> str:
        frequency = format_frequency(abs(self.offset or 0.0), 3)
        return f"ringing of {self._size_in_words} at {frequency}"


def _offset_in_words(offset: float | None, rate: float) -> str:
    if offset is not None and abs(offset) > _LEAST_SHOWN_OFFSET * rate:
        return f", centred {format_frequency(offset, 3)} from the carrier"
    return ""
