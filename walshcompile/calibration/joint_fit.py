"""One model fitted to all series at once, and what to say about it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..arrays import FloatArray
from ..circuits.allowed_errors import AllowedErrors
from ..progress import share
from ..units import format_frequency, format_percent
from .basins import AS_GOOD, Search
from .descent import Candidate
from .estimates import Estimate, estimates_of
from .goodness import Goodness
from .likelihood import Likelihood
from .prior import Prior
from .unknowns import ANHARMONICITY, DETUNING, FIRST_SHAPE, GAIN

_WIDER = 4.0  # times the usual errors, for a second search if the first finds nothing
# In allowed errors. A value beyond may be held back by the prior, or lie on a wrong fringe.
_FARTHEST = 2.0
_FIRST_SEARCH_SHARE = 0.8  # of the progress; a second search is rare


@dataclass(frozen=True, eq=False)
class JointFit:
    """The best of the `candidates` that a `search` has found, with its `goodness`.

    `widths` has the errors that the unknowns were thought to have before.
    """

    search: Search
    candidates: list[Candidate]
    goodness: Goodness
    widths: FloatArray

    @classmethod
    def of(cls, likelihood: Likelihood) -> Self:
        """Search within the errors that the job allows. If that fails, search much further."""
        unknowns = likelihood.unknowns
        allowed = unknowns.widths(AllowedErrors.of(unknowns.job))
        with share(_FIRST_SEARCH_SHARE):
            first = cls._within(likelihood, allowed, allowed)
        shifts = np.abs(first.best.point[: likelihood.size] - unknowns.stated)[unknowns.turning]
        if first.explains and (shifts <= _FARTHEST * allowed[unknowns.turning]).all():
            return first
        usual = np.maximum(allowed, unknowns.widths(AllowedErrors.usual(unknowns.job)))
        wider = _WIDER * usual
        if ANHARMONICITY in unknowns.shapes:  # its first order would not hold so far
            wider[FIRST_SHAPE] = usual[FIRST_SHAPE]
        second = cls._within(likelihood, wider, usual)
        return second if second.explains or second.best.cost < first.best.cost else first

    @classmethod
    def _within(cls, likelihood: Likelihood, searched: FloatArray, widths: FloatArray) -> Self:
        search = Search(likelihood, Prior.of(likelihood, searched))
        candidates = search.candidates()
        return cls(search, candidates, search.goodness(candidates[0]), widths)

    @property
    def best(self) -> Candidate:
        """The candidate that is reported."""
        return self.candidates[0]

    @cached_property
    def explains(self) -> bool:
        """Whether the model explains the data."""
        return self.is_sure and self.goodness.explains

    @cached_property
    def is_sure(self) -> bool:
        """Whether the model could average every run over the noise."""
        likelihood = self.goodness.likelihood
        values = self.best.point[: likelihood.size]
        parts = likelihood.parts(likelihood.rows, self.best.inverted)
        return all(model.is_sure(values, likelihood.rows.runs[mask]) for model, mask in parts)

    @property
    def inverted_q(self) -> bool | None:
        """Whether Q is the opposite of what the job says, or None if the data cannot tell."""
        is_in_doubt = any(rival.inverted != self.best.inverted for rival in self._rivals)
        return self.best.inverted if self.search.sees_q and not is_in_doubt else None

    @cached_property
    def drifts(self) -> dict[int, float]:
        """By their places, how far the gain and the detuning moved during a shuffled circuit.

        In any other circuit, a drift looks like a fault that grows with the scanned value.
        """
        likelihood = self.goodness.likelihood
        rows = likelihood.rows
        times = np.zeros(len(rows.runs))
        for index, circuit in enumerate(likelihood.circuits):
            if circuit.circuit.calibrate:
                mask = (rows.series == index) & (rows.runs >= 0)
                times[mask] = rows.runs[mask] / len(circuit.runs) - 0.5
        drifts = {place: self.goodness.drift(place, times) for place in (GAIN, DETUNING)}
        return {place: drift for place, drift in drifts.items() if drift}

    @property
    def drift_note(self) -> str:
        """A sentence on any drift, or an empty text."""
        parts = []
        if GAIN in self.drifts:
            parts.append(f"the Rabi rate by about {format_percent(self.drifts[GAIN])}")
        if DETUNING in self.drifts:
            parts.append(f"the frequency by about {format_frequency(self.drifts[DETUNING], 2)}")
        if not parts:
            return ""
        return f"The qubit drifted from the first run to the last: {' and '.join(parts)}."

    def estimates(self) -> list[Estimate]:
        """The learned quantities. One that drifted is as uncertain as its drift is wide."""
        covariance = self.goodness.covariance.copy()
        for place, drift in self.drifts.items():
            covariance[place, place] += drift**2 / 12  # the variance of an even spread
        unknowns = self.goodness.likelihood.unknowns
        rivals = [self._with_best_q(rival) for rival in self._rivals]
        estimates = estimates_of(unknowns, [self.best.point, *rivals], covariance, self.widths)
        if self.explains:
            return estimates
        return [replace(x, determined=False, limit=None, rival=None) for x in estimates]

    def counts_levels(self, weights: tuple[float, float]) -> tuple[float, float] | None:
        """A weighted sum of the counts' low and high level with its standard error, if any."""
        likelihood = self.goodness.likelihood
        if likelihood.counts_readout is None:
            return None
        places = slice(likelihood.size, likelihood.size + 2)
        variance = weights @ self.goodness.covariance[places, places] @ weights
        return float(self.best.point[places] @ weights), math.sqrt(variance)

    def _with_best_q(self, rival: Candidate) -> FloatArray:
        """A rival's point as it would be with the Q of the best.

        The other Q goes with the opposite detuning, and with the mirror image of any line.
        """
        if rival.inverted == self.best.inverted:
            return rival.point
        point = self.goodness.likelihood.unknowns.mirrored(rival.point)
        point[FIRST_SHAPE:] = self.best.point[FIRST_SHAPE:]
        return point

    @property
    def _rivals(self) -> list[Candidate]:
        """The other candidates that fit about as well."""
        excess = max(self.goodness.chi_square / self.goodness.degrees_of_freedom, 1.0)
        return [x for x in self.candidates[1:] if x.cost < self.best.cost + AS_GOOD * excess]
