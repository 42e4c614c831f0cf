"""Spectra drawn from the posterior, from which every band and limit is a pair of quantiles.

Where the data give only an upper limit, the posterior is far from Gaussian. So it is sampled by the
preconditioned Crank-Nicolson method, about Laplace's approximation: see Cotter et al., Statistical
Science 28, 424 (2013). Where that approximation is right, every step is accepted.
"""

import math
from typing import Any

import numpy as np

from ..arrays import FloatArray
from ..calibration.likelihood import NEARLY_NEVER, Rows, residuals_of
from .search import Solution

# These trade the fit's time against the scatter of a band's edges.
_CHAINS = 64
_STARTS_PER_CHAIN = 40
_STEPS = 240
_KEPT_EVERY = 10  # steps, in the second half
_FIRST_STRIDE = 0.5  # the share of a new Gaussian draw in each step
_ACCEPTED = 0.3  # of the steps; in the first half the stride adapts to give this


def draws_from(solution: Solution) -> FloatArray:
    """Points shaped (draws, places). The same data give the same draws."""
    random = np.random.default_rng(0)
    best = solution.best.point
    free = solution.prior.free
    root = np.zeros((free.sum(), len(best)))
    root[:, free] = np.linalg.cholesky(solution.goodness.covariance[np.ix_(free, free)]).T
    columns: list[Any] = [np.tile(column, _CHAINS) for column in solution.likelihood.rows]
    rows = Rows(*columns)

    def surprise(normals: FloatArray) -> FloatArray:
        """-2 log of the posterior over its approximation."""
        costs = _costs(solution, best + normals @ root, rows)
        return np.asarray(costs - np.vecdot(normals, normals))

    # The chains start from draws of the approximation, picked by their importance weights. So a
    # chain that mixes slowly still has its full spread.
    starts = random.standard_normal((_STARTS_PER_CHAIN, _CHAINS, len(root)))
    starts[0] = 0  # which is always allowed
    gumbels = random.gumbel(size=starts.shape[:2])
    picked = np.argmin([surprise(x) for x in starts] - 2 * gumbels, axis=0)
    normals = starts[picked, np.arange(_CHAINS)]
    surprises = surprise(normals)
    stride = _FIRST_STRIDE
    draws = []
    for step in range(_STEPS):
        trials = math.sqrt(1 - stride**2) * normals + stride * random.standard_normal(normals.shape)
        trial_surprises = surprise(trials)
        accepted = trial_surprises < surprises + 2 * random.exponential(size=_CHAINS)
        normals[accepted] = trials[accepted]
        surprises[accepted] = trial_surprises[accepted]
        if step < _STEPS // 2:
            stride = min(stride * math.exp(accepted.mean() - _ACCEPTED), 1.0)
        elif step % _KEPT_EVERY == 0:
            draws.append(best + normals @ root)
    return np.concatenate(draws)


def _costs(solution: Solution, points: FloatArray, tiled: Rows) -> FloatArray:
    """-2 log of the posterior at each point. `tiled` has all rows once for each.

    If the rows scatter more than they should, they count for less in proportion.
    """
    likelihood = solution.likelihood
    prior = solution.prior
    is_allowed = ((prior.lowest <= points) & (points <= prior.highest)).all(axis=1)
    points = points.clip(prior.lowest, prior.highest)
    levels = points[:, likelihood.size :].reshape(len(points), -1, 2)[:, likelihood.rows.readouts]
    excitations = likelihood.excitations(points, solution.best.point)
    readings = (levels[..., 0] + np.diff(levels)[..., 0] * excitations).ravel()
    readings = np.where(tiled.shots > 0, readings.clip(NEARLY_NEVER, 1 - NEARLY_NEVER), readings)
    residuals, _ = residuals_of(tiled, readings, np.tile(solution.goodness.variances, len(points)))
    costs = (residuals**2).reshape(len(points), -1).sum(axis=1) / solution.excess
    return np.where(is_allowed, costs + (prior.pulls(points) ** 2).sum(axis=1), math.inf)
