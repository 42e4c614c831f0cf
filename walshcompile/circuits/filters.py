"""A run's filter function, composed from the responses of its gates and waits."""

import math
from collections.abc import Iterator

import numpy as np

from ..analysis.composition import AlikeParts, compose, frames_of
from ..analysis.filters import transform
from ..arrays import ComplexArray, FloatArray
from ..noise_spectra.base import Noise
from ..pulse import with_tail
from ..qubit.model import turned
from ..tiled import running_propagators
from .decoded_circuit import DecodedCircuit
from .elements import GAP

_MOST_AT_ONCE = 2**19  # elements times frequencies; this limits the memory


def run_filter_function(
    decoded: DecodedCircuit, run: int, noise: Noise, omega: FloatArray
) -> FloatArray:
    """F = ω² |R(ω)|² of a whole run, on two levels and on resonance, at `omega` in rad/s."""
    response = run_response(decoded, run, noise, omega)
    return np.asarray(omega**2 * (np.abs(response) ** 2).sum(axis=1))


def run_response(
    decoded: DecodedCircuit, run: int, noise: Noise, omega: FloatArray
) -> ComplexArray:
    """R(ω) of a whole run, shaped (frequencies, 3).

    It follows from each element's own response, by the rule in `analysis.composition.compose`.
    """
    span = decoded.placement.elements.spans[run]
    return compose(_alike_elements(decoded, span, noise, omega), omega)[:, 0]


def _element_frames(decoded: DecodedCircuit, span: slice) -> FloatArray:
    """The frame Q_g of each element of a run, shaped (elements, 3, 3).

    Each gate rotates as it does alone, with its tail. A gap does not rotate.
    """
    elements = decoded.placement.elements
    phases = elements.phases[span]
    by_gate = [with_tail(gate.delivered, gate.tail).unitary() for gate in decoded.library]
    by_gate.append(np.eye(2, dtype=np.complex128))  # for GAP
    unitaries = turned(np.array(by_gate)[elements.gates[span]], phases)
    return frames_of(running_propagators(unitaries[:, :, 0]), phases)


def _alike_elements(
    decoded: DecodedCircuit, span: slice, noise: Noise, omega: FloatArray
) -> Iterator[AlikeParts]:
    """The elements of a run in batches, each of which holds plays of one gate or only gaps.

    A gap of duration τ responds to dephasing with τ sinc(ωτ/2) along z, if time is counted from its
    middle. It has no drive, so it does not respond to amplitude noise.
    """
    elements = decoded.placement.elements
    sample_rate = decoded.job.device.sample_rate
    gates = elements.gates[span]
    starts = elements.starts[span] / sample_rate
    durations = elements.lengths[span] / sample_rate
    frames = _element_frames(decoded, span)
    batch_size = max(_MOST_AT_ONCE // max(len(omega), 1), 1)

    for gate in np.unique(gates).tolist():
        places = np.flatnonzero(gates == gate)
        batches = np.split(places, range(batch_size, len(places), batch_size))
        if gate != GAP:
            response = transform(decoded.library[gate].delivered, omega, [noise])
            for batch in batches:
                yield AlikeParts(response[:, None], starts[batch], frames[batch])
        elif noise == "dephasing":
            along_z = np.tile([0j, 0, 1], (len(omega), 1, 1))
            for batch in batches:
                waits = durations[batch]
                middles = starts[batch] + waits / 2
                scales = waits * np.sinc(np.outer(omega, waits) / math.tau)
                yield AlikeParts(along_z, middles, frames[batch], scales)
