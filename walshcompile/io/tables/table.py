"""The one reader for users' tables.

    FREQUENCY = Column("frequency", "frequency", aliases=("f", "freq"))
    table = read_table(path, [FREQUENCY, ...])
    omega = table.numbers(FREQUENCY)  # rad/s, whichever unit the header or the cells give

Every error names the file and, where there is one, the line and the column.
"""

import functools
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...arrays import BoolArray, FloatArray
from ...errors import InputError, located, shown
from ...limits import MAX_DATA_BYTES, MAX_EXPRESSION_LENGTH
from ...units import UNIT_OPTIONAL, Dimension, parse_quantity
from ..text import read_text
from .cells import Cells, split_bare_table, split_table
from .decimals import decimal_mark, with_decimal_point
from .headers import Column, header_scale, plain_unit, without_full_width
from .rows import has_only_digits

__all__ = ["Column", "DataTable", "parse_table", "read_table"]

MAX_LISTED_HEADERS = 12  # in a message, which should stay short
_TOO_LARGE = 1e300  # a little below the largest float, so that a change of unit cannot overflow
# SCPI instruments write ±9.9e37 for a value out of range, and 9.91e37 for a missing one.
_OVERRANGE = 9.9e37
_OVERRANGE_TOLERANCE = 2e-3  # relative; it covers both, also in single precision
_UNIT_EXAMPLES = {"time": "ns", "frequency": "MHz", "sample_rate": "GS/s", "angle": "deg"}

# A plain number is one that Python reads as it stands: it has no unit, and is no expression.
PLAIN_NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_NUMBER_START = re.compile(r"[-+(\s]*(?:\.?\d|pi|π)", re.IGNORECASE)
_UNIT_LETTER = re.compile(r"[a-df-zA-DF-Z%°ºµμπ]")  # any letter but the e of an exponent
_DEGREES = re.compile("deg|[°º]", re.IGNORECASE)
_DEGREES_OR_RADIANS = re.compile("deg|rad|[°º]", re.IGNORECASE)
# Spreadsheets can show -5 as "(5)" or as "5-", and can turn what is typed into a date.
_ACCOUNTING_NEGATIVE = re.compile(r"\([\d.eE\s]+\)[^-+*/]*|\([\d.]+[^-+*/]*\)|[\d.]+-")
_DATE = re.compile(r"\d[-/]\d+[-/]\d|^\d+-\d+$")


class _PlaceAndUnit(NamedTuple):
    """Where a column stands, counted from 0, and the unit in its header."""

    place: int
    unit: str


@dataclass(frozen=True)
class DataTable:
    """A file's cells, and the columns to look for in them."""

    source: str
    cells: Cells
    columns: Sequence[Column]

    @functools.cached_property
    def present(self) -> Mapping[Column, _PlaceAndUnit]:
        """The columns that the file has, in its order. A header goes to its longest name."""
        present: dict[Column, _PlaceAndUnit] = {}
        for place, header in enumerate(self.cells.headers):
            matches = {}
            for column in self.columns:
                match = column.match(header)
                if match is not None:
                    matches[column] = match
            if not matches:
                continue
            column = max(matches, key=lambda candidate: len(matches[candidate].name))
            if column in present:
                first = shown(self.cells.headers[present[column].place])
                message = f"both {first} and {shown(header)} could be the {column.name}. Keep one."
                raise InputError(message, f"line {self.cells.header_line}", self.source)
            present[column] = _PlaceAndUnit(place, matches[column].unit)
        return present

    def __len__(self) -> int:
        return len(self.cells.rows)

    def __contains__(self, column: Column) -> bool:
        return column in self.present

    @property
    def other_places(self) -> list[int]:
        """The places of the columns that were not asked for."""
        taken = {column.place for column in self.present.values()}
        return [place for place in range(len(self.cells.headers)) if place not in taken]

    @functools.cached_property
    def decimal_mark(self) -> str | None:
        """A point, a comma, or None if the numbers leave it open."""
        places = [column.place for column in self.present.values()]
        cells = [row[place] for place in places for row in self.cells.rows]
        return decimal_mark(cells, self.cells.delimiter)

    def header(self, column: Column) -> str:
        """A column's header as written."""
        return self.cells.headers[self._find(column).place]

    def unit(self, column: Column) -> str:
        """The unit in a column's header as written, or "" if it has none."""
        return self._find(column).unit

    def texts(self, column: Column) -> list[str]:
        """A column's cells as written."""
        place = self._find(column).place
        return [row[place] for row in self.cells.rows]

    def numbers(
        self,
        column: Column,
        unit: str | None = None,
        unit_key: str = "",
        *,
        empty: float | None = None,
    ) -> FloatArray:
        """A column's finite values, in SI if it has a dimension.

        `unit` is for a file that gives none, and must agree with one that does. `unit_key` is the
        job key that sets it, to be offered in messages. An empty cell is `empty`, or an error.
        """
        texts = self.texts(column)
        scale = None
        with self.at(column):
            unit = self._agreed_unit(column, unit, unit_key)
            if unit and column.dimension:
                scale = header_scale(unit, column.dimension)
        values = _plain_values(texts) if self.decimal_mark == "." else None
        is_plain = np.ones(len(texts), dtype=np.bool_)
        if values is None:
            texts = [self.respelled(column, row) for row in range(len(self))]
            is_plain = np.array([PLAIN_NUMBER.fullmatch(text) is not None for text in texts])
            pairs = zip(texts, is_plain, strict=True)
            values = np.array([text if plain else "0" for text, plain in pairs], dtype=float)
        is_overrange = np.isclose(np.abs(values), _OVERRANGE, rtol=_OVERRANGE_TOLERANCE)
        self.require(
            column,
            ~is_overrange,
            "is an instrument's mark for an overrange or missing value. "
            "Widen the range and measure again, or remove the row.",
        )
        if scale is None:
            self._check_numbers_without_unit(column, values, is_plain, unit_key)
        else:
            values = _scaled(values, scale)

        for row in np.flatnonzero(~is_plain).tolist():
            if empty is not None and not texts[row]:
                values[row] = empty
                continue
            with self.at(column, row):
                values[row] = _parse_cell(texts[row], column.dimension, unit)
        self.require(column, np.abs(values) < _TOO_LARGE, "is too large. Give finite numbers.")
        return values

    def respelled(self, column: Column, row: int) -> str:
        """One cell with a decimal point, and without a spreadsheet's marks for text."""
        text = self.cells.rows[row][self.present[column].place]
        text = without_full_width(text).removeprefix("=").strip("'\"")
        text = text.replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")
        try:
            return with_decimal_point(text, self.decimal_mark)
        except InputError:
            with self.at(column, row):  # entered only now, since it is too slow for every cell
                raise

    def require(self, column: Column, holds: Sequence[bool] | np.ndarray, message: str) -> None:
        """Refuse the first row where `holds` is false. The message follows the cell's text."""
        if not np.all(holds):
            row = int(np.argmin(holds))
            with self.at(column, row):
                raise InputError(f"{shown(self.texts(column)[row])} {message}")

    def require_distinct(self, column: Column, values: FloatArray, message: str) -> None:
        """Refuse the first row whose value an earlier row has too."""
        _, first_rows = np.unique(values, return_index=True)
        is_first = np.zeros(len(values), dtype=np.bool_)
        is_first[first_rows] = True
        self.require(column, is_first, message)

    @contextmanager
    def at(self, column: Column, row: int | None = None) -> Iterator[None]:
        """Name the file, the column and perhaps a row's line in any error raised inside."""
        where = f"column {shown(self.header(column))}"
        if row is not None:
            where = f"line {self.cells.lines[row]}, {where}"
        with located(where, self.source):
            yield

    def _find(self, column: Column) -> _PlaceAndUnit:
        if column not in self.present:
            headers = ", ".join(map(shown, self.cells.headers[:MAX_LISTED_HEADERS]))
            message = f"has no column {column.name!r}, only {headers}. Add it, or rename one."
            raise InputError(message, f"line {self.cells.header_line}", self.source)
        return self.present[column]

    def _agreed_unit(self, column: Column, job_unit: str | None, unit_key: str) -> str:
        """The header's unit, or else the job's. If both are there, they must mean the same."""
        header_unit = self.unit(column)
        if column.dimension:
            units = [unit for unit in (header_unit, job_unit) if unit]
            scales = {header_scale(unit, column.dimension) for unit in units}
            if len(scales) > 1:
                speaker = unit_key or "the job"
                raise InputError(f"is in {header_unit}, but {speaker} says {job_unit}. Keep one.")
        return header_unit or job_unit or ""

    def _check_numbers_without_unit(
        self, column: Column, values: FloatArray, is_plain: BoolArray, unit_key: str
    ) -> None:
        """Refuse numbers with no unit anywhere, unless only one reading makes sense."""
        dimension = column.dimension
        if dimension is None or dimension == "ratio":
            return
        lacks_unit = is_plain & (values != 0)  # zero is the same in every unit
        example = _UNIT_EXAMPLES.get(dimension, "V")
        remedy = f'Put it in the header, like "{column.name} ({example})"'
        remedy += f', or set {unit_key} = "{example}".' if unit_key else "."
        if dimension not in UNIT_OPTIONAL:
            self.require(column, ~lacks_unit, f"has no unit. {remedy}")
        elif any(map(_DEGREES.search, self.texts(column))):
            message = "has no unit, where other rows are in degrees. Add it."
            self.require(column, ~lacks_unit, message)
        else:
            doubt = f"has no unit, and is so large that it may be in degrees, not radians. {remedy}"
            self.require(column, np.abs(values) <= column.largest_bare_angle, doubt)


def read_table(path: Path, columns: Sequence[Column]) -> DataTable:
    """Read a table and find `columns` in it. Asking for one that is absent is the error."""
    return parse_table(read_text(path, MAX_DATA_BYTES), str(path), columns)


def parse_table(
    text: str, source: str, columns: Sequence[Column], *, positional: int = 0
) -> DataTable:
    """As `read_table`, for text that came from the file `source`.

    A file of bare numbers is taken to hold the first `positional` of the columns, in their order.
    """
    names = [column.name for column in columns]

    def is_known(header: str) -> bool:
        return any(column.match(header) for column in columns)

    with located(source=source):
        if not text.strip():
            raise InputError("is empty. Add a header row and the data.")
        cells = split_table(text, is_known)
        if cells is None and positional:
            cells = split_bare_table(text, names[:positional])
        if cells is None:
            raise InputError(
                "has no header row with a known column. "
                f"Add one above the numbers, with names from: {', '.join(names)}."
            )
        return DataTable(source, cells, tuple(columns))


def _plain_values(texts: Sequence[str]) -> FloatArray | None:
    """All the numbers at once, which is much quicker than cell by cell, if all are plain."""
    if not has_only_digits("".join(texts)):
        return None
    try:  # of such texts, `float` takes nothing but a plain number
        return np.fromiter(map(float, texts), np.float64, len(texts))
    except ValueError:
        return None


def _scaled(values: FloatArray, scale: Fraction) -> FloatArray:
    with np.errstate(over="ignore"):  # the caller refuses what is too large
        if scale.numerator == 1:
            # A float holds 1e9 exactly and 1e-9 not, so dividing rounds only once.
            return values / scale.denominator
        return values * float(scale)


def _parse_cell(text: str, dimension: Dimension | None, column_unit: str) -> float:
    """A cell that is more than a plain number, in SI. Its own unit comes before the column's."""
    if not text:
        raise InputError("is empty. Fill it in, or remove the row.")
    if len(text) > MAX_EXPRESSION_LENGTH:
        raise InputError(f"is longer than {MAX_EXPRESSION_LENGTH} characters. Give one number.")
    if not _NUMBER_START.match(text) or dimension is None:
        raise InputError(f"{shown(text)} is not a finite number. Mend it, or remove the row.")
    if _ACCOUNTING_NEGATIVE.fullmatch(text):
        raise InputError(f"{shown(text)} may be meant as negative. Put any minus sign in front.")
    if _DATE.search(text):
        raise InputError(f"{shown(text)} looks like a date. Write the number.")
    if column_unit and not _UNIT_LETTER.search(text):  # an expression such as "1/3"
        value = Fraction(parse_quantity(text, "ratio")) * header_scale(column_unit, dimension)
        return float(value) if abs(value) < _TOO_LARGE else np.inf
    implies_radians = dimension == "angle" and not _DEGREES_OR_RADIANS.search(text)  # as "pi/2"
    if implies_radians and column_unit and header_scale(column_unit, dimension) != 1:
        raise InputError(f"{shown(text)} is in radians, but the column in {column_unit}. Keep one.")
    return parse_quantity(plain_unit(text), dimension)
