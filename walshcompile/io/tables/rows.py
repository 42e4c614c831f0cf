"""From a table's text to rows of cells, once its delimiter is chosen. Remarks are skipped."""

import contextlib
import csv
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ...errors import InputError
from ...progress import step

# These limits keep a wrong or damaged file from taking all the memory, or minutes to refuse.
MAX_ROWS = 2_000_000
MAX_COLUMNS = 1000
MAX_TITLE_ROWS = 1000  # above the first row of data
_MAX_HEADER_LENGTH = 50_000  # characters
# Spreadsheets pad rows with empty cells, so a line may have far more delimiters than columns.
_MAX_DELIMITERS_IN_HEADER = 20 * MAX_COLUMNS
_MAX_DELIMITERS_IN_ROW = 100 * MAX_COLUMNS

_LINES_PER_STEP = 2**15  # of the progress that is shown

NO_DELIMITER = "\0"  # no text holds a null, so this delimiter keeps a line whole
SAMPLE_ROWS = 3  # so many rows of numbers, one after the other, show that the data have begun

# Between spaces, a cell is a quoted text, or a word with perhaps its unit in brackets.
_SPACED_CELL = re.compile(r'"[^"]*"|\S+(?:\s*[(\[][^()\[\]]{0,40}[)\]])?')
_NUMBER_START = re.compile(r"""[="'(\s]*[-+−–－]?\s*(?:[.,]?\d|pi\b|π)""", re.IGNORECASE)
_REMARK_START = re.compile(r"(?:#+|!|%|//)(?P<gap>\s|$)?")
_UNIT_CELL = re.compile(
    r"[(\[]?\s*(?:[pnuµμmkMGT]?(?:s|sec|seconds?|Hz|V|volts?|rad|rad/s)|deg|°)\s*[)\]]?",
    re.IGNORECASE,
)


class Row(NamedTuple):
    """The number of a row's first line, counted from 1, and the row's cells."""

    line: int
    cells: list[str]


def split_lines(text: str) -> list[str]:
    """The lines of a table's text."""
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"has more than {MAX_ROWS:,} lines. Use fewer.")
    return text.split("\n")


def split_rows(
    lines: Sequence[str], delimiter: str, *, start: int = 0, skip_remarks: bool = True
) -> Iterator[Row]:
    """Each row that holds something, from `lines[start]` on, without empty cells at its end."""
    index = start
    while index < len(lines):
        line = lines[index]
        number = index + 1
        index += 1
        if number % _LINES_PER_STEP == 0:
            step(_LINES_PER_STEP / (_LINES_PER_STEP + len(lines) - number))
        if skip_remarks and _is_remark(line, delimiter):
            continue
        if line.count(delimiter) > _MAX_DELIMITERS_IN_ROW:
            raise InputError(f"has more than {MAX_COLUMNS} columns. Use fewer.", f"line {number}")
        if delimiter == " ":
            cells = [cell.strip('"') for cell in _SPACED_CELL.findall(line)]
        elif '"' in line:
            cells, line_count = _quoted_cells(lines, number, delimiter)
            index += line_count - 1
        else:
            cells = line.split(delimiter)
        cells = list(map(str.strip, cells))
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(number, cells)


def first_rows(
    lines: Sequence[str], delimiter: str, *, start: int = 0, header_width: int = 0
) -> list[Row]:
    """The first few rows from `lines[start]` on. A row of units under a header is left out."""
    rows = []
    with contextlib.suppress(InputError):  # reported later, if this is the table
        for row in itertools.islice(split_rows(lines, delimiter, start=start), SAMPLE_ROWS + 1):
            rows.append(row)
    if rows and is_unit_row(rows[0].cells, header_width):
        return rows[1:]
    return rows


def header_cells(line: str, delimiter: str) -> list[str]:
    """The cells of a line, or none if it cannot be a header with that delimiter."""
    if len(line) > _MAX_HEADER_LENGTH or line.count(delimiter) > _MAX_DELIMITERS_IN_HEADER:
        return []
    # numpy.savetxt and many instruments write the header as a remark. A "#" that stands just
    # before a delimiter is a column's name, and stays.
    escaped_delimiter = re.escape(delimiter.strip() or "\t")
    line = re.sub(rf"^ *[#!%]+(?! *[{escaped_delimiter}]) *", "", line)
    if delimiter == " ":
        outside_brackets = re.sub(r"\([^()]*\)", "", line)
        if re.search(r"[\t;,|]", outside_brackets):  # a likelier delimiter
            return []
    elif delimiter != NO_DELIMITER and delimiter not in line:
        return []
    try:
        row = next(split_rows([line], delimiter, skip_remarks=False), None)
    except InputError:
        return []
    if row is None or len(row.cells) > MAX_COLUMNS:
        return []
    return row.cells


def looks_numeric(cell: str) -> bool:
    """Whether a cell starts as a number does."""
    return _NUMBER_START.match(cell) is not None


def has_only_digits(text: str, delimiter: str = "") -> bool:
    """Whether a text has only digits with their signs, points and exponents, or delimiters."""
    allowed = f"0123456789+-.eE{delimiter}".encode()
    return not text.encode(errors="replace").translate(None, delete=allowed)


def is_unit_row(cells: Sequence[str], header_width: int) -> bool:
    """Whether a row holds units, as oscilloscopes and Origin put under the names."""
    if len(cells) > header_width:
        return False
    if not any(cell == "-" or _UNIT_CELL.fullmatch(cell) for cell in cells):
        return False
    return not any(looks_numeric(cell) and not cell.startswith("1/") for cell in cells)


def _is_remark(line: str, delimiter: str) -> bool:
    """A row that starts with "#N/A" or "#3" is data, and must not vanish as a remark."""
    mark = _REMARK_START.match(line.lstrip(" "))
    if mark is None:
        return False
    if line.startswith("###") and delimiter in line.strip("# "):
        return False  # a spreadsheet's sign for a number that is too wide for its column
    return mark["gap"] is not None or delimiter not in line


def _quoted_cells(lines: Sequence[str], number: int, delimiter: str) -> tuple[list[str], int]:
    """The cells of the row that starts on the line with that number, and its count of lines."""
    # The csv module refuses spaces after a closing quotation mark.
    padding = re.compile(rf'(?<=") +(?={re.escape(delimiter)}|$)')
    following = (padding.sub("", lines[index]) + "\n" for index in range(number - 1, len(lines)))
    reader = csv.reader(following, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        return next(reader), reader.line_num
    except csv.Error:
        message = 'has a quotation mark (") out of place, or never closed. Mend it.'
        raise InputError(message, f"line {number}") from None
