"""From a table's text to cells, where the names of its columns are known beforehand.

A column's *place* is its position in a row, counted from 0.
"""

import array
import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import NamedTuple, Self

from ...errors import InputError
from .rows import (
    MAX_ROWS,
    MAX_TITLE_ROWS,
    SAMPLE_ROWS,
    Row,
    first_rows,
    has_only_digits,
    header_cells,
    is_unit_row,
    looks_numeric,
    split_lines,
    split_rows,
)

_MAX_CELLS = 10 * MAX_ROWS  # each cell is a string in memory
# Delimiters in the order in which they are tried. With no header to go by, a comma comes last,
# since in "1,5 2" it is a decimal mark.
_DELIMITERS = "\t;,| "
_DELIMITERS_WITHOUT_HEADER = "\t;| ,"


@dataclass(frozen=True)
class Cells:
    """A table as text. Each row is as long as `headers`, and `lines` holds its line's number."""

    headers: tuple[str, ...]
    rows: Sequence[Sequence[str]]
    lines: Sequence[int]
    delimiter: str
    header_line: int  # 0 if there is no header

    def only(self, places: Sequence[int]) -> Self:
        """The same rows with just those columns."""
        columns = [map(itemgetter(place), self.rows) for place in places]
        rows = list(zip(*columns, strict=True)) if places else [()] * len(self.rows)
        return replace(self, headers=tuple(self.headers[place] for place in places), rows=rows)


class _Rank(NamedTuple):
    """How likely a line is to be the header. Earlier fields count first, and larger is likelier."""

    has_numbers_below: bool
    is_as_wide_as_data: bool
    known_names: int
    is_no_remark: bool
    position: int  # with numbers below, the last line wins; with none, the first


class _Header(NamedTuple):
    """A line that may be the header, as one delimiter splits it. Lines are counted from 1."""

    line: int
    delimiter: str
    names: list[str]
    first_data_line: int | None
    rank: _Rank


def split_table(text: str, is_known: Callable[[str], bool]) -> Cells | None:
    """The table under the first row that has a known header and numbers below it, if any."""
    lines = split_lines(text)
    header = _find_header(lines, is_known)
    if header is None:
        return None
    names = header.names
    rows = split_rows(lines, header.delimiter, start=header.line)
    first = next(rows, None)
    if first is not None and is_unit_row(first.cells, len(names)):
        names = _names_with_units(names, first.cells)
        first = next(rows, None)
    if first is not None:
        regular = _regular_rows(lines[first.line - 1 :], header.delimiter, len(names))
        if regular is not None:
            line_numbers = range(first.line, first.line + len(regular))
            return Cells(tuple(names), regular, line_numbers, header.delimiter, header.line)
        rows = itertools.chain([first], rows)
    return collect_cells(names, rows, header.delimiter, header.line)


def _regular_rows(lines: list[str], delimiter: str, width: int) -> list[tuple[str, ...]] | None:
    """The cells, if each line has `width` bare numbers. A long record is split much sooner so."""
    while not lines[-1]:
        lines.pop()
    if width * len(lines) > _MAX_CELLS or not has_only_digits("".join(lines), delimiter):
        return None
    if any(line.count(delimiter) != width - 1 for line in lines):
        return None
    rows = [tuple(line.split(delimiter)) for line in lines]
    return rows if all(map(all, rows)) else None


def split_bare_table(text: str, headers: Sequence[str]) -> Cells | None:
    """A table of nothing but numbers and remarks, if it has one column for each of `headers`."""
    lines = split_lines(text)
    for delimiter in _DELIMITERS_WITHOUT_HEADER:
        rows = first_rows(lines, delimiter)
        if not rows:
            continue
        cells = rows[0].cells
        if cells[0].endswith(","):  # as in "1, 2", where the comma is the delimiter
            continue
        if len(cells) == len(headers) and all(map(looks_numeric, cells)):
            return collect_cells(headers, split_rows(lines, delimiter), delimiter, header_line=0)
    return None


def collect_cells(
    headers: Sequence[str], rows: Iterable[Row], delimiter: str, header_line: int
) -> Cells:
    """The rows as a table. A short row is filled with empty cells, and a long one is refused."""
    width = len(headers)
    # Python's garbage collector would go through a million lists again and again, but not tuples.
    filled_rows: list[tuple[str, ...]] = []
    line_numbers = array.array("q")  # which takes a fifth of the memory of a list
    for line, cells in rows:
        # Between spaces, there is no telling which cell of a short row is missing.
        if len(cells) > width or (delimiter == " " and len(cells) < width):
            remedy = "Give each row one value for each column."
            if delimiter == ",":
                remedy = "If numbers have decimal commas, separate the columns with semicolons."
            message = f"has {len(cells)} cells where the table has {width} columns. {remedy}"
            raise InputError(message, f"line {line}")
        if (len(filled_rows) + 1) * width > _MAX_CELLS:
            raise InputError(f"has more than {_MAX_CELLS:,} cells. Use fewer.")
        filled_rows.append(tuple(cells) + ("",) * (width - len(cells)))
        line_numbers.append(line)
    if not filled_rows:
        raise InputError("has no rows under its header. Add the data.", f"line {header_line}")
    return Cells(tuple(headers), filled_rows, line_numbers, delimiter, header_line)


def _names_with_units(names: Sequence[str], unit_cells: Sequence[str]) -> list[str]:
    """Headers such as "time (ns)". A dash stands for no unit."""
    headers = []
    for name, cell in itertools.zip_longest(names, unit_cells, fillvalue=""):
        unit = cell.strip("()[] ")
        headers.append(f"{name} ({unit})" if unit.strip("-") else name)
    return headers


def _find_header(lines: Sequence[str], is_known: Callable[[str], bool]) -> _Header | None:
    """The likeliest header above the first data."""
    best = None
    last_line = MAX_TITLE_ROWS
    for line in range(1, len(lines) + 1):
        if line > last_line:
            break
        for delimiter in _DELIMITERS:
            header = _as_header(lines, line, delimiter, is_known)
            if header is None:
                continue
            if best is None or header.rank > best.rank:
                best = header
            if header.first_data_line is not None:
                last_line = min(last_line, header.first_data_line - 1)
    return best


def _as_header(
    lines: Sequence[str], line: int, delimiter: str, is_known: Callable[[str], bool]
) -> _Header | None:
    """The line with that number as a header, if it has any known name."""
    text = lines[line - 1]
    names = header_cells(text, delimiter)
    known_places = []
    for place, name in enumerate(names):
        if not looks_numeric(name) and is_known(name):
            known_places.append(place)
    if not known_places:
        return None
    if len(names) == 1:
        delimiter = "\t"  # the cells of a lone column may hold spaces
    below = first_rows(lines, delimiter, start=line, header_width=len(names))
    # One known word may be chance in a title row, so it needs more numbers under it.
    sample = below[:SAMPLE_ROWS] if len(known_places) == 1 else below[:1]
    has_data = bool(sample) and all(_has_number(row.cells, known_places) for row in sample)
    rank = _Rank(
        has_numbers_below=has_data,
        is_as_wide_as_data=has_data and len(below[0].cells) == len(names),
        known_names=len(known_places),
        is_no_remark=not text.startswith("#"),
        position=line if has_data else -line,
    )
    first_data_line = below[0].line if has_data else None
    return _Header(line, delimiter, names, first_data_line, rank)


def _has_number(cells: Sequence[str], places: Sequence[int]) -> bool:
    """Whether there is a number at any of these places."""
    return any(place < len(cells) and looks_numeric(cells[place]) for place in places)
