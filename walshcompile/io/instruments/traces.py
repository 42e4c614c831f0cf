"""Oscilloscope records, in the layouts that instruments save.

Users count a column's *position* from 1. Inside the readers its *place* is counted from 0.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from ...arrays import FloatArray
from ...errors import InputError, located, shown, suggest
from ...limits import MAX_DATA_BYTES
from ...progress import share
from ..tables.cells import Cells, split_table
from ..tables.headers import Column, header_scale, split_header
from ..tables.numeric_columns import NumericColumns, Settings, split_numbers
from ..tables.rows import SAMPLE_ROWS, looks_numeric
from ..tables.table import MAX_LISTED_HEADERS, DataTable
from ..text import NUMPY_SIGNATURE, decode_file, read_bytes
from .numpy_array import cells_from_array
from .time_axis import COUNTER, TIME, TimeOptions, times_of

_VALUE = Column("value", None, ("response", "step_response"))
_SPLITTING_SHARE = 0.7  # of the time that reading takes; it only steers the display of progress


@dataclass(frozen=True, eq=False)
class Traces:
    """Rising `times` in s, and the traces that were recorded against them.

    `headers` has the header of each trace by its position in the table, counted from 1.
    `read` gives the trace at a position.
    """

    source: str
    times: FloatArray
    headers: dict[int, str]
    read: Callable[[int], FloatArray]

    def named(self, name: str) -> list[int]:
        """The positions of the traces with that name, with or without its unit."""
        wanted = _comparable(name)
        positions = []
        for position, header in self.headers.items():
            if wanted in (_comparable(header), _comparable(split_header(header).name)):
                positions.append(position)
        return positions

    def pick(self, column: str | int | None) -> FloatArray:
        """The trace with that name or at that position, or the only one that there can be."""
        return self.read(self.position_of(column))

    def position_of(self, column: str | int | None) -> int:
        """The position of the trace that the user means. Text is a name before it is a position."""
        if not self.headers:
            message = "has no column of values beside the time. Add one."
            raise InputError(message, source=self.source)
        positions = self._candidates(column)
        if isinstance(column, str) and not positions:
            names = [header for header in self.headers.values() if header]
            message = f"{shown(column)} is not in the file. {suggest(column, names)}"
            raise InputError(message, "column")
        if len(positions) != 1:
            raise InputError(f"must name one of the file's traces: {self.listed}.", "column")
        if isinstance(column, int) and self.named(str(column)) not in ([], positions):
            name = split_header(self.headers[column]).name
            raise InputError(
                f"{column} is ambiguous: one trace is named {column}, and the one at position "
                f'{column} is named {shown(name)}. Give the name in quotes, like "{column}".',
                "column",
            )
        return positions[0]

    @property
    def listed(self) -> str:
        """The traces' names and positions, for a message."""
        first_few = list(self.headers.items())[:MAX_LISTED_HEADERS]
        names = ", ".join(shown(header) for _, header in first_few if header)
        positions = ", ".join(str(position) for position, _ in first_few)
        return f"{names}, or by position {positions}" if names else f"by position {positions}"

    def _candidates(self, column: str | int | None) -> list[int]:
        """The positions that `column` may mean."""
        if column is None:
            values = [position for position, name in self.headers.items() if _VALUE.match(name)]
            return values or list(self.headers)
        if isinstance(column, str):
            numbered = [position for position in self.headers if str(position) == column.strip()]
            return self.named(column) or numbered
        return [column] if column in self.headers else []


def _comparable(name: str) -> str:
    return name.replace(" ", "").lower()


def read_traces(path: Path, keys: TimeOptions) -> Traces:
    """A table or a NumPy array with a time axis and traces, or with traces alone."""
    if keys.unit is not None:
        with located("time_unit"):
            header_scale(keys.unit, "time")  # which refuses an unknown unit
    content = read_bytes(path, MAX_DATA_BYTES)
    source = str(path)
    with located(source=source):
        if content.startswith(NUMPY_SIGNATURE):
            columns = NumericColumns(cells_from_array(content), settings=[])
        else:
            with share(_SPLITTING_SHARE):
                columns = _columns_in_text(decode_file(content, path.suffix))
    cells = columns.cells
    times, time_place = times_of(cells, columns.settings, source, keys)
    direction = -1 if times[0] > times[-1] else 1
    headers = {}
    for place, header in enumerate(cells.headers):
        if _is_trace(cells, place, time_place):
            headers[place + 1] = header

    def read(position: int) -> FloatArray:
        # On demand, so that a fault in a trace that is not used stops nothing.
        return _trace_values(cells, position - 1, time_place, source)[::direction]

    return Traces(source, times[::direction], headers, read)


def _columns_in_text(text: str) -> NumericColumns:
    """A table with a time column is read by its names, and any other by its shape."""
    if not text.strip():
        raise InputError("is empty. Save the trace again.")
    try:
        by_shape = split_numbers(text, first_rows_only=True)
    except InputError:
        by_names = split_table(text, _is_time)
        if by_names is None:
            raise
        return NumericColumns(by_names, settings=[])
    if by_shape is None:
        by_names = split_table(text, _is_time)
        if by_names is None:
            message = "has no columns of numbers. Save the trace as CSV, with its time axis."
            raise InputError(message)
        return NumericColumns(by_names, settings=[])

    has_time_header = any(map(_is_time, by_shape.cells.headers))
    if has_time_header and _states_increment(by_shape.settings):
        return _whole_by_shape(text)  # its header row also holds the names of settings
    try:
        by_names = split_table(text, _is_time)
    except InputError:
        if has_time_header:
            raise
        return _whole_by_shape(text)
    if by_names is not None and _starts_with_times(by_names, by_shape.cells.lines[0]):
        return NumericColumns(by_names, by_shape.settings)
    return _whole_by_shape(text)


def _whole_by_shape(text: str) -> NumericColumns:
    columns = split_numbers(text)
    assert columns is not None  # its first rows have been read so already
    return columns


def _is_time(header: str) -> bool:
    return TIME.match(header) is not None


def _states_increment(settings: Settings) -> bool:
    return any("increment" in map(str.lower, row) for row in settings)


def _starts_with_times(cells: Cells, first_data_line: int) -> bool:
    """Whether the time column holds only numbers, from its header down to that line.

    If not, what was taken for the header is a setting such as "Time,12:30".
    """
    place = next(place for place, header in enumerate(cells.headers) if _is_time(header))
    for row, line in zip(cells.rows, cells.lines, strict=True):
        if line > first_data_line:
            break
        if not looks_numeric(row[place]):
            return False
    return looks_numeric(cells.rows[0][place])


def _is_trace(cells: Cells, place: int, time_place: int | None) -> bool:
    """Whether a column holds a signal, rather than words, a count of the rows or the time."""
    header = cells.headers[place]
    # Both ends are looked at, so that bad cells at the start are named and hide no column.
    end_rows = [*cells.rows[:SAMPLE_ROWS], *cells.rows[-SAMPLE_ROWS:]]
    has_numbers = any(looks_numeric(row[place]) for row in end_rows)
    if not has_numbers or COUNTER.fullmatch(header):
        return False
    if time_place is None:
        return True
    if not header and place < time_place:  # an index, as pandas writes one
        return False
    # Some instruments repeat the time beside each channel.
    return any(row[place] != row[time_place] for row in cells.rows)


def _trace_values(cells: Cells, place: int, time_place: int | None, source: str) -> FloatArray:
    name = cells.headers[place] or f"column {place + 1}"
    cells_are_in_volts = cells.rows[-1][place].endswith("V")
    column = Column(name, "voltage" if cells_are_in_volts else None)
    if time_place is None:
        cells = replace(cells.only([place]), headers=(name,))
    else:  # the time column helps to settle the decimal mark
        cells = replace(cells.only([time_place, place]), headers=("time", name))
    table = DataTable(source, cells, (TIME, column))
    if re.search(r"(?<![a-z])db", name, re.IGNORECASE):
        with table.at(column):
            raise InputError("is in decibels. Save the trace on a linear scale.")
    return table.numbers(column)
