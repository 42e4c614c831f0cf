"""A sweep's values as a column of its table."""

import contextlib
import json
import math
from collections.abc import Sequence
from typing import Any

from ..errors import InputError
from ..ranges import SI_UNITS, dimension_of
from ..units import Dimension, parse_quantity


def column_unit(values: Sequence[Any], dimension: Dimension | None) -> Dimension | None:
    """The dimension in which to tabulate values: the key's own, unless they are percentages."""
    shown_by: Dimension | None = next(filter(None, map(dimension_of, values[:100])), None)
    return shown_by if shown_by == "ratio" or dimension is None else dimension


def column_header(name: str, dimension: Dimension | None) -> str:
    """A column's name with its unit. Frequencies are tabulated in Hz."""
    unit = "Hz" if dimension == "frequency" else SI_UNITS.get(dimension or "ratio")
    return f"{name} ({unit})" if unit else name


def column_cell(value: Any, dimension: Dimension | None) -> Any:
    """A value as a number in its column's unit where it is one, and else as text."""
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, str) and dimension:
        with contextlib.suppress(InputError):
            if dimension != "frequency":
                return parse_quantity(value, dimension)
            return float(f"{parse_quantity(value, dimension) / (2 * math.pi):.15g}")
    return value
