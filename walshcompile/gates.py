"""Gate families, sequences of gates, and the design of new gates. Arguments are in SI."""

from .designer.ideal_gate import Design, design
from .designer.landscape import cost_landscape
from .families.amplitude_modulated import wamf
from .families.direct import primitive, walsh
from .families.echoes import wdd, wrse
from .families.phase_modulated import bb1, p2, sk1, wpmf
from .families.sequences import sequence
from .families.universal import uwmf
from .gate import Gate
from .io.gate_files import file
from .studies.design import design_for

__all__ = [
    "Design",
    "Gate",
    "bb1",
    "cost_landscape",
    "design",
    "design_for",
    "file",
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
