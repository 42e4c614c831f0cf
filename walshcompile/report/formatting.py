"""How a report writes a number, and what it calls each figure."""

from collections.abc import Mapping

from ..compiler.result import CompiledGate
from ..qubit.models import model_of
from ..qubit.total_error import Part
from ..qubit.two_levels import TWO_LEVELS
from ..verdict.checks import Check

PART_NAMES: Mapping[Part, str] = {
    "coherent": "coherent error",
    "leakage": "leakage",
    "decay": "decay",
    "dephasing_noise": "dephasing noise",
    "amplitude_noise": "amplitude noise",
    "neighbours": "neighbours",
}
_FIGURE_NAMES = {
    "gate_error": "gate error",
    "dephasing_c2": "dephasing C2",
    "amplitude_c2": "amplitude C2",
    "spill": "spill",
    "infidelity": "infidelity",
    "total_error": "total error",
    "leakage": "leakage",
    "step_error": "step error",
}


def number(value: float | None, floor: float = TWO_LEVELS.accuracy) -> str:
    """A figure to two digits, or a bound if it is under the accuracy `floor`."""
    if value is None:
        return ""
    if abs(value) < floor:
        return f"<{floor:.0e}"
    return f"{value:.1e}"


def two_digits(value: float) -> float:
    """The value rounded to two significant digits."""
    return float(f"{value:.2g}")


def accuracy(gate: CompiledGate) -> float:
    """The smallest error that means anything for this gate's model of the qubit."""
    return model_of(gate.judgement.sensitivity.job.qubit).accuracy


def figure_name(key: str) -> str:
    """A key of the budget as a reader would call it."""
    return _FIGURE_NAMES[key]


def check_value(check: Check, floor: float) -> str:
    """A check's value. A bound in its place is never above the check's limit."""
    return number(check.value, min(floor, check.limit))


def against_limit(check: Check, floor: float) -> str:
    """A check's value and its limit, such as "3.1e-07 <= 1e-06"."""
    relation = "<=" if check.passed else ">"
    return f"{check_value(check, floor)} {relation} {check.limit:g}"


def check_json(check: Check) -> dict[str, object]:
    """The check as report.json holds it."""
    return {"name": check.name, "value": check.value, "limit": check.limit, "passed": check.passed}
