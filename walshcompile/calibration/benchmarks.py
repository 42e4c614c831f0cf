"""The error per Clifford that a benchmark has measured, beside the one that its gates predict."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import FloatArray, IntArray
from ..build import Build
from ..io.results import EXCITED, GROUND, Series
from ..studies.decay_prediction import predicted_error

FEWEST_LENGTHS = 3  # two would fit any amplitude and rate
_UNKNOWN_MIDDLE = 0.05  # of the contrast; unequal readout errors and leakage move the middle so far
_FREE_MIDDLE = 100.0  # of a signal's spread, if nothing says what |0⟩ and |1⟩ read as
_RESOLUTION = 1 / 3  # of the error, for the standard error of a fit that shows it
_FEWEST_ROWS = 3  # at each length, for their scatter to mean anything
_SLOWEST_DECAY = 1e-3  # over the longest length, among the rates that are tried as starts
_FIRST_RATES = 40  # that are tried as starts
_FAINTEST_NOISE = 1e-9  # of the values' spread, so that exact data can be weighted too


class Middle(NamedTuple):
    """What a fully mixed qubit is thought to read as, and the standard error of that."""

    value: float
    standard_error: float


@dataclass(frozen=True)
class MeasuredBenchmark:
    """A benchmark's rows follow `middle` + `amplitude` (1 - 2 `error`)^length.

    `error` is the average gate infidelity of one Clifford, and has that `standard_error`.
    `prediction` is what follows from the gates in the job that was compiled.
    """

    error: float
    standard_error: float
    prediction: float
    middle: float
    amplitude: float

    @property
    def resolved(self) -> bool:
        """Whether the rows show the error."""
        return self.standard_error < _RESOLUTION * self.error

    def reading(self, lengths: FloatArray) -> FloatArray:
        """The fitted curve at those lengths."""
        return np.asarray(self.middle + self.amplitude * (1 - 2 * self.error) ** lengths)


def lengths_of(build: Build, series: Series) -> FloatArray:
    """The length of each row of a benchmark that is no calibration point."""
    runs = build.circuits[series.name].runs
    return np.array([runs[run].values["length"] for run in series.runs if run >= 0], dtype=float)


def measured_benchmark(build: Build, series: Series, fitted: Middle | None) -> MeasuredBenchmark:
    """Fit one exponential to the mean at each length. `fitted` is the middle that a fit has found.

    A mean is weighted by the scatter of its rows, which includes that between random sequences.
    """
    from scipy.optimize import least_squares

    lengths, groups, counts = np.unique(
        lengths_of(build, series), return_inverse=True, return_counts=True
    )
    values = series.values[series.runs >= 0]
    means = np.bincount(groups, values) / counts
    middle = _expected_middle(series, fitted)
    spread = float(np.ptp(means)) or 1.0

    def curve(unknowns: FloatArray) -> FloatArray:
        rate, level, amplitude = unknowns
        return np.asarray(level + amplitude * np.exp(-rate * lengths))

    def fit(errors: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The best unknowns for means with these standard errors, and their covariance."""

        def residuals(unknowns: FloatArray) -> FloatArray:
            pull = (unknowns[1] - middle.value) / middle.standard_error
            return np.append((curve(unknowns) - means) / errors, pull)

        level = middle.value if fitted or series.shots is not None else means[-1]
        rates = np.geomspace(_SLOWEST_DECAY / lengths[-1], 1 / max(lengths[0], 1), _FIRST_RATES)
        starts = [np.array([rate, level, means[0] - level]) for rate in rates]
        start = min(starts, key=lambda unknowns: np.sum(residuals(unknowns) ** 2))
        units = np.array([start[0], spread, spread])
        bounds = ([0, -np.inf, -np.inf], np.inf)

        def scaled_residuals(scaled: FloatArray) -> FloatArray:
            return residuals(scaled * units)

        best = least_squares(scaled_residuals, start / units, bounds=bounds)
        jacobian = np.asarray(best.jac)
        return best.x * units, np.linalg.pinv(jacobian.T @ jacobian) * np.outer(units, units)

    errors = _errors_of_means(series, groups, means)
    if errors is None:  # the scatter about the curve must then stand for that of every mean
        rough, _ = fit(np.full(len(means), _UNKNOWN_MIDDLE * spread))
        scatter = np.linalg.norm(curve(rough) - means) / math.sqrt(max(len(means) - len(rough), 1))
        errors = np.full(len(means), scatter)
    errors = np.maximum(errors, _FAINTEST_NOISE * spread)
    unknowns, covariance = fit(errors)
    excess = np.sum(((curve(unknowns) - means) / errors) ** 2) / max(len(means) - 2, 1)
    rate, level, amplitude = unknowns.tolist()
    standard_error = math.sqrt(covariance[0, 0] * max(excess, 1)) * math.exp(-rate) / 2
    prediction = predicted_error(build, build.circuits[series.name], build.job.noise)
    return MeasuredBenchmark(-math.expm1(-rate) / 2, standard_error, prediction, level, amplitude)


def _expected_middle(series: Series, fitted: Middle | None) -> Middle:
    """From the calibration points or the fit, or else a half for counts."""
    if (series.runs == GROUND).any():
        low = float(series.values[series.runs == GROUND].mean())
        high = float(series.values[series.runs == EXCITED].mean())
        return Middle((low + high) / 2, _UNKNOWN_MIDDLE * abs(high - low) or math.inf)
    if series.shots is None:
        return Middle(float(series.values.mean()), _FREE_MIDDLE * float(series.values.std()) or 1.0)
    if fitted is not None and fitted.standard_error < _UNKNOWN_MIDDLE:
        return fitted
    return Middle(0.5, _UNKNOWN_MIDDLE)


def _errors_of_means(series: Series, groups: IntArray, means: FloatArray) -> FloatArray | None:
    """From the scatter at each length, but no less than the shots give. None for too few rows."""
    played = series.runs >= 0
    counts = np.bincount(groups)
    if counts.min() < _FEWEST_ROWS:
        return None
    squares = np.bincount(groups, (series.values[played] - means[groups]) ** 2)
    variances = squares / (counts * (counts - 1))
    if series.shots is not None:
        shots = np.bincount(groups, series.shots[played])
        variances = np.maximum(variances, np.maximum(means * (1 - means), 1 / shots) / shots)
    return np.asarray(np.sqrt(variances))
