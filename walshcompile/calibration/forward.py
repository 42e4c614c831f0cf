"""The forward model: each run's excitation for any unknowns, and its slopes by them."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import FloatArray, IntArray
from ..circuits.contexts import Contexts
from ..circuits.decoded_circuit import DecodedCircuit
from ..circuits.result import CompiledCircuit
from ..hardware.codes import Codes
from .factors import Factors
from .mean_player import MeanPlayer
from .run_channels import RunChannels
from .run_noise import Group, RunNoise
from .unknowns import (
    ANHARMONICITY,
    DEPHASING,
    DETUNING,
    FIRST_SHAPE,
    GAIN,
    RELAXATION,
    VARIANCES,
    Unknowns,
)

_DECAY_STEP = 1e-6  # of the longest run's decay, for a finite difference in a rate
_SHAPE_STEP = 1e-3  # of the step that gave a shape's first order, which is smooth


class Prediction(NamedTuple):
    """The `excitations` of some runs, and their `slopes` shaped (runs, unknowns)."""

    excitations: FloatArray
    slopes: FloatArray


class CircuitModel:
    """One circuit on the qubit that the unknowns describe, with its Q `inverted` or as compiled.

    It is exact for the shapes at its `centre`, and right to first order near them.
    """

    def __init__(
        self, circuit: CompiledCircuit, unknowns: Unknowns, noise: RunNoise, inverted: bool = False
    ) -> None:
        self._circuit = circuit
        self._unknowns = unknowns
        self._noise = noise
        self._inverted = inverted
        self._longest = max(run.duration for run in circuit.runs)
        self.centre = unknowns.stated
        self._factors: dict[bytes, Factors] = {}

    def centre_on(self, values: FloatArray) -> None:
        """Make these values of the unknowns the centre."""
        self.centre = values.copy()
        vars(self).pop("channels", None)

    @cached_property
    def _contexts(self) -> Contexts:
        circuit = self._circuit
        return Contexts(_with_q_inverted(circuit), {}) if self._inverted else circuit.contexts

    @cached_property
    def channels(self) -> RunChannels:
        """The runs with no noise."""
        unknowns = self._unknowns
        of_lines = [key != ANHARMONICITY for key in unknowns.shapes]
        lines = self.centre[FIRST_SHAPE:][of_lines].tobytes()
        if lines not in self._factors:
            player = MeanPlayer(self._contexts.decoded, unknowns.shifts(self.centre))
            self._factors = {lines: Factors(player, self._inverted)}
        return RunChannels(self._factors[lines], self._contexts.tails, unknowns, self.centre)

    def noiseless(
        self, values: FloatArray, runs: IntArray, detunings: FloatArray, gains: FloatArray
    ) -> FloatArray:
        """The excitations with no noise, at these detunings and gains: (runs, detunings, gains)."""
        return np.asarray(
            1 - self.channels.ground_populations(values, runs, detunings, gains).sum(axis=0)
        )

    def predict(self, values: FloatArray, runs: IntArray) -> Prediction:
        """The excitations of those runs, and the slopes that come with them at no cost.

        Those are the slopes by the gain, by the detuning and by both variances. The rest are zero.
        """
        groups = self._noise.groups(values, runs)
        detunings = [values[DETUNING] + group.detuning_rule.offsets for group in groups]
        gains = [values[GAIN] + group.gain_rule.offsets for group in groups]
        self.channels.cover(np.concatenate(detunings), np.concatenate(gains))
        excitations = np.empty(len(runs))
        slopes = np.zeros((len(runs), len(values)))
        for group, group_detunings, group_gains in zip(groups, detunings, gains, strict=True):
            members = runs[group.places]
            parts = self.channels.ground_populations(values, members, group_detunings, group_gains)
            excitations[group.places], slopes[group.places] = self._averaged(
                values, members, group, parts
            )
        return Prediction(excitations, slopes)

    def all_slopes(self, values: FloatArray, runs: IntArray, known: Prediction) -> FloatArray:
        """The `known` slopes, with finite differences for the learned rates and shapes."""
        unknowns = self._unknowns
        steps = dict.fromkeys((RELAXATION, DEPHASING), _DECAY_STEP / self._longest)
        for place in range(FIRST_SHAPE, len(values)):
            steps[place] = unknowns.small_step(place, values) * _SHAPE_STEP
        slopes = known.slopes.copy()
        for place, step in steps.items():
            if unknowns.learned[place]:
                moved = values.copy()
                moved[place] += step
                slopes[:, place] = (
                    self.predict(moved, runs).excitations - known.excitations
                ) / step
        return slopes

    def is_sure(self, values: FloatArray, runs: IntArray) -> bool:
        """Whether the mean over the held noise could be worked out for all those runs."""
        groups = self._noise.groups(values, runs)
        return all(group.detuning_rule.is_sure and group.gain_rule.is_sure for group in groups)

    def _averaged(
        self, values: FloatArray, runs: IntArray, group: Group, parts: FloatArray
    ) -> Prediction:
        """The mean over a group's nodes, of the two `parts` that `ground_populations` gives."""
        noise = self._noise
        gain_variances = noise.variances("amplitude", values)[runs]
        of_detuning = group.detuning_rule.weights(noise.variances("dephasing", values)[runs])
        of_gain = group.gain_rule.weights(gain_variances)
        mixed, polarised = parts
        polarised = polarised * noise.contrasts(values)[runs, None, None]
        excitations = 1 - mixed - polarised

        by_detuning = np.einsum("rdg,rg->rd", excitations, of_gain.mean)
        by_gain = np.einsum("rdg,rd->rg", excitations, of_detuning.mean)
        by_variance = {
            "dephasing": np.vecdot(by_detuning, of_detuning.by_variance),
            "amplitude": np.vecdot(by_gain, of_gain.by_variance),
        }
        by_exponent = np.einsum("rdg,rd,rg->r", polarised, of_detuning.mean, of_gain.mean)

        slopes = np.zeros((len(runs), len(values)))
        slopes[:, DETUNING] = np.vecdot(by_detuning, of_detuning.by_centre)
        slopes[:, GAIN] = np.vecdot(by_gain, of_gain.by_centre)
        slopes[:, GAIN] += by_variance["amplitude"] * 2 * gain_variances / values[GAIN]
        for name, place in VARIANCES.items():
            effect = noise.per_variance[name]
            slopes[:, place] = by_variance[name] * noise.unit(name, values) * effect.variances[runs]
            slopes[:, place] += by_exponent * effect.exponents[runs]
        return Prediction(np.vecdot(by_detuning, of_detuning.mean), slopes)


def _with_q_inverted(circuit: CompiledCircuit) -> DecodedCircuit:
    """The decoded circuit with the sign of Q changed in every wave."""
    decoded = circuit.contexts.decoded
    waves = []
    for wave in decoded.waves:
        codebook = decoded.library[0].codebook
        waves.append(Codes(wave.ticks, codebook.nearest(codebook.levels(wave.words).conj())))
    return replace(decoded, waves=waves)
