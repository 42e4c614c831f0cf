"""About how long the stages of a circuit take. This only steers the display of progress.

The unit is the time that one short gate takes to compile, or one figure to draw.
"""

from collections.abc import Iterable

from ..compiler.plan import chain_for
from ..compiler.table import BufferParts
from ..job import Job
from ..qubit.parameters import decay_rates
from ..signal_path.blocks import LONGEST_BLOCK
from .result import CompiledCircuit
from .score import Score

# So many take one unit.
_QASM_CHARACTERS = 3e4
_CLIFFORDS = 5e5
_PLAYS = 2e5  # to encode and decode
_LEADERS = 5e3  # through the lines
_NOISY_ELEMENTS = 1e5
_DECAYING_SLOTS = 2e4

_PHASE_DIGITS = 6  # phases that agree to so many differ only by rounding


def writing_work(job: Job) -> float:
    """Of writing the scores of all circuits."""
    work = 0.0
    for circuit in job.circuits.values():
        if circuit.qasm is not None:
            work += len(circuit.qasm) / _QASM_CHARACTERS
        elif circuit.rb is not None:
            work += sum(circuit.rb["lengths"]) * circuit.rb["samples"] / _CLIFFORDS
    return work


def play_count(scores: Iterable[Score]) -> int:
    """The plays in all those runs."""
    return sum(len(score.gates) for score in scores)


def judging_work(job: Job, scores: list[Score]) -> float:
    """Of encoding, decoding and judging those runs."""
    plays = play_count(scores)
    chain = chain_for(job, BufferParts(lead=0, gate=1, settle=0, padding=0), 1)
    leaders = plays
    if chain.memory < LONGEST_BLOCK:  # so that contexts repeat, unless their phases differ
        leaders = len(
            {round(phase, _PHASE_DIGITS) for score in scores for phase in set(score.phases)}
        )
    return len(job.circuits) + plays / _PLAYS + leaders / _LEADERS


def noise_work(circuit: CompiledCircuit) -> float:
    """Of averaging a circuit's runs over the noise, with any decay."""
    decoded = circuit.contexts.decoded
    work = 0.0
    if decoded.job.noise:
        work += len(decoded.placement.elements) / _NOISY_ELEMENTS
    if any(decay_rates(decoded.job.qubit)):
        work += len(decoded.repeats.leaders) / _DECAYING_SLOTS
    return work
