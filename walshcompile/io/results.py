"""Measured results, matched to the runs of a build's circuits."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..arguments import choose
from ..arrays import FloatArray, IntArray
from ..circuit import plan_of
from ..circuits.result import CompiledCircuit
from ..errors import InputError, located, shown
from ..units import Dimension
from .result_table import CIRCUIT, RUN, ResultTable

# In place of a run, for a calibration point: a row that was measured in |0⟩ or in |1⟩.
GROUND = -1
EXCITED = -2

_TIME_UNITS = ("s", "ms", "us", "ns")  # each is tried for a time that has none
_ROUNDING = 1e-3  # of a scanned value, as when it is written with four digits
_NEAR_ZERO = 1e-6  # of the largest scanned value


@dataclass(frozen=True, eq=False)
class Series:
    """The measured results of the circuit `name`. Each array has one entry for each row.

    Attributes:
        name: The circuit.
        runs: The run that was played, or `GROUND` or `EXCITED`.
        values: The share of the shots that gave 1, or else a signal in any unit.
        shots: How many shots each share is of. It is None for a signal.
        by_length: Whether the rows give only a benchmark's length. They may then be of other random
            sequences than the build's, and `runs` has the first run of each length.
        reading: A sentence on how any unknown header was read.
    """

    name: str
    runs: IntArray
    values: FloatArray
    shots: FloatArray | None
    by_length: bool = False
    reading: str = ""


def read_results(
    data: Any,
    circuits: Mapping[str, CompiledCircuit],
    circuit: str | None = None,
    calibration_points: int = 0,
) -> list[Series]:
    """The series in `data`, which is one table, a list of files, or a table by circuit.

    A table that has no column `circuit` is of that `circuit`, or of the only one, or of the one
    after which its file is named. The last `calibration_points` rows of each series were measured
    in |0⟩ and then in |1⟩, half in each.
    """
    by_name = {name: name for name in circuits}
    if isinstance(data, Mapping) and data and {str(key) for key in data} <= circuits.keys():
        parts = (read_results(data[name], circuits, name, calibration_points) for name in data)
        return [series for part in parts for series in part]
    if isinstance(data, list | tuple) and data and all(map(_is_path, data)):
        parts = (read_results(path, circuits, circuit, calibration_points) for path in data)
        return [series for part in parts for series in part]
    if circuit is not None:
        with located("circuit"):
            circuit = choose(circuit, by_name)
    table = ResultTable.of(data)
    if CIRCUIT in table.known:
        names = np.array(_names_in(table, by_name))
        if circuit is not None and circuit not in names:
            raise InputError(f"has no row of {circuit}. Check the name.", source=table.source)
        wanted = [circuit] if circuit else [name for name in circuits if name in names]
        tables = {name: table.only(names == name) for name in wanted}
    else:
        tables = {circuit or _implied_circuit(data, circuits): table}
    return [
        _series(name, circuits[name], rows, calibration_points) for name, rows in tables.items()
    ]


def _is_path(data: object) -> bool:
    return isinstance(data, str | os.PathLike)


def _names_in(table: ResultTable, by_name: Mapping[str, str]) -> list[str]:
    """The circuit of each row, by the build's own name for it."""
    names = []
    for row, text in enumerate(table.known.texts(CIRCUIT)):
        with table.known.at(CIRCUIT, row):
            names.append(choose(text.removeprefix("'"), by_name))
    return names


def _implied_circuit(data: Any, circuits: Mapping[str, CompiledCircuit]) -> str:
    if _is_path(data) and Path(data).stem in circuits:
        return Path(data).stem
    if len(circuits) > 1:
        raise InputError(f"is missing. Say which was played: {', '.join(circuits)}.", "circuit")
    return next(iter(circuits))


def _series(name: str, circuit: CompiledCircuit, table: ResultTable, points: int) -> Series:
    if points % 2 or points >= len(table):
        raise InputError("must be even, and fewer than the rows.", "calibration_points")
    values, shots = table.results(circuit.circuit.shots)
    of_runs = table.only(np.arange(len(table)) < len(table) - points)
    runs, by_length = _runs_of(name, circuit, of_runs)
    runs = np.append(runs, np.repeat([GROUND, EXCITED], points // 2))
    # The order of the rows must not change the last digits of a fit.
    order = np.lexsort((values, runs))
    shots = None if shots is None else shots[order]
    return Series(name, runs[order], values[order], shots, by_length, table.reading)


def _runs_of(name: str, circuit: CompiledCircuit, table: ResultTable) -> tuple[IntArray, bool]:
    """The run of each row, and whether that was found by a benchmark's length alone."""
    count = len(circuit.runs)
    if RUN in table.known:
        runs = table.known.numbers(RUN)
        problem = (
            f"is no run of {name}, whose runs are 0 to {count - 1}. Count from 0, and check that "
            "these data are of this build."
        )
        table.known.require(RUN, np.isin(runs, np.arange(count)), problem)
        return runs.astype(np.int64), False

    keys = [] if plan_of(circuit.circuit) else _scanned_keys(circuit)
    for place in table.other_places:
        for key in keys:
            matched = _by_value(circuit, key, table, place)
            if matched is not None:
                return matched, key == "length"
    for place in table.other_places:
        if not table.cells.headers[place]:  # as in an array, or the index that pandas writes
            column_table, column = table.other_column(place, None)
            runs = column_table.numbers(column)
            if np.isin(runs, np.arange(count)).all():
                return runs.astype(np.int64), False
    if keys and table.other_places:
        raise _unmatched(name, circuit, keys[0], table)
    if len(table) != count:
        raise InputError(
            f"has {len(table):,} results for the {count:,} runs of {name}, and does not say which "
            "is which. Add a column `run`, or check that these data are of this build.",
            source=table.source,
        )
    return np.arange(count), False


def _scanned_keys(circuit: CompiledCircuit) -> list[str]:
    """The keys of the runs' values by which a row can be found."""
    values = circuit.runs[0].values
    return [key for key in values if key != "sample" and not isinstance(values[key], str)]


def _by_value(
    circuit: CompiledCircuit, key: str, table: ResultTable, place: int
) -> IntArray | None:
    """Each row's run, if the column at that place holds the runs' values of that key."""
    scanned = np.array([run.values[key] for run in circuit.runs], dtype=np.float64)
    slack = _ROUNDING * np.abs(scanned) + _NEAR_ZERO * np.abs(scanned).max()
    for given in _readings(table, place, key):
        if key != "length" and len(np.unique(scanned)) < len(scanned):
            # Several runs have one value, and only their order can tell them apart.
            if len(given) == len(scanned) and (np.abs(given - scanned) <= slack).all():
                return np.arange(len(scanned))
            continue
        nearest = _nearest(given, scanned)
        is_near = np.abs(given - scanned[nearest]) <= slack[nearest]
        if is_near.all() and len(np.unique(nearest)) == len(np.unique(given)):
            return nearest
    return None


def _nearest(given: FloatArray, scanned: FloatArray) -> IntArray:
    """For each given value, the first run that has the nearest scanned value."""
    distinct, first_runs = np.unique(scanned, return_index=True)
    return np.asarray(first_runs[np.searchsorted((distinct[:-1] + distinct[1:]) / 2, given)])


def _readings(table: ResultTable, place: int, key: str) -> list[FloatArray]:
    """What the column at that place may mean as values of that key, in SI."""
    dimensions: dict[str, Dimension] = {"s": "time", "rad": "angle"}
    column_table, column = table.other_column(place, dimensions.get(key.rpartition("_")[2]))
    units: tuple[str | None, ...] = (None,)
    if column.dimension and column in column_table and not column_table.unit(column):
        units = _TIME_UNITS if column.dimension == "time" else ("rad", "deg")
    try:
        return [column_table.numbers(column, unit) for unit in units]
    except InputError:  # the column is something else
        return []


def _unmatched(name: str, circuit: CompiledCircuit, key: str, table: ResultTable) -> InputError:
    """The error for rows whose first column is not what the circuit scans."""
    place = table.other_places[0]
    scanned = [run.values[key] for run in circuit.runs]
    header = table.cells.headers[place]
    return InputError(
        f"its {len(table):,} rows, from {table.cells.rows[0][place]} to "
        f"{table.cells.rows[-1][place]}, are not the {len(scanned):,} runs of {name}, which scan "
        f"{key} from {scanned[0]:.4g} to {scanned[-1]:.4g}. Check the circuit, or add a column "
        "`run`. If the last rows are calibration points, give calibration_points.",
        f"column {shown(header) if header else place + 1}",
        table.source,
    )
