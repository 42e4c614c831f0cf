"""Gate families, sequences of gates, and the design of new gates. Arguments are in SI."""

from importlib import import_module
from typing import Any

from .amplitude_modulated import wamf
from .direct import primitive, walsh
from .gate import Gate
from .sequences import sequence

__all__ = ["Gate", "primitive", "sequence", "walsh", "wamf"]


def __getattr__(name: str) -> Any:
    # Reading files belongs to a later layer, which imports this one.
    if name == "file":
        return import_module("walshcompile.io.gate_files").file
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
