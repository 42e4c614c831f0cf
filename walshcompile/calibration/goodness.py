"""Whether a fit explains the data, and how well it knows the unknowns."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..arrays import BoolArray, FloatArray
from .descent import Candidate
from .likelihood import Likelihood, Rows, residuals_of, variances_of
from .prior import Prior

_MODEL_ERROR = 0.005  # of the readout's contrast; no real qubit follows a model more closely
_FALSE_ALARM = 1e-4  # the chance that a test fails data which the model does describe
_SIGNIFICANT = 4.5  # standard deviations, for the same
_DISAGREES = 3.5  # standard deviations, from which a row is named if the fit has failed
_OUTLIER = 5.5  # standard deviations; one such row among thousands fails a fit
_LARGEST_SCATTER = 0.3  # of a signal's swing; with more noise, a wrong fit would not show
_WIDE_SWING = 0.3  # between excitations; any working readout shows so much
_LEAST_SCALE = 0.5  # the median may lower a signal's noise to this share, since it scatters too
_MEDIAN_OF_GAUSSIAN = 0.6745  # the median size of a unit Gaussian


@dataclass(frozen=True, eq=False)
class Goodness:
    """The fit at a `candidate`, for all rows of its `likelihood`.

    Attributes:
        excitations: That of each row.
        readings: What each row should read as.
        variances: That of each row about its reading.
        slopes: Those of the readings by the point, in standard deviations, shaped (rows, places).
    """

    likelihood: Likelihood
    prior: Prior
    candidate: Candidate
    excitations: FloatArray
    readings: FloatArray
    variances: FloatArray
    slopes: FloatArray

    @classmethod
    def of(cls, likelihood: Likelihood, prior: Prior, candidate: Candidate) -> Self:
        """The likelihood's models must be centred near the candidate."""
        point = candidate.point
        rows = likelihood.rows
        prediction = likelihood.predict(point, candidate.inverted, rows)
        readings = likelihood.readings(point, rows, prediction.excitations)
        variances = variances_of(rows, readings, prediction.excitations)
        slopes = likelihood.jacobian(point, candidate.inverted, rows, prediction)
        slopes[:, ~prior.free] = 0
        slopes /= np.sqrt(variances)[:, None]
        return cls(
            likelihood, prior, candidate, prediction.excitations, readings, variances, slopes
        )

    @cached_property
    def degrees_of_freedom(self) -> float:
        """The rows, less as many as the fit has used up: the trace of its hat matrix."""
        return max(float(np.sum(1 - self._leverages)), 1.0)

    @cached_property
    def chi_square(self) -> float:
        """Pearson's sum of the squared residuals, each over its variance."""
        return float(np.sum((self._rows.values - self.readings) ** 2 / self.variances))

    @cached_property
    def covariance(self) -> FloatArray:
        """That of the point: the inverse of the Fisher information and the prior.

        If the rows scatter more than they should, it grows in proportion.
        """
        return self._inverse_information * max(self.chi_square / self.degrees_of_freedom, 1.0)

    @cached_property
    def residuals(self) -> FloatArray:
        """Each row less its reading, in standard deviations that allow for a small model error.

        A signal's noise is here estimated from the median, so that wrong rows stand out.
        """
        residuals, _ = residuals_of(self._rows, self.readings, self.variances)
        variances = self.variances.copy()
        for mask in self._rows.signals():
            unused = max(float(np.mean(1 - self._leverages[mask])), 1 / mask.sum())
            scale = (
                max(np.median(np.abs(residuals[mask])) / _MEDIAN_OF_GAUSSIAN, _LEAST_SCALE) / unused
            )
            variances[mask] *= scale**2
        return np.asarray(
            -residuals * np.sqrt(self.variances / (variances + self._model_variances))
        )

    @property
    def disagreeing(self) -> BoolArray:
        """Which rows are far from their readings."""
        return np.abs(self.residuals) > _DISAGREES

    def disagreeing_runs(self) -> dict[str, list[int]]:
        """For each circuit that has any, the runs that are far from the fit, the worst first."""
        rows = self.likelihood.rows
        order = np.argsort(-np.abs(self.residuals))
        runs: dict[str, dict[int, None]] = {}
        for row in order[(self.disagreeing & (rows.runs >= 0))[order]].tolist():
            name = self.likelihood.series[rows.series[row]].name
            runs.setdefault(name, {})[int(rows.runs[row])] = None
        return {name: list(numbers) for name, numbers in runs.items()}

    @property
    def readout_errors(self) -> tuple[float, float] | None:
        """How often |0⟩ and |1⟩ read as the other, with any swap undone. None without counts."""
        likelihood = self.likelihood
        if likelihood.counts_readout is None:
            return None
        low, high = self.candidate.point[likelihood.size : likelihood.size + 2].tolist()
        return (low, 1 - high) if low <= high else (1 - low, high)

    @property
    def explains(self) -> bool:
        """Whether the residuals look like noise."""
        if np.abs(self.residuals).max() > _OUTLIER or self._counts_scatter():
            return False
        return not any(self.is_faint(mask) or self._wanders(mask) for mask in self._rows.signals())

    def is_faint(self, signal: BoolArray) -> bool:
        """Whether those rows of a signal scatter by much of the swing that the model explains."""
        scatter = np.std((self._rows.values - self.readings)[signal])
        return bool(scatter >= _LARGEST_SCATTER * np.ptp(self.readings[signal]))

    def drift(self, place: int, times: FloatArray) -> float:
        """How far the unknown at that place moved while the `times` rose by 1, or 0 if it did not.

        `times` has one entry for each row. This is the score test for a linear drift.
        """
        pattern = self.slopes[:, place] * times
        explained = self.slopes @ (self._inverse_information @ (self.slopes.T @ pattern))
        information = float(pattern @ (pattern - explained))
        misses = (self._rows.values - self.readings) / np.sqrt(self.variances)
        score = float((pattern - explained) @ misses)
        noise = information * max(self.chi_square / self.degrees_of_freedom, 1.0)
        return (
            score / information if information > 0 and score**2 > _SIGNIFICANT**2 * noise else 0.0
        )

    def _counts_scatter(self) -> bool:
        """Pearson's test, with the variance of his statistic that holds for few shots too."""
        from scipy.special import chdtrc

        counted = self._rows.shots > 0
        if not counted.any():
            return False
        variances = (self.variances + self._model_variances)[counted]
        statistic = np.sum((self._rows.values - self.readings)[counted] ** 2 / variances)
        shots = self._rows.shots[counted]
        kurtoses = (1 - 6 * shots * variances) / (shots**2 * variances)
        scale = 1 + max(float(kurtoses.mean()), 0.0) / 2
        degrees = max(float(np.sum(1 - self._leverages[counted])), 1.0)
        return bool(chdtrc(degrees / scale, float(statistic) / scale) < _FALSE_ALARM)

    def _wanders(self, signal: BoolArray) -> bool:
        """Whether neighbouring rows of a signal miss on the same side: Durbin and Watson's test."""
        misses = (self._rows.values - self.readings)[signal]
        power = float(misses @ misses + self._model_variances[signal].sum())
        return float(misses[1:] @ misses[:-1]) / power > _SIGNIFICANT / math.sqrt(len(misses))

    @property
    def _rows(self) -> Rows:
        return self.likelihood.rows

    @cached_property
    def _model_variances(self) -> FloatArray:
        low, high = self.likelihood.levels(self.candidate.point, self._rows)
        return np.asarray((_MODEL_ERROR * (high - low)) ** 2)

    @cached_property
    def _inverse_information(self) -> FloatArray:
        """It is 0 for what is not learned. The inverse is taken with the diagonal scaled to 1."""
        information = self.slopes.T @ self.slopes + np.diag(1 / self.prior.spreads**2)
        units = 1 / np.sqrt(np.diag(information))
        inverse = np.linalg.inv(information * np.outer(units, units)) * np.outer(units, units)
        return np.where(np.outer(self.prior.free, self.prior.free), inverse, 0.0)

    @cached_property
    def _leverages(self) -> FloatArray:
        return np.asarray(np.vecdot(self.slopes @ self._inverse_information, self.slopes))


def is_dead(rows: Rows, expected: FloatArray) -> bool:
    """Whether the rows are all alike, although their `expected` excitations differ widely."""
    from scipy.special import chdtrc

    if any(np.ptp(rows.values[mask]) > 0 for mask in rows.signals()):
        return False
    counted = rows.shots > 0
    if not counted.any():
        return True
    shares = rows.values[counted]
    mean = np.average(shares, weights=rows.shots[counted])
    if not 0 < mean < 1:
        return bool(np.ptp(expected) > _WIDE_SWING)
    statistic = rows.shots[counted] @ (shares - mean) ** 2 / (mean * (1 - mean))
    return bool(
        np.ptp(expected) > _WIDE_SWING and chdtrc(len(shares) - 1, statistic) > _FALSE_ALARM
    )
