"""Gate families, sequences of gates, and the design of new gates. Arguments are in SI."""

from importlib import import_module
from typing import Any

from .amplitude_modulated import wamf
from .designer import Design, design
from .direct import primitive, walsh
from .echoes import wdd, wrse
from .gate import Gate
from .landscape import cost_landscape
from .phase_modulated import bb1, p2, sk1, wpmf
from .sequences import sequence
from .universal import uwmf

__all__ = [
    "Design",
    "Gate",
    "bb1",
    "cost_landscape",
    "design",
    "p2",
    "primitive",
    "sequence",
    "sk1",
    "uwmf",
    "walsh",
    "wamf",
    "wdd",
    "wpmf",
    "wrse",
]


def __getattr__(name: str) -> Any:
    # Reading files belongs to a later layer, which imports this one.
    if name == "file":
        return import_module("walshcompile.io.gate_files").file
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
