"""For targets that hold one level per segment: the nearby integers that keep the conditions."""

import numpy as np

from ..analysis.toggling import NOISES
from ..arrays import ComplexArray, FloatArray, IntArray
from ..hardware.codes import Codes
from .conditions import Conditions
from .job import DEFAULT_C2
from .plan import OVER, Plan
from .quantize import nearest_codes
from .solver import Point

_MAX_MOVES = 96  # the pairs of this many single moves are tried in each round
_ROUNDS = 200


def searched_codes(
    plan: Plan, conditions: Conditions, solution: Point, gradients: ComplexArray
) -> Codes:
    """Start from the nearest codes, and take steps of one code, alone or in pairs, while they help.

    Over a few codes the conditions are linear, so no trial needs the chain.
    """
    codes, rows = nearest_codes(plan, solution.drive), plan.synthesis.rows
    codebook, full_scale = plan.codebook, plan.job.device.full_scale_rabi
    slopes = gradients.conj() * (full_scale * _weights(plan, conditions))[:, None]
    words = codes.words[rows].astype(np.int64)
    levels = codebook.levels(words)
    residual = (slopes @ (levels - solution.drive / full_scale)).real
    patterns, effects = _moves(plan, words, slopes)
    # Words may pass the limit by what rounding to the nearest would give them anyway.
    ceiling = max(plan.rabi_limit / full_scale * OVER, float(np.abs(levels).max()))
    usable = np.ones(len(effects), dtype=np.bool_)
    for _ in range(_ROUNDS):
        chosen = _best_moves(residual, effects, usable)
        if not chosen:
            break
        trial = words.copy()
        for move in chosen:
            column, axis, sign = patterns[move]
            if plan.basis is None:
                trial[column, axis] += sign
            else:
                trial[:, axis] += sign * np.rint(plan.basis[:, column]).astype(np.int64)
        trial = codebook.wrapped(trial)
        sizes = np.abs(codebook.levels(trial))
        if codebook.holds(trial).all() and sizes.max() <= ceiling:
            words, residual = trial, residual + effects[chosen].sum(axis=0)
        else:
            usable[chosen[-1]] = False
    found = codes.words.copy()
    found[rows] = words
    return Codes(codes.ticks, found, codes.active)


def _weights(plan: Plan, conditions: Conditions) -> FloatArray:
    """Each condition counts by its share of the budget."""
    budget = plan.job.budget
    limits = [budget.gate_error] * 3
    for noise in NOISES:
        rows = 3 * conditions.orders[noise] + (noise in conditions.caps)
        limits += [budget.c2(noise, 1) or DEFAULT_C2] * rows
    return 1 / np.sqrt(np.maximum(limits, 1e-30))


def _moves(plan: Plan, words: IntArray, slopes: ComplexArray) -> tuple[IntArray, FloatArray]:
    """Each move as (row or basis column, word, sign), and what it does to the residual."""
    codebook, moves, effects = plan.codebook, [], []
    free = (
        np.flatnonzero(plan.table.drive) if plan.basis is None else np.arange(plan.basis.shape[1])
    )
    for axis, sign in ((0, 1), (0, -1), (1, 1), (1, -1)):
        step = sign * np.eye(2, dtype=np.int64)[axis]
        by_row = (slopes * (codebook.levels(words + step) - codebook.levels(words))).real
        effects.append((by_row[:, free] if plan.basis is None else by_row @ plan.basis).T)
        moves.append(np.column_stack((free, np.full((len(free), 2), (axis, sign)))))
    return np.concatenate(moves), np.concatenate(effects)


def _best_moves(residual: FloatArray, effects: FloatArray, usable: np.ndarray) -> list[int]:
    """The one or two moves that shorten the residual most; none if none does."""
    after = np.where(usable, ((residual + effects) ** 2).sum(axis=1), np.inf)
    firsts = np.argsort(after, kind="stable")[:_MAX_MOVES]
    pairs = after[firsts, None] + after - residual @ residual + 2 * effects[firsts] @ effects.T
    first, second = np.unravel_index(pairs.argmin(), pairs.shape)
    enough = (residual @ residual) * (1 - 1e-3) - 1e-12 * float((effects**2).sum(axis=1).max())
    if pairs[first, second] < min(after[firsts[0]] * (1 - 1e-3), enough):
        return [int(firsts[first]), int(second)]
    return [int(firsts[0])] if after[firsts[0]] < enough else []
