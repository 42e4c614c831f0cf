"""The metrics of a gate at each stage before its refit. They show which stage spoils it."""

from dataclasses import replace

from ..arrays import ComplexArray
from ..qubit.exposure import Exposure
from ..signal_path.chain import Chain
from ..verdict.carrier import carrier_of
from ..verdict.delivery import Playback
from ..verdict.metrics import Metrics, measure
from .plan import Plan
from .refit.choice import Candidate
from .refit.fitting import FittedGate
from .synthesis import Synthesis


def stage_metrics(fitted: FittedGate, target: ComplexArray) -> dict[str, Metrics]:
    """Those of the ideal pulse against `target`, then on the clock, in codes, and behind lines."""
    job = fitted.plan.job
    carrier = carrier_of(job, fitted.plan.buffer.lead).for_envelope
    return {
        "ideal": measure(job, Exposure(job.qubit, fitted.plan.gate.pulse, target, None, carrier)),
        "clocked": clocked_metrics(fitted.unrefitted_plan),
        "quantized": _quantized_metrics(fitted.unrefitted_plan, fitted.unrefitted),
        "filtered": fitted.unrefitted.delivery.metrics,
    }


def clocked_metrics(plan: Plan) -> Metrics:
    """The table with its zeros: no smoothing, no carrier, no codes and no line."""
    device = replace(plan.job.device, intermediate_frequency=0.0)
    synthesis = Synthesis(plan.table.ticks, plan.buffer, device, smooth=None)
    chain = Chain(device, (), plan.buffer.length, plan.chain.window)
    pulse = chain.play(synthesis.ticks, synthesis.levels(plan.table.drive)).pulse
    carrier = plan.carrier.for_envelope
    return measure(plan.job, Exposure(plan.job.qubit, pulse, plan.gate.target, None, carrier))


def _quantized_metrics(plan: Plan, unrefitted: Candidate) -> Metrics:
    """The nearest codes, with the smoothing and the carrier but no line."""
    if not plan.chain.lines:
        return unrefitted.delivery.metrics
    without_lines = replace(plan.chain, lines=())
    playback = Playback.of(unrefitted.codes, plan.codebook, plan.gate.target)
    return playback.deliver(plan.job, without_lines, judged=False).metrics
