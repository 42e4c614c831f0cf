"""What each constant segment of a pulse does by itself, under a `Hamiltonian`.

Each is exponentiated exactly, by diagonalising H in the segment's frame. A sampled waveform has
many short segments that differ in their drive alone. Those are interpolated in the Rabi rate, which
is as exact and much quicker. So H is only diagonalised for some *nodes*.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..arrays import ComplexArray, FloatArray, IntArray
from ..numerics.interpolation import chebyshev_count, chebyshev_points
from ..pulse import Pulse, unit_vectors
from .hamiltonian import Hamiltonian
from .structure import Matrix

# Interpolating pays for many equal segments, if each turns little.
_FEWEST_INTERPOLATED = 48
_LARGEST_INTERPOLATED_TURN = 4  # rad; a larger turn needs too many nodes
_MOST_GROUPS = 2  # a window and its tail, which differ in their detuning
_ROUNDING = 1e-16  # the error that the interpolation may have


class _Group(NamedTuple):
    """Some `segments`, whose values are `weights` times the values at some `nodes`."""

    segments: IntArray
    nodes: slice
    weights: FloatArray


class Segments:
    """The segments of a `pulse`. Every result is shaped (phases, segments, levels, levels).

    `carrier_phases` has the carrier's phase at the start of each segment, in rad. It is shaped
    (phases, segments), with a row for each phase at which the pulse may start. `integrate` may only
    be called `with_integrals`, for which the interpolation needs more nodes.
    """

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        pulse: Pulse,
        carrier_phases: FloatArray,
        *,
        with_integrals: bool,
    ) -> None:
        self._hamiltonian = hamiltonian
        self._pulse = pulse
        self._carrier_phases = carrier_phases
        # A product U† O U changes twice as fast with the Rabi rate as U does.
        norm = hamiltonian.drive_norm * (2 if with_integrals else 1)
        self._exact, self._groups, nodes = _nodes(pulse, norm, np.abs(hamiltonian.stark).max())
        self._durations, self._rates, detunings = nodes
        matrices = hamiltonian.in_segment_frames(self._rates, detunings)
        self._energies, self._vectors = np.linalg.eigh(matrices)
        # Every level in the basis of the eigenvectors, shaped (nodes, states, levels).
        self._levels_in_eigenbasis = self._vectors[:, : hamiltonian.levels].conj().swapaxes(1, 2)
        frames = _powers(pulse.phases, hamiltonian.photons[: hamiltonian.levels])
        self._frame_factors = frames[:, :, None] * frames.conj()[:, None]

    def propagators(self) -> ComplexArray:
        """U over each segment."""
        phase_factors = unit_vectors(-self._energies * self._durations[:, None])
        at_nodes = (self._vectors * phase_factors[:, None]) @ self._levels_in_eigenbasis
        at_ends = self._carrier_phases + self._hamiltonian.carrier * self._pulse.durations
        propagators = self._on_levels(at_nodes, at_ends)
        if self._hamiltonian.has_sidebands:
            return _orthonormalised(propagators)
        return propagators

    def integrate(self, operator: Callable[[FloatArray], Matrix]) -> ComplexArray:
        """∫ U† O U dt over each segment in s, with U counted from that segment's start.

        `operator` gives O in the segment's frame, from Rabi rates shaped (nodes, 1, 1).
        """
        vectors = self._vectors
        durations = self._durations[:, None, None]
        half_phases = (self._energies[:, :, None] - self._energies[:, None]) * (durations / 2)
        # The sinc form stays exact for equal energies, where the usual quotient is 0/0.
        beat_integrals = unit_vectors(half_phases) * (np.sinc(half_phases / np.pi) * durations)
        in_eigenbasis = (
            vectors.conj().swapaxes(1, 2) @ operator(self._rates[:, None, None]) @ vectors
        )
        at_nodes = vectors @ ((in_eigenbasis * beat_integrals) @ self._levels_in_eigenbasis)
        return self._on_levels(at_nodes, self._carrier_phases)

    def _on_levels(self, at_nodes: ComplexArray, carrier_phases: FloatArray) -> ComplexArray:
        """From matrices shaped (nodes, states, levels) to each segment's, in the common frame.

        A level's sidebands are summed as a Fourier series, at the phase that the field has there.
        """
        hamiltonian = self._hamiltonian
        matrices = self._by_segment(at_nodes)
        if not hamiltonian.has_sidebands:
            in_common_frame = matrices * self._frame_factors
            return np.broadcast_to(in_common_frame, (len(carrier_phases), *matrices.shape))
        harmonics, which = np.unique(hamiltonian.harmonics, return_inverse=True)
        factors = _powers((carrier_phases + self._pulse.phases).T, harmonics)
        by_harmonic = np.zeros((len(matrices), len(harmonics), *self._square), np.complex128)
        by_harmonic[:, which, hamiltonian.level_of] = matrices
        sums = factors @ by_harmonic.reshape(len(matrices), len(harmonics), -1)
        by_phase = sums.swapaxes(0, 1).reshape(*carrier_phases.shape, *self._square)
        return np.asarray(by_phase * self._frame_factors)

    def _by_segment(self, at_nodes: ComplexArray) -> ComplexArray:
        """From one matrix for each node to one for each segment."""
        if not self._groups:
            return at_nodes
        matrices = np.empty((len(self._pulse), *at_nodes.shape[1:]), dtype=np.complex128)
        matrices[self._exact] = at_nodes[: len(self._exact)]
        # Seen as pairs of real numbers, the product takes half the arithmetic.
        flat = at_nodes.reshape(len(at_nodes), -1).view(np.float64)
        for segments, nodes, weights in self._groups:
            values = (weights @ flat[nodes]).view(np.complex128)
            matrices[segments] = values.reshape(-1, *at_nodes.shape[1:])
        return matrices

    @property
    def _square(self) -> tuple[int, int]:
        return self._hamiltonian.levels, self._hamiltonian.levels


def _nodes(pulse: Pulse, norm: float, stark: float) -> tuple[IntArray, list[_Group], FloatArray]:
    """The segments that are nodes themselves, the groups of the others, and all the nodes.

    The nodes come as rows of durations, Rabi rates and detunings, with those segments first. A Rabi
    rate Ω moves an energy by up to `norm` Ω + `stark` Ω².
    """
    columns = np.array([pulse.durations, pulse.rabi_rates, pulse.detunings])
    exact = np.arange(len(pulse))
    peak_rate = pulse.peak_rabi_rate or 1.0
    chosen = []
    for _ in range(_MOST_GROUPS):
        if len(exact) < _FEWEST_INTERPOLATED:
            break
        duration, _, detuning = columns[:, exact[len(exact) // 3]]  # the odd ones are at the ends
        is_alike = (pulse.durations[exact] == duration) & (pulse.detunings[exact] == detuning)
        turn = (norm + 2 * stark * peak_rate) * peak_rate * duration
        if is_alike.sum() < _FEWEST_INTERPOLATED or turn > _LARGEST_INTERPOLATED_TURN:
            break
        # An operator may be quadratic in the rate, which takes two more points.
        points, to_series = chebyshev_points(chebyshev_count(turn, _ROUNDING) + 2)
        nodes = np.array(np.broadcast_arrays(duration, peak_rate * points, detuning))
        chosen.append((exact[is_alike], to_series, nodes))
        exact = exact[~is_alike]

    groups = []
    all_nodes = columns[:, exact]
    for segments, to_series, nodes in chosen:
        count = len(to_series)
        polynomials = chebyshev.chebvander(pulse.rabi_rates[segments] / peak_rate, count - 1)
        first = all_nodes.shape[1]
        groups.append(_Group(segments, slice(first, first + count), polynomials @ to_series))
        all_nodes = np.hstack((all_nodes, nodes))
    return exact, groups, all_nodes


def _powers(angles: FloatArray, exponents: IntArray) -> ComplexArray:
    """exp(i `angles` n) for each whole number n of the `exponents`, along a new last axis."""
    return np.asarray(unit_vectors(angles)[..., None] ** exponents)


def _orthonormalised(matrices: ComplexArray) -> ComplexArray:
    """The matrices made unitary by the Gram-Schmidt process, which keeps the first columns best.

    The sidebands that were left out take a little of the norm, which would count as an error.
    """
    columns: list[ComplexArray] = []
    for column in np.moveaxis(matrices, (-1, -2), (0, 1)):
        for earlier in columns:
            column = column - earlier * (earlier.conj() * column).sum(axis=0)
        columns.append(column / np.sqrt((column.real**2 + column.imag**2).sum(axis=0)))
    return np.ascontiguousarray(np.moveaxis(np.array(columns), (0, 1), (-1, -2)))
