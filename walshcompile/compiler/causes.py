"""Where a failed check comes from."""

from typing import Literal

from .checks import Check
from .result import CompiledGate

Cause = Literal[
    "tail", "tolerances", "coarse codes", "ideal", "clocked", "quantized", "filtered", "delivered"
]
_STAGES: tuple[Cause, ...] = ("ideal", "clocked", "quantized", "filtered", "delivered")


def cause_of(gate: CompiledGate, check: Check) -> Cause:
    """The first stage at which a check fails, unless something else explains it."""
    if check.name == "spill":
        return "tail"
    over = [s for s in _STAGES if not (gate.stages[s].budgeted()[check.name] or 0) <= check.limit]
    if "delivered" not in over:
        return "tolerances"
    mended = gate.lowering.refit.status == "mended" and check.name != "infidelity"
    return "coarse codes" if mended and over[0] != "ideal" else over[0]
