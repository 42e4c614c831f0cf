"""`walshcompile simulate`: play the delivered waveforms into a simulated qubit."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from ..analysis.noise import Spectrum
from ..analysis.simulation import Seed, Simulation, Traces, simulate
from ..analysis.static import static_scan
from ..analysis.toggling import Noise
from ..arguments import Frequency, Number, choose, convert, lower_keys
from ..arrays import FloatArray
from ..build import Build, compile_job, load_build
from ..compiler.result import CompiledGate
from ..errors import InputError, located
from ..io.atomic import write_atomically
from ..io.job import load_job, read_document
from ..io.noise_section import read_noise
from ..report.plots import figure_bytes
from ..report.simulation import draw_dry_run, dry_run_figure
from ..report.terminal import table
from ..report.wording import number
from ..units import format_frequency, format_time
from .output import console, print_json, progress_bar

_HINTS = {
    "traces": Traces,
    "seed": Seed,
    "detuning": Frequency | None,
    "amplitude_error": Annotated[float, Number("ratio", 1e-12, 1)] | None,
    "points": Annotated[int, Number(None, 2, 10_001)],
}
_STATES = {"0": (0.0, 0.0, 1.0), "1": (0.0, 0.0, -1.0), "x": (1.0, 0.0, 0.0), "y": (0.0, 1.0, 0.0)}
_MOST_ROWS = 16  # gates in one plot


@dataclass(frozen=True)
class _Result:
    """One gate's runs by noise, and for each static error its values and the gate error at each."""

    gate: CompiledGate
    runs: Mapping[str, Simulation]
    scans: Mapping[str, tuple[FloatArray, FloatArray]]

    @property
    def noiseless(self) -> float:
        return self.gate.stages["delivered"].gate_error

    @property
    def warnings(self) -> list[str]:
        said = [warning for run in self.runs.values() for warning in run.warnings]
        if not said and any(abs(_errors_apart(run) or 0) > 4 for run in self.runs.values()):
            said.append(
                "The prediction is of first order only. If the gap stays with more traces, higher "
                "orders matter and the simulated figure holds."
            )
        over = [] if self.gate.passed else ["This gate is over its budget; compile says why."]
        return [*dict.fromkeys(said), *over]


def add_arguments(parser: ArgumentParser) -> None:
    """The job or build, the traces, the scans and the plot."""
    parser.epilog = "Example: walshcompile simulate job.toml --traces 5000 --scan --plot run.png"
    add = parser.add_argument
    add(
        "source", type=Path, metavar="JOB_OR_DIR", help="a job file, or a folder that compile wrote"
    )
    add("--gate", action="append", metavar="NAME", help="only this gate; may be repeated")
    add = parser.add_argument_group("noise").add_argument
    add("--traces", type=int, default=1000, metavar="N", help="for each noise (default: 1000)")
    add("--seed", type=int, default=0, metavar="N", help="of the traces (default: 0)")
    add("--noise", type=Path, metavar="FILE", help="take [noise] from this TOML file instead")
    add = parser.add_argument_group("static errors").add_argument
    add("--scan", action="store_true", help="print the scans; a range, or no noise, does too")
    add("--detuning", metavar="MAX", help='range, like "500 kHz" (default: 0.1 cycles a window)')
    add("--amplitude-error", metavar="MAX", help="range, like 5%% (default: 10%%)")
    add("--points", type=int, default=11, metavar="N", help="in each scan (default: 11)")
    add = parser.add_argument_group("plot").add_argument
    add("--plot", type=Path, metavar="FILE", help="runs, scans and Bloch paths, as png, svg or pdf")
    add("--start", default="0", metavar="STATE", help="of the path: 0, 1, x or y (default: 0)")


def run(arguments: Namespace) -> int:
    """Simulate each gate, print the results, then draw them."""
    for key, hint in _HINTS.items():
        with located("--" + key.replace("_", "-")):
            setattr(arguments, key, convert(getattr(arguments, key), hint))
    with located("--start"):
        start = choose(arguments.start, _STATES)
    build = _build(arguments.source)
    with located("--gate"):
        known = {name: name for name in build.gates}
        names = list(dict.fromkeys(choose(name, known) for name in arguments.gate or known))
    if arguments.plot:
        if len(names) > _MOST_ROWS:
            raise InputError(f"holds at most {_MOST_ROWS} gates. Pick some with --gate.", "--plot")
        figure, rows = dry_run_figure(len(names))
        figure_bytes(figure, arguments.plot)  # so that a wrong ending is refused before the wait
    noise = _noise(arguments.noise) if arguments.noise else build.job.noise
    results = {}
    with progress_bar("Simulating") as progress, located(source=str(arguments.source)):
        for index, name in enumerate(names):
            with located(build.job.key(name)):
                part = _part(progress, index, len(names))
                results[name] = _result(build.gates[name], noise, arguments, part)
    if arguments.plot:
        for row, (name, result) in zip(rows, results.items(), strict=True):
            limits = {key: float(values[-1]) for key, (values, _) in result.scans.items()}
            row.suptitle(name, fontweight="bold")
            draw_dry_run(row, result.gate.gate, result.gate.delivered, result.runs, limits, start)
        write_atomically(arguments.plot, figure_bytes(figure, arguments.plot))
    if arguments.json:
        gates = {name: _record(result) for name, result in results.items()}
        print_json(
            {"format": 1, "traces": arguments.traces, "seed": arguments.seed, "gates": gates}
        )
    else:
        _print(results, arguments, bool(noise))
    return 0


def _build(source: Path) -> Build:
    if source.is_dir():
        return load_build(source)
    job = load_job(source)
    with located(source=str(source)), progress_bar("Compiling") as progress:
        return compile_job(job, progress=progress)


def _noise(path: Path) -> Mapping[Noise, Spectrum]:
    document = read_document(path)
    with located("noise", str(path)):
        if not (noise := read_noise(lower_keys(document).get("noise", {}), path.parent)):
            raise InputError("is missing. Add [noise.dephasing] or [noise.amplitude].")
    return noise


def _part(
    progress: Callable[[int, int], None], index: int, count: int
) -> Callable[[int, int], None]:
    """The progress of one of `count` equal parts."""
    return lambda done, total: progress(index * total + done, count * total)


def _result(
    gate: CompiledGate,
    noise: Mapping[Noise, Spectrum],
    arguments: Namespace,
    progress: Callable[[int, int], None],
) -> _Result:
    pulse, target = gate.delivered, gate.gate.target
    cases: dict[str, list[Spectrum]] = {name: [spectrum] for name, spectrum in noise.items()}
    if len(cases) > 1:
        cases["both"] = list(noise.values())
    settings = {"traces": arguments.traces, "seed": arguments.seed, "target": target}
    runs = {
        name: simulate(pulse, spectra, progress=_part(progress, index, len(cases)), **settings)
        for index, (name, spectra) in enumerate(cases.items())
    }
    limits = {
        "detuning": arguments.detuning or 2 * np.pi * float(f"{0.1 / pulse.duration:.0e}"),
        "amplitude_error": arguments.amplitude_error or 0.1,
    }
    # From whole numbers, so that the middle is exactly zero.
    steps = np.arange(1 - arguments.points, arguments.points, 2) / (arguments.points - 1)
    scans = {
        key: (steps * limit, static_scan(pulse, target=target, **{key: steps * limit}))
        for key, limit in limits.items()
    }
    return _Result(gate, runs, scans)


def _record(result: _Result) -> dict[str, Any]:
    (detunings, detuned), (errors, scaled) = result.scans.values()
    return {
        "passed": result.gate.passed,
        "duration_s": result.gate.delivered.duration,
        "gate_error": result.noiseless,
        "noise": {
            name: {
                "infidelity": run.mean,
                "standard_error": run.standard_error,
                "prediction": run.prediction,
                "gate_error": float(run.gate_errors.mean()),
            }
            for name, run in result.runs.items()
        },
        "detuning_scan": {
            "detuning_hz": (detunings / (2 * np.pi)).tolist(),
            "gate_error": detuned.tolist(),
        },
        "amplitude_scan": {"amplitude_error": errors.tolist(), "gate_error": scaled.tolist()},
        "warnings": result.warnings,
    }


def _print(results: Mapping[str, _Result], arguments: Namespace, noisy: bool) -> None:
    output = console()
    for name, result in results.items():
        output.print(
            f"{name}: {format_time(result.gate.delivered.duration)} delivered, "
            f"gate error {number(result.noiseless)} with no noise",
        )
        if noisy:
            headers = ["\nnoise", "simulated\ninfidelity", "standard\nerror", "\npredicted"]
            headers += ["errors\napart", "against\ntarget"]
            output.print(table(headers, [_row(*pair) for pair in result.runs.items()]))
        if arguments.scan or arguments.detuning or arguments.amplitude_error or not noisy:
            (detunings, detuned), (errors, scaled) = result.scans.values()
            rows = [
                [format_frequency(detuning), number(first), f"{100 * error:.4g}%", number(second)]
                for detuning, first, error, second in zip(
                    detunings, detuned, errors, scaled, strict=True
                )
            ]
            output.print(
                table(["\ndetuning", "gate\nerror", "amplitude\nerror", "gate\nerror"], rows)
            )
        for warning in result.warnings:
            output.print(warning)
        output.print()
    output.print(
        f"{arguments.traces:,} traces, seed {arguments.seed}."
        if noisy
        else "No noise is given. For a noisy run add [noise.dephasing] or [noise.amplitude]."
    )
    if arguments.plot:
        output.print(f"Plot: {arguments.plot}")


def _errors_apart(run: Simulation) -> float | None:
    """Simulated less predicted, in standard errors; None where both are only rounding."""
    return (run.mean - run.prediction) / run.standard_error if run.standard_error > 1e-25 else None


def _row(name: str, run: Simulation) -> list[str]:
    apart = _errors_apart(run)
    return [
        name,
        f"{run.mean:.2e}",
        number(run.standard_error),
        f"{run.prediction:.2e}",
        "" if apart is None else f"{apart:+.1f}",
        f"{run.gate_errors.mean():.2e}",
    ]
