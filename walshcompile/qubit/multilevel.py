"""Any qubit but the ideal one: a ladder, stated levels, or two levels of a known frequency."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..analysis.derivatives import Linearized
from ..analysis.propagation import Betas
from ..arrays import ComplexArray, FloatArray, IntArray
from ..errors import DeviceError
from ..limits import MAX_LEVELS
from ..noise_spectra.base import Spectrum
from ..pulse import Pulse, unit_vectors
from ..units import format_frequency
from .filtering import first_order
from .hamiltonian import Hamiltonian
from .interaction import Interaction, static_copies
from .model import ANY_PHASE, Carrier, Propagator, QubitModel, Transition
from .parameters import Qubit, level_keys
from .path import Path, Paths, unitaries
from .residuals import (
    ROWS_PER_LEVEL,
    ErrorOperators,
    as_gradients,
    in_blocks,
    residual_count,
    residuals_of,
)
from .sidebands import Truncation, drive_matrix, hamiltonian_of
from .structure import LevelKeys, Structure, structure_of
from .two_levels import TWO_LEVELS, TwoLevels

# One more level, or another phase of the carrier, does not matter if it moves the residuals by
# under this share of their length. That moves the error by under 1%.
_RELATIVE_CHANGE = 3e-3
_CHANGE_BY_LEVEL = 1e-7  # that is always allowed, which is an error of 1e-14
_CHANGE_BY_PHASE = 1e-5  # the same, which is the model's accuracy
_LEVELS_FOR_WEAK_DRIVE = 4  # the qubit's two, the one that it leaks to, and a spare
_MOST_LEVELS_ADDED = 2  # for a strong drive; each level makes a search slower
_LEVELS_BESIDE_NEIGHBOUR = 3  # that a solver gives our qubit in a pair
# An error has so many cycles in each half turn of the carrier's phase, and far weaker faster ones.
# Its mean takes one phase more than it has cycles.
_CYCLES_IN_HALF_TURN = 4
_INTERPOLATED_CYCLES = 8  # the same for a propagator, whose rounding adds up in a circuit
_ROUGH_SIDEBANDS = 1e-3  # an amplitude that a search leaves to its last step, an error of 1e-6
# A linearisation's time, in units of two levels: measured on a ladder of four levels, and what each
# entry of H adds to it beyond those of the levels, and each entry of U for each further phase.
_LADDER_COST = 12.0
_COST_OF_SIDEBAND_ENTRY = 0.25
_COST_OF_PHASE_ENTRY = 0.2


@dataclass(frozen=True, kw_only=True)
class Multilevel(QubitModel):
    """The levels that these `keys` describe, as far as the `truncation` keeps them.

    `phase_count` phases of the `carrier` give the mean over it. It is 1 if the phase does not
    matter. The residuals then come in that many blocks: the Fourier coefficients in the phase.
    """

    keys: LevelKeys
    truncation: Truncation
    carrier: Carrier = ANY_PHASE
    phase_count: int = 1

    # What the qubit is

    @cached_property
    def hamiltonian(self) -> Hamiltonian:
        """H on the levels and their sidebands."""
        return hamiltonian_of(self._structure, self.truncation, self.carrier.whole_field)

    @cached_property
    def leakage_offset(self) -> float:
        """That of the transition which is strongest for its distance. On a ladder it is α."""
        if not self._leaks:
            return 0.0
        return max(self._leaks, key=lambda leak: leak.strength / abs(leak.offset)).offset

    @property
    def depends_on_phase(self) -> bool:
        """Whether it takes several phases to give the mean."""
        return self.phase_count > 1

    @property
    def phases_of_mean(self) -> list[float]:
        """They are evenly spaced over one period of H."""
        step = self._structure.phase_period / self.phase_count
        return [step * index for index in range(self.phase_count)]

    @property
    def accuracy(self) -> float:
        """What the interpolation of segments and the faintest sidebands leave."""
        return 1e-10

    @property
    def relative_cost(self) -> float:
        """It grows with the entries of the matrices."""
        sideband_entries = len(self.hamiltonian.offsets) ** 2 - self.levels**2
        phase_entries = (len(self._phases) - 1) * self.levels**2
        added = _COST_OF_SIDEBAND_ENTRY * sideband_entries + _COST_OF_PHASE_ENTRY * phase_entries
        return _LADDER_COST + added

    # Other models of the same qubit

    def enough_for(self, pulses: Iterable[Pulse], target: ComplexArray) -> Self:
        """The shortest ladder that will do, the sidebands, and the phases if they matter."""
        pulses = list(pulses)
        model = self
        if self.keys.anharmonicity:
            for pulse in pulses:
                model = model._tall_enough_for(pulse, target)
            model = model._with_levels(model.levels + 1)
        model = model._with_rate(max(pulse.peak_rabi_rate for pulse in pulses))
        if not any(model._phase_matters_to(pulse, target) for pulse in pulses):
            model = replace(model, phase_count=1)
        model = QubitModel.enough_for(model._beside_neighbours(model.levels), pulses, target)
        if model.neighbours is None or not model.depends_on_phase:
            return model
        # A drive that reaches our qubit's sidebands reaches those of the neighbours too.
        neighbours = replace(model.neighbours, rabi_rate=model.truncation.rabi_rate)
        return replace(model, neighbours=neighbours)

    def enough_for_rate(self, rabi_rate: float) -> Self:
        """A ladder gets four levels, and up to two more for a drive as strong as α."""
        model = self
        if self.keys.anharmonicity:
            added = int(min(rabi_rate / abs(self.keys.anharmonicity) + 0.5, _MOST_LEVELS_ADDED))
            model = self._with_levels(_LEVELS_FOR_WEAK_DRIVE + added)
        return model._with_rate(rabi_rate)

    def with_spare_level(self) -> Self:
        """A ladder gets one more level. Any qubit gets the sidebands of twice the drive."""
        levels = self.levels + 1 if self.keys.anharmonicity else self.levels
        return self._with_levels(levels)._with_rate(2 * self.truncation.rabi_rate)

    def with_small_neighbours(self) -> Self:
        """Our qubit too gets few levels in each pair."""
        smaller = super().with_small_neighbours()
        return smaller._beside_neighbours(min(self.levels, _LEVELS_BESIDE_NEIGHBOUR))

    def _within(self, band: float) -> QubitModel:
        """Far transitions become Stark shifts, and the levels that only they reach are dropped."""
        if not self.keys.carrier:
            return self
        if self._is_nearly_ideal:
            return TwoLevels(neighbours=self.neighbours)
        levels = min(self._structure.levels_within(band), self.levels)
        truncation = Truncation(levels, self.truncation.rabi_rate, _ROUGH_SIDEBANDS, band)
        quick = replace(self, truncation=truncation)
        return quick if quick.hamiltonian.has_sidebands else replace(quick, phase_count=1)

    def in_rotating_frame(self) -> Self:
        """With the sidebands of no drive."""
        return replace(self, truncation=self.truncation._replace(rabi_rate=0.0), phase_count=1)

    def for_qubit(self, qubit: Qubit) -> Self:
        """With that qubit's anharmonicity."""
        keys = level_keys(qubit)
        if keys == self.keys:
            return self
        model = replace(self, keys=keys)
        if self.neighbours is None:
            return model
        return model._beside_neighbours(self.neighbours.own_levels)

    def for_window(self, duration: float, delay: float = 0.0) -> Self:
        """The carrier's phase has moved on by then."""
        model = super().for_window(duration)
        if not delay:
            return model
        return replace(model, carrier=self.carrier._replace(delay=self.carrier.delay + delay))

    def covering(self, other: Self) -> Self:
        """With the more levels, the more sidebands and the more phases of the two."""
        model = super().covering(other)._with_levels(max(self.levels, other.levels))
        model = model._with_rate(other.truncation.rabi_rate)
        return replace(model, phase_count=max(self.phase_count, other.phase_count))

    def at_phase(self, phase: float) -> Self:
        """With that start phase and no delay."""
        return replace(self, carrier=self.carrier._replace(start_phase=phase, delay=0.0))

    def at_each_phase(self) -> list[Self]:
        """One model for each of the phases that give the mean."""
        if len(self._phases) == 1:
            return [self]
        return list(map(self.at_phase, self._phases))

    # Residuals and propagators

    def linearized(self, pulse: Pulse, target: ComplexArray, count: int) -> Linearized:
        """The gradients follow from δU = -i U ∫ U† δH U dt."""
        paths = Paths(self.hamiltonian, pulse, count, self._phases)
        durations = pulse.durations.reshape(count, -1).sum(axis=1)
        operators = ErrorOperators(paths.edges[-1], target, np.outer(durations, self.offsets))

        def gradients() -> ComplexArray:
            return as_gradients(in_blocks(residuals_of(operators.changes(paths.raising()))))

        return in_blocks(residuals_of(operators.states)), gradients

    def unitary(self, pulse: Pulse) -> ComplexArray:
        """The propagator on all levels, with each segment exponentiated exactly."""
        return np.asarray(unitaries(self.hamiltonian, pulse, self._phases).mean(axis=0))

    def unitaries(self, pulse: Pulse, advances: FloatArray) -> ComplexArray:
        """Many phases are interpolated by a Fourier series. The model must have one phase."""
        if not self.hamiltonian.has_sidebands:
            return super().unitaries(pulse, advances)
        [phase] = self._phases
        period = self._structure.phase_period
        highest = round(period / math.pi) * _INTERPOLATED_CYCLES
        harmonics = np.arange(-highest, highest + 1)
        if len(advances) <= len(harmonics):
            return unitaries(self.hamiltonian, pulse, (phase + advances).tolist())
        nodes = period * harmonics / len(harmonics)
        at_nodes = unitaries(self.hamiltonian, pulse, (phase + nodes).tolist())
        frequencies = math.tau / period * harmonics
        analysis = unit_vectors(-np.outer(frequencies, nodes)) / len(nodes)
        synthesis = unit_vectors(np.outer(advances, frequencies))
        return np.tensordot(synthesis, np.tensordot(analysis, at_nodes, 1), 1)

    def path(self, pulse: Pulse) -> Path:
        """The pulse's path on all the levels, from the first of the model's phases."""
        return Path(self.hamiltonian, pulse, self._phases[0])

    # Noise

    def propagator(self, pulse: Pulse, cells: IntArray) -> Propagator:
        """A function that plays noisy copies of a pulse.

        Noise with at most two cells, for the window and the tail, is played exactly. With more
        cells, `Interaction` does it. A nearly ideal qubit feels the noise as two levels do.
        """
        if self._is_nearly_ideal:
            on_two_levels = TWO_LEVELS.propagator(pulse, cells)
            correction = self.unitary(pulse) @ pulse.unitary().conj().T
            return lambda betas: correction @ on_two_levels(betas)
        if cells[-1] >= 2:
            return Interaction(self.path(pulse), cells).states

        def states(betas: Betas) -> ComplexArray:
            copies = static_copies(pulse, cells, betas)
            return np.array([self.unitary(copy)[:, :2] for copy in copies])

        return states

    def first_order(self, pulse: Pulse, spectrum: Spectrum, static: float) -> FloatArray:
        """The error and the leakage from the filter function, less those of static noise."""
        if self._is_nearly_ideal:
            return TWO_LEVELS.first_order(pulse, spectrum, static)
        return first_order(self, self._leaks, pulse, spectrum, static)

    # The qubit alone

    @property
    def _own_rows(self) -> tuple[int, int]:
        return len(self._phases), residual_count(self.truncation.levels)

    @property
    def _lowering_elements(self) -> FloatArray:
        return np.asarray(np.abs(np.diagonal(self._structure.couplings, 1)))

    def _own_transitions(self) -> list[Transition]:
        return [transition for transition, _ in self._transitions_and_ends]

    def _own_residuals(self, pulse: Pulse, target: ComplexArray) -> FloatArray:
        propagators = unitaries(self.hamiltonian, pulse, self._phases)
        states = ErrorOperators(propagators, target, self.offsets * pulse.duration).states
        return np.asarray(in_blocks(residuals_of(states)[:, None])[0])

    @property
    def _structure(self) -> Structure:
        return structure_of(self.keys, max(self.truncation.levels, self.keys.fewest_levels))

    @cached_property
    def _transitions_and_ends(self) -> list[tuple[Transition, int]]:
        """Each term of the drive that acts on the qubit's levels, and the level that it ends in."""
        structure = self._structure
        couplings = drive_matrix(structure, self.carrier.whole_field)
        terms = []
        for end, start in np.argwhere(couplings).tolist():
            if min(end, start) > 1 or (end, start) == (1, 0):
                continue
            name = f"{min(start, end)}–{max(start, end)}"
            if end < start:
                name += " counter-rotating"
            offset = -float(structure.detunings[end, start])
            terms.append((Transition(name, offset, float(abs(couplings[end, start]))), end))
        return terms

    @property
    def _leaks(self) -> list[Transition]:
        """The transitions by which a photon takes the qubit to a higher level."""
        return [transition for transition, end in self._transitions_and_ends if end > 1]

    @cached_property
    def _is_nearly_ideal(self) -> bool:
        """Whether there are two levels, and the drive is far weaker than their frequency."""
        rate = self.truncation.rabi_rate
        amplitudes = [rate * t.strength / abs(2 * t.offset) for t in self._own_transitions()]
        return self.keys.fewest_levels == 2 and max(amplitudes, default=0) < _ROUGH_SIDEBANDS

    @cached_property
    def _phases(self) -> list[float]:
        start_phase, delay, _ = self.carrier
        first = (start_phase or 0.0) + self.keys.carrier * delay
        if start_phase is not None:
            return [first]
        return [first + phase for phase in self.phases_of_mean]

    def _with_levels(self, levels: int) -> Self:
        return replace(self, truncation=self.truncation._replace(levels=levels))

    def _with_rate(self, rabi_rate: float) -> Self:
        """With the sidebands of that rate in rad/s, and the phases for them."""
        if not self.keys.carrier or rabi_rate <= self.truncation.rabi_rate:
            return self
        # Rounding up to a power of √2 lets similar pulses share a Hamiltonian.
        rounded = 2 ** (math.ceil(2 * math.log2(rabi_rate)) / 2)
        model = replace(self, truncation=self.truncation._replace(rabi_rate=rounded))
        if not model.hamiltonian.has_sidebands:
            return model
        half_turns = round(self._structure.phase_period / math.pi)
        return replace(model, phase_count=half_turns * _CYCLES_IN_HALF_TURN + 1)

    def _beside_neighbours(self, levels: int) -> Self:
        """With so many of our qubit's levels in each pair."""
        if self.neighbours is None:
            return self
        return replace(
            self, neighbours=replace(self.neighbours, own=structure_of(self.keys, levels))
        )

    def _tall_enough_for(self, pulse: Pulse, target: ComplexArray) -> Self:
        """This ladder with levels added, until one more hardly changes the pulse's residuals."""
        ladder = self.in_rotating_frame()
        residuals = ladder._own_residuals(pulse, target)
        while True:
            taller = ladder._with_levels(ladder.levels + 1)
            taller_residuals = taller._own_residuals(pulse, target)
            change = np.linalg.norm(taller_residuals - np.pad(residuals, (0, ROWS_PER_LEVEL)))
            if change <= _RELATIVE_CHANGE * np.linalg.norm(taller_residuals) + _CHANGE_BY_LEVEL:
                return self._with_levels(ladder.levels)
            if taller.levels == MAX_LEVELS:
                raise DeviceError(
                    f"drives the qubit past {MAX_LEVELS} levels. Check qubit.anharmonicity "
                    f"({format_frequency(self.leakage_offset)}), or lengthen the gate."
                )
            ladder = taller
            residuals = taller_residuals

    def _phase_matters_to(self, pulse: Pulse, target: ComplexArray) -> bool:
        """Whether the pulse's residuals change with the carrier's phase."""
        if self.phase_count == 1:
            return False
        over_phases = replace(self, carrier=self.carrier._replace(start_phase=None))
        blocks = over_phases._own_residuals(pulse, target).reshape(self.phase_count, -1)
        allowed = _RELATIVE_CHANGE * np.linalg.norm(blocks) + _CHANGE_BY_PHASE
        return bool(np.linalg.norm(blocks[1:]) > allowed)
