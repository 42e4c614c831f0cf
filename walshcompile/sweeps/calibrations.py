"""A table of calibrations, one row for each qubit, as an axis of a sweep.

A column is a *setting* if it sets a value of the job. Any other is a *label*, and is only copied.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import InputError, located, shown, suggest
from ..io.tables.cells import Cells, split_table
from ..io.tables.headers import Column, plain_unit, split_header
from ..io.tables.rows import looks_numeric
from ..io.tables.table import DataTable
from ..io.text import decode_file, is_code_page, read_bytes
from ..limits import MAX_DATA_BYTES
from ..ranges import dimension_of, typed, with_si_unit
from ..units import Dimension, parse_quantity
from .axes import Axis, Variable
from .columns import column_dimension
from .header_keys import KeysByHeader, column_places, is_known_header, spellings
from .keys import squashed
from .places import Place, dotted, lower_case, value_at
from .rows import RESERVED
from .schema import dimension_at, names_file
from .vendor_files import is_json, vendor_cells

_SUMMARY_LABELS = ("total", "sum", "mean", "average")
_ROUNDING = 1e-14  # relative; two readings of one cell may differ by this


def calibration_axis(path: Path, document: dict[str, Any], columns: KeysByHeader) -> Axis:
    """A table's rows. `columns` maps headers to keys or to None; `column_places` tells the rest."""
    text = _read_text(path)
    mapped = {squashed(header): key for header, key in columns.items()}
    with located(source=str(path)):
        cells = _split_into_cells(text, document, mapped)
        for name in columns:
            if not any(squashed(name) in spellings(header) for header in cells.headers):
                raise InputError(f"has no column {shown(name)}. {suggest(name, cells.headers)}")
        settings: dict[int, tuple[Place, ...]] = {}  # by the column's index
        labels = []
        for index, header in enumerate(cells.headers):
            texts = _column_texts(cells, index)
            with located(f"column {shown(header)}"):
                places = column_places(header, texts, document, mapped)
            if places:
                settings[index] = places
            elif header in RESERVED:
                labels.append(Variable(f"{header}_label", texts))
            elif header:
                labels.append(Variable(header, texts))
        if not settings:
            raise InputError("has no column that names a value of the job. Add or map one.")
        _refuse_rival_columns(cells.headers, settings)
    axis = _settings_axis(str(path), cells.only(list(settings)), list(settings.values()), document)
    if labels:
        last_label = labels[0].values[-1]
        if last_label.lower().rstrip(":") in _SUMMARY_LABELS:
            message = f"{shown(last_label)} sums up the rows above. Remove that row."
            raise InputError(message, f"line {cells.lines[-1]}", str(path))
    return replace(axis, variables=(*labels, *axis.variables))


def _read_text(path: Path) -> str:
    content = read_bytes(path, MAX_DATA_BYTES)
    with located(source=str(path)):
        text = decode_file(content, path.suffix)
    if is_code_page(content):
        logging.getLogger("walshcompile").warning(
            "%s is not UTF-8, and was read as Western European text. If its labels look wrong, "
            'save it as "CSV UTF-8".',
            path,
        )
    return text


def _column_texts(cells: Cells, index: int) -> list[str]:
    return [row[index] for row in cells.rows]


def _split_into_cells(text: str, document: dict[str, Any], mapped: KeysByHeader) -> Cells:
    if is_json(text):
        return vendor_cells(text)
    cells = split_table(text, lambda header: is_known_header(header, document, mapped))
    if cells is None:
        raise InputError(
            "has no header row that names a value of the job. "
            'Add one, like "qubit, device.full_scale_rabi (MHz)".'
        )
    return cells


def _refuse_rival_columns(headers: Sequence[str], settings: dict[int, tuple[Place, ...]]) -> None:
    headers_by_place: dict[Place, str] = {}
    for index, places in settings.items():
        for place in places:
            if place in headers_by_place:
                both = f"{shown(headers_by_place[place])} and {shown(headers[index])}"
                raise InputError(
                    f"{both} set the same value, {dotted(place)}. "
                    "Keep one, or make the other a label with --label HEADER."
                )
            headers_by_place[place] = headers[index]


def _settings_axis(
    source: str, cells: Cells, places: Sequence[tuple[Place, ...]], document: dict[str, Any]
) -> Axis:
    """The columns that are settings, each with its `places`.

    An empty cell keeps the job's value, and a bad cell fails its row alone.
    """
    columns = []
    holds_paths = []
    for index, (first_place, *_) in enumerate(places):
        columns.append(_column(source, cells, index, first_place, document))
        holds_paths.append(names_file(first_place, document))
    table = DataTable(source, _numbers_alone(cells, holds_paths), columns)
    variables = []
    errors: dict[int, str] = {}
    for index, column in enumerate(columns):
        header = cells.headers[index]
        values = _numeric_values(table, column)
        empty_rows = set()
        for row, text in enumerate(_column_texts(cells, index)):
            if _is_empty(text, places[index][0]):
                empty_rows.add(row)
                values[row] = _value_in_job(places[index], document)
            elif values[row] is None:
                values[row] = text if holds_paths[index] else typed(text)
                if column.dimension and text.lower() != "auto":
                    where = f"{Path(source).name}: line {cells.lines[row]}, column {shown(header)}"
                    fault = f"{shown(text)} is not a finite number. Mend it, or leave it empty."
                    errors.setdefault(row, f"{where}: {fault}")
        name = dotted(places[index][0]) if len(places[index]) == 1 else column.name
        variable = Variable(name, values, places[index], column.dimension)
        variables.append(replace(variable, source=header, empty_steps=frozenset(empty_rows)))
    return Axis(tuple(variables), errors)


def _is_empty(text: str, place: Place) -> bool:
    """Whether a cell gives no value. An anharmonicity or a frequency of 0 means unknown."""
    is_never_zero = lower_case(place) in (["qubit", "anharmonicity"], ["qubit", "frequency"])
    if is_never_zero and typed(text) == 0:
        return True
    return not text


def _value_in_job(places: Sequence[Place], document: dict[str, Any]) -> Any:
    """The value that the job states at all these places, or None if there is no such value."""
    first, *others = [value_at(document, place) for place in places]
    if all(other == first for other in others):
        return first
    return None


def _column(
    source: str, cells: Cells, index: int, place: Place, document: dict[str, Any]
) -> Column:
    """How to read the column at `index`, whose values go to that place in the job."""
    header = cells.headers[index]
    name, unit = split_header(header)
    if names_file(place, document):
        return Column(name)
    examples = [f"1 {plain_unit(unit)}"] if unit else _column_texts(cells, index)
    dimension = column_dimension(examples, dimension_at(place, document))
    if unit and dimension is None:
        message = f"has the unit {shown(unit)}, but {dotted(place)} takes none. Remove it."
        raise InputError(message, f"column {shown(header)}", source)
    return Column(name, dimension)


def _numbers_alone(cells: Cells, holds_paths: Sequence[bool]) -> Cells:
    """The cells with all words and paths made empty, since `DataTable` would refuse them."""
    rows = []
    for row in cells.rows:
        kept = []
        for text, is_path in zip(row, holds_paths, strict=True):
            kept.append(text if looks_numeric(text) and not is_path else "")
        rows.append(kept)
    return replace(cells, rows=rows)


def _numeric_values(table: DataTable, column: Column) -> list[Any]:
    """Each number as a job file would hold it. None for an empty cell."""
    texts = [table.respelled(column, row) for row in range(len(table))]
    if column.dimension is None:
        return [typed(text) if text else None for text in texts]
    unit = plain_unit(table.unit(column))
    numbers = table.numbers(column, empty=0.0).tolist()
    values = []
    for text, number in zip(texts, numbers, strict=True):
        values.append(_job_value(text, unit, number, column.dimension) if text else None)
    return values


def _job_value(text: str, column_unit: str, number: float, dimension: Dimension) -> float | str:
    """A cell with its digits as written, if a job file would read that as the same `number`."""
    written = text if dimension_of(text) else f"{text} {column_unit}".strip()
    try:
        if abs(parse_quantity(written, dimension) - number) <= _ROUNDING * abs(number):
            return written
    except InputError:  # a spelling that only tables allow
        pass
    return with_si_unit(number, dimension)
