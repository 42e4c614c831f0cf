"""Finding real levels that meet a refit's conditions, on as few segments as will do."""

from dataclasses import replace

import numpy as np

from ..hardware.chain import Chain
from .conditions import Conditions
from .freedom import MAX_PARTS, Freedom, cut
from .plan import OVER, Plan
from .solver import Point, Problem


def solve(
    plan: Plan, chain: Chain, conditions: Conditions, limit: float
) -> tuple[Problem, Point] | None:
    """The real levels that meet the conditions under a Rabi rate `limit`, if any are found."""
    idle = chain.window[1] - plan.frame.active[1] - plan.frame.settle
    if conditions.orders["dephasing"] and 2 * idle > chain.window[1] - chain.window[0]:
        return None  # the qubit stands still for longer than any drive could make up for
    bound = limit
    for _ in range(4):
        solved = _solve_coarsest(plan, chain, conditions, bound)
        if solved is None:
            return None
        problem, point = solved
        peak = replace(plan, table=problem.freedom.table).peak(point.drive)
        if peak <= limit * OVER:
            return solved
        if problem.freedom.reach is None:
            return None
        # Smoothing overshoots, so the table must stay further below the limit.
        bound = float(np.abs(point.drive).max()) * limit / peak * (1 - 1e-3)
    return None


def _solve_coarsest(
    plan: Plan, chain: Chain, conditions: Conditions, limit: float
) -> tuple[Problem, Point] | None:
    """Keep the gate's segments, unless cutting them finer needs a much smaller change."""
    table = plan.table
    if plan.basis is not None:
        freedoms = [Freedom.by_basis(table, plan.basis)]
    elif plan.layout.hold == "segment":
        freedoms = [Freedom.by_group(table, table.segments)]
    else:
        table, parts = cut(table)
        freedoms = [Freedom.by_group(table, parts // size) for size in (MAX_PARTS, 8, 4, 1)]
    finest = Problem(replace(plan, table=table).synthesis, chain, conditions, freedoms[-1], limit)
    start = finest.at(finest.freedom.origin())
    gradients = finest.gradients(start)
    slopes = finest.freedom.jacobian(gradients)
    least = np.linalg.norm(finest.step(slopes, start.x, start.residual, 0.0, start.x))
    best, size = None, 0
    for freedom in freedoms:
        if freedom.origin().size == size:
            continue  # the segments are too short to cut further
        problem, size = replace(finest, freedom=freedom), freedom.origin().size
        x = freedom.bounded(freedom.origin(), limit)
        point = problem.solve(problem.at(x) if x.any() else replace(start, x=x), gradients)
        if point.met and (best is None or point.distance < 0.8 * best[1].distance):
            best = problem, point
        if best is not None and best[1].distance <= 2 * least + 1e-3:
            break
    return best
