"""Noise spectra, stated in the user's convention and handed on in ours.

Ours is the paper's: the two-sided density S(ω) of β, whose variance is (1/2π) ∫ S dω over all ω.
Dephasing noise is β σz with β in rad/s, so a detuning δ is β = δ/2. Amplitude noise is β times the
drive, and has no unit.
"""

import math
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import FrequencyOrZero, Number, check_fields, convert
from ..arrays import FloatArray, finite_array
from ..errors import InputError, located, shown

Noise = Literal["dephasing", "amplitude"]
NOISES: tuple[Noise, Noise] = ("dephasing", "amplitude")
Quantity = Literal["detuning", "beta", "amplitude"]

# Bounds on a user's spectrum, far outside real use. They keep products within a float's range.
MAX_LEVEL = 1e40
LOWEST_FREQUENCY = 1e-12  # in rad/s, apart from zero
HIGHEST_FREQUENCY = 1e16  # in rad/s, for a table's rows

# What turns a density in each unit into one per hertz, with the quantity in SI.
DENSITY_UNITS: Mapping[Noise, Mapping[str, float]] = {
    "dephasing": {"Hz^2/Hz": math.tau**2, "(rad/s)^2/Hz": 1.0, "(rad/s)^2/(rad/s)": math.tau},
    "amplitude": {"1/Hz": 1.0, "1/(rad/s)": math.tau},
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
    ignored_marks = str.maketrans("", "", " ^*()")
    plain = unicodedata.normalize("NFKC", text).lower().translate(ignored_marks)
    for unit in DENSITY_UNITS[noise]:
        if plain == unit.lower().translate(ignored_marks):
            return unit
    raise InputError(f"{shown(text)} is not a unit of {noise} noise density. {UNIT_ADVICE[noise]}.")


class Spectrum:
    """The base class of stationary noise. Independent noises add with `+`.

    Example:
        >>> isinstance(wc.noise.QuasiStatic(rms="1%", quantity="amplitude"), wc.noise.Spectrum)
        True
    """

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
    def has_density(self) -> bool:
        """Whether there is any noise besides the `tones`."""
        _, highest = self.support
        return highest > 0

    @property
    def knots(self) -> FloatArray:
        """Frequencies between which the density is as smooth as a power law."""
        return np.array([edge for edge in self.support if 0 < edge < math.inf])

    @property
    def end_exponents(self) -> tuple[float, float]:
        """The powers of ω that one term's density follows towards zero and towards infinity."""
        return 0.0, 0.0

    @property
    def at_upper(self) -> "Spectrum":
        """The spectrum at the top of its uncertainty. If it has none, that is the same object."""
        return self

    def __add__(self, other: "Spectrum") -> "Sum":
        return Sum((self, other)) if isinstance(other, Spectrum) else NotImplemented


@dataclass(frozen=True, kw_only=True, eq=False)
class NoiseTerm(Spectrum):
    """A spectrum that says what fluctuates."""

    quantity: Quantity

    def __post_init__(self) -> None:
        check_fields(self)

    @property
    def noise(self) -> Noise:
        """From the quantity."""
        return "amplitude" if self.quantity == "amplitude" else "dephasing"

    @property
    def _beta_squared(self) -> float:
        """What turns a variance of the quantity into one of β. A detuning δ is β = δ/2."""
        return 0.25 if self.quantity == "detuning" else 1.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Density(NoiseTerm):
    """A spectrum with a density, which also says how many sides it has and in what unit."""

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


@dataclass(frozen=True, eq=False)
class Sum(Spectrum):
    """Independent noises that act together. `a + b` makes one.

    Args:
        terms: The spectra. All are of dephasing, or all are of amplitude noise.

    Example:
        >>> drift = wc.noise.QuasiStatic(rms="20 kHz", quantity="detuning")
        >>> hum = wc.noise.Tone(rms="1 kHz", frequency="50 Hz", quantity="detuning")
        >>> len((drift + hum).terms)
        2
    """

    kind: ClassVar[str] = "sum"
    terms: tuple[Spectrum, ...]

    def __post_init__(self) -> None:
        check_fields(self)
        flattened = tuple(part for term in self.terms for part in term.parts)
        object.__setattr__(self, "terms", flattened)
        if len({term.noise for term in self.terms}) != 1:
            raise InputError("must be one or more, all dephasing or all amplitude noise.", "terms")

    @property
    def noise(self) -> Noise:
        """The noise that all the terms describe."""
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
        """The tones of every term."""
        return tuple(tone for term in self.terms for tone in term.tones)

    @property
    def support(self) -> tuple[float, float]:
        """The span of all the terms that have a density."""
        spans = [term.support for term in self.terms if term.has_density]
        if not spans:
            return 0.0, 0.0
        return min(low for low, _ in spans), max(high for _, high in spans)

    @cached_property
    def knots(self) -> FloatArray:
        """The knots of every term."""
        return np.unique(np.concatenate([term.knots for term in self.terms]))

    @cached_property
    def at_upper(self) -> Spectrum:
        """Every term at the top of its uncertainty."""
        terms = tuple(term.at_upper for term in self.terms)
        return self if terms == self.terms else Sum(terms)


def check_spectrum(spectrum: Spectrum, noise: Noise) -> None:
    """Refuse a spectrum that describes the other noise."""
    if spectrum.noise != noise:
        raise InputError(
            f"this spectrum describes {spectrum.noise} noise, and is used as {noise} noise. "
            f'Give it as "{spectrum.noise}", or change its quantity.'
        )


def noise_names(noises: Sequence[str]) -> list[Noise]:
    """Check a caller's names of noises."""
    if noises is NOISES:  # the default needs no check, which would slow a short filter function
        return list(NOISES)
    with located("noise"):
        return [convert(noise, Noise) for noise in noises]


def by_noise(given: object) -> dict[Noise, Spectrum]:
    """One spectrum for each noise, from a caller's spectrum, list of spectra or table by noise."""
    with located("noise"):
        if isinstance(given, Mapping):
            for name, spectrum in zip(noise_names(list(given)), given.values(), strict=True):
                check_spectrum(convert(spectrum, Spectrum), name)
            given = list(given.values())
        if isinstance(given, Spectrum):
            given = [given]
        spectra = convert(given, Sequence[Spectrum])
    summed: dict[Noise, Spectrum] = {}
    for name in NOISES:
        terms = [term for term in spectra if term.noise == name]
        if terms:
            summed[name] = sum(terms[1:], start=terms[0])
    return summed
