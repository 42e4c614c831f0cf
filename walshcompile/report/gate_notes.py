"""Sentences on all that a compile changed in a gate, and on what its search and its refit did."""

import numpy as np

from ..compiler.refusals import how_to_stretch
from ..compiler.result import CompiledGate, Lowering
from ..compiler.search_record import OPTIMAL, PLAIN, SearchRecord
from ..compiler.walsh_terms import walsh_terms
from ..job import Job
from ..units import EXACT_DIGITS, format_time
from .formatting import accuracy, number, two_digits
from .neighbours import neighbour_notes
from .reasons import MIRRORED_LADDER
from .remarks import remarks

_BINDINGS = {
    "peak rate": "the peak rate binds: there is no room left under the Rabi limit",
    "padding": "padding binds: too much of the window is idle",
    "ticks": "ticks bind: the gate has too few levels to adjust, or is too quick for the line",
}
_UNMOVED = 1e-6  # relative rms; a refit that moves the levels by less leaves the spectrum as it is
_SMALLEST_TERM = 5e-5  # in units of π; a smaller Walsh term is zero to four decimals
_MOST_TERMS = 4  # that fit into one line


def notes(job: Job, gate: CompiledGate) -> list[str]:
    """All notes on a gate: its search, what was changed, its refit, and the `remarks`."""
    return [
        *_search_notes(job, gate),
        *_change_notes(job, gate),
        *_refit_notes(job, gate.lowering),
        *_shortfall_notes(job, gate.lowering),
        *neighbour_notes(gate),
        *remarks(job, gate),
    ]


def _search_notes(job: Job, gate: CompiledGate) -> list[str]:
    """Who won the search for an optimal gate, and with how many Walsh terms."""
    search = gate.lowering.search
    if search is None:
        return []
    duration = format_time(gate.lowering.buffer.gate / job.device.sample_rate, 4)
    outcome = _winner_sentence(search, duration)
    named = search.best_named
    if named and named.family != search.winner:
        outcome += (
            f" The best named family is {named.family}, with {number(named.error, accuracy(gate))} "
            f"at {format_time(named.duration, 4)}."
        )
    if search.winner != OPTIMAL:
        return [outcome]
    count = np.count_nonzero([search.in_phase, search.quadrature])
    terms = "1 Walsh term" if count == 1 else f"{count} Walsh terms"
    return [
        outcome,
        f"It has {terms} on {len(search.ticks)} bins. "
        'The table is in report.html, under "Walsh spectrum".',
        "These levels allow for the line and the qubit, so only the delivered stage is meant "
        "to be right.",
    ]


def _winner_sentence(search: SearchRecord, duration: str) -> str:
    """Which kind of gate won, and how long it is."""
    if search.winner == PLAIN:
        return f"The plain pulse of {duration} is the best: no other gate found is 2% better."
    if search.winner != OPTIMAL:
        return f"The best gate found is a {search.winner} of {duration}."
    if search.warm:
        return f"The search adjusted the gate of {duration}."
    return f"The search found a gate of {duration}."


def _change_notes(job: Job, gate: CompiledGate) -> list[str]:
    """What the compiler noted on the way, and what the zeros after the gate leave to come."""
    buffer = gate.lowering.buffer
    sentences = list(gate.lowering.notes)
    if gate.lowering.mirrored_ladder:
        sentences.append(
            f"{MIRRORED_LADDER}. The verdict and the delivered stage are worked out anew, with "
            "the right sign. The earlier stages and any search keep their stored figures."
        )
    if buffer.settle or gate.spill:
        zeros = f"{format_time(buffer.settle / job.device.sample_rate)} of zeros to settle"
        if _padding_is_judged(job, gate.lowering):
            zeros += " and the padding"
        sentences.append(f"{zeros} leave a spill of {number(gate.spill)} rad.")
    return sentences


def _padding_is_judged(job: Job, lowering: Lowering) -> bool:
    return bool(lowering.buffer.padding) and job.options.window == "buffer"


def _refit_notes(job: Job, lowering: Lowering) -> list[str]:
    """What a refit restored, and how far it moved the levels."""
    refit = lowering.refit
    if refit.orders is None:
        return []
    restored = ["only the rotation" if refit.status == "partial" else "the rotation"]
    restored += [f"{noise} order {order}" for noise, order in refit.orders.items() if order]
    restored += [f"the ideal gate's low {noise} response" for noise in refit.pinned]
    percent = two_digits(100 * refit.distance)
    sentences = [f"Refit for {', '.join(restored)}: levels moved {percent:g}% rms."]
    if refit.distance > _UNMOVED:
        sentences += _new_spectrum(job, lowering)
    return sentences


def _new_spectrum(job: Job, lowering: Lowering) -> list[str]:
    """The refitted Walsh spectrum in a line, if it is exact, real and short enough for one."""
    walsh = walsh_terms(lowering, job.device.sample_rate)
    terms = walsh.after / np.pi
    indices = np.flatnonzero(np.abs(terms) > _SMALLEST_TERM)
    if not walsh.exact or len(indices) > _MOST_TERMS or np.abs(terms.imag).max() > _SMALLEST_TERM:
        return []
    listed = ", ".join(f"X{index} = {terms[index].real:.4f}" for index in indices)
    return [f"New spectrum, in units of pi: {listed}."]


def _shortfall_notes(job: Job, lowering: Lowering) -> list[str]:
    """Why a gate was not refitted in full, and what would help."""
    refit = lowering.refit
    diagnosis = refit.diagnosis
    if diagnosis:
        remedy = "No longer duration that was tried works."
        if diagnosis.duration:
            duration = format_time(diagnosis.duration, EXACT_DIGITS)
            remedy = f"It works at {duration}{how_to_stretch(lowering.gate)}."
        sentences = [
            f"The gate cannot be mended in full, because {_BINDINGS[diagnosis.binds]}. {remedy}"
        ]
        if diagnosis.binds == "padding" and _padding_is_judged(job, lowering):
            sentences.append('If the padding does not matter to you, set compile.window = "gate".')
        return sentences
    measure = "total error" if job.noise else "gate error or band cost"
    if refit.status == "kept":
        return [f"The unrefitted gate is kept: a refit would raise the {measure}."]
    if refit.status == "partial":
        return [f"A full refit would raise the {measure}."]
    return []
