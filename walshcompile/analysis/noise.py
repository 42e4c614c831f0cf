"""Noise spectra, stated in the user's convention and handed on in ours.

Ours is the paper's: the two-sided density S(ω) of β, whose variance is (1/2π) ∫ S dω over all ω.
Dephasing noise is β σz with β in rad/s, so a detuning δ is β = δ/2. Amplitude noise is β times the
drive, and has no unit.
"""

import math
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import Frequency, FrequencyOrZero, Number, check_fields, convert
from ..arrays import FloatArray, finite_array
from ..errors import InputError, located, shown
from ..units import unit_scale
from .toggling import Noise

Quantity = Literal["detuning", "beta", "amplitude"]
Level = Annotated[float, Number(None, 0, 1e40)]

_CYCLE = 2 * math.pi
# What turns a density in each unit into one per hertz, with the quantity in SI.
DENSITY_UNITS: Mapping[Noise, Mapping[str, float]] = {
    "dephasing": {"Hz^2/Hz": _CYCLE**2, "(rad/s)^2/Hz": 1.0, "(rad/s)^2/(rad/s)": _CYCLE},
    "amplitude": {"1/Hz": 1.0, "1/(rad/s)": _CYCLE},
}
UNIT_ADVICE: Mapping[Noise, str] = {
    "dephasing": 'Write "Hz^2/Hz" (variance in Hz² = ∫ S df), "(rad/s)^2/Hz" (variance in '
    '(rad/s)² = ∫ S dω/2π, as in the paper) or "(rad/s)^2/(rad/s)" (∫ S dω)',
    "amplitude": 'Write "1/Hz" (variance = ∫ S df = ∫ S dω/2π, as in the paper) or "1/(rad/s)" '
    "(∫ S dω)",
}
RMS_HINTS: Mapping[Noise, object] = {
    "dephasing": FrequencyOrZero,
    "amplitude": Annotated[float, Number("ratio", 0, 1)],
}


def density_unit(text: str, noise: Noise) -> str:
    """The name in `DENSITY_UNITS` of a unit as people write it, such as "Hz²/Hz"."""
    marks = str.maketrans("", "", " ^*()")
    plain = unicodedata.normalize("NFKC", text).lower().translate(marks)
    for unit in DENSITY_UNITS[noise]:
        if plain == unit.lower().translate(marks):
            return unit
    raise InputError(f"{shown(text)} is not a unit of {noise} noise density. {UNIT_ADVICE[noise]}.")


class Spectrum:
    """Base class of stationary noise. Independent noises add with `+`."""

    kind: ClassVar[str]

    @property
    def noise(self) -> Noise:
        """Which noise this describes."""
        raise NotImplementedError

    @property
    def parts(self) -> tuple["Spectrum", ...]:
        """The independent terms, none of them a sum."""
        return (self,)

    def density(self, omega: ArrayLike) -> FloatArray:
        """The two-sided density of β at `omega` (rad/s). Tones and static noise are in `tones`."""
        return self.continuum(np.abs(finite_array(omega, "omega")))

    def continuum(self, omega: FloatArray) -> FloatArray:
        """`density` for an array that is known to be finite and not negative."""
        return np.zeros(omega.shape)

    @property
    def tones(self) -> tuple[tuple[float, float], ...]:
        """The frequency in rad/s and the variance of β, for each line with no width."""
        return ()

    @property
    def support(self) -> tuple[float, float]:
        """The frequencies in rad/s outside which the density is zero."""
        return 0.0, 0.0

    @property
    def knots(self) -> FloatArray:
        """Frequencies between which the density is as smooth as a power law."""
        return np.array([edge for edge in self.support if 0 < edge < math.inf])

    @property
    def end_exponents(self) -> tuple[float, float]:
        """The powers of ω that one term's density follows towards zero and towards infinity."""
        return 0.0, 0.0

    def __add__(self, other: "Spectrum") -> "Sum":
        return Sum((self, other)) if isinstance(other, Spectrum) else NotImplemented


@dataclass(frozen=True, kw_only=True, eq=False)
class _Term(Spectrum):
    quantity: Quantity

    def __post_init__(self) -> None:
        check_fields(self)

    @property
    def noise(self) -> Noise:
        return "amplitude" if self.quantity == "amplitude" else "dephasing"

    @property
    def _beta_squared(self) -> float:
        return 0.25 if self.quantity == "detuning" else 1.0


@dataclass(frozen=True, kw_only=True, eq=False)
class _Density(_Term):
    sided: Literal["one", "two"]
    unit: str

    def __post_init__(self) -> None:
        super().__post_init__()
        with located("unit"):
            object.__setattr__(self, "unit", density_unit(self.unit, self.noise))

    @property
    def _scale(self) -> float:
        """What turns the stated density into ours."""
        sides = 0.5 if self.sided == "one" else 1.0
        return sides * self._beta_squared * DENSITY_UNITS[self.noise][self.unit]


@dataclass(frozen=True, kw_only=True, eq=False)
class _Band(_Density):
    level: Level
    low_cutoff: FrequencyOrZero = 0.0
    high_cutoff: Frequency | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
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
class Lorentzian(_Density):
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
        return self.level * self._scale / (1 + ((omega - self.center) / self.half_width) ** 2)


@dataclass(frozen=True, kw_only=True, eq=False)
class Table(_Density):
    """The density `levels` at `frequencies` in `frequency_unit`, and zero outside them.

    Rows may come in any order. `interpolation` is "linear", which keeps the power in each bin of
    an FFT, or "log" for straight lines on log-log axes. Left out, it is "linear" for three or more
    evenly spaced rows and "log" otherwise. The other keywords are as for `White`.
    """

    kind: ClassVar[str] = "table"
    frequencies: FloatArray
    frequency_unit: str
    levels: FloatArray
    interpolation: Literal["linear", "log"] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.frequencies.ndim != 1 or len(self.frequencies) < 2:
            raise InputError("must list two or more frequencies.", "frequencies")
        if self.levels.shape != self.frequencies.shape:
            raise InputError(
                f"must list {len(self.frequencies)} values, one a frequency.", "levels"
            )
        if self.levels.min() < 0 or self.levels.max() > 1e40:
            row = int(np.argmax((self.levels < 0) | (self.levels > 1e40)))
            raise InputError(
                f"is {self.levels[row]:g} at {self.frequencies[row]:g} {self.frequency_unit}. A "
                "density cannot be negative or above 1e40. If it is in dB, convert it.",
                "levels",
            )
        if self.frequencies.min() < 0:
            raise InputError(
                'must not be negative. Give the positive half; sided = "two" counts it twice.',
                "frequencies",
            )
        omega, _ = self._rows
        if omega[omega > 0].min(initial=1.0) < 1e-12 or omega[-1] > 1e16:
            raise InputError("must be zero or from 1e-12 to 1e16 rad/s.", "frequencies")
        steps = np.diff(omega)
        if not steps.all():
            twice = np.sort(self.frequencies)[steps.argmin()]
            raise InputError(f"has {twice:g} twice. Keep one.", "frequencies")
        if self.interpolation is None:
            even = len(steps) > 1 and np.ptp(steps) < 0.1 * steps.mean()
            object.__setattr__(self, "interpolation", "linear" if even else "log")

    @cached_property
    def _rows(self) -> tuple[FloatArray, FloatArray]:
        """Rising frequencies in rad/s, and our density at each."""
        with located("frequency_unit"):
            scale = float(unit_scale(self.frequency_unit, "frequency"))
        order = np.argsort(self.frequencies)
        return np.minimum(self.frequencies[order], 1e200) * scale, self.levels[order] * self._scale

    @cached_property
    def _logarithmic(self) -> tuple[FloatArray, FloatArray]:
        """The log ratio of frequencies and of levels over each step; 0 where it is linear."""
        omega, levels = self._rows
        usable = (omega[:-1] > 0) & (levels[:-1] > 0) & (levels[1:] > 0)
        usable &= self.interpolation == "log"
        with np.errstate(divide="ignore", invalid="ignore"):
            runs, rises = np.log1p(np.diff(omega) / omega[:-1]), np.diff(np.log(levels))
        return np.where(usable, runs, 0), np.where(usable, rises, 0)

    @property
    def support(self) -> tuple[float, float]:
        """The lowest and the highest row."""
        return float(self._rows[0][0]), float(self._rows[0][-1])

    @cached_property
    def knots(self) -> FloatArray:
        """The rows, and more between them wherever the level changes by over e²."""
        omega, (runs, rises) = self._rows[0], self._logarithmic
        pieces = np.maximum(np.ceil(np.abs(rises) / 2), 1).astype(np.int64)
        rows = np.repeat(np.arange(len(pieces)), pieces)
        within = (np.arange(len(rows)) - (np.cumsum(pieces) - pieces)[rows]) / pieces[rows]
        knots = np.append(omega[rows] * np.exp(runs[rows] * within), omega[-1])
        return knots[knots > 0]

    def continuum(self, omega: FloatArray) -> FloatArray:
        """The interpolated density."""
        (rows, levels), (runs, rises) = self._rows, self._logarithmic
        density = np.array(np.interp(omega, rows, levels, left=0, right=0))
        steps = np.searchsorted(rows[1:-1], omega)
        curved = (runs[steps] > 0) & (density > 0)
        steps = steps[curved]
        within = np.log(omega[curved] / rows[steps]) / runs[steps]
        density[curved] = np.exp(np.log(levels[steps]) + rises[steps] * within)
        return density


@dataclass(frozen=True, kw_only=True, eq=False)
class _Sharp(_Term):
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


@dataclass(frozen=True, eq=False)
class Sum(Spectrum):
    """Independent `terms` of the same noise. `a + b` makes one."""

    kind: ClassVar[str] = "sum"
    terms: tuple[Spectrum, ...]

    def __post_init__(self) -> None:
        check_fields(self)
        object.__setattr__(self, "terms", tuple(p for term in self.terms for p in term.parts))
        if len({term.noise for term in self.terms}) != 1:
            raise InputError("must be one or more, all dephasing or all amplitude noise.", "terms")

    @property
    def noise(self) -> Noise:
        """That of every term."""
        return self.terms[0].noise

    @property
    def parts(self) -> tuple[Spectrum, ...]:
        """The terms."""
        return self.terms

    def continuum(self, omega: FloatArray) -> FloatArray:
        """The terms' densities, added."""
        return sum((term.continuum(omega) for term in self.terms), np.zeros(omega.shape))

    @property
    def tones(self) -> tuple[tuple[float, float], ...]:
        """Those of every term."""
        return tuple(tone for term in self.terms for tone in term.tones)

    @property
    def support(self) -> tuple[float, float]:
        """The span of all the terms that have a density."""
        spans = [term.support for term in self.terms if term.support[1]] or [(0.0, 0.0)]
        return min(low for low, _ in spans), max(high for _, high in spans)

    @cached_property
    def knots(self) -> FloatArray:
        """Those of every term."""
        return np.unique(np.concatenate([term.knots for term in self.terms]))


KINDS: Mapping[str, type[Spectrum]] = {
    kind.kind: kind for kind in (White, PowerLaw, Lorentzian, QuasiStatic, Tone, Table)
}


def check_spectrum(spectrum: Spectrum, noise: Noise) -> None:
    """Refuse a spectrum that describes the other noise."""
    if spectrum.noise != noise:
        raise InputError(
            f"this spectrum describes {spectrum.noise} noise, and is used as {noise} noise. "
            f'Give it as "{spectrum.noise}", or change its quantity.'
        )
