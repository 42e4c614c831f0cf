"""The best parameters of a model whose sections are given.

The data are gain · model + offsets + noise. The gain and the offsets enter linearly, so they are
solved for exactly at each value of the other unknowns, and the solver searches only those others.
This is variable projection: Golub and Pereyra, SIAM J. Numer. Anal. 10, 413 (1973).
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ... import progress
from ...arrays import ComplexArray, FloatArray
from .data import Data, unit_factors
from .model import LineModel
from .sections import ReflectionSection, Section

_DIFFERENCE_STEP = 1e-6  # of a scaled unknown, for the forward differences of the Jacobian
_COST_TOLERANCE = 1e-4  # the solver stops when a step lowers χ² by less than this share
_MOST_EVALUATIONS = 30  # of the residuals in one solve, unless the caller says otherwise
_TICKS_IN_TIME_UNIT = 4  # at most; a delay that moves by more has left its minimum

_RATES = ("cutoff", "frequency", "rate")
_LOGARITHMIC = (*_RATES, "quality")  # these are positive, and may span decades

# The ranges keep a model stable, and within what its data can show.
_FEWEST_DECAYS = 2.5  # of the slowest pole, within the span of the data
_LOWEST_RATE = 0.25  # of the guessed bandwidth; a pole this slow is allowed even on a short span
_MOST_DECAYS = 60  # of the fastest pole, within one tick
_QUALITY_RANGE = (0.1, 100)
_LARGEST_OFFSET = 4 * math.pi  # rad in a tick, which is four times the highest frequency shown
_LARGEST_WEIGHT = 30  # of a droop. An echo is never larger than its signal


class UnknownRanges(NamedTuple):
    """The least and the greatest value of each scaled unknown."""

    lower: FloatArray
    upper: FloatArray


@dataclass(frozen=True, eq=False)
class Projection:
    """A `model` held against `data`, with the gain and the offsets that suit it best.

    Its *unknowns* are the model's delay, and then the parameters of each section in turn.
    """

    data: Data
    model: LineModel

    @functools.cached_property
    def signal(self) -> ComplexArray:
        """The model's output for a gain of one, shaped (points,)."""
        return self.data.signal(self.model)

    @functools.cached_property
    def columns(self) -> FloatArray:
        """What the gain and the offsets multiply in units of the noise: A, (values, factors)."""
        signals = unit_factors(self.data.free_phase)[:, None] * self.signal
        rows = np.vstack((self.data.observed(signals), self.data.offsets))
        return (rows / self.data.noise).T

    @functools.cached_property
    def _factors(self) -> FloatArray:
        """The gain and the offsets: c = A⁺ y, where y is the values in units of the noise."""
        return np.linalg.lstsq(self.columns, self.data.values / self.data.noise)[0]

    @property
    def gain(self) -> complex:
        """The factor between the model and the data."""
        if self.data.free_phase:
            return complex(self._factors[0], self._factors[1])
        return complex(self._factors[0])

    @functools.cached_property
    def residuals(self) -> FloatArray:
        """The data less the model in units of the noise, y - A c, shaped (values,)."""
        return np.asarray(self.data.values / self.data.noise - self.columns @ self._factors)

    @property
    def misses(self) -> FloatArray:
        """The data less the model, in the unit of the data."""
        return self.residuals * self.data.noise

    @functools.cached_property
    def cost(self) -> float:
        """χ², the sum of the squared residuals."""
        return float(self.residuals @ self.residuals)

    @functools.cached_property
    def variance(self) -> float:
        """How much one more unknown lowers χ² by chance alone."""
        return self.data.variance_of(self.residuals, len(self.unknowns) + self.columns.shape[1])

    @functools.cached_property
    def unknowns(self) -> FloatArray:
        """The unknowns, each scaled so that a change by one is large."""
        unknowns = [self._scaled("delay", self.model.delay)]
        for section in self.model.sections:
            unknowns += [self._scaled(name, value) for name, value in section.parameters.items()]
        return np.array(unknowns)

    @functools.cached_property
    def bounds(self) -> UnknownRanges:
        """The range of each scaled unknown."""
        lower = [self._scaled("delay", self.data.scales.earliest)]
        upper = [np.inf]
        for section in self.model.sections:
            for name in section.parameters:
                least, greatest = self._range(section, name)
                lower.append(self._scaled(name, least))
                upper.append(self._scaled(name, greatest))
        return UnknownRanges(np.array(lower), np.array(upper))

    def at(self, unknowns: FloatArray) -> "Projection":
        """The same sections with other scaled unknowns."""
        remaining = iter(unknowns.tolist())
        delay = self._unscaled("delay", next(remaining))
        sections = []
        for section in self.model.sections:
            values = {name: self._unscaled(name, next(remaining)) for name in section.parameters}
            sections.append(section.changed(**values))
        return Projection(self.data, replace(self.model, delay=delay, sections=tuple(sections)))

    @functools.cached_property
    def jacobian(self) -> FloatArray:
        """The slopes of the residuals by the scaled unknowns, shaped (values, unknowns).

        With S the slopes of the model at a fixed gain, it is -(1 - A A⁺) S. This is the
        approximation of Kaufman, BIT 15, 49 (1975).
        """
        moved = np.array([self.data.signal(model) for model in self._nudged_models()])
        changes = (moved - self.signal) / _DIFFERENCE_STEP
        slopes = self.data.in_noise_units(self.gain * changes).T
        absorbed = self.columns @ np.linalg.lstsq(self.columns, slopes)[0]
        return np.asarray(absorbed - slopes)

    def _nudged_models(self) -> Iterator[LineModel]:
        """The model with each unknown in turn a little larger.

        The other sections stay the same objects, so what they have worked out is used again.
        """
        model = self.model
        yield replace(model, delay=self._nudged("delay", model.delay))
        for index, section in enumerate(model.sections):
            for name, value in section.parameters.items():
                sections = list(model.sections)
                sections[index] = section.changed(**{name: self._nudged(name, value)})
                yield replace(model, sections=tuple(sections))

    def _nudged(self, name: str, value: float) -> float:
        return self._unscaled(name, self._scaled(name, value) + _DIFFERENCE_STEP)

    def solved(self, evaluations: int = _MOST_EVALUATIONS) -> "Projection":
        """With the unknowns that fit best, by scipy's trust-region reflective method."""
        from scipy.optimize import least_squares

        # The solver takes the size of its first step from its start, so that is made to be ones.
        origin = np.clip(self.unknowns, *self.bounds) - 1
        start = np.ones(len(origin))
        lower = np.minimum(self.bounds.lower - origin, 1)
        upper = np.maximum(self.bounds.upper - origin, 1)

        # The solver asks for the residuals and the Jacobian at the same place, one after the other.
        @functools.lru_cache(maxsize=2)
        def projection_at(place: bytes) -> Projection:
            return self.at(origin + np.frombuffer(place))

        def residuals(place: FloatArray) -> FloatArray:
            return projection_at(place.tobytes()).residuals

        def jacobian(place: FloatArray) -> FloatArray:
            if projection_at.cache_info().misses >= evaluations:  # no further step will use it
                return np.zeros((len(self.data.values), len(place)))
            return projection_at(place.tobytes()).jacobian

        progress.step()
        solution = least_squares(
            residuals, start, jacobian, (lower, upper), ftol=_COST_TOLERANCE, max_nfev=evaluations
        )
        return projection_at(solution.x.tobytes())

    def _range(self, section: Section, name: str) -> tuple[float, float]:
        """The least and the greatest value of a section's parameter, in its own unit."""
        scales = self.data.scales
        if name in _RATES:
            slowest = min(_FEWEST_DECAYS / scales.span, _LOWEST_RATE * scales.bandwidth)
            return slowest, _MOST_DECAYS / scales.tick
        if name == "quality":
            return _QUALITY_RANGE
        if name == "offset":
            return -_LARGEST_OFFSET / scales.tick, _LARGEST_OFFSET / scales.tick
        if name == "delay":
            return min(scales.tick, scales.span / 2), scales.span
        if isinstance(section, ReflectionSection):
            return -1, 1
        return -_LARGEST_WEIGHT, _LARGEST_WEIGHT

    def _unit(self, name: str) -> float:
        """A large change of a parameter that is not logarithmic."""
        scales = self.data.scales
        if name == "delay":
            return float(min(1 / scales.bandwidth, _TICKS_IN_TIME_UNIT * scales.tick))
        if name == "offset":
            return float(scales.bandwidth)
        return 1.0

    def _scaled(self, name: str, value: float) -> float:
        return math.log(value) if name in _LOGARITHMIC else value / self._unit(name)

    def _unscaled(self, name: str, unknown: float) -> float:
        return math.exp(unknown) if name in _LOGARITHMIC else unknown * self._unit(name)
