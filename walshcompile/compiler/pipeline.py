"""The compile itself: lower each gate, encode, decode, and judge what was decoded."""

from collections.abc import Callable
from dataclasses import replace

from ..analysis.infidelity import strength_warning
from ..errors import DeviceError, located
from ..gates.gate import Gate
from ..hardware.backend import Files
from ..hardware.chain import Chain
from ..hardware.codes import Codes
from ..hardware.registry import backend_for
from ..hardware.stages import Grid
from ..limits import MAX_SAMPLES
from ..pulse import Pulse
from .diagnosis import diagnose
from .fitting import fit
from .job import Job
from .notes import angle_notes, code_notes, line_notes, lost_segments, timing_notes
from .plan import Plan, chain_for, filter_orders, plan_gate
from .refit import Candidate
from .result import Judgement, Lowering, RefitOutcome
from .robustness import tolerances, variations, worst_of
from .synthesis import Synthesis
from .verify import Figures, check_budget, deliver, measure

Progress = Callable[[int, int], None]


def emit(job: Job, progress: Progress | None = None) -> tuple[dict[str, Lowering], Files]:
    """Lower every gate, and encode them all as the target's files."""
    check_lines(job)
    total = sum(gate.pulse.duration for gate in job.gates.values()) * job.device.sample_rate
    lowerings, codes = {}, {}
    for name, gate in job.gates.items():
        with located(job.key(name)):
            if len(job.gates) > 1:
                _check_total(total)
            lowerings[name], codes[name] = lower(job, gate)
            total += codes[name].length - gate.pulse.duration * job.device.sample_rate
        if progress:
            progress(len(codes), len(job.gates))
    return lowerings, backend_for(job.device.model).encode(codes, job.device)


def check_lines(job: Job) -> None:
    """Refuse, by its place in the job, a line that cannot work on the device."""
    device = job.device
    grid = Grid(1 / device.sample_rate, 4, 1, device.intermediate_frequency)
    for index, line in enumerate(job.lines):
        with located(f"line[{index}]"):
            line.stage(grid)
    if job.options.smooth is not None:
        with located("compile.smooth"):
            job.options.smooth.stage(replace(grid, carrier=0.0))


def lower(job: Job, gate: Gate) -> tuple[Lowering, Codes]:
    """Clock, quantize and refit one gate, keeping the figures of each stage on the way."""
    plan = plan_gate(job, gate)
    early = (*angle_notes(gate), *line_notes(plan))
    orders = filter_orders(gate.pulse)
    fitted = fit(plan, orders)
    diagnosis = None if fitted.result.solvable else diagnose(fitted, orders)
    if diagnosis and diagnosis.duration and gate.max_rabi is not None:
        early += (f"The shortest gate could not be mended, because of the {diagnosis.binds}.",)
        # The shortest gate under a rate limit is the shortest one that can be mended.
        longer = gate.stretched(diagnosis.duration / gate.pulse.duration)
        fitted, diagnosis = fit(plan_gate(job, longer), orders), None
    plan, result = fitted.plan, fitted.result
    stages = {
        "ideal": measure(gate.pulse, gate.target, job.noise),
        "clocked": clocked_figures(fitted.plain_plan),
        "quantized": _quantized_figures(fitted.plain_plan, fitted.plain),
        "filtered": fitted.plain.figures,
    }
    outcome = RefitOutcome("off")
    if job.options.refit:
        outcome = RefitOutcome(
            "kept" if result.orders is None else "mended" if result.orders == orders else "partial",
            result.orders,
            result.distance,
            diagnosis,
            result.held,
        )
    lost = lost_segments(plan)
    notes = (*early, *timing_notes(plan, gate), *code_notes(plan, lost))
    lowering = Lowering(
        gate, orders, plan.frame, plan.table, result.chosen.table, stages, outcome, lost, notes
    )
    return lowering, result.chosen.codes


def judge(job: Job, lowering: Lowering, codes: Codes) -> Judgement:
    """Play decoded codes through the lines, and hold the result against the budget."""
    target, codebook = lowering.gate.target, backend_for(job.device.model).codebook(job.device)
    chain = chain_for(job, lowering.frame, codes.length)
    merged = codes.merged()
    delivery = deliver(chain, merged, codebook, target, job.noise)
    pulse, spill, figures = delivery.played.pulse, delivery.played.spill, delivery.figures
    levels = codebook.levels(merged.words)
    varied = variations(job, delivery.chain, merged.ticks, levels, target)
    worst, most_spill = None, spill
    if tolerances(job):
        worst = worst_of([figures, *(case.figures for case in varied)])
        most_spill = max(spill, *(case.spill for case in varied))
    checks = check_budget(worst or figures, most_spill, job.budget, lowering.orders)
    doubts = (strength_warning(pulse, s, n, figures.of(n).infidelity) for n, s in job.noise.items())
    notes = tuple(filter(None, doubts))
    strong_noise = bool(notes)
    if not delivery.resolved:
        notes += (f"The line is resolved only to {delivery.change:.1e} in the root of C2.",)
    peak = float(abs(levels).max()) * job.device.full_scale_rabi
    return Judgement(
        codes, peak, pulse, figures, spill, tuple(varied), worst, checks, notes, strong_noise
    )


def clocked_figures(plan: Plan) -> Figures:
    """The table with its zeros: no smoothing, no carrier, no codes and no line."""
    device = replace(plan.job.device, intermediate_frequency=0.0)
    synthesis = Synthesis(plan.table.ticks, plan.frame, device, None)
    chain = Chain(device, (), plan.frame.length, plan.chain.window)
    pulse = chain.play(synthesis.ticks, synthesis.levels(plan.table.drive)).pulse
    return measure(pulse, plan.gate.target, plan.job.noise)


def plain_pulse(job: Job, lowering: Lowering) -> Pulse:
    """What the clocked table would have delivered with no refit, and with ideal codes."""
    table, frame = lowering.plain, lowering.frame
    synthesis = Synthesis(table.ticks, frame, job.device, job.options.smooth)
    chain = chain_for(job, frame, frame.length)
    return chain.play(synthesis.ticks, synthesis.levels(table.drive)).pulse


def _quantized_figures(plan: Plan, plain: Candidate) -> Figures:
    if not plan.chain.lines:
        return plain.figures
    bare = replace(plan.chain, lines=())
    return deliver(bare, plain.codes, plan.codebook, plan.gate.target, plan.job.noise).figures


def _check_total(samples: float) -> None:
    if samples > MAX_SAMPLES:
        raise DeviceError(
            f"the job's gates need {samples:.3g} samples together, above the limit of "
            f"{MAX_SAMPLES:,}. Shorten them, or split the job."
        )
