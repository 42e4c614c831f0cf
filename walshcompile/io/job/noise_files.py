"""A tabulated noise spectrum from a user's file: a spectral density, or a source's phase noise.

`fit-qubit` writes such a file too, with the upper edge of its 95% band.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ...arguments import convert
from ...errors import InputError, located, shown
from ...limits import MAX_DATA_BYTES
from ...noise_spectra.base import Noise, density_unit
from ...noise_spectra.table import Table
from ..instruments.phase_noise import detuning_density, is_phase_noise
from ..tables.csv_writer import csv_text
from ..tables.headers import Column
from ..tables.table import DataTable, parse_table
from ..text import read_text

_FREQUENCY = Column("frequency", "frequency", aliases=("f", "freq", "frequencies", "omega", "ω"))
_LEVEL_NAMES = ("level", "levels", "density", "spectrum", "noise", "s", "s(f)", "s(ω)", "s(omega)")
_LEVEL = Column("psd", aliases=(*_LEVEL_NAMES, "spectral density", "power spectral density"))
_UPPER = Column("upper95")
_FORMAT = 1
_FORMAT_MARK = re.compile(r"walshcompile\s+spectrum\s+format\s+(\d{1,9})", re.IGNORECASE)
_AMPLITUDE_DENSITY = re.compile("asd|amplitude spec", re.IGNORECASE)
# What follows a header's name may be a unit, or a mere label as in "psd_qubit3".
_SIGN_OF_UNIT = re.compile(r"/|db|hz|rad|√", re.IGNORECASE)
_PHASE_NOISE_CONVENTIONS = {"quantity": "detuning", "sided": "one", "unit": "dBc/Hz"}


def spectrum_text(table: Table) -> str:
    """The file for a table whose frequencies are in Hz, and which has `upper` levels."""
    assert table.upper is not None
    headers = ["frequency (Hz)", f"psd ({table.unit})", f"upper95 ({table.unit})"]
    rows = np.column_stack((table.frequencies, table.levels, table.upper)).tolist()
    return (
        f"# walshcompile spectrum format {_FORMAT}\n"
        f"# The {table.sided}-sided density of the {table.quantity}. Its last row is assumed.\n"
        + csv_text(headers, rows)
    )


def spectrum_format(text: str) -> int | None:
    """The format of a file that `spectrum_text` wrote, or None for any other file."""
    mark = _FORMAT_MARK.search(text)
    return int(mark[1]) if mark else None


def with_rows_from_file(keys: dict[str, Any], noise: Noise, folder: Path) -> dict[str, Any]:
    """A `table` spectrum's keys, with the rows and the units of a file in place of its `path`."""
    if "frequencies" in keys or "levels" in keys:
        raise InputError("is given as well as frequencies and levels. Keep one.", "path")
    keys = dict(keys)
    with located("frequency_unit"):
        frequency_unit = convert(keys.get("frequency_unit"), str | None)
    with located("unit"):
        unit = convert(keys.get("unit"), str | None)
    with located("path"):
        path = convert(keys.pop("path"), Path, folder)
        text = read_text(path, MAX_DATA_BYTES)
        with located(source=str(path)):
            if (spectrum_format(text) or _FORMAT) > _FORMAT:
                raise InputError("is in a later format. Upgrade walshcompile.")
            holds_phase_noise = is_phase_noise(text, unit)
    if holds_phase_noise:
        _check_phase_noise_keys(keys, noise)
        with located("trace"):
            trace = convert(keys.pop("trace", None), int | None)
        with located("path"):
            omega, levels = detuning_density(text, str(path), frequency_unit, trace)
        keys.update(quantity="detuning", sided="one", unit="Hz^2/Hz", levels=levels)
        keys.update(frequencies=omega, frequency_unit="rad/s")
        keys.setdefault("interpolation", "log")
        return keys
    if unit:
        with located("unit"):
            unit = density_unit(unit, noise)
    with located("path"):
        table = parse_table(text, str(path), [_FREQUENCY, _LEVEL, _UPPER], positional=2)
        if spectrum_format(text) and _UPPER not in table:  # the worst case would lose its noise
            message = "has lost its column upper95. Restore it, or remove the file's first line."
            raise InputError(message, source=table.source)
        return keys | _density_keys(table, noise, frequency_unit, unit)


def _check_phase_noise_keys(keys: dict[str, Any], noise: Noise) -> None:
    """dBc/Hz fixes the conventions, so the job need not state them and must not state others."""
    if noise != "dephasing":
        raise InputError("holds phase noise in dBc/Hz. Put it under [noise.dephasing].", "path")
    for key, required in _PHASE_NOISE_CONVENTIONS.items():
        stated = str(keys.get(key, required))
        if stated.replace(" ", "").lower() != required.lower():
            raise InputError(f'must be "{required}" for phase noise in dBc/Hz. Remove it.', key)


def _density_keys(
    table: DataTable, noise: Noise, frequency_unit: str | None, unit: str | None
) -> dict[str, Any]:
    """The keys that a table of densities sets. The two units are those that the job states."""
    if _LEVEL not in table and any(map(_AMPLITUDE_DENSITY.match, table.cells.headers)):
        message = "holds an amplitude density. Square its values, and name that column psd."
        raise InputError(message, source=table.source)
    keys: dict[str, Any] = {}
    omega = table.numbers(_FREQUENCY, frequency_unit, "frequency_unit")
    if _SIGN_OF_UNIT.search(table.unit(_LEVEL)):
        with table.at(_LEVEL):
            keys["unit"] = density_unit(table.unit(_LEVEL), noise)
            if unit not in (None, keys["unit"]):
                raise InputError(f"is not in {shown(unit)}, as the job says. Keep one.")
    levels = table.numbers(_LEVEL)
    table.require(_LEVEL, levels >= 0, "is negative, which a density cannot be. Is it in dB?")
    table.require(_FREQUENCY, omega >= 0, "is negative. Give the positive half alone.")
    table.require_distinct(_FREQUENCY, omega, "is there twice. Keep one.")
    if len(omega) < 2:
        raise InputError("has fewer than two rows. Add more.", source=table.source)
    keys.update(frequencies=omega, frequency_unit="rad/s", levels=levels)
    if _UPPER in table:
        if table.unit(_UPPER) not in ("", table.unit(_LEVEL)):
            with table.at(_UPPER):
                raise InputError("is not in the unit of the density. Convert it.")
        keys["upper"] = table.numbers(_UPPER)
        table.require(_UPPER, keys["upper"] >= 0, "is negative, which a density cannot be.")
    return keys
