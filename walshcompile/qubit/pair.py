"""Our qubit with one neighbour, in the basis of their dressed states.

A neighbour adds ω_b m + (β/2) m (m - 1) + J (a† b + a b†) to H, and the drive acts on a + c b. The
exchange J mixes the states of the two qubits. The *dressed* states are the eigenstates with no
drive, and are what a laboratory prepares and measures. Each takes the label of the bare state that
it is most like. The drive is on resonance with our dressed qubit while the neighbour is in |0⟩.
"""

import functools
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from ..arguments import Number, SignedFrequency, check_fields
from ..arrays import BoolArray, ComplexArray, FloatArray, IntArray
from ..errors import InputError
from ..units import format_frequency
from .structure import Matrix, Structure, ladder_lowering, ladder_offsets

COMPUTATIONAL = 4  # the states |00⟩, |10⟩, |01⟩ and |11⟩, with our qubit first
FEWEST_LEVELS = 3  # of a neighbour that is a ladder
_LEAST_LIKENESS = 0.8  # of a dressed state to its bare one; two levels 1.5 J apart have this
_ROUNDING = 1e-12  # a matrix element that is smaller is zero but for rounding
_BLOCK_SPACING = 4  # times the largest energy, by which states of unequal photons are kept apart


@dataclass(frozen=True, kw_only=True)
class Neighbour:
    """One [[qubit.neighbours]] table: another qubit that our drive reaches.

    Args:
        detuning: Its f01 minus ours, in rad/s or as text such as "-90 MHz".
        anharmonicity: Its f12 - f01, in rad/s. Left out, it has two levels.
        coupling: The exchange J between the two qubits, in rad/s.
        crosstalk: Its Rabi rate over ours, under our drive.

    Example:
        >>> neighbour = wc.Neighbour(detuning="-90 MHz", coupling="2 MHz", crosstalk="10%")
        >>> wc.Qubit(anharmonicity="-220 MHz", neighbours=[neighbour]).neighbours[0].crosstalk
        0.1
    """

    detuning: SignedFrequency
    anharmonicity: SignedFrequency | None = None
    coupling: SignedFrequency = 0.0
    crosstalk: Annotated[float, Number("ratio", -10, 10)] = 0.0

    def __post_init__(self) -> None:
        check_fields(self)
        refuse_harmonic(self.anharmonicity)


def refuse_harmonic(anharmonicity: float | None) -> None:
    """A ladder whose transitions are all equal holds no qubit."""
    if anharmonicity == 0:
        raise InputError("is zero, which is no qubit. For two levels, remove it.", "anharmonicity")


@dataclass(frozen=True, eq=False)
class Pair:
    """The two qubits as one `structure`, whose first levels are the computational states.

    Attributes:
        structure: The dressed levels, and the drive between them.
        ours: Our qubit's level in each state.
        theirs: The neighbour's level in each state.
        frame_offsets: The rate in rad/s at which each state's frame turns. Each qubit's frame
            follows its own frequency with the other qubit in |0⟩.
    """

    structure: Structure
    ours: IntArray
    theirs: IntArray
    frame_offsets: FloatArray

    @property
    def zz(self) -> float:
        """How much our qubit's frequency rises when the neighbour is in |1⟩, in rad/s."""
        return float(self.frame_offsets[3] - self.structure.offsets[3])

    def their_transitions(self) -> list[tuple[float, float]]:
        """The offset from the carrier in rad/s and the strength of the neighbour's 0-1 and 1-2.

        The offset is that with our qubit in |0⟩. The strength is the larger for its two states.
        """
        structure = self.structure
        transitions = []
        for level in range(min(int(self.theirs.max()), 2)):
            lower = np.flatnonzero((self.theirs == level) & (self.ours < 2))
            upper = np.flatnonzero((self.theirs == level + 1) & (self.ours < 2))
            offset = structure.offsets[lower[0]] - structure.offsets[upper[0]]
            strength = np.abs(structure.couplings[upper, lower]).max()
            transitions.append((float(offset), float(strength)))
        return transitions

    def free_phases(self, durations: FloatArray, window: float | None) -> FloatArray:
        """The phases that are no error after these `durations` in s, shaped (pulses, states).

        ZZ is an error only during the `window`, since no time is charged for a tail.
        """
        phases = np.outer(durations, self.frame_offsets)
        if window is not None:
            phases[:, 3] -= self.zz * (durations - window)
        return phases

    def on_our_qubit(self, states: ComplexArray) -> ComplexArray:
        """The part of `states` that leaves the neighbour alone, and is alike in both its states.

        That is a partial trace. It goes from the shape (..., states, 4) to (..., our levels, 2).
        """
        with_ground, with_excited = self._rows
        return (states[..., with_ground, :2] + states[..., with_excited, 2:]) / 2

    def entangling(self, states: ComplexArray) -> ComplexArray:
        """The rest of `states`, in which the neighbour takes part. It keeps their shape."""
        with_ground, with_excited = self._rows
        common = self.on_our_qubit(states)
        rest = states.copy()
        rest[..., with_ground, :2] -= common
        rest[..., with_excited, 2:] -= common
        return rest

    @property
    def leaks(self) -> BoolArray:
        """For each state, whether our qubit is above level 1 in it."""
        return np.asarray(self.ours > 1)

    @functools.cached_property
    def _rows(self) -> tuple[IntArray, IntArray]:
        """The states in which the neighbour is in |0⟩, and in |1⟩, each by our level."""
        return np.flatnonzero(self.theirs == 0), np.flatnonzero(self.theirs == 1)


@functools.lru_cache(maxsize=256)
def pair_of(own: Structure, neighbour: Neighbour, neighbour_levels: int = FEWEST_LEVELS) -> Pair:
    """Our qubit's `own` levels with that neighbour.

    A neighbour that is a ladder gets so many levels. Those above its level 1 are kept only beside
    our lowest levels, since both qubits are never high at once.
    """
    if neighbour.anharmonicity is None:
        neighbour_levels = 2
    states = [
        (ours, theirs)
        for theirs in range(neighbour_levels)
        for ours in range(len(own.offsets))
        if theirs < 2 or ours + theirs <= neighbour_levels
    ]
    states.sort(key=lambda state: max(state) > 1)  # the computational states come first
    ours, theirs = np.array(states).T

    def on_both(on_ours: Matrix, on_theirs: Matrix) -> Matrix:
        return np.asarray(on_ours[np.ix_(ours, ours)] * on_theirs[np.ix_(theirs, theirs)])

    their_lowering = ladder_lowering(neighbour_levels)
    their_offsets = ladder_offsets(
        neighbour.detuning, neighbour.anharmonicity or 0.0, neighbour_levels
    )
    our_raising = np.where(own.harmonics == 0, own.couplings, 0)
    exchange = -neighbour.coupling * on_both(our_raising, their_lowering)  # signed as an energy
    undriven = np.diag(own.offsets[ours] + their_offsets[theirs]) + exchange + exchange.conj().T
    on_theirs = on_both(np.eye(len(own.offsets)), their_lowering + their_lowering.T)
    drive = on_both(own.couplings, np.eye(neighbour_levels)) + neighbour.crosstalk * on_theirs

    photons = own.photons[ours] + theirs
    offsets, vectors = _dressed(undriven, photons)
    _refuse_mixed_states(vectors, states, np.diagonal(undriven).real)
    offsets = offsets - offsets[0] - (offsets[1] - offsets[0]) * photons
    couplings = vectors.conj().T @ drive @ vectors
    couplings[np.abs(couplings) < _ROUNDING] = 0
    structure = Structure(own.carrier, photons, offsets, couplings, ours, COMPUTATIONAL)
    return Pair(structure, ours, theirs, own.offsets[ours] + offsets[2] * theirs)


def _dressed(undriven: Matrix, photons: IntArray) -> tuple[FloatArray, Matrix]:
    """The energies and the eigenvectors as columns, each in the place of its bare state.

    The most alike pairs of a dressed and a bare state are matched first. Each eigenvector's phase
    makes its bare amplitude positive.
    """
    shifts = _BLOCK_SPACING * np.abs(undriven).sum(axis=1).max() * photons
    energies, vectors = np.linalg.eigh(undriven + np.diag(shifts))
    likeness = np.abs(vectors)
    order = np.empty(len(photons), dtype=np.int64)
    for _ in range(len(photons)):
        bare, dressed = divmod(int(likeness.argmax()), len(photons))
        order[bare] = dressed
        likeness[bare] = -1
        likeness[:, dressed] = -1
    vectors = vectors[:, order]
    bare_amplitudes = np.where(vectors.diagonal() == 0, 1, vectors.diagonal())
    return energies[order] - shifts, vectors * (np.abs(bare_amplitudes) / bare_amplitudes)


def _refuse_mixed_states(vectors: Matrix, states: list[tuple[int, int]], bare: FloatArray) -> None:
    """Refuse a neighbour if a dressed computational state is not clearly one bare state."""
    for index in range(COMPUTATIONAL):
        populations = np.abs(vectors[:, index]) ** 2
        if populations[index] >= _LEAST_LIKENESS:
            continue
        populations[index] = 0
        other = int(populations.argmax())
        first, second = ("|{}{}⟩".format(*states[state]) for state in (index, other))
        apart = format_frequency(abs(bare[index] - bare[other]), 3)
        raise InputError(
            f"is too near to tell apart: the states {first} and {second} of the two qubits are "
            f"{apart} apart, so the coupling mixes them. Check its detuning and its coupling."
        )
