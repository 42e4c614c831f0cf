"""A fitted spectrum in a laboratory's units, with its 95% band, and as the terms of a job."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import BoolArray, FloatArray
from ..noise_spectra.base import MAX_LEVEL, Noise, Spectrum
from ..noise_spectra.kinds import Lorentzian, QuasiStatic, Tone, White
from ..noise_spectra.table import Table
from ..units import to_digits
from .background import densities
from .posterior import draws_from
from .search import Solution

CONVENTIONS: dict[Noise, dict[str, Any]] = {
    "dephasing": {"quantity": "detuning", "sided": "one", "unit": "Hz^2/Hz"},
    "amplitude": {"quantity": "amplitude", "sided": "one", "unit": "1/Hz"},
}

_QUANTILES = (0.5, 0.025, 0.975)
_SEEN = 2.0  # standard deviations, by which an octave's noise must change the results
_STEEPEST = -2.0  # the slope above the band; a single fluctuator falls so
_POINTS_PER_KNOT = 4  # in the lists, so that the trapezoidal rule integrates them well
_LINE_POINTS = np.sinh(np.linspace(-5, 5, 41))  # the same around a line, in half widths
_TONE_WIDTH = 1e-3  # of its frequency; the lists hold a tone as a triangle of this half width
_LEAST_OCTAVE = 0.5  # a smaller rest of the band joins the last octave
_DIGITS = 4  # of a level or an rms in the job
_FREQUENCY_DIGITS = 6


class Range(NamedTuple):
    """The median `value` of a quantity, and the `lower` and `upper` end of its 95% interval."""

    value: float
    lower: float
    upper: float


class NoiseLine(NamedTuple):
    """A narrow line. All but its `rms` are in Hz, and a tone has a `half_width` of 0."""

    frequency: float
    standard_error: float
    half_width: float
    rms: Range


class Octave(NamedTuple):
    """The `power` from `low` to `high` Hz, with any lines. That is a variance."""

    low: float
    high: float
    power: Range


@dataclass(frozen=True, eq=False)
class MeasuredSpectrum:
    """The one-sided density of the detuning in Hz²/Hz, or of the relative gain in 1/Hz.

    An rms is in Hz or a share, and a power in the square of that.

    Attributes:
        frequencies: Points across the band, in Hz.
        psd: The density at each, with the lines.
        lower: The lower edge of its 95% band. It is 0 where the data give only an upper limit.
        upper: The upper edge.
        octaves: The power in each octave of the band.
        lines: The narrow lines.
        slow_rms: That of the noise below the band, without any lines.
        exponent_above: The power of the frequency that the density is taken to follow above it.
    """

    frequencies: FloatArray
    psd: FloatArray
    lower: FloatArray
    upper: FloatArray
    octaves: Sequence[Octave]
    lines: Sequence[NoiseLine]
    slow_rms: Range
    exponent_above: float

    def report(self) -> dict[str, Any]:
        """As plain JSON."""
        return {
            "frequencies_hz": self.frequencies.tolist(),
            "psd": self.psd.tolist(),
            "lower": self.lower.tolist(),
            "upper": self.upper.tolist(),
            "octaves": [
                {"low_hz": low, "high_hz": high, "power": power._asdict()}
                for low, high, power in self.octaves
            ],
            "lines": [
                {
                    "frequency_hz": line.frequency,
                    "standard_error_hz": line.standard_error,
                    "half_width_hz": line.half_width,
                    "rms": line.rms._asdict(),
                }
                for line in self.lines
            ],
            "slow_rms": self.slow_rms._asdict(),
            "exponent_above": self.exponent_above,
        }


class Summary:
    """What the draws from a `solution` say. Frequencies are in Hz here.

    Attributes:
        knots: Those of the background in the band.
        is_faint: For each knot, whether the data give only an upper limit around it.
        is_lost: For each knot, whether the noise around it leaves the runs no contrast.
    """

    def __init__(self, solution: Solution) -> None:
        self._likelihood = solution.likelihood
        self._runs = solution.likelihood.runs
        self._draws = draws_from(solution)
        # The density in a laboratory's units for a unit density of β. A variance gets half of it.
        self._unit = 1 / float(White(level=1, **CONVENTIONS[self._runs.noise]).density(1.0))
        self.knots = self._runs.background.knots / math.tau
        significances, exponents = _octaves_at_knots(solution)
        self.is_faint: BoolArray = (significances < _SEEN) & (exponents < 1)
        self.is_lost: BoolArray = (significances < _SEEN) & ~self.is_faint
        # An octave that the runs do not see could hold as much more as they would just have seen.
        best = self._background(self.knots, solution.best.point)
        limits = best * (1 + _SEEN / np.maximum(significances, 1 / MAX_LEVEL))
        self._limits = np.where(self.is_faint, np.minimum(limits, MAX_LEVEL), 0.0)

    @cached_property
    def spectrum(self) -> MeasuredSpectrum:
        """For the user."""
        count = _POINTS_PER_KNOT * (len(self.knots) - 1) + 1
        parts = [np.geomspace(self.knots[0], self.knots[-1], count)]
        for line in self._lines:
            parts.append(line.frequency * (1 + _TONE_WIDTH * np.array([-1, 0, 1])))
            parts.append(line.frequency + line.half_width * _LINE_POINTS)
        frequencies = np.unique(np.concatenate(parts).clip(self.knots[0], self.knots[-1]))
        of_lines = self._line_densities(frequencies)
        draws = self._background(frequencies, self._draws) + of_lines
        psd, lower, upper = np.quantile(draws, _QUANTILES, axis=0)
        line_lower, line_upper = np.quantile(of_lines, _QUANTILES[1:], axis=0)
        limits = np.interp(frequencies, self.knots, self._limits)
        lower = np.where(limits > 0, line_lower, lower)
        lower[limits > line_lower] = 0  # unless a line stands above the limit
        upper = np.maximum(upper, limits + line_upper)
        octaves = self._octaves(frequencies, draws, limits)
        return MeasuredSpectrum(
            frequencies, psd, lower, upper, octaves, self._lines, self._slow_rms, self._exponent
        )

    def terms(self) -> list[Spectrum]:
        """The noise as a job states it. Each term's `upper` is the top of its 95% interval.

        The job's kept terms come first. The slow noise is quasi-static, and the table starts where
        that ends. Above the band the table follows a power law, and its upper edge stays level.
        """
        conventions = CONVENTIONS[self._runs.noise]
        quantity = conventions["quantity"]
        to_si = math.tau if quantity == "detuning" else 1.0

        def sizes(rms: Range) -> dict[str, Any]:
            return {"rms": to_si * _rounded(rms.value), "upper": to_si * _rounded(rms.upper)}

        terms = [*self._runs.kept, QuasiStatic(quantity=quantity, **sizes(self._slow_rms))]
        terms.append(self._table())
        for frequency, _, half_width, rms in self._lines:
            centre = math.tau * _rounded(frequency, _FREQUENCY_DIGITS)
            if not half_width:
                terms.append(Tone(frequency=centre, quantity=quantity, **sizes(rms)))
                continue
            level, _, upper = (_rounded(x**2 / (math.pi * half_width)) for x in rms)
            width = math.tau * _rounded(half_width)
            line = Lorentzian(
                center=centre, half_width=width, level=level, upper=upper, **conventions
            )
            terms.append(line)
        return terms

    def _table(self) -> Table:
        levels, _, upper = np.quantile(self._background(self.knots, self._draws), _QUANTILES, 0)
        upper = np.maximum(upper, self._limits)
        last = max(self._runs.job.device.sample_rate, 2 * self.knots[-1])
        last_level = levels[-1] * (last / self.knots[-1]) ** self._exponent
        return Table(
            frequencies=np.array([_rounded(x, _FREQUENCY_DIGITS) for x in (*self.knots, last)]),
            frequency_unit="Hz",
            levels=np.array([_rounded(x) for x in (*levels, last_level)]),
            upper=np.array([_rounded(x) for x in (*upper, upper[-1])]),
            interpolation="log",
            **CONVENTIONS[self._runs.noise],
        )

    def _background(self, frequencies: FloatArray, points: FloatArray) -> FloatArray:
        """Its density for these points, shaped (..., frequencies)."""
        basis = self._runs.background.basis(math.tau * frequencies)
        return self._unit * densities(points[..., self._likelihood.terms], basis)

    @cached_property
    def _line_draws(self) -> list[FloatArray]:
        """The variance, the frequency and the half width of each line, shaped (3, draws)."""
        lines = []
        for index in range(len(self._likelihood.tones)):
            log_variance, centre, half_width = self._draws[:, self._likelihood.line_places(index)].T
            variance = self._unit / 2 * np.exp(log_variance)
            lines.append(np.array([variance, centre / math.tau, half_width / math.tau]))
        return sorted(lines, key=lambda line: float(line[1, 0]))

    @cached_property
    def _lines(self) -> list[NoiseLine]:
        lines = []
        for variances, centres, half_widths in self._line_draws:
            centre, half_width = np.median([centres, half_widths], axis=1).tolist()
            lines.append(
                NoiseLine(centre, float(centres.std()), half_width, _range(variances**0.5))
            )
        return lines

    def _line_densities(self, frequencies: FloatArray) -> FloatArray:
        """That of all lines, shaped (draws, frequencies)."""
        total = np.zeros((len(self._draws), len(frequencies)))
        for line, draws in zip(self._lines, self._line_draws, strict=True):
            variance, centre, half_width = draws[:, :, None]
            if line.half_width:
                total += (
                    variance * half_width / math.pi / ((frequencies - centre) ** 2 + half_width**2)
                )
            else:
                width = _TONE_WIDTH * line.frequency
                triangle = np.maximum(1 - np.abs(frequencies - line.frequency) / width, 0)
                total += variance * triangle / width
        return total

    def _octaves(
        self, frequencies: FloatArray, draws: FloatArray, limits: FloatArray
    ) -> list[Octave]:
        """From the `draws` of the density at those frequencies, and any upper `limits` there."""
        from scipy.integrate import cumulative_trapezoid
        from scipy.interpolate import make_interp_spline

        low, high = self.knots[[0, -1]].tolist()
        count = max(math.floor(math.log2(high / low) + 1 - _LEAST_OCTAVE), 1)
        edges = np.append(low * 2.0 ** np.arange(count), high)
        sums = cumulative_trapezoid(np.vstack((limits, draws)), frequencies, initial=0)
        limit_powers, *powers = np.diff(make_interp_spline(frequencies, sums, 1, axis=1)(edges))
        octaves = []
        for index, column in enumerate(np.transpose(powers)):
            power = _range(column)
            if limit_powers[index] > power.upper:
                power = Range(power.value, 0.0, float(limit_powers[index]))
            octaves.append(Octave(float(edges[index]), float(edges[index + 1]), power))
        return octaves

    @cached_property
    def _slow_rms(self) -> Range:
        return _range(np.sqrt(self._unit / 2 * self._likelihood.slow_variances(self._draws)))

    @cached_property
    def _exponent(self) -> float:
        """The slope of the band's last octave, if that falls and is not too steep."""
        ends = self._background(self.knots[-1] * np.array([0.5, 1]), self._draws)
        slope = np.median(np.log2(ends[:, 1] / ends[:, 0]))
        return round(float(np.clip(slope, _STEEPEST, 0)), 2)


def _octaves_at_knots(solution: Solution) -> tuple[FloatArray, FloatArray]:
    """What the background in an octave around each knot does to the rows.

    First comes the length of the change in all rows, in standard deviations and to first order.
    Then comes the largest exponent that it gives to any row.
    """
    likelihood = solution.likelihood
    background = likelihood.runs.background
    is_near = np.abs(np.log2(background.middles[:, None] / background.knots)) <= 0.5
    exponents = likelihood.bin_exponents(solution.best.point) @ is_near
    return np.linalg.norm(solution.swings[:, None] * exponents, axis=0), exponents.max(axis=0)


def _range(draws: FloatArray) -> Range:
    return Range(*np.quantile(draws, _QUANTILES).tolist())


def _rounded(value: float, digits: int = _DIGITS) -> float:
    return to_digits(value, digits)
