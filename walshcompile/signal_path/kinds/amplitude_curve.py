"""A modulator or an amplifier whose Rabi rate was measured against the level that drives it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ...arrays import ComplexArray, FloatArray
from ...errors import InputError
from ...pulse import unit_vectors
from ..fitting.curves import CurveFit
from ..fitting.fit import SIGMAS, sign_patterns
from ..line import Line
from ..operations import Grid, Operation, Saturation
from .measured import check_table, prefilled

_SMALLEST = 1e-9  # level; under it the gain is that of a small signal
_LAST_LEVELS = (1 - 1e-6, 2)  # a table reaches 1, and one that goes far beyond has another unit
_LEAST_AT_FULL_SCALE = 0.1  # of the largest rate; with less, the curve is far past its peak
_MOST_AT_ZERO = 0.05  # of the rate at level 1; this much may be noise, and more is an offset
_INVERSE_POINTS = 4097  # of the table that inverts a curve; the refit mends what that misses


class CurveOutput(NamedTuple):
    """The `rate` as a share of that at level 1, the `phase` in rad, and their slopes by level."""

    rate: FloatArray
    phase: FloatArray
    rate_slope: FloatArray
    phase_slope: FloatArray


@dataclass(frozen=True, kw_only=True, eq=False)
class FittedCurve(Line):
    """Splines of the rate and the phase against the level. Past `end` both go on straight."""

    kind: ClassVar[str] = "measured"
    rate: Any  # both are scipy's BSpline, which is imported only when a curve is fitted
    phase: Any
    end: float

    def output(self, levels: FloatArray) -> CurveOutput:
        """The curve at each level, given as a fraction of full scale."""
        inside = np.minimum(levels, self.end)
        beyond = levels - inside
        rate_slope = self.rate(inside, nu=1)
        phase_slope = self.phase(inside, nu=1)
        rate = self.rate(inside) + rate_slope * beyond
        phase = self.phase(inside) + phase_slope * beyond
        full_scale = self.rate(1.0)
        return CurveOutput(rate / full_scale, phase, rate_slope / full_scale, phase_slope)

    def gain_at(self, levels: FloatArray) -> ComplexArray:
        """The complex gain at each level: exp(i phase) rate / level."""
        levels = np.maximum(levels, _SMALLEST)
        output = self.output(levels)
        return output.rate / levels * unit_vectors(output.phase)

    def slope_at(self, levels: FloatArray) -> ComplexArray:
        """d gain / d ln(level) at each: exp(i phase) (rate' - rate / level + i rate phase')."""
        levels = np.maximum(levels, _SMALLEST)
        output = self.output(levels)
        slope = output.rate_slope - output.rate / levels + 1j * output.rate * output.phase_slope
        return np.asarray(slope * unit_vectors(output.phase))

    def stage(self, grid: Grid) -> Operation:
        """The gain, applied instant by instant."""
        return Saturation(self)


@dataclass(frozen=True, kw_only=True, eq=False)
class AmplitudeCurve(Line):
    """A measured curve of the Rabi rate against the level of the drive.

    Args:
        levels: Rising fractions of full scale, from 0 to 1.
        rabi_rates: The rate at each level, in any unit. The rates are scaled so that level 1 gives
            the device's `full_scale_rabi`.
        phases: The phase shift at each level, in rad.
        absolute: Whether the rates are in rad/s. The report then says if they disagree with
            `full_scale_rabi`.
        tolerance: As for `Line`. An array cannot have one.

    Example:
        >>> levels = np.linspace(0, 1, 21)
        >>> modulator = wc.lines.AmplitudeCurve(levels=levels, rabi_rates=np.sin(1.3 * levels) ** 2)
    """

    kind: ClassVar[str] = "amplitude_curve"
    levels: FloatArray
    rabi_rates: FloatArray
    phases: FloatArray | None = None
    absolute: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_table(self.levels, "levels", self.rabi_rates, self._phases)
        least, greatest = _LAST_LEVELS
        if self.levels[0] < 0 or not least <= self.levels[-1] <= greatest:
            raise InputError(
                f"run from {self.levels[0]:g} to {self.levels[-1]:g}. Give fractions of full "
                "scale, and measure up to 1, where the curve is tied to device.full_scale_rabi.",
                "levels",
            )
        if not self.full_scale_rate > _LEAST_AT_FULL_SCALE * np.abs(self.rabi_rates).max():
            message = "must be well above zero at level 1. Lower the generator's amplitude."
            raise InputError(message, "rabi_rates")
        if self.levels[0] == 0 and abs(self.rabi_rates[0]) > _MOST_AT_ZERO * self.full_scale_rate:
            message = "must be zero at level 0. Take off any offset, and model a leak as a mixer."
            raise InputError(message, "rabi_rates")

    @property
    def full_scale_rate(self) -> float:
        """The fitted rate at level 1, in the unit of the data."""
        return float(self._rate_fit.spline()(1.0))

    @property
    def _phases(self) -> FloatArray:
        return np.zeros_like(self.rabi_rates) if self.phases is None else self.phases

    @cached_property
    def _rate_fit(self) -> CurveFit:
        driven = self.levels > 0
        return CurveFit.of(self.levels[driven], self.rabi_rates[driven], through_zero=True)

    @cached_property
    def _phase_fit(self) -> CurveFit:
        driven = self.levels > 0  # with no drive there is no phase
        return CurveFit.of(self.levels[driven], np.unwrap(self._phases[driven]), through_zero=False)

    @cached_property
    def _curve(self) -> FittedCurve:
        end = float(self.levels[-1])
        return FittedCurve(rate=self._rate_fit.spline(), phase=self._phase_fit.spline(), end=end)

    @cached_property
    def _alternatives(self) -> list[Line]:
        """Curves that are moved along all independent errors at once, as in a `LineFit`."""
        rate_count = self._rate_fit.errors.shape[1]
        phase_count = self._phase_fit.errors.shape[1]
        curves: list[Line] = []
        for signs in sign_patterns(rate_count + phase_count):
            for sigmas in (SIGMAS, -SIGMAS):
                rate = self._rate_fit.spline(sigmas * signs[:rate_count])
                phase = self._phase_fit.spline(sigmas * signs[rate_count:])
                curves.append(FittedCurve(rate=rate, phase=phase, end=self._curve.end))
        return curves

    def alternatives(self, grid: Grid) -> Sequence[Line]:
        """The other curves that the data allow."""
        return self._alternatives

    def scatter(self, grid: Grid) -> float:
        """The rms of the rates about the fitted curve, as a share of the rate at level 1."""
        return self._rate_fit.scatter / self.full_scale_rate

    def gain_at(self, levels: FloatArray) -> ComplexArray:
        """The complex gain at each input amplitude, given as a fraction of full scale."""
        return self._curve.gain_at(levels)

    def unmirrored(self, levels: ComplexArray) -> ComplexArray:
        """The lowest levels that come out as these, as far as the curve reaches."""
        inputs = np.linspace(0, 1, _INVERSE_POINTS)
        output = self._curve.output(inputs)
        sizes = np.interp(np.abs(levels), np.maximum.accumulate(output.rate), inputs)
        sizes = np.where(levels != 0, sizes, 0.0)
        phases = np.angle(levels) - np.interp(sizes, inputs, output.phase)
        return np.asarray(sizes * unit_vectors(phases))

    def stage(self, grid: Grid) -> Operation:
        """The gain, applied instant by instant."""
        return self._curve.stage(grid)


def fits_of_curve(curve: AmplitudeCurve) -> tuple[CurveFit, CurveFit]:
    """The splines that were fitted to the curve's rate and to its phase."""
    return curve._rate_fit, curve._phase_fit


def curve_with_fits(arguments: Mapping[str, Any], rate: CurveFit, phase: CurveFit) -> Line:
    """A curve that takes these splines, and does not fit its own."""
    return prefilled(AmplitudeCurve, arguments, _rate_fit=rate, _phase_fit=phase)
