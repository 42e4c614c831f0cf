"""What the noise does to each run of a circuit, and which runs can be averaged together."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ..arrays import FloatArray, IntArray
from ..circuits.result import CompiledCircuit
from ..errors import located
from ..noise_spectra.base import NOISES, Noise
from ..progress import share
from ..pulse import area_of
from ..signal_path.line import may_leak
from .held_noise import Rule, Waves, rms_of, width_steps
from .moving_noise import NoiseEffect
from .unknowns import GAIN, VARIANCES, Unknowns

_RANDOM_WALK = 3.0  # standard deviations; a benchmark's n plays act like at most 3 √n in step
_SMALLEST_AREA = 1.0  # rad; it stands in for that of a run with no drive


class Group(NamedTuple):
    """The runs at these `places` among those asked for share a rule for each noise."""

    places: IntArray
    detuning_rule: Rule
    gain_rule: Rule


class RunNoise:
    """What the noise does to each run of a circuit, for any size of its slow terms."""

    def __init__(self, circuit: CompiledCircuit, unknowns: Unknowns) -> None:
        decoded = circuit.contexts.decoded
        elements = decoded.placement.elements
        by_gate = np.array([*(area_of(gate.delivered) for gate in decoded.library), 0.0])
        areas = np.bincount(elements.runs, by_gate[elements.gates]).astype(np.float64)
        self._waves = _waves_of(circuit, np.maximum(areas, _SMALLEST_AREA))
        self._rules: dict[tuple[Noise, int, int], Rule] = {}
        self._fixed: dict[Noise, NoiseEffect] = {}
        self.per_variance: dict[Noise, NoiseEffect] = {}
        for noise, slow in unknowns.slow_noises.items():
            with located(f"noise.{noise}"), share(0.5):
                self._fixed[noise] = NoiseEffect.of(circuit, slow.others, areas)
                self.per_variance[noise] = NoiseEffect.of(circuit, slow.term_with(1.0), areas)

    def variances(self, noise: Noise, values: FloatArray) -> FloatArray:
        """For each run, that of the held offset of the detuning, or of the gain itself."""
        learned = values[VARIANCES[noise]] * self.per_variance[noise].variances
        return np.asarray(self.unit(noise, values) * (self._fixed[noise].variances + learned))

    def unit(self, noise: Noise, values: FloatArray) -> float:
        """What turns a noise's variance into that of its unknown. Amplitude noise is relative."""
        return float(values[GAIN] ** 2) if noise == "amplitude" else 1.0

    def contrasts(self, values: FloatArray) -> FloatArray:
        """exp(-χ) of each run."""
        exponents = [
            self._fixed[noise].exponents + values[place] * self.per_variance[noise].exponents
            for noise, place in VARIANCES.items()
        ]
        return np.asarray(np.exp(-np.sum(exponents, axis=0)))

    def groups(self, values: FloatArray, runs: IntArray) -> list[Group]:
        """Those runs, sorted by the rules that they need."""
        rules = [self._rules_for(noise, values, runs) for noise in NOISES]
        places = defaultdict[tuple[Rule, Rule], list[int]](list)
        for place, pair in enumerate(zip(*rules, strict=True)):
            places[pair].append(place)
        return [Group(np.array(shared), *pair) for pair, shared in places.items()]

    def _rules_for(self, noise: Noise, values: FloatArray, runs: IntArray) -> list[Rule]:
        waves = self._waves[noise]
        largest = max(waves[run].largest for run in runs.tolist())
        steps = width_steps(self.variances(noise, values)[runs], largest)
        rules = []
        for run, step in zip(runs.tolist(), steps.tolist(), strict=True):
            if (noise, run, step) not in self._rules:
                self._rules[noise, run, step] = Rule.for_run(rms_of(step), waves[run])
            rules.append(self._rules[noise, run, step])
        return rules


def _waves_of(circuit: CompiledCircuit, areas: FloatArray) -> dict[Noise, list[Waves]]:
    """How quickly each run's result can change with the detuning and with the gain."""
    decoded = circuit.contexts.decoded
    elements = decoded.placement.elements
    period = 1 / decoded.job.device.sample_rate
    waves: dict[Noise, list[Waves]] = {noise: [] for noise in NOISES}
    for run, span, area in zip(circuit.runs, elements.spans, areas.tolist(), strict=True):
        in_step = 1.0
        if circuit.circuit.rb and run.gate_count:
            in_step = min(_RANDOM_WALK / run.gate_count**0.5, 1.0)
        waves["amplitude"].append(Waves.up_to(in_step * area))
        if circuit.circuit.rb or may_leak(decoded.job.lines):
            waves["dephasing"].append(Waves.up_to(in_step * run.duration))
            continue
        # Before the first play and after the last, the qubit's phase has no effect.
        is_wait = elements.is_gap[span].copy()
        is_wait[[0, -1]] = False
        lengths = elements.lengths[span]
        driven = max(lengths[~elements.is_gap[span]].sum(), 1)
        waves["dephasing"].append(Waves.of_waits(lengths[is_wait] * period, driven * period))
    return waves
