"""Decay in each slot of a circuit, as a channel that acts before the slot's own rotation."""

import math

import numpy as np

from ..arrays import FloatArray
from ..pulse import Pulse, unit_vectors
from ..qubit.channels import channels_of, in_hermitian_basis
from ..qubit.model import QubitModel
from .decoded_circuit import DecodedCircuit

_LARGEST_STEP = 0.1  # rad in one step of the mean over a gate; smaller is slower and more exact
_ROUNDING = 1e-9  # of a step; it also gives one step to a segment with no drive


def decay_channels(decoded: DecodedCircuit, levels: int) -> FloatArray:
    """For each slot, its decay on so many levels, shaped (slots, levels², levels²).

    It is exp(τ ⟨L⟩), for a slot of duration τ. ⟨L⟩ is the mean of the Lindblad generator in the
    frame that turns with the gate, which makes this the first term of a Magnus series.
    """
    from scipy.linalg import expm

    elements = decoded.placement.elements
    leaders = decoded.repeats.leaders
    model = decoded.model
    at_rest = in_hermitian_basis(model.dissipator(decoded.job.qubit, levels))
    generators = [mean_generator(gate.delivered, model, at_rest) for gate in decoded.library]
    generators.append(at_rest)  # for GAP

    # Slots of one gate and one length differ only by their phase, so they share an exponential.
    kinds = np.column_stack((elements.gates[leaders], elements.lengths[leaders]))
    distinct_kinds, kind_of_slot = np.unique(kinds, axis=0, return_inverse=True)
    gates, lengths = distinct_kinds.T
    durations = lengths / decoded.job.device.sample_rate
    by_kind = expm(np.array(generators)[gates] * durations[:, None, None])
    channels = by_kind[kind_of_slot.ravel()]

    angles = math.tau * np.outer(elements.phases[leaders], model.photons[:levels])
    z_rotations = channels_of(unit_vectors(angles)[:, :, None] * np.eye(levels), levels)
    return np.asarray(z_rotations @ channels @ z_rotations.swapaxes(1, 2))


def mean_generator(pulse: Pulse, model: QubitModel, at_rest: FloatArray) -> FloatArray:
    """⟨L⟩ = ∫ C(t)ᵀ L C(t) dt / τ in 1/s, by the trapezoidal rule.

    L is the generator `at_rest`, and C(t) is the channel of the pulse up to the time t. All are
    shaped (levels², levels²).
    """
    angles = np.abs(pulse.rabi_rates) * pulse.durations
    fine = pulse.subdivided(np.ceil(angles / _LARGEST_STEP + _ROUNDING).astype(np.int64))
    channels = channels_of(model.path(fine).edges, math.isqrt(len(at_rest)))
    weights = (np.append(fine.durations, 0) + np.append(0, fine.durations)) / (2 * fine.duration)
    return np.asarray(np.tensordot(weights, channels.swapaxes(1, 2) @ at_rest @ channels, 1))
