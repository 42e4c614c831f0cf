"""The factors of a decaying run under noise traces, for a qubit that a pulse only rotates.

They are those of `RunProducts.factors`, but several times quicker. A 2 x 2 matrix costs NumPy far
more than its arithmetic, so what differs from trace to trace is done entry by entry.
"""

import math

import numpy as np

from ..arrays import FloatArray, IntArray
from ..noise_spectra.base import NOISES
from ..pulse import unit_vectors
from ..qubit.channels import channels_of
from ..rotations import Rotations, about_vectors, multiply, rotation_matrices
from .elements import GAP
from .noisy_plays import NoisyElements
from .run_products import RunProducts


def two_level_factors(
    noisy: NoisyElements,
    products: RunProducts,
    elements: IntArray,
    held_angles: FloatArray,
    kicks: FloatArray,
) -> FloatArray:
    """The channels A N B, shaped (elements, traces, 4, 4). The arguments are as for `unitaries`.

    N is the noise's rotation in the gate's own frame. B is the decay and then the turn into that
    frame, and A is the turn back and then the noiseless propagator. Both are alike in all traces.
    """
    _, firsts, rows = np.unique(
        noisy.contexts.slots[elements], return_index=True, return_inverse=True
    )
    distinct = elements[firsts]
    angles = math.tau * np.outer(noisy.elements.phases[distinct], [0, 1])
    turns = unit_vectors(angles)[:, :, None] * np.eye(2)
    after = channels_of(noisy.noiseless[noisy.contexts.slots[distinct]] @ turns, 2)
    before = products.factors(distinct, turns.conj()[:, None])[:, 0]

    # N has a 1 for the identity, and nine entries for the Bloch vector. A N B is linear in them.
    by_entry = np.empty((len(distinct), 10, 4, 4))
    by_entry[:, 0] = after[:, :, :1] * before[:, :1, :]
    by_entry[:, 1:] = np.einsum("sai,sjb->sijab", after[:, :, 1:], before[:, 1:]).reshape(
        -1, 9, 4, 4
    )
    entries = np.ones((10, *held_angles.shape[1:]))
    by_noise = rotation_matrices(_by_noise(noisy, elements, held_angles, kicks))
    entries[1:] = by_noise.reshape(9, len(elements), -1)
    factors = entries.transpose(1, 2, 0) @ by_entry.reshape(-1, 10, 16)[rows]
    return np.asarray(factors.reshape(len(elements), -1, 4, 4))


def _by_noise(
    noisy: NoisyElements, elements: IntArray, held_angles: FloatArray, kicks: FloatArray
) -> Rotations:
    """C(b) exp(-i (K + D)) of `noisy_plays`, for each element and each trace."""
    gates = noisy.elements.gates[elements]
    a, b = np.zeros((2, *held_angles.shape[1:]), dtype=np.complex128)
    for gate in np.unique(gates).tolist():
        chosen = gates == gate
        if gate == GAP:
            a[chosen] = unit_vectors(-held_angles[NOISES.index("dephasing"), chosen])
            continue
        noisy_gate = noisy.library[gate]
        held = noisy_gate.held_response(held_angles[:, chosen])
        # A kick's components lie along the Pauli matrices over √2.
        vectors = np.moveaxis(kicks[chosen] + noisy_gate.shift, -1, 0) / math.sqrt(2)
        held_pair = (held[..., 0, 0], held[..., 1, 0])
        a[chosen], b[chosen] = multiply(held_pair, about_vectors(*vectors))
    return a, b
