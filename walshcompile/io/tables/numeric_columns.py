"""From an instrument's text to cells, where the names of its columns are not known beforehand.

The columns are those that hold numbers at the end of the file. The rows just above the numbers give
the columns' names and units. The instrument's settings stand above those, or beside the numbers.
"""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from ...errors import InputError
from .cells import Cells, collect_cells
from .decimals import GROUPED_DIGITS
from .rows import (
    MAX_COLUMNS,
    MAX_TITLE_ROWS,
    NO_DELIMITER,
    SAMPLE_ROWS,
    Row,
    first_rows,
    header_cells,
    is_unit_row,
    split_lines,
    split_rows,
)

Settings = Sequence[Sequence[str]]  # rows of cells, such as ["Sample Interval", "1e-9"]

_DELIMITERS = "\t;|, "  # in the order in which they are tried
_LAST_LINES = 9  # these vote on the delimiter, so that a closing line or two is outvoted
_ROWS_BESIDE_SETTINGS = 20  # settings that stand beside the numbers end within so many rows
_FIRST_ROWS = MAX_TITLE_ROWS + _ROWS_BESIDE_SETTINGS  # these hold the settings and the headers
# A cell that is one number and nothing else, but for a spreadsheet's quotes and a short unit.
_NUMBER_CELL = re.compile(
    r"""[="']*[-+−–]? ?"""
    rf"(?:{GROUPED_DIGITS}|[.,]?\d[\d.,]*)"
    r"""(?:[eE][-+−]?\d+)? ?[a-zA-Zµμ]{0,2}["']*"""
)
_MISSING_VALUE = re.compile(r"(?i)[-+]?(nan|inf)|#n/a|#[a-z/0]+!")
_NAME_WITH_UNIT = re.compile(r"[^()\[\]]+[(\[][^()\[\]]*[)\]]")  # such as "Phase Noise (dBc/Hz)"
_DECIMAL_COMMA_BEFORE_SPACE = re.compile(r"\d,\d+\S* +[-+]?\d")  # as in "1,5 2"


class NumericColumns(NamedTuple):
    """An instrument's columns of numbers, and its rows of settings."""

    cells: Cells
    settings: Settings


def split_numbers(text: str, *, first_rows_only: bool = False) -> NumericColumns | None:
    """The columns of numbers in a text, whatever they are called. None if it has none.

    The first rows alone give the same headers and settings, and much sooner.
    """
    lines = split_lines(text)
    layout = _find_layout(lines)
    if layout is None:
        return None
    delimiter, places = layout
    later_rows = _without_closing_words(split_rows(lines, delimiter), places)
    rows = list(itertools.islice(later_rows, _FIRST_ROWS))
    first = _first_data_row(rows, places)
    if first is None:
        return None
    headers, header_line = _headers_above(lines[: rows[first].line - 1], delimiter, places)
    data_rows: Iterable[Row] = rows[first:]
    if not first_rows_only:
        data_rows = itertools.chain(data_rows, later_rows)
    has_settings_beside = places[0] > 0
    if not has_settings_beside:
        width = max(len(row.cells) for row in rows[first : first + _ROWS_BESIDE_SETTINGS])
        data_rows = _no_longer_than(width, data_rows)
    if delimiter == " ":  # a single column tells nothing of how its settings are written
        settings = [re.split(r"\s*[\t;,]\s*", lines[row.line - 1].strip()) for row in rows[:first]]
    elif has_settings_beside:
        settings = [row.cells for row in rows[: first + _ROWS_BESIDE_SETTINGS]]
    else:
        settings = [row.cells for row in rows[:first]]
    picked = (Row(row.line, _cells_at(row.cells, places)) for row in data_rows)
    return NumericColumns(collect_cells(headers, picked, delimiter, header_line), settings)


def _find_layout(lines: Sequence[str]) -> tuple[str, list[int]] | None:
    """The delimiter, and the places at which most of the last rows have a number."""
    with_digits = (line for line in reversed(lines) if re.search(r"\d", line))
    last_lines = list(itertools.islice(with_digits, _LAST_LINES))
    for delimiter in _DELIMITERS:
        if not _may_be_delimiter(delimiter, last_lines):
            continue
        rows = [row.cells for row in first_rows(last_lines, delimiter)]
        width = min(max(map(len, rows), default=0), MAX_COLUMNS)
        places = []
        for place in range(width):
            numbers = sum(_is_number_at(cells, place) for cells in rows)
            if numbers > len(rows) / 2:
                places.append(place)
        if places:
            return delimiter, places
    return None


def _may_be_delimiter(delimiter: str, lines: Sequence[str]) -> bool:
    if delimiter == " ":  # which also serves a single column
        return True
    if delimiter == "," and any(map(_DECIMAL_COMMA_BEFORE_SPACE.search, lines)):
        return False
    lines_with_it = sum(delimiter in line for line in lines)
    return lines_with_it > len(lines) / 2


def _without_closing_words(rows: Iterable[Row], places: Sequence[int]) -> Iterator[Row]:
    """The rows, but for those at the end that are a single word, such as "END"."""
    held_back = []
    for row in rows:
        held_back.append(row)
        filled_cells = len(row.cells) - row.cells.count("")
        if filled_cells > 1 or any(_is_number_at(row.cells, place) for place in places):
            yield from held_back
            held_back.clear()


def _first_data_row(rows: Sequence[Row], places: Sequence[int]) -> int | None:
    """The index of the row at which the numbers begin."""

    def is_all_numbers(row: Row) -> bool:
        return all(_is_number_at(row.cells, place) for place in places)

    for first in range(min(len(rows), MAX_TITLE_ROWS)):
        if all(map(is_all_numbers, rows[first : first + SAMPLE_ROWS])):
            break
    else:
        return None
    # A damaged row near the top must not make the rows above it pass for settings.
    while first > 0:
        two_above = rows[max(first - 2, 0) : first]
        if not any(_is_number_at(row.cells, places[0]) for row in two_above):
            break
        first -= 1
    while first > 0 and _lacks_first_value(rows[first - 1].cells, places):
        first -= 1
    return first


def _lacks_first_value(cells: Sequence[str], places: Sequence[int]) -> bool:
    """Whether a row is one of data, such as "NaN,0.5" or ",0.5", and so is no header."""
    first, *others = _cells_at(cells, places)
    if not all(map(_NUMBER_CELL.fullmatch, others)):
        return False
    if first:
        return _MISSING_VALUE.fullmatch(first) is not None
    return not all(map(str.isdigit, others))  # pandas writes a header such as ",0,1"


def _no_longer_than(width: int, rows: Iterable[Row]) -> Iterator[Row]:
    """The same rows. One with more cells is refused."""
    for row in rows:
        if len(row.cells) > width:
            message = f"has {len(row.cells)} cells where others have {width}. Mend it."
            raise InputError(message, f"line {row.line}")
        yield row


def _headers_above(
    lines: Sequence[str], delimiter: str, places: Sequence[int]
) -> tuple[list[str], int]:
    """The columns' headers and their line, from the `lines` that stand above the numbers.

    The last line may hold names, or units. Above units, one more line may hold the names.
    """
    no_names = [""] * len(places)
    above = []
    for number, line in enumerate(lines, start=1):
        if line.strip(f" {delimiter}"):
            above.append(number)
    if not above:
        return no_names, 0
    last = _words_at(lines[above[-1] - 1], delimiter, places)
    if not last[-1] or any(map(_NUMBER_CELL.fullmatch, last[1:])):  # a setting, and no header
        return no_names, 0
    if not is_unit_row(last, len(last)):
        return last, above[-1]
    if len(above) > 1:
        names = _words_at(lines[above[-2] - 1], delimiter, places)
        if names[-1]:
            return _with_units(names, last), above[-2]
    return _with_units(no_names, last), above[-1]


def _words_at(line: str, delimiter: str, places: Sequence[int]) -> list[str]:
    if len(places) == 1 and delimiter not in line.strip(" "):
        delimiter = NO_DELIMITER
    words = header_cells(line, delimiter)
    if delimiter == " " and len(words) > places[-1] + 1:
        # Names may hold spaces themselves, and then only their units show where they end.
        names = _NAME_WITH_UNIT.findall(" ".join(words))
        if len(names) == places[-1] + 1:
            words = [name.strip() for name in names]
    return _cells_at(words, places)


def _with_units(names: Sequence[str], unit_cells: Sequence[str]) -> list[str]:
    """Headers such as "time (ns)", or "(ns)" with no name. A dash stands for no unit."""
    headers = []
    for name, cell in zip(names, unit_cells, strict=True):
        if cell.strip("-"):
            unit = cell.strip("()[] ")
            headers.append(f"{name} ({unit})".strip())
        else:
            headers.append(name)
    return headers


def _cells_at(cells: Sequence[str], places: Sequence[int]) -> list[str]:
    return [cells[place] if place < len(cells) else "" for place in places]


def _is_number_at(cells: Sequence[str], place: int) -> bool:
    return place < len(cells) and _NUMBER_CELL.fullmatch(cells[place]) is not None
