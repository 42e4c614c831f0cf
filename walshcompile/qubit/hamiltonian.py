"""The one form of Hamiltonian that is propagated on more than the ideal two levels:

    H = offsets - δ numbers + |d|² stark + (d A + d* A†) / 2.

δ is the detuning and d = Ω exp(iφ) the drive, in rad/s. The matrix A adds one photon. So φ is only
a change of frame, by exp(iφ photons), and in that *segment's frame* H depends on Ω and δ alone.

A ladder in the rotating frame has this form with A = a†, and so has a qubit with a neighbour. The
counter-rotating terms take it too, once the states include sidebands: see `sidebands`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import FloatArray, IntArray
from .structure import Matrix


class DriveTerms(NamedTuple):
    """The terms of H between levels. Each array has one entry for each term, the qubit's first.

    A term is `couplings` d exp(i `harmonics` Θ) |`ends`⟩⟨`starts`| / 2 plus its adjoint, for the
    carrier's phase Θ. It is off resonance by `detunings`, in rad/s.
    """

    ends: IntArray
    starts: IntArray
    couplings: Matrix
    harmonics: IntArray
    detunings: FloatArray


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """H on some *states*. The first states are the levels themselves, and any others are sidebands.

    Attributes:
        offsets: The energy of each state with no drive, in rad/s.
        numbers: How many times the detuning moves each state.
        stark: Each state's AC Stark shift from the terms that A leaves out, in s/rad.
        photons: The photon number of each state.
        raising: A, shaped (states, states).
        level_of: The level to which each state belongs.
        carrier: The drive's frequency in rad/s, which only sidebands need.
    """

    offsets: FloatArray
    numbers: IntArray
    stark: FloatArray
    photons: IntArray
    raising: Matrix
    level_of: IntArray
    carrier: float = 0.0

    @cached_property
    def levels(self) -> int:
        """How many of the states are levels."""
        return int(self.level_of.max()) + 1

    @property
    def has_sidebands(self) -> bool:
        """Whether there are more states than levels, so that the carrier's phase may matter."""
        return len(self.offsets) > self.levels

    @cached_property
    def harmonics(self) -> IntArray:
        """For each state, its photons beyond those of its level."""
        return self.photons - self.photons[self.level_of]

    @cached_property
    def drive(self) -> Matrix:
        """(A + A†) / 2, which Ω multiplies in a segment's frame."""
        return np.asarray((self.raising + self.raising.conj().T) / 2)

    @cached_property
    def drive_norm(self) -> float:
        """The largest energy that the drive gives any state, over Ω."""
        return float(np.abs(np.linalg.eigvalsh(self.drive)).max())

    @cached_property
    def terms(self) -> DriveTerms:
        """The entries of A as terms between levels. Sidebands repeat them, and each counts once."""
        rows, columns = np.nonzero(self.raising)
        ends = self.level_of[rows]
        starts = self.level_of[columns]
        is_other = (ends != 1) | (starts != 0)
        _, first = np.unique(np.column_stack((is_other, ends, starts)), axis=0, return_index=True)
        rows = rows[first]
        columns = columns[first]
        return DriveTerms(
            ends=ends[first],
            starts=starts[first],
            couplings=self.raising[rows, columns],
            harmonics=self.harmonics[rows] - self.harmonics[columns],
            detunings=self.offsets[rows] - self.offsets[columns],
        )

    def in_segment_frames(self, rates: FloatArray, detunings: FloatArray) -> Matrix:
        """H for each Rabi rate and detuning in rad/s, shaped (segments, states, states)."""
        matrices = rates[:, None, None] * self.drive
        states = np.arange(len(self.offsets))
        shifts = np.outer(rates**2, self.stark) - np.outer(detunings, self.numbers)
        matrices[:, states, states] += self.offsets + shifts
        return matrices
