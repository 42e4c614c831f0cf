"""The sets of conditions that a refit tries, from the whole filter down to the rotation alone.

An ideal gate filters a noise in one of two ways. Either its leading moments vanish, or they are
only small. Conditions are *complete* if they pin every moment that should vanish, and at least the
first of those that should be small. A gate that meets complete conditions counts as mended.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...noise_spectra.base import NOISES, Noise
from ...qubit.parameters import mean_detuning
from ...verdict.metrics import Metrics
from ...verdict.steps import StepSpan
from ..plan import Plan
from .conditions import Conditions
from .guarantee import averaged_away

ROTATION_SLACK = 1e-4  # where the levels are too few to make the rotation exactly
_SPOILT = 1.2  # a small C2 that the hardware raises by less than this factor is left alone

# Tying equal steps makes a solve quicker and takes freedom from it.
_FEW_STEPS = 8  # up to this many are never tied
_LEAST_REPEATS = 2  # steps are tied if each kind occurs more often than this, on average
_MOST_UNTIED_STEPS = 64  # up to this many are also tried untied

# A smaller slack holds the steps closer to their targets, at the price of a larger change.
_STEP_SLACK = 3  # times the root of the budget's gate error
_STEP_SLACK_RANGE = (1e-5, 0.03)
_STEP_TIGHTENING = 20  # the slack is divided by this for a second try

_MomentCounts = tuple[int, ...]  # how many moments of each noise are pinned, in the order of NOISES


class Fallback(NamedTuple):
    """One set of `conditions`, and whether it is `complete`."""

    conditions: Conditions
    complete: bool


def least_complete(plan: Plan) -> Conditions:
    """The fewest conditions that count as mending the gate."""
    ideal = plan.ideal_filter
    moments = dict(ideal.moments)
    for noise in NOISES:
        if ideal.c2(noise):  # the moments are small, and not zero
            moments[noise] = moments[noise][:1]

    # A long train of a few kinds of step is solved for those kinds, if their places do not matter.
    steps = _driven_steps(plan)
    first_of_each_kind = [span for span in steps if plan.step_kinds[span.index] == span.index]
    places_matter = (
        plan.basis is not None
        or plan.job.options.smooth is not None
        or plan.chain.depends_on_start_phase
        or (plan.qubit_model.depends_on_phase and plan.job.options.start_phase is not None)
    )
    repetitive = len(steps) > max(_LEAST_REPEATS * len(first_of_each_kind), _FEW_STEPS)
    tied = repetitive and not places_matter

    step_slack = _STEP_SLACK * math.sqrt(plan.job.budget.gate_error)
    return Conditions(
        plan.qubit_model,
        plan.gate.target,
        moments,
        detuning=mean_detuning(plan.job.qubit),
        steps=first_of_each_kind if tied else steps,
        tied=tied,
        step_slack=float(np.clip(step_slack, *_STEP_SLACK_RANGE)),
    )


def fallbacks(plan: Plan, unrefitted: Metrics) -> Iterator[Fallback]:
    """The whole filter, then one moment of each noise, then one noise, then the rotation alone."""
    least = least_complete(plan)
    complete_counts = _complete_counts(plan, unrefitted)
    partial_counts = _partial_counts(complete_counts[0])
    for counts in dict.fromkeys([*complete_counts, *partial_counts]):  # each of them once
        conditions = _with_moments(plan, least, counts)
        for variant in _step_variants(plan, conditions):
            yield Fallback(variant, counts in complete_counts)
    if least.qubit.transitions or least.detuning:
        # On such a qubit, a few levels may be unable to make even the rotation exactly.
        rotation_alone = _with_moments(plan, least, (0, 0))
        yield Fallback(replace(rotation_alone, rotation_slack=ROTATION_SLACK), False)


def _complete_counts(plan: Plan, unrefitted: Metrics) -> list[_MomentCounts]:
    """All the ideal gate's moments, and then fewer and fewer of the small ones, down to one."""
    ideal = plan.ideal_filter
    wanted = {}
    for noise in NOISES:
        wanted[noise] = 0 if _intact(plan, noise, unrefitted) else len(ideal.moments[noise])
    small = [noise for noise in NOISES if ideal.c2(noise)]
    most_small = max([1, *(wanted[noise] for noise in small)])
    counts = []
    for allowed in range(most_small, 0, -1):
        for noise in small:
            wanted[noise] = min(wanted[noise], allowed)
        counts.append(tuple(wanted.values()))
    return counts


def _partial_counts(whole_filter: _MomentCounts) -> list[_MomentCounts]:
    """The first moment of both noises, of dephasing alone, of amplitude alone, and of neither."""
    dephasing, amplitude = (min(count, 1) for count in whole_filter)
    return sorted({(dephasing, amplitude), (dephasing, 0), (0, amplitude), (0, 0)}, reverse=True)


def _intact(plan: Plan, noise: Noise, unrefitted: Metrics) -> bool:
    """Whether the unrefitted gate filters a noise so well that its moments need no pinning."""
    if averaged_away(plan, noise, unrefitted):
        return True
    ideal_c2 = plan.ideal_filter.c2(noise)
    if not ideal_c2:
        return False
    limit = plan.job.budget.c2(noise, order=0) or math.inf
    return unrefitted.of(noise).c2 <= min(_SPOILT * ideal_c2, limit)


def _with_moments(plan: Plan, conditions: Conditions, counts: _MomentCounts) -> Conditions:
    """The conditions with so many moments of each noise pinned to their ideal values."""
    ideal = plan.ideal_filter.moments
    moments = {noise: ideal[noise][:count] for noise, count in zip(NOISES, counts, strict=True)}
    return replace(conditions, pinned_moments=moments)


def _step_variants(plan: Plan, conditions: Conditions) -> Iterator[Conditions]:
    """The conditions as they are, then with a sequence's steps held closer, and then untied."""
    yield conditions
    if conditions.steps:
        yield replace(conditions, step_slack=conditions.step_slack / _STEP_TIGHTENING)
    steps = _driven_steps(plan)
    if conditions.tied and len(steps) <= _MOST_UNTIED_STEPS:
        yield replace(conditions, steps=steps, tied=False)


def _driven_steps(plan: Plan) -> list[StepSpan]:
    return [span for span in plan.spans if not span.idle]
