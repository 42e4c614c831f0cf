"""The rotation that earlier plays have still to deliver, because the lines ring.

For each term n of the drive that takes the qubit from one level to another, the *pending rotation*
at the time t is

    p_n(t) = ∫ Ω(t') exp(i Δ_n (t' - t)) dt',  over all t' > t,

in rad. Ω is the complex drive from the plays that have ended, and Δ_n is how far that term is off
resonance. Each play's share is worked out for that play alone, and the shares are added.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import ComplexArray, FloatArray, IntArray
from ..hardware.codes import Codes
from ..pulse import unit_vectors
from ..qubit.model import QubitModel
from .decoded_circuit import DecodedCircuit
from .element_player import ElementPlayer

_DEEP_CONTEXT = 32  # elements, beyond which it is quicker to go through the plays than the depths


class PendingRotations(NamedTuple):
    """p `before` each slot starts and `after` it ends, each shaped (slots, transitions)."""

    before: ComplexArray
    after: ComplexArray


class _LateSource(NamedTuple):
    """One source of p. Element k adds `factors[k] * by_gate[its gate, samples since its end]`.

    `by_gate` is shaped (gates, memory + 2, transitions).
    """

    by_gate: ComplexArray
    factors: ComplexArray


def pending_rotations(player: ElementPlayer) -> PendingRotations:
    """The pending rotation around each slot: a sum over the plays in its leader's context."""
    decoded = player.decoded
    elements = decoded.placement.elements
    leaders = decoded.repeats.leaders
    shape = len(leaders), len(player.model.hamiltonian.terms.couplings)
    before = np.zeros(shape, dtype=np.complex128)
    after = np.zeros(shape, dtype=np.complex128)
    if not decoded.memory or not decoded.library:
        return PendingRotations(before, after)
    ends = elements.starts + elements.lengths

    def still_to_come(source: _LateSource, plays: IntArray, times: IntArray) -> ComplexArray:
        """The complex angle in rad that each play has still to deliver at its sample in `times`.

        It counts one source: the gate's own codes, or the level added for a mixer's leak. The
        shape is (plays, transitions), with one transition for each term of the drive.
        """
        elapsed = np.minimum(times - ends[plays], decoded.memory + 1)
        shares = source.by_gate[elements.gates[plays], elapsed]
        return np.asarray(shares * source.factors[plays, None])

    depths = leaders - decoded.context_starts[leaders]
    for source in _late_sources(player):
        if depths.max() > _DEEP_CONTEXT:
            at_ends = _pending_at_ends(decoded, source)
            after += at_ends[leaders]
            has_context = depths > 0
            before[has_context] += at_ends[leaders[has_context] - 1]
            continue
        for depth in range(int(depths.max()) + 1):
            slots = np.flatnonzero((depths >= depth) & ~elements.is_gap[leaders - depth])
            receivers = leaders[slots]
            plays = receivers - depth
            after[slots] += still_to_come(source, plays, ends[receivers])
            if depth > 0:  # before an element, only earlier elements have anything to come
                before[slots] += still_to_come(source, plays, elements.starts[receivers])
    return PendingRotations(before, after)


def _pending_at_ends(decoded: DecodedCircuit, source: _LateSource) -> ComplexArray:
    """One source's p at the end of every element, shaped (elements, transitions)."""
    elements = decoded.placement.elements
    ends = elements.starts + elements.lengths
    # A play is in the contexts of the elements from itself up to its stop.
    plays = np.flatnonzero(~elements.is_gap)
    stops = np.searchsorted(decoded.context_starts, plays, side="right")
    pending = np.zeros((len(elements), source.by_gate.shape[2]), dtype=np.complex128)
    for play, stop in zip(plays.tolist(), stops.tolist(), strict=True):
        by_elapsed = source.by_gate[elements.gates[play]]
        shares = by_elapsed.take(ends[play:stop] - ends[play], axis=0, mode="clip")
        pending[play:stop] += shares * source.factors[play]
    return pending


def delivered_at_once(
    pending: ComplexArray, model: QubitModel, carrier_phases: FloatArray
) -> ComplexArray:
    """The unitaries exp(-iG) that make up pending rotations, shaped (slots, levels, levels).

    G is the sum of the model's drive terms with p in place of the drive. `pending` is p, shaped
    (slots, transitions). `carrier_phases` has the carrier's phase in rad at each of those times.
    """
    terms = model.hamiltonian.terms
    entries = (
        pending * terms.couplings / 2 * unit_vectors(np.outer(carrier_phases, terms.harmonics))
    )
    generators = np.zeros((len(pending), model.levels, model.levels), dtype=np.complex128)
    generators[:, terms.ends, terms.starts] = entries
    generators += generators.conj().swapaxes(1, 2)
    angles, vectors = np.linalg.eigh(generators)
    return np.asarray((vectors * unit_vectors(-angles)[:, None]) @ vectors.conj().swapaxes(1, 2))


def _late_sources(player: ElementPlayer) -> Iterator[_LateSource]:
    """What plays deliver late: their gates' codes, and any level that turns a mixer's leak."""
    decoded = player.decoded
    elements = decoded.placement.elements
    first_samples = decoded.placement.first_samples
    gates_and_starts = list(zip(decoded.library, first_samples, strict=True))
    phase_factors = unit_vectors(math.tau * elements.phases)
    by_gate = [_pending_after(player, gate.codes, start) for gate, start in gates_and_starts]
    yield _LateSource(np.array(by_gate), phase_factors)

    correction = decoded.placement.correction
    if correction is None or not correction.null:
        return
    # A turned play also holds a constant level, which adds the turned leak less the true one.
    level = -correction.null * unit_vectors(np.array([-correction.start_phase]))
    word = decoded.library[0].codebook.nearest(level)
    by_gate = []
    for gate, start in gates_and_starts:
        constant = Codes(np.array([gate.codes.length]), word)
        by_gate.append(_pending_after(player, constant, start))
    device = decoded.job.device
    carrier_per_sample = device.intermediate_frequency / device.sample_rate
    buffer_starts = elements.starts - np.array(first_samples)[elements.gates]
    true_leak_factors = unit_vectors(-carrier_per_sample * buffer_starts)
    yield _LateSource(np.array(by_gate), phase_factors - true_leak_factors)


def _pending_after(player: ElementPlayer, codes: Codes, start: int) -> ComplexArray:
    """p at 0 to `memory` samples after the end of `codes` that are played alone, and then a zero.

    The codes begin at the sample `start` of a run. The result is shaped (memory + 2, transitions).
    """
    decoded = player.decoded
    memory = decoded.memory
    words = np.vstack((codes.samples(), (0, 0)))
    ticks = np.append(np.ones(codes.length, np.int64), memory)
    window = (codes.length, codes.length + memory)
    output = player.play_words(ticks, words, window, start)
    pulse = output.pulse
    drive = pulse.drive
    if player.leak:  # which is there without the codes too
        drive = drive - player.play_words(ticks, np.zeros_like(words), window, start).pulse.drive

    # The integral of Ω(t') exp(i Δ_n t') over each segment, shaped (segments, transitions).
    offsets = player.model.hamiltonian.terms.detunings
    middles = pulse.edges[1:] - pulse.durations / 2
    areas = (drive * pulse.durations)[:, None] * unit_vectors(np.outer(middles, offsets))
    areas *= np.sinc(np.outer(pulse.durations, offsets) / math.tau)

    nothing = np.zeros(len(offsets))
    from_each_edge = np.vstack((np.cumsum(areas[::-1], axis=0)[::-1], nothing))
    if output.tail:  # what comes later still is slow, and so drives only the qubit's transition
        from_each_edge[:, 0] += output.tail.drive @ output.tail.durations
    times = np.arange(memory + 1) / decoded.job.device.sample_rate
    columns = [np.interp(times, pulse.edges, column) for column in from_each_edge.T]
    pending = np.column_stack(columns) * unit_vectors(-np.outer(times, offsets))
    return np.vstack((pending, nothing))
