"""`fit_qubit`: from the measured results of a build's circuits to a better job.

data --read_results--> series --Likelihood--> JointFit --> estimates --updated_job--> job
"""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from ..arguments import Number, Progress, convert
from ..build import Build, load_build
from ..errors import InputError, located
from ..io.atomic import write_atomically
from ..io.job.editing import edit_job_file
from ..io.results import Series, read_results
from ..job import Job
from ..noise_spectra.base import Noise
from ..progress import each, reporting_to, share
from ..report.fit_page import Panel, fit_page
from ..report.tables import TextTable
from ..spectroscopy.figure import spectrum_figure
from ..spectroscopy.fit import SPECTRUM_NAMES, SpectrumFit, series_by_noise, spectra_table
from ..spectroscopy.measured import MeasuredSpectrum
from . import remarks
from .benchmarks import FEWEST_LENGTHS, MeasuredBenchmark, Middle, lengths_of, measured_benchmark
from .estimates import Estimate
from .goodness import is_dead
from .joint_fit import JointFit
from .likelihood import Likelihood
from .panels import benchmark_panel, fitted_panels, series_panels
from .unknowns import Unknowns
from .updating import updated_job, with_requests

_PROGRESS_UNITS = 100  # what `fit_qubit` tells its callback
_NOISE_SHARE = 0.1  # of the progress, for the response of the runs to the job's noise
_FIT_SHARE = 0.95  # of the rest; the benchmarks' predictions take what is left


@dataclass(frozen=True, eq=False, repr=False)
class QubitFit:
    """What `fit_qubit` found.

    Attributes:
        build: The build that was played.
        passed: Whether the model explains the data.
        reason: A sentence on why it does or does not.
        job: The build's job with what the data determine, and with its optimal gates still to be
            searched for. If the fit has not passed, no value in it has changed.
        parameters: Each learned quantity, by its name and unit, such as "t1_s". Each has a `value`
            and a `standard_error` in that unit, and says whether it is `determined`.
        spectra: Each measured noise spectrum, by "dephasing" or "amplitude".
        readout_errors: For counts, how often |0⟩ reads as 1 and how often |1⟩ reads as 0.
        inverted_q: Whether Q is the opposite of what the job says, or None if the data cannot tell.
        benchmarks: For each benchmark, its measured `error` per Clifford with its `standard_error`,
            and the `prediction` from its gates.
        disagreeing: If the fit has not passed, each circuit's runs that disagree, the worst first.
        notes: Sentences on what else was found.
        panels: What the page plots.

    Example:
        >>> from dataclasses import replace
        >>> decay = wc.Circuit(steps=["x90", "x90", {"wait": "0 us to 60 us in 13"}], shots=1000)
        >>> build = wc.compile_job(replace(wc.load_job(wc.init()), circuits={"decay": decay}))
        >>> ones = np.rint(1000 * np.exp(-np.linspace(0, 60, 13) / 20))
        >>> round(wc.fit_qubit(build, ones, learn="t1").job.qubit.t1 * 1e6)  # in µs
        20
    """

    build: Build
    passed: bool
    reason: str
    job: Job
    parameters: Mapping[str, Estimate] = field(default_factory=dict)
    spectra: Mapping[Noise, MeasuredSpectrum] = field(default_factory=dict)
    readout_errors: tuple[float, float] | None = None
    inverted_q: bool | None = None
    benchmarks: Mapping[str, MeasuredBenchmark] = field(default_factory=dict)
    disagreeing: Mapping[str, Sequence[int]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    panels: Sequence[Panel] = ()

    def __repr__(self) -> str:
        shown = [estimate.name for estimate in self.parameters.values() if estimate.determined]
        shown += [f"the {noise} spectrum" for noise in self.spectra]
        return f"<Fit of {', '.join(shown) or 'nothing'}: {'passed' if self.passed else 'failed'}>"

    def update(self, path: str | os.PathLike[str]) -> None:
        """Write the changes into the job file that the build came from, and keep its comments."""
        if not self.passed:
            raise InputError(f"is left as it is, since {self.reason}", source=str(path))
        edit_job_file(Path(path), self.build.job, self.job)

    def write_page(self, path: str | os.PathLike[str]) -> None:
        """Write a page that plots any spectrum, the data, the fit and the residuals."""
        spectra = {x: spectrum_figure(self.spectra[x], x, self.build.gates) for x in self.spectra}
        page = fit_page(
            self.passed, self.reason, self.tables(), self.sentences(), spectra, self.panels
        )
        write_atomically(Path(path), page.encode())

    def tables(self) -> list[TextTable]:
        """The quantities and the spectra. A failed fit has neither, since it may be far off."""
        rows = [*map(_row, self.parameters.values())]
        quantities = TextTable(["quantity", "value", "standard error", "in the job"], rows)
        return [x for x in (quantities, spectra_table(self.spectra)) if x.rows and self.passed]

    def sentences(self) -> list[str]:
        """The benchmarks and the notes."""
        benchmarks = [remarks.benchmark_sentence(*entry) for entry in self.benchmarks.items()]
        return [*benchmarks, *self.notes]

    def report(self) -> dict[str, Any]:
        """What `walshcompile fit-qubit --json` prints."""
        benchmarks = {
            name: {
                "error_per_clifford": benchmark.error,
                "standard_error": _finite(benchmark.standard_error),
                "prediction": benchmark.prediction,
                "resolved": benchmark.resolved,
            }
            for name, benchmark in self.benchmarks.items()
        }
        return {
            "format": 1,
            "passed": self.passed,
            "reason": self.reason,
            "parameters": {key: _estimate_json(x) for key, x in self.parameters.items()},
            "spectra": {noise: spectrum.report() for noise, spectrum in self.spectra.items()},
            "readout_errors": None if self.readout_errors is None else list(self.readout_errors),
            "inverted_q": self.inverted_q,
            "benchmarks": benchmarks,
            "disagreeing": {name: list(runs) for name, runs in self.disagreeing.items()},
            "notes": list(self.notes),
        }


def _row(estimate: Estimate) -> list[str]:
    stated = estimate.text(estimate.stated, max(estimate.digits, 3))
    if estimate.determined:
        value = estimate.text(estimate.value, estimate.digits)
        return [estimate.name, value, estimate.text(estimate.standard_error, 2), stated]
    if estimate.limit is None:
        return [estimate.name, "not determined", "", stated]
    side = "over" if estimate.unit == "s" else "under"
    return [estimate.name, "not determined", f"{side} {estimate.text(estimate.limit, 2)}", stated]


def _estimate_json(estimate: Estimate) -> dict[str, Any]:
    return {
        "value": _finite(estimate.value),
        "standard_error": _finite(estimate.standard_error),
        "determined": estimate.determined,
        "limit": _finite(estimate.limit),
        "rival": _finite(estimate.rival),
    }


def _finite(number: float | None) -> float | None:
    """JSON has no infinity."""
    return number if number is not None and math.isfinite(number) else None


def fit_qubit(
    build: Build | str | os.PathLike[str],
    data: Any,
    *,
    circuit: str | None = None,
    learn: Sequence[str] | str | None = None,
    calibration_points: int = 0,
    progress: Progress | None = None,
) -> QubitFit:
    """Fit a build's job to the measured results of its circuits, by maximum likelihood.

    Args:
        build: The build that was played, or its folder.
        data: A CSV, .npy or JSON file with a row for each run, or the same as an array, as columns
            by name, or as a list of Qiskit's counts. Give several as a table by circuit, or as a
            list of files.
        circuit: The circuit that was played, if the build has several and the data do not say.
        learn: What to fit: "full_scale_rabi", "detuning", "anharmonicity", "t1", "t2",
            "detuning_rms", "amplitude_rms", or a line's key. By default it is all of the first, and
            each key of a line that has a tolerance. "dephasing_spectrum" and "amplitude_spectrum"
            are by default fitted to circuits with `spectroscopy`, or with a decoupling train.
        calibration_points: How many of the last rows were measured in |0⟩ and then in |1⟩.
        progress: Called with the work done and in all.

    Example:
        >>> from dataclasses import replace
        >>> rabi = wc.Circuit(steps=[{"gate": "x90", "scale": "0 to 1 in 21"}])
        >>> build = wc.compile_job(replace(wc.load_job(wc.init()), circuits={"rabi": rabi}))
        >>> signal = np.cos(1.04 * np.linspace(0, 2.5 * np.pi, 21))  # the gate turns by 2.5π
        >>> fit = wc.fit_qubit(build, signal, learn="full_scale_rabi")
        >>> round(fit.parameters["full_scale_rabi_hz"].value / 12.5e6, 2)
        1.04
    """
    if isinstance(build, str | os.PathLike):
        build = load_build(build)
    with located("build"):
        build = convert(build, Build)
    assert isinstance(build, Build)
    with located("calibration_points"):
        points = convert(calibration_points, Annotated[int, Number(None, 0)])
    if not build.circuits:
        raise InputError("the job has no circuits. Add one with calibrate, and compile again.")
    names = _names(learn)
    numbers = names and [name for name in names if name not in SPECTRUM_NAMES]
    unknowns = Unknowns.of(build.job, numbers)
    series = read_results(data, build.circuits, circuit, points)
    with located("learn"):
        by_noise = series_by_noise(build, series, names)
    of_spectra = [entry for group in by_noise.values() for entry in group]
    others = [entry for entry in series if entry not in of_spectra]
    notes = tuple(remarks.data_notes(build, series))
    result = QubitFit(build, True, "", with_requests(build), notes=notes)
    with reporting_to(progress, _PROGRESS_UNITS):
        if others:
            with share(len(others) / len(series)):
                result = _with_numbers(result, unknowns, others)
        for noise in each(by_noise):
            if result.passed:
                result = _with_spectrum(result, noise, by_noise[noise])
    return result


def _names(learn: Sequence[str] | str | None) -> list[str] | None:
    """The names in a list, or in a text with commas."""
    if learn is None:
        return None
    with located("learn"):
        names = learn.split(",") if isinstance(learn, str) else convert(learn, Sequence[str])
        if not names:
            raise InputError('is empty. Name something, like "t1".')
    return [name.strip().lower() for name in names]


def _with_numbers(result: QubitFit, unknowns: Unknowns, series: Sequence[Series]) -> QubitFit:
    build = result.build
    result = replace(result, reason=remarks.ONLY_BENCHMARKS)
    middle = None
    of_known_runs = [entry for entry in series if not entry.by_length]
    if of_known_runs:
        likelihood = Likelihood(of_known_runs, build.circuits, unknowns)
        with share(_NOISE_SHARE):
            expected = likelihood.predict(unknowns.stated, False, likelihood.rows).excitations
        if is_dead(likelihood.rows, expected):
            return _dead(result, of_known_runs)
        with share(_FIT_SHARE):
            joint = JointFit.of(likelihood)
        result = _with_joint_fit(result, joint)
        levels = joint.counts_levels((0.5, 0.5))
        if levels is not None and joint.explains:
            middle = Middle(*levels)
    return _with_benchmarks(result, series, middle)


def _dead(result: QubitFit, series: Sequence[Series]) -> QubitFit:
    """The result for data that hold nothing to fit. The page shows them beside their mean."""
    panels = []
    for entry in series:
        means = np.full(len(entry.runs), entry.values.mean())
        panels += series_panels(result.build.circuits[entry.name], entry, means, 0 * means)
    return replace(result, passed=False, reason=remarks.DEAD, panels=panels)


def _with_joint_fit(result: QubitFit, joint: JointFit) -> QubitFit:
    estimates = joint.estimates()
    disagreeing = {} if joint.explains else joint.goodness.disagreeing_runs()
    reason = remarks.reason_of(joint.goodness, joint.drift_note)
    result = replace(
        result,
        passed=joint.explains,
        reason=reason if joint.is_sure else remarks.UNSURE,
        parameters={estimate.key: estimate for estimate in estimates},
        disagreeing=disagreeing,
        panels=fitted_panels(joint.goodness),
    )
    if not joint.explains:
        return result
    unknowns = joint.goodness.likelihood.unknowns
    return replace(
        result,
        job=updated_job(result.build, unknowns, estimates, bool(joint.inverted_q)),
        readout_errors=joint.goodness.readout_errors,
        inverted_q=joint.inverted_q,
        notes=(*result.notes, *remarks.fit_notes(joint, estimates)),
    )


def _with_spectrum(result: QubitFit, noise: Noise, series: Sequence[Series]) -> QubitFit:
    """The result with one more spectrum, which is fitted on the job that it has so far."""
    fit = SpectrumFit.of(result.build, result.job, noise, series)
    as_built = replace(result, job=with_requests(result.build), spectra={})
    if fit is None:
        return _dead(as_built, series)
    goodness = fit.solution.goodness
    reason = remarks.reason_of(goodness)
    panels = [*result.panels, *fitted_panels(goodness)]
    if fit.summary is None:
        disagreeing = goodness.disagreeing_runs()
        return replace(
            as_built, passed=False, reason=reason, disagreeing=disagreeing, panels=panels
        )
    if result.reason:
        reason = f"{result.reason} For the {noise} spectrum, {reason}"
    return replace(
        result,
        reason=reason,
        job=fit.updated(result.job),
        spectra={**result.spectra, noise: fit.summary.spectrum},
        readout_errors=result.readout_errors or goodness.readout_errors,
        notes=(*result.notes, *fit.notes()),
        panels=panels,
    )


def _with_benchmarks(result: QubitFit, series: Sequence[Series], middle: Middle | None) -> QubitFit:
    build = result.build
    benchmarks = {}
    panels = list(result.panels)
    for entry in series:
        if not build.circuits[entry.name].circuit.rb:
            continue
        if len(np.unique(lengths_of(build, entry))) >= FEWEST_LENGTHS:
            benchmarks[entry.name] = measured_benchmark(build, entry, middle)
            if entry.by_length:
                panels.append(benchmark_panel(build, entry, benchmarks[entry.name]))
        elif entry.by_length:
            raise InputError(f"has under {FEWEST_LENGTHS} lengths of {entry.name}. Measure more.")
    return replace(result, benchmarks=benchmarks, panels=panels)
