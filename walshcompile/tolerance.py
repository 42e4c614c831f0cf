"""How far a parameter of the hardware model may be off."""

from collections.abc import Mapping
from typing import Any, Self

from .arguments import Number, convert, hints, lower_keys, number_of
from .errors import InputError, located, shown, suggest
from .units import UNIT_OPTIONAL, parse_quantity


class RelativeWidth(float):
    """A half-width in SI that was given as a `share` of its parameter, and follows it in a copy."""

    share: float

    @classmethod
    def of(cls, share: float, parameter: float) -> Self:
        """That share of the parameter's magnitude."""
        width = cls(share * abs(parameter))
        width.share = share
        return width


def absolute_tolerances(owner: Any, names: tuple[str, ...] | None = None) -> dict[str, float]:
    """The `tolerance` field of a dataclass, as a half-width in SI for each parameter.

    Text such as "5%" is relative to the parameter. Anything else is in the parameter's own unit.
    Only the fields with those `names` may have a tolerance, or by default every number.
    """
    numbers = _numbers(type(owner), names)
    widths = {}
    with located("tolerance"):
        for name, value in lower_keys(owner.tolerance).items():
            if name not in numbers or getattr(owner, name) is None:
                raise InputError(f"{shown(name)} cannot carry one. {suggest(name, numbers)}")
            with located(name):
                widths[name] = _width(value, getattr(owner, name), numbers[name])
                if widths[name] < 0:
                    raise InputError("must not be negative: it applies to both sides.")
    return widths


def _width(given: object, parameter: float, number: Number) -> float:
    """One half-width in SI, from what was `given` for a parameter of that value."""
    if isinstance(given, RelativeWidth):
        return RelativeWidth.of(given.share, parameter)
    if isinstance(given, str) and given.rstrip().endswith(("%", "ppm")):
        share = parse_quantity(given, "ratio")
        if share * parameter == 0:
            raise InputError("is a share of zero. Give it in the parameter's own unit.")
        return RelativeWidth.of(share, parameter)
    if isinstance(given, str):
        given = parse_quantity(given, number.dimension or "ratio")
    return float(convert(given, float))


def require_units(kind: type, tolerance: object) -> None:
    """Refuse a bare number, read from a file, as the tolerance of a time or a frequency."""
    numbers = _numbers(kind, None)
    with located("tolerance"):
        for name, value in lower_keys(tolerance).items():
            dimension = numbers[name].dimension if name in numbers else None
            if dimension and dimension not in UNIT_OPTIONAL and not isinstance(value, str):
                raise InputError(f'{shown(value)} has no unit. Write "5%", or add the unit.', name)


def _numbers(kind: type, names: tuple[str, ...] | None) -> Mapping[str, Number]:
    """The numeric fields of a dataclass, or those of them that have these names."""
    numbers = {}
    for name, hint in hints(kind).items():
        number = number_of(hint)
        if number and (names is None or name in names):
            numbers[name] = number
    return numbers
