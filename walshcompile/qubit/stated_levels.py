"""Checking the `levels` and the `couplings` with which a user describes a qubit."""

import cmath
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arguments import convert
from ..errors import InputError, located, shown
from ..limits import MAX_LEVELS
from ..units import format_frequency
from .structure import FAINTEST_COUPLING, Matrix

_HERMITIAN = 1e-3  # of the larger of two mirrored entries, which may be rounded differently
_STRONGEST = 1e4  # times the 0-1 element; with more, the drive hardly addresses the qubit at all
_SAME_FREQUENCY = 1e-9  # of the qubit's frequency


def checked_couplings(levels: Sequence[float], couplings: Any) -> tuple[tuple[complex, ...], ...]:
    """The couplings as rows of numbers, if they and the `levels` in rad/s describe a qubit."""
    with located("couplings"):
        rows = _rows_of_numbers(couplings)
    if not levels and not rows:
        return ()
    with located("levels"):
        _check_levels(levels)
    with located("couplings"):
        count = len(levels)
        if len(rows) != count or any(len(row) != count for row in rows):
            raise InputError(
                f"must be the drive's matrix on all the levels: {count} rows of {count} numbers."
            )
        _check_matrix(np.array(rows))
    with located("levels"):
        _refuse_resonances(levels, np.array(rows))
    return rows


def _rows_of_numbers(couplings: Any) -> tuple[tuple[complex, ...], ...]:
    rows = []
    for row_index, row in enumerate(convert(couplings, Sequence[Sequence[Any]])):
        entries = []
        for column, entry in enumerate(row):
            with located(f"[{row_index}][{column}]"):
                entries.append(_number(entry))
        rows.append(tuple(entries))
    return tuple(rows)


def _number(entry: object) -> complex:
    """A number, which is a float unless it has an imaginary part. It may be given as text."""
    value = complex("nan")
    try:
        if isinstance(entry, str):
            value = complex(entry.replace(" ", "").replace("i", "j"))
        elif isinstance(entry, numbers.Complex) and not isinstance(entry, bool):
            value = complex(entry)
    except (ValueError, OverflowError):
        pass
    if not cmath.isfinite(value):
        raise InputError(f'must be a finite number such as 5.2 or "0.3-1.5j", not {shown(entry)}.')
    return value if value.imag else value.real


def _check_levels(levels: Sequence[float]) -> None:
    if not 2 <= len(levels) <= MAX_LEVELS:
        raise InputError(
            f'must list 2 to {MAX_LEVELS} energies, like ["0 Hz", "243 MHz", "3.9 GHz"], not '
            f"{len(levels)}."
        )
    for index in range(1, len(levels)):
        lower = levels[index - 1]
        is_degenerate_with_qubit = index <= 2 and levels[index] == lower
        if levels[index] < lower or is_degenerate_with_qubit:
            raise InputError(
                f"are out of order: level {index} at {format_frequency(levels[index])} is not "
                f"above level {index - 1} at {format_frequency(lower)}. List the energies from "
                "the lowest up. The first two are the qubit."
            )


def _check_matrix(matrix: Matrix) -> None:
    scale = abs(matrix[0, 1])
    if np.abs(matrix).max() >= _STRONGEST * scale:
        raise InputError(
            "has next to nothing at [0][1], so the drive does not turn the qubit. Give the matrix "
            "of the operator that the drive couples to."
        )
    sizes = np.maximum(np.abs(matrix), np.abs(matrix.T))
    differs = np.abs(matrix - matrix.conj().T) > _HERMITIAN * sizes + FAINTEST_COUPLING * scale
    for row, column in np.argwhere(differs).tolist():
        raise InputError(
            f"is not Hermitian: [{row}][{column}] is {matrix[row, column]:.4g} and "
            f"[{column}][{row}] is {matrix[column, row]:.4g}. Each must be the other's complex "
            "conjugate. To scale the matrix, divide it by a real number."
        )


def _refuse_resonances(levels: Sequence[float], matrix: Matrix) -> None:
    """A drive that is as much on resonance with a higher level leaves no qubit."""
    frequency = levels[1] - levels[0]
    is_coupled = np.abs(matrix[2:, :2]) >= FAINTEST_COUPLING * abs(matrix[0, 1])
    for above, lower in np.argwhere(is_coupled).tolist():
        upper = above + 2
        if abs(levels[upper] - levels[lower] - frequency) <= _SAME_FREQUENCY * frequency:
            raise InputError(
                f"give the {lower}–{upper} transition the qubit's own frequency, so no drive can "
                f"tell the two apart. Check level {upper}."
            )
