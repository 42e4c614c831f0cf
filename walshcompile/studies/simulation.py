"""Playing a build's delivered waveforms into a simulated qubit, under each noise and both."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from ..arguments import Frequency, Number, Progress, checked, chosen_names
from ..arrays import FloatArray
from ..build import Build
from ..compiler.result import CompiledGate
from ..errors import InputError, located
from ..io.build.job_record import to_json
from ..noise_spectra.base import Noise, Spectrum, by_noise
from ..plots.simulation import draw_simulation
from ..progress import each, reporting_to
from ..qubit.exposure import Exposure
from ..qubit.scans import static_errors
from ..qubit.simulation import Seed, Simulation, Traces, simulate_exposure
from ..qubit.total_error import ErrorEstimate
from .circuit_simulation import CircuitSimulation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 16  # gates in one plot
_SUSPECT_GAP = 4  # standard errors between a run and its prediction, which chance seldom gives
# The default ranges of the scans.
_DETUNING_CYCLES = 0.1  # in the gate's window
_AMPLITUDE_ERROR = 0.1
# The size of the figure, in inches.
_GATE_WIDTH = 14
_CIRCUIT_WIDTH = 9
_ROW_HEIGHT = 3.6


@dataclass(frozen=True, eq=False)
class GateSimulation:
    """What `simulate_build` found for one gate.

    Attributes:
        gate: The compiled gate.
        runs: A `Simulation` for each of "dephasing", "amplitude" and "both" that has a spectrum.
        scans: For "detuning" (in rad/s) and "amplitude_error" (a fraction), the values that were
            tried and the error at each.
        total_error: The total error as a compile works it out, under the same noise as the runs.

    Example:
        >>> build = wc.compile_job(wc.load_job(wc.init()))
        >>> amounts, errors = wc.simulate_build(build, points=5)["x90"].scans["amplitude_error"]
        >>> amounts
        array([-0.1 , -0.05,  0.  ,  0.05,  0.1 ])
    """

    gate: CompiledGate
    runs: Mapping[str, Simulation]
    scans: Mapping[str, tuple[FloatArray, FloatArray]]
    total_error: float

    @property
    def warnings(self) -> list[str]:
        """Sentences on where the prediction, or the gate, should not be trusted."""
        runs = self.runs.values()
        warnings = [warning for run in runs for warning in run.warnings]
        if not warnings and any(abs(run.errors_apart or 0) > _SUSPECT_GAP for run in runs):
            warnings.append(
                "The prediction is of first order only. If the gap stays with more traces, higher "
                "orders matter and the simulated figure holds."
            )
        if not self.gate.passed:
            warnings.append("This gate is over its budget; compile says why.")
        return list(dict.fromkeys(warnings))

    def report(self) -> dict[str, Any]:
        """What `walshcompile simulate --json` prints for this gate."""
        detunings, errors_detuned = self.scans["detuning"]
        amplitude_errors, errors_scaled = self.scans["amplitude_error"]
        detuning_scan = {"detuning_hz": detunings / math.tau, "gate_error": errors_detuned}
        amplitude_scan = {"amplitude_error": amplitude_errors, "gate_error": errors_scaled}
        return {
            "passed": self.gate.passed,
            "duration_s": self.gate.delivered.duration,
            "gate_error": self.gate.stages["delivered"].gate_error,
            "total_error": self.total_error,
            "noise": {
                name: {
                    "infidelity": run.mean,
                    "standard_error": run.standard_error,
                    "prediction": run.prediction,
                    "gate_error": float(run.gate_errors.mean()),
                }
                for name, run in self.runs.items()
            },
            "detuning_scan": to_json(detuning_scan),
            "amplitude_scan": to_json(amplitude_scan),
            "warnings": self.warnings,
        }


@checked
def simulate_build(
    build: Build,
    *,
    gates: Sequence[str] | str | None = None,
    noise: Any = None,
    traces: Traces = 1000,
    seed: Seed = 0,
    detuning: Frequency | None = None,
    amplitude_error: Annotated[float, Number("ratio", 1e-12, 1)] | None = None,
    points: Annotated[int, Number(None, 2, 10_001)] = 11,
    progress: Progress | None = None,
) -> dict[str, GateSimulation]:
    """What `walshcompile simulate` does: noisy runs and static scans of each gate, by name.

    Args:
        build: What `compile_job` or `load_build` gives.
        gates: The names of the gates to simulate, by default all.
        noise: Spectra to use in place of the job's, as for `simulate`.
        traces: The number of noise traces in each run.
        seed: The same seed gives the same traces.
        detuning: The range of that scan in rad/s, by default 0.1 cycles in the gate's window.
        amplitude_error: The range of that scan as a fraction, by default 10%.
        points: The number of points in each scan.
        progress: Called with the work done and the work in all.

    Example:
        >>> build = wc.compile_job(wc.load_job(wc.init()))
        >>> drift = wc.noise.QuasiStatic(rms="0.1%", quantity="amplitude")
        >>> list(wc.simulate_build(build, noise=drift, traces=100)["x90"].runs)
        ['amplitude']
    """
    spectra = by_noise(build.job.noise if noise is None else noise)
    cases: dict[str, Mapping[Noise, Spectrum]] = {name: {name: spectra[name]} for name in spectra}
    if len(cases) > 1:
        cases["both"] = spectra
    names = chosen_names(gates, build.gates, "gates")

    results = {}
    with reporting_to(progress, len(names) * len(cases) * traces):
        for name in each(names):
            gate = build.gates[name]
            exposure = gate.judgement.exposure
            runs = {}
            for case in each(cases):
                with located(build.job.key(name)):
                    runs[case] = simulate_exposure(exposure, cases[case], traces, seed)
            scans = _static_scans(exposure, detuning, amplitude_error, points)
            error = gate.error
            if noise is not None:
                error = ErrorEstimate(exposure, spectra).accurate
            results[name] = GateSimulation(gate, runs, scans, error.total)
    return results


def _static_scans(
    exposure: Exposure, detuning: float | None, amplitude_error: float | None, points: int
) -> dict[str, tuple[FloatArray, FloatArray]]:
    """The `scans` of a `GateSimulation`. Each goes from minus its range to plus its range."""
    if not detuning:
        hertz = float(f"{_DETUNING_CYCLES / exposure.pulse.duration:.0e}")  # rounded to one digit
        detuning = math.tau * hertz
    # From whole numbers, so that the middle is exactly zero.
    steps = np.arange(1 - points, points, 2) / (points - 1)
    detunings = steps * detuning
    amplitude_errors = steps * (amplitude_error or _AMPLITUDE_ERROR)
    errors_detuned = static_errors(exposure, detunings=detunings)
    errors_scaled = static_errors(exposure, gain_errors=amplitude_errors)
    return {
        "detuning": (detunings, errors_detuned),
        "amplitude_error": (amplitude_errors, errors_scaled),
    }


def plot_simulations(
    results: Mapping[str, GateSimulation | CircuitSimulation],
    start: tuple[float, float, float] = (0.0, 0.0, 1.0),
) -> "Figure":
    """Draw a row of plots for each simulated gate or circuit. Returns the figure.

    A gate's row has its runs, its scans and its path on the Bloch sphere. A circuit's row has its
    decay or its fringes.

    Args:
        results: By name, what `simulate_build` or `simulate_circuit` gives.
        start: The direction (x, y, z) in which each path starts. By default it is |0⟩.

    Example:
        >>> build = wc.compile_job(wc.load_job(wc.init()))
        >>> wc.plot_simulations(wc.simulate_build(build)).savefig("scans.png")
    """
    from matplotlib.figure import Figure

    if len(results) > _MOST_ROWS:
        raise InputError(f"holds at most {_MOST_ROWS} gates. Pick some with --gate.", "plot")
    has_gate = any(isinstance(result, GateSimulation) for result in results.values())
    width = _GATE_WIDTH if has_gate else _CIRCUIT_WIDTH
    row_count = max(len(results), 1)
    figure = Figure(figsize=(width, _ROW_HEIGHT * row_count), layout="constrained")
    rows = figure.subfigures(row_count, 1, squeeze=False)[:, 0]
    for row, (name, result) in zip(rows, results.items(), strict=False):
        row.suptitle(name, fontweight="bold")
        if isinstance(result, CircuitSimulation):
            result.plot(row.subplots())
        else:
            gate = result.gate
            ranges = {key: float(values[-1]) for key, (values, _) in result.scans.items()}
            draw_simulation(row, gate.gate, gate.judgement.exposure, result.runs, ranges, start)
    return figure
