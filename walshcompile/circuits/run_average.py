"""The mean of one run's error and survival over the noise, by quadrature or from traces.

A *result* is the error, the survival and the leakage, under one value or one trace of the noise.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..arrays import FloatArray, IntArray
from ..noise_spectra.averaging import Quadrature
from ..noise_spectra.base import NOISES, Noise, Spectrum
from ..noise_spectra.nodes import tone_nodes
from ..noise_spectra.sampling import Sample
from ..noise_spectra.splitting import MOST_NODES, SplitNoise
from .noisy_plays import NoisyElements
from .outcomes import NEGLIGIBLE_ERROR, STANDARD_ERRORS
from .run_noise import NoiseSource, RunTraces
from .run_products import Factors, RunProducts
from .two_level_factors import two_level_factors

_PILOT_TRACES = 1000  # after which a run sees how many more its goal needs
_TRACE_MARGIN = 2  # on the traces that the pilot asks for, since its scatter is known only roughly
_SMALL_RULE = 25  # nodes; a quadrature of this size is used whatever the work
_TOLERANCES = (1e-14, 1e-9, 1e-6)  # of a quadrature; the finest that can be afforded is used
_DRAWN_AT_ONCE = 2**23  # numbers in a batch of traces; this limits the memory


class RunAverage(NamedTuple):
    """The `means` of a run's results, and their `standard_errors`.

    `left_out` is a bound on what the average misses. `traces` is 0 for a quadrature.
    """

    means: FloatArray
    standard_errors: FloatArray
    left_out: float = 0.0
    traces: int = 0


class RunAverager:
    """Averages any run over the noise, under one of the qubit's detunings."""

    def __init__(
        self, noisy: NoisyElements, products: RunProducts, spectra: Mapping[Noise, Spectrum]
    ) -> None:
        self._noisy = noisy
        self._products = products
        self._static_variances = np.zeros(len(NOISES))
        for noise, spectrum in spectra.items():
            omega, variances = tone_nodes(spectrum)
            self._static_variances[NOISES.index(noise)] = variances[omega == 0].sum()

    def average(
        self,
        run: int,
        sources: list[NoiseSource],
        most_traces: int,
        goal: float | None,
        random: np.random.Generator,
    ) -> RunAverage:
        """One run's average. With no `sources` the noise holds still, and a rule is tried first.

        With a `goal`, a pilot sample shows how many traces bring three standard errors under that
        share of the error.
        """
        if not sources:
            exact = self._by_quadrature(run, max(most_traces, _SMALL_RULE))
            if exact is not None:
                return exact
        if goal is None or most_traces < 2 * _PILOT_TRACES:
            return self._by_sampling(run, sources, Sample(random, most_traces))

        pilot = self._by_sampling(run, sources, Sample(random, _PILOT_TRACES))
        error, *_ = pilot.means
        error_scatter, *_ = pilot.standard_errors
        excess = STANDARD_ERRORS * error_scatter / (goal * abs(error) + NEGLIGIBLE_ERROR)
        if excess <= 1:
            return pilot
        # The scatter falls as the root of the number of traces.
        needed = math.ceil(_TRACE_MARGIN * _PILOT_TRACES * excess**2)
        return self._by_sampling(run, sources, Sample(random, min(needed, most_traces)))

    def _by_quadrature(self, run: int, most_nodes: int) -> RunAverage | None:
        """The average over quasi-static noise, or None if it needs more nodes than allowed.

        The rule is the product of a Gauss-Hermite rule for each of the two noises.
        """
        sensitivities = self._noisy.sensitivities(self._elements_of(run)).sum(axis=1)
        splits = [
            SplitNoise(variance, np.zeros(0), 0.0, sensitivity)
            for variance, sensitivity in zip(self._static_variances, sensitivities, strict=True)
        ]
        for tolerance in _TOLERANCES:
            rules: list[Quadrature] = []
            for split in splits:
                nodes_left = most_nodes // math.prod(len(rule.values) for rule in rules)
                rule = split.quadrature(tolerance, min(nodes_left, MOST_NODES))
                if rule is not None:
                    rules.append(rule)
            if len(rules) == len(splits):
                dephasing, amplitude = rules
                grid = np.meshgrid(dephasing.values, amplitude.values, indexing="ij")
                weights = np.outer(dephasing.weights, amplitude.weights).ravel()
                means = self._results_under_static(run, np.reshape(grid, (2, -1))) @ weights
                remainder = tolerance * np.count_nonzero(self._static_variances)
                return RunAverage(means, np.zeros_like(means), float(remainder))
        return None

    def _by_sampling(self, run: int, sources: list[NoiseSource], sample: Sample) -> RunAverage:
        """A run's mean results over random traces, with their standard errors.

        `sample` gives the random numbers and each trace's weight. `sources` has one entry for each
        noise. It is empty if all noise is quasi-static, and each trace is then a constant β.
        """
        traces = len(sample.weights)
        if sources:
            results = self._results_under_traces(run, sources, sample)
        else:
            betas = np.zeros((len(NOISES), traces))
            for row in np.flatnonzero(self._static_variances):
                betas[row] = math.sqrt(self._static_variances[row]) * sample.gaussians(1)[0]
            results = self._results_under_static(run, betas)
        means, standard_errors = sample.mean(results)
        span = self._noisy.elements.spans[run]
        left_out = sum(source.left_out(span) for source in sources)
        return RunAverage(means, standard_errors, left_out, traces)

    def _results_under_static(self, run: int, betas: FloatArray) -> FloatArray:
        """The results under constant `betas` shaped (noises, traces). They are shaped (3, traces).

        All elements of one slot are then alike, so only the first of each is worked out.
        """
        products = self._products
        elements = self._elements_of(run)
        slots = self._noisy.contexts.slots[elements]
        _, firsts, row_of_element = np.unique(slots, return_index=True, return_inverse=True)
        distinct = elements[firsts]
        sensitivities = self._noisy.sensitivities(distinct)
        traces_at_once = products.batch_size(len(distinct))
        results = []
        for start in range(0, betas.shape[1], traces_at_once):
            some_betas = betas[:, start : start + traces_at_once]
            held_angles = sensitivities[:, :, None] * some_betas[:, None]
            factors = products.factors(distinct, self._noisy.unitaries(distinct, held_angles))
            batches = products.element_batches(len(elements), some_betas.shape[1])
            in_order = (factors[row_of_element[batch]] for batch in batches)
            results.append(products.results(run, in_order))
        return np.hstack(results)

    def _results_under_traces(
        self, run: int, sources: list[NoiseSource], sample: Sample
    ) -> FloatArray:
        """The results under each trace of the sample, shaped (3, traces)."""
        span = self._noisy.elements.spans[run]
        by_noise = {source.noise: RunTraces(source, span, sample) for source in sources}
        numbers_per_trace = max(traces.numbers_per_trace for traces in by_noise.values())
        traces_at_once = max(_DRAWN_AT_ONCE // numbers_per_trace, 1)
        traces_at_once = min(traces_at_once, self._products.batch_size(1))
        results = []
        for start in range(0, len(sample.weights), traces_at_once):
            batch = slice(start, start + traces_at_once)
            drawn = {noise: traces.draw(batch) for noise, traces in by_noise.items()}
            results.append(self._products.results(run, self._factors_under(run, drawn)))
        return np.hstack(results)

    def _factors_under(self, run: int, drawn: Mapping[Noise, FloatArray]) -> Iterator[Factors]:
        """The factors of a run's elements under drawn traces, a batch of elements at a time.

        For each noise, `drawn` has the held angle and then the kick's components, shaped
        (elements, 1 + components, traces).
        """
        all_elements = self._elements_of(run)
        traces = next(iter(drawn.values())).shape[2]
        for batch in self._products.element_batches(len(all_elements), traces):
            elements = all_elements[batch]
            held_angles = np.zeros((len(NOISES), len(elements), traces))
            kicks = np.zeros((len(elements), traces, self._noisy.kick_components))
            for noise, values in drawn.items():
                held_angles[NOISES.index(noise)] = values[batch, 0]
                kicks += values[batch, 1:].swapaxes(1, 2)
            yield self._factors(elements, held_angles, kicks)

    def _factors(self, elements: IntArray, held_angles: FloatArray, kicks: FloatArray) -> Factors:
        """The arguments are as for `NoisyElements.unitaries`."""
        noisy = self._noisy
        if self._products.decays and noisy.contexts.only_rotates:
            return two_level_factors(noisy, self._products, elements, held_angles, kicks)
        return self._products.factors(elements, noisy.unitaries(elements, held_angles, kicks))

    def _elements_of(self, run: int) -> IntArray:
        """The indices of a run's elements."""
        span = self._noisy.elements.spans[run]
        return np.arange(span.start, span.stop)
