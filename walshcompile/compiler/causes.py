"""Where a failed check comes from."""

from dataclasses import replace
from typing import Literal

from ..noise_spectra.base import NOISES
from ..qubit.models import model_of
from ..verdict.cases import FIT, NOISE, PERIOD, START_PHASE, Parameter
from ..verdict.checks import Check
from ..verdict.metrics import Metrics
from .result import CompiledGate

Cause = Literal[
    "mirrored ladder",
    "tail",
    "tolerances",
    "uncertain noise",
    "start phase",
    "counter-rotating",
    "fit",
    "image",
    "period",
    "leak",
    "step",
    "parts",
    "train",
    "search",
    "neighbours",
    "qubit",
    "coarse codes",
    "ideal",
    "padding",
    "clocked",
    "quantized",
    "filtered",
    "delivered",
]
_STAGES: tuple[Cause, ...] = ("ideal", "clocked", "quantized", "filtered", "delivered")
_SHARED_CAUSES: dict[Parameter, Cause] = {PERIOD: "period", FIT: "fit", START_PHASE: "start phase"}


def cause_of(gate: CompiledGate, check: Check) -> Cause:
    """What best explains a failed check. The more special explanations are tried first."""
    qubit = gate.judgement.sensitivity.job.qubit
    if check.name == "spill":
        return _cause_of_spill(gate, check)
    if gate.lowering.mirrored_ladder and not check.name.endswith("_c2"):  # C2 is of two levels
        return "mirrored ladder"
    if _due_to_image(gate, check):
        return "image"
    if not _fails(gate.stages["delivered"], check):
        return _cause_among_cases(gate, check)
    if check.name == "step_error":
        _, is_idle = worst_step(gate)
        return "leak" if is_idle else "step"
    if check.name == "total_error" and _passes_alone(gate, check):
        return "train"
    if check.name in ("infidelity", "total_error", "leakage"):
        return "parts"
    if check.name == "gate_error" and 2 * sum(gate.error.neighbours) > check.value:
        return "neighbours"
    if gate.lowering.refit.status == "searched":
        return "search"
    if check.name == "gate_error" and (model_of(qubit).transitions or any(qubit.detunings)):
        return "qubit"
    return _cause_among_stages(gate, check)


def worst_step(gate: CompiledGate) -> tuple[int, bool]:
    """The place of a sequence's worst step in the nominal model, and whether it is an idle."""
    errors = gate.judgement.delivery.steps
    span = max(gate.judgement.sensitivity.playback.spans, key=lambda span: errors[span.index])
    return span.index, span.idle


def _fails(metrics: Metrics, check: Check) -> bool:
    """Whether these metrics are over the check's limit. A NaN is."""
    figure = metrics.budgeted().get(check.name) or 0
    return not figure <= check.limit


def _cause_of_spill(gate: CompiledGate, check: Check) -> Cause:
    """The uncertainty of a measured line's fit if only that spills too much, and else the tail."""
    failing = [case for case in gate.judgement.variations if case.spill > check.limit]
    if gate.spill <= check.limit and all(FIT in case.shifts for case in failing):
        return "fit"
    return "tail"


def _due_to_image(gate: CompiledGate, check: Check) -> bool:
    """Whether the gate would pass without the DAC's image, and no tolerance explains it better."""
    sensitivity = gate.judgement.sensitivity
    chain = gate.judgement.delivery.chain
    if not chain.image:
        return False
    without_image = sensitivity.playback.replay(sensitivity.job, replace(chain, image=None))
    if _fails(without_image.metrics, check):
        return False
    if _fails(gate.stages["delivered"], check):
        return True
    at_nominal_phase = [c for c in gate.judgement.variations if START_PHASE not in c.shifts]
    return not any(_fails(case.metrics, check) for case in at_nominal_phase)


def _cause_among_cases(gate: CompiledGate, check: Check) -> Cause:
    """For a gate that passes in the nominal model: what all its failing cases have in common."""
    failing = [case for case in gate.judgement.variations if _fails(case.metrics, check)]
    for parameter, cause in _SHARED_CAUSES.items():
        if failing and all(parameter in case.shifts for case in failing):
            if (
                parameter == START_PHASE
                and not gate.judgement.delivery.chain.depends_on_start_phase
            ):
                return "counter-rotating"
            return cause
    if failing and all(case.shifts.keys() == {NOISE} for case in failing):
        return "uncertain noise"
    return "tolerances"


def _passes_alone(gate: CompiledGate, check: Check) -> bool:
    """Whether the total error is within the limit, so that only the train error is over it."""
    return (gate.judgement.metrics.figures()["total_error"] or 0) <= check.limit


def _cause_among_stages(gate: CompiledGate, check: Check) -> Cause:
    """The first stage at which the check fails, unless the codes or the padding explain it."""
    refit = gate.lowering.refit
    first = next(stage for stage in _STAGES if _fails(gate.stages[stage], check))

    # Only a figure that the refit solved for can be left over by the codes.
    orders = refit.orders or {}
    solved_c2 = [f"{noise}_c2" for noise in NOISES if noise in refit.pinned or orders.get(noise)]
    if first != "ideal" and refit.status == "mended" and check.name in ("gate_error", *solved_c2):
        return "coarse codes"

    buffer = gate.lowering.buffer
    mostly_padding = buffer.padding + buffer.lead > buffer.settle
    if first == "clocked" and mostly_padding and check.name == "dephasing_c2":
        return "padding"
    return first
