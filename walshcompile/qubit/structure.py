"""A qubit's levels and the drive's matrix, as the models take them.

The real field is f(t) = I cos Θ - Q sin Θ, where Θ is the carrier's phase. The qubit sees

    H = Σ E_k |k⟩⟨k| + f(t) M.

We work with the complex conjugate of every state, so that a positive Q turns the qubit about +y.
That gives the same populations, and gives every energy a minus sign. Each level k then has a frame
that turns by p_k Θ, where its *photon number* p_k counts the drive's photons that lead to it.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import FloatArray, IntArray

Matrix = NDArray[Any]  # real where that is possible, since a real H is quicker to diagonalise

FAINTEST_COUPLING = 1e-6  # of the qubit's own; a weaker one is the rounding of a forbidden element


class LevelKeys(NamedTuple):
    """The keys of [qubit] that describe its levels. Frequencies are in rad/s."""

    frequency: float | None = None
    anharmonicity: float | None = None
    levels: tuple[float, ...] = ()
    couplings: tuple[tuple[complex, ...], ...] = ()

    @property
    def carrier(self) -> float:
        """The frequency of the 0-1 transition, or 0 if it is not known."""
        if self.levels:
            return self.levels[1] - self.levels[0]
        return self.frequency or 0.0

    @property
    def fewest_levels(self) -> int:
        """All levels that are stated. A ladder starts with three, and has more on demand."""
        if self.levels:
            return len(self.levels)
        return 3 if self.anharmonicity else 2


@dataclass(frozen=True, eq=False)
class Structure:
    """The levels in their frames.

    Attributes:
        carrier: The drive's frequency ω in rad/s. It is 0 if that is not known.
        photons: p_k for each level.
        offsets: -(E_k - p_k ω) for each level, in rad/s.
        couplings: The drive's matrix, with a 1 between the qubit's two levels.
        numbers: How many times the qubit's detuning moves each level.
        computational: So many of the first levels hold the qubits' information.
    """

    carrier: float
    photons: IntArray
    offsets: FloatArray
    couplings: Matrix
    numbers: IntArray
    computational: int = 2

    @functools.cached_property
    def harmonics(self) -> IntArray:
        """At [j, k], the multiple of Θ by which the drive's term d |j⟩⟨k| turns in these frames.

        The rotating-wave approximation keeps the terms that have a 0 here.
        """
        return 1 - np.subtract.outer(self.photons, self.photons)

    @functools.cached_property
    def detunings(self) -> FloatArray:
        """At [j, k], how far that term is off resonance, in rad/s."""
        differences = np.subtract.outer(self.offsets, self.offsets)
        return np.asarray(differences + self.harmonics * self.carrier)

    @property
    def phase_period(self) -> float:
        """The change of Θ in rad after which H repeats. It is π if the levels have a parity."""
        has_odd_harmonics = np.any(self.harmonics[self.couplings != 0] % 2)
        return math.tau if has_odd_harmonics else math.pi

    def levels_within(self, band: float) -> int:
        """How many levels hold all that the terms within `band` rad/s of resonance reach."""
        is_near = (self.couplings != 0) & (np.abs(self.detunings) <= band)
        reached = np.arange(len(is_near)) < 2
        for _ in range(len(is_near)):
            reached |= (is_near | is_near.T) @ reached
        return int(np.flatnonzero(reached).max()) + 1


@functools.lru_cache(maxsize=256)
def structure_of(keys: LevelKeys, levels: int) -> Structure:
    """So many of the lowest levels, which are stated or else those of a ladder."""
    if keys.levels:
        return _stated(np.array(keys.levels[:levels]), np.array(keys.couplings)[:levels, :levels])
    n = np.arange(levels)
    lowering = ladder_lowering(levels)
    offsets = ladder_offsets(0.0, keys.anharmonicity or 0.0, levels)
    return Structure(keys.carrier, n, offsets, lowering + lowering.T, numbers=n)


def ladder_lowering(levels: int) -> FloatArray:
    """The operator a, with ⟨n - 1| a |n⟩ = √n."""
    return np.diag(np.sqrt(np.arange(1.0, levels)), 1)


def ladder_offsets(detuning: float, anharmonicity: float, levels: int) -> FloatArray:
    """-δ n - (α/2) n (n - 1) for each level n of a ladder, in rad/s."""
    n = np.arange(levels)
    return np.asarray(-detuning * n - (anharmonicity / 2) * n * (n - 1))


def _stated(levels: FloatArray, matrix: Matrix) -> Structure:
    """From the energies in rad/s and the drive's matrix, as the user gives them."""
    energies = levels - levels[0]
    carrier = float(energies[1])
    element = matrix[0, 1]
    scaled = matrix / (abs(element) if element.imag else element.real)
    scaled = (scaled + scaled.conj().T) / 2
    scaled -= scaled[0, 0] * np.eye(len(levels))  # which is only a global phase
    scaled[np.abs(scaled) < FAINTEST_COUPLING] = 0
    couplings = -scaled.conj()

    # Each level takes its frame from the level that reaches it. Its own phase is free, and is
    # chosen so that the coupling between those two is positive.
    photons = np.arange(len(levels))
    phases = np.ones(len(levels), dtype=np.complex128)
    for level, source in _nearest_transitions(energies, couplings != 0):
        photons[level] = photons[source] + np.sign(level - source)
        element = couplings[level, source]
        phases[level] = phases[source] * abs(element) / element
    couplings = couplings * np.outer(phases, phases.conj())
    if np.abs(couplings.imag).max() < FAINTEST_COUPLING:
        couplings = couplings.real
    offsets = photons * carrier - energies
    return Structure(carrier, photons, offsets, couplings, numbers=np.arange(len(levels)))


def _nearest_transitions(energies: FloatArray, coupled: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """Pairs of a level and its source, which join the levels by the transitions nearest the drive.

    They are a minimum spanning tree, grown from the qubit by Prim's algorithm.
    """
    frequencies = np.abs(np.subtract.outer(energies, energies))
    distances = np.where(coupled, np.abs(frequencies - energies[1]), math.inf)
    joined = np.arange(len(energies)) < 2
    pairs = [(1, 0)]
    while True:
        outwards = np.where(np.outer(~joined, joined), distances, math.inf)
        level, source = divmod(int(outwards.argmin()), len(energies))
        if math.isinf(outwards[level, source]):
            return pairs
        pairs.append((level, source))
        joined[level] = True
