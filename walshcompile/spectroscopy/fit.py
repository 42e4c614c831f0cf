"""From measured results to a noise spectrum, and to the job that states it.

series --MeasuredRuns--> passbands --best_solution--> background and lines --Summary--> spectrum
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..build import Build
from ..calibration.goodness import is_dead
from ..circuits.decoupling import TRAINS
from ..circuits.spectroscopy_runs import spans_of
from ..errors import InputError
from ..io.job.noise_section import sum_of
from ..io.results import Series
from ..job import Job
from ..noise_spectra.base import NOISES, Noise
from ..progress import share
from ..report.tables import TextTable
from ..units import format_band, format_frequency, format_percent, format_si, format_time
from .measured import MeasuredSpectrum, NoiseLine, Range, Summary
from .model import OFFSET, SpectrumLikelihood
from .runs import MeasuredRuns
from .search import Solution, best_solution

#: What `learn` calls the spectrum of each noise.
SPECTRUM_NAMES: dict[str, Noise] = {f"{noise}_spectrum": noise for noise in NOISES}

_PASSBANDS_SHARE = 0.5  # of the progress
_SEARCH_SHARE = 0.7  # of the rest
_NOTICED_OFFSET = 4.0  # standard errors


def series_by_noise(
    build: Build, series: Sequence[Series], learn: Sequence[str] | None
) -> dict[Noise, list[Series]]:
    """The series that serve each spectrum. The others are left to the fit of the job's numbers.

    By default those are the circuits with `spectroscopy`, and those that play a decoupling train.
    If only a spectrum is to be learned, every circuit of the user's own serves it too.
    """
    asked = [SPECTRUM_NAMES[name] for name in learn or () if name in SPECTRUM_NAMES]
    only_spectra = len(asked) == len(learn or ()) > 0
    groups: dict[Noise, list[Series]] = {noise: [] for noise in NOISES}
    for entry in series:
        circuit = build.circuits[entry.name].circuit
        if circuit.spectroscopy:
            groups[circuit.spectroscopy["noise"]].append(entry)
        elif only_spectra and not (circuit.rb or circuit.calibrate):
            groups[asked[0]].append(entry)
        elif _has_train(circuit.steps or ()):
            groups["dephasing"].append(entry)
    for noise in asked:
        if not groups[noise]:
            raise InputError(
                f"no circuit in the data shows the {noise} spectrum. Use spectroscopy."
            )
    return {x: groups[x] for x in NOISES if groups[x] and (learn is None or x in asked)}


def _has_train(steps: Sequence[Mapping[str, Any]]) -> bool:
    """Whether those steps play a decoupling train that is more than a single echo."""
    for step in steps:
        if any(np.max(step[key]) > 1 for key in TRAINS if key in step):
            return True
        if _has_train(step.get("steps", ())):
            return True
    return False


@dataclass(frozen=True, eq=False)
class SpectrumFit:
    """The `solution` for one noise. It has a `summary` only if it explains the data."""

    solution: Solution
    summary: Summary | None

    @classmethod
    def of(cls, build: Build, job: Job, noise: Noise, series: Sequence[Series]) -> Self | None:
        """For results of that build, on a qubit that is otherwise as the `job` says.

        It is None if the results do not depend on the run.
        """
        with share(_PASSBANDS_SHARE):
            runs = MeasuredRuns.of(job, noise, series, build.circuits)
        likelihood = SpectrumLikelihood(runs)
        if is_dead(likelihood.rows, runs.resting - runs.polarised):
            return None
        with share(_SEARCH_SHARE):
            solution = best_solution(likelihood)
        return cls(solution, Summary(solution) if solution.goodness.explains else None)

    def updated(self, job: Job) -> Job:
        """The job with this spectrum. That holds all that dephases the qubit, so it replaces T2."""
        assert self.summary is not None
        noise = self.solution.likelihood.runs.noise
        spectra = {**job.noise, noise: sum_of(self.summary.terms())}
        qubit = job.qubit
        if noise == "dephasing":
            tolerance = {name: width for name, width in qubit.tolerance.items() if name != "t2"}
            qubit = replace(qubit, t2=None, tolerance=tolerance)
        return replace(job, noise={x: spectra[x] for x in NOISES if x in spectra}, qubit=qubit)

    def notes(self) -> list[str]:
        """What the spectrum says beyond its table, and what it leaves open."""
        summary = self.summary
        assert summary is not None
        runs = self.solution.likelihood.runs
        spectrum = summary.spectrum
        omega = runs.background.knots
        notes = [_line_note(runs.noise, line) for line in spectrum.lines]
        if summary.is_faint.any():
            spans = spans_of(omega, summary.is_faint)
            notes.append(f"At {spans} the data give only an upper limit on the {runs.noise} noise.")
        if summary.is_lost.any():
            notes.append(
                f"At {spans_of(omega, summary.is_lost)} the {runs.noise} noise leaves the runs no "
                "contrast, so it may be stronger than the band says. Measure a second round."
            )
        notes.append(self._outside_note(spectrum))
        if runs.noise == "dephasing" and runs.job.qubit.t2:
            notes.append(
                f"The spectrum holds the noise that limits T2, so the updated job drops qubit.t2 "
                f"({format_time(runs.job.qubit.t2, 3)})."
            )
        return notes + self._offset_notes()

    def _outside_note(self, spectrum: MeasuredSpectrum) -> str:
        runs = self.solution.likelihood.runs
        low, high = (format_frequency(x, 3) for x in runs.background.knots[[0, -1]])
        slow = _rms_text(runs.noise, spectrum.slow_rms.value)
        source = "" if runs.is_slow.any() else ", by the job and the band's slope alone"
        note = (
            f"Below {low} the {runs.noise} noise counts as quasi-static, with {slow} rms{source}. "
            f"Above {high} it is not measured: it is taken to go as f^{spectrum.exponent_above:g}, "
            "and to stay level in the worst case."
        )
        return f"{note} The job's lines outside the band stay." if runs.kept else note

    def _offset_notes(self) -> list[str]:
        """A sentence if the qubit's frequency or Rabi rate is not the job's."""
        offset = float(self.solution.best.point[OFFSET])
        if offset**2 <= _NOTICED_OFFSET**2 * self.solution.goodness.covariance[OFFSET, OFFSET]:
            return []
        if self.solution.likelihood.runs.noise == "dephasing":
            subject = f"The qubit's frequency is {format_frequency(abs(offset), 2)}"
        else:
            subject = f"The Rabi rate is {format_percent(abs(offset))}"
        return [f"{subject} off the job's. The fit allows for that. To correct it, use calibrate."]


def spectra_table(spectra: Mapping[Noise, MeasuredSpectrum]) -> TextTable:
    """The rms of the noise in each octave, with its lines."""
    rows = []
    for noise, spectrum in spectra.items():
        for low, high, power in spectrum.octaves:
            rms = Range(*map(math.sqrt, power))
            value = _rms_text(noise, rms.value) if rms.lower else "not determined"
            band = format_band(math.tau * low, math.tau * high)
            rows.append([f"{noise}, {band}", value, _interval_text(noise, rms)])
    return TextTable(["noise", "rms", "95% interval"], rows)


def _rms_text(noise: Noise, rms: float) -> str:
    """The rms of a detuning in Hz, or of a gain."""
    return format_si(rms, "Hz", 3) if noise == "dephasing" else format_percent(rms)


def _interval_text(noise: Noise, rms: Range) -> str:
    """The 95% interval of an rms."""
    if not rms.lower:
        return f"under {_rms_text(noise, rms.upper)}"
    return f"{_rms_text(noise, rms.lower)} to {_rms_text(noise, rms.upper)}"


def _line_note(noise: Noise, line: NoiseLine) -> str:
    place = f"{format_si(line.frequency, 'Hz', 4)} ± {format_si(line.standard_error, 'Hz', 2)}"
    shape = f"a tone at {place}"
    if line.half_width:
        shape = f"a line at {place}, of half width {format_si(line.half_width, 'Hz', 2)},"
    size = f"{_rms_text(noise, line.rms.value)} rms ({_interval_text(noise, line.rms)})"
    return f"The {noise} noise has {shape} with {size}."
