"""Gauss nodes in each segment, on which ∫ f(t) R(t) dt is a plain sum for any smooth f."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray
from ..errors import InputError
from ..limits import MAX_SEGMENTS
from ..pulse import Pulse
from .toggling import Frames, Toggling

_TOLERANCE = 2e-14
_ORDERS = range(2, 17)
# The phase that a segment may gain while n nodes still integrate exp(i phase x) to the tolerance.
_REACH = {
    n: (_TOLERANCE * (2 * n + 1) * math.factorial(2 * n) ** 3 / math.factorial(n) ** 4) ** (0.5 / n)
    for n in _ORDERS
}


@dataclass(frozen=True)
class Rule:
    """Nodes as fractions of a segment from its middle, in rising order; weights that sum to 1."""

    nodes: FloatArray
    weights: FloatArray

    def oscillations(self, frames: Frames) -> tuple[FloatArray, FloatArray]:
        """cos(W s) and sin(W s) at every node, shaped (nodes, segments)."""
        count, half = len(self.nodes), len(self.nodes) // 2
        angles = self.nodes[count - half :, None] * (frames.turn_rates * frames.durations)
        cosine, sine = np.ones((count, angles.shape[1])), np.zeros((count, angles.shape[1]))
        np.cos(angles, out=cosine[count - half :])
        np.sin(angles, out=sine[count - half :])
        cosine[:half], sine[:half] = cosine[::-1][:half], -sine[::-1][:half]
        return cosine, sine

    def values(self, frames: Frames, toggling: Toggling) -> FloatArray:
        """R at every node, shaped (3, nodes, segments), or (3, 1, segments) if it is constant."""
        if toggling.rotating is None:
            assert toggling.constant is not None
            return toggling.constant[:, None]
        cosine, sine = self.oscillations(frames)
        values = toggling.rotating[0][:, None] * cosine
        values += np.ascontiguousarray(toggling.rotating[1])[:, None] * sine
        if toggling.constant is not None:
            values += toggling.constant[:, None]
        return values


@functools.cache
def gauss_rule(count: int) -> Rule:
    """The Gauss-Legendre rule with that many nodes."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return Rule(nodes / 2, weights / 2)


def is_uniform(pulse: Pulse) -> bool:
    """Whether all segments last exactly as long."""
    return bool(pulse.durations.min() == pulse.durations.max())


def peak_detuning(pulse: Pulse) -> float:
    """The largest |Δ|, in rad/s."""
    return float(max(pulse.detunings.max(), -pulse.detunings.min()))


def resolve(pulse: Pulse, omega: float) -> tuple[Pulse, Rule]:
    """Cut long segments, and pick the rule that is exact for frequencies up to `omega`."""
    detuning = peak_detuning(pulse)
    if is_uniform(pulse):
        phases = pulse.durations[:1] * (omega + pulse.peak_rabi_rate + detuning)
    else:
        phases = pulse.durations * (omega + np.abs(pulse.rabi_rates) + detuning)
    largest = float(phases.max())
    enough = next((n for n in _ORDERS if _REACH[n] >= largest), _ORDERS[-1])

    def work(count: int) -> float:
        # A segment's frame costs about as much as four nodes.
        return float((count + 4) * np.maximum(np.ceil(phases / _REACH[count]), 1).sum())

    count = enough if len(phases) == 1 else min(range(enough, 1, -2), key=work)
    if _REACH[count] < largest:
        pieces = np.maximum(np.ceil(phases / _REACH[count]), 1)
        if not pieces.mean() * len(pulse) <= 2 * MAX_SEGMENTS:
            raise InputError("turns too many times to be analysed. Check the units of its rates.")
        pulse = pulse.subdivided(np.broadcast_to(pieces.astype(np.int64), len(pulse)))
    return pulse, gauss_rule(count)
