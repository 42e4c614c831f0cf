"""How much memory a job will take, which is told at once if it is much.

The figures are in bytes, from the peaks of whole compiles. They are good to about a factor of two.
"""

import functools
import logging
import math
import os
import sys

from ..errors import InputError
from ..gate import Gate
from ..job import Job
from ..limits import MAX_FILTERED_SAMPLES
from ..qubit.models import model_of
from ..signal_path.blocks import LONGEST_BLOCK
from ..signal_path.chain import Chain
from .plan import chain_for
from .table import BufferParts

_USUAL_MEMORY = 4e9  # a job that needs more says so
_UNCERTAINTY = 2  # a job is refused only if it needs so many times what the machine has

# What stays until the compile ends.
_PER_GATE = 160e3
_PER_PLAY = 300  # of a circuit
_PER_SEGMENT = 1200
_PER_SEGMENT_OF_SEQUENCE = 600  # whose steps repeat
_PER_CHANGING_SAMPLE = 330  # on a carrier, or until a line has settled
_LEAKY_FACTOR = 4  # on a segment, if the qubit can leak
# What one gate takes while it is refitted, for each changing sample that is worked out in full.
_PER_FULL_SAMPLE = 25e3


def check_memory(job: Job, plays: int) -> None:
    """Tell what a job needs whose circuits have so many `plays` in all, if that is much."""
    one_sample = BufferParts(lead=0, gate=1, settle=0, padding=0)
    chain = chain_for(job, one_sample, 1)
    can_leak = model_of(job.qubit).can_leak
    # Neither blocks nor coarse cells then save any memory.
    in_full = can_leak or (chain.memory >= LONGEST_BLOCK / 2 and not chain.coarse_allowed)

    gates = [gate for gate in job.gates.values() if isinstance(gate, Gate)]
    changing = [_changing_samples(gate, chain) for gate in gates]
    for_segments = sum(map(_for_segments, gates))
    if can_leak:
        for_segments *= _LEAKY_FACTOR
    for_samples = _PER_CHANGING_SAMPLE * sum(changing)
    if in_full:
        for_samples += _PER_FULL_SAMPLE * max(changing, default=0)
    by_remedy = {
        "Use fewer segments": for_segments,
        "Shorten the gates, or lower device.sample_rate": for_samples,
        "Split the job": _PER_GATE * len(job.gates) + _PER_PLAY * plays,
    }
    tell_need(sum(by_remedy.values()), max(by_remedy, key=by_remedy.__getitem__))


def _for_segments(gate: Gate) -> float:
    return len(gate.pulse) * (_PER_SEGMENT_OF_SEQUENCE if gate.steps else _PER_SEGMENT)


def _changing_samples(gate: Gate, chain: Chain) -> float:
    """About how many of a gate's samples go through the chain. Too many are refused later."""
    samples = gate.pulse.duration * chain.device.sample_rate
    if not chain.device.intermediate_frequency:
        samples = min(samples, len(gate.pulse) * chain.memory)
    return 0.0 if samples > MAX_FILTERED_SAMPLES else samples


def tell_need(size: float, remedy: str) -> None:
    """Log a warning if so many bytes are much, and refuse if they surely cannot be had."""
    if size <= _USUAL_MEMORY:
        return
    need = f"needs about {size / 1e9:,.0f} GB of memory"
    available = _available_memory()
    if size > _UNCERTAINTY * available:
        raise InputError(f"{need}, and only {available / 1e9:.0f} GB can be had here. {remedy}.")
    _warn_once(f"This job {need}. If that is too much: {remedy[0].lower()}{remedy[1:]}.")


@functools.cache
def _warn_once(sentence: str) -> None:
    logging.getLogger("walshcompile").warning(sentence)


def _available_memory() -> float:
    """The machine's memory, or this process's limit if that is less. Windows tells neither."""
    if sys.platform == "win32":
        return math.inf
    import resource

    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    return physical if limit == resource.RLIM_INFINITY else min(physical, limit)
