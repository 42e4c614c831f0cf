"""The nearest maximum of the likelihood, by SciPy's bounded least squares."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..arrays import FloatArray
from .forward import Prediction
from .likelihood import Likelihood, Rows, deviance_of, residuals_of, variances_of
from .prior import Prior

_OUTLIER = 3.0  # standard deviations, beyond which a row pulls no harder (Huber's loss)
_LEAST_GAIN = 0.02  # in the deviance; the point is then within 0.15 standard errors of the best
_MOST_EVALUATIONS = 25


@dataclass(frozen=True, eq=False)
class Candidate:
    """A `point`, with Q `inverted` or as compiled. Its `cost` is its deviance and its prior."""

    point: FloatArray
    inverted: bool = False
    cost: float = np.inf


def descend(likelihood: Likelihood, prior: Prior, start: Candidate, rows: Rows) -> Candidate:
    """The best point near the `start` for these rows."""
    from scipy.optimize import least_squares

    free = prior.free

    @lru_cache(maxsize=1)  # the solver asks for the slopes where it has just been
    def prediction_at(unknowns: bytes) -> Prediction:
        return likelihood.predict(np.frombuffer(unknowns), start.inverted, rows)

    def predict(point: FloatArray) -> tuple[Prediction, FloatArray]:
        prediction = prediction_at(point[: likelihood.size].tobytes())
        return prediction, likelihood.readings(point, rows, prediction.excitations)

    first = start.point.copy()
    first[likelihood.size :] = best_levels(likelihood, rows, predict(first)[0].excitations)
    first = first.clip(prior.lowest, prior.highest)
    prediction, readings = predict(first)
    variances = variances_of(rows, readings, prediction.excitations)
    prior_slopes = np.diag(1 / prior.spreads)

    @lru_cache(maxsize=1)
    def slopes_at(key: bytes) -> FloatArray:
        point = np.frombuffer(key)
        prediction, readings = predict(point)
        _, by_reading = residuals_of(rows, readings, variances)
        slopes = likelihood.jacobian(point, start.inverted, rows, prediction)
        return np.vstack((by_reading[:, None] * slopes, prior_slopes))[:, free]

    # The solver works in units of about one standard error, since the unknowns differ by 1e20.
    units = 1 / np.linalg.norm(slopes_at(first.tobytes()), axis=0)
    origin = first[free] / units

    def point_at(scaled: FloatArray) -> FloatArray:
        point = first.copy()
        point[free] += (scaled - origin) * units
        return point.clip(prior.lowest, prior.highest)

    def residuals(scaled: FloatArray) -> FloatArray:
        point = point_at(scaled)
        _, readings = predict(point)
        of_rows, _ = residuals_of(rows, readings, variances)
        return np.append(of_rows, prior.pulls(point))

    def jacobian(scaled: FloatArray) -> FloatArray:
        return np.asarray(slopes_at(point_at(scaled).tobytes()) * units)

    solution = least_squares(
        residuals,
        origin,
        jac=jacobian,
        bounds=(prior.lowest[free] / units, prior.highest[free] / units),
        method="dogbox",
        loss="huber",
        f_scale=_OUTLIER,
        ftol=_LEAST_GAIN / len(rows.runs),
        xtol=None,
        max_nfev=_MOST_EVALUATIONS,
    )
    point = point_at(solution.x)
    _, readings = predict(point)
    cost = deviance_of(rows, readings) + float(np.sum(prior.pulls(point) ** 2))
    return Candidate(point, start.inverted, cost)


def best_levels(likelihood: Likelihood, rows: Rows, excitations: FloatArray) -> FloatArray:
    """The pairs of levels that fit rows of those excitations best, by linear regression."""
    levels = np.tile([0.0, 1.0], (likelihood.readout_count, 1))
    for readout in np.unique(rows.readouts):
        mask = rows.readouts == readout
        terms = np.column_stack((1 - excitations[mask], excitations[mask]))
        misses = rows.values[mask] - excitations[mask]
        # Where the rows cannot tell both levels, this moves them least from a perfect readout.
        changes, *_ = np.linalg.lstsq(terms, misses, rcond=0.01)
        levels[readout] += changes
    return levels.ravel()
