"""The kinds of noise spectrum. `base` gives their conventions."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, ClassVar

import numpy as np

from ..arguments import Frequency, FrequencyOrZero, Number, convert
from ..arrays import FloatArray
from ..errors import InputError, located
from .base import RMS_HINTS, Density, NoiseTerm, Spectrum
from .table import Table

Level = Annotated[float, Number(None, 0, 1e40)]


@dataclass(frozen=True, kw_only=True, eq=False)
class _Band(Density):
    level: Level
    low_cutoff: FrequencyOrZero = 0.0
    high_cutoff: Frequency | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if 0 < self.low_cutoff < 1e-12:
            raise InputError("must be zero, or at least 1e-12 rad/s. Check its unit.", "low_cutoff")
        if self.high_cutoff is not None and self.high_cutoff <= self.low_cutoff:
            raise InputError("must be above low_cutoff.", "high_cutoff")

    @property
    def support(self) -> tuple[float, float]:
        return self.low_cutoff, self.high_cutoff or math.inf

    def continuum(self, omega: FloatArray) -> FloatArray:
        low, high = self.support
        return np.where((low <= omega) & (omega <= high), self.level * self._scale, 0.0)


@dataclass(frozen=True, kw_only=True, eq=False)
class White(_Band):
    """The density `level` at every frequency, or between the cutoffs (rad/s, or text).

    `quantity` is "detuning", "beta" or "amplitude"; `sided` is "one" or "two"; `unit` is that of
    `level`: "Hz^2/Hz", "(rad/s)^2/Hz" or "(rad/s)^2/(rad/s)", and for amplitude "1/Hz" or
    "1/(rad/s)". The paper's densities are two-sided, of beta, and per Hz.
    """

    kind: ClassVar[str] = "white"


@dataclass(frozen=True, kw_only=True, eq=False)
class PowerLaw(_Band):
    """`level` (f / `reference`)^`exponent` between the cutoffs: -1 is 1/f. Otherwise as `White`."""

    kind: ClassVar[str] = "power_law"
    exponent: Annotated[float, Number(None, -4, 4)]
    reference: Frequency

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.exponent >= 1 and self.high_cutoff is None:
            raise InputError(
                f"is missing, and with an exponent of {self.exponent:g} the infidelity diverges at "
                "high frequency. Add it, or write exponent = -1 if you meant 1/f.",
                "high_cutoff",
            )

    @property
    def end_exponents(self) -> tuple[float, float]:
        """The exponent, at both ends."""
        return self.exponent, self.exponent

    def continuum(self, omega: FloatArray) -> FloatArray:
        """The power law, which is infinite at zero if it falls and has no low cutoff."""
        flat = super().continuum(omega)
        with np.errstate(divide="ignore", over="ignore"):
            return flat * np.where(flat > 0, omega / self.reference, 1.0) ** self.exponent


@dataclass(frozen=True, kw_only=True, eq=False)
class Lorentzian(Density):
    """`level` / (1 + ((f - `center`) / `half_width`)²). Otherwise as `White`.

    With no center this is noise whose correlation decays as exp(-half_width t), in rad/s.
    """

    kind: ClassVar[str] = "lorentzian"
    level: Level
    half_width: Frequency
    center: FrequencyOrZero = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.half_width < 1e-10 * self.center:
            raise InputError("is too narrow to resolve. Give this line as a tone.", "half_width")

    @property
    def support(self) -> tuple[float, float]:
        """Every frequency."""
        return 0.0, math.inf

    @cached_property
    def knots(self) -> FloatArray:
        """Steps that double away from the center."""
        count = math.ceil(math.log2(1 + self.center / self.half_width)) + 4
        offsets = self.half_width * 2.0 ** np.arange(-1, count)
        knots = self.center + np.concatenate((-offsets[::-1], [0], offsets))
        return knots[knots > 0]

    @property
    def end_exponents(self) -> tuple[float, float]:
        """Flat, then 1/f²."""
        return 0.0, -2.0

    def continuum(self, omega: FloatArray) -> FloatArray:
        """The line shape."""
        offsets = (omega - self.center) / self.half_width
        return np.asarray(self.level * self._scale / (1 + offsets**2))


@dataclass(frozen=True, kw_only=True, eq=False)
class _Sharp(NoiseTerm):
    rms: float | str

    def __post_init__(self) -> None:
        super().__post_init__()
        with located("rms"):
            object.__setattr__(self, "rms", convert(self.rms, RMS_HINTS[self.noise]))

    @property
    def _variance(self) -> float:
        return float(self.rms) ** 2 * self._beta_squared


@dataclass(frozen=True, kw_only=True, eq=False)
class QuasiStatic(_Sharp):
    """A Gaussian offset that holds for a whole shot, with the standard deviation `rms`.

    `quantity` is "detuning" or "beta" with `rms` in rad/s (or "10 kHz"), or "amplitude" with a
    fraction (or "1%").
    """

    kind: ClassVar[str] = "quasi_static"

    @property
    def tones(self) -> tuple[tuple[float, float], ...]:
        """One line at zero frequency."""
        return ((0.0, self._variance),)


@dataclass(frozen=True, kw_only=True, eq=False)
class Tone(_Sharp):
    """A sinusoid of random phase at `frequency`, whose peak is √2 `rms`. As for `QuasiStatic`."""

    kind: ClassVar[str] = "tone"
    frequency: Frequency

    @property
    def tones(self) -> tuple[tuple[float, float], ...]:
        """The one line."""
        return ((self.frequency, self._variance),)


KINDS: Mapping[str, type[Spectrum]] = {
    kind.kind: kind for kind in (White, PowerLaw, Lorentzian, QuasiStatic, Tone, Table)
}
