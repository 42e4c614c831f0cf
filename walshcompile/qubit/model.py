"""The one interface through which the compiler, the refit and the simulations see a qubit."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ..analysis.derivatives import Linearized
from ..analysis.propagation import Betas
from ..arrays import BoolArray, ComplexArray, FloatArray, IntArray
from ..noise_spectra.base import Spectrum
from ..pulse import Pulse, unit_vectors
from .hamiltonian import Hamiltonian
from .lindblad import lindblad_generator
from .neighbourhood import Neighbourhood
from .pair import FEWEST_LEVELS
from .parameters import Qubit, decay_rates, short_gate_decay
from .path import Path
from .residuals import QUBIT_ROWS

# From β in each cell of each copy to what becomes of |0⟩ and |1⟩, shaped (copies, levels, 2).
Propagator = Callable[[Betas], ComplexArray]

WEAK_DECAY = 3e-3  # an error from decay under this is linear in the time, to within 1%


class Carrier(NamedTuple):
    """How a waveform rides on the carrier. This only matters to a qubit whose frequency is known.

    Attributes:
        start_phase: The carrier's phase when the buffer starts, in rad. None stands for the mean
            over all phases.
        delay: The time from then until the waveform starts, in s.
        whole_field: Whether one channel drives the qubit directly. The waveform then holds the
            counter-rotating part of the field itself.
    """

    start_phase: float | None = None
    delay: float = 0.0
    whole_field: bool = False

    @property
    def for_envelope(self) -> "Carrier":
        """The same for an ideal pulse, which is an envelope whatever plays it."""
        return self._replace(whole_field=False)


ANY_PHASE = Carrier()


class Transition(NamedTuple):
    """A transition other than the qubit's own, which a tone `offset` rad/s off the carrier drives.

    Its Rabi rate is `strength` times the qubit's.
    """

    name: str
    offset: float
    strength: float


class Simplified(NamedTuple):
    """A quicker `model`. Its residuals stand for these `rows` of the exact model's."""

    model: "QubitModel"
    rows: IntArray


@dataclass(frozen=True, kw_only=True)
class QubitModel(ABC):
    """How a qubit responds to a pulse. Every `target` is a 2 x 2 rotation.

    Other code asks a model what it does, and never which model it is. `models.model_of` gives the
    model for a job's `Qubit`.

    Only the residuals count the `neighbours`. Propagators, noise and decay are those of the qubit
    alone. If the carrier's phase matters and is not given, the residuals give the mean error over
    it. Whoever needs propagators must then take the models from `at_each_phase`.
    """

    neighbours: Neighbourhood | None = None

    # What the qubit is

    @property
    @abstractmethod
    def hamiltonian(self) -> Hamiltonian:
        """H of the qubit alone."""

    @property
    def levels(self) -> int:
        """How many levels take part."""
        return self.hamiltonian.levels

    @property
    def offsets(self) -> FloatArray:
        """The energy of each level in the frame of a resonant drive, in rad/s."""
        return self.hamiltonian.offsets[: self.levels]

    @property
    def photons(self) -> IntArray:
        """For each level, how many times its frame follows the drive's phase."""
        return self.hamiltonian.photons[: self.levels]

    @property
    def can_leak(self) -> bool:
        """Whether the drive reaches any level above the qubit's two."""
        return self.leakage_offset != 0

    @property
    def leakage_offset(self) -> float:
        """The `offset` of the transition through which the qubit leaks most, or 0 if it cannot."""
        return 0.0

    @cached_property
    def transitions(self) -> list[Transition]:
        """All else that the drive can excite while every qubit is in |0⟩ or |1⟩."""
        transitions = self._own_transitions()
        if self.neighbours is not None:
            for index, pair in enumerate(self.neighbours.pairs):
                for level, (offset, strength) in enumerate(pair.their_transitions()):
                    name = f"neighbours[{index}] {level}–{level + 1}"
                    transitions.append(Transition(name, offset, strength))
        return transitions

    @property
    def depends_on_phase(self) -> bool:
        """Whether the carrier's phase matters to the pulses that the model was made for."""
        return False

    @property
    def phases_of_mean(self) -> list[float]:
        """The phases of the carrier in rad whose mean is that over all. The first is 0."""
        return [0.0]

    @property
    @abstractmethod
    def accuracy(self) -> float:
        """The error under which a result is only the model's own rounding."""

    @property
    @abstractmethod
    def relative_cost(self) -> float:
        """About how long a linearisation of the qubit alone takes, in units of two levels."""

    # Other models of the same qubit

    def enough_for(self, pulses: Iterable[Pulse], target: ComplexArray) -> Self:
        """With as many levels and sidebands as these pulses need."""
        neighbours = self.neighbours
        for pulse in pulses:
            if neighbours is not None:
                neighbours = neighbours.enough_for(pulse, target)
        return self if neighbours is None else replace(self, neighbours=neighbours)

    def enough_for_rate(self, rabi_rate: float) -> Self:
        """With the levels for any pulse up to that rate in rad/s, and a spare."""
        return self

    def with_spare_level(self) -> Self:
        """With one more level if the qubit has one. A solver exploits the last level."""
        return self

    def simplified(self, band: float) -> Simplified:
        """For a search, whose steps cannot follow transitions over `band` rad/s off the carrier."""
        quick = self.with_small_neighbours()._within(band)
        phase_count, block = self._own_rows
        quick_phase_count, quick_block = quick._own_rows
        own_rows = np.arange(phase_count * block).reshape(phase_count, block)
        rows = [own_rows[:quick_phase_count, :quick_block].ravel()]
        if self.neighbours is not None and quick.neighbours is not None:
            entangling = self.neighbours.entangling_rows_of(quick.neighbours, self._phases)
            rows.append(np.arange(quick_block, quick.neighbours.shift_count))
            rows.append(self._entangling_rows[entangling])
        return Simplified(quick, np.concatenate(rows))

    def _within(self, band: float) -> "QubitModel":
        """With only our qubit's transitions within that `band` in rad/s."""
        return self

    def in_rotating_frame(self) -> Self:
        """Without sidebands. Of the counter-rotating terms only their Stark shifts are left."""
        return self

    def for_qubit(self, qubit: Qubit) -> Self:
        """With the same levels and sidebands, for a qubit that a tolerance has moved."""
        return self

    def for_window(self, duration: float, delay: float = 0.0) -> Self:
        """For a window of `duration` s that starts `delay` s later. The rest of a pulse is tail."""
        if self.neighbours is None:
            return self
        return replace(self, neighbours=replace(self.neighbours, window=duration))

    def with_small_neighbours(self) -> Self:
        """With the fewest levels and no sidebands in each pair, which is enough for a solver."""
        if self.neighbours is None:
            return self
        return replace(
            self, neighbours=replace(self.neighbours, levels=FEWEST_LEVELS, rabi_rate=0.0)
        )

    def covering(self, other: Self) -> Self:
        """With enough for the pulses of the `other` model of this qubit too."""
        if self.neighbours is None or other.neighbours is None:
            return self
        neighbours = max(self.neighbours, other.neighbours, key=lambda them: them.relative_cost)
        return replace(self, neighbours=neighbours)

    def at_phase(self, phase: float) -> Self:
        """For pulses that start at that phase of the carrier, in rad."""
        return self

    def at_each_phase(self) -> list[Self]:
        """Models that each have one phase of the carrier. This model is their mean."""
        return [self]

    @cached_property
    def alone(self) -> Self:
        """Without the neighbours."""
        return self if self.neighbours is None else replace(self, neighbours=None)

    # Residuals

    @cached_property
    def leakage_rows(self) -> BoolArray:
        """For each residual, whether it is an amplitude outside the qubit's two levels."""
        phase_count, block = self._own_rows
        own = np.tile(np.arange(block) >= QUBIT_ROWS, phase_count)
        if self.neighbours is None:
            return own
        further_shifts = np.arange(block, self.neighbours.shift_count) >= QUBIT_ROWS
        return np.concatenate((own, further_shifts, *self.neighbours.leakage_rows(self._phases)))

    @property
    def residual_count(self) -> int:
        """How many residuals one gate has. Those of the qubit alone come first."""
        return len(self.leakage_rows)

    def residuals(self, pulse: Pulse, target: ComplexArray) -> FloatArray:
        """Numbers whose squares add up to the gate error. The first three are the error vector."""
        own = self._own_residuals(pulse, target)
        if self.neighbours is None:
            return own
        effects = self.neighbours.effects(pulse, target, self._phases)
        [residuals] = self._in_rows(effects.in_one_row()[None])
        residuals[: len(own)] += own
        return np.asarray(residuals)

    def gradients(self, pulse: Pulse, target: ComplexArray) -> ComplexArray:
        """∂/∂I + i ∂/∂Q of the residuals by each segment's drive, shaped (residuals, segments)."""
        own = self._own_gradients(pulse, target)
        if self.neighbours is None:
            return own
        _, find_gradients = self.linearized_neighbours(pulse, target, 1)
        [gradients] = find_gradients()
        gradients[: len(own)] += own
        return np.asarray(gradients)

    @abstractmethod
    def linearized(self, pulse: Pulse, target: ComplexArray, count: int) -> Linearized:
        """The residuals of `count` gates on the qubit alone, and a function for their gradients.

        The pulse has the gates in a row, each with equally many segments. The residuals are shaped
        (gates, residuals), and the gradients (gates, residuals, segments of one gate).
        """

    def linearized_neighbours(self, pulse: Pulse, target: ComplexArray, count: int) -> Linearized:
        """The same for what the neighbours add to each residual. The qubit must have some."""
        assert self.neighbours is not None
        values, gradients = self.neighbours.linearized(pulse, target, count, self._phases)
        return self._in_rows(values), lambda: self._in_rows(gradients())

    def added_by_neighbours(self, pulse: Pulse, target: ComplexArray) -> FloatArray:
        """What each neighbour adds to the error and to the leakage, shaped (neighbours, 2).

        Shifts s_k move the qubit's residuals r to r + S, where S is their sum. The error then rises
        by S·(2r + S), of which neighbour k is given s_k·(2r + S).
        """
        if self.neighbours is None:
            return np.zeros((0, 2))
        effects = self.neighbours.effects(pulse, target, self._phases)
        own = self._own_residuals(pulse, target)
        own = np.pad(own, (0, self.residual_count - len(own)))[self._shifted_rows]
        shifts = np.array(effects.shifts)
        by_shifts = shifts * (2 * own + shifts.sum(axis=0))
        shift_leaks = self.leakage_rows[self._shifted_rows]
        entangling_leaks = self.neighbours.leakage_rows(self._phases)
        added = []
        for by_shift, rows, leaks in zip(
            by_shifts, effects.entangling, entangling_leaks, strict=True
        ):
            error = by_shift.sum() + rows @ rows
            leakage = by_shift[shift_leaks].sum() + np.sum(rows[leaks] ** 2)
            added.append((error, leakage))
        return np.array(added)

    # Propagators

    @abstractmethod
    def unitary(self, pulse: Pulse) -> ComplexArray:
        """The propagator on all levels up to a global phase, or its mean over the phases."""

    def unitaries(self, pulse: Pulse, advances: FloatArray) -> ComplexArray:
        """The propagator with the carrier's phase ahead by each of `advances`, in rad.

        It is shaped (advances, levels, levels), or has one row for all if that phase has no effect.
        """
        return self.unitary(pulse)[None]

    def in_frames(self, pulse: Pulse, turns: FloatArray) -> ComplexArray:
        """The propagator with the drive's phase moved by each of `turns`, along a first axis.

        That is a turn of the frame, and an equal advance of the carrier's phase.
        """
        return self.turned(self.unitaries(pulse, math.tau * turns), turns)

    def turned(self, matrices: ComplexArray, turns: FloatArray) -> ComplexArray:
        """As the function `turned`, for matrices on this model's lowest levels."""
        return turned(matrices, turns, self.photons[: matrices.shape[-1]])

    def path(self, pulse: Pulse) -> Path:
        """The propagator at every edge of the pulse, and integrals in its toggling frame."""
        return Path(self.hamiltonian, pulse, start_phase=0.0)

    # Noise and decay

    @abstractmethod
    def propagator(self, pulse: Pulse, cells: IntArray) -> Propagator:
        """A function that plays noisy copies of a pulse. Segment k sees β in row `cells[k]`."""

    @abstractmethod
    def first_order(self, pulse: Pulse, spectrum: Spectrum, static: float) -> FloatArray:
        """The error and the leakage that a noise adds, to first order.

        What a constant β of the variance `static` would add is taken from both.
        """

    def dissipator(self, qubit: Qubit, levels: int) -> FloatArray:
        """The Lindblad generator of the qubit's decay, on flattened matrices of so many levels."""
        return lindblad_generator(self._lowering_elements[: levels - 1], *decay_rates(qubit))

    def closed_form_decay(
        self, qubit: Qubit, duration: float, gate_error: float
    ) -> FloatArray | None:
        """What decay over `duration` s adds to the error and to the leakage of a gate.

        On two levels, weak decay adds τ (1/T1 + 1/Tφ) / 2 whatever the pulse does. It adds less to
        a gate that is wrong already, and nothing at the error 3/4 of a random gate. Otherwise this
        is None, and the master equation must be solved.
        """
        decay_error = short_gate_decay(qubit, duration)
        if self.levels > 2 or decay_error >= WEAK_DECAY:
            return None
        return np.array([decay_error * (1 - 4 / 3 * gate_error), 0.0])

    def finest_figure(self, leakage: float, decay_error: float) -> float:
        """Which of a noiseless gate's two figures sets the scale for the accuracy of its errors.

        Leakage is reported too, and may be far below the rest. If nothing leaks, no gate errs by
        less than its decay.
        """
        return leakage if self.can_leak else decay_error

    # The qubit alone

    @property
    @abstractmethod
    def _own_rows(self) -> tuple[int, int]:
        """Its residuals come in so many blocks of so many rows. The first block is the mean."""

    @property
    @abstractmethod
    def _lowering_elements(self) -> FloatArray:
        """The size of the drive's matrix element between each level and the next."""

    @abstractmethod
    def _own_transitions(self) -> list[Transition]: ...

    @abstractmethod
    def _own_residuals(self, pulse: Pulse, target: ComplexArray) -> FloatArray: ...

    def _own_gradients(self, pulse: Pulse, target: ComplexArray) -> ComplexArray:
        _, gradients = self.linearized(pulse, target, 1)
        return np.asarray(gradients()[0])

    @property
    def _phases(self) -> list[float]:
        """The carrier's phases at the start of a pulse in rad, one for each block."""
        return [0.0]

    # Where the neighbours' effects lie among the residuals

    @cached_property
    def _shifted_rows(self) -> IntArray:
        """The first rows of the qubit's blocks, and the rows after a block that is too short."""
        assert self.neighbours is not None
        _, block = self._own_rows
        block_starts = block * np.arange(len(self.neighbours.played_phases(self._phases)))
        return np.add.outer(block_starts, np.arange(self.neighbours.shift_count)).ravel()

    @cached_property
    def _entangling_rows(self) -> IntArray:
        """The last rows."""
        assert self.neighbours is not None
        count = sum(map(len, self.neighbours.leakage_rows(self._phases)))
        return np.arange(self.residual_count - count, self.residual_count)

    def _in_rows(self, effects: NDArray[Any]) -> NDArray[Any]:
        """From `Effects.in_one_row`, shaped (gates, rows, ...), to what each residual gains."""
        gates, _, *further = effects.shape
        gains = np.zeros((gates, self.residual_count, *further), dtype=effects.dtype)
        gains[:, np.append(self._shifted_rows, self._entangling_rows)] = effects
        return gains


def turned(
    matrices: ComplexArray, turns: FloatArray, photons: IntArray | None = None
) -> ComplexArray:
    """What matrices M on the qubit's levels become when their drive's phase moves by `turns`.

    That is exp(iφp) M exp(-iφp), with φ = 2π `turns` and each level's number p of `photons`. By
    default that is the level's own number. `turns` broadcasts against all axes of the matrices but
    the last two.
    """
    if photons is None:
        photons = np.arange(matrices.shape[-1])
    frame = unit_vectors(math.tau * np.multiply.outer(turns, photons))
    return matrices * frame[..., :, None] * frame.conj()[..., None, :]


def error_and_leakage(states: ComplexArray, target: ComplexArray) -> FloatArray:
    """The error 1 - |Tr(V†U)|² / 4 and the mean population above level 1, shaped (2, copies).

    `states` is U, which is what has become of |0⟩ and |1⟩, shaped (copies, levels, 2). `target` is
    V, which is what should become of them, on two levels or on all. The error is summed from the
    part of U that is not along V, so it does not bottom out at 1e-16.
    """
    wanted = np.zeros(states.shape[1:], dtype=np.complex128)
    wanted[: len(target)] = target
    overlaps = np.einsum("li,cli->c", wanted.conj(), states) / 2
    missed = states - overlaps[:, None, None] * wanted
    error = (np.abs(missed) ** 2).sum(axis=(1, 2)) / 2
    leakage = (np.abs(states[:, 2:]) ** 2).sum(axis=(1, 2)) / 2
    return np.array([error, leakage])
