"""What is known of the measured runs before their spectrum is fitted."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..arrays import BoolArray, FloatArray, IntArray
from ..calibration.forward import CircuitModel
from ..calibration.moving_noise import VARIANCE_FACTORS, transverse_power
from ..calibration.run_noise import RunNoise
from ..calibration.unknowns import DEPHASING, DETUNING, GAIN, OFFSETS, Unknowns
from ..circuits.result import CompiledCircuit, Run
from ..circuits.spectroscopy_runs import frequency_of, is_line
from ..errors import InputError
from ..io.results import EXCITED, Series
from ..job import Job
from ..noise_spectra.base import Noise, Spectrum
from ..noise_spectra.nodes import frequency_nodes
from ..noise_spectra.splitting import held_share
from ..pulse import area_of
from .background import ABOVE_BAND, Background
from .passbands import Passbands

HIGHEST_LINE = 3.2  # times the band's top; the third harmonic of the fastest train passes it

_SLOW_PHASE = 2.5  # a passband's centre times the duration is 1.7 for a Ramsey run, 4.7 for an echo
_EXPOSED = 0.02  # of the most that any run passes; a run that passes less does not set the band
_NARROWEST_BAND = 2.0  # between its ends
_SMALL_TURN = 1e-3  # rad in the most sensitive run, for a finite difference in the offset


@dataclass(frozen=True, eq=False)
class MeasuredRuns:
    """The rows of some `series`, for a fit of one `noise`. Each array has a row for each of them.

    With no such noise, a row has the excitation `resting` - `polarised`. The noise shortens the
    second part. A static offset of the detuning or the gain turns it towards `quadrature`.

    Attributes:
        job: The qubit as far as it is known.
        kept: The job's terms of this noise that lie outside the band, and stay as they are.
        passbands: Those of the distinct runs.
        places: Each row's place among the passbands.
        sensitivities: The angle by which a unit offset turns the run. It is 0 for a train, which
            cancels a static offset.
    """

    job: Job
    noise: Noise
    series: Sequence[Series]
    circuits: Mapping[str, CompiledCircuit]
    background: Background
    kept: tuple[Spectrum, ...]
    passbands: Passbands
    places: IntArray
    sensitivities: FloatArray
    resting: FloatArray
    polarised: FloatArray
    quadrature: FloatArray

    @property
    def is_slow(self) -> BoolArray:
        """Whether each run shows the slow noise, as a Ramsey run does."""
        return np.asarray(self.sensitivities > 0)

    @classmethod
    def of(
        cls,
        job: Job,
        noise: Noise,
        series: Sequence[Series],
        circuits: Mapping[str, CompiledCircuit],
    ) -> Self:
        """For circuits that were compiled from that job, or from an earlier state of it."""
        runs: list[Run] = []
        places = []
        for entry in series:
            distinct, inverse = np.unique(np.maximum(entry.runs, 0), return_inverse=True)
            places.append(len(runs) + inverse)
            runs += [circuits[entry.name].runs[index] for index in distinct]
        rows = np.concatenate(places)
        low, high = _band(runs, noise)
        passbands = Passbands(runs, noise, HIGHEST_LINE * high)
        terms = job.noise[noise].parts if noise in job.noise else ()
        kept = tuple(term for term in terms if _lies_outside(term, low, high))

        sensitivities = 2 * np.sqrt(passbands.static / VARIANCE_FACTORS[noise])
        step = _SMALL_TURN / sensitivities.max()
        parts = [_noiseless(job, noise, circuits[x.name], x.runs, step) for x in series]
        resting, polarised, slopes = np.hstack(parts)
        is_slow = passbands.centres * passbands.durations < _SLOW_PHASE
        is_slow &= passbands.totals > _EXPOSED * passbands.totals[is_slow].max(initial=0)
        quadrature = slopes / np.where(is_slow, sensitivities, math.inf)[rows]
        contrasts = np.exp(-_other_exponents(job, noise, runs))[rows]
        return cls(
            job=job,
            noise=noise,
            series=series,
            circuits=circuits,
            background=Background(low, high),
            kept=kept,
            passbands=passbands,
            places=rows,
            sensitivities=np.where(is_slow, sensitivities, 0.0)[rows],
            resting=resting,
            polarised=polarised * contrasts,
            quadrature=quadrature * contrasts,
        )


def _band(runs: Sequence[Run], noise: Noise) -> tuple[float, float]:
    """The lowest and the highest frequency in rad/s that the runs were meant to pass."""
    chosen = [run.values for run in runs if run.circuit.circuit.spectroscopy]
    omega = [math.tau * x for keys in chosen for key, x in keys.items() if key.endswith("_hz")]
    if not omega:
        passbands = Passbands(runs, noise, 0.0)
        is_exposed = passbands.totals > _EXPOSED * passbands.totals.max()
        if not is_exposed.any():
            raise InputError(f"these runs do not respond to {noise} noise. Use spectroscopy.")
        is_train = is_exposed & (passbands.centres * passbands.durations >= _SLOW_PHASE)
        omega = passbands.centres[is_train if is_train.any() else is_exposed].tolist()
    margin = math.sqrt(max(_NARROWEST_BAND * min(omega) / max(omega), 1))
    return min(omega) / margin, max(omega) * margin


def _lies_outside(term: Spectrum, low: float, high: float) -> bool:
    """Whether a term is a line that the runs do not resolve, or lies wholly above their reach."""
    if is_line(term):
        return not low / 2 <= frequency_of(term) <= HIGHEST_LINE * high
    return term.support[0] >= ABOVE_BAND * high


def _noiseless(
    job: Job, noise: Noise, circuit: CompiledCircuit, runs: IntArray, step: float
) -> FloatArray:
    """`resting`, `polarised`, and the slope of that by the offset, shaped (3, rows).

    The slope is a finite difference over `step`. In a fit of dephasing noise, the job's T2 is left
    out, since the spectrum is to explain it.
    """
    unknowns = Unknowns.of(replace(job, noise={}), learn=[])
    values = unknowns.stated
    values[GAIN] = job.device.full_scale_rabi / circuit.contexts.decoded.job.device.full_scale_rabi
    if noise == "dephasing":
        values[DEPHASING] = 0
    model = CircuitModel(circuit, unknowns, RunNoise(circuit, unknowns))
    model.centre_on(values)
    points = {place: values[[place]] for place in (DETUNING, GAIN)}
    points[OFFSETS[noise]] = values[OFFSETS[noise]] + np.array([0, step])
    played = np.maximum(runs, 0)
    populations = model.channels.ground_populations(values, played, points[DETUNING], points[GAIN])
    mixed, polarised = populations.reshape(2, len(runs), 2)
    parts = np.array([1 - mixed[:, 0], polarised[:, 0], np.diff(polarised)[:, 0] / step])
    parts[:, runs < 0] = 0  # a calibration point is in its state, whatever the noise
    parts[0, runs == EXCITED] = 1
    return parts


def _other_exponents(job: Job, noise: Noise, runs: Sequence[Run]) -> FloatArray:
    """The exponent that the job's other noise gives each run.

    Its mean over the run acts through P(0). Dephasing also gives a drive of the Rabi rate Ω and the
    duration τ the exponent τ S(Ω). Moving amplitude noise only turns the state of a decoupling
    train about itself.
    """
    other: Noise = "amplitude" if noise == "dephasing" else "dephasing"
    exponents = np.zeros(len(runs))
    if other not in job.noise:
        return exponents
    spectrum = job.noise[other]
    omega, variances = frequency_nodes(spectrum, max(run.duration for run in runs))
    for index, run in enumerate(runs):
        decoded = run.circuit.contexts.decoded
        held = variances @ held_share(omega, run.duration)
        exponents[index] = 2 * held * transverse_power(decoded, run.index, other, np.zeros(1))[0]
        if other == "dephasing":
            durations = np.array([gate.delivered.duration for gate in decoded.library])
            rates = [area_of(gate.delivered) for gate in decoded.library] / durations
            by_gate = durations * spectrum.density(rates)
            exponents[index] += by_gate[decoded.placement.runs[run.index].gates].sum()
    return exponents
