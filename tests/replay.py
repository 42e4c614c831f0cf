"""An integrator that shares no code with the package: integer samples in, figures out.

The line is solved in state space, exactly for a held input, and the qubit by Runge-Kutta on 2 x 2
matrices.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, signal

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


@dataclass
class Replayed:
    unitary: np.ndarray
    dephasing: np.ndarray  # the moments ∫ (t/τ)ⁿ R dt / τ for n = 0, 1
    amplitude: np.ndarray

    def gate_error(self, angle, phase=0.0):
        target = linalg.expm(-0.5j * angle * (np.cos(phase) * PAULI[0] + np.sin(phase) * PAULI[1]))
        error = target.conj().T @ self.unitary
        return float(np.sum(np.abs(np.einsum("kij,ji->k", PAULI, error) / 2) ** 2))

    def c2(self, noise):
        return float(np.sum(getattr(self, noise)[0] ** 2))


def replay(samples, device, transfer=None, *, tail=150, **model):
    """The moments over the samples, and the unitary with the drive of `tail` more samples."""
    window, late = window_and_tail(samples, device, transfer, tail, **model)
    result = integrate(window)
    if late.any():
        result.unitary = integrate(late).unitary @ result.unitary
    return result


def window_and_tail(samples, device, transfer, tail, **model):
    """The drive during the samples, and after them without what a mixer always leaks."""
    padded = np.vstack((samples, np.zeros((tail, 2))))
    drive, idle = (envelope(s, device, transfer, **model) for s in (padded, 0 * padded))
    return drive[: len(samples)], (drive - idle)[len(samples) :]


def envelope(samples, device, transfer=None, *, steps=8, before=None, after=None, gain=1):
    """The drive in the qubit's frame, in rad per sample, at 2 `steps` + 1 points across each.

    `transfer` is (b, a) with time in samples. `before` and `after` act around the line. What they
    do to the carrier is `gain`, which is calibrated out like the line's. The output has been idle
    for long before the first sample.
    """
    levels = (samples[:, 0] + 1j * samples[:, 1]) / (2 ** (device.bits - 1) - 1)
    idle = 400 if before else 0
    levels = np.append(np.zeros(idle), levels)
    if before:
        levels = before(levels)
    offsets = np.linspace(0, 1, 2 * steps + 1)
    carrier = device.intermediate_frequency / device.sample_rate
    output = levels[:, None] * np.ones_like(offsets)
    if transfer is not None and (after or levels.any()):
        response = signal.freqs(*transfer, [carrier])[1][0]
        output = _through(levels, offsets, transfer) / abs(response)
        gain = gain * response / abs(response)
    if after:
        output = after(output)
    times = np.arange(len(levels) - idle)[:, None] + offsets
    output = output[idle:] * np.exp(-1j * carrier * times) / gain
    return output * (device.full_scale_rabi / device.sample_rate)


def _through(levels, offsets, transfer):
    a, b, c, d = signal.tf2ss(*transfer)
    joined = np.block([[a, b], [np.zeros((1, len(a) + 1))]])
    flows = np.array([linalg.expm(joined * offset) for offset in offsets])
    state, output = np.zeros(len(joined), complex), []
    for level in levels:
        state[-1] = level
        path = flows @ state
        output.append(path @ np.append(c, d))
        state = path[-1].copy()
    return np.array(output)


def integrate(drive):
    """`drive` is in rad per sample, at 2k + 1 even points across each sample."""
    count, h = len(drive), 2 / (drive.shape[1] - 1)
    points = [drive[:, :-1:2].ravel(), drive[:, 1::2].ravel(), drive[:, 2::2].ravel()]
    start, middle, end = (
        -0.5j * (p.real[:, None, None] * PAULI[0] + p.imag[:, None, None] * PAULI[1])
        for p in points
    )
    one = np.eye(2)
    k2 = middle @ (one + h / 2 * start)
    k3 = middle @ (one + h / 2 * k2)
    jumps = one + h / 6 * (start + 2 * k2 + 2 * k3 + end @ (one + h * k3))
    path = [one.astype(complex)]
    for jump in jumps:
        path.append(jump @ path[-1])
    first, last = np.array(path[:-1]), np.array(path[1:])
    between = (first + last) / 2 + h / 8 * (start @ first - end @ last)  # cubic Hermite
    moments = np.zeros((2, 2, 3))
    for unitaries, generator, weight, shift in (
        (first, start, 1, 0),
        (between, middle, 4, 0.5),
        (last, end, 1, 1),
    ):
        times = (np.arange(len(jumps)) + shift) / len(jumps)
        for index, operator in enumerate((PAULI[2] / count, 1j * generator)):
            toggled = unitaries.conj().transpose(0, 2, 1) @ operator @ unitaries
            vectors = np.einsum("kij,tji->tk", PAULI, toggled).real / 2
            moments[index] += weight * h / 6 * np.stack([times**0, times]) @ vectors
    return Replayed(path[-1], *moments)


def butterworth(order, cutoff_per_sample):
    return signal.butter(order, 2 * np.pi * cutoff_per_sample, analog=True)
