"""The smooth part of a spectrum: straight lines between *knots*, on log-log axes.

Its *terms* are the mean of ln S over the band, the mean slope there, and the *bend* at each inner
knot, which is the change of the slope. Any terms give a positive spectrum. A Gaussian prior on the
bends makes ln S a smoothing spline, which bends only where the data ask for it.
"""

import math

import numpy as np

from ..arrays import FloatArray

ABOVE_BAND = 4.0  # times the band's top, up to which the runs' harmonics show something

_KNOTS_PER_OCTAVE = 3  # in the band; outside it there is one
_OCTAVES_BELOW = 4  # trains hardly pass slower noise, so the slow variance stands for that
_BINS_PER_KNOT = 8  # S is taken as flat in each, which is right to 1.5% for 1/f
_LEVEL_SPREAD = 5.0  # in ln S, which leaves the level to the data
_USUAL_SLOPE = -1.0
_SLOPE_SPREAD = 1.5
_ROUGHNESS_OUTSIDE = 0.5  # outside the band, where the data cannot choose it
_LARGEST_LOG = 200.0  # keeps a wild trial finite


class Background:
    """That for the band from `low` to `high` rad/s.

    Attributes:
        knots: Those in the band, in rad/s.
        edges: Those of the bins in which S is flat, in rad/s. The last is infinite.
        middles: The frequency that stands for each bin.
        in_bins: What each term adds to ln S in each bin, shaped (bins, terms).
        size: The number of terms.
    """

    def __init__(self, low: float, high: float) -> None:
        count = max(round(_KNOTS_PER_OCTAVE * math.log2(high / low)), 2)
        self.knots = np.geomspace(low, high, count + 1)
        below = low * 2.0 ** np.arange(-_OCTAVES_BELOW, 0)
        above = high * 2.0 ** np.arange(1, math.log2(ABOVE_BAND) + 1)
        self._logs = np.log(np.concatenate((below, self.knots, above)))
        self.size = len(self._logs)

        values = np.eye(self.size)
        inside = values[len(below) : -len(above)]
        mean_slope = (inside[-1] - inside[0]) / math.log(high / low)
        slopes = np.diff(values, axis=0) / np.diff(self._logs)[:, None]
        terms = np.vstack((inside.mean(axis=0), mean_slope, np.diff(slopes, axis=0)))
        self._at_knots = np.linalg.inv(terms)
        self._bends_inside = inside.sum(axis=0)[1:-1] > 0

        places = np.arange(_BINS_PER_KNOT * (self.size - 1) + 1) / _BINS_PER_KNOT
        edges = np.exp(np.interp(places, np.arange(self.size), self._logs))
        self.edges = np.append(edges, math.inf)
        self.middles = np.append(np.sqrt(edges[:-1] * edges[1:]), edges[-1])
        self.in_bins = self.basis(self.middles)

    def basis(self, omega: FloatArray) -> FloatArray:
        """What each term adds to ln S at `omega` in rad/s, shaped (frequencies, terms)."""
        columns = [np.interp(np.log(omega), self._logs, column) for column in self._at_knots.T]
        return np.column_stack(columns)

    def usual(self, log_level: float) -> FloatArray:
        """The terms of 1/f noise with that mean of ln S."""
        return np.append([log_level, _USUAL_SLOPE], np.zeros(self.size - 2))

    def spreads(self, roughness: float) -> FloatArray:
        """The prior's standard deviations, if the slope wanders by `roughness` in an octave."""
        octaves = (self._logs[2:] - self._logs[:-2]) / (2 * math.log(2))
        bends = np.where(self._bends_inside, roughness, _ROUGHNESS_OUTSIDE) * np.sqrt(octaves)
        return np.append([_LEVEL_SPREAD, _SLOPE_SPREAD], bends)


def densities(terms: FloatArray, basis: FloatArray) -> FloatArray:
    """S at the frequencies of a `basis`, for terms that are shaped (..., terms)."""
    return np.asarray(np.exp(np.minimum(terms @ basis.T, _LARGEST_LOG)))
