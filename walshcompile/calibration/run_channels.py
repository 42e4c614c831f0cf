"""Whole runs at given detunings and gains, with decay but with no noise."""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import ComplexArray, FloatArray, IntArray
from ..pulse import Pulse, amplified
from ..qubit.channels import channels_of
from ..qubit.model import QubitModel
from ..qubit.parameters import detuning_shares, mean_detuning
from ..signal_path.line import may_leak
from ..verdict.cases import moved_qubit
from .channels import (
    Interpolation,
    Interval,
    decay_generators,
    frame_channels,
    idle_energies,
    leak_generators,
    moved_pulse,
    phase_channels,
    resting_decays,
    shape_generators,
)
from .corrections import correction
from .factors import Factors
from .mean_player import MeanPlayer
from .unknowns import ANHARMONICITY, DEPHASING, DETUNING, FIRST_SHAPE, GAIN, RELAXATION, Unknowns

_ACCURACY = 1e-4  # of a run's result, from interpolating all its drives
_MOST_LOST = 1e-3  # of a run's population, to the levels that its channels leave out
_FEWEST_LEAKY_LEVELS = 3
_NARROWEST = 0.005  # of the Rabi rate, on each side; a narrower interval would save nothing
_ENTRIES_AT_ONCE = 2**20  # of the matrices that are multiplied, so that they stay in the cache


class RunChannels:
    """A circuit's runs for unknowns near a `centre`.

    `tails` has the propagator of the drive that comes after each run.
    """

    def __init__(
        self, factors: Factors, tails: ComplexArray, unknowns: Unknowns, centre: FloatArray
    ) -> None:
        self.factors = factors
        self.centre = centre
        self._unknowns = unknowns
        self._decoded = factors.player.decoded
        self._pulses = factors.drives.pulses
        whole_model = self._model_at(centre)
        self._model = whole_model.in_rotating_frame()
        neighbours = self._decoded.neighbours
        self._corrections = [
            correction(whole_model, neighbours, self._centred(x)) for x in self._pulses
        ]
        self._most_factors = max(map(len, factors.sequences))
        self._lines, self._line_shares = np.array(detuning_shares(unknowns.job.qubit)).T
        self._interpolation: Interpolation | None = None
        self._kept_coefficients: dict[bytes, tuple[FloatArray, FloatArray]] = {}

        self._levels = self._levels_to_keep()
        self._turns = frame_channels(self._model, factors.drive_angles, self._levels)
        self._resting_decays = resting_decays(self._model, self._levels)
        size = self._levels**2
        self._generators = np.zeros((len(centre), len(self._pulses), size, size))
        self._leak_slopes = np.zeros(len(centre), dtype=np.complex128)
        for kind, pulse in enumerate(self._pulses):
            decays = decay_generators(self._model, amplified(pulse, centre[GAIN]), self._levels)
            self._generators[[RELAXATION, DEPHASING], kind] = decays
        for place in range(FIRST_SHAPE, len(centre)):
            self._add_shape(place, unknowns.small_step(place, centre))

        # For each run, the row that gives the population of |0⟩ after the run's tail.
        ground = np.zeros(size)
        ground[[0, 3]] = 1 / math.sqrt(2)
        self._readouts = ground @ channels_of(tails, self._levels)

    def ground_populations(
        self, values: FloatArray, runs: IntArray, detunings: FloatArray, gains: FloatArray
    ) -> FloatArray:
        """The population of |0⟩ after those runs, shaped (2, runs, detunings, gains).

        The first of the two parts is for a start in the qubit's fully mixed state. The second is
        what a start in |0⟩ adds. The `detunings` in rad/s and the `gains` stand for those among the
        `values` of the unknowns. The result is the mean over the job's own detunings.
        """
        tree = self.factors.tree(runs)
        self.cover(detunings, gains)
        all_detunings = np.add.outer(self._lines, detunings).ravel()
        at_once = max(_ENTRIES_AT_ONCE // (tree.size * len(gains) * self._levels**4), 1)
        parts = []
        for start in range(0, len(all_detunings), at_once):
            some = all_detunings[start : start + at_once]
            wholes = tree.products(self._matrices(values, tree.factors, some, gains))
            starts = wholes[..., [0, 3]] / math.sqrt(2)  # the columns of 1 and of σz
            parts.append(np.einsum("ri,rdgis->srdg", self._readouts[runs], starts))
        by_line = np.concatenate(parts, axis=2).reshape(2, len(runs), len(self._lines), -1)
        return np.asarray(
            (self._line_shares @ by_line).reshape(2, len(runs), len(detunings), len(gains))
        )

    def cover(self, detunings: FloatArray, gains: FloatArray) -> None:
        """Make the interpolation hold these detunings, added to the job's own, and these gains."""
        detunings = np.add.outer(self._lines, detunings).ravel()
        rabi_rate = self._unknowns.job.device.full_scale_rabi
        detuning_interval = Interval.around(detunings, _NARROWEST * rabi_rate)
        gain_interval = Interval.around(gains, _NARROWEST)
        known = self._interpolation
        if known is not None:
            if known.detunings.holds(detunings) and known.gains.holds(gains):
                return
            detuning_interval = detuning_interval.joined(known.detunings)
            gain_interval = gain_interval.joined(known.gains)
        accuracy = _ACCURACY / self._most_factors
        self._interpolation = Interpolation.of(
            self._model,
            self._pulses,
            self._corrections,
            self._levels,
            detuning_interval,
            gain_interval,
            accuracy,
        )
        self._kept_coefficients = {}

    def _matrices(
        self, values: FloatArray, factors: IntArray, detunings: FloatArray, gains: FloatArray
    ) -> FloatArray:
        """The channels of those factors, shaped (factors, detunings, gains, levels², levels²)."""
        assert self._interpolation is not None
        coefficients, idle_decays = self._coefficients(values)
        size = self._levels**2
        matrices = np.empty((len(factors), len(detunings), len(gains), size, size))
        driving = factors[factors < len(coefficients)]
        drives = self._interpolation.weights(detunings, gains) @ coefficients[driving]
        matrices[: len(driving)] = drives.reshape(len(driving), *matrices.shape[1:])

        idle = factors[len(driving) :] - len(coefficients)
        if may_leak(self._decoded.job.lines) and len(idle):
            matrices[len(driving) :] = self._leaking(values, idle, detunings)[:, :, None]
        elif len(idle):
            energies = idle_energies(self._model, detunings, self._levels)
            phases = -np.multiply.outer(self.factors.idle_durations[idle], energies)
            matrices[len(driving) :] = (phase_channels(phases) @ idle_decays[idle, None])[
                :, :, None
            ]
        return matrices

    def _coefficients(self, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The interpolation of each factor that drives, and the decay of each idle one.

        They are shaped (factors, degrees, levels⁴) and (factors, levels², levels²). The last
        result is kept, since every group of runs asks for it.
        """
        from scipy.linalg import expm

        assert self._interpolation is not None
        if values.tobytes() in self._kept_coefficients:
            return self._kept_coefficients[values.tobytes()]
        size = self._levels**2
        kinds = self.factors.drive_kinds
        _, detuning_degrees, gain_degrees, _, _ = self._interpolation.coefficients.shape
        degrees = detuning_degrees * gain_degrees
        exponentials = expm(np.tensordot(self._weights_of_generators(values), self._generators, 1))
        stacked = self._interpolation.coefficients[kinds].reshape(len(kinds), degrees * size, size)
        unturned = stacked @ (exponentials[kinds] @ self._turns.mT)
        turned = self._turns[:, None] @ unturned.reshape(len(kinds), degrees, size, size)
        coefficients = turned.reshape(len(kinds), degrees, size**2)
        idle_decays = expm(np.multiply.outer(self.factors.idle_durations, self._at_rest(values)))
        self._kept_coefficients = {values.tobytes(): (coefficients, idle_decays)}
        return coefficients, idle_decays

    def _weights_of_generators(self, values: FloatArray) -> FloatArray:
        """The x_j of `channels`: the rates as they are, and the shapes from the centre."""
        weights = values.copy()
        weights[FIRST_SHAPE:] -= self.centre[FIRST_SHAPE:]
        return weights

    def _at_rest(self, values: FloatArray) -> FloatArray:
        """The Lindblad generator of an idle qubit, in 1/s."""
        return np.tensordot(values[[RELAXATION, DEPHASING]], self._resting_decays, 1)

    def _leaking(self, values: FloatArray, idle: IntArray, detunings: FloatArray) -> FloatArray:
        """Idle factors under a mixer's leak, shaped (factors, detunings, levels², levels²).

        The leak holds still in the frame of the mixer's oscillator.
        """
        from scipy.linalg import expm

        leak = self.factors.player.leak + self._leak_slopes @ self._weights_of_generators(values)
        carrier = self._decoded.job.device.intermediate_frequency
        energies = idle_energies(self._model, detunings, self._levels)
        energies -= carrier * self._model.photons[: self._levels]
        rotating = leak_generators(self._model, leak * values[GAIN], energies)
        starts = self.factors.idle_starts[idle]
        durations = self.factors.idle_durations[idle]
        steady = expm(np.multiply.outer(durations, rotating + self._at_rest(values)))
        into_frame = frame_channels(self._model, carrier * starts, self._levels)
        out_of_frame = frame_channels(self._model, -carrier * (starts + durations), self._levels)
        return np.asarray(out_of_frame[:, None] @ steady @ into_frame[:, None])

    def _model_at(self, values: FloatArray) -> QubitModel:
        """The qubit alone, with any anharmonicity that is among these values."""
        shifts = self._unknowns.shifts(values)
        qubit = moved_qubit(self._unknowns.job.qubit, shifts)
        return self._decoded.model.for_qubit(qubit)

    def _centred(self, pulse: Pulse) -> Pulse:
        """The pulse at the centre's mean detuning and gain."""
        detuning = mean_detuning(self._unknowns.job.qubit) + self.centre[DETUNING]
        return moved_pulse(pulse, detuning, self.centre[GAIN])

    def _unitaries(self, model: QubitModel, pulses: Sequence[Pulse]) -> ComplexArray:
        """Their propagators at the centre, shaped (pulses, levels, levels)."""
        unitaries = [model.unitary(self._centred(pulse)) for pulse in pulses]
        return np.array(unitaries, dtype=np.complex128).reshape(-1, model.levels, model.levels)

    def _levels_to_keep(self) -> int:
        """The fewest levels for the channels, such that no run loses much above them."""
        model = self._model
        populations = (np.abs(self._unitaries(model, self._pulses)[:, :, :2]) ** 2).mean(axis=2)
        for levels in range(_FEWEST_LEAKY_LEVELS, model.levels):
            lost = populations[:, levels:].sum(axis=1).max(initial=0.0)
            if lost * self._most_factors <= _MOST_LOST:
                return levels
        return model.levels

    def _add_shape(self, place: int, step: float) -> None:
        """Work out what the shape at that place does, by a finite difference."""
        moved = self.centre.copy()
        moved[place] += step
        if self._unknowns.shapes[place - FIRST_SHAPE] == ANHARMONICITY:
            before = self._unitaries(self._model, self._pulses)
            after = self._unitaries(self._model_at(moved).in_rotating_frame(), self._pulses)
        else:
            player = MeanPlayer(self._decoded, self._unknowns.shifts(moved))
            before = self._unitaries(self._model, self.factors.examples)
            after = self._unitaries(self._model, self.factors.drives.examples_through(player))
            self._leak_slopes[place] = (player.leak - self.factors.player.leak) / step
        self._generators[place] = shape_generators(before, after, step, self._levels)
