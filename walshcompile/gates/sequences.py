"""Gates and idles joined into one gate."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arguments import Delay, convert
from ..errors import InputError, located
from ..limits import MAX_SEGMENTS
from ..pulse import Pulse
from .gate import Gate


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
    pulses: list[Pulse] = []
    pieces: list[int] = []
    record: list[dict[str, Any]] = []
    target = np.eye(2, dtype=np.complex128)
    for step in played:
        if isinstance(step, Gate):
            pulses.append(step.pulse)
            pieces += step.pieces or [1] * len(step.pulse)
            record.append({"family": step.family, **step.parameters})
            target = step.target @ target
        else:
            pulses.append(Pulse(step, 0.0))
            pieces.append(1)
            record.append({"idle": step})
    return Gate(
        Pulse.concatenate(pulses),
        target,
        pieces=tuple(pieces) if max(pieces) > 1 else (),
        family="sequence",
        parameters={"steps": record},
    )
