"""Measured lines from users' files: a network analyser's Touchstone, an oscilloscope's step."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from ..arguments import FrequencyOrZero, Number, checked
from ..arrays import FloatArray
from ..errors import InputError, located, shown, suggest
from ..hardware.measured import FrequencyResponse, StepResponse
from ..limits import MAX_DATA_BYTES
from .cells import looks_numeric
from .headers import Column, header_scale, split_header
from .tables import Table, read_table
from .text import read_text
from .touchstone import MAX_PORTS, parse_touchstone

_Port = Annotated[int, Number(None, 1, MAX_PORTS)]
_TIME = Column("time", "time", ("times", "t", "x", "x-axis"))
_VALUE = Column("value", None, ("response", "step_response"))


@checked
def touchstone(
    path: Path,
    *,
    center: FrequencyOrZero = 0.0,
    ports: tuple[_Port, _Port] | None = None,
    tolerance: Mapping[str, Any] | None = None,
) -> FrequencyResponse:
    """The transmission in a Touchstone file. Needs the `touchstone` extra.

    `center` is the carrier in rad/s; at 0 the data describe the I and Q paths themselves. `ports`
    are the input and then the output, counted from 1. A two-port file needs none, and gives S21.
    """
    text = read_text(path, MAX_DATA_BYTES)
    with located(source=str(path)):
        frequencies, parameters = parse_touchstone(text, path.suffix)
    count = parameters.shape[1]
    if count == 1:
        raise InputError("has one port, so no transmission. Measure S21.", source=str(path))
    if ports is None and count > 2:
        message = f"is missing, and the file has {count}. Name the input and output, like [1, 2]."
        raise InputError(message, "ports")
    entry, exit_ = ports or (1, 2)
    if max(entry, exit_) > count or entry == exit_:
        raise InputError(f"must be two different ports from 1 to {count}.", "ports")
    response = parameters[:, exit_ - 1, entry - 1]
    with located(source=str(path)):
        if not response.any():
            raise InputError(f"S{exit_}{entry} is zero throughout. Name the ports as measured.")
        line = FrequencyResponse(
            frequencies=2 * np.pi * frequencies,
            magnitudes=np.abs(response),
            phases=np.angle(response),
            center=center,
        )
    return replace(line, tolerance=tolerance or {})


@checked
def step_response(
    path: Path,
    *,
    column: str | None = None,
    time_unit: str | None = None,
    tolerance: Mapping[str, Any] | None = None,
) -> StepResponse:
    """The step response in a table of time and value, the latter in any linear unit.

    `column` names the values where the file has several traces. `time_unit`, such as "ns", is for
    a file that gives none.
    """
    if time_unit is not None:
        with located("time_unit"):
            header_scale(time_unit, "time")
    table = read_table(path, (_TIME, _VALUE), positional=True)
    times = table.numbers(_TIME, time_unit, "time_unit")
    rising = np.diff(times, prepend=-np.inf) > 0
    if len(times) > 1 and (np.diff(times) < 0).all():
        order = slice(None, None, -1)
    else:
        order = slice(None)
        table.require(
            _TIME, rising, "is not after the row above. Sort the rows, or save more digits."
        )
    values = _trace(table, column)
    with located(source=str(path)):
        line = StepResponse(times=times[order], values=values[order])
    return replace(line, tolerance=tolerance or {})


def _trace(table: Table, name: str | None) -> FloatArray:
    """The values of the column that `name` gives, or of the only one that there can be."""
    headers, time = table.cells.headers, table.found[_TIME][0]
    others = [place for place, header in enumerate(headers) if header and place != time]
    if name is not None:
        spellings = {p: (headers[p].lower(), split_header(headers[p])[0].lower()) for p in others}
        places = [place for place in others if name.strip().lower() in spellings[place]]
        if not places:
            choices = suggest(name, (headers[place] for place in others))
            raise InputError(f"{shown(name)} is not in the file. {choices}", "column")
    elif _VALUE in table:
        places = [table.found[_VALUE][0]]
    else:
        places = [place for place in others if looks_numeric(table.cells.rows[0][place])]
    if not places:
        raise InputError("has no column of values beside the time. Add one.", source=table.source)
    if len(places) > 1:
        listed = ", ".join(shown(headers[place]) for place in places[:12])
        raise InputError(f"must name one of the file's traces: {listed}.", "column")
    in_volts = table.cells.rows[-1][places[0]].endswith("V")
    column = Column(headers[places[0]], "voltage" if in_volts else None)
    table = Table(table.source, table.cells.only([time, places[0]]), (_TIME, column))
    if re.search(r"(?<![a-z])db", column.name, re.IGNORECASE):
        with table.at(column):
            raise InputError("is in decibels. Save the trace on a linear scale.")
    return table.numbers(column)
