"""What a qubit's neighbours add to a gate's residuals.

The error is that of the computational states of all the qubits, against the gate on ours and
nothing on the others. Each neighbour is solved with our qubit alone, so the cost grows in
proportion to their number. Its effect has two parts:

- A *shift* of our qubit's own residuals, such as the mean of its ZZ. Shifts add as amplitudes.
- The *entangling* rest, in which the neighbour takes part. Those errors add as they are.

That is exact for one neighbour, and right to second order in the errors for several.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..analysis.derivatives import Linearized
from ..arrays import BoolArray, ComplexArray, FloatArray, IntArray
from ..errors import DeviceError
from ..pulse import Pulse
from .hamiltonian import Hamiltonian
from .merging import MergedPulse
from .pair import COMPUTATIONAL, FEWEST_LEVELS, Neighbour, Pair, pair_of
from .path import Paths, unitaries
from .residuals import ErrorOperators, as_gradients, real_rows, residual_count, residuals_of

_MOST_LEVELS = 8  # a drive that takes a neighbour higher is no gate on one qubit
# A neighbour is tall enough if one more level moves its error by under the sum of these.
_RELATIVE_CHANGE = 0.01
_ABSOLUTE_CHANGE = 1e-12
# A linearisation's time for one Hamiltonian, and for each of its entries, in units of two levels.
_FIXED_COST = 4.0
_COST_OF_ENTRY = 0.5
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
    """The `neighbours` of a qubit whose `own` Hamiltonian is given in the rotating frame.

    A neighbour that is a ladder has so many `levels`. ZZ counts for the first `window` s of a
    pulse, or for all of it if that is None.
    """

    own: Hamiltonian
    neighbours: tuple[Neighbour, ...]
    levels: int = FEWEST_LEVELS
    window: float | None = None

    @cached_property
    def pairs(self) -> list[Pair]:
        """Our qubit with each neighbour."""
        return [pair_of(self.own, neighbour, self.levels) for neighbour in self.neighbours]

    @property
    def shift_count(self) -> int:
        """How many of our qubit's residuals a neighbour shifts."""
        return residual_count(self.own.levels)

    @property
    def relative_cost(self) -> float:
        """About how long a linearisation takes, in units of one on two levels."""
        hamiltonians = [self.own, *(pair.hamiltonian for pair in self.pairs)]
        return sum(_FIXED_COST + _COST_OF_ENTRY * h.levels**2 for h in hamiltonians)

    @cached_property
    def leakage_rows(self) -> list[BoolArray]:
        """For each neighbour's entangling residuals, whether our qubit is above level 1 in them."""
        return [np.repeat(pair.leaks, _ROWS_PER_STATE) for pair in self.pairs]

    def enough_for(self, pulse: Pulse, target: ComplexArray) -> Self:
        """With so many levels that the last one hardly changes any neighbour's error."""
        if not any(neighbour.anharmonicity for neighbour in self.neighbours):
            return self
        pulse = self._merged_pulse(pulse)
        shorter = self
        errors = shorter._entangling_errors(pulse, target)
        while shorter.levels < _MOST_LEVELS:
            taller = replace(shorter, levels=shorter.levels + 1)
            taller_errors = taller._entangling_errors(pulse, target)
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
        area = float(np.abs(pulse.rabi_rates) @ pulse.durations)
        half_angles = []
        for pair in self.pairs:
            (_, their_drive), *_ = pair.their_transitions()
            half_angles.append((their_drive * area + abs(pair.zz) * pulse.duration) / 2)
        return float(np.sum(half_angles) ** 2)

    def effects(self, pulse: Pulse, target: ComplexArray) -> Effects:
        """What each neighbour does to one gate."""
        pulse = self._merged_pulse(pulse)
        [alone] = unitaries(self.own, pulse)
        own_states = ErrorOperators(alone, target, self.own.offsets * pulse.duration).states
        return self._effects_of(own_states, self._pair_states(pulse, target))

    def linearized(self, pulse: Pulse, target: ComplexArray, count: int) -> Linearized:
        """`Effects.in_one_row` for `count` gates in a row, and a function for their gradients."""
        merged = self._merged(pulse) if count == 1 else None
        if merged is None:
            return self._linearized(pulse, target, count)
        values, gradients = self._linearized(merged.pulse, target, count)
        return values, lambda: merged.pullback(gradients())

    def _linearized(self, pulse: Pulse, target: ComplexArray, count: int) -> Linearized:
        durations = pulse.durations.reshape(count, -1).sum(axis=1)
        own_phases = np.outer(durations, self.own.offsets)
        own = _linearized_states(Paths(self.own, pulse, count), target, own_phases, 2)
        pairs = []
        for pair in self.pairs:
            paths = Paths(pair.hamiltonian, pulse, count)
            free_phases = pair.free_phases(durations, self.window)
            pairs.append(_linearized_states(paths, target, free_phases, COMPUTATIONAL))

        def gradients() -> ComplexArray:
            changes = self._effects_of(own.changes(), [pair.changes() for pair in pairs])
            return as_gradients(changes.in_one_row())

        effects = self._effects_of(own.states, [pair.states for pair in pairs])
        return effects.in_one_row(), gradients

    def entangling_rows_of(self, smaller: Self) -> IntArray:
        """Those of the entangling residuals that the same neighbours have on fewer levels."""
        is_kept = []
        for pair, smaller_pair in zip(self.pairs, smaller.pairs, strict=True):
            kept_states = set(zip(smaller_pair.ours, smaller_pair.theirs, strict=True))
            is_kept += [state in kept_states for state in zip(pair.ours, pair.theirs, strict=True)]
        return np.flatnonzero(np.repeat(is_kept, _ROWS_PER_STATE))

    def _merged(self, pulse: Pulse) -> MergedPulse | None:
        """The lines are solved on far finer cells than the pairs need."""
        fastest = self._largest_detuning + pulse.peak_rabi_rate + np.abs(pulse.detunings).max()
        return MergedPulse.of(pulse, _PHASE_IN_BLOCK / fastest) if fastest else None

    def _merged_pulse(self, pulse: Pulse) -> Pulse:
        merged = self._merged(pulse)
        return pulse if merged is None else merged.pulse

    @cached_property
    def _largest_detuning(self) -> float:
        """That of any term that leads out of a computational state, in rad/s."""
        all_terms = [pair.hamiltonian.terms for pair in self.pairs]
        detunings = [terms.detunings[terms.starts < COMPUTATIONAL] for terms in all_terms]
        return float(np.abs(np.concatenate(detunings)).max())

    def _pair_states(self, pulse: Pulse, target: ComplexArray) -> list[ComplexArray]:
        """What each pair's error operator makes of its computational states."""
        all_states = []
        for pair in self.pairs:
            [propagator] = unitaries(pair.hamiltonian, pulse)
            [free_phases] = pair.free_phases(np.array([pulse.duration]), self.window)
            all_states.append(ErrorOperators(propagator, target, free_phases, COMPUTATIONAL).states)
        return all_states

    def _effects_of(self, own_states: ComplexArray, pair_states: list[ComplexArray]) -> Effects:
        """From the states of our qubit alone and of each pair. This map is linear."""
        effects = Effects([], [])
        for pair, states in zip(self.pairs, pair_states, strict=True):
            effects.shifts.append(residuals_of(pair.on_our_qubit(states) - own_states))
            effects.entangling.append(_entangling_rows(pair, states))
        return effects

    def _entangling_errors(self, pulse: Pulse, target: ComplexArray) -> FloatArray:
        rows = map(_entangling_rows, self.pairs, self._pair_states(pulse, target))
        return np.array([row @ row for row in rows])


def _entangling_rows(pair: Pair, states: ComplexArray) -> FloatArray:
    """Residuals whose squares add up to the mean of the entangling part over the four states."""
    return real_rows(pair.entangling(states)) / 2


class _LinearizedStates(NamedTuple):
    """The `states` of several gates, and a function that gives their `changes` with the drive."""

    states: ComplexArray
    changes: Callable[[], ComplexArray]


def _linearized_states(
    paths: Paths, target: ComplexArray, free_phases: FloatArray, computational: int
) -> _LinearizedStates:
    operators = ErrorOperators(paths.edges[-1, 0], target, free_phases, computational)
    return _LinearizedStates(operators.states, lambda: operators.changes(paths.raising()[:, 0]))
