"""`walshcompile simulate`: play the delivered waveforms into a simulated qubit."""

import itertools
import math
from argparse import ArgumentParser, Namespace
from collections.abc import Mapping
from pathlib import Path

from ..arguments import choose, chosen_names, lower_keys
from ..build import Build, compile_job, load_build
from ..calibration.counts import simulated_counts
from ..errors import InputError, located
from ..io.atomic import write_atomically
from ..io.job.document import load_job, read_document
from ..io.job.noise_section import read_noise
from ..noise_spectra.base import Noise, Spectrum
from ..plots.axes import figure_bytes
from ..progress import each, share
from ..qubit.simulation import Simulation
from ..report.circuits import circuit_headline, interleaved_label, shown_runs
from ..report.formatting import number
from ..report.terminal import table
from ..studies.circuit_simulation import CircuitSimulation, simulate_circuit
from ..studies.simulation import GateSimulation, plot_simulations, simulate_build
from ..units import format_frequency, format_time
from . import exit_status
from .output import as_options, console, options_for, print_json, progress_bar

# The options that are passed on under their own names.
_GATE_KEYWORDS = ("traces", "seed", "detuning", "amplitude_error", "points")
_CIRCUIT_KEYWORDS = ("gain_error", "frequency_error", "traces", "seed")
_COUNTS_KEYWORDS = ("gain_error", "frequency_error", "readout_error", "seed")
_NO_GAIN_ERROR = "0"
_NO_FREQUENCY_ERROR = "0 Hz"
_BLOCH_VECTORS = {
    "0": (0.0, 0.0, 1.0),
    "1": (0.0, 0.0, -1.0),
    "x": (1.0, 0.0, 0.0),
    "y": (0.0, 1.0, 0.0),
}


def add_arguments(parser: ArgumentParser) -> None:
    """The job or build, the traces, the scans and the plot."""
    parser.epilog = "Example: walshcompile simulate job.toml --traces 5000 --scan --plot run.png"
    add = parser.add_argument
    add(
        "source", type=Path, metavar="JOB_OR_DIR", help="a job file, or a folder that compile wrote"
    )
    add("--gate", action="append", metavar="NAME", help="only this gate; may be repeated")
    add("--circuit", action="append", metavar="NAME", help="only this circuit; may be repeated")

    add = parser.add_argument_group("noise").add_argument
    add("--traces", type=int, default=1000, metavar="N", help="for each noise (default: 1000)")
    add("--seed", type=int, default=0, metavar="N", help="of the traces (default: 0)")
    add("--noise", type=Path, metavar="FILE", help="take [noise] from this TOML file instead")

    add = parser.add_argument_group("static errors").add_argument
    add("--scan", action="store_true", help="print the scans; a range, or no noise, does too")
    add("--detuning", metavar="MAX", help='range, like "500 kHz" (default: 0.1 cycles a window)')
    add("--amplitude-error", metavar="MAX", help="range, like 5%% (default: 10%%)")
    add("--points", type=int, default=11, metavar="N", help="in each scan (default: 11)")

    title = "errors in circuits that the compiler was not told of"
    add = parser.add_argument_group(title).add_argument
    add("--gain-error", default=_NO_GAIN_ERROR, metavar="SHARE", help="of the Rabi rate, like 1%%")
    add(
        "--frequency-error",
        default=_NO_FREQUENCY_ERROR,
        metavar="DETUNING",
        help='of the qubit, like "50 kHz"',
    )

    add = parser.add_argument_group("data for fit-qubit").add_argument
    add("--counts", type=Path, metavar="FILE", help="only write the circuits' counts, as CSV")
    add("--readout-error", default="0", metavar="SHARE", help="of those counts, like 5%%")

    add = parser.add_argument_group("plot").add_argument
    add("--plot", type=Path, metavar="FILE", help="runs, scans and Bloch paths, as png, svg or pdf")
    add("--start", default="0", metavar="STATE", help="of the path: 0, 1, x or y (default: 0)")


def run(arguments: Namespace) -> int:
    """Simulate each gate and circuit, draw the results, then print them."""
    with located("--start"):
        start = choose(arguments.start, _BLOCH_VECTORS)
    if arguments.plot:  # an empty figure, so that a wrong ending is refused before the wait
        figure_bytes(plot_simulations({}), arguments.plot)
    noise = _read_noise_file(arguments.noise) if arguments.noise else None
    job = None if arguments.source.is_dir() else load_job(arguments.source)
    options = options_for((*_GATE_KEYWORDS, *_CIRCUIT_KEYWORDS, "readout_error", "plot"))
    with as_options(arguments.source, gates="--gate", name="--circuit", **options):
        with progress_bar("Compiling"):
            build = load_build(arguments.source) if job is None else compile_job(job)
        if arguments.counts:
            return _write_counts(build, noise, arguments)
        with progress_bar("Simulating"):
            gates, circuits = _simulate(build, noise, arguments)
        if arguments.plot:
            figure = plot_simulations({**gates, **circuits}, start)
            write_atomically(arguments.plot, figure_bytes(figure, arguments.plot))
    if arguments.json:
        document = {
            "format": 1,
            "traces": arguments.traces,
            "seed": arguments.seed,
            "gates": {name: result.report() for name, result in gates.items()},
            "circuits": {name: result.report() for name, result in circuits.items()},
        }
        print_json(document)
        return exit_status.PASSED
    if gates:
        _print_gates(gates, arguments, has_noise=bool(noise or build.job.noise))
    for name, result in circuits.items():
        _print_circuit(name, result)
    _print_interleaved(circuits)
    if arguments.plot:
        console().print(f"Plot: {arguments.plot}")
    return exit_status.PASSED


def _read_noise_file(path: Path) -> Mapping[Noise, Spectrum]:
    document = read_document(path)
    with located("noise", str(path)):
        noise = read_noise(lower_keys(document).get("noise", {}), path.parent)
        if not noise:
            raise InputError("is missing. Add [noise.dephasing] or [noise.amplitude].")
    return noise


def _write_counts(
    build: Build, noise: Mapping[Noise, Spectrum] | None, arguments: Namespace
) -> int:
    """Write the counts of the circuits that the arguments name, or of all if they name none."""
    if not build.circuits or arguments.gate or arguments.plot:
        raise InputError(
            "is for circuits alone. Add one, and leave out --gate and --plot.", "--counts"
        )
    names = chosen_names(arguments.circuit, build.circuits, "name")
    keywords = {key: getattr(arguments, key) for key in _COUNTS_KEYWORDS}
    with progress_bar("Simulating"):
        text = simulated_counts(build, names, noise=noise, **keywords)
    write_atomically(arguments.counts, text.encode())
    if arguments.json:
        print_json({"format": 1, "seed": arguments.seed, "counts": str(arguments.counts)})
    else:
        console().print(f"Counts of {', '.join(names)}: {arguments.counts}")
    return exit_status.PASSED


def _simulate(
    build: Build, noise: Mapping[Noise, Spectrum] | None, arguments: Namespace
) -> tuple[Mapping[str, GateSimulation], Mapping[str, CircuitSimulation]]:
    """The gates and the circuits that the arguments name, or all of both if they name none."""
    gate_names = arguments.gate or []
    circuit_names = arguments.circuit or []
    if not gate_names and not circuit_names:
        gate_names = list(build.gates)
        circuit_names = list(build.circuits)
    has_gain_error = arguments.gain_error != _NO_GAIN_ERROR
    has_frequency_error = arguments.frequency_error != _NO_FREQUENCY_ERROR
    if not circuit_names and (has_gain_error or has_frequency_error):
        raise InputError(
            "--gain-error and --frequency-error are for circuits. For a gate, use --scan."
        )
    circuits = {}
    keywords = {key: getattr(arguments, key) for key in _CIRCUIT_KEYWORDS}
    with share(len(circuit_names) / (len(circuit_names) + len(gate_names))):
        for name in each(circuit_names):
            circuits[name] = simulate_circuit(build, name, noise=noise, **keywords)
    if not gate_names:
        return {}, circuits
    keywords = {key: getattr(arguments, key) for key in _GATE_KEYWORDS}
    return simulate_build(build, gates=arguments.gate, noise=noise, **keywords), circuits


def _print_gates(
    results: Mapping[str, GateSimulation], arguments: Namespace, has_noise: bool
) -> None:
    output = console()
    asks_for_scans = arguments.scan or arguments.detuning or arguments.amplitude_error
    for name, result in results.items():
        output.print(
            f"{name}: {format_time(result.gate.delivered.duration)} delivered, "
            f"gate error {number(result.gate.stages['delivered'].gate_error)} with no noise, "
            f"total error {number(result.total_error)}",
        )
        if has_noise:
            _print_noisy_runs(result.runs)
        if asks_for_scans or not has_noise:
            _print_scans(result)
        for warning in result.warnings:
            output.print(warning)
        output.print()
    if has_noise:
        output.print(f"{arguments.traces:,} traces, seed {arguments.seed}.")
    else:
        output.print(
            "No noise is given. For a noisy run add [noise.dephasing] or [noise.amplitude]."
        )


def _print_noisy_runs(runs: Mapping[str, Simulation]) -> None:
    headers = [
        "\nnoise",
        "simulated\ninfidelity",
        "standard\nerror",
        "\npredicted",
        "errors\napart",
        "against\ntarget",
    ]
    rows = []
    for noise, simulation in runs.items():
        errors_apart = simulation.errors_apart
        row = [
            noise,
            f"{simulation.mean:.2e}",
            number(simulation.standard_error),
            f"{simulation.prediction:.2e}",
            "" if errors_apart is None else f"{errors_apart:+.1f}",
            f"{simulation.gate_errors.mean():.2e}",
        ]
        rows.append(row)
    console().print(table(headers, rows))


def _print_scans(result: GateSimulation) -> None:
    """The scan of the detuning beside that of the amplitude."""
    detunings, errors_if_detuned = result.scans["detuning"]
    amplitude_errors, errors_if_scaled = result.scans["amplitude_error"]
    rows = []
    for index, detuning in enumerate(detunings):
        row = [
            format_frequency(detuning),
            number(errors_if_detuned[index]),
            f"{100 * amplitude_errors[index]:.4g}%",
            number(errors_if_scaled[index]),
        ]
        rows.append(row)
    console().print(table(["\ndetuning", "gate\nerror", "amplitude\nerror", "gate\nerror"], rows))


def _print_circuit(name: str, result: CircuitSimulation) -> None:
    output = console()
    compiled = result.circuit
    output.print(f"\n{name}: {circuit_headline(compiled)}")
    rows = []
    for label, run_indices in shown_runs(compiled).items():
        simulated = result.survivals[run_indices].mean()
        ideal = result.ideal[run_indices].mean()
        row = [label, f"{simulated:.6f}", f"{ideal:.6f}"]
        if result.leakages is not None:
            row.append(number(result.leakages[run_indices].mean()))
        rows.append(row)
    first_header = "\nlength" if compiled.circuit.rb else "\nrun"
    headers = [first_header, "probability\nof |0>", "\nideal"]
    if result.leakages is not None:
        headers.append("above\nlevel 1")
    output.print(table(headers, rows))
    fit = result.fit
    if fit:
        output.print(
            f"Error per Clifford: {_with_uncertainty(fit.error, fit.standard_error)}. "
            f"The gates predict {fit.prediction:.3e}."
        )
    if result.leakage_fit:
        leakage = _with_uncertainty(result.leakage_fit.leakage, result.leakage_fit.standard_error)
        output.print(f"Leakage per Clifford: {leakage}.")
    if result.traces:
        output.print(f"Up to {result.traces:,} traces for each run.")
    for note in result.notes:
        output.print(note)
    if not compiled.passed:
        output.print("This circuit is over its budget; compile says why.")


def _print_interleaved(results: Mapping[str, CircuitSimulation]) -> None:
    """Compare each interleaved benchmark with each standard one of the same gates."""
    for name, reference_name in itertools.permutations(results, 2):
        fit = results[name].fit
        reference_fit = results[reference_name].fit
        if not fit or not reference_fit:
            continue
        circuit = results[name].circuit.circuit
        reference = results[reference_name].circuit.circuit
        if "interleaved" not in circuit.rb or "interleaved" in reference.rb:
            continue
        if circuit.x90 != reference.x90 or circuit.x180 != reference.x180:
            continue
        error, standard_error = fit.gate_error(reference_fit)
        console().print(
            f"\nFrom {name} against {reference_name}, the average infidelity of "
            f"{interleaved_label(circuit)} is {_with_uncertainty(error, standard_error)}."
        )


def _with_uncertainty(value: float, standard_error: float) -> str:
    if math.isinf(standard_error):
        return f"{value:.1e}, with an unknown uncertainty"
    return f"{value:.3e} ± {standard_error:.1e}"
