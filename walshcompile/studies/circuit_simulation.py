"""A circuit played into the job's qubit and noise: a benchmark's decay, or a scan's fringes."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from ..arguments import Number, Progress, SignedFrequency, checked, choose
from ..arrays import FloatArray
from ..build import Build
from ..circuits.contexts import Contexts
from ..circuits.noisy_runs import average_count, noisy_runs
from ..circuits.result import CompiledCircuit
from ..errors import InputError, located
from ..noise_spectra.base import by_noise
from ..plots.axes import BLACK, BLUE, GREY, ORANGE, legend_above
from ..progress import reporting_to
from ..qubit.simulation import Seed, Traces
from ..report.circuit_figure import scan_axis
from ..report.circuits import beyond_model_notes
from ..verdict.cases import DETUNING, GAIN
from .decay_fit import DecayFit, fit_decay
from .decay_prediction import predicted_error
from .leakage_fit import LeakageFit, fit_leakage

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WORK = 4e6  # traces times elements; this trades the time against the standard errors
_CURVE_POINTS = 200  # for a smooth curve


@dataclass(frozen=True, eq=False)
class CircuitSimulation:
    """What `simulate_circuit` found for each run of a circuit.

    Attributes:
        circuit: The compiled circuit.
        survivals: For each run, the probability of ending in |0⟩ after starting there.
        standard_errors: The uncertainty of each survival, from sampling the noise.
        ideal: The survivals of a perfect qubit.
        traces: The most noise traces of any run, which is 0 if no noise had to be sampled.
        fit: For a benchmark of several lengths, the error per Clifford. Otherwise it is None.
        left_out: For each run, a bound on the error that the treatment of its noise leaves out.
        notes: Sentences on what cannot be trusted.
        leakages: For each run, the probability of ending above level 1. It is None for a qubit that
            has only two levels.
        leakage_fit: For a benchmark of three or more lengths above 0 on a qubit that can leak, the
            leakage per Clifford. Otherwise it is None.

    Example:
        >>> from dataclasses import replace
        >>> flip = wc.Circuit(steps=["x90", "x90"])
        >>> build = wc.compile_job(replace(wc.load_job(wc.init()), circuits={"flip": flip}))
        >>> wc.simulate_circuit(build, "flip").ideal.round(3)
        array([0.])
    """

    circuit: CompiledCircuit
    survivals: FloatArray
    standard_errors: FloatArray
    ideal: FloatArray
    traces: int
    fit: DecayFit | None
    left_out: FloatArray = field(default_factory=lambda: np.zeros(0))
    notes: tuple[str, ...] = ()
    leakages: FloatArray | None = None
    leakage_fit: LeakageFit | None = None

    def report(self) -> dict[str, Any]:
        """What `walshcompile simulate --json` prints for this circuit."""
        runs = [
            {
                "values": dict(run.values),
                "survival": float(self.survivals[run.index]),
                "standard_error": float(self.standard_errors[run.index]),
                "ideal": float(self.ideal[run.index]),
            }
            for run in self.circuit.runs
        ]
        for entry, bound in zip(runs, self.left_out.tolist(), strict=False):
            entry["left_out"] = bound
        if self.leakages is not None:
            for entry, leakage in zip(runs, self.leakages.tolist(), strict=True):
                entry["leakage"] = leakage
        report = {
            "passed": self.circuit.passed,
            "traces": self.traces,
            "fit": None if self.fit is None else _fit_json(self.fit),
            "runs": runs,
            "notes": list(self.notes),
        }
        if self.leakage_fit:
            report["leakage_fit"] = _leakage_json(self.leakage_fit)
        return report

    def plot(self, axes: "Axes") -> "Axes":
        """The decay with its fit, or the fringes, on those axes."""
        places = np.array(scan_axis(axes, self.circuit))
        if self.fit:
            self._plot_decay(axes, places, self.fit)
        else:
            self._plot_fringes(axes, places)
        axes.set_ylabel("probability of |0⟩")
        if self.leakage_fit and self.leakages is not None:
            _plot_leakage(axes, places, self.leakages, self.leakage_fit)
            legend_above(axes, columns=2)
        else:
            legend_above(axes)
        return axes

    def _plot_decay(self, axes: "Axes", lengths: FloatArray, fit: DecayFit) -> None:
        """Each run's survival, with the fitted decay and the one that the gates predict."""
        axes.plot(lengths, self.survivals, ".", color=GREY, alpha=0.6, label="runs")
        fine_lengths = np.linspace(0, lengths.max(), _CURVE_POINTS)
        curves = [(fit.error, "fit", BLUE, "-"), (fit.prediction, "from the gates", BLACK, "--")]
        for error, name, color, dashes in curves:
            decay = 0.5 + fit.amplitude * (1 - 2 * error) ** fine_lengths
            label = f"{name}: {error:.2e} a Clifford"
            axes.plot(fine_lengths, decay, dashes, color=color, label=label)

    def _plot_fringes(self, axes: "Axes", places: FloatArray) -> None:
        """Each run's survival with its standard error, beside that of a perfect qubit."""
        axes.plot(places, self.ideal, "--", marker=".", color=GREY, linewidth=1, label="ideal")
        axes.errorbar(
            places,
            self.survivals,
            self.standard_errors,
            marker="o",
            markersize=4,
            color=BLUE,
            label="simulated",
        )


def _plot_leakage(axes: "Axes", lengths: FloatArray, leakages: FloatArray, fit: LeakageFit) -> None:
    """Each run's leakage with its fit, on a second scale at the right of those axes."""
    right = axes.twinx()
    right.plot(lengths, leakages, "x", color=ORANGE, alpha=0.6, markersize=4)
    fine_lengths = np.linspace(0, lengths.max(), _CURVE_POINTS)
    right.plot(fine_lengths, fit.populations(fine_lengths), color=ORANGE)
    right.set_ylabel("probability above level 1")
    # The legend belongs to the first axes.
    axes.plot([], [], "x-", color=ORANGE, label=f"leakage: {fit.leakage:.2e} a Clifford")


@checked
def simulate_circuit(
    build: Build,
    name: str,
    *,
    noise: Any = None,
    traces: Traces = 1000,
    seed: Seed = 0,
    gain_error: Annotated[float, Number("ratio", -0.99, 1)] = 0.0,
    frequency_error: SignedFrequency = 0.0,
    progress: Progress | None = None,
) -> CircuitSimulation:
    """Play each run of a circuit from |0⟩ into the job's qubit and noise.

    Args:
        build: What `compile_job` or `load_build` gives.
        name: The circuit.
        noise: Spectra to use in place of the job's, as for `simulate`.
        traces: The most noise traces for each run. A long circuit takes fewer.
        seed: The same seed gives the same traces.
        gain_error: A relative error of the Rabi rate that the compiler was not told of.
        frequency_error: The same for the qubit's frequency, in rad/s.
        progress: Called with the work done and the work in all.

    Example:
        >>> from dataclasses import replace
        >>> ramsey = wc.Circuit(steps=["x90", {"wait": ["0 us", "5 us", "10 us"]}, "x90"])
        >>> build = wc.compile_job(replace(wc.load_job(wc.init()), circuits={"ramsey": ramsey}))
        >>> wc.simulate_circuit(build, "ramsey", frequency_error="50 kHz").survivals.round(1)
        array([0. , 0.5, 1. ])
    """
    if not build.circuits:
        raise InputError("the job has no circuits. Add [circuits.NAME].", "name")
    with located("name"):
        circuit = choose(name, build.circuits)
    job = build.job
    contexts = circuit.contexts
    if gain_error or frequency_error:
        shifts = {GAIN: gain_error * job.device.full_scale_rabi, DETUNING: frequency_error}
        contexts = Contexts(contexts.decoded, shifts)
    spectra = by_noise(job.noise if noise is None else noise)
    with reporting_to(progress, average_count(contexts)):
        outcomes = noisy_runs(contexts, spectra, traces=traces, work=_WORK, seed=seed)

    notes = beyond_model_notes(outcomes)
    can_leak = contexts.decoded.model.can_leak
    fit = None
    leakage_fit = None
    benchmark = circuit.circuit.rb
    if benchmark is not None and len(set(benchmark["lengths"])) > 1:
        lengths = np.array([run.values["length"] for run in circuit.runs], dtype=np.float64)
        prediction = predicted_error(build, circuit, spectra)
        fit = fit_decay(lengths, outcomes.survivals, prediction)
        if fit.note:
            notes.append(fit.note)
        if can_leak:
            leakage_fit = fit_leakage(lengths, outcomes.leakages)
        if leakage_fit and leakage_fit.note:
            notes.append(leakage_fit.note)
    return CircuitSimulation(
        circuit=circuit,
        survivals=outcomes.survivals,
        standard_errors=outcomes.survival_scatter,
        ideal=np.abs(contexts.run_targets[:, 0, 0]) ** 2,
        traces=int(outcomes.traces.max()),
        fit=fit,
        left_out=outcomes.left_out,
        notes=tuple(notes),
        leakages=outcomes.leakages if can_leak else None,
        leakage_fit=leakage_fit,
    )


def _fit_json(fit: DecayFit) -> dict[str, Any]:
    """The fit as JSON. That has no infinity, so an unknown standard error is null."""
    return {
        "error_per_clifford": fit.error,
        "standard_error": fit.standard_error if math.isfinite(fit.standard_error) else None,
        "amplitude": fit.amplitude,
        "prediction": fit.prediction,
        "resolved": fit.resolved,
    }


def _leakage_json(fit: LeakageFit) -> dict[str, Any]:
    """The fit of the leakage as JSON, in which an unknown standard error is null."""
    return {
        "leakage_per_clifford": fit.leakage,
        "standard_error": fit.standard_error if math.isfinite(fit.standard_error) else None,
        "resolved": fit.resolved,
    }
