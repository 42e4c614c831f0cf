"""A waveform on a qubit: its window under each of the qubit's detunings, and then its tail."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..analysis.propagation import Betas
from ..arguments import convert
from ..arrays import ComplexArray, FloatArray, IntArray
from ..errors import located
from ..noise_spectra.base import Noise, Spectrum
from ..pulse import Pulse, PulseLike, as_pulse, as_target, with_tail
from .interaction import Interaction, static_copies
from .model import ANY_PHASE, Carrier, QubitModel, error_and_leakage
from .models import model_of
from .parameters import (
    IDEAL_QUBIT,
    Qubit,
    detuning_shares,
    largest_detuning,
    short_gate_decay,
)
from .stepping import Stepping
from .train import error_in_train, without_faint_end

# The end of a tail is left out of a train if its area is under this share of the error's root. That
# moves the error by 0.2% at most.
_FAINT_SHARE = 2e-3
_FAINTEST = 2e-7  # rad; on a perfect gate this is an error of 1e-14


class _Setting(NamedTuple):
    """A `detuning` in rad/s, a `model` with one phase of the carrier, and their `probability`."""

    detuning: float
    model: QubitModel
    probability: float


@dataclass(frozen=True, eq=False)
class Exposure:
    """A `pulse` that should make `target`, on a `qubit`.

    The `tail` arrives after the window. It turns the qubit, and no time is charged for it: there is
    no detuning, dephasing or decay in it.

    A *result* is an array whose first axis has the error and then the leakage. Every result is the
    mean over the qubit's detunings, and over the phase of the `carrier` unless that is given. Only
    `residuals`, `coherent` and `by_neighbours` count the qubit's neighbours.
    """

    qubit: Qubit
    pulse: Pulse
    target: ComplexArray
    tail: Pulse | None = None
    carrier: Carrier = ANY_PHASE

    @cached_property
    def model(self) -> QubitModel:
        """The qubit's model, with as many levels as this waveform needs."""
        model = model_of(self.qubit, self.carrier).for_window(self.pulse.duration)
        return model.enough_for(self.wholes, self.target)

    @cached_property
    def wholes(self) -> list[Pulse]:
        """The window and the tail as one pulse, for each detuning."""
        return [with_tail(self.pulse, self.tail, value) for value, _ in detuning_shares(self.qubit)]

    @property
    def weights(self) -> FloatArray:
        """The root of each detuning's probability, shaped (detunings, 1)."""
        return np.array([[math.sqrt(share)] for _, share in detuning_shares(self.qubit)])

    @cached_property
    def residuals(self) -> FloatArray:
        """The model's residuals times `weights`, shaped (detunings, residuals).

        All their squares add up to the gate error.
        """
        by_detuning = [self.model.residuals(whole, self.target) for whole in self.wholes]
        return np.asarray(self.weights * by_detuning)

    @cached_property
    def coherent(self) -> FloatArray:
        """The result with no noise and no decay."""
        return _result_of(self.residuals, self.model)

    @cached_property
    def coherent_alone(self) -> FloatArray:
        """The same without the neighbours."""
        alone = self.model.alone
        if alone is self.model:
            return self.coherent
        by_detuning = [alone.residuals(whole, self.target) for whole in self.wholes]
        return _result_of(self.weights * by_detuning, alone)

    @cached_property
    def decay(self) -> FloatArray:
        """What decay adds to the coherent result: by a formula, or by the master equation."""
        gate_error, _ = self.coherent_alone
        if not short_gate_decay(self.qubit, self.pulse.duration):
            return np.zeros(2)
        by_formula = self.model.closed_form_decay(self.qubit, self.pulse.duration, gate_error)
        if by_formula is not None:
            return by_formula
        play_with_decay = self.decaying(self.stepping(spectra={}))
        with_decay = play_with_decay({})[:, 0]  # one copy, with no noise
        return np.asarray(with_decay - self.coherent_alone)

    def tail_overlap(self, total: float) -> float:
        """What the tail adds to a `total` error when more of the same gate follows at once.

        The last gate of a train has no follower, so a tail that would help counts as nothing.
        """
        if self.tail is None:
            return 0.0
        faint_area = max(_FAINT_SHARE * math.sqrt(total), _FAINTEST)
        tail = without_faint_end(self.tail, faint_area)
        if tail is None:
            return 0.0
        in_train = sum(
            probability * error_in_train(model, self.pulse, tail, self.target, detuning)
            for detuning, model, probability in self.settings
        )
        alone, _ = self.coherent_alone
        return max(in_train - float(alone), 0.0)

    def stepping(self, spectra: Mapping[Noise, Spectrum]) -> Stepping:
        """Steps and cells that are fine enough for the pulse, the qubit and the noise."""
        gap = abs(model_of(self.qubit).leakage_offset)
        return Stepping.of(self.pulse, spectra, largest_detuning(self.qubit), gap)

    def static(self, betas: Betas) -> FloatArray:
        """The result under noise that holds still, shaped (2, copies). β is shaped (1, copies)."""
        cells = self._with_tail(np.zeros(len(self.pulse), dtype=np.int64))
        betas = _with_tail_cell(betas)
        results = []
        for detuning, model, probability in self.settings:
            states = model.propagator(with_tail(self.pulse, self.tail, detuning), cells)(betas)
            results.append(probability * error_and_leakage(states, self.target))
        return np.asarray(np.sum(results, axis=0))

    def by_neighbours(self, betas: Betas) -> FloatArray:
        """What each neighbour adds to `static`, shaped (neighbours, 2, copies)."""
        cells = self._with_tail(np.zeros(len(self.pulse), dtype=np.int64))
        betas = _with_tail_cell(betas)
        results = []
        for whole, (_, share) in zip(self.wholes, detuning_shares(self.qubit), strict=True):
            copies = static_copies(whole, cells, betas)
            added = [self.model.added_by_neighbours(copy, self.target) for copy in copies]
            results.append(share * np.stack(added, axis=-1))
        return np.asarray(np.sum(results, axis=0))

    def noisy(self, steps: Pulse, cells: IntArray) -> Callable[[Betas], FloatArray]:
        """A function that plays noisy copies of the window, which is cut into `steps` in `cells`.

        It takes β shaped (cells, copies). It gives an array shaped (2, 2, copies): the result
        against the target, and then the result against the noiseless pulse. There is no decay.
        """
        cells_with_tail = cells[-1] + 2
        silence: Betas = {"dephasing": np.zeros((cells_with_tail, 1))}
        prepared = []
        for detuning, model, probability in self.settings:
            whole = with_tail(steps, self.tail, detuning)
            propagate = model.propagator(whole, self._with_tail(cells))
            [noiseless] = propagate(silence)
            prepared.append((probability, propagate, noiseless))

        def play(betas: Betas) -> FloatArray:
            betas = _with_tail_cell(betas)
            results = []
            for probability, propagate, noiseless in prepared:
                states = propagate(betas)
                against_target = error_and_leakage(states, self.target)
                against_noiseless = error_and_leakage(states, noiseless)
                results.append(probability * np.array([against_target, against_noiseless]))
            return np.asarray(np.sum(results, axis=0))

        return play

    def decaying(self, stepping: Stepping) -> Callable[[Betas], FloatArray]:
        """A function that plays noisy copies with decay, by the Lindblad master equation.

        It takes β shaped (cells, copies), and gives the result against the target, shaped
        (2, copies).
        """
        dissipator = self.model.dissipator(self.qubit, self.model.levels)
        decay_times = np.bincount(stepping.cells, stepping.steps.durations).astype(np.float64)
        if self.tail is not None:
            decay_times = np.append(decay_times, 0)
        interactions = []
        for detuning, model, probability in self.settings:
            path = model.path(with_tail(stepping.steps, self.tail, detuning))
            interactions.append((probability, Interaction(path, self._with_tail(stepping.cells))))

        def play(betas: Betas) -> FloatArray:
            betas = _with_tail_cell(betas)
            results = [
                probability * interaction.decayed(betas, self.target, dissipator, decay_times)
                for probability, interaction in interactions
            ]
            return np.asarray(np.sum(results, axis=0))

        return play

    def first_order(self, spectrum: Spectrum, static: float = 0.0) -> FloatArray:
        """What a noise adds to the result in first order, during the window.

        What a constant β of the variance `static` would add is taken from it.
        """
        results = []
        for detuning, model, probability in self.settings:
            window = with_tail(self.pulse, None, detuning)
            results.append(probability * model.first_order(window, spectrum, static))
        return np.asarray(np.sum(results, axis=0))

    @cached_property
    def settings(self) -> list[_Setting]:
        """All that a result is the mean over."""
        models = self.model.at_each_phase()
        return [
            _Setting(detuning, model, share / len(models))
            for detuning, share in detuning_shares(self.qubit)
            for model in models
        ]

    def _with_tail(self, cells: IntArray) -> IntArray:
        """The cell of each segment of the window, and then one more cell for all of the tail."""
        if self.tail is None:
            return cells
        return np.append(cells, np.full(len(self.tail), cells[-1] + 1))


def _result_of(residuals: FloatArray, model: QubitModel) -> FloatArray:
    """The error and the leakage, from weighted residuals shaped (detunings, residuals)."""
    return np.array([np.sum(residuals**2), np.sum(residuals[:, model.leakage_rows] ** 2)])


def _with_tail_cell(betas: Betas) -> Betas:
    """β with a row for the tail, which keeps the last error of gain and has no dephasing."""
    extended = {}
    for noise, beta in betas.items():
        in_tail = beta[-1] if noise == "amplitude" else np.zeros_like(beta[-1])
        extended[noise] = np.vstack((beta, in_tail))
    return extended


def exposure_of(
    pulse: PulseLike, target: ArrayLike | None, qubit: Qubit | None, tail: Pulse | None
) -> Exposure:
    """The exposure that the arguments of a public function describe, once they are checked."""
    with located("qubit"):
        qubit = convert(qubit, Qubit | None)
    with located("tail"):
        tail = convert(tail, Pulse | None)
    return Exposure(qubit or IDEAL_QUBIT, as_pulse(pulse), as_target(pulse, target), tail)
