"""Mending a gate: new levels and codes that restore its rotation and filter orders at the qubit."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..analysis.moments import legendre_moments, moment_scale
from ..analysis.noise import Spectrum
from ..analysis.toggling import NOISES, Noise
from ..arrays import FloatArray
from ..gates.gate import Gate
from ..hardware.codes import Cartesian, Codes
from ..pulse import Pulse
from .conditions import Conditions
from .levels import solve
from .neighbours import searched_codes
from .noise_cost import NoiseCost
from .plan import Plan
from .quantize import carried_codes, nearest_codes
from .solver import Point, Problem
from .table import SegmentTable
from .verify import Delivery, Figures, deliver

_MARGINS = (1e-4, 1e-3, 1e-2)  # by which a cap undercuts the plain lowering, tried in turn
_SILENT = 1e-15  # of full scale: no choice of codes can play less
_OWN_DESIGNS = ("walsh", "file", "custom")
_SMALL = 0.1  # a moment under this share of its natural size was made small on purpose
_FINE_ENOUGH = 5e-6  # a residual whose square is far below what any line is known to
_LEAST_RATIO = 0.1  # a wider gap in cost is more than spare freedom can close


@dataclass(frozen=True)
class Candidate:
    """A table, its codes, and what they deliver."""

    table: SegmentTable
    codes: Codes
    delivery: Delivery

    @property
    def figures(self) -> Figures:
        """The delivered figures."""
        return self.delivery.figures


@dataclass(frozen=True)
class Refit:
    """The lowering to use. `solvable` tells whether the ideal orders could be met at all.

    `orders` are those that it was solved for, and None if the plain lowering is kept.
    """

    chosen: Candidate
    orders: Mapping[Noise, int] | None
    solvable: bool
    distance: float = 0.0
    held: tuple[Noise, ...] = ()


def candidate(plan: Plan, table: SegmentTable, codes: Codes) -> Candidate:
    """Play codes through the plan's chain and measure them."""
    delivery = deliver(plan.chain, codes, plan.codebook, plan.gate.target, plan.job.noise)
    return Candidate(table, codes, delivery)


def refit(plan: Plan, orders: Mapping[Noise, int], plain: Candidate) -> Refit:
    """Solve for the ideal orders, or failing that for lower ones. Never do worse than `plain`."""
    if plan.table.peak < _SILENT * plan.job.device.full_scale_rabi:
        return Refit(plain, None, solvable=True)
    solvable = False
    for conditions in _aims(plan, orders, plain.figures):
        restored = {n: 0 if n in conditions.held else conditions.orders[n] for n in NOISES}
        for trial, distance in _trials(plan, conditions, orders, plain):
            solvable |= restored == orders
            if _no_worse(plan, orders, trial.figures, plain.figures):
                return Refit(trial, restored, solvable, distance, tuple(conditions.held))
    return Refit(plain, None, solvable)


def _aims(plan: Plan, orders: Mapping[Noise, int], plain: Figures) -> Iterator[Conditions]:
    """The ideal orders, then first order at most, then each noise alone, then the rotation."""
    small = _near_filters(plan.gate, orders, plain)
    for count in range(max(map(len, small.values()), default=0), 0, -1):
        held = {noise: moments[:count] for noise, moments in small.items()}
        counts = {**orders, **{noise: len(moments) for noise, moments in held.items()}}
        yield Conditions(plan.gate.target, counts, held=held)
    first = {noise: min(orders[noise], 1) for noise in NOISES}
    none = dict.fromkeys(NOISES, 0)
    aims = [dict(orders), first, *(none | {n: 1} for n in NOISES if orders[n]), none]
    for index, aim in enumerate(aims):
        if aim not in aims[:index]:
            yield Conditions(plan.gate.target, aim)


def _near_filters(
    gate: Gate, orders: Mapping[Noise, int], plain: Figures
) -> dict[Noise, FloatArray]:
    """The leading moments of a user's own gate that are small, and that the hardware spoils.

    A gate optimised for a band has order 0, yet filters as long as these keep their values.
    """
    if gate.family not in _OWN_DESIGNS:
        return {}
    held = {}
    for noise, moments in zip(NOISES, legendre_moments(gate.pulse, NOISES, 4), strict=True):
        sizes = np.linalg.norm(moments, axis=1)
        count = int(np.cumprod(sizes < _SMALL * moment_scale(gate.pulse, noise)).sum())
        if count and not orders[noise] and plain.of(noise).c2 > 1.2 * sizes[0] ** 2:
            held[noise] = moments[:count]
    return held


def _trials(
    plan: Plan, conditions: Conditions, orders: Mapping[Noise, int], plain: Candidate
) -> Iterator[tuple[Candidate, float]]:
    """Lowerings that meet the conditions, best first, each with its distance from the plain."""
    chain = replace(plan.chain, substeps=plain.delivery.chain.substeps)
    first = solved = solve(plan, chain, conditions, plan.rabi_limit)
    for margin in (*_MARGINS, None):
        if solved is None:
            break
        trial = _quantized(plan, *solved)
        yield trial, solved[1].distance
        # It was worse than the plain lowering. Spend spare freedom on undercutting that.
        if margin is None:
            break
        pulse, figures = solved[1].played.pulse, (trial.figures, plain.figures)
        if plan.job.noise:
            tighter = _with_ceiling(conditions, plan.job.noise, pulse, *figures, margin)
        else:
            tighter = _with_caps(conditions, orders, pulse, *figures, margin)
        if tighter is None:
            break
        conditions = tighter
        solved = solve(plan, chain, conditions, plan.rabi_limit)
    if first is not None and conditions.orders == orders:
        # Nearest codes keep a symmetry that may make the gate exact.
        unrounded = _solved_plan(plan, *first)
        yield candidate(plan, unrounded.table, nearest_codes(unrounded)), first[1].distance


def _solved_plan(plan: Plan, problem: Problem, point: Point) -> Plan:
    """The plan with the solution as its table."""
    table = problem.freedom.table.with_drive(point.drive)
    return replace(plan, table=table if plan.layout.hold == "segment" else table.merged())


def _quantized(plan: Plan, problem: Problem, point: Point) -> Candidate:
    """A solution in the integer codes that keep its conditions best."""
    solved = _solved_plan(plan, problem, point)
    carry = plan.layout.hold == "sample" and isinstance(plan.codebook, Cartesian)
    codes = carried_codes(solved) if carry else nearest_codes(solved)
    conditions = replace(problem.conditions, ceiling=None)  # its margin is wider than a code
    codes = searched_codes(solved, problem.chain, conditions, codes, _FINE_ENOUGH)
    return candidate(plan, solved.table, codes)


def _no_worse(plan: Plan, orders: Mapping[Noise, int], trial: Figures, plain: Figures) -> bool:
    if plan.job.noise:
        return _total(trial) <= _total(plain)
    filtered = [noise for noise in NOISES if orders[noise]]
    allowed = max(plain.gate_error, plan.job.budget.gate_error if filtered else 0)
    return trial.gate_error <= allowed and all(
        trial.of(noise).band_cost <= plain.of(noise).band_cost for noise in filtered
    )


def _with_caps(
    conditions: Conditions,
    orders: Mapping[Noise, int],
    pulse: Pulse,
    trial: Figures,
    plain: Figures,
    margin: float,
) -> Conditions | None:
    """For each noise that got worse, cap the remaining moments at the plain band cost."""
    ratios = {
        noise: plain.of(noise).band_cost / trial.of(noise).band_cost
        for noise in NOISES
        if orders[noise] and trial.of(noise).band_cost > plain.of(noise).band_cost
    }
    if min(ratios.values(), default=0) < _LEAST_RATIO:
        return None
    moments = replace(conditions, caps=dict.fromkeys(ratios, 0.0)).moments(pulse)
    caps = {
        noise: conditions.remainder(noise, moments[noise])[0] * math.sqrt(ratio) * (1 - margin)
        for noise, ratio in ratios.items()
    }
    return replace(conditions, caps={**conditions.caps, **caps})


def _with_ceiling(
    conditions: Conditions,
    spectra: Mapping[Noise, Spectrum],
    pulse: Pulse,
    trial: Figures,
    plain: Figures,
    margin: float,
) -> Conditions | None:
    """Fix the cost under the job's noise where it gives the plain lowering's total."""
    cost = NoiseCost.near(pulse, spectra)
    now = cost.of(pulse)
    value = now - (_total(trial) - _total(plain)) - margin * _total(plain)
    return replace(conditions, ceiling=(cost, value)) if value > _LEAST_RATIO * now else None


def _total(figures: Figures) -> float:
    return figures.gate_error + (figures.infidelity or 0)
