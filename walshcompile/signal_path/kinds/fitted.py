"""The lines that are played in place of measured data: a fitted model, or a sketch."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ...arrays import FloatArray
from ...numerics.poles import PoleSum
from ...pulse import unit_vectors
from ..fitting.edges import near_final
from ..fitting.model import LineModel, Remainder
from ..fitting.noise import rough_noise
from ..fitting.step_record import INSTANT
from ..line import DECAYS, Impulses, LinearLine, pole_impulses, sampled_impulses
from ..operations import Grid

_MOST_SKETCHED = 12  # points; a longer table is a measurement
_MOST_TRAVEL = 2  # steps, up and down together; a table that moves further has several edges


@dataclass(frozen=True, kw_only=True, eq=False)
class FittedLine(LinearLine):
    """A `model` without its delay.

    A `centred` one describes the band about the carrier, which lies at `offset` rad/s on its axis.
    """

    kind: ClassVar[str] = "measured"
    model: LineModel
    centred: bool = False
    offset: float = 0.0

    def echo_time(self, grid: Grid) -> float:
        """The last echo, or the end of the remainder."""
        last_echo = self.model.copies[-1].delay
        if self.model.remainder:
            return max(float(self.model.remainder.knots[-1]), last_echo)
        return last_echo

    def memory(self, grid: Grid) -> float:
        """Until the slowest pole has died away after that."""
        decay_times = DECAYS / -self.model.poles.poles.real
        return self.echo_time(grid) + float(decay_times.max(initial=0))

    def gain(self, grid: Grid) -> complex:
        """The transfer function at the carrier."""
        carrier = self.offset if self.centred else grid.carrier
        undelayed = replace(self.model, delay=0.0)
        return complex(undelayed.response(np.array([carrier]))[0])

    def impulses(self, grid: Grid) -> Impulses:
        """The impulses of the poles, once for each echo, and those of the remainder."""
        pole_times, pole_weights = pole_impulses(self.model.poles, grid)
        all_times = [pole_times + copy.delay for copy in self.model.copies]
        all_weights = [pole_weights * copy.weight for copy in self.model.copies]
        if self.model.remainder:
            piece_times, piece_weights = _piece_impulses(self.model.remainder, grid)
            all_times.append(piece_times)
            all_weights.append(piece_weights)
        times = np.concatenate(all_times)
        weights = np.concatenate(all_weights)
        if self.centred:  # move the model's offset to the carrier
            weights = weights * unit_vectors((grid.carrier - self.offset) * times)
        return times, weights

    def late_response(self, grid: Grid) -> PoleSum:
        """The poles of the signal and of all its echoes together."""
        poles = self.model.poles.poles
        start = self.echo_time(grid)
        shift = 1j * (grid.carrier - self.offset) if self.centred else 0j
        copies = [copy.weight * np.exp(poles * (start - copy.delay)) for copy in self.model.copies]
        residues = self.model.poles.residues * np.sum(copies, axis=0) * np.exp(shift * start)
        return PoleSum(0, poles + shift, residues)


@dataclass(frozen=True, kw_only=True, eq=False)
class SketchedStep(LinearLine):
    """A step response of straight `slopes`, which starts at `onset` s in its record."""

    kind: ClassVar[str] = "sketch"
    onset: float
    slopes: Remainder

    @classmethod
    def of(cls, times: FloatArray, values: FloatArray) -> Self | None:
        """The sketch through a few points that end on one value twice. None for other tables."""
        if len(values) > _MOST_SKETCHED or values[-1] != values[-2] or values[-1] == values[0]:
            return None
        if values[0] != values[1] and near_final(values, values[-1]).all():
            # The sketch has no baseline, so it rose from zero at its first point.
            times = np.append(times[0] - INSTANT * (times[1] - times[0]), times)
            values = np.append(0, values)
        first = int(np.argmax(values != values[0])) - 1  # the last point before the edge
        sketch = cls._from_onset(times[first:], values[first:])
        return sketch if np.abs(sketch.slopes.areas).sum() <= _MOST_TRAVEL else None

    @classmethod
    def through(cls, times: FloatArray, values: FloatArray) -> Self:
        """Straight lines through any record whose last value differs from its first.

        The onset is the last point within the noise of the first, before the step is half made.
        """
        step = (values - values[0]) / (values[-1] - values[0])
        before_half = step[: np.argmax(step >= 0.5)]
        first = np.flatnonzero(before_half <= rough_noise(step))[-1]
        return cls._from_onset(times[first:], np.append(0, step[first + 1 :]))

    @classmethod
    def _from_onset(cls, times: FloatArray, values: FloatArray) -> Self:
        areas = np.diff(values) / (values[-1] - values[0])
        return cls(onset=float(times[0]), slopes=Remainder(times - times[0], areas + 0j))

    def memory(self, grid: Grid) -> float:
        """The rest of the record."""
        return float(self.slopes.knots[-1])

    def gain(self, grid: Grid) -> complex:
        """The transfer function at the carrier."""
        return complex(self.slopes.response(np.array([grid.carrier]))[0])

    def impulses(self, grid: Grid) -> Impulses:
        """The slope of the step response."""
        return _piece_impulses(self.slopes, grid)


def _piece_impulses(pieces: Remainder, grid: Grid) -> Impulses:
    """An impulse response that is constant in pieces, as weighted points."""
    heights = pieces.areas / np.diff(pieces.knots)
    inner_knots = pieces.knots[1:-1]
    return sampled_impulses(lambda t: heights[inner_knots.searchsorted(t)], pieces.knots, grid)
