"""Whole runs on the real qubit, with decay and noise. This file shares out the work among them.

Noise is treated as it is for a gate: its mean over each play to all orders, and the rest to first
order on all levels. Quasi-static noise is averaged by a Gauss-Hermite rule where a small one will
do. All other noise is averaged over traces, which each run draws for itself.
"""

import functools
import itertools
from collections.abc import Iterator, Mapping

import numpy as np

from ..errors import located
from ..noise_spectra.base import Noise, Spectrum
from ..noise_spectra.correlations import RunSpectrum, holds_still
from ..progress import counting
from ..qubit.parameters import FULL_DECAY
from .contexts import Contexts
from .noisy_plays import NoisyElements
from .outcomes import Outcomes
from .run_average import RunAverager
from .run_noise import NoiseSource
from .run_products import RunProducts

_FEWEST_TRACES = 16  # of a run however long, so that it still has a standard error
_LEAKY_COST = 4  # a trace counts as so much more work if it has levels above the qubit's two
# The sinusoids resolve the peaks of a train up to about its tenth harmonic, if the work allows.
_FEWEST_SINUSOIDS = 200
_SINUSOIDS_PER_ELEMENT = 50
_MOST_SINUSOIDS = 2**14
_SINUSOIDS_PER_TRACE = 50  # that take as long as one trace does


def noisy_runs(
    contexts: Contexts,
    spectra: Mapping[Noise, Spectrum],
    *,
    traces: int,
    work: float,
    goal: float | None = None,
    seed: int = 0,
) -> Outcomes:
    """Average every run over the noise with up to so many `traces`, and over the qubit's detunings.

    If the carrier's phase matters to the qubit and is not given, the runs are averaged over it too.
    `work` limits the traces times the elements, so long circuits take fewer. With a `goal`, a run
    takes only as many as bring three standard errors under that share of its error.
    """
    spans = contexts.decoded.placement.elements.spans
    run_count = len(spans)
    trace_cost = _LEAKY_COST if contexts.decoded.model.can_leak else 1
    settings = list(itertools.product(contexts.at_each_phase, range(len(contexts.detunings))))
    work_per_setting = work / (len(settings) * trace_cost)
    products_of = functools.cache(RunProducts)

    means = np.zeros((3, run_count))  # of the error, the survival and the leakage
    variances = np.zeros_like(means)
    left_out = np.zeros(run_count)
    traces_taken = np.zeros(run_count, dtype=np.int64)
    elements_done = 0
    with counting(len(settings) * spans[-1].stop) as report_done:
        for setting, (at_phase, detuning_index) in enumerate(settings):
            share = float(contexts.shares[detuning_index]) / len(contexts.at_each_phase)
            products = products_of(at_phase)
            noisy = NoisyElements(at_phase, detuning_index, spectra)
            averager = RunAverager(noisy, products, spectra)
            for run, sources in _runs_with_sources(noisy, spectra, work_per_setting):
                most_traces = min(traces, _affordable_traces(spans, run, work_per_setting))
                random = np.random.default_rng([seed, setting, run])
                average = averager.average(run, sources, most_traces, goal, random)

                means[:, run] += share * average.means
                variances[:, run] += (share * average.standard_errors) ** 2
                bound = average.left_out + noisy.left_out(spans[run])
                bound += products.left_out(run, detuning_index)
                left_out[run] += share * bound
                traces_taken[run] = max(traces_taken[run], average.traces)
                elements_done += spans[run].stop - spans[run].start
                report_done(elements_done)

    if contexts.decoded.neighbours is not None:
        # The neighbours were played with no noise, and a run that noise has scrambled hides them.
        noiseless_errors, _ = contexts.run_errors()
        added = contexts.added_by_neighbours
        by_noise = np.clip(means[0] + added[0] - noiseless_errors, 0, FULL_DECAY)
        means += added * (1 - by_noise / FULL_DECAY)
        left_out += np.abs(added[0]) * by_noise
    errors, survivals, leakages = np.clip(means, 0, 1)
    error_scatter, survival_scatter, _ = np.sqrt(variances)
    left_out = np.minimum(left_out, 1.0)
    return Outcomes(
        errors, error_scatter, survivals, survival_scatter, leakages, left_out, traces_taken
    )


def average_count(contexts: Contexts) -> int:
    """How many averages `noisy_runs` takes: one for each run, detuning and start phase."""
    settings = len(contexts.at_each_phase) * len(contexts.detunings)
    return settings * len(contexts.decoded.placement.runs)


def _affordable_traces(spans: list[slice], run: int, work: float) -> int:
    """The traces that a run's share of the `work` pays for. `spans` has each run's elements.

    A run takes its share by its number of elements, or an equal share if that is more.
    """
    all_elements = spans[-1].stop
    run_elements = spans[run].stop - spans[run].start
    work_per_trace = min(all_elements, len(spans) * run_elements)
    return max(int(work / work_per_trace), _FEWEST_TRACES)


def _runs_with_sources(
    noisy: NoisyElements, spectra: Mapping[Noise, Spectrum], work: float
) -> Iterator[tuple[int, list[NoiseSource]]]:
    """Each run with its sources of noise, of which it has none if all noise is quasi-static.

    Runs within an octave of each other in duration share their sinusoids.
    """
    lengths = np.array([run.length for run in noisy.contexts.decoded.placement.runs])
    if all(map(holds_still, spectra.values())):
        for run in range(len(lengths)):
            yield run, []
        return
    element_counts = np.bincount(noisy.elements.runs)
    affordable = min(int(_SINUSOIDS_PER_TRACE * work / element_counts.sum()), _MOST_SINUSOIDS)
    octaves = np.ceil(np.log2(lengths))
    for octave in np.unique(octaves):
        runs = np.flatnonzero(octaves == octave)
        enough = _FEWEST_SINUSOIDS + _SINUSOIDS_PER_ELEMENT * int(element_counts[runs].max())
        sinusoid_count = max(min(enough, affordable), _FEWEST_SINUSOIDS)
        duration = float(lengths[runs].max()) / noisy.sample_rate
        sources = []
        for noise, spectrum in spectra.items():
            with located(f"noise.{noise}"):
                run_spectrum = RunSpectrum.of(spectrum, duration, sinusoid_count)
                sources.append(NoiseSource(noisy, noise, run_spectrum))
        for run in runs.tolist():
            yield run, sources
