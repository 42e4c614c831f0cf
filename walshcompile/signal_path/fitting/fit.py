"""A fitted line, and the other lines that its data allow. Start reading the fit here.

`selection` chooses the sections, `projection` finds their parameters, and `remainder` adds what
they leave over. If that does not describe a sweep, the smoothed data take its place. What
is still missed, and is not noise, comes from `leftover`.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...arrays import FloatArray
from ...walsh import bins_for, walsh_function
from .criterion import POOR_VARIANCE
from .data import Data, unit_factors
from .leftover import step_leftover, sweep_leftovers
from .model import LineModel, Remainder
from .projection import Projection
from .remainder import smoothed, with_remainder
from .selection import Selection, select_sections, simplest
from .step_record import StepRecord
from .transmission import Transmission

SIGMAS = 2.5  # how far each alternative lies from the fit, in standard errors of every unknown
_MOST_PATTERNS = 8  # each gives two alternatives, and the verdict plays the gate through them all
_LARGEST_CHANGE = 1.0  # of the scaled unknowns, along a direction that the data hardly show
_ALLOWED_RISE = 3  # times the rise in χ² that a change would give if the model were linear
_MOST_HALVINGS = 12  # after which a change is too small to matter
_MOST_UNSEEN_GAIN = 10  # times a model's peak within the data; more outside them is invented
_CLEARLY_BETTER = 2  # the factor in χ² by which sections or smoothed data displace the other
_LEAST_SINGULAR_VALUE = 1e-30  # this and the next only keep a quotient finite
_LEAST_COST = 1e-300


@dataclass(frozen=True, eq=False)
class LineFit:
    """The `best` model, and its `rivals`: models of another form that fit about as well.

    `remainder_errors` is as in a `RemainderFit`. The errors count the variance of the residuals as
    noise only up to `most_variance`, since a leftover stands for the rest.
    """

    best: Projection
    rivals: tuple[LineModel, ...]
    remainder_errors: FloatArray | None
    most_variance: float = math.inf

    @classmethod
    def of(cls, data: Data, *, sharp: bool, ringing: bool = True) -> "LineFit":
        """Fit a model to the data.

        A `sharp` line need not have a low-pass. `ringing` allows that kind of section.
        """
        fit = cls._of_sections(data, sharp, ringing)
        data = fit.best.data  # with the noise that the fit has found
        if isinstance(data, StepRecord):
            return fit._with_step_leftover(data)
        if isinstance(data, Transmission):
            return fit._or_smoothed()._with_sweep_leftovers(data)
        return fit

    @classmethod
    def _of_sections(cls, data: Data, sharp: bool, ringing: bool) -> Self:
        """The best sections, and a remainder if they leave something over."""
        start = simplest(data, sharp)
        selection = select_sections(start, sharp=sharp, ringing=ringing)
        best, errors = with_remainder(selection.best)
        if errors is None:
            return cls(best, _rivals(selection), None)
        # Sections that were bent to an odd shape can swing between the points. If the data are
        # clean enough, the remainder does better without them.
        plain, plain_errors = with_remainder(Projection(best.data, start.model))
        if not np.mean((plain.misses / best.data.floor) ** 2) < 1:
            return cls(best, (), errors)
        if plain_errors is None:
            return cls(plain, _rivals(selection), None)
        return cls(plain, (), plain_errors)

    def _or_smoothed(self) -> "LineFit":
        """This fit of a sweep, or the smoothed data if those describe the sweep better."""
        remainder = self.model.remainder
        if _unseen_gain(self.best) > _MOST_UNSEEN_GAIN:
            allowed_cost = math.inf
        elif remainder and np.abs(remainder.areas).sum() > 1:  # more than the sections pass
            allowed_cost = _CLEARLY_BETTER * self.best.cost
        elif self.best.variance >= POOR_VARIANCE:
            allowed_cost = self.best.cost / _CLEARLY_BETTER
        else:
            return self
        smooth, errors = smoothed(self.best)
        return LineFit(smooth, (), errors) if smooth.cost < allowed_cost else self

    def _with_sweep_leftovers(self, sweep: Transmission) -> "LineFit":
        """With rivals that have what the model misses, so that the verdict sees it."""
        rivals = [self.model.plus(leftover) for leftover in sweep_leftovers(self.best, sweep)]
        return replace(self, rivals=(*self.rivals, *rivals), most_variance=POOR_VARIANCE)

    def _with_step_leftover(self, record: StepRecord) -> "LineFit":
        """With what the model misses as a rival, or in the model itself if the fit is poor."""
        leftover = step_leftover(self.best, record)
        if leftover is None:
            return self
        completed = Projection(record, self.model.plus(leftover))
        if self.best.variance < POOR_VARIANCE:
            return replace(self, rivals=(*self.rivals, completed.model))
        within_noise = replace(self, rivals=(), most_variance=max(completed.variance, 1))
        alternatives = tuple(model.plus(leftover) for model in within_noise.alternatives)
        return FinishedFit(completed, alternatives, None)

    @property
    def model(self) -> LineModel:
        """The best model."""
        return self.best.model

    @property
    def misfit(self) -> float:
        """The rms share of the response by which the model misses the data, noise aside.

        It is zero unless that is well above the noise.
        """
        best = self.best
        if best.variance < POOR_VARIANCE:
            return 0.0
        # Noise alone gives a χ² of one for each value.
        share_of_noise = len(best.misses) / max(best.cost, _LEAST_COST)
        excess = best.misses**2 * (1 - share_of_noise)
        peak = abs(best.gain) * np.abs(best.signal).max()
        return math.sqrt(max(float(excess.mean()), 0)) / float(peak)

    @property
    def _noise_variance(self) -> float:
        """The σ² of the errors."""
        return min(self.best.variance, self.most_variance)

    @functools.cached_property
    def errors(self) -> FloatArray:
        """Independent changes of the scaled unknowns, shaped (changes, unknowns).

        They are the principal axes of the covariance σ² (JᵀJ)⁻¹, each `SIGMAS` standard errors
        long. An axis is cut short where the model stops being linear, and would leave the data.
        """
        best = self.best
        _, singular_values, axes = np.linalg.svd(best.jacobian, full_matrices=False)
        singular_values = np.maximum(singular_values, _LEAST_SINGULAR_VALUE)
        lengths = SIGMAS * math.sqrt(self._noise_variance) / singular_values
        changes = axes * np.minimum(lengths, _LARGEST_CHANGE)[:, None]
        return np.array([self._within_data(change, 1) for change in changes])

    @functools.cached_property
    def alternatives(self) -> tuple[LineModel, ...]:
        """Lines that the data allow. Their mean harm to a gate is `SIGMAS`² of what is expected.

        Each moves along all the independent errors at once, with one of the `sign_patterns`.
        """
        axis_count = len(self.errors)
        sign_count = axis_count
        if self.remainder_errors is not None:
            sign_count += self.remainder_errors.shape[1]
        models = []
        for signs in sign_patterns(sign_count):
            change = self._within_data(signs[:axis_count] @ self.errors, axis_count)
            for side in (1, -1):
                model = self._moved(side * change).model
                remainder = self._moved_remainder(side * signs[axis_count:])
                models.append(replace(model, remainder=remainder))
        return (*models, *self.rivals)

    def _moved_remainder(self, signs: FloatArray) -> Remainder | None:
        """The remainder, moved by `SIGMAS` times each independent error with these signs."""
        remainder = self.model.remainder
        if remainder is None or self.remainder_errors is None:
            return None
        parts = (self.remainder_errors @ signs).reshape(len(remainder.areas), -1)
        units = unit_factors(self.best.data.scales.asymmetric)
        change = parts @ units * math.sqrt(self._noise_variance)
        return replace(remainder, areas=remainder.areas + SIGMAS * change)

    def _moved(self, change: FloatArray) -> Projection:
        return self.best.at(np.clip(self.best.unknowns + change, *self.best.bounds))

    def _within_data(self, change: FloatArray, axis_count: int) -> FloatArray:
        """A change along so many axes, halved until the data allow it on both sides."""
        allowed = self.best.cost + _ALLOWED_RISE * axis_count * SIGMAS**2 * self._noise_variance
        for _ in range(_MOST_HALVINGS):
            if self._moved(change).cost + self._moved(-change).cost <= 2 * allowed:
                break
            change = change / 2
        return change


@dataclass(frozen=True, eq=False)
class FinishedFit(LineFit):
    """A fit whose `rivals` are all its alternatives, as when it comes from a build."""

    @functools.cached_property
    def alternatives(self) -> tuple[LineModel, ...]:
        """The given ones."""
        return self.rivals


def _unseen_gain(best: Projection) -> float:
    """A model's largest response at the frequency of any pole, over its largest within a sweep.

    The flank of a sharp resonance far outside the sweep can mimic a gentle slope within it.
    """
    at_poles = best.model.response(best.model.poles.poles.imag)
    return float(np.abs(at_poles).max(initial=0) / np.abs(best.signal).max())


def highest_allowed_cost(best: Projection) -> float:
    """The χ² under which a model of another form fits about as well as the best one."""
    return best.cost + 2 * SIGMAS**2 * best.variance


def _rivals(selection: Selection) -> tuple[LineModel, ...]:
    """Of the models that fit about as well as the best, those with the least and the most lag.

    They matter because they put the onset elsewhere, which moves the gate in its window. An echo
    or a tail that was turned down stays out: some can always be found in noise.
    """
    best = selection.best
    close = [
        neighbour.model
        for neighbour in selection.neighbours
        if neighbour.cost < highest_allowed_cost(best)
        and len(neighbour.model.branches) <= len(best.model.branches)
    ]
    close.sort(key=lambda model: model.lag)
    if len(close) <= 1:
        return tuple(close)
    return close[0], close[-1]


def sign_patterns(count: int) -> Iterator[FloatArray]:
    """Rows of so many signs, across which any two places agree as often as they differ.

    The rows are those of a Hadamard design. If that would take too many, they are random.
    """
    rows = bins_for(count - 1)
    if rows <= _MOST_PATTERNS:
        yield from np.array([walsh_function(k, rows) for k in range(count)], np.float64).T
    else:
        yield from np.random.default_rng(0).choice([-1.0, 1.0], (_MOST_PATTERNS, count))
