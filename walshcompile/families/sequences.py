"""Gates and idles joined into one gate."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast, overload

import numpy as np

from ..arguments import Delay, convert
from ..errors import InputError, located
from ..gate import Gate, GateRequest, Step
from ..limits import MAX_SEGMENTS
from ..pulse import Pulse
from ..rotations import gate_error, rotation


@overload
def sequence(steps: Sequence[Gate | float | str]) -> Gate: ...
@overload
def sequence(steps: Sequence[Gate | GateRequest | float | str]) -> Gate | GateRequest: ...
def sequence(steps: Sequence[Gate | GateRequest | float | str]) -> Gate | GateRequest:
    """Gates and idle times, joined with nothing between them and compiled as one gate.

    The target is the product of the gates' targets. Each step is also held to its own target, and a
    step that was given by `max_rabi` keeps that limit. If a step has no pulse until it is compiled,
    neither has the sequence.

    Args:
        steps: Gates, and idle times in s or as text such as "100 ns", in the order played.

    Example:
        >>> x180 = wc.gates.primitive("pi", duration="40 ns")
        >>> echo = wc.gates.sequence(["480 ns", x180, "480 ns"])
        >>> round(echo.pulse.duration * 1e9)  # in ns
        1000
    """
    with located("steps"):
        steps = convert(steps, Sequence[GateRequest | Gate | Delay])
        played = [step for step in steps if step != 0]
        if not played:
            raise InputError("must list a gate, or an idle time above zero.")
        if sum(len(step.pulse) for step in played if isinstance(step, Gate)) > MAX_SEGMENTS:
            raise InputError(f"have more than {MAX_SEGMENTS:,} segments together. Use fewer.")
    if any(isinstance(step, GateRequest) for step in played):
        targets = (step.target for step in played if isinstance(step, Gate | GateRequest))
        target = functools.reduce(lambda before, step: step @ before, targets)
        return GateRequest(target=target, family="sequence", parameters={}, steps=cast(Any, steps))
    gates = [
        replace(step, parameters={"family": step.family, **step.parameters})
        if isinstance(step, Gate)
        else _idle(cast(float, step))
        for step in played
    ]
    return joined(gates)


def parts_of(gate: Gate) -> list[Gate]:
    """A sequence's steps, each as a gate of its own. Any other gate is its own one part."""
    parts, start, ends = [], 0, np.cumsum(gate.pieces, dtype=np.int64)
    for step in gate.steps:
        span = slice(start, start := start + step.segments)
        pieces = gate.pieces[slice(*np.searchsorted(ends, [span.start, span.stop], side="right"))]
        keywords: dict[str, Any] = {"max_rabi": step.max_rabi, "parameters": step.parameters}
        parts.append(Gate(gate.pulse.part(span), step.target, pieces=pieces, **keywords))
    return parts or [gate]


def joined(gates: Sequence[Gate]) -> Gate:
    """The sequence of these gates. Idles that touch become one, so that they are rounded as one."""
    parts: list[Gate] = []
    for gate in gates:
        if parts and _ends_idle(parts[-1], -1) and _ends_idle(gate, 0):
            (*before, first), (second, *after) = parts_of(parts.pop()), parts_of(gate)
            parts += [*before, _idle(first.pulse.duration + second.pulse.duration), *after]
        else:
            parts.append(gate)
    shaped = any(part.pieces for part in parts)
    pieces = (part.pieces or [1] * len(part.pulse) for part in parts if shaped)
    steps = (g.steps or [Step(len(g.pulse), g.target, g.max_rabi, g.parameters)] for g in parts)
    return Gate(
        Pulse.concatenate(parts),
        functools.reduce(lambda before, gate: gate.target @ before, parts, rotation(0)),
        pieces=tuple(itertools.chain.from_iterable(pieces)),
        family="sequence",
        parameters={"steps": [dict(gate.parameters) for gate in gates]},
        steps=tuple(itertools.chain.from_iterable(steps)),
    )


def _ends_idle(gate: Gate, end: int) -> bool:
    """Whether its first (0) or last (-1) step is an idle."""
    pulse, step = gate.pulse, gate.steps[end] if gate.steps else Step(len(gate.pulse), gate.target)
    silent = step.segments == 1 and not (pulse.rabi_rates[end] or pulse.detunings[end])
    return silent and gate_error(step.target, np.eye(2)) < 1e-24


def _idle(duration: float) -> Gate:
    return Gate(Pulse(duration, 0.0), rotation(0), parameters={"idle": duration})
