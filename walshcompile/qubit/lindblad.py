"""Relaxation and pure dephasing, as a Lindblad generator."""

import numpy as np

from ..arrays import FloatArray


def lindblad_generator(elements: FloatArray, relaxation: float, dephasing: float) -> FloatArray:
    """The generator on flattened matrices, shaped (levels², levels²).

    It is Σ γ (L ρ L† - {L† L, ρ} / 2). The jump L = a takes each level to the one below, with these
    matrix `elements`. It has γ = `relaxation`, which is 1/T1. The jump L = n, which is the level's
    number, has γ = 2 `dephasing`, which is 2/Tφ.
    """
    levels = len(elements) + 1
    lowering = np.diag(elements, 1)
    number = np.diag(np.arange(float(levels)))
    identity = np.eye(levels)
    generator = np.zeros((levels**2, levels**2))
    for rate, jump in ((relaxation, lowering), (2 * dephasing, number)):
        loss = jump.T @ jump
        anticommutator = np.kron(loss, identity) + np.kron(identity, loss)
        generator += rate * (np.kron(jump, jump) - anticommutator / 2)
    return generator
