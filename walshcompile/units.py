"""Quantities as people write them ("200 ns", "3pi/4", "1 GS/s"), to SI and back.

The arithmetic is in exact fractions, so that "200 ns" is rounded only once, to the float 2e-7.
"""

import ast
import math
import re
import unicodedata
from fractions import Fraction
from typing import Literal

from .errors import InputError, shown
from .limits import MAX_EXPRESSION_DEPTH, MAX_EXPRESSION_LENGTH

Dimension = Literal["time", "frequency", "sample_rate", "angle", "voltage", "ratio"]

EXACT_DIGITS = 11  # an advised duration or rate with so many digits is still exactly on the clock

_PI = Fraction(math.pi)
_EXPONENTS = {"p": -12, "n": -9, "u": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9, "T": 12}
_PREFIXES = {exponent: prefix for prefix, exponent in _EXPONENTS.items()}


def _prefixed(unit: str, prefixes: str, scale: Fraction = Fraction(1)) -> dict[str, Fraction]:
    """What the unit is in SI, bare and with each of these one-letter prefixes."""
    return {prefix + unit: scale * Fraction(10) ** _EXPONENTS[prefix] for prefix in ("", *prefixes)}


_UNITS: dict[Dimension, dict[str, Fraction]] = {
    "time": _prefixed("s", "pnum"),
    "frequency": _prefixed("Hz", "umkMGT", 2 * _PI) | _prefixed("rad/s", "mkMG"),
    "sample_rate": (
        _prefixed("Hz", "mkMG")
        | _prefixed("S/s", "mkMG")
        | _prefixed("Sa/s", "mkMG")
        | _prefixed("SPS", "mkMG")
    ),
    "angle": _prefixed("rad", "m") | dict.fromkeys(("deg", "degrees", "°"), _PI / 180),
    "voltage": _prefixed("V", "um"),
    "ratio": {"%": Fraction(1, 100), "ppm": Fraction(1, 10**6)},
}
EXAMPLES: dict[Dimension, str] = {
    "time": '"200 ns"',
    "frequency": '"12.5 MHz" or "7.9e7 rad/s"',
    "sample_rate": '"1 GS/s"',
    "angle": '"pi/2" or "90 deg"',
    "voltage": '"500 mV"',
    "ratio": '0.05 or "5%"',
}
UNIT_OPTIONAL: tuple[Dimension, ...] = ("angle", "ratio")

_SPELLINGS = str.maketrans(
    {"μ": "u", "π": "pi", "−": "-", "–": "-", "×": "*", "·": "*", "⁄": "/", "º": "°"}
)
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,3})?"
_TOKEN = re.compile(rf"\s*({_NUMBER}|pi|[-+*/()])", re.IGNORECASE | re.ASCII)


def parse_quantity(text: str, dimension: Dimension) -> float:
    """Read a value with its unit. Frequencies come back in rad/s, sample rates in 1/s."""
    if len(text) > MAX_EXPRESSION_LENGTH:
        raise InputError(f"is longer than {MAX_EXPRESSION_LENGTH} characters. Shorten it.")
    example = EXAMPLES[dimension]
    tokens, unit = _split(text)
    if unit.startswith(","):
        raise InputError(f"{shown(text)} has a comma. Write decimals with a point.")
    if not unit and dimension not in UNIT_OPTIONAL:
        raise InputError(f"{shown(text)} has no unit. Write it like {example}.")
    try:
        tree = ast.parse(_expression(tokens), mode="eval")  # only parsed, and never run
        value = _evaluate(tree.body, tokens, depth=0)
        if "pi" in tokens and unit.lower().endswith("hz"):
            raise InputError(
                f"{shown(text)} is ambiguous: Hz already counts cycles. "
                "Drop the 2 pi, or write rad/s."
            )
        return float(value * (unit_scale(unit, dimension) if unit else 1))
    except (SyntaxError, ZeroDivisionError, OverflowError):
        raise InputError(f"cannot read {shown(text)}. Write it like {example}.") from None


def unit_scale(unit: str, dimension: Dimension) -> Fraction:
    """What one `unit` is in SI. Letter case is free, except where m could mean M."""
    unit = _respelled(unit).replace(" ", "")
    units = _UNITS[dimension]
    if unit in units:
        return units[unit]
    matches = [name for name in units if name.lower() == unit.lower()]
    if matches and not unit.lower().startswith("m"):
        return units[matches[0]]
    if matches:
        raise InputError(
            f"the unit {shown(unit)} is ambiguous: m is milli and M is mega. "
            f"Write {' or '.join(matches)}."
        )
    raise InputError(f"{shown(unit)} is not a unit here. Write it like {EXAMPLES[dimension]}.")


def _respelled(text: str) -> str:
    # Before NFKC as well, which would turn the ordinal sign into a letter.
    return unicodedata.normalize("NFKC", text.translate(_SPELLINGS)).translate(_SPELLINGS)


def _split(text: str) -> tuple[list[str], str]:
    """The tokens of the leading arithmetic, and the unit that follows."""
    if any(unicodedata.category(character) == "No" for character in text):
        # NFKC would read 10³ as 103.
        raise InputError(f"cannot read {shown(text)}. Write 1e3 for powers and 1/2 for fractions.")
    text = _respelled(text)
    tokens = []
    position = 0
    while match := _TOKEN.match(text, position):
        tokens.append(match[1].lower())
        position = match.end()
    return tokens, text[position:].strip()


def _expression(tokens: list[str]) -> str:
    """Python syntax with each number named by its position, and "3pi" written as a product."""
    words = []
    for index, token in enumerate(tokens):
        follows_value = index > 0 and tokens[index - 1] not in "+-*/("
        if follows_value and token in ("pi", "("):
            if index > 1 and tokens[index - 2] == "/":
                raise InputError("a product after '/' is ambiguous. Add brackets, or a '*'.")
            words.append("*")
        words.append(token if token in "+-*/()" else f"n{index}")
    return " ".join(words)


def _evaluate(node: ast.expr, tokens: list[str], depth: int) -> Fraction:
    """The value of a parsed `_expression`, in which the name n3 stands for `tokens[3]`."""
    if depth > MAX_EXPRESSION_DEPTH:
        raise InputError(f"nests more than {MAX_EXPRESSION_DEPTH} operations. Simplify it.")
    if isinstance(node, ast.Name):
        token = tokens[int(node.id.removeprefix("n"))]
        return _PI if token == "pi" else Fraction(token)
    if isinstance(node, ast.UnaryOp):
        value = _evaluate(node.operand, tokens, depth + 1)
        return -value if isinstance(node.op, ast.USub) else value
    if isinstance(node, ast.BinOp):
        left = _evaluate(node.left, tokens, depth + 1)
        right = _evaluate(node.right, tokens, depth + 1)
        match node.op:
            case ast.Add():
                return left + right
            case ast.Sub():
                return left - right
            case ast.Mult():
                return left * right
            case ast.Div():
                return left / right
    raise SyntaxError


def to_digits(value: float, digits: int) -> float:
    """The value rounded to so many significant digits."""
    return float(f"{value:.{digits}g}")


def si_prefix(value: float, unit: str, digits: int = 6) -> tuple[str, float]:
    """The prefix with which a value of so many digits is written, and the factor that it means."""
    rounded = to_digits(value, digits)
    exponent = 3 * math.floor(math.log10(abs(rounded)) / 3) if rounded else 0
    # Only prefixes that `parse_quantity` reads for this unit.
    smallest = _EXPONENTS["p" if unit == "s" else "m"]
    largest = _EXPONENTS["" if unit in ("s", "V") else "G"]
    exponent = min(max(exponent, smallest), largest)
    return _PREFIXES[exponent], 10.0**exponent


def format_si(value: float, unit: str, digits: int = 6) -> str:
    """A value with an SI prefix, in a form that `parse_quantity` reads back."""
    rounded = to_digits(value, digits)
    prefix, factor = si_prefix(rounded, unit, digits)
    shown_digits = max(digits, 3)  # with fewer, 800 would be written as 8e+02
    return f"{rounded / factor:.{shown_digits}g} {prefix}{unit}"


def format_time(seconds: float, digits: int = 6) -> str:
    """Such as "200 ns"."""
    return format_si(seconds, "s", digits)


def format_frequency(omega: float, digits: int = 4) -> str:
    """An angular frequency in rad/s, written in cycles: "12.5 MHz"."""
    return format_si(omega / (2 * math.pi), "Hz", digits)


def format_band(low: float, high: float) -> str:
    """Two angular frequencies in rad/s, such as "15 kHz to 480 kHz"."""
    return f"{format_frequency(low, 3)} to {format_frequency(high, 3)}"


def format_percent(share: float) -> str:
    """Such as "12.5%"."""
    return f"{100 * share:.3g}%"
