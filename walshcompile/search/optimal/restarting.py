"""Adjusting the gate of an earlier build, after a small change to the job (a warm start)."""

import math
from dataclasses import replace

import numpy as np

from ...compiler.result import Lowering
from ...compiler.search_record import SearchRecord
from ...errors import InputError
from ...rotations import gate_error
from .binning import Binning
from .error_model import NO_ERROR
from .judged_gates import NEARLY_EQUAL, JudgedGate, finished, solved_within_budget
from .request import OptimalRequest
from .space import SearchSpace

_SAME_ROTATION = 1e-3  # the gate error between two targets of which one can start the other
_SAME_CLOCK = 0.4  # samples; a gate that is further from its recorded ticks had another clock
_TOO_STRONG = 1.001  # times the rate limit; a smaller excess is mended without a longer gate
_LENGTH_ROUNDING = 0.01  # ticks, so that a tiny excess does not add a whole tick
_STILL_GOOD = 1.15  # an adjusted gate may err this many times more than it did in its own build


def earlier_gate(name: str, request: OptimalRequest) -> Lowering | None:
    """The gate with this rotation in the request's `start`, by preference that of the same name.

    It is None if the request has no start.
    """
    if not request.earlier:
        return None
    matching = {
        earlier_name: lowering
        for earlier_name, lowering in request.earlier.items()
        if gate_error(lowering.gate.target, request.target) < _SAME_ROTATION
    }
    if not matching:
        message = "has no gate with this rotation. Name another build, or remove it."
        raise InputError(message, "start")
    if name in matching:
        return matching[name]
    return next(iter(matching.values()))


def adjusted(space: SearchSpace, earlier: Lowering) -> JudgedGate | None:
    """The earlier gate with its own terms solved again, if that is still about as good."""
    record = earlier.search
    if record is None:
        return None
    if abs(earlier.gate.pulse.duration * space.sample_rate - sum(record.ticks)) > _SAME_CLOCK:
        return None  # a named family won, or the clock has changed

    terms = np.array([*record.in_phase, *record.quadrature])
    # With this weight, moving the terms by 10% counts as 1% more error.
    penalty_weight = record.error / float(terms @ terms or 1)
    best = None
    for binning in _binnings_to_try(space, earlier, record):
        gate = finished(space, binning, terms, penalty_weight)
        if gate is not None and (best is None or gate.error * NEARLY_EQUAL < best.error):
            best = gate
    if best is None:
        return None

    best = best.confirmed()
    if not best.passed:
        best = solved_within_budget(best) or best
    if best.spills or best.error > _STILL_GOOD * record.error + NO_ERROR:
        return None
    return best


def _binnings_to_try(space: SearchSpace, earlier: Lowering, record: SearchRecord) -> list[Binning]:
    """The earlier gate's own bins, and longer ones if the drive has become too weak for it.

    Those that the space does not allow are left out.
    """
    settle = earlier.buffer.settle
    ticks = np.array(record.ticks)
    same = Binning.of(space.job, space.target, record.axis, ticks, space.settle(settle))
    binnings = [same]
    excess = earlier.table.peak / space.rate_limit
    if excess > _TOO_STRONG:
        length = math.ceil(same.length * excess - _LENGTH_ROUNDING)
        longer = space.binning(length, settle, same.bins)
        if longer.bins == same.bins:
            binnings.append(replace(longer, axis=record.axis))
    if same.bins > space.most_bins:
        return []
    return [binning for binning in binnings if space.lengths.allows(binning.length)]
