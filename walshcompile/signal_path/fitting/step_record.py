"""An oscilloscope's record of a step, made ready for the fit: one edge, scaled and binned."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...arrays import BoolArray, ComplexArray, FloatArray, IntArray
from ...errors import InputError
from .data import ACCURACY, Data, DataScales
from .edges import (
    check_stands_out,
    glitches_in,
    near_final,
    one_edge,
    running_median,
    starts_after_edge,
    without_pairs,
)
from .model import LineModel, Remainder
from .noise import last_digit, rough_noise

_DENSE = 150  # points on each side of the edge that stay single; further out they are averaged
_COARSEST_DIGIT = 0.02  # of the step; values that lie further apart are no converter's steps

_FOOT = 0.12  # of the step; the first guesses come from the rise between these two levels
_MIDDLE = 0.45
_RISE_PHASE = 0.6  # about the cutoff in rad/s, times the duration of that rise
_EDGE_MARGIN = 4  # points on each side of that rise, which give the spacing at the edge
_USABLE_SPAN = 0.8  # of the time after the edge; the rest must show the final level

# A record has settled if its last two tenths differ by less than this share of the step.
_MOST_DRIFT = 0.01
_MOST_DRIFT_OF_CHOSEN_EDGE = 0.1  # the user has picked it, and the next edge may cut it short
_DRIFT_SIGMAS = 4  # standard errors that noise may add to the difference
_FEWEST_POINTS = 4

INSTANT = 1e-6  # of a record's spacing: how long before its first point an unrecorded edge comes


@dataclass(frozen=True, eq=False)
class StepRecord(Data):
    """A step from about 0 to about 1 at `times` in s, without so many `glitches`.

    `scatter` is the rms noise of one point as it was recorded.
    """

    times: FloatArray
    glitches: int
    scatter: float

    @classmethod
    def of(cls, times: FloatArray, values: FloatArray, edge: int | None) -> "StepRecord":
        """The record's only edge, or the one with that number, counted from 1."""
        times, values = without_pairs(times, values)
        glitches = glitches_in(values)
        if edge is None and starts_after_edge(times[~glitches], values[~glitches]):
            return SettlingRecord.of_all(times, values, glitches)
        times = times[~glitches]
        values = values[~glitches]
        kept = one_edge(times, values, edge)
        times = times[kept]
        values = values[kept]

        first_level = running_median(values)[0]
        last_level = _mean_of_tenth(times, values, 0.9)
        step = (values - first_level) / (last_level - first_level)
        _check_settled(times, step, _MOST_DRIFT_OF_CHOSEN_EDGE if edge else _MOST_DRIFT)

        smooth = running_median(step)
        foot = int(np.argmax(smooth >= _FOOT))
        middle = int(np.argmax(smooth >= _MIDDLE))
        return cls._binned(times, step, middle, _scales(times, foot, middle), int(glitches.sum()))

    @classmethod
    def _binned(
        cls, times: FloatArray, step: FloatArray, middle: int, scales: DataScales, glitches: int
    ) -> Self:
        """A scaled step whose edge is at the point `middle`, averaged far from there."""
        bin_starts = _bins(len(times), middle)
        counts = np.diff(bin_starts, append=len(times))
        floor = np.full(len(bin_starts), _floor(step))
        return cls(
            values=np.add.reduceat(step, bin_starts) / counts,
            noise=np.hypot(_noise_of_means(step, counts), floor),
            floor=floor,
            scales=scales,
            times=np.add.reduceat(times, bin_starts) / counts,
            glitches=glitches,
            scatter=rough_noise(step),
        )

    @property
    def offsets(self) -> FloatArray:
        """The level before the edge."""
        return np.ones((1, len(self.times)))

    def signal(self, model: LineModel) -> ComplexArray:
        """The model's step response."""
        return model.step(self.times)

    def observed(self, signals: ComplexArray) -> FloatArray:
        """The real parts, since the line is real."""
        return signals.real

    def delayed(self, signal: ComplexArray, delays: FloatArray) -> ComplexArray:
        """The later signal, by linear interpolation."""
        return np.asarray(np.interp(self.times - delays[:, None], self.times, signal))

    def pieces(self, remainder: Remainder, delay: float) -> ComplexArray:
        """The step response of each piece."""
        return remainder.steps(self.since_onset(delay)).T.astype(np.complex128)

    def since_onset(self, delay: float) -> FloatArray:
        """The time of each point in s, from the onset of a model with that delay."""
        return self.times - delay


@dataclass(frozen=True, eq=False)
class SettlingRecord(StepRecord):
    """A step whose edge is not recorded: it rose from zero just before the first point."""

    @classmethod
    def of_all(cls, times: FloatArray, values: FloatArray, glitches: BoolArray) -> Self:
        """The whole record, but for its `glitches`."""
        final = _mean_of_tenth(times[~glitches], values[~glitches], 0.9)
        # A quick overshoot looks like a glitch, but is what such a record is meant to show.
        first = int(np.argmax(near_final(values, final)))
        kept = ~glitches
        kept[first] = True
        times = times[kept]
        step = values[kept] / final
        check_stands_out(float(np.ptp(step)), step)
        _check_settled(times, step, _MOST_DRIFT)
        tick = float(np.median(np.diff(times[: _EDGE_MARGIN + 1])))
        span = _USABLE_SPAN * (times[-1] - times[0])
        scales = DataScales(tick=tick, span=span, bandwidth=1 / tick, delay=times[0])
        return cls._binned(times, step, 0, scales, int((~kept).sum()))

    @property
    def offsets(self) -> FloatArray:
        """None, since the level before the edge is zero."""
        return np.zeros((0, len(self.times)))

    def since_onset(self, delay: float) -> FloatArray:
        """The time since the edge, since the record cannot show a delay."""
        return np.asarray(self.times - self.times[0] + INSTANT * self.scales.tick)

    def signal(self, model: LineModel) -> ComplexArray:
        """The model's step response from its onset."""
        return replace(model, delay=0.0).step(self.since_onset(model.delay))

    def delayed(self, signal: ComplexArray, delays: FloatArray) -> ComplexArray:
        """The later signal, which is zero until it arrives."""
        return np.asarray(np.interp(self.times - delays[:, None], self.times, signal, left=0))


def _scales(times: FloatArray, foot: int, middle: int) -> DataScales:
    """What a record can show, whose step rises from the point `foot` to the point `middle`."""
    near_edge = times[max(foot - _EDGE_MARGIN, 0) : middle + _EDGE_MARGIN]
    tick = float(np.median(np.diff(near_edge)))
    rise_time = max(times[middle] - times[foot], tick / 2)
    return DataScales(
        tick=tick,
        span=_USABLE_SPAN * (times[-1] - times[middle]),
        bandwidth=_RISE_PHASE / rise_time,
        delay=times[middle],
        earliest=times[0],
    )


def _floor(step: FloatArray) -> float:
    """The least noise that a mean of points can have: that of rounding, digit / √12."""
    rounding = max(ACCURACY, min(last_digit(step), _COARSEST_DIGIT) / math.sqrt(12))
    if rough_noise(step) < 2 * rounding:
        return rounding
    # Noise that spans several steps of the converter dithers it, so a mean resolves less than one.
    return ACCURACY


def _mean_of_tenth(times: FloatArray, values: FloatArray, start: float) -> float:
    """The mean over the tenth of the record that begins at the share `start` of its length."""
    places = times[0] + np.linspace(start, start + 0.1, len(times)) * np.ptp(times)
    return float(np.interp(places, times, values).mean())


def _check_settled(times: FloatArray, step: FloatArray, most_drift: float) -> None:
    # Two means of n / 10 points each differ by √(20 / n) times the noise.
    by_chance = _DRIFT_SIGMAS * rough_noise(step) * math.sqrt(20 / len(step))
    drift = abs(_mean_of_tenth(times, step, 0.9) - _mean_of_tenth(times, step, 0.8))
    if len(step) < _FEWEST_POINTS or drift > most_drift + by_chance:
        raise InputError("has not settled by its end. Record for longer after the edge.")


def _bins(count: int, middle: int) -> IntArray:
    """The first point of each bin. Bins grow in proportion to their distance from the `middle`."""
    distances = [0]
    while distances[-1] < count:
        width = max(distances[-1] // _DENSE, 1)
        distances.append(distances[-1] + width)
    starts = middle + np.union1d(distances, np.negative(distances))
    return np.union1d(0, starts[(starts > 0) & (starts < count)])


def _noise_of_means(values: FloatArray, counts: IntArray) -> FloatArray:
    """The rms noise of a mean of so many points, for each of the `counts`.

    The noise need not be white, so it is measured on means of 1, 2, 4, ... points. A mean is
    never taken to improve faster than that of white noise does.
    """
    sizes = 2 ** np.arange(math.ceil(math.log2(counts.max())) + 1)
    noises = []
    for size in sizes:
        whole_groups = values[: len(values) // size * size].reshape(-1, size)
        noises.append(rough_noise(whole_groups.mean(axis=1)))
    variances_per_point = np.maximum.accumulate(np.square(noises) * sizes)
    return np.asarray(np.sqrt(np.interp(counts, sizes, variances_per_point) / counts))
