"""The standard gates of OpenQASM on one qubit, and its arithmetic."""

import cmath
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import ComplexArray
from ..rotations import rotation

_HALF, _QUARTER = math.pi, math.pi / 2


def _u(polar: float, after: float, before: float) -> ComplexArray:
    return _phase(after) @ rotation(polar, _QUARTER) @ _phase(before)


def _phase(angle: float) -> ComplexArray:
    return np.diag([1, cmath.exp(1j * angle)])


def _fixed(matrix: ComplexArray) -> tuple[int, Callable[..., ComplexArray]]:
    return 0, lambda: matrix


#: For each name, its number of angles and a function of them that gives its matrix. The global
#: phases are those of stdgates.inc, since a fractional power depends on them.
GATES: dict[str, tuple[int, Callable[..., ComplexArray]]] = {
    **dict.fromkeys(("U", "u", "u3"), (3, _u)),
    **dict.fromkeys(("p", "phase", "u1"), (1, _phase)),
    "u2": (2, lambda after, before: _u(_QUARTER, after, before)),
    "u0": (1, lambda _: _phase(0)),
    "r": (2, rotation),
    "rx": (1, rotation),
    "ry": (1, lambda angle: rotation(angle, _QUARTER)),
    "rz": (1, lambda angle: _phase(angle) * cmath.exp(-0.5j * angle)),
    "id": _fixed(_phase(0)),
    "x": _fixed(1j * rotation(_HALF)),
    "y": _fixed(1j * rotation(_HALF, _QUARTER)),
    "z": _fixed(_phase(_HALF)),
    "h": _fixed(_u(_QUARTER, 0, _HALF)),
    "s": _fixed(_phase(_QUARTER)),
    "sdg": _fixed(_phase(-_QUARTER)),
    "t": _fixed(_phase(_QUARTER / 2)),
    "tdg": _fixed(_phase(-_QUARTER / 2)),
    "sx": _fixed(cmath.sqrt(1j) * rotation(_QUARTER)),
    "sxdg": _fixed(cmath.sqrt(-1j) * rotation(-_QUARTER)),
}
CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau, "euler": math.e}
OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "%": operator.mod,
    "**": math.pow,
}
FUNCTIONS: dict[str, Callable[[float], float]] = {
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "exp", "sqrt", "log")},
    **{f"arc{name}": getattr(math, f"a{name}") for name in ("sin", "cos", "tan")},
    "ln": math.log,
}


def power(unitary: ComplexArray, exponent: float) -> ComplexArray:
    """The principal power, with an eigenvalue of -1 taken as exp(+iπ)."""
    values, vectors = np.linalg.eig(unitary)
    phases = np.where(np.abs(values + 1) < 1e-12, math.pi, np.angle(values))
    basis = np.linalg.qr(vectors)[0]
    return np.asarray((basis * np.exp(1j * exponent * phases)) @ basis.conj().T)
