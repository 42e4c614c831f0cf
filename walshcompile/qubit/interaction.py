"""Noise that changes in time, and decay, on any number of levels.

The noiseless propagator U(t) is solved once. In its interaction picture, the noise in cell c is one
small *kick*, exp(-i Σ β X_c), summed over the noises. X_c = ∫ U† N U dt over the cell, for the
operator N that β multiplies. That is the first term of the Magnus series, so a cell should turn the
qubit by no more than about 0.1 rad.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..analysis.propagation import Betas
from ..arrays import ComplexArray, FloatArray, IntArray
from ..noise_spectra.base import NOISES, Noise
from ..pulse import Pulse
from .path import Path

_LARGEST_KICK = 0.5  # that one Taylor series is given; a larger kick is cut into equal parts
_TAYLOR_TOLERANCE = 1e-11  # of the kick; the series stops at a smaller term
_TINY_DECAY = 1e-4  # rate x time, under which a Taylor series of second order is right to 1e-12


class _Generators(NamedTuple):
    """One noise's -iX_c, shaped (cells, levels, levels), and the Frobenius norm of each."""

    matrices: ComplexArray
    norms: FloatArray


class Interaction:
    """The noiseless `path` of a pulse whose segment k lies in the cell `cells[k]`."""

    def __init__(self, path: Path, cells: IntArray) -> None:
        self._levels = path.edges.shape[-1]
        self._path = path
        self._first_segments = np.flatnonzero(np.diff(cells, prepend=-1))  # of each cell
        self._at_cell_edges = self._path.edges[np.append(self._first_segments, len(cells))]
        self._known_generators: dict[Noise, _Generators] = {}

    def states(self, betas: Betas) -> ComplexArray:
        """What becomes of |0⟩ and |1⟩ in each copy, shaped (copies, levels, 2)."""
        states = _for_each_copy(np.eye(self._levels, 2), betas)
        for cell in range(len(self._first_segments)):
            states = self._kicked(states, cell, betas)
        return np.moveaxis(np.tensordot(self._at_cell_edges[-1], states, 1), 2, 0)

    def decayed(
        self, betas: Betas, target: ComplexArray, dissipator: FloatArray, times: FloatArray
    ) -> FloatArray:
        """The error and the leakage with decay, shaped (2, copies).

        Each cell decays under the Lindblad generator `dissipator` for its entry of `times`, in s.
        Half of that acts before the cell's unitary and half after it (Strang splitting).
        """
        qubit_states = np.eye(self._levels, 2)
        # What has become of each |i⟩⟨j| of the qubit, shaped (copies, i, j, levels, levels).
        images = np.einsum("ai,bj->ijab", qubit_states, qubit_states)[None].astype(np.complex128)
        times_at_edges = (np.append(times, 0) + np.append(0, times)) / 2
        decays = _decay_maps(dissipator, times_at_edges)
        for unitaries, decay in zip(self._cell_unitaries(betas), decays[:-1], strict=True):
            images = unitaries @ _mapped(images, decay) @ unitaries.conj().swapaxes(3, 4)
        images = _mapped(images, decays[-1])

        # The process fidelity is Σ_ij ⟨i| V† image_ij V |j⟩ / 4, for the target V.
        fidelity = np.einsum("ai,cijab,bj->c", target.conj(), images[..., :2, :2], target).real / 4
        leakage = np.einsum("ciiaa->c", images[..., 2:, 2:]).real / 2
        return np.array([1 - fidelity, leakage])

    def _cell_unitaries(self, betas: Betas) -> Iterator[ComplexArray]:
        """U(end) · kick · U†(start) for each cell, shaped (copies, 1, 1, levels, levels)."""
        undone = self._at_cell_edges[:-1].conj().swapaxes(1, 2)
        ends = self._at_cell_edges[1:]
        if not betas:
            yield from (ends @ undone)[:, None, None, None]
            return
        for cell, end in enumerate(ends):
            kicked = self._kicked(_for_each_copy(undone[cell], betas), cell, betas)
            yield (end @ np.moveaxis(kicked, 2, 0))[:, None, None]

    def _kicked(self, states: ComplexArray, cell: int, betas: Betas) -> ComplexArray:
        """One cell's kick applied to states shaped (levels, columns, copies), by Taylor series."""
        noises = []  # for each, its -iX and its β in every copy
        size = 0.0  # a bound on the norm of the exponent
        for noise, beta in betas.items():
            generators = self._generators(noise)
            noises.append((generators.matrices[cell], beta[cell]))
            size += generators.norms[cell] * float(np.abs(beta[cell]).max())
        parts = math.ceil(size / _LARGEST_KICK)
        negligible = _TAYLOR_TOLERANCE * min(size, 1)

        for _ in range(parts):
            term = states
            term_bound = 1.0
            for order in itertools.count(1):
                term_bound = term_bound * size / parts / order
                if term_bound <= negligible:
                    break
                flat = term.reshape(len(term), -1)
                first, *others = [
                    (matrix @ flat).reshape(term.shape) * (beta / (parts * order))
                    for matrix, beta in noises
                ]
                term = sum(others, first)
                states = states + term
        return states

    def _generators(self, noise: Noise) -> _Generators:
        """-i X_c for each cell c, where X_c = ∫ U† N U dt over it. Each noise is done once.

        A noise β in that cell acts as exp(-i β X_c). The norms say how many terms the Taylor series
        of that exponential needs.
        """
        if noise not in self._known_generators:
            matrices = -1j * np.add.reduceat(self._path.noise(noise), self._first_segments)
            norms = np.linalg.norm(matrices, axis=(1, 2))
            self._known_generators[noise] = _Generators(matrices, norms)
        return self._known_generators[noise]


def static_copies(pulse: Pulse, cells: IntArray, betas: Betas) -> Iterator[Pulse]:
    """Each copy of a pulse as a pulse of its own, in which segment k has β from row `cells[k]`."""
    silence = np.zeros((cells[-1] + 1, 1))
    dephasing, gain_errors = np.broadcast_arrays(*(betas.get(noise, silence) for noise in NOISES))
    for beta, gain_error in zip(dephasing.T, gain_errors.T, strict=True):
        rates = pulse.rabi_rates * (1 + gain_error[cells])
        yield Pulse(pulse.durations, rates, pulse.phases, pulse.detunings + 2 * beta[cells])


def _for_each_copy(matrix: NDArray[Any], betas: Betas) -> ComplexArray:
    """The matrix repeated along a new last axis, once for each copy that `betas` has."""
    copies = max((beta.shape[1] for beta in betas.values()), default=1)
    return np.repeat(matrix[..., None].astype(np.complex128), copies, axis=2)


def _mapped(matrices: ComplexArray, superoperator: ComplexArray) -> ComplexArray:
    """A map on flattened matrices, applied to each matrix in the last two axes."""
    flat = matrices.reshape(-1, len(superoperator))
    return np.asarray((flat @ superoperator.T).reshape(matrices.shape))


def _decay_maps(generator: FloatArray, times: FloatArray) -> list[ComplexArray]:
    """exp(`generator` t) for each time t in s. It is complex, so that no product has to cast it."""
    # In single precision, times that differ only by rounding share one exponential.
    distinct_times, which_time = np.unique(times.astype(np.float32), return_inverse=True)
    exponents = (generator * float(time) for time in distinct_times)
    if np.abs(generator).max() * times.max() < _TINY_DECAY:
        identity = np.eye(len(generator))
        maps = [identity + exponent @ (identity + exponent / 2) for exponent in exponents]
    else:
        from scipy.linalg import expm

        maps = [np.asarray(expm(exponent)) for exponent in exponents]
    complex_maps = [matrix.astype(np.complex128) for matrix in maps]
    return [complex_maps[index] for index in which_time]
