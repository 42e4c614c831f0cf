"""A circuit as the user writes it: compiled gates to be played as they are."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, get_args

import numpy as np

from .arguments import (
    Angle,
    Delay,
    Frequency,
    Number,
    call,
    check_fields,
    convert,
    convert_table,
    lower_keys,
)
from .errors import InputError, located, shown
from .limits import MAX_CIRCUIT_STEPS, MAX_NESTING, MAX_QASM_BYTES, MAX_RUN_SECONDS, MAX_RUNS
from .noise_spectra.base import Noise
from .ranges import grid_values
from .walsh import WalshIndex

Count = Annotated[int, Number(None, 0, MAX_CIRCUIT_STEPS)]
_LARGEST_SCALE = 1e3  # far above real use; the compiler knows what fits full scale
Scale = Annotated[float, Number("ratio", -_LARGEST_SCALE, _LARGEST_SCALE)]
#: The keys of a step that take a number, or a list of numbers to scan.
SCANNED: dict[str, Any] = {
    "wait": Delay,
    "total": Delay,
    "z": Angle,
    "phase": Angle,
    "scale": Scale,
    "repeat": Count,
    "cpmg": Count,
    "xy4": Count,
    "xy8": Count,
    "uhrig": Count,
    "walsh": WalshIndex,
}


# "1,57" and "1,000,000" may each be one number, and "1,5, 2,5" may be two.
_COMMA_IN_DIGITS = re.compile(r"\d,\d")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(,\d{3})*,0\d\d(,\d{3})*")
_RANGE_BY_COUNT = re.compile(r"\sin\s+\d+(\s+log)?\s*$", re.IGNORECASE)


class BareWait(dict[str, Any]):
    """The table of a wait that was written as bare `text`, which might also name a gate."""

    text: str


class _StepKeys(NamedTuple):
    needed: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()


# A train of evenly spaced gates also needs one of `wait` and `total`.
_EVEN_TRAIN = _StepKeys(needed=("gate",), optional=("wait", "total", "phase", "scale"))
_UNEVEN_TRAIN = _StepKeys(needed=("gate", "total"), optional=("phase", "scale"))
# Each kind of step, by the key that names it. A step is of the first kind whose key it has.
_KINDS = {
    "repeat": _StepKeys(needed=("steps",)),
    "cpmg": _EVEN_TRAIN,
    "xy4": _EVEN_TRAIN,
    "xy8": _EVEN_TRAIN,
    "uhrig": _UNEVEN_TRAIN,
    "walsh": _UNEVEN_TRAIN,
    "gate": _StepKeys(optional=("phase", "scale")),
    "wait": _StepKeys(),
    "z": _StepKeys(),
}
_BENCHMARKING_DEFAULTS: dict[str, Any] = {"samples": 30, "seed": 0}
_BENCHMARKING = {
    "lengths": tuple[Count, ...],
    "samples": Annotated[int, Number(None, 1, MAX_RUNS)],
    "seed": Annotated[int, Number(None, 0, 2**63)],
    "interleaved": Any,
}
_CALIBRATION_DEFAULTS: dict[str, Any] = {"runs": 200}
_FEWEST_CALIBRATION_RUNS = 24  # with fewer, the depths of a family could not rise step by step
LEAST_DEPTH = 8  # plays; the shortest run of some families has so many
Learnable = Literal[
    "full_scale_rabi",
    "detuning",
    "anharmonicity",
    "t1",
    "t2",
    "detuning_rms",
    "amplitude_rms",
    "lines",
]
LEARNABLE: tuple[str, ...] = get_args(Learnable)
_CALIBRATION = {
    "runs": Annotated[int, Number(None, _FEWEST_CALIBRATION_RUNS, MAX_RUNS)],
    "depth": Annotated[int, Number(None, LEAST_DEPTH, MAX_CIRCUIT_STEPS)],
    "learn": tuple[Learnable, ...],
}
_SPECTROSCOPY_DEFAULTS: dict[str, Any] = {"runs": 200, "noise": "dephasing"}
_SPECTROSCOPY = {
    "band": tuple[Frequency, ...],
    "noise": Noise,
    "runs": _CALIBRATION["runs"],
    "depth": _CALIBRATION["depth"],
}
_WIDEST_BAND = 1e6  # between its ends; a wider band would leave too few runs for each octave
_CONTENTS = ("steps", "rb", "qasm", "calibrate", "spectroscopy")  # a circuit has one of them


@dataclass(frozen=True, kw_only=True)
class Readout:
    """A marker that rises `delay` s after the end of each shot, and stays high for `duration` s."""

    delay: Annotated[float, Number("time", 0, MAX_RUN_SECONDS)] = 0.0
    duration: Annotated[float, Number("time", 1e-15, MAX_RUN_SECONDS)]

    def __post_init__(self) -> None:
        check_fields(self)


@dataclass(frozen=True, kw_only=True, eq=False)
class Circuit:
    """The keys of [circuits.NAME]. Give `steps`, `rb`, `qasm`, `calibrate` or `spectroscopy`.

    Args:
        steps: Names of gates, waits in s or as text, and tables such as {"z": "pi/2"}.
        rb: Clifford benchmarking, as {"lengths": [...], "samples": 30, "seed": 0}. With
            "interleaved", that gate, wait or {"z": angle} follows every Clifford.
        qasm: A program in OpenQASM 2 or 3, as text.
        calibrate: Runs that the compiler chooses for `fit_qubit`, as {"runs": 200}. A "depth"
            limits the plays in a run, and "learn" lists what the runs are to show.
        spectroscopy: Runs that the compiler chooses to measure a noise spectrum, as
            {"band": ["15 kHz", "480 kHz"], "runs": 200, "noise": "dephasing"}. It takes a "depth".
        x90: The gate from which `rb` and `qasm` make any rotation.
        x180: A gate that they use for half turns, in place of two of `x90`.
        shots: How often a sequencer plays each run.
        pause: How long it waits after each shot, in s.
        readout: A marker after each shot, as {"delay": "20 ns", "duration": "1 us"}.
        source: The name of the program's file, for error messages.

    Example:
        >>> ramsey = wc.Circuit(steps=["x90", {"wait": "0 us to 2 us in 5"}, "x90"])
        >>> ramsey.steps[1]["wait"][-1]
        2e-06
    """

    steps: Sequence[Any] | None = None
    rb: Any = None
    qasm: str | None = field(default=None, repr=False)
    calibrate: Any = None
    spectroscopy: Any = None
    x90: str | None = None
    x180: str | None = None
    shots: Annotated[int, Number(None, 1, 2**31 - 1)] = 1
    pause: Annotated[float, Number("time", 0, MAX_RUN_SECONDS)] = 0.0
    readout: Readout | None = None
    source: str = field(default="", repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "readout", readout_from(self.readout))
        check_fields(self)
        given = [key for key in _CONTENTS if getattr(self, key) is not None]
        if len(given) != 1:
            choices = "steps, rb, qasm, calibrate and spectroscopy"
            raise InputError(f"has {' and '.join(given) or 'none'} of {choices}. Give one.")
        if self.steps is not None:
            object.__setattr__(self, "steps", step_tables(self.steps))
        elif self.calibrate is not None:
            object.__setattr__(self, "calibrate", _calibration(self.calibrate))
        elif self.spectroscopy is not None:
            object.__setattr__(self, "spectroscopy", spectroscopy_table(self.spectroscopy))
        elif self.x90 is None:
            raise InputError("is missing. Name the gate from which rotations are made.", "x90")
        if self.rb is not None:
            object.__setattr__(self, "rb", benchmarking_table(self.rb))
        if self.qasm is not None and len(self.qasm) > MAX_QASM_BYTES:
            raise InputError(f"is over {MAX_QASM_BYTES:,} characters. Split it.", "qasm")


def plan_of(circuit: Circuit) -> Mapping[str, Any]:
    """The keys by which the compiler chooses a circuit's runs. They are empty if the user does."""
    return circuit.calibrate or circuit.spectroscopy or {}


def _calibration(table: object) -> dict[str, Any]:
    """The checked keys of `calibrate`, with their defaults."""
    with located("calibrate"):
        keys = _CALIBRATION_DEFAULTS | convert_table(table, _CALIBRATION, None)
        if keys.get("learn") == ():
            raise InputError('is empty. Name something, like ["t1"], or remove it.', "learn")
    return keys


def spectroscopy_table(table: object, folder: Path | None = None) -> dict[str, Any]:
    """The checked keys of `spectroscopy`, with defaults. With a `folder` they come from a file."""
    with located("spectroscopy"):
        keys = _SPECTROSCOPY_DEFAULTS | convert_table(table, _SPECTROSCOPY, folder)
        band = keys.get("band", ())
        if len(band) != 2 or band[0] >= band[1]:
            raise InputError('must be two rising frequencies, like ["15 kHz", "480 kHz"].', "band")
        if band[1] > _WIDEST_BAND * band[0]:
            raise InputError("spans over six decades. Narrow it.", "band")
    return keys


def readout_from(table: object, folder: Path | None = None) -> Readout | None:
    """A `readout` from its table. With a `folder` the table is from a file, and needs units."""
    if table is None or isinstance(table, Readout):
        return table
    with located("readout"):
        return call(Readout, table, folder)


def step_tables(steps: object, folder: Path | None = None, depth: int = 0) -> tuple[Any, ...]:
    """Each step as a checked table in SI. With a `folder` they come from a file, and need units."""
    with located("steps"):
        if depth > MAX_NESTING:
            raise InputError(f"nest more than {MAX_NESTING} deep. Flatten them.")
        listed = convert(steps, Sequence[Any])
        if not listed:
            raise InputError('is empty. List some, like ["x90", "1 us", "x90"].')
        tables = []
        for index, step in enumerate(listed):
            with located(f"[{index}]"):
                tables.append(_step_table(step, folder, depth))
    return tuple(tables)


def _step_table(step: object, folder: Path | None, depth: int) -> dict[str, Any]:
    """One step as a table. Text is a wait if it reads as a time, and else the name of a gate."""
    if isinstance(step, BareWait):
        return step
    if isinstance(step, str):
        with suppress(InputError):
            wait = BareWait(wait=convert(step, Delay, folder))
            wait.text = step.strip()
            return wait
        if " to " in step.lower():
            raise InputError(f'{shown(step)} is a range. To scan a wait, write {{wait = "…"}}.')
        if step.strip().replace("_", "").replace("-", "").isalnum():
            return {"gate": step.strip()}
    if not isinstance(step, Mapping):
        if hasattr(step, "target"):
            raise InputError("is a gate itself. Add it to the job's gates, and give its name here.")
        return {"wait": convert(step, Delay, folder)}
    keys = lower_keys(step)
    _check_step_keys(keys)
    if "steps" in keys:
        keys["steps"] = step_tables(keys["steps"], folder, depth + 1)
    for key, value in keys.items():
        with located(key):
            if key in SCANNED:
                keys[key] = _scan(value, SCANNED[key], folder)
            elif key == "gate":
                keys[key] = _gate_or_list(value)
    return keys


def _check_step_keys(keys: Mapping[str, Any]) -> None:
    """Refuse a key that is unknown, missing, or out of place in this kind of step."""
    convert_table(keys, dict.fromkeys((*SCANNED, "gate", "steps"), Any), None)
    kinds = [kind for kind in _KINDS if kind in keys]
    if not kinds:
        raise InputError(f"needs one of the keys {', '.join(_KINDS)}.")
    kind = kinds[0]
    needed, optional = _KINDS[kind]
    for key in needed:
        if key not in keys:
            raise InputError(f"is missing. A step with {kind} needs it.", key)
    for key in keys:
        if key not in (kind, *needed, *optional):
            raise InputError(f"does not go with {kind}. Make it a step of its own.", key)
    if _KINDS[kind] is _EVEN_TRAIN:
        if "wait" not in keys and "total" not in keys:
            raise InputError(f"is missing. A step with {kind} needs it, or a total.", "wait")
        if "wait" in keys and "total" in keys:
            raise InputError("follows from the wait. Give one of the two.", "total")


def _gate_or_list(value: object) -> str | tuple[str, ...]:
    """One gate's name, or a tuple to scan. That may also hold waits, as text such as "20 ns"."""
    if isinstance(value, str) and "," in value:
        _refuse_commas_within_numbers(value)
        value = [entry.strip() for entry in value.split(",")]
    if isinstance(value, np.ndarray):
        value = value.tolist()
    gates: str | tuple[str, ...] = _one_or_list(value, str, None)
    return gates


def _scan(value: object, hint: Any, folder: Path | None) -> Any:
    """One number, or a tuple of them from a list or a range."""
    if isinstance(value, str) and (" to " in value.lower() or "," in value):
        _refuse_commas_within_numbers(value)
        value = _counts(value) if hint in (Count, WalshIndex) else grid_values(value, None)
    return _one_or_list(value, hint, folder)


def _one_or_list(value: object, hint: Any, folder: Path | None) -> Any:
    """One value converted by its hint, or a tuple with one for each run."""
    if isinstance(value, str) or not isinstance(value, Sequence | np.ndarray):
        return convert(value, hint, folder)
    if not 0 < len(value) <= MAX_RUNS:
        raise InputError(f"must scan from 1 to {MAX_RUNS:,} values, not {len(value):,}.")
    return convert(value, Sequence[hint], folder)


def _refuse_commas_within_numbers(text: str) -> None:
    """A comma between digits parts a list only where it cannot be a decimal or a thousands mark."""
    within_digits = len(_COMMA_IN_DIGITS.findall(text))
    is_lone_comma = text.count(",") == 1
    has_spaced_commas_too = ", " in text
    if within_digits and (is_lone_comma or has_spaced_commas_too or _THOUSANDS.fullmatch(text)):
        raise InputError(
            f"{shown(text)} is ambiguous. Write a number with a decimal point and no commas, "
            "or a list with a space after each comma."
        )


def _counts(text: str) -> list[Any]:
    """A list or a range of counts. A range of so many values is rounded to whole numbers."""
    values = grid_values(text, None)
    if not _RANGE_BY_COUNT.search(text):
        return values
    return [round(value) if isinstance(value, float) else value for value in values]


def benchmarking_table(table: object, folder: Path | None = None) -> dict[str, Any]:
    """The checked keys of `rb`, with their defaults. With a `folder` they come from a file."""
    with located("rb"):
        keys = _benchmarking(table)
        if "interleaved" in keys:
            with located("interleaved"):
                keys["interleaved"] = _interleaved(keys["interleaved"], folder)
    return keys


def _interleaved(step: object, folder: Path | None) -> str | dict[str, float]:
    """Text that is a gate or a wait, which only the job can tell, or a table of `wait` or `z`."""
    if isinstance(step, str):
        return step
    if not isinstance(step, Mapping):
        return {"wait": convert(step, Delay, folder)}
    keys = convert_table(step, {"wait": Delay, "z": Angle}, folder)
    if len(keys) != 1:
        raise InputError('must be one step, like "x180", "100 ns" or {z = "90 deg"}.')
    return keys


def _benchmarking(table: object) -> dict[str, Any]:
    """The keys of `rb` with their defaults, held to the limits on a circuit's size."""
    table = lower_keys(table)
    if isinstance(table.get("lengths"), str):
        with located("lengths"):
            _refuse_commas_within_numbers(table["lengths"])
            table["lengths"] = _counts(table["lengths"])
    keys = _BENCHMARKING_DEFAULTS | convert_table(table, _BENCHMARKING, None)
    if not keys.get("lengths"):
        raise InputError("is missing. Add it, like [1, 10, 100].", "lengths")
    runs = len(keys["lengths"]) * keys["samples"]
    if runs > MAX_RUNS:
        raise InputError(f"makes {runs:,} runs, and the limit is {MAX_RUNS:,}. Use fewer samples.")
    count = sum(keys["lengths"]) * keys["samples"]
    if count > MAX_CIRCUIT_STEPS:
        message = f"has {count:,} Cliffords, over the limit of {MAX_CIRCUIT_STEPS:,}. Use fewer."
        raise InputError(message)
    return keys
