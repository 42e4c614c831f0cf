"""Gates and idles joined into one gate."""

import functools
import itertools
from collections.abc import Sequence

from ..arguments import Delay, convert
from ..errors import InputError, located
from ..gate import Gate, Step
from ..limits import MAX_SEGMENTS
from ..pulse import Pulse
from ..rotations import rotation


def sequence(steps: Sequence[Gate | float | str]) -> Gate:
    """Gates and idles (in s, or text like "100 ns") in the order played, with nothing between.

    The target is the product of the gates' targets. If a step was given by `max_rabi`, the
    sequence does not inherit it: its timing is fixed.
    """
    with located("steps"):
        steps = convert(steps, Sequence[Gate | Delay])
        played = [step for step in steps if step != 0]
        if not played:
            raise InputError("must list a gate, or an idle time above zero.")
        if sum(len(step.pulse) for step in played if isinstance(step, Gate)) > MAX_SEGMENTS:
            raise InputError(f"have more than {MAX_SEGMENTS:,} segments together. Use fewer.")
    gates = [s if isinstance(s, Gate) else Gate(Pulse(s, 0.0), rotation(0)) for s in played]
    pieces = [count for gate in gates for count in gate.pieces or [1] * len(gate.pulse)]
    record = [
        {"family": step.family, **step.parameters} if isinstance(step, Gate) else {"idle": step}
        for step in played
    ]
    parts = (gate.steps or [Step(len(gate.pulse), gate.target, gate.max_rabi)] for gate in gates)
    return Gate(
        Pulse.concatenate(gates),
        functools.reduce(lambda before, gate: gate.target @ before, gates, rotation(0)),
        pieces=tuple(pieces) if max(pieces) > 1 else (),
        family="sequence",
        parameters={"steps": record},
        steps=tuple(itertools.chain.from_iterable(parts)),
    )
