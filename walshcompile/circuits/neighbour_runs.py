"""What the qubit's neighbours do to whole runs, with no noise.

Each run is played on our qubit with one neighbour at a time. With A for the partial trace of that
propagator over the neighbour, and U for our qubit's propagator alone, the neighbour acts like the
operator A U⁻¹ after the run. Those of several neighbours multiply. ZZ counts in the waits too.
The pairs are in the rotating frame, with only the Stark shifts of any counter-rotating terms.

The error is that of all the qubits, as for a gate. The survival and the leakage are our qubit's,
when every qubit starts in |0⟩.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import ComplexArray, FloatArray, IntArray
from ..numerics.products import ordered_product
from ..pulse import Pulse, unit_vectors, with_tail
from ..qubit.hamiltonian import Hamiltonian
from ..qubit.pair import COMPUTATIONAL
from ..qubit.path import unitaries
from .element_player import ElementPlayer

_ELEMENTS_AT_ONCE = 2**12  # which bounds the memory


class NeighbourRuns:
    """The runs that a `player` plays, at each of the qubit's `detunings` in rad/s.

    `tails` has each drive that comes after some runs, with the indices of those runs.
    """

    def __init__(
        self, player: ElementPlayer, detunings: FloatArray, tails: Sequence[tuple[IntArray, Pulse]]
    ) -> None:
        decoded = player.decoded
        assert decoded.neighbours is not None
        neighbours = replace(decoded.neighbours, rabi_rate=0.0)
        own, *of_pairs = neighbours.hamiltonians
        self._player = player
        self._detunings = detunings
        self._tails = tails
        self._drives = list(player.leaders_and_drives())
        lengths = np.array([run.length for run in decoded.placement.runs])
        durations = lengths / decoded.job.device.sample_rate

        alone = self._propagators(own)
        undone = np.linalg.pinv(alone[..., :2, :2])
        populations_alone = _survival_and_leakage(alone, own.numbers)
        self._after_run = np.eye(2, dtype=np.complex128)
        self._added_populations = np.zeros_like(populations_alone)
        for pair, hamiltonian in zip(neighbours.pairs, of_pairs, strict=True):
            frames = unit_vectors(pair.free_phases(durations, window=None))
            together = frames[:, None, :, None] * self._propagators(hamiltonian)
            on_qubit = pair.on_our_qubit(together[..., :COMPUTATIONAL])[..., :2, :]
            self._after_run = on_qubit @ undone @ self._after_run
            self._added_populations += (
                _survival_and_leakage(together, pair.ours) - populations_alone
            )

    def added(self, whole_runs: ComplexArray, targets: ComplexArray) -> FloatArray:
        """What they add to the error, the survival and the leakage, shaped (3, runs, detunings).

        `whole_runs` has the propagators of the qubit alone, shaped (runs, detunings, levels,
        levels). `targets` is shaped (runs, 2, 2).
        """

        def fidelities(on_qubit: ComplexArray) -> FloatArray:
            overlaps = (targets[:, None].conj() * on_qubit).sum(axis=(-1, -2)) / 2
            return np.asarray(np.minimum(np.abs(overlaps) ** 2, 1))

        alone = whole_runs[..., :2, :2]
        added_errors = fidelities(alone) - fidelities(self._after_run @ alone)
        return np.array([added_errors, *self._added_populations])

    def _propagators(self, hamiltonian: Hamiltonian) -> ComplexArray:
        """Those of each run with its tail, shaped (runs, detunings, levels, levels)."""
        decoded = self._player.decoded
        slots = decoded.repeats.slots
        shape = len(self._drives), len(self._detunings), hamiltonian.levels, hamiltonian.levels
        by_slot = np.empty(shape, dtype=np.complex128)
        for leader, drive in self._drives:
            for row, detuning in enumerate(self._detunings):
                unitary = self._player.idle_unitary(leader, detuning, hamiltonian)
                if drive is not None:
                    [driven] = unitaries(hamiltonian, with_tail(drive, None, detuning))
                    unitary = unitary @ driven
                by_slot[slots[leader], row] = unitary

        spans = decoded.placement.elements.spans
        by_run = np.array([_product_in_batches(by_slot, slots[span]) for span in spans])
        for runs, tail in self._tails:
            precession_undone = unit_vectors(hamiltonian.offsets * tail.duration)
            by_run[runs] = (precession_undone[:, None] * unitaries(hamiltonian, tail)) @ by_run[
                runs
            ]
        return by_run


def _product_in_batches(by_slot: ComplexArray, slots: IntArray) -> ComplexArray:
    """The product of the propagators of those slots, of which the first acts first."""
    batches = np.array_split(slots, math.ceil(len(slots) / _ELEMENTS_AT_ONCE))
    return ordered_product(np.array([ordered_product(by_slot[batch]) for batch in batches]))


def _survival_and_leakage(propagators: ComplexArray, our_levels: IntArray) -> FloatArray:
    """How likely our qubit is to end in level 0, and above level 1, along a new first axis."""
    populations = np.abs(propagators[..., 0]) ** 2
    return np.array([populations @ (our_levels == 0), populations @ (our_levels > 1)])
