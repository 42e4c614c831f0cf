"""A gate's plain lowering and its refit, each with the settling time that it needs."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..analysis.toggling import Noise
from .plan import Plan
from .quantize import nearest_codes
from .refit import Candidate, Refit, candidate, refit


@dataclass(frozen=True)
class Fit:
    """`plain` is what `refit = false` gives, on `plain_plan`. `result` is on `plan`."""

    plain_plan: Plan
    plain: Candidate
    plan: Plan
    result: Refit


def fit(plan: Plan, orders: Mapping[Noise, int]) -> Fit:
    """Lower a gate plainly, and refit it if the job says so."""
    plain = candidate(plan, plan.table, nearest_codes(plan))
    while (longer := _settled(plan, plain)) is not plan:
        plan, plain = longer, candidate(longer, longer.table, nearest_codes(longer))
    if not plan.job.options.refit:
        return Fit(plan, plain, plan, Refit(plain, None, solvable=True))
    plain_plan, result = plan, refit(plan, orders, plain)
    # A refit that raises the last level leaves more to ring down. Wait, unless that undoes it.
    while result.orders is not None and (longer := _settled(plan, result.chosen)) is not plan:
        again = refit(longer, orders, plain)
        if (again.orders, again.held) != (result.orders, result.held):
            break
        plan, result = longer, again
    return Fit(plain_plan, plain, plan, result)


def _settled(plan: Plan, lowered: Candidate) -> Plan:
    if plan.job.options.settle != "auto":
        return plan
    return plan.settled_after(lowered.delivery.played.tail)
