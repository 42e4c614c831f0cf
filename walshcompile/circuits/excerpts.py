"""The part of each gate's buffer that a circuit plays, and the gate as that part delivers it.

A gate's *body* is its drive and the zeros in which it settles. The other zeros of its buffer are
the device's *padding*. Waits are measured from one body to the next.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..compiler.plan import chain_for, synthesis_for
from ..compiler.result import CompiledGate, Lowering
from ..compiler.settling import SETTLED, allowed_spill
from ..compiler.synthesis import Synthesis
from ..hardware.codes import Cartesian, Codes
from ..hardware.registry import backend_for
from ..job import Job
from ..signal_path.blocks import Part
from ..verdict.cases import corner_cases, fit_cases
from ..verdict.delivery import Playback
from .score import GateWidth, Score


@dataclass(frozen=True)
class Excerpt:
    """A play is `length` samples of a gate's buffer, from the sample `first` on.

    Of those, `before` come before the gate's body and `after` come after it.
    """

    first: int
    length: int
    before: int
    after: int


def excerpts_of(
    job: Job, scores: Sequence[Score], lowerings: Mapping[str, Lowering], margin: int = 0
) -> dict[str, Excerpt]:
    """What is played of each gate that the scores use, in the order of their first plays.

    Each play has at least `margin` zeros on both sides of its drive.
    """
    backend = backend_for(job.device.model)
    has_sequencer = backend.sequencer(job.device) is not None
    # A circuit that is only one gate plays all that the gate was judged with.
    alone = all(len(score.gates) == 1 and not any(score.waits) for score in scores)
    excerpts = {}
    for name in dict.fromkeys(gate for score in scores for gate in score.gates):
        buffer = lowerings[name].buffer
        body_stop = buffer.lead + buffer.gate + buffer.settle
        drive_stop = body_stop if job.options.smooth else buffer.lead + buffer.gate
        first = buffer.lead - margin
        stop = max(body_stop + _ringing_in_padding(job, lowerings[name]), drive_stop + margin)
        if has_sequencer:
            # A sequencer plays whole waveforms, each with the zeros for its marker.
            first = -margin
            stop += backend.layout(lowerings[name].gate, job.device).tail
            if margin:
                stop = first + backend.buffer_length(stop - first, job.device)
            stop = max(stop, first + buffer.length)
        elif alone:
            _, window_stop = buffer.window(job.options.window, buffer.length)
            stop = max(stop, window_stop)
        excerpts[name] = Excerpt(
            first=first, length=stop - first, before=buffer.lead - first, after=stop - body_stop
        )
    return excerpts


def gate_widths(
    job: Job, scores: Sequence[Score], lowerings: Mapping[str, Lowering]
) -> dict[str, GateWidth]:
    """How long a play of each gate in the scores lasts."""
    widths = {}
    rate = job.device.sample_rate
    for name, excerpt in excerpts_of(job, scores, lowerings).items():
        body = excerpt.length - excerpt.before - excerpt.after
        widths[name] = GateWidth(body / rate, excerpt.before / rate, excerpt.after / rate)
    return widths


def _ringing_in_padding(job: Job, lowering: Lowering) -> int:
    """The samples of padding that a gate needs in order to keep its spill within the budget.

    A gate that is judged with its padding may have no other zeros in which to settle.
    """
    buffer = lowering.buffer
    if job.options.window != "buffer" or not buffer.padding:
        return 0
    chain = chain_for(job, buffer, buffer.length)
    if not chain.lines:
        return 0
    synthesis = synthesis_for(job, lowering.table.ticks, buffer)
    body = replace(chain, window=(0, buffer.length - buffer.padding))
    remaining = body.play(synthesis.ticks, synthesis.levels(lowering.table.drive)).remaining
    allowed = allowed_spill(job)
    if corner_cases(job) or fit_cases(job):  # in some of those cases the lines ring for longer
        allowed = min(allowed, SETTLED)
    ringing = np.count_nonzero(remaining > allowed)
    return min(int(ringing), buffer.padding)


def cut(codes: Codes, first: int, length: int) -> Codes:
    """So many samples of a buffer from the sample `first` on. Outside the buffer they are zero."""
    stop = first + length
    # One more row of zeros on each side stands for all that lies outside.
    edges = np.concatenate(([first, 0], np.cumsum(codes.ticks), [stop]))
    ticks = np.diff(np.clip(edges, first, stop))
    words = np.pad(codes.words, ((1, 1), (0, 0)))
    return Codes(ticks[ticks > 0], words[ticks > 0])


def as_played(gate: CompiledGate, first: int, length: int) -> CompiledGate:
    """The gate with one play as its buffer and its window.

    The play is `length` samples of the gate's buffer, from the sample `first` on. Samples outside
    the buffer are zero, so `first` may be negative.

    Its `codes`, `delivered` and `tail` are those of the play. Its figures and its verdict stay
    those of the gate alone.
    """
    window = gate.judgement.delivery.chain.window
    if first == 0 and window == (0, length) and gate.codes.length == length:
        return gate
    return with_codes_played(gate, cut(gate.codes, first, length), first)


def with_codes_played(gate: CompiledGate, codes: Codes, first: int) -> CompiledGate:
    """The gate with these codes as one play, which starts at the sample `first` of its buffer."""
    delivery = gate.judgement.delivery
    length = codes.length
    playback = Playback.of(codes, gate.codebook, gate.gate.target)
    part = Part(first, first + length, (0, length))
    output = delivery.chain.play_part(part, playback.ticks, playback.levels)
    chain = replace(delivery.chain, length=length, window=(0, length), cuts=())
    delivery = replace(delivery, played=output, chain=chain).without_gradients()
    # A judgement keeps its delivered waveform in `sensitivity`, so the new one goes there.
    sensitivity = replace(gate.judgement.sensitivity, playback=playback, nominal=delivery)
    return replace(gate, judgement=replace(gate.judgement, codes=codes, sensitivity=sensitivity))


def padding_notes(
    job: Job, excerpts: Mapping[str, Excerpt], lowerings: Mapping[str, Lowering]
) -> list[str]:
    """A sentence on any gates that were fitted to padding which the circuit does not play."""
    if job.options.window != "buffer":
        return []
    names = []
    for name, excerpt in excerpts.items():
        lowering = lowerings[name]
        is_cut_short = excerpt.first + excerpt.length < lowering.buffer.length
        if is_cut_short and _allows_for_idle_time(job, lowering):
            names.append(name)
    if not names:
        return []
    return [
        f"The levels of {', '.join(names)} allow for the device's padding, which this circuit "
        'does not play. To fit them without it, set compile.window = "gate".'
    ]


def _allows_for_idle_time(job: Job, lowering: Lowering) -> bool:
    """Whether the search or the refit chose a gate's levels for the idle time in its window."""
    # A qubit that idles still turns if it is detuned, or if a mixer leaks.
    turns_when_idle = bool(job.qubit.detunings) or any(line.leaks for line in job.lines)
    if lowering.search:
        return turns_when_idle or "dephasing" in job.noise
    refit = lowering.refit
    if refit.orders is None:
        return False
    return turns_when_idle or refit.orders["dephasing"] > 0 or "dephasing" in refit.pinned


def in_both_quadratures(job: Job, lowering: Lowering, codebook: Cartesian) -> Codes:
    """A gate's buffer as the nearest codes of I and Q. One channel never puts that Q out."""
    table = lowering.table
    synthesis = Synthesis(table.ticks, lowering.buffer, job.device, job.options.smooth)
    return Codes(synthesis.ticks, codebook.nearest(synthesis.levels(table.drive)))
