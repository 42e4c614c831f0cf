"""Gates that are rounded to codes and judged, so that they can be compared."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...arrays import FloatArray
from ...compiler.pipeline import judge, lowered_from
from ...compiler.plan import LIMIT_SLACK
from ...compiler.quantize import nearest_codes
from ...compiler.refit.choice import Candidate, Choice
from ...compiler.refit.conditions import Conditions
from ...compiler.refit.fitting import FittedGate
from ...compiler.refit.problem import Solution
from ...compiler.result import Judgement, Lowering
from ...compiler.search_record import OPTIMAL, SearchRecord
from ...errors import DeviceError
from ...gate import Gate
from ...progress import counting
from ...qubit.parameters import mean_detuning
from ...verdict.delivery import Playback
from ...verdict.ideal_filter import IdealFilter
from ...verdict.metrics import Metrics
from .binning import Binning
from .case_sample import ranking_cases
from .descent import TikhonovPenalty
from .finishing import Draft
from .response import play
from .space import SearchSpace

NEARLY_EQUAL = 1.02  # within this factor of the least error, a simpler gate is better
_CLEARLY_LESS = 0.999  # a smaller gain is not worth playing other codes through the chain
# Any record makes the verdict treat a gate as a searched one. The winner gets the real record.
_PLACEHOLDER_RECORD = SearchRecord("", 1.0, ())


@dataclass(frozen=True)
class JudgedGate:
    """A compiled gate of some `family`, and its judgement. The search's own gates have a `draft`.

    A verdict may cover hundreds of cases, so a gate is first judged in a sample of them. Its error
    may then be too low, until it `is_confirmed`.
    """

    family: str
    lowering: Lowering
    judgement: Judgement
    is_confirmed: bool
    draft: Draft | None = None

    @classmethod
    def of(cls, family: str, fitted: FittedGate, draft: Draft | None = None) -> Self:
        """Judged as an optimal gate is. Raises DeviceError if the device cannot hold it."""
        plan = fitted.plan
        candidate = fitted.choice.candidate
        plan.backend.encode({"gate": candidate.codes}, plan.job.device)
        phase_matters = candidate.delivery.depends_on_start_phase
        cases = ranking_cases(plan.job, depends_on_start_phase=phase_matters)
        with counting(1.0):  # so that it does not take the search's progress to its end
            lowered = lowered_from(plan.gate, fitted, None, (), _PLACEHOLDER_RECORD, cases)
        return cls(family, *lowered, cases is None, draft)

    def confirmed(self) -> Self:
        """With its verdict, over all cases."""
        if self.is_confirmed:
            return self
        job = self.judgement.sensitivity.job
        verdict = judge(job, self.lowering, self.judgement.codes, self.judgement.delivery)
        return replace(self, judgement=verdict, is_confirmed=True)

    @property
    def error(self) -> float:
        """Its train error, in the worst case of the hardware."""
        return _train_error(self.judgement.worst or self.judgement.metrics)

    @property
    def passed(self) -> bool:
        """Whether it is within the budget."""
        return self.judgement.passed

    @property
    def spills(self) -> bool:
        """Whether it does part of its work after its window, for which no error is charged."""
        return any(check.name == "spill" and not check.passed for check in self.judgement.checks)


def best_of(gates: Iterable[JudgedGate]) -> JudgedGate:
    """The gate with the least error, among those that do not spill if there are any."""
    return min(gates, key=lambda gate: (gate.spills, gate.error))


def finished(
    space: SearchSpace,
    binning: Binning,
    terms: FloatArray,
    penalty_weight: float = 0.0,
    cost_to_beat: float = math.inf,
) -> JudgedGate | None:
    """The gate that these terms lead to through the true chain. None if it cannot be played.

    A `penalty_weight`, in error per rad², pulls the gate towards these terms by a Tikhonov penalty.
    Terms that are zero then stay zero. A draft whose worst case is not under `cost_to_beat` is not
    worth judging, and gives None too.
    """
    penalty = None
    used = None
    if penalty_weight:
        penalty = TikhonovPenalty(np.full(len(terms), penalty_weight), centre=terms)
        if terms.any():
            used = terms != 0
    try:
        draft = replace(Draft.of(space, binning, terms, used), penalty=penalty)
        draft = draft.converged()
        if draft.cost < cost_to_beat:  # balancing cannot take the worst case under this mean
            draft = draft.balanced()
        return judged(draft) if draft.worst_cost < cost_to_beat else None
    except DeviceError:  # it drives the qubit up too many levels
        return None


def judged(draft: Draft) -> JudgedGate | None:
    """A draft rounded to integer codes and judged. None if the device cannot play it.

    It takes the codes of the refit's code search, unless the nearest codes err less.
    """
    space = draft.space
    binning = draft.binning
    gate = Gate(binning.pulse(draft.terms), space.target, max_rabi=space.max_rabi)
    table = binning.plan.table.with_drive(binning.levels(draft.terms))
    plan = replace(binning.plan, gate=gate, table=table)
    if plan.peak(table.drive) > space.max_rabi * LIMIT_SLACK:
        return None

    # The code search keeps the noiseless residuals where the draft has them.
    no_moments = IdealFilter.none().moments
    detuning = mean_detuning(space.job.qubit)
    qubit = draft.true_qubit.with_small_neighbours()
    conditions = Conditions(qubit, space.target, no_moments, detuning=detuning)
    played = play(binning, draft.chain, draft.terms)
    solution = Solution(table, 0.0, conditions.residuals(played.pulse, played.tail), 0.0)
    try:
        chosen = Candidate.solved(plan, draft.chain, conditions, solution)
        codes = nearest_codes(plan)
        playback = Playback.of(codes, plan.codebook, space.target)
        nearest = Candidate(table, codes, playback.replay(space.job, chosen.delivery.chain))
        searched_error = _train_error(chosen.delivery.metrics)
        if _train_error(nearest.delivery.metrics) < _CLEARLY_LESS * searched_error:
            chosen = Candidate.of(plan, codes)
        return JudgedGate.of(OPTIMAL, FittedGate(plan, nearest, plan, Choice(chosen)), draft)
    except DeviceError:
        return None


def solved_within_budget(gate: JudgedGate) -> JudgedGate | None:
    """One of the search's gates, solved again so that it passes its budget. None if that fails."""
    if gate.draft is None:
        return None
    draft = gate.draft.within_budget()
    if draft is None:
        return None
    solved = judged(draft)
    if solved is None or not solved.passed:
        return None
    solved = solved.confirmed()
    return solved if solved.passed else None


def _train_error(metrics: Metrics) -> float:
    """The figure that the budget on the total error applies to, which is the train error."""
    return metrics.budgeted()["total_error"] or 0.0
