"""Reading a job file. Its *document* is the file's TOML tables, as nested dicts and lists."""

import os
import tomllib
from collections.abc import Callable, Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeVar

from ...arguments import Delay, call, choose, convert, convert_table, hints, lower_keys
from ...circuit import Circuit, benchmarking_table, readout_from, spectroscopy_table, step_tables
from ...errors import InputError, located, shown, suggest
from ...families.registry import FAMILIES
from ...families.sequences import sequence
from ...gate import Gate, GateRequest
from ...hardware.device import Device
from ...hardware.registry import device_from_table
from ...job import Budget, Job, Options, check_names
from ...limits import MAX_JOB_BYTES, MAX_LINES, MAX_QASM_BYTES, MAX_SEGMENTS
from ...qubit.pair import Neighbour
from ...qubit.parameters import Qubit, Uncertain
from ...signal_path.kinds.amplitude_curve import AmplitudeCurve
from ...signal_path.kinds.measured import FrequencyResponse, StepResponse
from ...signal_path.kinds.registry import PARAMETRIC_LINES
from ...signal_path.line import Line
from ...tolerance import require_units
from ..atomic import write_atomically
from ..text import read_text
from .gate_files import file
from .line_files import amplitude_curve, step_response, touchstone
from .noise_section import read_noise
from .optimal_gate import optimal

FORMAT = 1
SECTIONS = (
    "device",
    "line",
    "gates",
    "sequences",
    "compile",
    "budget",
    "noise",
    "qubit",
    "circuits",
)
PLAYED_SECTIONS = ("gates", "sequences", "circuits")  # each holds named things that are played
JOB_FAMILIES: dict[str, Callable[..., Gate | GateRequest]] = {
    **FAMILIES,
    "optimal": optimal,
    "file": file,
}
Example = Literal[
    "first_gate",
    "transmon",
    "transmon_on_chip",
    "fluxonium",
    "nv_centre",
    "spin_qubit",
    "trapped_ion",
]

_Choice = TypeVar("_Choice")
_CURLY_QUOTES = frozenset("“”„‘’")


class _LineKind(NamedTuple):
    """What takes the keys of a `[[line]]` table, and the class of the line that it returns."""

    make: Callable[..., Line]
    line_class: type[Line]


_LINE_KINDS = {
    **{line.kind: _LineKind(line, line) for line in PARAMETRIC_LINES},
    "touchstone": _LineKind(touchstone, FrequencyResponse),
    "step_response": _LineKind(step_response, StepResponse),
    "amplitude_curve": _LineKind(amplitude_curve, AmplitudeCurve),
}


def load_job(path: str | os.PathLike[str]) -> Job:
    """Read a job file.

    Args:
        path: The TOML file. The paths inside it are relative to its folder.

    Example:
        >>> list(wc.load_job(wc.init("job.toml")).gates)
        ['x90']
    """
    path = Path(path)
    document = read_document(path)
    with located(source=str(path)):
        return job_from_document(document, path.parent)


def load_job_without_gates(path: Path, new_name: str) -> Job:
    """The device, lines, qubit and noise of a job file, for designing the gate `new_name`.

    The file need have no gates yet. A `Job` needs one, so it gets an idle under that name.
    """
    document = read_document(path)
    with located(source=str(path)):
        sections = lower_keys(document)
        for section in PLAYED_SECTIONS:
            tables = sections.pop(section, None)
            if isinstance(tables, dict) and new_name.lower() in map(str.lower, tables):
                raise InputError("is taken. Choose another with --name.", f"{section}.{new_name}")
        idle = {"family": "primitive", "angle": 0, "duration": "1 us"}
        sections["gates"] = {new_name: idle}
        return job_from_document(sections, path.parent)


def read_document(path: Path) -> dict[str, Any]:
    """A job file's tables, as yet unchecked."""
    text = read_text(path, MAX_JOB_BYTES)
    try:
        # Word processors and web pages turn spaces into ones that TOML does not know.
        return tomllib.loads(text.replace("\N{NO-BREAK SPACE}", " "))
    except tomllib.TOMLDecodeError as error:
        if _CURLY_QUOTES.intersection(text):
            advice = 'Use straight quotes (").'
        elif "twice" in str(error) or "overwrite" in str(error):
            advice = "Give each table and key once."
        else:
            advice = 'Put values with a unit in quotes, like "200 ns", and write paths with /.'
        raise InputError(f"is not valid TOML: {error}. {advice}", source=str(path)) from None
    except (RecursionError, ValueError):
        message = "is nested too deeply, or holds too long a number. Simplify it."
        raise InputError(message, source=str(path)) from None


def job_from_document(document: Mapping[str, Any], folder: Path) -> Job:
    """The job that the tables of a file in `folder` describe."""
    sections = convert_table(document, dict.fromkeys(("format", *SECTIONS), Any), folder)
    if sections.get("format", FORMAT) != FORMAT:
        raise InputError(f"this version reads only format {FORMAT}. Upgrade it.", "format")
    if "device" not in sections:
        raise InputError("is missing. `walshcompile init` writes a job to start from.", "device")
    with located("device"):
        device = _device(sections["device"], folder)
    lines = lines_from_tables(sections.get("line", []), folder)
    with located("compile"):
        options = _options(sections.get("compile", {}), folder)
    with located("budget"):
        budget = call(Budget, sections.get("budget", {}), folder)
    with located("qubit"):
        qubit = _qubit(sections.get("qubit", {}), folder)
    with located("noise"):
        noise = read_noise(sections.get("noise", {}), folder)
    gates = _gates_and_sequences(sections, folder)
    circuits = _circuits(sections.get("circuits", {}), folder)
    return Job(
        device=device,
        gates=gates,
        lines=lines,
        options=options,
        budget=budget,
        noise=noise,
        qubit=qubit,
        circuits=circuits,
    )


def _device(table: object, folder: Path) -> Device:
    keys = lower_keys(table)
    with located("model"):
        model = convert(keys.pop("model", "generic"), str)
    return device_from_table(model, keys, folder)


def _options(table: object, folder: Path) -> Options:
    keys = lower_keys(table)
    if "smooth" in keys:
        with located("smooth"):
            keys["smooth"] = _line(keys["smooth"], folder)
    return call(Options, keys, folder)


def _qubit(table: object, folder: Path) -> Qubit:
    keys = lower_keys(table)
    require_units(Uncertain, keys.get("tolerance", {}))
    tables = keys.get("neighbours", [])
    neighbours = []
    for index, neighbour in enumerate(tables if isinstance(tables, list) else [tables]):
        with located(f"neighbours[{index}]"):
            neighbours.append(call(Neighbour, neighbour, folder))
    return call(Qubit, keys | {"neighbours": neighbours}, folder)


def lines_from_tables(tables: object, folder: Path) -> tuple[Line, ...]:
    """The lines that `[[line]]` tables describe, or a single `[line]` table."""
    if not isinstance(tables, list):
        tables = [tables]
    if len(tables) > MAX_LINES:
        raise InputError(f"has more than {MAX_LINES} entries. Use fewer.", "line")
    lines = []
    for index, table in enumerate(tables):
        with located(f"line[{index}]"):
            lines.append(_line(table, folder))
    return tuple(lines)


def _line(table: object, folder: Path) -> Line:
    if isinstance(table, Line):  # a sweep puts finished lines and gates into a document
        return table
    keys = lower_keys(table)
    kind = _pop_choice(keys, "kind", _LINE_KINDS)
    require_units(kind.line_class, keys.get("tolerance", {}))
    return call(kind.make, keys, folder)


def _pop_choice(keys: dict[str, Any], key: str, choices: Mapping[str, _Choice]) -> _Choice:
    """Take out the key that says what a table describes, and look its value up in `choices`."""
    if key not in keys:
        _refuse_misspellings(key, keys)
        raise InputError(f"is missing. Choose from: {', '.join(choices)}.", key)
    with located(key):
        return choose(keys.pop(key), choices)


def _refuse_misspellings(wanted: str, keys: Mapping[str, Any]) -> None:
    """Give the usual error for an unknown key, if one of the `keys` is nearly the `wanted` one."""
    from difflib import get_close_matches

    for key in keys:
        if get_close_matches(key.lower(), [wanted]):
            convert_table({key: None}, {wanted: Any}, None)


def _gates_and_sequences(
    sections: Mapping[str, Any], folder: Path
) -> dict[str, Gate | GateRequest]:
    entries = []
    for section in ("gates", "sequences"):
        tables = sections.get(section, {})
        if not _holds_only(tables, (dict, Gate)):
            raise InputError(f"needs one table for each, with a name: [{section}.NAME].", section)
        entries += [(section, name, table) for name, table in tables.items()]
    check_names([name for _, name, _ in entries])
    gates: dict[str, Gate | GateRequest] = {}
    by_lower_name: dict[str, Gate | GateRequest] = {}
    segments_so_far = 0
    for section, name, table in entries:
        with located(f"{section}.{name}"):
            if isinstance(table, Gate):
                gate: Gate | GateRequest = table
            elif section == "gates":
                gate = _gate(table, folder)
            else:
                gate = _sequence(table, by_lower_name, segments_so_far, folder)
            segments_so_far += _segment_count(gate)
            _check_segment_count(segments_so_far)
        gates[name] = gate
        by_lower_name[name.lower()] = gate
    return gates


def _holds_only(tables: object, types: tuple[type, ...]) -> bool:
    """Whether `tables` is a dict whose values all have one of these types."""
    return isinstance(tables, dict) and all(isinstance(table, types) for table in tables.values())


def _gate(table: object, folder: Path) -> Gate | GateRequest:
    keys = lower_keys(table)
    family = _pop_choice(keys, "family", JOB_FAMILIES)
    return call(family, keys, folder)


def _sequence(
    table: object, gates: Mapping[str, Gate | GateRequest], segments_so_far: int, folder: Path
) -> Gate | GateRequest:
    """A sequence of waits and of the `gates` above it, which go by their names in lower case."""
    known_keys = {**hints(sequence), "steps": tuple[Any, ...]}
    keys = convert_table(lower_keys(table), known_keys, folder)
    if "steps" not in keys:
        raise InputError('is missing. Add it, like ["x90", "100 ns", "x90"].', "steps")
    steps = []
    for index, step in enumerate(keys.pop("steps")):
        with located(f"steps[{index}]"):
            steps.append(_sequence_step(step, gates, folder))
    # Checked before the steps are joined, which is what would take the memory.
    _check_segment_count(segments_so_far + sum(map(_segment_count, steps)))
    return sequence(steps, **keys)


def _sequence_step(
    step: object, gates: Mapping[str, Gate | GateRequest], folder: Path
) -> Gate | GateRequest | float:
    if isinstance(step, str):
        name = step.strip()
        if name.lower() in gates:
            return gates[name.lower()]
        if name[:1].isalpha():
            raise InputError(f"{shown(step)} is no gate above. {suggest(step, gates)}")
    wait: float = convert(step, Delay, folder)
    return wait


def _segment_count(step: Gate | GateRequest | float) -> int:
    """A wait does not count, nor does a gate that has no pulse yet."""
    return len(step.pulse) if isinstance(step, Gate) else 0


def _check_segment_count(count: int) -> None:
    if count > MAX_SEGMENTS:
        raise InputError(f"takes the job past {MAX_SEGMENTS:,} segments. Split the job.")


def _circuits(tables: Any, folder: Path) -> dict[str, Circuit]:
    if not _holds_only(tables, (dict,)):
        raise InputError("needs one table for each, with a name: [circuits.NAME].", "circuits")
    circuits = {}
    for name, table in tables.items():
        check_names([name], "circuits")
        with located(f"circuits.{name}"):
            circuits[name] = _circuit(table, folder)
    return circuits


def _circuit(table: object, folder: Path) -> Circuit:
    keys = lower_keys(table)
    if "steps" in keys:  # checked here, where a time must carry its unit
        keys["steps"] = step_tables(keys["steps"], folder)
    if "rb" in keys:
        keys["rb"] = benchmarking_table(keys["rb"], folder)
    if "spectroscopy" in keys:
        keys["spectroscopy"] = spectroscopy_table(keys["spectroscopy"], folder)
    keys["readout"] = readout_from(keys.get("readout"), folder)
    source = ""
    qasm = keys.get("qasm")
    if isinstance(qasm, str) and ";" not in qasm:  # a file's name, since a program has semicolons
        with located("qasm"):
            path = convert(qasm, Path, folder)
            keys["qasm"] = read_text(path, MAX_QASM_BYTES)
        source = path.name
    return call(Circuit, keys, folder, source=source)


def init(path: str | os.PathLike[str] = "job.toml", *, example: Example = "first_gate") -> Path:
    """Write a commented job file to start from. An existing file is never replaced.

    Args:
        path: The file to write, or a folder to put job.toml in.
        example: "first_gate", "transmon", "transmon_on_chip", "fluxonium", "nv_centre",
            "spin_qubit" or "trapped_ion".

    Returns:
        The path of the file.

    Example:
        >>> wc.load_job(wc.init("lab.toml", example="transmon")).qubit.t1
        0.0001
    """
    with located("example"):
        example = convert(example, Example)
    path = Path(path)
    if path.is_dir():
        path = path / "job.toml"
    if path.exists() or path.is_symlink():
        raise InputError("already exists. Name another file.", source=str(path))
    starter = files("walshcompile") / "starters" / f"{example}.toml"
    write_atomically(path, starter.read_bytes())
    return path
