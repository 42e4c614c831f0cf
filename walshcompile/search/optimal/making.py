"""Making the gates that had to wait for their job: optimal gates, DRAG, and sequences of them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ...compiler.pipeline import Lowered
from ...errors import located
from ...families.drag import DragRequest
from ...families.sequences import sequence
from ...gate import Gate, GateRequest
from ...job import Job
from ...progress import each, share
from ..second_core import in_background
from .request import OptimalRequest


def search_count(job: Job) -> int:
    """How many searches a compile of the job makes."""
    return len(_searches(job))


class _Search(NamedTuple):
    """A `request`, and the `name` of the first gate that makes it or has it as a step."""

    request: OptimalRequest
    name: str


def _searches(job: Job) -> list[_Search]:
    names: dict[OptimalRequest, str] = {}
    for name, gate in job.gates.items():
        for request in _optimal_requests(gate):
            names.setdefault(request, name)
    return [_Search(request, name) for request, name in names.items()]


def _optimal_requests(gate: object) -> Iterator[OptimalRequest]:
    """The gate if it is a request for an optimal one, and those among the steps of a sequence."""
    if isinstance(gate, OptimalRequest):
        yield gate
    elif isinstance(gate, GateRequest):
        for step in gate.steps:
            yield from _optimal_requests(step)


def _searched(job: Job) -> dict[object, Lowered]:
    """The best gate for each request. If a core is free, it takes half of the searches."""
    searches = _searches(job)
    if not searches:
        return {}
    middle = math.ceil(len(searches) / 2)
    second_half = partial(_best_gates, job, searches[middle:])
    # Adjusting an earlier gate is quicker than starting a process.
    is_slow = any(not search.request.earlier for search in searches[middle:])
    with in_background(second_half, worthwhile=is_slow) as second_results:
        with share(middle / len(searches)):
            results = _best_gates(job, searches[:middle])
        results += second_results()
    return {search.request: lowered for search, lowered in zip(searches, results, strict=True)}


def _best_gates(job: Job, searches: Sequence[_Search]) -> list[Lowered]:
    from .best_gate import best_gate  # here, so that other jobs need not load the search

    results = []
    for request, name in each(searches):
        with located(job.key(name)):
            results.append(best_gate(job, name, request))
    return results


def with_gates_made(job: Job) -> tuple[Job, dict[str, Lowered]]:
    """The job with a pulse for every gate, and by name the gates that a search has lowered."""
    if len(job.made_gates) == len(job.gates):
        return job, {}
    made: dict[GateRequest, Gate] = {}
    searched = _searched(job)

    def gate_for(asked: Gate | GateRequest) -> Gate:
        """The gate itself, or the one that a request asks for. Each request is made only once."""
        if isinstance(asked, Gate):
            return asked
        if asked in made:
            return made[asked]
        if isinstance(asked, OptimalRequest):
            lowering, _ = searched[asked]
            made[asked] = lowering.gate
        elif isinstance(asked, DragRequest):
            made[asked] = asked.gate_for(job.qubit)
        else:  # a sequence, in which a number is a wait
            steps = [s if isinstance(s, float) else gate_for(s) for s in asked.steps]
            made[asked] = sequence(steps)
        return made[asked]

    gates = {}
    for name, gate in job.gates.items():
        with located(job.key(name)):
            gates[name] = gate_for(gate)
    lowered = {name: searched[gate] for name, gate in job.gates.items() if gate in searched}
    return replace(job, gates=gates), lowered
