"""Cleaning an oscilloscope's record of a step: finding its glitches, and cutting out one edge.

The thresholds are empirical. They trade records that are refused against records that are misread.
"""

import numpy as np

from ...arrays import BoolArray, FloatArray
from ...errors import InputError
from ...units import format_time
from .noise import rough_noise

_MEDIAN_WINDOW = 5  # points; a running median over so many removes spikes and keeps an edge
_LEAST_STEP = 12  # times the noise; a smaller step does not stand out
_LEAST_NET_STEP = 0.35  # of the record's range; with less, the record ends near where it began
_LOW = 0.3  # of the step: the two thresholds of a Schmitt trigger, which noise does not flip
_HIGH = 0.7
_LISTED_EDGES = 6  # in an error message

_QUIET_PAIRS = 0.25  # of the noise of one point; the mean of two with white noise has 0.71
_FEWEST_PAIRS = 32  # fewer may be so quiet by chance

_GLITCH_REACH = 3  # points on each side, whose median a point is compared with
_GLITCH_OVER_NOISE = 8  # a glitch is larger than so many times the noise,
_GLITCH_OVER_RANGE = 0.05  # than this share of the record's range,
_GLITCH_OVER_ACTIVITY = 2  # and than so many times the record's own movement near it
_RINGING_WINDOW = 15  # points, over which ringing counts as such movement
_RINGING_WEIGHT = 2.5  # from the median size of that ringing to its peaks

_STALE_POINTS = 6  # at the start of a record, which may be left over from an earlier sweep
_BASELINE_POINTS = 8  # after those, which show the true first level
_SHORT_RECORD = 32  # points; with no more, the first few are taken as they are
_FLAT_BASELINE = 0.1  # of the later swing
_LEAST_LATER_SWING = 0.25  # of the record's range; with less, the first points are the step

_SCALED_TO_ONE = 0.02  # a record that ends so close to 1 may have been divided by its final value
# A baseline lasts at least this share of the time that the record then takes to move halfway.
# For an exponential with no baseline the share is 0.18.
_LEAST_REST = 0.5

_NO_STEP = "shows no step that stands out from its noise. Record one edge."


def running_median(values: FloatArray) -> FloatArray:
    """The values without their spikes."""
    from scipy.ndimage import median_filter

    return np.asarray(median_filter(values, _MEDIAN_WINDOW, mode="nearest"))


def without_pairs(times: FloatArray, values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The mean of each pair of points if that is far quieter than chance, and else the record.

    Some oscilloscopes save the least and the greatest reading of each interval as two points. That
    zigzag would pass for noise, and hide a tail.
    """
    pair_count = (len(values) - 1) // 2
    if pair_count < _FEWEST_PAIRS:
        return times, values
    rows = np.vstack((times, values))
    pairings = [rows[:, first:][:, : 2 * pair_count] for first in (0, 1)]
    means = [pairing.reshape(2, pair_count, 2).mean(axis=2) for pairing in pairings]
    mean_times, mean_values = min(means, key=lambda mean: np.abs(np.diff(mean[1], 2)).mean())
    if rough_noise(mean_values) < _QUIET_PAIRS * rough_noise(values):
        return mean_times, mean_values
    return times, values


def glitches_in(values: FloatArray) -> BoolArray:
    """Which values stand alone, far from a record that is quiet on both sides of them.

    Like a Hampel filter, this compares each value with the median of its neighbours.
    """
    from scipy.ndimage import median_filter

    width = 2 * _GLITCH_REACH
    smooth = median_filter(values, width + 1, mode="mirror")
    deviations = np.abs(values - smooth)
    noise = rough_noise(values)
    least = max(_GLITCH_OVER_NOISE * noise, _GLITCH_OVER_RANGE * float(np.ptp(smooth)))

    padded = np.pad(smooth, _GLITCH_REACH, "edge")
    rise = np.abs(padded[width:] - padded[:-width])
    ringing = median_filter(deviations, _RINGING_WINDOW, mode="mirror")
    activity = rise + _RINGING_WEIGHT * ringing
    glitches = (deviations > least) & (deviations > _GLITCH_OVER_ACTIVITY * activity)

    baseline = slice(_STALE_POINTS, _STALE_POINTS + _BASELINE_POINTS)
    if len(values) > _SHORT_RECORD and _step_follows(smooth, baseline):
        first_level = np.median(values[baseline])
        glitches[:_STALE_POINTS] |= np.abs(values[:_STALE_POINTS] - first_level) > least
    if not np.ptp(smooth) > _LEAST_STEP * noise:
        # The rest is flat, so the first point is all that was recorded before the edge.
        glitches[0] = False
    return np.asarray(glitches)


def _step_follows(smooth: FloatArray, baseline: slice) -> bool:
    """Whether the record is flat on the `baseline`, and makes its step only after that."""
    later_swing = np.ptp(smooth[baseline.start :])
    is_flat = np.ptp(smooth[baseline]) < _FLAT_BASELINE * later_swing
    return bool(is_flat and later_swing > _LEAST_LATER_SWING * np.ptp(smooth))


def starts_after_edge(times: FloatArray, values: FloatArray) -> bool:
    """Whether a record holds only what follows an edge from zero, as a cryoscope's does.

    Such a record stays near its final value throughout. So does a small step on a large offset,
    but that has a baseline, and is not scaled to end at 1.
    """
    final = float(np.median(values[-_MEDIAN_WINDOW:]))
    if not near_final(values, final).all():
        return False
    if abs(final - 1) < _SCALED_TO_ONE:
        return True
    moves = np.abs(values - values[0])
    last_at_rest = max(int(np.argmax(moves > _FLAT_BASELINE * moves.max())) - 1, 0)
    halfway = int(np.argmax(moves > moves.max() / 2))
    rest_time = times[last_at_rest] - times[0]
    return bool(rest_time < _LEAST_REST * (times[halfway] - times[last_at_rest]))


def near_final(values: FloatArray, final: float) -> BoolArray:
    """Which values are nearer to the `final` one than to zero, or to twice the final one."""
    return np.asarray(np.abs(values - final) < abs(final) / 2)


def check_stands_out(swing: float, values: FloatArray) -> None:
    """Refuse a record whose `swing` could be its noise."""
    if swing <= _LEAST_STEP * rough_noise(values):
        raise InputError(_NO_STEP)


def one_edge(times: FloatArray, values: FloatArray, edge: int | None) -> slice:
    """The points from after the edge before that one, to just before the next.

    `edge` counts from 1. If it is None, the record must have only one edge.
    """
    smooth = running_median(values)
    low, high = sorted((smooth[0], smooth[-1]))
    if high - low < _LEAST_NET_STEP * np.ptp(smooth):
        low = smooth.min()
        high = smooth.max()
    if edge is None:
        check_stands_out(high - low, values)
    elif high == low:
        raise InputError(_NO_STEP)

    # Each edge starts at the last point on one side, and ends at the first on the other.
    is_high = smooth > low + _HIGH * (high - low)
    is_low = smooth < low + _LOW * (high - low)
    decided = np.flatnonzero(is_high | is_low)
    flips = np.flatnonzero(np.diff(is_high[decided]))
    starts = decided[flips]
    ends = decided[flips + 1]
    if edge is None and len(flips) > 1:
        raise InputError(_several_edges(times[ends], is_high[ends]))
    number = edge or 1
    if number > len(flips):
        raise InputError(f"is {number}, but the record has only {len(flips)}.", "edge")

    # An edge is felt for about twice its own length before it starts.
    leads = 2 * (ends - starts)
    index = number - 1
    first = 0
    if index > 0:
        # The edge before is still settling, so only the last quarter of the gap is kept.
        gap = starts[index] - ends[index - 1]
        first = starts[index] - min(max(gap // 4, leads[index]), gap)
    stop = len(values)
    if index + 1 < len(flips):
        stop = max(starts[index + 1] - leads[index + 1], ends[index]) + 1
    return slice(first, stop)


def _several_edges(times: FloatArray, rising: BoolArray) -> str:
    """The message for a record with edges at these times."""
    descriptions = []
    for index, time in enumerate(times[:_LISTED_EDGES]):
        verb = "rises" if rising[index] else "falls"
        descriptions.append(f"{index + 1} {verb} at {format_time(time, 3)}")
    listed = ", ".join(descriptions)
    if len(times) > _LISTED_EDGES:
        listed += " and so on"
    return (
        f"shows no step on its own, but {len(times)} edges: {listed}. "
        "Pick one, as with edge = 1, or record one."
    )
