"""What each of the qubit's neighbours costs a gate."""

import math

from ..compiler.result import CompiledGate
from ..units import format_frequency
from .formatting import accuracy, number


def neighbours_json(gate: CompiledGate) -> list[dict[str, float]]:
    """For each neighbour, what it adds to the total error, and its ZZ."""
    pairs = zip(gate.error.neighbours, _zz_rates(gate), strict=True)
    return [{"error": error, "zz_hz": zz / math.tau} for error, zz in pairs]


def neighbour_notes(gate: CompiledGate) -> list[str]:
    """The same in a sentence for each."""
    notes = []
    for index, (error, zz) in enumerate(zip(gate.error.neighbours, _zz_rates(gate), strict=True)):
        note = f"neighbours[{index}] adds {number(error, accuracy(gate))} to the total error."
        if gate.judgement.sensitivity.job.qubit.neighbours[index].coupling:
            note += f" Its ZZ is {format_frequency(zz, 3)}."
        notes.append(note)
    return notes


def _zz_rates(gate: CompiledGate) -> list[float]:
    if not gate.error.neighbours:
        return []
    neighbours = gate.judgement.exposure.model.neighbours
    assert neighbours is not None
    return [pair.zz for pair in neighbours.pairs]
