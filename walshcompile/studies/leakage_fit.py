"""The leakage per Clifford, fitted to the population that a benchmark's runs leave above level 1.

Each Clifford moves the share L of the qubit's population out of its two levels, and a share S of
what is outside comes back. With λ = 1 - L - S, the population outside after m Cliffords is

    p(m) = p(0) λ^m + L (1 - λ^m) / (1 - λ).

p(0) is from the Clifford that ends each run. See Wood and Gambetta, Phys. Rev. A 97, 032306 (2018).
"""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray
from .decay_fit import RESOLUTION, ROUNDING, means_by_length

_FEWEST_LENGTHS = 3  # one for each unknown
_LEVELLED_OFF = 3  # time constants between the two shortest lengths, after which no rise is seen


@dataclass(frozen=True)
class LeakageFit:
    """The `leakage` L of one Clifford, with any interleaved step, and its `standard_error`.

    The standard error is infinite if it is unknown. λ is exp(-`rate`), and p(0) is `offset`. If the
    runs cannot show the leakage, `note` says why.
    """

    leakage: float
    standard_error: float
    rate: float
    offset: float
    note: str | None = None

    @property
    def resolved(self) -> bool:
        """Whether the runs show the leakage."""
        return self.note is None

    def populations(self, lengths: FloatArray) -> FloatArray:
        """The fitted p at each of these lengths."""
        return _populations(lengths, self.leakage, self.rate, self.offset)


def fit_leakage(lengths: FloatArray, populations: FloatArray) -> LeakageFit | None:
    """Fit the mean population at each length, or give None if there are too few lengths.

    The arrays have an entry for each run. A run of length 0 plays nothing, and is left out.
    """
    played = lengths > 0
    distinct, means, variances = means_by_length(lengths[played], populations[played])
    if len(distinct) < _FEWEST_LENGTHS:
        return None
    if distinct[0] == 1 and variances is not None:
        # The last Clifford is here just the first one undone, so their leaks may add in step. That
        # can double the population, which the model does not know.
        variances[0] += (means[0] / 2) ** 2
    return _fit_means(distinct, means, variances)


def _fit_means(lengths: FloatArray, means: FloatArray, variances: FloatArray | None) -> LeakageFit:
    """The weighted least-squares fit. Its standard error is from linear propagation."""
    from scipy.optimize import least_squares

    largest = float(means.max())
    if largest < ROUNDING:
        return LeakageFit(0.0, 0.0, 0.0, 0.0)
    # The unknowns are L, the rate and p(0), in units that bring them near to 1.
    second_mean = max(float(means[1]), ROUNDING)
    first_slope = second_mean / lengths[1]
    units = np.array([first_slope, first_slope / largest, first_slope])
    # A length at which more has leaked scatters more. The model is poorest at the shortest length,
    # so that weighs no more than the next.
    weights = 1 / np.sqrt(largest * np.maximum(means, second_mean))

    def residuals(unknowns: FloatArray) -> FloatArray:
        return np.asarray(weights * (_populations(lengths, *unknowns * units) - means))

    fit = least_squares(residuals, np.ones(3), bounds=(0, math.inf))
    leakage, rate, offset = (fit.x * units).tolist()
    if variances is None:
        note = "One run at a length shows no scatter, so the leakage's uncertainty is unknown."
        return LeakageFit(leakage, math.inf, rate, offset, note)
    if rate * (lengths[1] - lengths[0]) > _LEVELLED_OFF:
        note = (
            f"These lengths cannot show the leakage: it has levelled off by length "
            f"{lengths[1]:,.0f}. Add shorter ones."
        )
        return LeakageFit(leakage, math.inf, rate, offset, note)
    slopes = np.linalg.pinv(np.asarray(fit.jac))[0] * weights * first_slope
    standard_error = math.sqrt(slopes**2 @ variances)
    if standard_error > RESOLUTION * leakage + ROUNDING:
        note = "The runs scatter too much to show the leakage. Add more lengths, or more samples."
        return LeakageFit(leakage, standard_error, rate, offset, note)
    return LeakageFit(leakage, standard_error, rate, offset)


def _populations(lengths: FloatArray, leakage: float, rate: float, offset: float) -> FloatArray:
    """p at each length, for λ = exp(-`rate`). This form stays exact as λ comes near to 1."""
    from scipy.special import exprel

    steps = lengths * exprel(-rate * lengths) / exprel(-rate)
    return np.asarray(offset * np.exp(-rate * lengths) + leakage * steps)
