"""A measured noise spectrum."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np

from ..arrays import FloatArray
from ..errors import InputError, located
from ..units import unit_scale
from .base import Density


@dataclass(frozen=True, kw_only=True, eq=False)
class Table(Density):
    """A measured noise density, which is zero outside its rows.

    Args:
        frequencies: The rows' frequencies in `frequency_unit`, in any order.
        frequency_unit: Such as "Hz" or "rad/s".
        levels: The density at each frequency, in `unit`.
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
