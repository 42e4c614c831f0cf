"""The gate with the least total error: explore, finish, prune, and hold it against its rivals."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..arrays import FloatArray
from ..compiler.ideal_filter import IdealFilter
from ..compiler.job import Job
from ..compiler.notes import angle_notes, line_notes
from ..compiler.pipeline import Lowered, lowered_from
from ..compiler.plan import LIMIT_SLACK, Plan
from ..compiler.quantize import nearest_codes
from ..compiler.refit.choice import Candidate, Choice
from ..compiler.refit.conditions import Conditions
from ..compiler.refit.fitting import FittedGate
from ..compiler.refit.problem import Solution
from ..compiler.result import Lowering, RefitOutcome
from ..compiler.search_record import OPTIMAL, PLAIN, SearchRecord, Trial
from ..errors import DeviceError, InputError
from ..gate import Gate
from ..hardware.backend import Layout
from ..pulse import Pulse
from ..qubit.parameters import mean_detuning
from ..rotations import gate_error
from .binning import Binning
from .exploring import Exploration
from .finishing import Draft
from .objective import NO_ERROR
from .pruning import pruned
from .request import OptimalRequest
from .response import play
from .rivals import UNDECIDED, Entrant, Rivals
from .space import MOST_BINS, Space

NEARLY_EQUAL = 1.02  # within this factor of the least error, fewer terms are better
_STILL_GOOD = 1.15  # an adjusted gate may err this many times more than it did in its own build
_ANCHOR = 1.0  # moving the terms of an earlier gate by 10% counts as 1% more error


def best_gate(
    job: Job, name: str, request: OptimalRequest, progress: Callable[[float], None]
) -> Lowered:
    """Search for the gate `name` of a job. `progress` gets the share of the work that is done."""
    space = Space.of(job, request)
    earlier = _earlier(name, request)
    if earlier and (adjusted := _adjusted(space, request, earlier)):
        return adjusted
    rivals, keys = Rivals(space), request.parameters
    search = Exploration(space, keys["seed"], keys["effort"], lambda share: progress(0.6 * share))
    starts = [
        gate.pulse for gate in (*rivals.shapes.values(), *([earlier.gate] if earlier else ()))
    ]
    finalists = [
        _finished(space, request, found.binning, found.terms) for found in search.run(starts)
    ]
    own = [each for each in finalists if each]
    least = min((entrant.error for entrant, _ in own), default=1.0)
    rivals.try_all(least, lambda share: progress(0.65 + 0.25 * share))
    for entrant in sorted(rivals.entrants, key=lambda each: each.error)[:1]:
        if entrant.error < 1.3 * least:  # so near that it may be bettered from where it stands
            own += filter(None, [_from_rival(space, request, entrant)])
    trials = [Trial(OPTIMAL, *point) for point in search.curve()]
    to_beat = min((entrant.error for entrant in rivals.entrants), default=1.0)
    chosen, notes = _chosen(own, request, to_beat) if own else (None, ())
    if earlier:
        notes += ("The gate in start does not suit this job, so the search began anew.",)
    return _delivered(space, request, chosen, rivals, trials, notes)


def _chosen(
    own: list[tuple[Entrant, Draft]], request: OptimalRequest, to_beat: float
) -> tuple[tuple[Entrant, Draft], tuple[str, ...]]:
    """The best of the search's own gates, within the budget if it can be, and then pruned."""
    (best, draft), notes = (
        min(own, key=lambda each: (each[0].spills, each[0].error)),
        tuple[str, ...](),
    )
    if not best.passed:
        passing = [each for each in own if each[0].passed]
        if (stressed := draft.within_budget()) and (entrant := _entrant(stressed, request)):
            passing += [(entrant, stressed)] * entrant.passed
        if passing := [each for each in passing if each[0].error <= to_beat]:
            least, (best, draft) = best.error, min(passing, key=lambda each: each[0].error)
            if best.error > NEARLY_EQUAL * least:
                notes = (
                    f"Without the limits of the budget, the total error could be {least:.1e}.",
                )
    ceiling = max(min(NEARLY_EQUAL * best.error + NO_ERROR, to_beat), best.error)
    # The model and the verdict differ a little, so stay short of the ceiling.
    fewer = pruned(draft, draft.worst + 0.85 * (ceiling - best.error) + NO_ERROR / 10)
    entrant = None if fewer is draft else _entrant(fewer, request)
    if entrant and entrant.error <= ceiling and entrant.passed >= best.passed:
        return (entrant, fewer), notes
    return (best, draft), notes


def _adjusted(space: Space, request: OptimalRequest, earlier: Lowering) -> Lowered | None:
    """The earlier gate with its own terms solved again, if that is still about as good."""
    record, (fewest, most) = earlier.search, space.lengths
    if (
        record is None
        or not record.ticks
        or abs(earlier.gate.pulse.duration * space.rate / sum(record.ticks) - 1) > 1e-6
    ):
        return None
    terms = np.array([*record.in_phase, *record.quadrature])
    stretch = max(earlier.table.peak / space.limit, 1)
    same = Binning.of(
        space.job,
        space.target,
        record.axis,
        np.array(record.ticks),
        space.settle(earlier.buffer.settle),
    )
    longer = space.binning(
        math.ceil(same.length * stretch - 0.01), earlier.buffer.settle, same.bins
    )
    anchor, best = _ANCHOR * record.error / float(terms @ terms or 1), None
    for binning in (same, replace(longer, axis=record.axis))[: 1 + (longer.length > same.length)]:
        if binning.bins == same.bins <= space.most_bins and fewest <= binning.length <= most:
            found = _finished(space, request, binning, terms, anchor)
            if found and (best is None or found[0].error * NEARLY_EQUAL < best[0].error):
                best = found
    if best is None or best[0].error > _STILL_GOOD * record.error + NO_ERROR or best[0].spills:
        return None
    if not best[0].passed and (stressed := best[1].within_budget()):
        best = _entrant(stressed, request) or best[0], stressed
    rivals = Rivals(space)
    if (
        (named := record.best_named)
        and named.error < 3 * best[0].error
        and named.family in rivals.families
    ):
        rivals.try_named(named.family, named.duration)
    return _delivered(space, request, best, rivals, [], (), warm=True)


def _earlier(name: str, request: OptimalRequest) -> Lowering | None:
    """The gate of that name in `start`, or else any that makes the same rotation."""
    gates = request.earlier
    alike = [n for n, each in gates.items() if gate_error(each.gate.target, request.target) < 1e-3]
    if gates and not alike:
        raise InputError(
            "has no gate with this rotation. Name another build, or remove it.", "start"
        )
    return gates[name if name in alike else alike[0]] if alike else None


def _from_rival(
    space: Space, request: OptimalRequest, rival: Entrant
) -> tuple[Entrant, Draft] | None:
    table, buffer = rival.lowered[0].table, rival.lowered[0].buffer
    binning = space.binning(buffer.gate, buffer.settle, MOST_BINS)
    pulse = Pulse.from_drive(table.ticks / space.rate, table.drive)
    return _finished(space, request, binning, binning.terms_of(pulse))


def _finished(
    space: Space, request: OptimalRequest, binning: Binning, terms: FloatArray, anchor: float = 0.0
) -> tuple[Entrant, Draft] | None:
    """With an `anchor`, which is the error that moving 1 rad counts as, zero terms stay zero."""
    with suppress(DeviceError):  # it drives the qubit up too many levels
        draft = Draft.of(space, binning, terms, terms != 0 if anchor and terms.any() else None)
        springs = (np.full(len(terms), anchor), terms) if anchor else None
        draft = replace(draft, springs=springs).converged().balanced()
        if entrant := _entrant(draft, request):
            return entrant, draft
    return None


def _entrant(draft: Draft, request: OptimalRequest) -> Entrant | None:
    """A draft in integer codes, and judged. None if the device cannot play it."""
    space, binning, terms = draft.space, draft.binning, draft.terms
    gate = Gate(binning.pulse(terms), space.target, max_rabi=space.max_rabi)
    table = binning.plan.table.with_drive(binning.patterns @ terms)
    plan = replace(binning.plan, gate=gate, table=table)
    if plan.peak(table.drive) > space.max_rabi * LIMIT_SLACK:
        return None
    # The codes keep the noiseless residuals where the search left them.
    moments, detuning = IdealFilter.none().moments, mean_detuning(space.job.qubit)
    conditions = Conditions(draft.objective.model, space.target, moments, detuning=detuning)
    played = play(binning, draft.chain, terms)
    solution = Solution(table, 0.0, conditions.residuals(played.pulse, played.tail), 0.0)
    with suppress(DeviceError):
        nearest = Candidate.of(plan, nearest_codes(plan))
        chosen = min(Candidate.solved(plan, draft.chain, conditions, solution), nearest, key=_total)
        fitted = FittedGate(plan, nearest, plan, Choice(chosen))
        return Entrant(OPTIMAL, lowered_from(gate, fitted, None, (), UNDECIDED))
    return None


def _total(candidate: Candidate) -> float:
    return candidate.delivery.metrics.budgeted()["total_error"] or 0.0


def _delivered(
    space: Space,
    request: OptimalRequest,
    own: tuple[Entrant, Draft] | None,
    rivals: Rivals,
    trials: list[Trial],
    notes: tuple[str, ...],
    warm: bool = False,
) -> Lowered:
    """The search's gate, unless a rival is better or the plain pulse is as good."""
    if own:
        rivals.try_plain(own[0].lowered[1].peak)  # the one that the report will show beside it
    entrants = [*rivals.entrants, *(own[:1] if own else ())]
    if not entrants:
        raise DeviceError("no gate was found that this device can play. Allow a longer one.")
    winner = min(entrants, key=lambda each: (each.spills, each.error))
    to_beat = min((e.error for e in rivals.entrants), default=0)
    for plain in (each for each in rivals.entrants if each.family == PLAIN):
        if (
            plain.error <= min(NEARLY_EQUAL * winner.error + NO_ERROR, to_beat)
            and plain.passed >= winner.passed
        ):
            winner = plain
    lowering, judgement = winner.lowered
    table, duration = lowering.table, lowering.buffer.gate / space.rate
    trials = [*trials, *dict.fromkeys(rivals.trials)]
    record = SearchRecord(winner.family, winner.error, tuple(trials), space.axis, warm=warm)
    if own and winner is own[0]:
        binning, (in_phase, quadrature) = own[1].binning, own[1].terms.reshape(2, -1).tolist()
        record = replace(
            record,
            axis=binning.axis,
            ticks=tuple(binning.ticks.tolist()),
            in_phase=tuple(in_phase),
            quadrature=tuple(quadrature),
        )
    elif winner.family == PLAIN:
        area = table.drive[0] * duration * np.exp(-1j * space.axis)
        record = replace(
            record,
            ticks=(table.length,),
            in_phase=(float(area.real),),
            quadrature=(float(area.imag) * (abs(area.imag) > 1e-9),),
        )
    gate = replace(
        lowering.gate,
        family=request.family,
        parameters=request.parameters,
        max_rabi=request.parameters.get("max_rabi"),
    )
    plan = Plan(space.job, gate, Layout(), table, lowering.buffer)
    refit = RefitOutcome("searched") if record.ticks else lowering.refit
    notes = (*angle_notes(gate), *line_notes(plan), *lowering.notes, *notes)
    return replace(lowering, gate=gate, refit=refit, notes=notes, search=record), judgement
