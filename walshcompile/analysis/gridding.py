"""∫ exp(iωt) R(t) dt at many frequencies, in time linear in segments plus frequencies.

R, sampled on Gauss nodes, is spread onto a time grid just fine enough for the highest frequency.
For equal segments that is one small matrix product, and a long pulse never sits in memory whole.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from ..arrays import ComplexArray, FloatArray
from ..noise_spectra.base import Noise
from ..numerics.fourier import EXACT, fourier_sum
from ..numerics.quadrature import GaussRule, gauss_rule
from ..pulse import Pulse, quick_unit_vectors
from .segment_nodes import MOST_NODES, is_uniform, peak_detuning, resolve
from .toggling import CHUNK, TogglingFrames, frames

_LARGEST_GROUP, _POINTS = 128, 8  # the segments and the grid steps that share a matrix
_EQUAL_CHUNK = 10_240
_MOST_TERMS, _LEFT_OUT = 10, 2e-14
_SERIES = np.array([(-1) ** (n // 2) / math.factorial(n) for n in range(_MOST_TERMS)])


def gridded_transform(pulse: Pulse, omega: FloatArray, noises: Sequence[Noise]) -> ComplexArray:
    """The integral for each noise, shaped (frequencies, 3 * noises). `omega` is not negative."""
    highest = max(float(omega.max()), 1 / pulse.duration)
    pulse, rule, _ = resolve(pulse, highest)
    spread = _spread_equal if is_uniform(pulse) else _spread_unequal
    grid, step = spread(pulse, rule, noises, np.pi / (2 * highest))
    angles = omega * step
    # Grid point j lies at the time (j + EXACT.taps[0]) * step.
    middle = grid.shape[1] // 2
    factor = quick_unit_vectors(angles * (middle + EXACT.taps[0])) / EXACT.transform(angles)
    sums = fourier_sum(grid, middle, angles)
    sums *= factor[:, None]
    return sums


def _spread_equal(
    pulse: Pulse, rule: GaussRule, noises: Sequence[Noise], longest_step: float
) -> tuple[FloatArray, float]:
    """Every `group` segments span `points` grid steps, so all groups share one matrix."""
    duration = float(pulse.durations[0])
    ratio = duration / longest_step
    points = max(math.ceil(ratio), min(int(_LARGEST_GROUP * ratio), _POINTS))
    group = min(int(points / ratio), _LARGEST_GROUP) or 1
    strides = -(-(points + EXACT.width - 1) // points)
    turn = (pulse.peak_rabi_rate + peak_detuning(pulse)) * duration / 2
    terms = next((n for n in range(2, _MOST_TERMS) if turn**n < _LEFT_OUT * math.factorial(n)), 0)
    matrix, constant = (
        duration * each for each in _matrices(len(rule.nodes), terms, group, points)
    )
    grid = np.zeros((len(noises), 3, (-(-len(pulse) // group) + strides - 1), points))
    # One buffer serves every chunk. Separate ones would each be asked of the system anew.
    work = np.empty(3 * MOST_NODES * _EQUAL_CHUNK)
    for part in frames(pulse, _EQUAL_CHUNK // group * group):
        first, count = part.span.start // group, -(-len(part.durations) // group)
        for rows, noise in zip(grid, noises, strict=True):
            values = _columns(part, noise, rule, terms, group, work).reshape(3, -1, count)
            shares = values.swapaxes(1, 2) @ (matrix if values.shape[1] > group else constant)
            for stride in range(strides):
                own = shares[..., stride * points : (stride + 1) * points]
                rows[:, first + stride : first + stride + count] += own
        del part  # so that the next chunk can have its memory
    return grid.reshape(3 * len(noises), -1), duration * group / points


@functools.lru_cache(maxsize=16)
def _matrices(nodes: int, terms: int, group: int, points: int) -> tuple[FloatArray, FloatArray]:
    """From the columns of a group to the grid, for an R that turns and for one that is constant.

    Short segments take so many `terms` of a power series in their turn, which costs less than
    sines at the nodes.
    """
    rule, width = gauss_rule(nodes), -(-(points + EXACT.width - 1) // points) * points
    positions = (np.arange(group) + 0.5 + rule.nodes[:, None]) * (points / group)
    by_node = EXACT(positions[..., None] - (np.arange(width) + EXACT.taps[0]))
    by_node *= rule.weights[:, None, None]
    series = rule.nodes ** np.arange(terms)[:, None] * _SERIES[:terms, None]
    matrix = series @ by_node.reshape(nodes, -1) if terms else by_node
    return matrix.reshape(-1, width), by_node.sum(axis=0)


def _columns(
    part: TogglingFrames, noise: Noise, rule: GaussRule, terms: int, group: int, work: FloatArray
) -> FloatArray:
    """R at the nodes, or so many terms of its series, shaped (3, nodes or terms, group, groups)."""
    groups = -(-len(part.durations) // group)

    def buffer(*shape: int) -> FloatArray:
        return work[: math.prod(shape) * group * groups].reshape(*shape, group, groups)

    if not terms:
        values = part.at_nodes(noise, rule)
        return _grouped(values, group, buffer(*values.shape[:2]))
    toggling = part.toggling(noise)
    if toggling.rotating is None:
        assert toggling.constant is not None
        return _grouped(toggling.constant, group, buffer(3))
    turns = _grouped(part.turn_rates * part.durations, group)
    values, squares = buffer(3, terms), turns * turns
    for index, vector in enumerate(toggling.rotating):
        _grouped(vector, group, values[:, index])
    values[:, 1] *= turns
    for power in range(2, terms):
        np.multiply(values[:, power - 2], squares, out=values[:, power])
    if toggling.constant is not None:
        values[:, 0] += _grouped(toggling.constant, group)
    return values


def _grouped(values: FloatArray, group: int, out: FloatArray | None = None) -> FloatArray:
    """With the last axis as (place in its group, group). Zeros fill the last group."""
    *others, count = values.shape
    whole, rest = divmod(count, group)
    out = np.empty((*others, group, whole + bool(rest))) if out is None else out
    out[..., :whole] = values[..., : whole * group].reshape(*others, whole, group).swapaxes(-1, -2)
    if rest:
        out[..., :rest, -1], out[..., rest:, -1] = values[..., -rest:], 0
    return out


def _spread_unequal(
    pulse: Pulse, rule: GaussRule, noises: Sequence[Noise], step: float
) -> tuple[FloatArray, float]:
    edges = pulse.edges
    grid = np.zeros((3 * len(noises), int(edges[-1] / step) + EXACT.width + 1))
    for part in frames(pulse, CHUNK // 4):
        positions = (edges[part.span] + (0.5 + rule.nodes[:, None]) * part.durations).ravel() / step
        first, last = int(positions.min()), int(positions.max()) + EXACT.width + 1
        matrix = EXACT.matrix(positions - (first + EXACT.taps[0]), last - first)
        weights = rule.weights[:, None] * part.durations
        values = np.concatenate([part.at_nodes(noise, rule) * weights for noise in noises])
        grid[:, first:last] += (matrix.T @ values.reshape(len(grid), -1).T).T
    return grid, step
