"""A measured noise spectrum."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from ..arrays import FloatArray
from ..errors import InputError, located
from ..units import unit_scale
from .base import HIGHEST_FREQUENCY, LOWEST_FREQUENCY, MAX_LEVEL, Density, Spectrum

_EVEN_SPACING = 0.1  # rows count as evenly spaced if their steps differ by under this share
_LARGEST_FINITE = 1e200  # keeps an absurd frequency finite in rad/s, until it is refused
_LOG_RISE_PER_KNOT = 2  # the most that ln S changes between knots, so that one panel resolves it


class _Rows(NamedTuple):
    omega: FloatArray  # rising, in rad/s
    density: FloatArray  # two-sided, of β


class _LogSteps(NamedTuple):
    """The steps from each row to the next on log-log axes. Both are 0 where a step is linear."""

    runs: FloatArray  # in ln ω
    rises: FloatArray  # in ln S


@dataclass(frozen=True, kw_only=True, eq=False)
class Table(Density):
    """A measured noise density, which is zero outside its rows.

    Args:
        frequencies: The rows' frequencies in `frequency_unit`, in any order.
        frequency_unit: Such as "Hz" or "rad/s".
        levels: The density at each frequency, in `unit`.
        upper: The largest that each level may be. The worst case has these.
        interpolation: "linear" keeps the power in each bin of an FFT, and "log" draws straight
            lines on log-log axes. By default it is "linear" for three or more evenly spaced rows,
            and "log" otherwise.
        quantity: What varies: "detuning", "beta" (half the detuning) or "amplitude" (the relative
            error of the Rabi rate).
        sided: "one" if positive frequencies hold the whole variance, and "two" if they hold half.
        unit: The unit of the density. For dephasing it is "Hz^2/Hz", "(rad/s)^2/Hz" or
            "(rad/s)^2/(rad/s)". For amplitude noise it is "1/Hz" or "1/(rad/s)".

    Example:
        >>> measured = wc.noise.Table(
        ...     frequencies=[1, 1e3, 1e6], frequency_unit="Hz", levels=[1e8, 2e5, 400],
        ...     quantity="detuning", sided="one", unit="Hz^2/Hz",
        ... )
        >>> measured.density([2 * np.pi * 2e6])  # above the last row
        array([0.])
    """

    kind: ClassVar[str] = "table"
    frequencies: FloatArray
    frequency_unit: str
    levels: FloatArray
    upper: FloatArray | None = None
    interpolation: Literal["linear", "log"] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_columns()
        self._check_frequencies()
        if self.interpolation is None:
            steps = np.diff(self._rows.omega)
            even = len(steps) > 1 and np.ptp(steps) < _EVEN_SPACING * steps.mean()
            object.__setattr__(self, "interpolation", "linear" if even else "log")

    def _check_columns(self) -> None:
        if self.frequencies.ndim != 1 or len(self.frequencies) < 2:
            raise InputError("must list two or more frequencies.", "frequencies")
        self._check_levels(self.levels, "levels")
        if self.upper is not None:
            self._check_levels(self.upper, "upper")

    def _check_levels(self, levels: FloatArray, key: str) -> None:
        if levels.shape != self.frequencies.shape:
            raise InputError(f"must list {len(self.frequencies)} values, one a frequency.", key)
        out_of_range = (levels < 0) | (levels > MAX_LEVEL)
        if out_of_range.any():
            row = int(out_of_range.argmax())
            raise InputError(
                f"is {levels[row]:g} at {self.frequencies[row]:g} {self.frequency_unit}. A "
                "density cannot be negative or above 1e40. If it is in dB, convert it.",
                key,
            )

    def _check_frequencies(self) -> None:
        if self.frequencies.min() < 0:
            raise InputError(
                'must not be negative. Give the positive half; sided = "two" counts it twice.',
                "frequencies",
            )
        omega = self._rows.omega
        lowest = omega[omega > 0].min(initial=np.inf)
        if lowest < LOWEST_FREQUENCY or omega[-1] > HIGHEST_FREQUENCY:
            raise InputError("must be zero or from 1e-12 to 1e16 rad/s.", "frequencies")
        steps = np.diff(omega)
        if not steps.all():
            twice = np.sort(self.frequencies)[steps.argmin()]
            raise InputError(f"has {twice:g} twice. Keep one.", "frequencies")

    @cached_property
    def _rows(self) -> _Rows:
        with located("frequency_unit"):
            scale = float(unit_scale(self.frequency_unit, "frequency"))
        order = np.argsort(self.frequencies)
        omega = np.minimum(self.frequencies[order], _LARGEST_FINITE) * scale
        return _Rows(omega, self.levels[order] * self._scale)

    @cached_property
    def _log_steps(self) -> _LogSteps:
        omega, density = self._rows
        if self.interpolation != "log":
            return _LogSteps(np.zeros(len(omega) - 1), np.zeros(len(omega) - 1))
        # A step from or to a zero has no logarithm, and stays linear.
        usable = (omega[:-1] > 0) & (density[:-1] > 0) & (density[1:] > 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            runs = np.log1p(np.diff(omega) / omega[:-1])
            rises = np.diff(np.log(density))
        return _LogSteps(np.where(usable, runs, 0), np.where(usable, rises, 0))

    @cached_property
    def at_upper(self) -> Spectrum:
        """With its `upper` levels, where those are higher."""
        if self.upper is None or (self.upper <= self.levels).all():
            return self
        return replace(self, levels=np.maximum(self.levels, self.upper))

    @property
    def support(self) -> tuple[float, float]:
        """The lowest and the highest row."""
        omega = self._rows.omega
        return float(omega[0]), float(omega[-1])

    @cached_property
    def knots(self) -> FloatArray:
        """The rows, and more between them wherever the level changes by over e²."""
        omega = self._rows.omega
        runs, rises = self._log_steps
        pieces = np.maximum(np.ceil(np.abs(rises) / _LOG_RISE_PER_KNOT), 1).astype(np.int64)
        first_pieces = np.cumsum(pieces) - pieces
        # For each piece: the step that it is part of, and how far along that step it starts.
        steps = np.repeat(np.arange(len(pieces)), pieces)
        fractions = (np.arange(len(steps)) - first_pieces[steps]) / pieces[steps]
        knots = np.append(omega[steps] * np.exp(runs[steps] * fractions), omega[-1])
        return knots[knots > 0]

    def continuum(self, omega: FloatArray) -> FloatArray:
        """The interpolated density."""
        rows = self._rows
        runs, rises = self._log_steps
        density = np.array(np.interp(omega, rows.omega, rows.density, left=0, right=0))
        steps = np.searchsorted(rows.omega[1:-1], omega)
        logarithmic = (runs[steps] > 0) & (density > 0)
        steps = steps[logarithmic]
        fractions = np.log(omega[logarithmic] / rows.omega[steps]) / runs[steps]
        density[logarithmic] = np.exp(np.log(rows.density[steps]) + rises[steps] * fractions)
        return density
