"""Which of several models is best: the one with the least χ² + price · complexity.

This is an information criterion, like those of Akaike and of Schwarz (Ann. Statist. 6, 461, 1978).
Its constants are empirical. Larger ones miss more real structure, and smaller ones fit more noise.
"""

import math
from collections.abc import Sequence

from .projection import Projection
from .sections import AllPoleSection

POOR_VARIANCE = 4  # times that of the noise; with less, the model is taken to explain the data

_BASE_PRICE = 3  # variances for each unknown, to which ln(values) / 2 is added
_HEAD_START = 0.02  # unknowns; the first model wins a near tie, so that a search comes to an end

# Besides its unknowns, a model pays for what is unlikely in it.
_POLES_PER_UNKNOWN = 4  # a high order can mimic a delay, and would move the onset
_E_FOLDS_PER_UNKNOWN = 3  # of time; a late echo or a slow tail had more chances to fit noise
_LARGE_WEIGHT = 0.08  # this counts as one unknown: it is rare, but can mimic another low-pass
_MOST_FOR_WEIGHT = 3  # unknowns, so that a large echo that is real can still be kept


def price(projection: Projection) -> float:
    """What one more unknown must take off χ². Chance does that about one time in a hundred."""
    return projection.variance * (_BASE_PRICE + math.log(len(projection.residuals)) / 2)


def best_of(projections: Sequence[Projection]) -> Projection:
    """The best by the criterion."""
    return ranked(projections)[0]


def ranked(projections: Sequence[Projection]) -> list[Projection]:
    """From best to worst by the criterion, with the price that the closest fit gives."""
    unit_price = price(min(projections, key=lambda projection: projection.cost))

    def score(projection: Projection) -> float:
        complexity = _complexity(projection)
        if projection is projections[0]:
            complexity -= _HEAD_START
        return projection.cost + unit_price * complexity

    return sorted(projections, key=score)


def _complexity(projection: Projection) -> float:
    """The number of unknowns, and more for what is unlikely."""
    model = projection.model
    orders = [section.order for section in model.sections if isinstance(section, AllPoleSection)]
    further_poles = sum(orders) - len(orders)
    complexity = len(projection.unknowns) + further_poles / _POLES_PER_UNKNOWN
    for branch in model.branches:
        lateness = math.log1p(branch.time_scale * projection.data.scales.bandwidth)
        complexity += lateness / _E_FOLDS_PER_UNKNOWN
        complexity += min(abs(branch.weight / _LARGE_WEIGHT) ** 2, _MOST_FOR_WEIGHT)
    return complexity
