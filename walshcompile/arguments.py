"""Type hints as the one description of what a function, a dataclass or a job table accepts.

A keyword annotated `Duration` takes seconds or "200 ns" from Python, and only the latter from a
file. So a gate family, a line or a noise spectrum needs no parser of its own.
"""

import dataclasses
import functools
import inspect
import math
import numbers
import os
import types
import typing
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, ParamSpec, TypeVar

import numpy as np

from .arrays import FloatArray, finite_array
from .errors import InputError, located, shown, suggest
from .limits import MAX_ANGLE
from .units import EXAMPLES, UNIT_OPTIONAL, Dimension, parse_quantity

Progress = Callable[[int, int], None]  # gets the work done, and the work in all

_P = ParamSpec("_P")
_T = TypeVar("_T")

_LONG_KEY = 60  # characters; a key this long is shortened in a message
_LONG_INDEX = 100  # digits; a key this long is not read as a number
_HUGE = 1e300  # a number this large counts as infinite, since a larger integer overflows a float
_TYPE_NAMES: Mapping[Any, str] = {bool: "true or false", str: "text", Path: "a file name"}
# What follows a plain number of each dimension in a message.
_UNIT_SUFFIXES: Mapping[Dimension | None, str] = {
    "time": " s",
    "frequency": " rad/s",
    "sample_rate": " S/s",
    "angle": " rad",
}


@dataclass(frozen=True)
class Number:
    """Marks a numeric hint with its dimension and its range in SI, both ends included."""

    dimension: Dimension | None = None
    low: float = -math.inf
    high: float = math.inf


# The ranges lie far outside real use. They catch a wrong unit, and keep the arithmetic finite.
Duration = Annotated[float, Number("time", 1e-15, 1e6)]
Delay = Annotated[float, Number("time", 0, 1e6)]
SignedDelay = Annotated[float, Number("time", -1e6, 1e6)]
Frequency = Annotated[float, Number("frequency", 1e-12, 1e16)]  # rad/s
FrequencyOrZero = Annotated[float, Number("frequency", 0, 1e16)]
SignedFrequency = Annotated[float, Number("frequency", -1e16, 1e16)]
SampleRate = Annotated[float, Number("sample_rate", 1e-3, 1e14)]  # samples per second
Angle = Annotated[float, Number("angle", -MAX_ANGLE, MAX_ANGLE)]
Voltage = Annotated[float, Number("voltage", 1e-6, 1e3)]
SignedVoltage = Annotated[float, Number("voltage", -10, 10)]
NonNegative = Annotated[float, Number(None, 0)]


def checked(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Convert and check a function's arguments by their hints on every call."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        bound = signature.bind(*args, **kwargs)
        for name, value in bound.arguments.items():
            with located(name):
                bound.arguments[name] = convert(value, hints(function)[name])
        return function(*bound.args, **bound.kwargs)

    return wrapper


def check_fields(instance: Any) -> None:
    """Convert and check a frozen dataclass's fields by their hints. Call from `__post_init__`."""
    for name, hint in hints(instance.__class__).items():
        with located(name):
            object.__setattr__(instance, name, convert(getattr(instance, name), hint))


def call(function: Callable[..., _T], table: object, folder: Path | None, **given: object) -> _T:
    """Call a function or a dataclass with a table from a file in `folder` as its keywords."""
    known = {name: hint for name, hint in hints(function).items() if name not in given}
    keywords = convert_table(table, known, folder)
    for name, parameter in inspect.signature(function).parameters.items():
        if name in known and name not in keywords and parameter.default is parameter.empty:
            raise InputError(f"is missing. Add it{_example(known[name])}.", name)
    return function(**keywords, **given)


def convert_table(table: object, known: Mapping[str, Any], folder: Path | None) -> dict[str, Any]:
    """Convert each value of a table by the hint for its key, and refuse unknown keys."""
    keywords = {}
    for key, value in lower_keys(table).items():
        with located(key if key.isidentifier() and len(key) < _LONG_KEY else shown(key)):
            if key not in known:
                raise InputError(f"unknown key. {suggest(key, known)}")
            keywords[key] = convert(value, known[key], folder)
    return keywords


def lower_keys(table: object) -> dict[str, Any]:
    """A table with its keys in lower case, since letter case is free in a file."""
    if not isinstance(table, Mapping):
        raise InputError(f"must be a table like {{ key = value }}, not {shown(table)}.")
    lowered: dict[str, Any] = {}
    for key, value in table.items():
        if str(key).lower() in lowered:
            raise InputError(f"has {shown(key)} twice, in different letter case. Keep one.")
        lowered[str(key).lower()] = value
    return lowered


def choose(value: object, choices: Mapping[str, _T]) -> _T:
    """The choice that `value` names, in any letter case."""
    for name, choice in choices.items():
        if isinstance(value, str) and value.strip().lower() == name.lower():
            return choice
    raise InputError(f"{shown(value)} is not known. {suggest(str(value), choices)}")


def hints(function: Any) -> Mapping[str, Any]:
    """The hint of each parameter of a function, or of each field of a dataclass."""
    return _hints(function)  # a type checker would refuse a class as the cache's own argument


@functools.cache
def _hints(function: Any) -> Mapping[str, Any]:
    all_hints = typing.get_type_hints(function, include_extras=True)
    if dataclasses.is_dataclass(function):
        fields = dataclasses.fields(function)
        return {field.name: all_hints[field.name] for field in fields if field.init}
    return {name: hint for name, hint in all_hints.items() if name != "return"}


def number_of(hint: Any) -> Number | None:
    """The dimension and range of a real-valued hint, optional or not; None for any other."""
    if typing.get_origin(hint) in (typing.Union, types.UnionType):
        for option in typing.get_args(hint):
            number = number_of(option)
            if number is not None:
                return number
        return None
    if typing.get_origin(hint) is Annotated and hint.__origin__ is float:
        return typing.cast(Number, hint.__metadata__[0])
    return Number() if hint is float else None


def convert(value: Any, hint: Any, folder: Path | None = None) -> Any:
    """Convert a value by its hint. With a `folder` it comes from a file, and must carry a unit."""
    origin = typing.get_origin(hint)
    arguments = typing.get_args(hint)
    if origin is Annotated:
        kind, number, *_ = arguments
        return _number(value, kind, number, needs_unit=folder is not None)
    if hint in (int, float):
        return _number(value, hint, Number(), needs_unit=False)
    if origin in (typing.Union, types.UnionType):
        return _either(value, arguments, folder)
    if origin is Literal:
        return _literal(value, arguments)
    if hint == FloatArray:
        return finite_array(value)
    if origin in (tuple, Sequence):
        fixed_length = origin is tuple and ... not in arguments
        return _sequence(value, arguments, fixed_length, folder)
    if origin is Mapping:
        return _mapping(value, arguments, folder)
    if hint is Path and isinstance(value, str | os.PathLike):
        return Path(value) if folder is None else folder / str(value).replace("\\", "/")
    if hint is bool and isinstance(value, np.bool_):
        return bool(value)
    if origin is Callable and not callable(value):
        raise InputError(f"must be a function, not {shown(value)}.")
    if hint is not Any and origin is None and not isinstance(value, hint):
        return _stand_in(value, hint)
    return value


def _literal(value: Any, choices: tuple[Any, ...]) -> Any:
    """One of a `Literal`'s choices, given as itself or as text in any letter case."""
    if type(value) is not bool and isinstance(value, numbers.Integral) and value in choices:
        return int(value)
    return choose(value, {str(choice): choice for choice in choices})


def _stand_in(value: Any, wanted: type) -> Any:
    """For a value of the wrong class: its pulse if it is a gate that will do, or else an error."""
    if wanted in _TYPE_NAMES:
        raise InputError(f"must be {_TYPE_NAMES[wanted]}, not {shown(value)}.")
    if isinstance(getattr(value, "pulse", None), wanted):
        return value.pulse
    if isinstance(getattr(value, "delivered", None), wanted):
        raise InputError(f"must be a {wanted.__name__}. Pass its .delivered.")
    raise InputError(f"must be a {wanted.__name__}, not {shown(value)}.")


def _number(value: object, kind: type, number: Number, needs_unit: bool) -> float:
    """An int or a float in SI, as `kind` says, from a number or from text with a unit."""
    dimension = number.dimension
    text = value if isinstance(value, str) else None
    if text is not None and dimension:
        value = parse_quantity(text, dimension)
    elif needs_unit and dimension and dimension not in UNIT_OPTIONAL:
        raise InputError(f"{shown(value)} has no unit. Write it like {EXAMPLES[dimension]}.")
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"must be a number, not {shown(value)}.")
    real = float(value) if abs(value) < _HUGE else math.nan  # type: ignore[operator]
    if not math.isfinite(real):
        raise InputError(f"must be a finite number, not {shown(value)}.")
    if kind is int and real != int(real):
        raise InputError(f"must be a whole number, not {shown(value)}.")
    if not number.low <= real <= number.high:
        raise _range_error(real, text, number)
    return int(typing.cast(int, value)) if kind is int else real


def _range_error(value: float, text: str | None, number: Number) -> InputError:
    """The error for a value outside its range. `text` is how the user wrote it, if as text."""
    if value < number.low:
        side = "least"
        bound = number.low
    else:
        side = "most"
        bound = number.high
    unit = _UNIT_SUFFIXES.get(number.dimension, "")
    if text and number.dimension == "frequency" and "rad" not in text:  # the user thinks in Hz
        bound = float(f"{bound / math.tau:.2g}")
        unit = " Hz"
    given = shown(text) if text else f"{value:.10g}{unit}"
    return InputError(f"must be at {side} {bound:.10g}{unit}, not {given}.")


def _either(value: object, options: tuple[Any, ...], folder: Path | None) -> Any:
    """The first option that fits. The last one's error is the one to show."""
    if value is None and types.NoneType in options:
        return None
    if dataclasses.is_dataclass(value) and type(value) in options:
        return value  # trying the other options would describe it, which is slow for a long gate
    *others, last = (option for option in options if option is not types.NoneType)
    for option in others:
        try:
            return convert(value, option, folder)
        except InputError:
            continue
    return convert(value, last, folder)


def _sequence(
    values: object, item_hints: tuple[Any, ...], fixed_length: bool, folder: Path | None
) -> tuple[Any, ...]:
    """A tuple. With a `fixed_length` each item has its own hint, and otherwise all share one."""
    if isinstance(values, str) or not isinstance(values, Sequence | np.ndarray):
        raise InputError(f"must be a list, not {shown(values)}.")
    if fixed_length and len(values) != len(item_hints):
        raise InputError(f"must list {len(item_hints)} values, not {len(values)}.")
    converted = []
    for index, value in enumerate(values):
        hint = item_hints[index] if fixed_length else item_hints[0]
        with located(f"[{index}]"):
            converted.append(convert(value, hint, folder))
    return tuple(converted)


def _mapping(table: object, arguments: tuple[Any, ...], folder: Path | None) -> dict[Any, Any]:
    if not isinstance(table, Mapping):
        raise InputError(f"must be a table like {{ key = value }}, not {shown(table)}.")
    key_hint, value_hint = arguments
    converted = {}
    for key, value in table.items():
        with located(key if isinstance(key, str) and key.isidentifier() else f"[{shown(key)}]"):
            if key_hint is not str and _is_digits(key):  # TOML and JSON keys are always text
                name = convert(int(key), key_hint)
            else:
                name = convert(key, key_hint)
            if name in converted:
                raise InputError("is given twice. Keep one.")
            converted[name] = convert(value, value_hint, folder)
    return converted


def _is_digits(key: object) -> bool:
    return isinstance(key, str) and key.isascii() and key.isdigit() and len(key) < _LONG_INDEX


def _example(hint: Any) -> str:
    number = number_of(hint)
    return f", like {EXAMPLES[number.dimension]}" if number and number.dimension else ""


def chosen_names(wanted: Sequence[str] | str | None, names: Iterable[str], key: str) -> list[str]:
    """The names that a caller picked, in any letter case, or all of them."""
    known = {name: name for name in names}
    with located(key):
        picked = [wanted] if isinstance(wanted, str) else convert(wanted, Sequence[str] | None)
        return list(dict.fromkeys(choose(name, known) for name in picked or known))
