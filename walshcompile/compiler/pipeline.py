"""The compile itself: lower each gate, encode, decode, and judge what was decoded."""

from dataclasses import replace

from ..analysis.strength import first_order_warning
from ..arguments import Progress
from ..errors import located
from ..gate import Gate
from ..hardware.backend import Files
from ..hardware.chain import Chain
from ..hardware.codes import Codes
from ..hardware.registry import backend_for
from ..pulse import Pulse
from .checks import check_budget
from .delivery import deliver
from .ideal_filter import ideal_filter
from .job import Job
from .metrics import Metrics, measure
from .notes import angle_notes, code_notes, line_notes, lost_segments, timing_notes
from .plan import Plan, chain_for
from .planning import plan_gate
from .refit.choice import Candidate
from .refit.diagnosis import diagnose
from .refit.fitting import fit
from .refusals import check_lines, check_total
from .result import Judgement, Lowering, RefitOutcome
from .sensitivity import tolerances, variations, worst_of
from .synthesis import Synthesis

Lowered = tuple[Lowering, Candidate]


def emit(job: Job, progress: Progress | None = None) -> tuple[dict[str, Lowered], Files]:
    """Lower every gate, and encode them all as the target's files."""
    check_lines(job)
    total = sum(gate.pulse.duration for gate in job.gates.values()) * job.device.sample_rate
    lowered, codes = {}, {}
    for name, gate in job.gates.items():
        with located(job.key(name)):
            if len(job.gates) > 1:
                check_total(total)
            lowered[name] = lower(job, gate)
            codes[name] = lowered[name][1].codes
            total += codes[name].length - gate.pulse.duration * job.device.sample_rate
        if progress:
            progress(len(codes), len(job.gates))
    return lowered, backend_for(job.device.model).encode(codes, job.device)


def lower(job: Job, gate: Gate) -> Lowered:
    """Clock, quantize and refit one gate, keeping the metrics of each stage on the way."""
    plan = plan_gate(job, gate)
    early = (*angle_notes(gate), *line_notes(plan))
    fitted = fit(plan)
    diagnosis = None if fitted.choice.solvable else diagnose(fitted)
    if diagnosis and diagnosis.duration and gate.max_rabi is not None:
        early += (f"The shortest gate could not be mended, because of the {diagnosis.binds}.",)
        # The shortest gate under a rate limit is the shortest one that can be mended.
        longer = gate.stretched(diagnosis.duration / gate.pulse.duration)
        fitted, diagnosis = fit(plan_gate(job, longer)), None
    plan, chosen = fitted.plan, fitted.choice.candidate
    stages = {
        "ideal": measure(job, gate.pulse, gate.target),
        "clocked": clocked_metrics(fitted.unrefitted_plan),
        "quantized": _quantized_metrics(fitted.unrefitted_plan, fitted.unrefitted),
        "filtered": fitted.unrefitted.delivery.metrics,
    }
    outcome = (
        RefitOutcome.of(fitted.choice, diagnosis) if job.options.refit else RefitOutcome("off")
    )
    lost = lost_segments(plan)
    notes = (*early, *timing_notes(plan, gate), *code_notes(plan, lost))
    lowering = Lowering(gate, plan.buffer, plan.table, chosen.table, stages, outcome, lost, notes)
    return lowering, replace(chosen, delivery=chosen.delivery.without_gradients())


def judge(job: Job, lowering: Lowering, codes: Codes, known: Candidate | None = None) -> Judgement:
    """Play decoded codes through the lines, and hold the result against the budget.

    If they are the very codes of a `known` candidate, they need not be played again.
    """
    target, codebook = lowering.gate.target, backend_for(job.device.model).codebook(job.device)
    chain = chain_for(job, lowering.buffer, codes.length)
    merged = codes.merged()
    same = known and known.delivery.chain.window == chain.window and merged.same_as(known.codes)
    delivery = known.delivery if known and same else deliver(job, chain, merged, codebook, target)
    pulse, spill, metrics = delivery.played.pulse, delivery.played.spill, delivery.metrics
    levels = codebook.levels(merged.words)
    varied = variations(job, delivery.chain, merged.ticks, levels, target)
    worst, most_spill = None, spill
    if tolerances(job):
        worst = worst_of([metrics, *(case.metrics for case in varied)])
        most_spill = max(spill, *(case.spill for case in varied))
    checks = check_budget(worst or metrics, most_spill, job.budget, ideal_filter(lowering.gate))
    doubts = (
        first_order_warning(pulse, s, metrics.of(n).infidelity or 0) for n, s in job.noise.items()
    )
    notes = tuple(filter(None, doubts))
    strong_noise = bool(notes)
    if not delivery.resolved:
        notes += (f"The line is resolved only to {delivery.change:.1e} in the root of C2.",)
    peak = float(abs(levels).max()) * job.device.full_scale_rabi
    return Judgement(
        codes, peak, pulse, metrics, spill, tuple(varied), worst, checks, notes, strong_noise
    )


def clocked_metrics(plan: Plan) -> Metrics:
    """The table with its zeros: no smoothing, no carrier, no codes and no line."""
    device = replace(plan.job.device, intermediate_frequency=0.0)
    synthesis = Synthesis(plan.table.ticks, plan.buffer, device, None)
    chain = Chain(device, (), plan.buffer.length, plan.chain.window)
    pulse = chain.play(synthesis.ticks, synthesis.levels(plan.table.drive)).pulse
    return measure(plan.job, pulse, plan.gate.target)


def unrefitted_pulse(job: Job, lowering: Lowering) -> Pulse:
    """What the clocked table would have delivered with no refit, and with ideal codes."""
    table, buffer = lowering.unrefitted, lowering.buffer
    synthesis = Synthesis(table.ticks, buffer, job.device, job.options.smooth)
    chain = chain_for(job, buffer, buffer.length)
    return chain.play(synthesis.ticks, synthesis.levels(table.drive)).pulse


def _quantized_metrics(plan: Plan, unrefitted: Candidate) -> Metrics:
    if not plan.chain.lines:
        return unrefitted.delivery.metrics
    bare = replace(plan.chain, lines=())
    return deliver(plan.job, bare, unrefitted.codes, plan.codebook, plan.gate.target).metrics
