"""Pulses and conventions that the noise tests share, and a propagator that owes nothing to ours."""

import numpy as np
from scipy.linalg import expm

from walshcompile import Pulse

PI = np.pi
PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])

# The paper's convention, in which a level is S itself.
BETA = {"quantity": "beta", "sided": "two", "unit": "(rad/s)^2/Hz"}
RELATIVE = {"quantity": "amplitude", "sided": "two", "unit": "1/Hz"}
PAPER = {"dephasing": BETA, "amplitude": RELATIVE}

IDLE = Pulse([1.0], [0.0])
PLAIN = Pulse([1.0], [PI])
WAMF = Pulse([0.25] * 4, np.array([4, 2, 2, 4]) * PI)
BB1 = Pulse([0.2, 0.2, 0.4, 0.2], 5 * PI, np.array([0, 1, 3, 1]) * np.arccos(-1 / 4))
DETUNED = Pulse([0.3, 0.0, 0.7], [5.0, 1.0, -9.0], [0.0, 2.0, 1.0], [3.0, 0.0, -2.0])


def drive_terms(pulse):
    return np.tensordot(np.column_stack((pulse.drive.real, pulse.drive.imag)) / 2, PAULI[:2], 1)


def running_unitaries(pulse, dephasing=0.0, amplitude=0.0):
    """The propagator at every edge, by matrix exponentials."""
    hamiltonians = drive_terms(pulse) * np.reshape(1 + amplitude, (-1, 1, 1))
    hamiltonians = hamiltonians + (pulse.detunings / 2 + dephasing)[:, None, None] * PAULI[2]
    unitaries = [np.eye(2)]
    for step in expm(-1j * hamiltonians * pulse.durations[:, None, None]):
        unitaries.append(step @ unitaries[-1])
    return np.array(unitaries)


def trace_error(unitary, target):
    return 1 - abs(np.trace(target.conj().T @ unitary)) ** 2 / 4


def time_domain_infidelity(pulse, noise, correlation, pieces=100):
    """∫∫ C(t - s) R(t)·R(s) dt ds, from two midpoint rules and Richardson's step."""

    def midpoint(count):
        fine = pulse.subdivided(2 * count)
        unitaries, times = running_unitaries(fine)[1::2], fine.edges[1::2]
        operator = PAULI[2] if noise == "dephasing" else drive_terms(fine)[::2]
        toggled = unitaries.conj().transpose(0, 2, 1) @ operator @ unitaries
        vectors = np.einsum("tij,cji->tc", toggled, PAULI).real * fine.durations[::2, None]
        return np.sum(correlation(np.abs(times[:, None] - times)) * (vectors @ vectors.T))

    return (4 * midpoint(2 * pieces) - midpoint(pieces)) / 3
