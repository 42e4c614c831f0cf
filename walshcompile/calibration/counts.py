"""Counts from the model, so that a calibration can be tried with no qubit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np

from ..arguments import Number, SignedFrequency, checked
from ..build import Build
from ..io.tables.csv_writer import csv_text
from ..noise_spectra.base import Noise, Spectrum
from ..progress import each
from ..qubit.simulation import Seed
from .forward import CircuitModel
from .run_noise import RunNoise
from .unknowns import DETUNING, GAIN, Unknowns


@checked
def simulated_counts(
    build: Build,
    names: Sequence[str],
    *,
    noise: Mapping[Noise, Spectrum] | None,
    gain_error: Annotated[float, Number("ratio", -0.99, 1)],
    frequency_error: SignedFrequency,
    readout_error: Annotated[float, Number("ratio", 0, 1)],
    seed: Seed,
) -> str:
    """A CSV table of the shots that give 1 in each run of those circuits, as `fit_qubit` reads it.

    The `gain_error` is a share, and the `frequency_error` is in rad/s. Each shot reads as the wrong
    state with the probability `readout_error`. Any `noise` takes the place of the job's.
    """
    unknowns = Unknowns.of(replace(build.job, noise=noise or build.job.noise), learn=[])
    values = unknowns.stated
    values[GAIN] += gain_error
    values[DETUNING] += frequency_error
    random = np.random.default_rng(seed)
    rows: list[tuple[str, int, int, int]] = []
    for name in each(names):
        circuit = build.circuits[name]
        model = CircuitModel(circuit, unknowns, RunNoise(circuit, unknowns))
        model.centre_on(values)
        excitations = model.predict(values, np.arange(len(circuit.runs))).excitations.clip(0, 1)
        shots = circuit.circuit.shots
        ones = random.binomial(shots, readout_error + (1 - 2 * readout_error) * excitations)
        rows += [(name, run, shots, count) for run, count in enumerate(ones.tolist())]
    return csv_text(("circuit", "run", "shots", "ones"), rows)
