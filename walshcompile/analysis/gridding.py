"""∫ exp(iωt) R(t) dt at many frequencies, in time linear in segments plus frequencies.

R, sampled on Gauss nodes, is spread onto a time grid just fine enough for the highest frequency.
For equal segments that is one small matrix product, and a long pulse never sits in memory whole.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import ComplexArray, FloatArray
from ..noise_spectra.base import Noise
from ..numerics.fourier import EXACT, fourier_sum
from ..numerics.quadrature import GaussRule
from ..pulse import Pulse, unit_vectors
from .segment_nodes import is_uniform, resolve
from .toggling import CHUNK, frames


def gridded_transform(pulse: Pulse, omega: FloatArray, noises: Sequence[Noise]) -> ComplexArray:
    """The integral for each noise, shaped (frequencies, 3 * noises). `omega` is not negative."""
    highest = max(float(omega.max()), 1 / pulse.duration)
    pulse, rule, _ = resolve(pulse, highest)
    spread = _spread_equal if is_uniform(pulse) else _spread_unequal
    grid, step = spread(pulse, rule, noises, np.pi / (2 * highest))
    angles = omega * step
    # Grid point j lies at the time (j + EXACT.taps[0]) * step.
    middle = grid.shape[1] // 2
    factor = unit_vectors(angles * (middle + EXACT.taps[0])) / EXACT.transform(angles)
    return fourier_sum(grid, middle, angles) * factor[:, None]


def _spread_equal(
    pulse: Pulse, rule: GaussRule, noises: Sequence[Noise], longest_step: float
) -> tuple[FloatArray, float]:
    """Every `group` segments span `points` grid steps, so all groups share one matrix."""
    duration = float(pulse.durations[0])
    group = max(min(int(longest_step / duration), CHUNK // 8), 1)
    points = math.ceil(duration / longest_step)
    width = points + EXACT.width - 1
    positions = (np.arange(group) + 0.5 + rule.nodes[:, None]) * (points / group)
    matrix = EXACT(positions[..., None] - (np.arange(width) + EXACT.taps[0]))
    matrix *= (duration * rule.weights)[:, None, None]
    groups = -(-len(pulse) // group)
    shares = np.empty((3 * len(noises), width, groups))
    for part in frames(pulse, CHUNK // group * group):
        rows = slice(part.span.start // group, -(-part.span.stop // group))
        for index, noise in enumerate(noises):
            values = part.at_nodes(noise, rule)
            if missing := -values.shape[2] % group:
                values = np.concatenate((values, np.zeros((*values.shape[:2], missing))), axis=2)
            nodes = values.shape[1]
            values = values.reshape(3, nodes, -1, group).transpose(0, 1, 3, 2)
            weights = matrix.reshape(-1, width) if nodes > 1 else matrix.sum(axis=0)
            shares[3 * index : 3 * index + 3, :, rows] = weights.T @ values.reshape(
                3, nodes * group, -1
            )
    grid = np.zeros((len(shares), groups * points + EXACT.width - 1))
    for tap in range(width):
        grid[:, tap : tap + groups * points : points] += shares[:, tap]
    return grid, duration * group / points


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
