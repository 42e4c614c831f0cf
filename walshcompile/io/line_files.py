"""Measured lines from users' files: a network analyser's Touchstone, an oscilloscope's step."""

import io
import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from ..arguments import FrequencyOrZero, Number, checked
from ..arrays import ComplexArray, FloatArray
from ..errors import InputError, import_extra, located, shown, suggest
from ..hardware.measured import FrequencyResponse, StepResponse
from ..limits import MAX_DATA_BYTES
from .headers import header_scale
from .tables import Column, Table, read_table
from .text import read_text

_MAX_PORTS = 64
_Port = Annotated[int, Number(None, 1, _MAX_PORTS)]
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
        frequencies, parameters = _parse_touchstone(text, path.suffix)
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
    time_place = table.found[_TIME][0]
    headers = [
        header
        for place, header in enumerate(table.cells.headers)
        if place != time_place
        and header
        and re.match(r"[-+−'=\"]*[.,]?\d", table.cells.rows[0][place])
    ]
    if name is not None:
        column = Column(name)
        if not any(map(column.match, table.cells.headers)):
            raise InputError(
                f"{shown(name)} is not in the file. {suggest(name, headers)}", "column"
            )
    elif _VALUE in table or not headers:
        column = _VALUE
    elif len(headers) == 1:
        column = Column(headers[0])
    else:
        listed = ", ".join(map(shown, headers[:12]))
        raise InputError(
            f"is missing, and the file has several traces. Choose from: {listed}.", "column"
        )
    table = replace(table, columns=(_TIME, column))
    if re.search(r"(?<![a-z])db", table.header(column), re.IGNORECASE):
        with table.at(column):
            raise InputError("is in decibels. Save the trace on a linear scale.")
    if re.search(r"[\d\s][uµμm]?V$", table.texts(column)[-1]):
        column = replace(column, dimension="voltage")
        table = replace(table, columns=(_TIME, column))
    return table.numbers(column)


def _parse_touchstone(text: str, suffix: str) -> tuple[FloatArray, ComplexArray]:
    """Frequencies in Hz, and the S matrix at each."""
    # Never skrf.Network(path), which first tries to unpickle the file.
    parser = import_extra("skrf", "touchstone").io.Touchstone
    lines = [line.partition("!")[0].strip() for line in text.split("\n")]
    stream = io.StringIO("\n".join(_regular_lines(lines)))
    stream.name = f"line.s{_port_count(lines, suffix)}p"
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            network = parser(stream)
            frequencies, parameters = network.get_sparameter_arrays()
    except (ValueError, LookupError, TypeError, ArithmeticError, AttributeError):
        raise InputError(
            "is not a whole Touchstone file: its numbers do not fill the S matrix at each "
            "frequency. Check that it is not cut off, and that its ending gives the port count."
        ) from None
    # The format marks the start of noise data by nothing more than a fall in frequency.
    if network.noise is not None and network.noise.shape[1] != 5:
        raise InputError("its frequencies must rise from each row to the next. Sort them.")
    if network.frequency_nb not in (None, len(frequencies)):
        raise InputError(f"has {len(frequencies)} of its {network.frequency_nb} frequencies.")
    return frequencies, parameters


def _port_count(lines: list[str], suffix: str) -> int:
    declared = (re.match(r"\[number of ports\]\s*(\d+)", line, re.IGNORECASE) for line in lines)
    match = next(filter(None, declared), None) or re.fullmatch(r"\.[syz](\d+)p", suffix.lower())
    if match is None:
        raise InputError("must end in .s2p, .s4p or the like, which gives the number of ports.")
    if len(match[1]) > 3 or not 1 <= int(match[1]) <= _MAX_PORTS:
        raise InputError(f"must have from 1 to {_MAX_PORTS} ports.")
    return int(match[1])


def _regular_lines(lines: list[str]) -> list[str]:
    """The lines with a full option line and decimal points, and any other text refused."""
    regular, has_options = [], False
    for number, line in enumerate(lines, 1):
        with located(f"line {number}"):
            if line.startswith("#") and not has_options:
                line, has_options = _option_line(line), True
            elif line and line[0] not in "#[":
                line = re.sub(r"(?<=\d),(?=\d)", ".", line).replace("−", "-")
                _check_data_line(line, has_options)
        regular.append(line)
    return regular


def _option_line(line: str) -> str:
    """The format allows the options in any order, and the parser only in this one."""
    resistance = re.search(r"\br((?:\s+[\d.,]+(?:e[-+]?\d+)?)+)", line.lower())
    words = line.lower().replace(resistance[0] if resistance else "#", "").lstrip("#").split()
    options = []
    for choices in (("ghz", "mhz", "khz", "hz"), ("s", "y", "z"), ("ma", "db", "ri")):
        options.append(next((word for word in words if word in choices), choices[0]))
    if unknown := [word for word in words if word not in options]:
        raise InputError(f'cannot read the option {shown(unknown[0])}. Write "# MHz S DB R 50".')
    return f"# {' '.join(options)} r {resistance[1].replace(',', '.') if resistance else 50}"


def _check_data_line(line: str, has_options: bool) -> None:
    for word in line.split():
        if not re.fullmatch(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", word, re.ASCII):
            raise InputError(f"{shown(word)} is not a finite number. Start a remark with '!'.")
    if not has_options:
        raise InputError('has numbers before any option line. Add one, like "# MHz S DB R 50".')
