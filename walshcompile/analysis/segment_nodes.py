"""Gauss nodes in each segment, on which ∫ f(t) R(t) dt is a plain sum for any smooth f."""

import math

import numpy as np

from ..arrays import IntArray
from ..errors import InputError
from ..limits import MAX_SEGMENTS
from ..numerics.quadrature import GaussRule, gauss_rule
from ..pulse import Pulse

_TOLERANCE = 2e-14
MOST_NODES = 16
_ORDERS = range(2, MOST_NODES + 1)
# The phase that a segment may gain while n nodes still integrate exp(i phase x) to the tolerance.
_REACH = {
    n: (_TOLERANCE * (2 * n + 1) * math.factorial(2 * n) ** 3 / math.factorial(n) ** 4) ** (0.5 / n)
    for n in _ORDERS
}


def is_uniform(pulse: Pulse) -> bool:
    """Whether all segments last exactly as long."""
    return bool(pulse.durations.min() == pulse.durations.max())


def peak_detuning(pulse: Pulse) -> float:
    """The largest |Δ|, in rad/s."""
    detunings = pulse.detunings
    distinct = detunings if detunings.strides[0] else detunings[:1]  # one may stand for all
    return float(max(distinct.max(), -distinct.min()))


def resolve(pulse: Pulse, omega: float) -> tuple[Pulse, GaussRule, IntArray | None]:
    """Cut long segments, and pick the rule that is exact for frequencies up to `omega`.

    The last result is the number of pieces in each segment, or None if none was cut.
    """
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
    if _REACH[count] >= largest:
        return pulse, gauss_rule(count), None
    pieces = np.maximum(np.ceil(phases / _REACH[count]), 1)
    if not pieces.mean() * len(pulse) <= 2 * MAX_SEGMENTS:
        raise InputError("turns too many times to be analysed. Check the units of its rates.")
    counts = np.broadcast_to(pieces.astype(np.int64), len(pulse))
    return pulse.subdivided(counts), gauss_rule(count), counts
