"""What every gate and gap of a circuit does to the qubit in its context, with no noise.

A line delivers part of a gate's rotation late, and that is no error by itself. So an element is
held to what it adds: the run up to its end with all late rotation made up, against the same for the
run before it. These errors multiply to that of the whole run.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..analysis.propagation import part_unitaries
from ..arrays import ComplexArray, FloatArray, IntArray
from ..numerics.products import ordered_product
from ..pulse import Pulse, unit_vectors, with_tail
from ..qubit.model import error_and_leakage, turned
from ..qubit.parameters import detuning_shares
from ..verdict.cases import START_PHASE, Shifts
from .decoded_circuit import DecodedCircuit
from .element_player import ElementPlayer
from .late_rotation import PendingRotations, delivered_at_once, pending_rotations
from .neighbour_runs import NeighbourRuns
from .scaling import ScaledGate


class SlotErrors(NamedTuple):
    """The gate error and the leakage that each slot adds, as means over the qubit's detunings."""

    errors: FloatArray
    leakages: FloatArray


class Contexts:
    """The slots of a `decoded` circuit, in the case of the hardware that `shifts` give.

    Attributes:
        slots: The slot of each element. A slot has one phase of the carrier, if that matters.
        model: The qubit alone in this case, at the start of a run.
        depends_on_start_phase: Whether the carrier's phase at the start of a run matters.
        gain: This case's Rabi rate over the nominal one.
        detunings: The qubit's detunings in rad/s.
        shares: The weight of each detuning. They add up to 1.
    """

    def __init__(self, decoded: DecodedCircuit, shifts: Shifts) -> None:
        self.decoded = decoded
        self._elements = decoded.placement.elements
        self._player = ElementPlayer(decoded, shifts)
        self._shifts = shifts
        self._leaders = decoded.phased_repeats.leaders
        self.slots = decoded.phased_repeats.slots
        self._drive_slots = decoded.repeats.slots[self._leaders]  # for each slot
        self.model = self._player.model

        chain = self._player.chain
        job = self._player.job
        self.depends_on_start_phase = chain.depends_on_start_phase or self.model.depends_on_phase
        self.gain = chain.device.full_scale_rabi / job.device.full_scale_rabi
        self.detunings, self.shares = np.array(detuning_shares(job.qubit)).T

    @cached_property
    def only_rotates(self) -> bool:
        """Whether a pulse does to the qubit just what `Pulse.unitary` says."""
        hamiltonian = self.model.hamiltonian
        has_shifts = hamiltonian.offsets.any() or hamiltonian.stark.any()
        return np.array_equal(hamiltonian.raising, [[0, 0], [1, 0]]) and not has_shifts

    @cached_property
    def unitaries(self) -> ComplexArray:
        """The propagator over each slot's own time, shaped (detunings, slots, levels, levels)."""
        model = self.model
        if self.only_rotates:
            return self._rotations()
        shape = len(self.detunings), len(self._leaders), model.levels, model.levels
        unitaries = np.empty(shape, dtype=np.complex128)
        by_drive = np.argsort(self._drive_slots, kind="stable")
        slots_of_drive = np.split(by_drive, np.cumsum(np.bincount(self._drive_slots)))
        advances = self._advances(self._elements.starts[self._leaders])
        for leader, drive in self._player.leaders_and_drives():
            slots = slots_of_drive[self.decoded.repeats.slots[leader]]
            for row, detuning in enumerate(self.detunings):
                unitary = self._player.idle_unitary(leader, detuning)
                if drive is not None:
                    driven = model.unitaries(with_tail(drive, None, detuning), advances[slots])
                    unitary = unitary @ driven
                unitaries[row, slots] = unitary
        return unitaries

    def _rotations(self) -> ComplexArray:
        """The `unitaries` of the ideal two levels, for all leaders of a batch at once."""
        unitaries = np.empty((len(self.detunings), len(self._leaders), 2, 2), dtype=np.complex128)
        for batch in self._player.counted_batches():
            pulse, starts, stops = self._player.joined_drives(batch)
            for row, detuning in enumerate(self.detunings):
                detuned = with_tail(pulse, None, detuning)
                unitaries[row, self.slots[batch]] = part_unitaries(detuned, starts, stops)
        ends_idle = self.decoded.driven_lengths < self._elements.lengths
        for leader in self._leaders[ends_idle[self._leaders]].tolist():
            slot = self.slots[leader]
            for row, detuning in enumerate(self.detunings):
                idle = self._player.idle_unitary(leader, detuning)
                unitaries[row, slot] = idle @ unitaries[row, slot]
        return unitaries

    @cached_property
    def at_each_phase(self) -> list["Contexts"]:
        """This case at the start phases over which a run is averaged, if the job leaves it open."""
        if self._player.job.options.start_phase is not None:
            return [self]
        _, *other_phases = self.model.phases_of_mean
        others = [{**self._shifts, START_PHASE: phase} for phase in other_phases]
        return [self, *(Contexts(self.decoded, shifts) for shifts in others)]

    @cached_property
    def slot_errors(self) -> SlotErrors:
        """How far M_after U M_before† is from each slot's target.

        U is the slot's propagator. Each M delivers the rotation that is pending at that end of the
        slot. A gap's target is free precession at the qubit's detuning. A scaled gate is held to
        what it is meant to do in this case and at that detuning, on all levels. Any other gate also
        has what the neighbours add to it alone.
        """
        elements = self._elements
        leaders = self._leaders
        before, after = self._deliveries()
        before_undone = before.conj().swapaxes(1, 2)
        targets_undone = self._slot_targets.conj().swapaxes(1, 2)
        durations = elements.lengths[leaders] / self.decoded.job.device.sample_rate
        waits = np.where(elements.is_gap[leaders], durations, 0)

        total = np.zeros((2, len(leaders)))
        scaled_slots, meant = self._meant_by_scaled_slots()
        identity = np.eye(2, dtype=np.complex128)
        for unitaries, meant_unitaries, detuning, share in zip(
            self.unitaries, meant, self.detunings, self.shares, strict=True
        ):
            states = (after @ unitaries @ before_undone)[:, :, :2]
            against_meant = meant_unitaries.conj().swapaxes(1, 2) @ states[scaled_slots]
            states[:, 1] *= unit_vectors(-detuning * waits)[:, None]
            states[:, :2] = targets_undone @ states[:, :2]
            errors, leakages = error_and_leakage(states, identity)
            errors[scaled_slots], _ = error_and_leakage(against_meant, identity)
            total += share * np.array([errors, leakages])
        if self.decoded.neighbours is not None:
            added = self.decoded.added_by_neighbours[elements.gates[leaders]].T
            added[:, scaled_slots] = 0
            total = np.maximum(total + added, 0)
        return SlotErrors(*total)

    def _deliveries(self) -> tuple[ComplexArray, ComplexArray]:
        """M at the start and at the end of each slot, each shaped (slots, levels, levels)."""
        start_phase = self._player.job.options.start_phase or 0.0
        at_start = start_phase + self._advances(self._elements.starts[self._leaders])
        at_end = at_start + self.decoded.carrier_advances(self._elements.lengths[self._leaders])
        before = delivered_at_once(self._pending.before[self._drive_slots], self.model, at_start)
        after = delivered_at_once(self._pending.after[self._drive_slots], self.model, at_end)
        return before, after

    def _advances(self, samples: IntArray) -> FloatArray:
        """The carrier's phase at those samples of a run, counted from its start, if it matters."""
        if not self.model.depends_on_phase:
            return np.zeros(len(samples))
        return self.decoded.carrier_advances(samples)

    def _meant_by_scaled_slots(self) -> tuple[IntArray, ComplexArray]:
        """The slots that play a scaled gate, and the propagator that each is meant to have.

        The propagators are shaped (detunings, those slots, levels, levels).
        """
        model = self.model
        gates = self._elements.gates[self._leaders]
        library = enumerate(self.decoded.library)
        scaled = {index: gate for index, gate in library if isinstance(gate, ScaledGate)}
        slots = np.flatnonzero(np.isin(gates, list(scaled)))
        leaders = self._leaders[slots]
        turns = self._elements.phases[leaders]
        advances = self._advances(self._elements.starts[leaders])
        if model.depends_on_phase:
            advances += math.tau * turns
        shape = len(self.detunings), len(slots), model.levels, model.levels
        meant = np.empty(shape, dtype=np.complex128)
        for index, gate in scaled.items():
            is_gate = gates[slots] == index
            chain = self._player.chain
            meant[:, is_gate] = gate.meant.unitaries(
                chain, model, self.detunings, advances[is_gate]
            )
        return slots, model.turned(meant, turns)

    @cached_property
    def tails(self) -> ComplexArray:
        """The propagator of the drive that comes after each run, shaped (runs, levels, levels).

        No time is charged for it, so the levels' own precession is taken out.
        """
        model = self.model
        tails = np.tile(np.eye(model.levels, dtype=np.complex128), (len(self._last_drives), 1, 1))
        advances = self._advances(np.array([run.length for run in self.decoded.placement.runs]))
        for runs, tail in self._tail_pulses:
            precession_undone = unit_vectors(model.offsets * tail.duration)
            tails[runs] = precession_undone[:, None] * model.unitaries(tail, advances[runs])
        return tails

    @cached_property
    def _tail_pulses(self) -> list[tuple[IntArray, Pulse]]:
        """Each drive that comes after the end of some runs, with the indices of those runs."""
        pulses = []
        for slot in np.unique(self._last_drives):
            if not self._pending.after[slot].any():
                continue
            leader = int(self.decoded.repeats.leaders[slot])
            tail = self._player.tail_after(leader)
            if tail:
                pulses.append((np.flatnonzero(self._last_drives == slot), tail))
        return pulses

    @property
    def spills(self) -> FloatArray:
        """The angle in rad by which the qubit still turns after the end of each run."""
        return np.asarray(np.abs(self._pending.after[self._last_drives, 0]))

    @cached_property
    def run_targets(self) -> ComplexArray:
        """The rotation that each run should make, shaped (runs, 2, 2)."""
        targets = self._slot_targets
        spans = self._elements.spans
        return np.array([ordered_product(targets[self.slots[span]]) for span in spans])

    def run_errors(self) -> FloatArray:
        """The gate error and the leakage of each whole run with its tail, shaped (2, runs)."""
        cases = self.at_each_phase
        errors = np.mean([contexts._run_errors_alone() for contexts in cases], axis=0)
        if self.decoded.neighbours is not None:
            added_errors, _, added_leakages = self.added_by_neighbours
            errors = np.clip(errors + np.array([added_errors, added_leakages]), 0, 1)
        return np.asarray(errors)

    @cached_property
    def added_by_neighbours(self) -> FloatArray:
        """What they add to each noiseless run's error, survival and leakage, shaped (3, runs)."""
        effects = NeighbourRuns(self._player, self.detunings, self._tail_pulses)
        by_phase = [
            effects.added(case._whole_runs, self.run_targets) for case in self.at_each_phase
        ]
        return np.asarray(np.mean(by_phase, axis=0) @ self.shares)

    def _run_errors_alone(self) -> FloatArray:
        by_run = [
            error_and_leakage(whole_run[:, :, :2], target) @ self.shares
            for whole_run, target in zip(self._whole_runs, self.run_targets, strict=True)
        ]
        return np.array(by_run).T

    @cached_property
    def _whole_runs(self) -> ComplexArray:
        """The propagator of each run with its tail, shaped (runs, detunings, levels, levels)."""
        by_slot = self.unitaries.swapaxes(0, 1)
        products = [ordered_product(by_slot[self.slots[span]]) for span in self._elements.spans]
        return np.asarray(self.tails[:, None] @ np.array(products))

    @cached_property
    def _pending(self) -> PendingRotations:
        """The rotation that is still to come, before and after each of the `decoded.repeats`."""
        return pending_rotations(self._player)

    @cached_property
    def _last_drives(self) -> IntArray:
        """The slot among the `decoded.repeats` of each run's last element."""
        return self.decoded.repeats.slots[[span.stop - 1 for span in self._elements.spans]]

    @cached_property
    def _slot_targets(self) -> ComplexArray:
        """The target of each slot's gate, turned by its phase, shaped (slots, 2, 2)."""
        by_gate = [gate.gate.target for gate in self.decoded.library]
        by_gate.append(np.eye(2, dtype=np.complex128))  # for GAP
        gates = self._elements.gates[self._leaders]
        return turned(np.array(by_gate)[gates], self._elements.phases[self._leaders])
