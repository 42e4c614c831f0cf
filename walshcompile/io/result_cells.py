"""Measured results as a table of text, from a CSV file, a NumPy array or Qiskit's counts."""

import io
import json
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, located, shown
from ..limits import MAX_DATA_BYTES
from .instruments.numpy_array import cells_from_array
from .tables.cells import Cells, split_bare_table, split_table
from .text import NUMPY_SIGNATURE, decode_file, read_bytes

_WIDEST_BARE_TABLE = 4  # columns: the run or the scanned value, the shots, and I and Q at most


def result_cells(data: object, is_known: Callable[[str], bool]) -> tuple[Cells, str]:
    """The table in a file or in Python values, and the file's name if there is one.

    `is_known` says whether a header is one of those that are looked for.
    """
    if not isinstance(data, str | os.PathLike):
        return _cells_of_values(data), ""
    path = Path(data)
    content = read_bytes(path, MAX_DATA_BYTES)
    with located(source=str(path)):
        if content.startswith(NUMPY_SIGNATURE):
            return cells_from_array(content), str(path)
        text = decode_file(content, path.suffix)
        if text.lstrip().startswith(("[", "{")):
            return _cells_of_values(_parsed_json(text)), str(path)
        return _cells_of_text(text, is_known), str(path)


def _cells_of_text(text: str, is_known: Callable[[str], bool]) -> Cells:
    """The table under a known header, or with no header, or else under any header."""
    if not text.strip():
        raise InputError("is empty. Give a row for each run.")
    cells = split_table(text, is_known)
    if cells is not None:
        return cells
    cells = split_table(text, lambda header: any(map(str.isalpha, header)))
    if cells is not None and cells.header_line < cells.lines[0] and len(cells.headers) > 1:
        return cells
    for width in range(_WIDEST_BARE_TABLE, 0, -1):
        bare = split_bare_table(text, [""] * width)
        if bare is not None:
            return bare
    if cells is None:
        raise InputError("holds no table of numbers. Give the columns run, shots and ones.")
    return cells


def _parsed_json(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid JSON ({error}). Save it with json.dump.") from None


def _cells_of_values(data: Any) -> Cells:
    """From counts, from columns by name, from rows by name, or from an array."""
    if hasattr(data, "keys"):  # a table of pandas has keys too
        columns = {key: data[key] for key in data.keys()}  # noqa: SIM118
        if "results" in columns:  # as Qiskit's `Result.to_dict` gives them
            return _cells_of_values(columns["results"])
        if columns and all(isinstance(entry, Mapping) for entry in columns.values()):
            counts = _cells_of_counts(list(columns.values()))
            rows = [[str(run), *row] for run, row in zip(columns, counts.rows, strict=True)]
            return replace(counts, headers=("run", *counts.headers), rows=rows)
        return _cells_of_columns(columns)
    if isinstance(data, Sequence) and data and all(isinstance(row, Mapping) for row in data):
        if _counts_in(data[0]) is not None:
            return _cells_of_counts(data)
        return _cells_of_columns({key: [row.get(key, "") for row in data] for key in data[0]})
    stream = io.BytesIO()
    try:
        np.save(stream, np.asarray(data), allow_pickle=False)
    except ValueError:
        message = "must hold numbers, named columns, or Qiskit's counts for each run."
        raise InputError(message) from None
    return cells_from_array(stream.getvalue())


def _cells_of_columns(columns: Mapping[Any, Any]) -> Cells:
    """From a list of values under each name. One value stands for all rows."""
    try:
        arrays = np.broadcast_arrays(*(np.asarray(values) for values in columns.values()))
    except ValueError:
        arrays = ()
    if not arrays or arrays[0].ndim != 1 or not arrays[0].size:
        raise InputError("must have equally long lists as its columns, with an entry for each run.")
    rows = list(zip(*(map(str, array.tolist()) for array in arrays), strict=True))
    return _numbered_cells(tuple(map(str, columns)), rows)


def _cells_of_counts(entries: Sequence[Mapping[Any, Any]]) -> Cells:
    """The shots and the ones of each entry, in their order."""
    rows = []
    for index, entry in enumerate(entries):
        with located(f"[{index}]"):
            counts = _counts_in(entry)
            if counts is None:
                raise InputError('holds no counts like {"0": 120, "1": 130}. Mend it.')
            rows.append([str(sum(counts.values())), str(_ones_in(counts))])
    return _numbered_cells(("shots", "ones"), rows)


def _counts_in(entry: Mapping[Any, Any]) -> Mapping[Any, Any] | None:
    """The counts by outcome, which may lie under `data` and under `counts`, or None."""
    for key in ("data", "counts"):
        if isinstance(entry.get(key), Mapping):
            entry = entry[key]
    has_outcomes = all(str(outcome)[:1].isdigit() for outcome in entry)
    has_numbers = all(isinstance(count, int | float | np.number) for count in entry.values())
    return entry if has_outcomes and has_numbers else None


def _ones_in(counts: Mapping[Any, Any]) -> float:
    """The shots that did not give 0. An outcome is like "1", "01" or "0x1", and "2" is a leak."""
    ones = 0
    for outcome, count in counts.items():
        digits = str(outcome).removeprefix("0x").replace(" ", "").lstrip("0")
        if digits not in ("", "1", "2"):
            raise InputError(
                f"has the outcome {shown(outcome)}, which is not that of one qubit. Keep only "
                "this qubit's bit, as Qiskit's marginal_counts does."
            )
        if digits:
            ones += count
    return ones


def _numbered_cells(headers: tuple[str, ...], rows: Sequence[Sequence[str]]) -> Cells:
    return Cells(headers, rows, range(1, len(rows) + 1), delimiter=",", header_line=0)
