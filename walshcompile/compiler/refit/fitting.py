"""A gate without a refit and with one, each with the settling time that it needs."""

from dataclasses import dataclass

from ...noise_spectra.base import NOISES
from ..plan import Plan
from ..quantize import nearest_codes
from ..settling import settled_after
from .choice import Candidate, Choice, refit


@dataclass(frozen=True)
class FittedGate:
    """`unrefitted` is what `refit = false` gives, on `unrefitted_plan`. `choice` is on `plan`."""

    unrefitted_plan: Plan
    unrefitted: Candidate
    plan: Plan
    choice: Choice


def fit(plan: Plan) -> FittedGate:
    """Round a gate to its nearest codes, and refit it if the job says so."""
    unrefitted = Candidate.of(plan, nearest_codes(plan))
    while (longer := settled_after(plan, unrefitted.delivery.played)) is not plan:
        plan, unrefitted = longer, Candidate.of(longer, nearest_codes(longer))
    first, choice = plan, refit(plan, unrefitted) if plan.job.options.refit else Choice(unrefitted)
    # A refit that raises the last level leaves more to ring down. Wait, unless that undoes it.
    while choice.conditions and (
        (longer := settled_after(plan, choice.candidate.delivery.played)) is not plan
    ):
        again = refit(longer, unrefitted)
        if not again.conditions or any(
            len(again.conditions.pinned_moments[n]) != len(choice.conditions.pinned_moments[n])
            for n in NOISES
        ):
            break
        plan, choice = longer, again
    return FittedGate(first, unrefitted, plan, choice)
