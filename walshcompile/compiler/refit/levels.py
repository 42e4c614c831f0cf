"""Finding real levels that meet a refit's conditions, on as few segments as will do."""

from dataclasses import replace

import numpy as np

from ...hardware.chain import Chain
from ..plan import LIMIT_SLACK, Plan
from .conditions import Conditions
from .parameterization import MAX_PARTS, Parameterization, cut
from .problem import Problem, Solution


def solve_levels(plan: Plan, chain: Chain, conditions: Conditions, limit: float) -> Solution | None:
    """The real levels that meet the conditions under a Rabi rate `limit`, if any are found."""
    idle = chain.window[1] - plan.buffer.active[1] - plan.buffer.settle
    if len(conditions.pinned_moments["dephasing"]) and 2 * idle > chain.window[1] - chain.window[0]:
        return None  # the qubit stands still for longer than any drive could make up for
    bound = limit
    for _ in range(4):
        if (solution := _solve_coarsest(plan, chain, conditions, bound)) is None:
            break
        peak = replace(plan, table=solution.table).peak(solution.table.drive)
        if peak <= limit * LIMIT_SLACK:
            return solution
        if plan.basis is not None:
            break
        # Smoothing overshoots, so the table must stay further below the limit.
        bound = solution.table.peak * limit / peak * (1 - 1e-3)
    return None


def _solve_coarsest(
    plan: Plan, chain: Chain, conditions: Conditions, limit: float
) -> Solution | None:
    """Keep the gate's segments, unless cutting them finer needs a much smaller change."""
    table = plan.table
    if plan.basis is not None:
        choices = [Parameterization.by_basis(table, plan.basis)]
    elif plan.layout.hold == "segment":
        choices = [Parameterization.by_group(table, table.segments)]
    else:
        table, parts = cut(table)
        choices = [Parameterization.by_group(table, parts // size) for size in (MAX_PARTS, 8, 4, 1)]
    synthesis = replace(plan, table=table).synthesis
    # Short segments give the same problem however finely they are cut.
    problems = {
        choice.patterns.shape[1]: Problem(
            synthesis, chain, conditions, choice, choice.bounds(limit)
        )
        for choice in choices
    }
    finest, best = problems[size := max(problems)], None
    known = finest.evaluated(table.drive)
    least = np.linalg.norm(finest.nearest(finest.at(np.zeros(size, np.complex128), known)))
    for size, problem in problems.items():
        start = problem.bounds.within(np.zeros(size, np.complex128))
        solution = problem.solve(problem.at(start, None if start.any() else known))
        if solution and (best is None or solution.distance < 0.8 * best.distance):
            best = solution
        if best and best.distance <= 2 * least + 1e-3:
            break
    return best
