"""What each column of a table of results means, and the results themselves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..arrays import BoolArray, FloatArray
from ..errors import InputError, shown
from ..units import Dimension
from .result_cells import result_cells
from .tables.cells import Cells
from .tables.headers import Column, split_header
from .tables.rows import looks_numeric
from .tables.table import DataTable

RUN = Column("run", aliases=("run index", "index", "circuit index", "point"))
CIRCUIT = Column("circuit")
_SHOTS = Column("shots", aliases=("n shots", "num shots", "repetitions", "reps", "trials"))
_ONES = Column("ones", aliases=("n1", "n ones", "counts 1", "count 1", "excited counts"))
_ZEROS = Column("zeros", aliases=("n0", "n zeros", "counts 0", "count 0", "ground counts"))
# These are ones if they are whole numbers up to the shots, and otherwise a signal.
_EITHER = Column("counts", aliases=("count", "excited", "bright", "survival", "result"))
_SIGNAL = Column("signal", aliases=("population", "probability", "p1", "voltage", "magnitude"))
_I = Column("I", aliases=("real", "re"))
_Q = Column("Q", aliases=("imag", "im"))
_RESULTS = (_ONES, _ZEROS, _EITHER, _SIGNAL, _I, _Q)
_COLUMNS = (RUN, CIRCUIT, _SHOTS, *_RESULTS)
_NO_RESULT = ("", "nan", "none", "na", "n/a", "#n/a")  # in a row that was not measured


@dataclass(frozen=True)
class ResultTable:
    """The `cells` of a table from the file `source`. `reading` says how any header was guessed."""

    cells: Cells
    source: str
    reading: str = ""

    @classmethod
    def of(cls, data: object) -> Self:
        """From a file or from Python values. Rows that hold no result are left out."""
        cells, source = result_cells(data, lambda text: any(c.match(text) for c in _COLUMNS))
        table = cls(cells, source)
        if not any(column in table.known for column in _RESULTS):
            table = table._with_results_guessed()
        places = [table.known.present[column].place for column in _RESULTS if column in table.known]
        measured = [all(row[k].lower() not in _NO_RESULT for k in places) for row in cells.rows]
        if not any(measured):
            raise InputError("has no row with a result. Fill them in.", source=source)
        return table.only(np.array(measured))

    def __len__(self) -> int:
        return len(self.cells.rows)

    @cached_property
    def known(self) -> DataTable:
        """The columns whose names are known."""
        return DataTable(self.source, self.cells, _COLUMNS)

    @property
    def other_places(self) -> list[int]:
        """The places of the other columns that hold numbers."""
        first_row = self.cells.rows[0]
        return [place for place in self.known.other_places if looks_numeric(first_row[place])]

    def only(self, chosen: BoolArray) -> Self:
        """Those rows."""
        places = np.flatnonzero(chosen).tolist()
        rows = [self.cells.rows[place] for place in places]
        lines = [self.cells.lines[place] for place in places]
        return replace(self, cells=replace(self.cells, rows=rows, lines=lines))

    def other_column(self, place: int, dimension: Dimension | None) -> tuple[DataTable, Column]:
        """The column at that place as a table of its own, whose values have that dimension."""
        header = self.cells.headers[place] or f"column {place + 1}"
        column = Column(split_header(header).name, dimension, largest_bare_angle=np.inf)
        cells = replace(self.cells.only([place]), headers=(header,))
        return DataTable(self.source, cells, [column]), column

    def results(self, usual_shots: int) -> tuple[FloatArray, FloatArray | None]:
        """Each row's share of ones and its shots, or else its signal and None.

        `usual_shots` stands in for a column that is missing.
        """
        known = self.known
        shots = known.numbers(_SHOTS) if _SHOTS in known else np.full(len(self), usual_shots)
        if _ONES in known and _ZEROS in known and _SHOTS not in known:
            shots = known.numbers(_ONES) + known.numbers(_ZEROS)
        for column in (_ONES, _ZEROS):
            if column in known:
                shares = self._shares(column, shots)
                return shares if column is _ONES else 1 - shares, shots.astype(np.float64)
        if _I in known and _Q in known:
            return _along_main_axis(known.numbers(_I), known.numbers(_Q)), None
        column = next(column for column in _RESULTS if column in known)
        values = known.numbers(column)
        if column is _EITHER and _are_counts(values, shots).all():
            return self._shares(column, shots), shots.astype(np.float64)
        return values, None

    def _shares(self, column: Column, shots: FloatArray) -> FloatArray:
        known = self.known
        counts = known.numbers(column)
        if _SHOTS in known:
            known.require(_SHOTS, _are_counts(shots, shots) & (shots > 0), "is no number of shots.")
        remedy = "Give a share as `signal`." if _SHOTS in known else "Add a column `shots`."
        problem = f"is not a whole number from 0 to the shots. {remedy}"
        known.require(column, _are_counts(counts, shots) & (shots > 0), problem)
        return counts / shots

    def _with_results_guessed(self) -> Self:
        """With known names for the last columns. The first may say which run a row is."""
        places = self.other_places
        numbers = [_numbers_in(self, place) for place in places[-2:]]
        has_key = RUN not in self.known and len(places) > 1
        names: Sequence[str] = [_EITHER.name]
        if len(numbers) == 2 and _SHOTS not in self.known:
            shots, ones = numbers
            is_steady = bool(np.ptp(shots) == 0)
            if _are_counts(ones, shots).all() and (is_steady or len(places) - has_key == 2):
                names = [_SHOTS.name, _ONES.name]
            elif len(places) - has_key == 2:
                names = [_I.name, _Q.name]
        if not 0 < len(places) <= len(names) + has_key:
            raise InputError(
                "has no column that is known to hold the results. Name it `ones` or `signal`, or "
                "name two columns `I` and `Q`.",
                source=self.source,
            )
        headers = list(self.cells.headers)
        guesses = []
        for place, name in zip(places[-len(names) :], names, strict=True):
            if headers[place]:
                meaning = "the result" if name == _EITHER.name else f"`{name}`"
                guesses.append(f"{shown(headers[place])} as {meaning}")
            headers[place] = name
        reading = f"Read {' and '.join(guesses)}." if guesses else ""
        return replace(self, cells=replace(self.cells, headers=tuple(headers)), reading=reading)


def _numbers_in(table: ResultTable, place: int) -> FloatArray:
    """The plain numbers in a column, and a half for any other cell, since that is no count."""
    texts = [row[place] for row in table.cells.rows]
    values = []
    for text in texts:
        try:
            values.append(float(text))
        except ValueError:
            values.append(0.5)
    return np.asarray(np.nan_to_num(np.array(values)))


def _are_counts(values: FloatArray, shots: FloatArray) -> BoolArray:
    """Whether each value is a whole number from 0 to its shots."""
    return np.asarray((values == np.rint(values)) & (values >= 0) & (values <= shots))


def _along_main_axis(in_phase: FloatArray, quadrature: FloatArray) -> FloatArray:
    """Points of the plane, projected on their first principal component."""
    points = np.column_stack((in_phase, quadrature))
    _, _, axes = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    main = axes[0] * np.sign(axes[0, np.abs(axes[0]).argmax()])  # so that the sign is repeatable
    return np.asarray(points @ main)
