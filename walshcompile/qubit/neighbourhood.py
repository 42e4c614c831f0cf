"""What a qubit's neighbours add to a gate's residuals.

The error is that of the computational states of all the qubits, against the gate on ours and
nothing on the others. Each neighbour is solved with our qubit alone, so the cost grows in
proportion to their number. Its effect has two parts:

- A *shift* of our qubit's own residuals, such as the mean of its ZZ. Shifts add as amplitudes.
- The *entangling* rest, in which the neighbour takes part. Those errors add as they are.

That is exact for one neighbour. For several it leaves out what they do to each other through our
qubit, which matters only if two of their transitions are at nearly one frequency.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..analysis.derivatives import Linearized
from ..arrays import BoolArray, ComplexArray, FloatArray, IntArray
from ..errors import DeviceError
from ..pulse import Pulse, area_of
from .hamiltonian import Hamiltonian
from .merging import MergedPulse, merged_pulse
from .pair import COMPUTATIONAL, FEWEST_LEVELS, Neighbour, Pair, pair_of
from .path import Paths, unitaries
from .residuals import (
    ErrorOperators,
    as_gradients,
    in_blocks,
    real_rows,
    residual_count,
    residuals_of,
)
from .sidebands import Truncation, hamiltonian_of
from .structure import Structure

_MOST_LEVELS = 8  # a drive that takes a neighbour higher is no gate on one qubit
# A neighbour is tall enough if one more level moves its error by under the sum of these.
_RELATIVE_CHANGE = 0.01
_ABSOLUTE_CHANGE = 1e-12
# A linearisation's time for one Hamiltonian, and for each of its entries, in units of two levels.
_FIXED_COST = 4.0
_COST_OF_ENTRY = 0.5
_FAINTEST_SIDEBANDS = 3e-5  # an amplitude that a pair leaves out, since it has many more states
_WEAKEST_TERM = 1e-3  # of the qubit's own, that the merged blocks must follow
_ROWS_PER_STATE = 2 * COMPUTATIONAL  # the complex amplitude that each of those leaves in it
_PHASE_IN_BLOCK = 0.6  # rad in a merged block; an amplitude is then off by under 1e-4 of itself


class Effects(NamedTuple):
    """For each neighbour, its shift and its entangling residuals, each along a last axis."""

    shifts: list[FloatArray]
    entangling: list[FloatArray]

    def in_one_row(self) -> FloatArray:
        """The sum of the shifts, and then each neighbour's entangling residuals."""
        return np.concatenate((np.sum(self.shifts, axis=0), *self.entangling), axis=-1)


@dataclass(frozen=True)
class Neighbourhood:
    """A qubit's neighbours. `phases` are those of the carrier over which its model takes the mean.

    Attributes:
        own: Our qubit's levels in each pair.
        neighbours: As the job states them.
        whole_field: As in a `Carrier`.
        levels: Those of a neighbour that is a ladder.
        rabi_rate: The drive in rad/s whose sidebands the pairs have. At zero the carrier's phase
            has no effect on them.
        window: ZZ counts for so many first seconds of a pulse, or for all of it if that is None.
    """

    own: Structure
    neighbours: tuple[Neighbour, ...]
    whole_field: bool
    levels: int = FEWEST_LEVELS
    rabi_rate: float = 0.0
    window: float | None = None

    @cached_property
    def pairs(self) -> list[Pair]:
        """Our qubit with each neighbour."""
        return [pair_of(self.own, neighbour, self.levels) for neighbour in self.neighbours]

    @cached_property
    def hamiltonians(self) -> list[Hamiltonian]:
        """That of our qubit alone, and then that of each pair."""
        hamiltonians = []
        for structure in (self.own, *(pair.structure for pair in self.pairs)):
            truncation = Truncation(len(structure.offsets), self.rabi_rate, _FAINTEST_SIDEBANDS)
            hamiltonians.append(hamiltonian_of(structure, truncation, self.whole_field))
        return hamiltonians

    @property
    def own_levels(self) -> int:
        """How many of our qubit's levels each pair has."""
        return len(self.own.offsets)

    @property
    def shift_count(self) -> int:
        """How many residuals a neighbour shifts in each of our qubit's blocks."""
        return residual_count(self.own_levels)

    @property
    def relative_cost(self) -> float:
        """About how long a linearisation takes, in units of one on two levels."""
        entries = [len(hamiltonian.offsets) ** 2 for hamiltonian in self.hamiltonians]
        return _FIXED_COST * len(entries) + _COST_OF_ENTRY * sum(entries)

    def played_phases(self, phases: Sequence[float]) -> Sequence[float]:
        """Those at which the pairs are played. Each gives a block of their residuals."""
        return phases if self.rabi_rate else phases[:1]

    def leakage_rows(self, phases: Sequence[float]) -> list[BoolArray]:
        """For each neighbour's entangling residuals, whether our qubit is above level 1 in them."""
        return self._by_row([pair.leaks for pair in self.pairs], phases)

    def entangling_rows_of(self, smaller: Self, phases: Sequence[float]) -> IntArray:
        """Those entangling residuals which a `smaller` version with no sidebands has too."""
        is_kept = []
        for pair, smaller_pair in zip(self.pairs, smaller.pairs, strict=True):
            kept_states = set(zip(smaller_pair.ours, smaller_pair.theirs, strict=True))
            states = zip(pair.ours, pair.theirs, strict=True)
            is_kept.append(np.array([state in kept_states for state in states]))
        by_row = self._by_row(is_kept, phases)
        for rows, by_state in zip(by_row, is_kept, strict=True):
            rows[len(by_state) * _ROWS_PER_STATE :] = False  # only the first block, the mean
        return np.flatnonzero(np.concatenate(by_row))

    def enough_for(self, pulse: Pulse, target: ComplexArray) -> Self:
        """With so many levels that the last one hardly changes any neighbour's error."""
        if not any(neighbour.anharmonicity for neighbour in self.neighbours):
            return self
        shorter = self
        errors = shorter.entangling_errors(pulse, target)
        while shorter.levels < _MOST_LEVELS:
            taller = replace(shorter, levels=shorter.levels + 1)
            taller_errors = taller.entangling_errors(pulse, target)
            change = np.abs(taller_errors - errors)
            if np.all(change <= _RELATIVE_CHANGE * taller_errors + _ABSOLUTE_CHANGE):
                return taller
            shorter = taller
            errors = taller_errors
        raise DeviceError(
            f"drives a neighbour past {_MOST_LEVELS} levels. Check its crosstalk and its "
            "anharmonicity, or lengthen the gate."
        )

    def strength(self, pulse: Pulse) -> float:
        """The error that the neighbours would add if nothing cancelled."""
        area = area_of(pulse)
        half_angles = []
        for pair in self.pairs:
            (_, their_drive), *_ = pair.their_transitions()
            half_angles.append((their_drive * area + abs(pair.zz) * pulse.duration) / 2)
        return float(np.sum(half_angles) ** 2)

    def effects(self, pulse: Pulse, target: ComplexArray, phases: Sequence[float]) -> Effects:
        """What each neighbour does to one gate."""
        pulse = self._merged_pulse(pulse)
        phases = self.played_phases(phases)
        propagators = [unitaries(h, pulse, phases)[:, None] for h in self.hamiltonians]
        operators = self._error_operators(propagators, target, np.array([pulse.duration]))
        shifts, entangling = self._effects_of([operator.states for operator in operators])
        return Effects([rows[0] for rows in shifts], [rows[0] for rows in entangling])

    def entangling_errors(self, pulse: Pulse, target: ComplexArray) -> FloatArray:
        """The error in which each neighbour takes part, at one phase of the carrier."""
        return np.array([rows @ rows for rows in self.effects(pulse, target, [0.0]).entangling])

    def linearized(
        self, pulse: Pulse, target: ComplexArray, count: int, phases: Sequence[float]
    ) -> Linearized:
        """`Effects.in_one_row` for `count` gates in a row, and a function for their gradients."""
        merged = self._merged(pulse) if count == 1 else None
        if merged is not None:
            pulse = merged.pulse
        all_paths = [Paths(h, pulse, count, self.played_phases(phases)) for h in self.hamiltonians]
        durations = pulse.durations.reshape(count, -1).sum(axis=1)
        operators = self._error_operators(
            [paths.edges[-1] for paths in all_paths], target, durations
        )

        def gradients() -> ComplexArray:
            changes = [
                operator.changes(paths.raising())
                for operator, paths in zip(operators, all_paths, strict=True)
            ]
            by_segment = as_gradients(self._effects_of(changes).in_one_row())
            return by_segment if merged is None else merged.pullback(by_segment)

        return self._effects_of([operator.states for operator in operators]).in_one_row(), gradients

    def _error_operators(
        self, propagators: list[ComplexArray], target: ComplexArray, durations: FloatArray
    ) -> list[ErrorOperators]:
        """From each of the `hamiltonians`' propagators, shaped (phases, gates, levels, levels)."""
        alone, *of_pairs = propagators
        operators = [ErrorOperators(alone, target, np.outer(durations, self.own.offsets))]
        for pair, propagator in zip(self.pairs, of_pairs, strict=True):
            free_phases = pair.free_phases(durations, self.window)
            operators.append(ErrorOperators(propagator, target, free_phases, COMPUTATIONAL))
        return operators

    def _effects_of(self, all_states: list[ComplexArray]) -> Effects:
        """From the states of our qubit alone and of each pair. This map is linear."""
        alone, *of_pairs = all_states
        effects = Effects([], [])
        for pair, states in zip(self.pairs, of_pairs, strict=True):
            effects.shifts.append(in_blocks(residuals_of(pair.on_our_qubit(states) - alone)))
            # The error is the mean over the four computational states.
            effects.entangling.append(in_blocks(real_rows(pair.entangling(states)) / 2))
        return effects

    def _by_row(self, by_state: list[BoolArray], phases: Sequence[float]) -> list[BoolArray]:
        """For each pair, from a flag for each state to one for each entangling residual."""
        blocks = len(self.played_phases(phases))
        return [np.tile(np.repeat(flags, _ROWS_PER_STATE), blocks) for flags in by_state]

    def _merged(self, pulse: Pulse) -> MergedPulse | None:
        """The lines are solved on far finer cells than the pairs need."""
        fastest = self._largest_detuning + pulse.peak_rabi_rate + np.abs(pulse.detunings).max()
        return merged_pulse(pulse, _PHASE_IN_BLOCK / fastest) if fastest else None

    def _merged_pulse(self, pulse: Pulse) -> Pulse:
        merged = self._merged(pulse)
        return pulse if merged is None else merged.pulse

    @cached_property
    def _largest_detuning(self) -> float:
        """That of any term that matters and leads out of a computational state, in rad/s."""
        largest = 0.0
        for hamiltonian in self.hamiltonians[1:]:
            terms = hamiltonian.terms
            matters = (terms.starts < COMPUTATIONAL) & (np.abs(terms.couplings) > _WEAKEST_TERM)
            largest = max(largest, float(np.abs(terms.detunings[matters]).max()))
        return largest
