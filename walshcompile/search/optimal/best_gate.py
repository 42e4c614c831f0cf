"""The gate with the least train error: explore, finish, prune, and hold it against its rivals."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...compiler.notes import angle_notes, line_notes
from ...compiler.pipeline import Lowered
from ...compiler.plan import Plan
from ...compiler.result import Lowering, RefitOutcome
from ...compiler.search_record import OPTIMAL, PLAIN, FamilyTrial, SearchRecord
from ...errors import DeviceError
from ...hardware.backend import Layout
from ...job import Job
from ...progress import counting, share
from ...pulse import Pulse
from ...verdict.cases import expected_case_count
from ..second_core import in_background
from .error_model import NO_ERROR
from .exploring import Exploration, LocalMinimum
from .judged_gates import NEARLY_EQUAL, JudgedGate, best_of, finished, judged, solved_within_budget
from .pruning import pruned
from .request import OptimalRequest
from .restarting import adjusted, earlier_gate
from .rivals import Rivals
from .space import MOST_BINS, SearchSpace
from .timing import StepShares

_AS_GOOD = 1.005  # times a cost; the quick model is seldom more exact than that
_AS_PROMISED = 1.15  # times a draft's cost, which misses a little in all gates alike
_CLOSE_RIVAL = 1.3  # times the search's error; a descent from such a rival may better both
_CLOSE_EARLIER_RIVAL = 3  # times an adjusted gate's error; such a rival may win on the new job
# The shares of the allowed rise in error that pruning may use, tried in turn. They are under 1
# because the model and the verdict differ a little.
_PRUNING_SHARES = (0.85, 0.4)
_PRUNING_SLACK = NO_ERROR / 10  # so that a perfect gate has some room too
_ROUNDING = 1e-9  # rad; a plain pulse with a smaller quadrature has none


def best_gate(job: Job, name: str, request: OptimalRequest) -> Lowered:
    """The gate `name` of a job, adjusted from the request's `start` or else searched for anew."""
    space = SearchSpace.of(job, request)
    earlier = earlier_gate(name, request)
    if earlier is None:
        return _searched(space, request, starts=[], notes=[])
    with counting(1.0):  # so that no compile within takes the progress to its end
        lowered = _warm_started(space, request, earlier)
    if lowered is not None:
        return lowered
    note = "The gate in start does not suit this job, so the search began anew."
    return _searched(space, request, starts=[earlier.gate.pulse], notes=[note])


def _warm_started(space: SearchSpace, request: OptimalRequest, earlier: Lowering) -> Lowered | None:
    """The earlier gate adjusted to this job, or a rival that beats it. None if it does not suit."""
    if earlier.search is None:
        return None
    gate = adjusted(space, earlier)
    if gate is None:
        return None
    rivals = Rivals(space)
    named = earlier.search.best_named
    close_error = _CLOSE_EARLIER_RIVAL * gate.error
    if named is not None and named.error < close_error and named.family in rivals.families:
        rivals.try_named(named.family, named.duration)
    winner = _winner(gate, rivals)
    record = _search_record(space, winner, rivals.trials)
    return _as_requested(space, request, winner, replace(record, warm=True), notes=[])


def _searched(
    space: SearchSpace, request: OptimalRequest, starts: Sequence[Pulse], notes: Sequence[str]
) -> Lowered:
    """The whole search, from these `starts`, the named families and random points.

    `notes` are added to those of the result.
    """
    rivals = Rivals(space)
    exploration = Exploration(space, request.parameters["seed"], request.parameters["effort"])
    named_pulses = [gate.pulse for gate in rivals.unit_gates.values()]
    shares = StepShares.of(space.job)
    with in_background(rivals.with_likely_best, worthwhile=_rivals_are_slow(space)) as compiled:
        with share(shares.exploring):
            leaders = exploration.run([*starts, *named_pulses])
        with share(shares.finishing):
            finalists = _finished_leaders(space, leaders)
        with share(shares.likely_rivals):
            rivals = compiled()
    least_error = best_of(finalists).error if finalists else 1.0
    with share(shares.other_rivals):
        rivals.try_all(least_error)
        if gate := _finished_from_rival(space, rivals, least_error, _cost_to_beat(finalists)):
            finalists.append(gate)

    chosen = None
    if finalists:
        least_error = best_of(finalists).error
        with share(shares.pruning):
            best = _best_within_budget(finalists, rivals.least_error)
            simplest = _with_fewest_terms(best, rivals.least_error)
        with share(shares.verdict):
            chosen = simplest.confirmed()
        if simplest.passed and not chosen.passed:  # in a case that the sample does not have
            rivals.confirm_best()
            chosen = _best_within_budget([chosen, best.confirmed()], rivals.least_error)
        if best.error > NEARLY_EQUAL * least_error:
            note = f"Without the budget's limits, the total error could be {least_error:.1e}."
            notes = [*notes, note]
        rivals.try_all(chosen.error)  # which may be higher than the error that screened them

    with counting(1.0):  # so that no compile within takes the progress to its end
        winner = _winner(chosen, rivals)
        record = _search_record(space, winner, [*exploration.curve(), *rivals.trials])
        return _as_requested(space, request, winner, record, notes)


def _rivals_are_slow(space: SearchSpace) -> bool:
    """Whether they take longer than starting another process does."""
    model = space.qubit_model
    has_cases = expected_case_count(space.job, depends_on_start_phase=model.depends_on_phase) > 0
    return has_cases or model.neighbours is not None


def _finished_leaders(space: SearchSpace, leaders: Sequence[LocalMinimum]) -> list[JudgedGate]:
    """The leaders finished and judged, without those that the device cannot play.

    A runner-up is left out once a gate that passes is about as good as the runner-up promises.
    """
    gates: list[JudgedGate] = []
    for leader in leaders:
        to_beat = _cost_to_beat(gates)
        if to_beat < leader.cost:
            break
        if gate := finished(space, leader.binning, leader.terms, cost_to_beat=to_beat):
            gates.append(gate)
    return gates


def _cost_to_beat(gates: Sequence[JudgedGate]) -> float:
    """The cost that a draft must be under to better these gates of the search.

    A gate that fails sets none. One that is much worse than its draft promised sets its own error.
    """
    to_beat = math.inf
    for gate in gates:
        assert gate.draft is not None
        cost = gate.draft.worst_cost
        if gate.error > _AS_PROMISED * cost:
            cost = gate.error
        if gate.passed:
            to_beat = min(to_beat, cost / _AS_GOOD)
    return to_beat


def _finished_from_rival(
    space: SearchSpace, rivals: Rivals, least_error: float, cost_to_beat: float
) -> JudgedGate | None:
    """The gate that the best rival's levels lead to, if that rival comes close to `least_error`."""
    if not rivals.gates:
        return None
    rival = best_of(rivals.gates)
    if rival.error >= _CLOSE_RIVAL * least_error:
        return None
    table = rival.lowering.table
    buffer = rival.lowering.buffer
    binning = space.binning(buffer.gate, buffer.settle, MOST_BINS)
    pulse = Pulse.from_drive(table.ticks / space.sample_rate, table.drive)
    return finished(space, binning, binning.terms_of(pulse), cost_to_beat=cost_to_beat)


def _best_within_budget(finalists: list[JudgedGate], rival_error: float) -> JudgedGate:
    """The best finalist. If it fails, the best gate that passes with up to `rival_error`, if any.

    That gate may be the best finalist, solved again for its budget.
    """
    best = best_of(finalists)
    if best.passed:
        return best
    passing = [gate for gate in finalists if gate.passed]
    if solved := solved_within_budget(best):
        passing.append(solved)
    good_enough = [gate for gate in passing if gate.error <= rival_error]
    return best_of(good_enough) if good_enough else best


def _with_fewest_terms(gate: JudgedGate, rival_error: float) -> JudgedGate:
    """One of the search's gates, pruned while its error stays nearly equal.

    Pruning may not take the error above `rival_error`, nor turn a pass into a failure.
    """
    assert gate.draft is not None
    ceiling = max(min(NEARLY_EQUAL * gate.error + NO_ERROR, rival_error), gate.error)
    for pruning_share in _PRUNING_SHARES:
        allowed_cost = gate.draft.cost + pruning_share * (ceiling - gate.error) + _PRUNING_SLACK
        simpler = judged(pruned(gate.draft, allowed_cost))
        if simpler is not None and _can_replace(simpler, gate, ceiling):
            return simpler
    return gate


def _winner(searched: JudgedGate | None, rivals: Rivals) -> JudgedGate:
    """The `searched` gate, unless a rival is better or the plain pulse is nearly as good."""
    gates = []
    error_to_beat = 1.0
    if searched is not None:
        gates.append(searched)
        if not searched.spills:
            error_to_beat = searched.error
        rivals.try_plain(searched.judgement.peak, error_to_beat)  # the report shows this one
    rivals.confirm_best(error_to_beat)
    gates += [gate for gate in rivals.gates if gate.is_confirmed]
    if not gates:
        raise DeviceError("no gate was found that this device can play. Allow a longer one.")
    best = best_of(gates)
    ceiling = min(NEARLY_EQUAL * best.error + NO_ERROR, rivals.least_error)
    for gate in gates:
        if gate.family == PLAIN and _can_replace(gate, best, ceiling):
            return gate
    return best


def _can_replace(simpler: JudgedGate, gate: JudgedGate, ceiling: float) -> bool:
    """Whether the `simpler` gate errs by at most `ceiling`, and passes if the other `gate` does."""
    return simpler.error <= ceiling and (simpler.passed or not gate.passed)


def _search_record(
    space: SearchSpace, winner: JudgedGate, trials: Sequence[FamilyTrial]
) -> SearchRecord:
    """What the build keeps of the search. A named family that wins has no Walsh terms in it."""
    record = SearchRecord(winner.family, winner.error, tuple(dict.fromkeys(trials)), space.axis)
    table = winner.lowering.table
    if winner.draft is not None:
        binning = winner.draft.binning
        in_phase, quadrature = winner.draft.terms.reshape(2, -1).tolist()
        is_plain = binning.bins == 1 and table.peak
        return replace(
            record,
            winner=PLAIN if is_plain else winner.family,
            axis=binning.axis,
            ticks=tuple(binning.ticks.tolist()),
            in_phase=tuple(in_phase),
            quadrature=tuple(quadrature),
        )
    if winner.family == PLAIN:
        duration = table.length / space.sample_rate
        area = complex(table.drive[0] * np.exp(-1j * space.axis) * duration)
        across = area.imag if abs(area.imag) > _ROUNDING else 0.0
        return replace(record, ticks=(table.length,), in_phase=(area.real,), quadrature=(across,))
    return record


def _as_requested(
    space: SearchSpace,
    request: OptimalRequest,
    winner: JudgedGate,
    record: SearchRecord,
    notes: Sequence[str],
) -> Lowered:
    """The winner labelled as the optimal gate that was requested, with its `record` and `notes`."""
    lowering = winner.lowering
    keys = request.parameters
    gate = replace(lowering.gate, family=OPTIMAL, parameters=keys, max_rabi=keys.get("max_rabi"))
    plan = Plan(space.job, gate, Layout(), lowering.table, lowering.buffer)
    all_notes = (*angle_notes(gate), *line_notes(plan), *lowering.notes, *notes)
    # The record has no bins if a named family won. That gate keeps the outcome of its own refit.
    named_family_won = not record.ticks
    refit = lowering.refit if named_family_won else RefitOutcome("searched")
    lowering = replace(lowering, gate=gate, refit=refit, notes=all_notes, search=record)
    return Lowered(lowering, winner.judgement)
