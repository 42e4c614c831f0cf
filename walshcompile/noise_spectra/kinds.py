"""The kinds of noise spectrum. `base` gives their conventions."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, ClassVar

import numpy as np

from ..arguments import Frequency, FrequencyOrZero, Number, convert
from ..arrays import FloatArray
from ..errors import InputError, located
from .base import LOWEST_FREQUENCY, MAX_LEVEL, RMS_HINTS, Density, NoiseTerm, Spectrum
from .table import Table

Level = Annotated[float, Number(None, 0, MAX_LEVEL)]

_NARROWEST_LINE = 1e-10  # a half width over its center; a narrower line loses too many digits
_WING_OCTAVES = 4  # of a Lorentzian's knots, beyond those that reach zero frequency


@dataclass(frozen=True, kw_only=True, eq=False)
class _Band(Density):
    """A density that is `level` between two cutoffs, and zero outside them."""

    level: Level
    low_cutoff: FrequencyOrZero = 0.0
    high_cutoff: Frequency | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if 0 < self.low_cutoff < LOWEST_FREQUENCY:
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
    """Noise with the same density at every frequency, or between two cutoffs.

    The densities of Ball and Biercuk are two-sided, of "beta", and in "(rad/s)^2/Hz".

    Args:
        level: The density, in `unit`.
        low_cutoff: The density is zero below this frequency, in rad/s or as text such as "1 Hz".
        high_cutoff: The density is zero above this frequency, in rad/s or as text.
        quantity: What varies: "detuning", "beta" (half the detuning) or "amplitude" (the relative
            error of the Rabi rate).
        sided: "one" if positive frequencies hold the whole variance, and "two" if they hold half.
        unit: The unit of the density. For dephasing it is "Hz^2/Hz", "(rad/s)^2/Hz" or
            "(rad/s)^2/(rad/s)". For amplitude noise it is "1/Hz" or "1/(rad/s)".

    Example:
        >>> white = wc.noise.White(level=100, quantity="beta", sided="two", unit="(rad/s)^2/Hz")
        >>> gate = wc.gates.wamf("pi", duration="1 us")
        >>> print(f"{wc.infidelity(gate, white):.2e}")  # the level times the duration
        1.00e-04
    """

    kind: ClassVar[str] = "white"


@dataclass(frozen=True, kw_only=True, eq=False)
class PowerLaw(_Band):
    """Noise with the density level (f / reference)^exponent between two cutoffs.

    Args:
        level: The density at `reference`, in `unit`.
        reference: A frequency, in rad/s or as text such as "1 Hz".
        exponent: From -4 to 4. 1/f noise has -1, and needs a `low_cutoff`.
        low_cutoff: The density is zero below this frequency, in rad/s or as text such as "1 Hz".
        high_cutoff: The density is zero above this frequency, in rad/s or as text.
        quantity: What varies: "detuning", "beta" (half the detuning) or "amplitude" (the relative
            error of the Rabi rate).
        sided: "one" if positive frequencies hold the whole variance, and "two" if they hold half.
        unit: The unit of the density. For dephasing it is "Hz^2/Hz", "(rad/s)^2/Hz" or
            "(rad/s)^2/(rad/s)". For amplitude noise it is "1/Hz" or "1/(rad/s)".

    Example:
        >>> pink = wc.noise.PowerLaw(
        ...     level=1e8, reference="1 Hz", exponent=-1, low_cutoff="1 Hz",
        ...     quantity="detuning", sided="one", unit="Hz^2/Hz",
        ... )
        >>> (pink.density([100.0]) / pink.density([1000.0])).round(6)
        array([10.])
    """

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
            ratios = np.where(flat > 0, omega / self.reference, 1.0)  # 1 avoids 0 times infinity
            return flat * ratios**self.exponent


@dataclass(frozen=True, kw_only=True, eq=False)
class Lorentzian(Density):
    """Noise with the density level / (1 + ((f - center) / half_width)²).

    With no center, its correlation decays as exp(-half_width t), with the width in rad/s.

    Args:
        level: The density at the peak, in `unit`.
        half_width: The half width at half height, in rad/s or as text such as "200 kHz".
        center: The frequency of the peak, in rad/s or as text.
        upper: The largest that `level` may be. The worst case has it.
        quantity: What varies: "detuning", "beta" (half the detuning) or "amplitude" (the relative
            error of the Rabi rate).
        sided: "one" if positive frequencies hold the whole variance, and "two" if they hold half.
        unit: The unit of the density. For dephasing it is "Hz^2/Hz", "(rad/s)^2/Hz" or
            "(rad/s)^2/(rad/s)". For amplitude noise it is "1/Hz" or "1/(rad/s)".

    Example:
        >>> bath = wc.noise.Lorentzian(
        ...     level=100, half_width="200 kHz", quantity="detuning", sided="one", unit="Hz^2/Hz"
        ... )
        >>> bath.noise
        'dephasing'
    """

    kind: ClassVar[str] = "lorentzian"
    level: Level
    half_width: Frequency
    center: FrequencyOrZero = 0.0
    upper: Level | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.half_width < _NARROWEST_LINE * self.center:
            raise InputError("is too narrow to resolve. Give this line as a tone.", "half_width")

    @cached_property
    def at_upper(self) -> Spectrum:
        """With its `upper` level, if that is higher."""
        if self.upper is None or self.upper <= self.level:
            return self
        return replace(self, level=self.upper)

    @property
    def support(self) -> tuple[float, float]:
        """Every frequency."""
        return 0.0, math.inf

    @cached_property
    def knots(self) -> FloatArray:
        """Steps that double away from the center."""
        count = math.ceil(math.log2(1 + self.center / self.half_width)) + _WING_OCTAVES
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
class _SharpLine(NoiseTerm):
    """A spectral line with no width, which is given by its `rms`."""

    rms: float | str
    upper: float | str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("rms", "upper"):
            if getattr(self, name) is not None:
                with located(name):
                    size = convert(getattr(self, name), RMS_HINTS[self.noise])
                object.__setattr__(self, name, size)

    @cached_property
    def at_upper(self) -> Spectrum:
        """With its `upper` rms, if that is higher."""
        if self.upper is None or float(self.upper) <= float(self.rms):
            return self
        return replace(self, rms=self.upper)

    @property
    def _variance(self) -> float:
        return float(self.rms) ** 2 * self._beta_squared


@dataclass(frozen=True, kw_only=True, eq=False)
class QuasiStatic(_SharpLine):
    """An offset that holds for a whole shot, and is drawn anew from a Gaussian for the next.

    Args:
        rms: The standard deviation. For dephasing it is in rad/s or text such as "10 kHz". For
            amplitude noise it is a fraction or text such as "1%".
        upper: The largest that `rms` may be. The worst case has it.
        quantity: What varies: "detuning", "beta" (half the detuning) or "amplitude" (the relative
            error of the Rabi rate).

    Example:
        >>> t2_star = 1.5e-6
        >>> slow = wc.noise.QuasiStatic(rms=np.sqrt(2) / t2_star, quantity="detuning")
        >>> slow.noise
        'dephasing'
    """

    kind: ClassVar[str] = "quasi_static"

    @property
    def tones(self) -> tuple[tuple[float, float], ...]:
        """One line at zero frequency."""
        return ((0.0, self._variance),)


@dataclass(frozen=True, kw_only=True, eq=False)
class Tone(_SharpLine):
    """A sinusoid of random phase, such as the hum of the mains. Its peak is √2 `rms`.

    Args:
        frequency: In rad/s, or as text such as "50 Hz".
        rms: The standard deviation. For dephasing it is in rad/s or text such as "10 kHz". For
            amplitude noise it is a fraction or text such as "1%".
        upper: The largest that `rms` may be. The worst case has it.
        quantity: What varies: "detuning", "beta" (half the detuning) or "amplitude" (the relative
            error of the Rabi rate).

    Example:
        >>> wc.noise.Tone(rms="0.1%", frequency="50 Hz", quantity="amplitude").noise
        'amplitude'
    """

    kind: ClassVar[str] = "tone"
    frequency: Frequency

    @property
    def tones(self) -> tuple[tuple[float, float], ...]:
        """The one line."""
        return ((self.frequency, self._variance),)


KINDS: Mapping[str, type[Spectrum]] = {
    kind.kind: kind for kind in (White, PowerLaw, Lorentzian, QuasiStatic, Tone, Table)
}
