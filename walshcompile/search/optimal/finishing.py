"""The search's second step: from a gate that is good in the quick model to one that truly is.

The true chain is slow, and the quick model is slightly wrong. So the model is corrected until it
is exact at the present terms, the terms descend on the corrected model, and both are repeated.
This is known as defect correction.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...arrays import BoolArray, ComplexArray, FloatArray, IntArray
from ...job import Job
from ...progress import step
from ...qubit.exposure import Exposure
from ...qubit.model import QubitModel
from ...signal_path.chain import Chain
from ...signal_path.played import ChainOutput
from ...verdict.cases import START_PHASE, Shifts, moved, moved_qubit
from ...verdict.delivery import Playback
from .binning import Binning
from .case_sample import qubit_cases, sampled_corners, with_start_phases
from .descent import Descent, Stopping, TikhonovPenalty
from .error_model import ErrorModel, Residuals
from .response import DriveResponse, play
from .space import SearchSpace

_MOST_STEPS = 300  # in the window of a draft's model; each step costs time
_START_PHASES = 3  # enough for the mean error from a mixer's image
_START_PHASES_WITH_LEAK = 5  # enough to tell that image and a leak from each other
_SHARE_OF_DESCENT = 0.08  # of the progress that is left, since the number of descents is not known

# Matching the true chain.
_MOST_MATCHES = 10
_BETWEEN_MATCHES = Stopping(30, 1e-3)
_AGREEMENT = 2e-3  # of the error; a smaller difference from the true chain does not matter
_NONLINEAR = 3e-3  # of the largest level; a chain that strays further is not linear and steady
_NUDGE = 1e-5  # rad, for finite differences of the true chain

# Lowering the model's limits, where the true chain passes the real ones.
_ROUNDING = 1e-13  # of the rate limit
_RATE_MARGIN = 0.999  # so that the next descent does not pass the limit again at once
_SPILL_MARGIN = 1.08  # times the space's limit, which is itself 10% under the budget
_LARGEST_SPILL_CUT = 3  # the factor in one match, so that the gate can follow
_LARGEST_TOTAL_SPILL_CUT = 30  # a spill that remains after that is not one that the model sees

# Balancing the cases.
_BALANCING_ROUNDS = 8
_BALANCED = 1.01  # a worst case within this factor of the best possible one is good enough
_BALANCING_POWER = 1.5  # a larger one moves the weights faster, and may overshoot
_LEAST_WEIGHTS = 1e-3  # shared among the cases, so that a case can come back
_BETWEEN_REWEIGHTINGS = Stopping(10, 1e-3)

# Meeting the budget. The shares leave room for rounding to codes.
_EXTRA_WEIGHTS = (1, 2, 4, 10, 30, 100, 1000)  # tried in turn, since more costs total error
_GATE_ERROR_SHARE = 0.9
_LEAKAGE_SHARE = 0.8


@dataclass(frozen=True, eq=False)
class Draft:
    """A gate that is being finished. Its levels are not yet rounded to codes.

    Attributes:
        space: The gates that are allowed.
        model: The quick model of the error, which matching makes exact near the terms.
        chain: The true chain, in the nominal case.
        case_chains: The same in each of the model's cases.
        true_qubit: The qubit's exact model.
        true_rows: Those of its residuals for which the quick model's stand.
        terms: The gate.
        used: For each term, whether it may be other than zero.
        penalty: What every descent adds to the cost, if anything.
    """

    space: SearchSpace
    model: ErrorModel
    chain: Chain
    case_chains: Sequence[Chain]
    true_qubit: QubitModel
    true_rows: IntArray
    terms: FloatArray
    used: BoolArray
    penalty: TikhonovPenalty | None = None

    @classmethod
    def of(
        cls, space: SearchSpace, binning: Binning, terms: FloatArray, used: BoolArray | None = None
    ) -> Self:
        """A draft of these terms, with fine steps and as many of the qubit's levels as it needs.

        The model counts what the tail adds in a train, unless that is too little to matter.
        `used` marks the terms that may be other than zero. By default all may.
        """
        plan = binning.plan
        model = _model_on_fine_steps(space, binning, terms)
        levels = plan.synthesis.levels(binning.levels(terms))
        playback = Playback(plan.synthesis.ticks, levels, space.target)
        delivery = playback.deliver(space.job_alone, plan.chain, judged=False)
        true_qubit = playback.exposure(space.job, delivery.chain, delivery.played).model
        quick_qubit, true_rows = true_qubit.simplified(space.band)
        model = replace(model, qubits=qubit_cases(space.job, quick_qubit))

        # Each case gets a copy for each start phase of the carrier. Matching makes them differ.
        start_phases = len(draft_cases(space.job)) // len(space.step_areas)
        model = _with_cases_repeated(model, start_phases)
        if space.train_factor(model, terms) > 1 + _AGREEMENT:
            model = space.with_train(model)
        if used is None:
            used = np.ones(len(terms), dtype=np.bool_)
        case_chains = [moved(space.job, delivery.chain, case)[1] for case in draft_cases(space.job)]
        return cls(space, model, delivery.chain, case_chains, true_qubit, true_rows, terms, used)

    @property
    def binning(self) -> Binning:
        """The gate's bins."""
        return self.model.binning

    @cached_property
    def residuals(self) -> Residuals:
        """The model's at the terms."""
        return self.model.residuals(self.terms)

    @property
    def cost(self) -> float:
        """The model's error at the terms, without the penalty."""
        return float(self.residuals.values @ self.residuals.values)

    @cached_property
    def hessian(self) -> FloatArray:
        """JᵀJ, shaped (used terms, used terms), as in the Gauss-Newton method."""
        jacobian = self.residuals.jacobian()[:, self.used]
        return np.asarray(jacobian.T @ jacobian)

    @cached_property
    def case_costs(self) -> FloatArray:
        """The model's error in each case of the hardware."""
        return self.model.case_costs(self.terms)

    @property
    def worst_cost(self) -> float:
        """The model's error in the worst case of the hardware."""
        return float(self.case_costs.max())

    def descended(self, stopping: Stopping) -> Self:
        """The draft after a descent on its model, with no look at the true chain."""
        step(_SHARE_OF_DESCENT)
        run = Descent(self.model, self.terms, self.used, penalty=self.penalty)
        return replace(self, terms=run.advance(stopping).terms)

    def converged(self) -> Self:
        """Descend and match the true chain in turn, until both agree and the limits hold."""
        draft = self._matched()
        for _ in range(_MOST_MATCHES):
            unmatched = draft.descended(_BETWEEN_MATCHES)
            draft = unmatched._matched()
            limits_held = (
                draft.model.rate_limit == unmatched.model.rate_limit
                and draft.model.spill_limit == unmatched.model.spill_limit
            )
            if limits_held and abs(draft.cost - unmatched.cost) <= _AGREEMENT * unmatched.cost:
                break
        return draft

    def balanced(self) -> Self:
        """The draft with a lower error in the worst case of the hardware, if one is found.

        Least squares lowers a weighted mean over the cases. So each round multiplies a case's
        weight by a power of its error, as in Lawson's algorithm for minimax fits.
        """
        if len(self.model.case_weights) == 1:
            return self
        best = self
        draft = self
        for _ in range(_BALANCING_ROUNDS):
            costs = draft.case_costs
            # No gate's worst case is under the least weighted mean, which the draft has.
            if best.worst_cost < _BALANCED * (draft.model.case_weights @ costs):
                break
            weights = draft.model.case_weights * (costs / costs.max()) ** _BALANCING_POWER
            weights += _LEAST_WEIGHTS / len(costs)
            model = replace(draft.model, case_weights=weights / weights.sum())
            draft = replace(draft, model=model).descended(_BETWEEN_REWEIGHTINGS)
            if draft.worst_cost < best.worst_cost:
                best = draft
        return self if best is self else best.converged()

    def within_budget(self) -> Self | None:
        """The draft solved again, with rising extra weights until it meets the job's budget.

        The weights are on the gate error and on the leakage. The result is None if the draft meets
        those two limits already, or if no weight is enough.
        """
        budget = self.space.job.budget
        is_leakage = self.model.qubit_model.leakage_rows
        extra_weights: FloatArray = np.zeros(len(is_leakage))
        draft = self
        for weight in _EXTRA_WEIGHTS:
            squares = draft.model.noiseless_squares(draft.terms)
            gate_error = squares.sum(axis=1).max()
            leakage = squares[:, is_leakage].sum(axis=1).max()
            if gate_error > _GATE_ERROR_SHARE * budget.gate_error:
                extra_weights = np.full(len(is_leakage), float(weight))
            elif budget.leakage is not None and leakage > _LEAKAGE_SHARE * budget.leakage:
                extra_weights = np.where(is_leakage, weight, extra_weights)
            else:
                return None if draft is self else draft
            model = replace(draft.model, extra_weights=extra_weights)
            draft = replace(draft, model=model).converged()
        return None

    def _matched(self) -> Self:
        """The draft with its model made exact at the terms, in every case of the hardware.

        The model's limits are lowered too, if the true chain passes the real ones.
        """
        cases = draft_cases(self.space.job)
        plays = [play(self.binning, chain, self.terms) for chain in self.case_chains]
        model = replace(self.model, response=self._matched_response(cases, plays))
        true_residuals = list(map(self._true_residuals, cases, plays))
        correction = true_residuals - model.uncorrected_noiseless(self.terms)
        model = replace(
            model,
            model_correction=correction,
            rate_limit=self._lowered_rate_limit(),
            spill_limit=self._lowered_spill_limit(max(played.spill for played in plays)),
        )
        return replace(self, model=model)

    def _matched_response(
        self, cases: Sequence[Shifts], plays: Sequence[ChainOutput]
    ) -> DriveResponse:
        """The response, changed so that at the terms it gives what each case's chain has played.

        Its offsets always change. Its slopes change too if it was far off.
        """
        response = self.model.response
        means = np.array([response.step_means(played, self.space.sample_rate) for played in plays])
        mismatch = np.abs(means - response.drives(self.terms)).max()
        if mismatch > _NONLINEAR * self.space.rate_limit:
            # A tolerance changes the slopes as it did before, so only the nominal ones are needed.
            # Those cases come first, one for each start phase.
            nominal = sum(case.keys() <= {START_PHASE} for case in cases)
            slopes = [self._true_slopes(self.case_chains[k], means[k]) for k in range(nominal)]
            change = slopes - response.matrices[:nominal]
            for_all_cases = np.resize(change, response.matrices.shape)  # repeated to fit
            response = replace(response, matrices=response.matrices + for_all_cases)
        return replace(response, offsets=means - response.matrices @ self.terms)

    def _true_slopes(self, chain: Chain, means: ComplexArray) -> ComplexArray:
        """The derivatives of a chain's mean drive by the terms, shaped (steps, terms).

        They are forward differences from `means`, which is the drive at the terms themselves.
        """
        nudged_means = []
        for terms in self.terms + _NUDGE * np.eye(len(self.terms)):
            played = play(self.binning, chain, terms)
            nudged_means.append(self.model.response.step_means(played, self.space.sample_rate))
        return np.asarray((nudged_means - means).T / _NUDGE)

    def _true_residuals(self, case: Shifts, played: ChainOutput) -> list[FloatArray]:
        """The qubit's noiseless residuals for what a case's chain has played, at each detuning."""
        qubit = moved_qubit(self.space.job.qubit, case)
        model = self.true_qubit.for_qubit(qubit)
        target = self.space.target
        wholes = Exposure(qubit, played.pulse, target, played.tail).wholes
        return [model.residuals(whole, target)[self.true_rows] for whole in wholes]

    def _lowered_rate_limit(self) -> float:
        """The model's limit on the levels, lowered if smoothing takes the samples too high."""
        levels = self.binning.levels(self.terms)
        excess = self.binning.plan.peak(levels) / self.space.rate_limit
        if excess > 1 + _ROUNDING:
            return _RATE_MARGIN * float(np.abs(levels).max()) / excess
        return self.model.rate_limit

    def _lowered_spill_limit(self, true_spill: float) -> float:
        """The model's limit on the spill, lowered if the `true_spill` in rad is too large."""
        limit = self.model.spill_limit
        excess = true_spill / self.space.spill_limit
        if excess > _SPILL_MARGIN and limit > self.space.spill_limit / _LARGEST_TOTAL_SPILL_CUT:
            return limit / min(excess, _LARGEST_SPILL_CUT)
        return limit


def draft_cases(job: Job) -> list[Shifts]:
    """The cases of the hardware that a draft's model has."""
    leaks = any(line.leaks for line in job.lines)
    phase_count = _START_PHASES_WITH_LEAK if leaks else _START_PHASES
    return with_start_phases(sampled_corners(job), job, phase_count)


def _model_on_fine_steps(space: SearchSpace, binning: Binning, terms: FloatArray) -> ErrorModel:
    """A fine model whose steps are halved until they are short enough for these terms.

    A gate that filters noise very well shows how that noise moves within a step.
    """
    parts = 2
    model = space.error_model(binning, parts, fine=True)
    while 2 * model.response.window_steps <= _MOST_STEPS and model.steps_too_long(terms):
        parts *= 2
        model = space.error_model(binning, parts, fine=True)
    return model


def _with_cases_repeated(model: ErrorModel, count: int) -> ErrorModel:
    """The model with each case `count` times in a row, so that each can be matched on its own."""
    response = replace(
        model.response,
        matrices=model.response.matrices.repeat(count, axis=0),
        offsets=model.response.offsets.repeat(count, axis=0),
    )
    qubits = [qubit for qubit in model.qubits for _ in range(count)]
    case_weights = model.case_weights.repeat(count) / count
    return replace(model, response=response, qubits=qubits, case_weights=case_weights)
