"""Each row's excitation under any spectrum, and the likelihood of the measured rows.

A row has the excitation resting - (polarised cos θ + quadrature sin θ) × contrast. θ is the angle
by which a static offset turns it. The contrast is exp(-χ) for Gaussian noise. A *tone* is a line of
fixed amplitude, such as the hum of the mains. If Gaussian noise of its variance would give the
exponent x, a tone multiplies the contrast by the Bessel function J0(2 √x).

| Place | Unknown |
|---|---|
| `OFFSET` | What is added to the job's detuning in rad/s, or to its gain |
| `SLOW` | The variance of the slow noise. What the background leaves of it is static |
| From `FIRST_TERM` on | The terms of the background |
| Then three for each line | ln of its variance; its frequency and its half width in rad/s |
"""

import copy
import math
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from ..arrays import BoolArray, FloatArray
from ..calibration.forward import CircuitModel, Prediction
from ..calibration.likelihood import Likelihood, Rows
from ..calibration.unknowns import Unknowns
from ..circuits.spectroscopy_runs import frequency_of, is_line
from ..noise_spectra.kinds import Lorentzian
from .background import densities
from .runs import MeasuredRuns

OFFSET = 0
SLOW = 1
FIRST_TERM = 2

_STEP = 0.05  # of a line's half width, or of one over the longest run, for a finite difference
_TINY = 1e-300  # keeps a quotient finite


def line_contrast(exponents: FloatArray, is_tone: bool) -> FloatArray:
    """What a line leaves of the contrast, if Gaussian noise of its variance has these exponents."""
    from scipy.special import j0

    exponents = np.maximum(exponents, 0)
    return np.asarray(j0(2 * np.sqrt(exponents)) if is_tone else np.exp(-exponents))


def _line_slope(exponents: FloatArray, is_tone: bool) -> FloatArray:
    """The derivative of `line_contrast`."""
    from scipy.special import j1

    roots = np.sqrt(np.maximum(exponents, _TINY))
    return np.asarray(-j1(2 * roots) / roots if is_tone else -np.exp(-exponents))


class SpectrumLikelihood(Likelihood):
    """That of the `runs` under a background and some lines. It has none of those at first.

    Attributes:
        tones: For each line, whether it is a tone.
        terms: The places of the background's terms.
        weights: The exponent of each row for a unit density in each bin, shaped (rows, bins).
        static: The exponent of each row for a unit variance of static noise.
    """

    def __init__(self, runs: MeasuredRuns) -> None:
        super().__init__(runs.series, runs.circuits, Unknowns.of(runs.job, learn=[]))
        background = runs.background
        self.runs = runs
        self.tones: tuple[bool, ...] = ()
        self.size = FIRST_TERM + background.size
        self.terms = slice(FIRST_TERM, self.size)
        self.static = 2 * runs.passbands.static[runs.places]
        self.weights = 2 / math.pi * runs.passbands.within(background.edges)[runs.places]
        is_below = background.middles < background.knots[0]
        self._slow_widths = np.where(is_below, np.diff(background.edges) / math.pi, 0.0)
        self._expansion = lru_cache(maxsize=64)(self._line_expansion)

    def with_lines(self, tones: tuple[bool, ...]) -> Self:
        """The same with so many lines, of which these are tones."""
        other = copy.copy(self)
        other.tones = tones
        other.size = self.terms.stop + 3 * len(tones)
        return other

    def line_places(self, index: int) -> slice:
        """The places of one line's three unknowns."""
        first = self.terms.stop + 3 * index
        return slice(first, first + 3)

    def excitations(self, points: FloatArray, near: FloatArray) -> FloatArray:
        """Those of all rows, for `points` that are shaped (..., places).

        A line's frequency and width count to first order about those of the point `near`.
        """
        angles = points[..., OFFSET, None] * self.runs.sensitivities
        contrasts = self._smooth_contrasts(points)
        for index, is_tone in enumerate(self.tones):
            contrasts *= line_contrast(self._line_exponents(points, near, index), is_tone)
        return np.asarray(self.runs.resting - self._turned(angles) * contrasts)

    def predict(self, point: FloatArray, inverted: bool, rows: Rows) -> Prediction:
        """The excitation of each of the likelihood's own rows, with all its slopes."""
        angles = point[OFFSET] * self.runs.sensitivities
        exponents = [self._line_exponents(point, point, k) for k in range(len(self.tones))]
        of_lines = list(map(line_contrast, exponents, self.tones))
        smooth = self._smooth_contrasts(point)
        contrasts = smooth * np.prod(of_lines, axis=0)
        swings = self._turned(angles) * contrasts

        slopes = np.zeros((len(swings), self.size))
        slopes[:, OFFSET] = (
            -self._turned(angles + math.pi / 2) * contrasts * self.runs.sensitivities
        )
        in_bins = self.runs.background.in_bins
        slopes[:, self.terms] = swings[:, None] * self.bin_exponents(point) @ in_bins
        below = self._slow_widths * densities(point[self.terms], in_bins)
        if point[SLOW] >= below.sum():
            slopes[:, SLOW] = swings * self.static
            slopes[:, self.terms] -= np.outer(slopes[:, SLOW], below @ in_bins)
        for index, is_tone in enumerate(self.tones):
            places = self.line_places(index)
            log_variance, centre, half_width = point[places].tolist()
            others = smooth * np.prod(of_lines[:index] + of_lines[index + 1 :], axis=0)
            by_exponent = -self._turned(angles) * others * _line_slope(exponents[index], is_tone)
            expansion = math.exp(log_variance) * self._expansion(centre, half_width)
            slopes[:, places] = (by_exponent * expansion).T
        return Prediction(self.runs.resting - swings, slopes)

    def parts(self, rows: Rows, inverted: bool) -> list[tuple[CircuitModel, BoolArray]]:
        """No row needs a circuit's model again."""
        return []

    def jacobian(
        self, point: FloatArray, inverted: bool, rows: Rows, known: Prediction
    ) -> FloatArray:
        """The slopes of the readings by all of the point, from the `known` prediction there."""
        slopes = super().jacobian(point, inverted, rows, known)
        low, high = self.levels(point, rows)
        slopes[:, : self.size] = (high - low)[:, None] * known.slopes
        return slopes

    def bin_exponents(self, point: FloatArray) -> FloatArray:
        """What the background in each bin adds to each row's exponent, shaped (rows, bins)."""
        return self.weights * densities(point[self.terms], self.runs.background.in_bins)

    def slow_variances(self, points: FloatArray) -> FloatArray:
        """That of the slow noise, which is at least the background's below the band."""
        below = densities(points[..., self.terms], self.runs.background.in_bins) @ self._slow_widths
        return np.asarray(np.maximum(points[..., SLOW], below))

    def _turned(self, angles: FloatArray) -> FloatArray:
        """The polarised part of each row, once an offset has turned it by these angles."""
        runs = self.runs
        return np.asarray(runs.polarised * np.cos(angles) + runs.quadrature * np.sin(angles))

    def _smooth_contrasts(self, points: FloatArray) -> FloatArray:
        """What the slow noise, the background and the job's kept lines leave of each row."""
        in_bins = densities(points[..., self.terms], self.runs.background.in_bins)
        still = np.maximum(points[..., SLOW] - in_bins @ self._slow_widths, 0)
        exponents = in_bins @ self.weights.T + still[..., None] * self.static
        return np.asarray(np.exp(-exponents) * self._kept_contrasts)

    @cached_property
    def _kept_contrasts(self) -> FloatArray:
        contrasts = np.ones(len(self.static))
        for line in filter(is_line, self.runs.kept):
            centre = frequency_of(line)
            half_width = line.half_width if isinstance(line, Lorentzian) else 0.0
            variance = float(line.density(centre)) * half_width + sum(x for _, x in line.tones)
            exponents = variance * self._expansion(centre, half_width)[0]
            contrasts *= line_contrast(exponents, is_tone=not half_width)
        return contrasts

    def _line_exponents(self, points: FloatArray, near: FloatArray, index: int) -> FloatArray:
        """Those of one line as Gaussian noise, shaped (..., rows)."""
        places = self.line_places(index)
        _, centre, half_width = near[places].tolist()
        shifts = points[..., places] - near[places]
        shifts[..., 0] = 1
        per_variance = shifts @ self._expansion(centre, half_width)
        return np.asarray(np.exp(points[..., places.start, None]) * per_variance)

    def _line_expansion(self, centre: float, half_width: float) -> FloatArray:
        """The exponents of a line of unit variance, and their slopes by its centre and its width.

        They are shaped (3, rows).
        """
        passbands = self.runs.passbands
        step = _STEP * max(half_width, 1 / self.longest)
        powers = passbands.of_line(centre, half_width)
        by_centre = (passbands.of_line(centre + step, half_width) - powers) / step
        by_width = np.zeros(len(powers))
        if half_width:
            by_width = (passbands.of_line(centre, half_width + step) - powers) / step
        return 2 * np.array([powers, by_centre, by_width])[:, self.runs.places]
