"""Lowering each gate to codes, and judging codes.

    gate --plan_gate--> table in whole ticks --fit--> codes --judge--> verdict
                                  ^                     |
                                  +------- refit -------+

To *lower* a gate is to turn it into the integer codes of a device, as a compiler lowers a program.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from ..errors import located
from ..gate import Gate
from ..hardware.codes import Codes
from ..hardware.registry import backend_for
from ..job import Job
from ..progress import each, share
from ..pulse import Pulse
from ..verdict.cases import START_PHASE, Shifts, expected_case_count
from ..verdict.checks import check_budget
from ..verdict.delivery import Delivery, Playback
from ..verdict.metrics import worst_of
from ..verdict.sensitivity import Sensitivity
from .notes import angle_notes, code_notes, line_notes, lost_segments, timing_notes
from .plan import chain_for, delivery_with_image, synthesis_for, with_image
from .planning import plan_gate
from .refit.diagnosis import Diagnosis, diagnose
from .refit.fitting import FittedGate, fit
from .refusals import check_total
from .result import Judgement, Lowering, RefitOutcome
from .search_record import SearchRecord
from .stages import stage_metrics
from .steps import step_spans

# Rough measures of time, which only steer the display of progress.
_REFIT_IN_CASES = 40  # a refit takes about as long as judging so many cases
_SAMPLES_PER_WORK = 2**11  # so many samples take about as long as one short gate
_MOST_COUNTED_SAMPLES = 2**18  # longer buffers are played in blocks or in coarse cells


class Lowered(NamedTuple):
    """How a gate became codes, and what those codes deliver."""

    lowering: Lowering
    judgement: Judgement


def lower(job: Job, gate: Gate) -> Lowered:
    """Clock, quantize and refit one gate, and judge its codes."""
    plan = plan_gate(job, gate)
    notes = (*angle_notes(gate), *line_notes(plan))

    cases = 1 + expected_case_count(job, depends_on_start_phase=plan.chain.depends_on_start_phase)
    with share(_REFIT_IN_CASES / (_REFIT_IN_CASES + cases)):
        fitted = fit(plan)
        diagnosis = None
        longer_gate = None
        if not fitted.choice.solvable:
            diagnosis, longer_gate = diagnose(fitted)
    if diagnosis and longer_gate:
        # The shortest gate under a rate limit is the shortest one that can be mended.
        notes += (f"The shortest gate could not be mended, because of the {diagnosis.binds}.",)
        fitted = fit(plan_gate(job, longer_gate))
        diagnosis = None

    lowered = lowered_from(gate, fitted, diagnosis, notes)
    if job.options.refit and _fails_across_start_phases(lowered.judgement):
        # Undoing a mixer's image at one start phase doubles it at another. Try leaving it alone.
        fitted = fit(replace(fitted.unrefitted_plan, any_phase=True))
        for_any_phase = lowered_from(gate, fitted, diagnosis, notes)
        if for_any_phase.judgement.passed:
            return for_any_phase
    return lowered


def _fails_across_start_phases(judgement: Judgement) -> bool:
    """Whether the gate fails a verdict that covers several start phases of the carrier."""
    covers_phases = any(START_PHASE in case.shifts for case in judgement.variations)
    return covers_phases and not judgement.passed


def lowered_from(
    asked: Gate,
    fitted: FittedGate,
    diagnosis: Diagnosis | None,
    early: tuple[str, ...],
    search: SearchRecord | None = None,
    cases: Sequence[Shifts] | None = None,
) -> Lowered:
    """The record and the verdict of a gate whose codes are chosen.

    Args:
        asked: The gate as the job gives it, before any lengthening.
        fitted: Its tables and codes.
        diagnosis: Why it could not be mended, if it could not.
        early: Its first notes.
        search: The record of its search, if it is an optimal gate.
        cases: As for `judge`.
    """
    plan = fitted.plan
    chosen = fitted.choice.candidate
    outcome = RefitOutcome("off")
    if plan.job.options.refit:
        outcome = RefitOutcome.of(fitted.choice, diagnosis)
    lost = lost_segments(plan)
    lowering = Lowering(
        gate=plan.gate,
        buffer=plan.buffer,
        unrefitted=plan.table,
        table=chosen.table,
        stages=stage_metrics(fitted, asked.target),
        refit=outcome,
        lost_segments=lost,
        notes=(*early, *timing_notes(plan, asked), *code_notes(plan, lost)),
        search=search,
    )
    return Lowered(lowering, judge(plan.job, lowering, chosen.codes, chosen.delivery, cases))


def judge(
    job: Job,
    lowering: Lowering,
    codes: Codes,
    delivery: Delivery | None = None,
    cases: Sequence[Shifts] | None = None,
) -> Judgement:
    """Play codes through the lines into the qubit, and hold the result against the budget.

    `delivery` is what they deliver through a refit's chain, if that is known already. With
    `cases`, only those are judged beside the nominal one, and the result is no verdict.
    """
    codebook = backend_for(job.device.model).codebook(job.device)
    spans = step_spans(job, lowering.gate, lowering.unrefitted, lowering.buffer)
    playback = Playback.of(codes, codebook, lowering.gate.target, spans)

    # The nominal case.
    if delivery is None:
        chain = chain_for(job, lowering.buffer, codes.length, spans)
        chain = replace(chain, phase_lead=0)  # decoded codes have any skew in them already
        delivery = playback.deliver(job, with_image(chain))
    else:
        delivery = delivery_with_image(job, playback, delivery)
    delivery = playback.with_accurate_total(job, delivery.without_gradients())

    # The other cases of the hardware.
    sensitivity = Sensitivity(job, playback, delivery)
    variations = sensitivity.judged() if cases is None else sensitivity.judged_in(cases)
    worst = None
    if variations:
        worst = worst_of([delivery.metrics, *(case.metrics for case in variations)])
    spill = max([delivery.played.spill, *(case.spill for case in variations)])

    checks = check_budget(worst or delivery.metrics, spill, job.budget, lowering.promised_filter)
    return Judgement(codes, sensitivity, tuple(variations), worst, checks)


def lower_all(job: Job, known: Mapping[str, Lowered]) -> dict[str, Lowered]:
    """Lower every gate that is not `known` already."""
    gates = job.made_gates
    rate = job.device.sample_rate
    samples = {name: gate.pulse.duration * rate for name, gate in gates.items()}
    work = [0 if name in known else work_of(samples[name]) for name in gates]
    # The job's samples so far: a whole buffer for each gate that is done, and else the gate alone.
    total_samples = sum(gate.pulse.duration for gate in gates.values()) * rate
    lowered = {}
    for name, gate in each(gates.items(), work):
        with located(job.key(name)):
            if len(gates) > 1:
                check_total(total_samples)
            lowering, judgement = known.get(name) or lower(job, gate)
        lowered[name] = Lowered(lowering, judgement)
        total_samples += judgement.codes.length - samples[name]
    return lowered


def work_of(samples: float) -> float:
    """About how long a gate of that length takes, in units of a short one, for showing progress."""
    return 1 + min(samples, _MOST_COUNTED_SAMPLES) / _SAMPLES_PER_WORK


def unrefitted_pulse(job: Job, lowering: Lowering) -> Pulse:
    """What the clocked table would have delivered with no refit, and with ideal codes."""
    table = lowering.unrefitted
    buffer = lowering.buffer
    synthesis = synthesis_for(job, table.ticks, buffer)
    spans = step_spans(job, lowering.gate, table, buffer)
    chain = chain_for(job, buffer, buffer.length, spans)
    return chain.play(synthesis.ticks, synthesis.levels(table.drive)).pulse
