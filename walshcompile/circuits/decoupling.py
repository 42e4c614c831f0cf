"""Dynamical decoupling: when the gates of each kind of train are played, and with which phase."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import FloatArray
from ..errors import InputError
from ..units import format_time
from ..walsh import walsh_function
from .score import GateWidth

_X = 0.0
_Y = math.pi / 2  # an x90 leaves the qubit along y, where a wrong angle about y does no harm
# The phases in one pass of each train whose gates are evenly spaced.
_PASSES = {"cpmg": (_Y,), "xy4": (_X, _Y, _X, _Y), "xy8": (_X, _Y, _X, _Y, _Y, _X, _Y, _X)}
#: The keys that name a train in a step.
TRAINS = (*_PASSES, "uhrig", "walsh")

_ROUNDING = 1e-9  # relative; a total that is too short by less still fits
_SHOWN_DIGITS = 4  # of the shortest total


class DecouplingTrain(NamedTuple):
    """Gate k has the phase `phases[k]` in rad, and its centre at `centres[k]` of the total time."""

    phases: list[float]
    centres: FloatArray


def train_of(kind: str, number: int) -> DecouplingTrain:
    """The train for a step such as {kind = number}.

    - "uhrig" has n = `number` gates, and gate j from 1 to n is at sin²(πj / (2n + 2)). See Uhrig,
      Phys. Rev. Lett. 98, 100504 (2007).
    - "walsh" has a gate at each change of sign of the Walsh function with that Paley index. See
      Hayes et al., Phys. Rev. A 84, 062323 (2011).
    - The others have `number` passes, with n gates in all, and gate j is at (j - 1/2) / n.
    """
    if kind == "uhrig":
        centres = np.sin(np.pi * np.arange(1, number + 1) / (2 * number + 2)) ** 2
        return DecouplingTrain([_Y] * number, centres)
    if kind == "walsh":
        signs = walsh_function(number)
        centres = (np.flatnonzero(np.diff(signs)) + 1) / len(signs)
        return DecouplingTrain([_Y] * len(centres), centres)
    phases = list(_PASSES[kind] * number)
    return DecouplingTrain(phases, (np.arange(len(phases)) + 0.5) / max(len(phases), 1))


def waits_within(total: float, centres: FloatArray, width: GateWidth) -> list[float]:
    """The wait before each gate and after the last, in s, for a train that lasts `total` s.

    The middle of each gate's body lies at its share `centres` of the total.

    Raises:
        InputError: The gates would overlap, or reach outside the total.
    """
    shares = np.diff(centres, prepend=0, append=1)
    # For each interval between two centres, the time in it that the gates on both sides take.
    bodies = np.zeros(len(shares))
    bodies[:-1] += width.body / 2
    bodies[1:] += width.body / 2
    plays = bodies.copy()
    plays[:-1] += width.before
    plays[1:] += width.after

    shortest = float((plays / shares).max()) * (1 - _ROUNDING)
    if total < shortest:
        last_digit = 10.0 ** (math.floor(math.log10(shortest)) + 1 - _SHOWN_DIGITS)
        shown = format_time(math.ceil(shortest / last_digit) * last_digit, _SHOWN_DIGITS)
        raise InputError(
            f"a total of {format_time(total)} is too short for a train of {len(centres):,} gates. "
            f"The shortest that fits is {shown}."
        )
    return list(np.maximum(total * shares - bodies, 0).tolist())
