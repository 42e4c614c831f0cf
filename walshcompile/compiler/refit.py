"""Mending a gate: new levels and codes that restore its rotation and filter orders at the qubit."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..analysis.toggling import NOISES, Noise
from ..hardware.chain import Chain
from ..hardware.codes import Cartesian, Codes
from .conditions import Conditions
from .freedom import MAX_PARTS, Freedom, cut
from .neighbours import searched_codes
from .plan import OVER, Plan
from .quantize import carried_codes, nearest_codes
from .solver import Point, Problem
from .table import SegmentTable
from .verify import Figures, Resolved, measure, play_resolved

_MARGINS = (1e-4, 1e-3, 1e-2)  # by which a cap undercuts the plain lowering, tried in turn


@dataclass(frozen=True)
class Candidate:
    """A table, its codes, and what they deliver."""

    table: SegmentTable
    codes: Codes
    resolved: Resolved
    figures: Figures


@dataclass(frozen=True)
class Refit:
    """The lowering to use. `solvable` tells whether the ideal orders could be met at all.

    `orders` are those that it was solved for, and None if the plain lowering is kept.
    """

    chosen: Candidate
    orders: Mapping[Noise, int] | None
    solvable: bool
    distance: float = 0.0


def candidate(plan: Plan, table: SegmentTable, codes: Codes) -> Candidate:
    """Play codes through the plan's chain and measure them."""
    merged = codes.merged()
    resolved = play_resolved(plan.chain, merged.ticks, plan.codebook.levels(merged.words))
    figures = measure(resolved.played.pulse, plan.gate.target, plan.job.noise)
    return Candidate(table, codes, resolved, figures)


def refit(plan: Plan, orders: Mapping[Noise, int], plain: Candidate) -> Refit:
    """Solve for the ideal orders, or failing that for lower ones. Never do worse than `plain`."""
    if not plan.table.drive.any():
        return Refit(plain, None, solvable=True)
    solvable, chain = False, plain.resolved.chain
    for aim in _lesser_orders(orders):
        conditions = Conditions(plan.gate.target, aim)
        for margin in (*_MARGINS, None):
            solved = solve(plan, chain, conditions, plan.rabi_limit)
            if solved is None:
                break
            solvable |= aim == orders
            tried = []
            for trial in _quantized(plan, *solved):
                if _no_worse(plan, orders, trial.figures, plain.figures):
                    return Refit(trial, aim, solvable, solved[1].distance)
                tried.append(trial)
            if margin is None or plan.job.noise:
                break
            caps = _caps(conditions, orders, solved[1], tried[0].figures, plain.figures, margin)
            if not caps:
                break
            conditions = replace(conditions, caps={**conditions.caps, **caps})
    return Refit(plain, None, solvable)


def solve(
    plan: Plan, chain: Chain, conditions: Conditions, limit: float
) -> tuple[Problem, Point] | None:
    """The real levels that meet the conditions under a Rabi rate `limit`, if any are found."""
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


def _quantized(plan: Plan, problem: Problem, point: Point) -> Iterator[Candidate]:
    """The ways to round a solution, best first."""
    table = problem.freedom.table.with_drive(point.drive)
    if plan.layout.hold == "segment":
        gradients = problem.gradients(point)
        yield candidate(plan, table, searched_codes(plan, problem.conditions, point, gradients))
    else:
        table = table.merged()
        if isinstance(plan.codebook, Cartesian):
            yield candidate(plan, table, carried_codes(replace(plan, table=table), table.drive))
    yield candidate(plan, table, nearest_codes(replace(plan, table=table), table.drive))


def _lesser_orders(orders: Mapping[Noise, int]) -> list[dict[Noise, int]]:
    """The ideal orders, then first order at most, then each noise alone, then the rotation."""
    first = {noise: min(orders[noise], 1) for noise in NOISES}
    none = dict.fromkeys(NOISES, 0)
    aims = [
        dict(orders),
        first,
        *(none | {noise: first[noise]} for noise in NOISES if first[noise]),
    ]
    aims.append(none)
    return [aim for index, aim in enumerate(aims) if aim not in aims[:index]]


def _no_worse(plan: Plan, orders: Mapping[Noise, int], trial: Figures, plain: Figures) -> bool:
    if trial.infidelity is not None and plain.infidelity is not None:
        return trial.infidelity + trial.gate_error <= plain.infidelity + plain.gate_error
    filtered = [noise for noise in NOISES if orders[noise]]
    allowed = max(plain.gate_error, plan.job.budget.gate_error if filtered else 0)
    return trial.gate_error <= allowed and all(
        trial.of(noise).band_cost <= plain.of(noise).band_cost for noise in filtered
    )


def _caps(
    conditions: Conditions,
    orders: Mapping[Noise, int],
    point: Point,
    trial: Figures,
    plain: Figures,
    margin: float,
) -> dict[Noise, float]:
    """For each noise that got worse, the next moment's length that gives the plain band cost."""
    ratios = {
        noise: plain.of(noise).band_cost / trial.of(noise).band_cost
        for noise in NOISES
        if orders[noise] and trial.of(noise).band_cost > plain.of(noise).band_cost
    }
    moments = replace(conditions, caps=dict.fromkeys(ratios, 0.0)).moments(point.played.pulse)
    return {
        noise: float(np.linalg.norm(moments[noise][-1])) * math.sqrt(ratio) * (1 - margin)
        for noise, ratio in ratios.items()
    }
