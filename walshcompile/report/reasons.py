"""Why a gate passed or failed, and what to do about it."""

from collections.abc import Mapping

from ..compiler.causes import Cause, cause_of, worst_step
from ..compiler.comparison import tail_matters
from ..compiler.result import CompiledGate
from ..qubit.total_error import Part
from ..verdict.assumptions import assumptions
from ..verdict.checks import Check
from .formatting import PART_NAMES, accuracy, against_limit, figure_name

MIRRORED_LADDER = (
    "This build is from walshcompile 0.1, which put the 1–2 transition on the wrong side of the "
    "carrier"
)
_CAUSES: Mapping[Cause, str] = {
    "mirrored ladder": f"{MIRRORED_LADDER}. Compile the job again",
    "tail": "The line's tail outlasts the window. Raise compile.settle past it; "
    "a tail much longer than the gate must be cured in the hardware",
    "tolerances": "The nominal figure is within budget; the tolerances take it over",
    "uncertain noise": "The nominal figure is within budget, but the noise is not known well "
    "enough. Measure it with more shots, or over a wider band",
    "image": "It comes from the DAC's image. Move the carrier away from the multiples of half the "
    "DAC's rate, or filter the image out and add that filter as a line",
    "period": "It comes when the next gate starts one sample early, as the target's two clocks "
    "allow. Lengthen the gate, or set a device.granularity that holds whole ticks",
    "fit": "The nominal figure is within budget, but the measured line is not known well enough. "
    "Average the measurement for longer",
    "start phase": "It depends on the carrier's phase at the mixer when the buffer starts. "
    "Trim the mixer, or give compile.start_phase if that phase is always the same",
    "counter-rotating": "The mean over the carrier's phase is within budget, but the worst phase "
    "is not. Lengthen the gate, or give compile.start_phase if that phase is always the same",
    "leak": "The mixer's leak turns the qubit during the idle at steps[{step}]. Null its offsets",
    "step": "The worst is steps[{step}], played on its own",
    "parts": "The largest part is {part}",
    "train": "Alone the gate is within budget, but its tail falls on the gates after it. Raise "
    "compile.settle past the tail, or cure the tail in the hardware",
    "search": "The search aims at the total error, and its best gate is over this limit. "
    "Allow a longer gate, or loosen the limit",
    "neighbours": "Most of it comes from the qubit's neighbours. Lengthen the gate, or let "
    'family = "optimal" work around them',
    "qubit": "It comes from the qubit's detunings, its higher levels or the counter-rotating terms",
    "padding": "It enters with the device's padding. Lengthen the gate to fill the buffer, or set "
    'compile.window = "gate"',
    "coarse codes": "The refit's levels are right, but the codes are too coarse for that budget",
    "ideal": "The ideal gate is already over",
    "clocked": "It enters with the clock and the idle time",
    "quantized": "It enters with the codes, or with any smoothing or carrier",
    "filtered": "It enters with the line",
    "delivered": "It enters with the decoded artifact",
}
_MENDED_BY_REFIT = ("clocked", "quantized", "filtered")


def reason(gate: CompiledGate) -> str:
    """The checks that decide a gate's verdict, the cause of each failure, and the assumptions."""
    judgement = gate.judgement
    if judgement.obstacle:
        return judgement.obstacle
    failed = [check for check in judgement.checks if not check.passed]
    shown = judgement.checks if gate.passed else failed
    figures = ", ".join(
        f"{gate_check_name(gate, check)} {against_limit(check, accuracy(gate))}" for check in shown
    )
    opening = f"in the worst case, {figures}." if gate.worst_case else f"{figures}."
    closing = f"This assumes {assumptions(judgement.sensitivity.job)}."
    return " ".join([opening, *_cause_sentences(gate, failed), closing])


def gate_check_name(gate: CompiledGate, check: Check) -> str:
    """A gate's check as a reader would call it.

    The limit on the total error applies to the train error, which is named where that matters.
    """
    error = (gate.worst_case or gate.judgement.metrics).total
    if check.name == "total_error" and error is not None:
        only_train_fails = error.total <= check.limit < error.train
        if only_train_fails or tail_matters(error):
            return "train error"
    return figure_name(check.name)


def _cause_sentences(gate: CompiledGate, failed: list[Check]) -> list[str]:
    """The one cause of all failed checks, or else a sentence for each check that names it."""
    causes = {gate_check_name(gate, check): _cause_sentence(gate, check) for check in failed}
    distinct = list(dict.fromkeys(causes.values()))
    if len(distinct) <= 1:
        return distinct
    return [f"For the {name}: {text[0].lower()}{text[1:]}" for name, text in causes.items()]


def _cause_sentence(gate: CompiledGate, check: Check) -> str:
    """Where one failed check comes from, and what to do."""
    cause = cause_of(gate, check)
    step = 0
    if gate.judgement.delivery.steps:
        step, _ = worst_step(gate)
    sentence = _CAUSES[cause].format(step=step, part=PART_NAMES[_largest_part_in(gate, check)])
    if gate.lowering.refit.status == "off" and cause in _MENDED_BY_REFIT:
        return f"{sentence}; try compile.refit = true."
    return f"{sentence}."


def _largest_part_in(gate: CompiledGate, check: Check) -> Part:
    """The largest of those parts of the gate's error that the check counts."""
    if check.name == "leakage":
        return "leakage"
    sizes = dict(gate.error.parts)
    if check.name == "infidelity":  # which counts only noise
        sizes = {part: size if "noise" in part else 0.0 for part, size in sizes.items()}
    return max(sizes, key=lambda part: sizes[part])
