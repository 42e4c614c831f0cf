"""Mending a gate: new levels and codes that restore its rotation and its filter at the qubit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

from ...hardware.codes import Cartesian, Codes
from ...noise_spectra.base import NOISES
from ..delivery import Delivery, deliver
from ..metrics import Metrics
from ..plan import Plan
from ..quantize import carried_codes, nearest_codes
from ..table import SegmentTable
from .code_search import searched_codes
from .conditions import Conditions
from .guarantee import no_worse, tightened
from .levels import solve_levels
from .problem import Solution

_MARGINS = (1e-4, 1e-3, 1e-2)  # by which to undercut the unrefitted gate, tried in turn
_SILENT = 1e-15  # of full scale: no choice of codes can play less
_SPOILT = 1.2  # a small C2 that the hardware raises by less than this factor is left alone
_FINE_ENOUGH = 5e-6  # a residual whose square is far below what any line is known to


@dataclass(frozen=True)
class Candidate:
    """A table, its codes, and what they deliver. `distance` is its change from the clocked one."""

    table: SegmentTable
    codes: Codes
    delivery: Delivery
    distance: float = 0.0

    @classmethod
    def of(cls, plan: Plan, codes: Codes, distance: float = 0.0) -> Self:
        """Codes for the plan's table, played through its chain."""
        delivery = deliver(plan.job, plan.chain, codes, plan.codebook, plan.gate.target)
        return cls(plan.table, codes, delivery, distance)


@dataclass(frozen=True)
class Choice:
    """The candidate to use, and the `conditions` that it meets: None for the unrefitted gate.

    `complete` tells whether those are all that the ideal gate asks for, and `solvable` whether all
    of them could be met at all.
    """

    candidate: Candidate
    conditions: Conditions | None = None
    complete: bool = False
    solvable: bool = True


def refit(plan: Plan, unrefitted: Candidate) -> Choice:
    """Solve for the ideal filter, or failing that for less. Never do worse than `unrefitted`."""
    if plan.table.peak < _SILENT * plan.job.device.full_scale_rabi:
        return Choice(unrefitted)
    solvable, before = False, unrefitted.delivery.metrics
    for conditions, complete in _fallback_conditions(plan, before):
        for trial in _trials(plan, conditions, complete, unrefitted):
            solvable |= complete
            if no_worse(plan, trial.delivery.metrics, before):
                return Choice(trial, conditions, complete, solvable)
    return Choice(unrefitted, solvable=solvable)


def least_complete(plan: Plan) -> Conditions:
    """The fewest conditions that count as mending the gate: one small moment, or all the zeros."""
    ideal = plan.ideal_filter
    moments = {n: rows[:1] if ideal.c2(n) else rows for n, rows in ideal.moments.items()}
    return Conditions(plan.job.qubit_model, plan.gate.target, moments)


def _fallback_conditions(plan: Plan, unrefitted: Metrics) -> Iterator[tuple[Conditions, bool]]:
    """The whole filter, then one moment of each noise, then one noise, then the rotation alone."""
    ideal, least = plan.ideal_filter, least_complete(plan)
    small = [noise for noise in NOISES if ideal.c2(noise)]
    intact = [n for n in small if unrefitted.of(n).c2 <= _SPOILT * (ideal.c2(n) or 0)]
    whole = {n: 0 if n in intact else len(ideal.moments[n]) for n in NOISES}
    complete = [
        tuple(min(whole[n], count) if n in small else whole[n] for n in NOISES)
        for count in range(max((whole[n] for n in small), default=0) or 1, 0, -1)
    ]
    first, second = (min(whole[noise], 1) for noise in NOISES)
    fewer = sorted({(first, second), (first, 0), (0, second), (0, 0)}, reverse=True)
    for counts in dict.fromkeys([*complete, *fewer]):
        moments = {n: ideal.moments[n][:count] for n, count in zip(NOISES, counts, strict=True)}
        yield replace(least, pinned_moments=moments), counts in complete


def _trials(
    plan: Plan, conditions: Conditions, complete: bool, unrefitted: Candidate
) -> Iterator[Candidate]:
    """Candidates that meet the conditions, best first."""
    chain = replace(plan.chain, substeps=unrefitted.delivery.chain.substeps)
    first = solution = solve_levels(plan, chain, conditions, plan.rabi_limit)
    for margin in (*_MARGINS, None):
        if solution is None:
            break
        solved = _solved_plan(plan, solution)
        carry = plan.layout.hold == "sample" and isinstance(plan.codebook, Cartesian)
        codes = carried_codes(solved) if carry else nearest_codes(solved)
        # A ceiling's margin is wider than a code.
        codes = searched_codes(
            solved, chain, replace(conditions, ceiling=None), codes, _FINE_ENOUGH
        )
        yield (trial := Candidate.of(solved, codes, solution.distance))
        # It was worse than the unrefitted gate. Spend spare freedom on undercutting that.
        before = unrefitted.delivery.metrics
        if not margin or not (
            tighter := tightened(plan, conditions, trial.delivery, before, margin)
        ):
            break
        conditions, solution = tighter, solve_levels(plan, chain, tighter, plan.rabi_limit)
    if first and complete:  # nearest codes keep a symmetry that may make the gate exact
        solved = _solved_plan(plan, first)
        yield Candidate.of(solved, nearest_codes(solved), first.distance)


def _solved_plan(plan: Plan, solution: Solution) -> Plan:
    table = solution.table
    return replace(plan, table=table if plan.layout.hold == "segment" else table.merged())
