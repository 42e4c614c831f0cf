"""One run of a circuit before it is put on the clock: gates, their phases, and waits."""

import cmath
import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..arguments import choose
from ..arrays import ComplexArray
from ..circuit import Circuit
from ..errors import InputError, located
from ..limits import MAX_CIRCUIT_STEPS
from ..rotations import gate_error, rotation

_EXACT = 1e-9  # rad; an angle this near to a special one is taken as that

# A rotation as pulses: each is a turn about z in rad, and then "x90", "x180" or nothing.
Recipe = tuple[tuple[float, str], ...]


@dataclass
class Score:
    """Play k is the gate `gates[k]` turned by `phases[k]` rad, after a wait of `waits[k]` s.

    One more wait ends the run. What is played equals the circuit up to a last rotation about z by
    `frame` rad. `values` say which run of its circuit this is.
    """

    values: dict[str, float]
    gates: list[str] = field(default_factory=list)
    phases: list[float] = field(default_factory=list)
    waits: list[float] = field(default_factory=lambda: [0.0])
    frame: float = 0.0


class Composer:
    """Writes a circuit's `scores`, one after the other, from gates with these `targets`."""

    def __init__(self, circuit: Circuit, targets: Mapping[str, ComplexArray]) -> None:
        self.targets, self.scores = targets, list[Score]()
        self._names, self._room = {name: name for name in targets}, MAX_CIRCUIT_STEPS
        self._pulses: dict[str, tuple[str, float]] = {}
        for key, angle in (("x90", math.pi / 2), ("x180", math.pi)):
            if (given := getattr(circuit, key)) is not None:
                with located(key):
                    self._pulses[key] = (name := self.named(given)), _axis(targets[name], angle)

    def named(self, given: str) -> str:
        """The job's own name for a gate, which may be given in any letter case."""
        return self._names.get(given) or choose(given, self._names)

    def begin(self, **values: float) -> None:
        """Start the next run."""
        self.scores.append(Score(values))

    def play(self, gate: str, phase: float = 0.0) -> None:
        """A gate, by the job's own name."""
        score = self.count()
        score.gates.append(gate)
        score.phases.append(phase - score.frame)
        score.waits.append(0.0)

    def wait(self, seconds: float) -> None:
        """Waits that touch become one."""
        self.count().waits[-1] += seconds

    def turn(self, angle: float) -> None:
        """A virtual rotation about z."""
        score = self.count()
        score.frame = math.remainder(score.frame + angle, math.tau)

    def rotate(self, recipe: Recipe) -> None:
        """Any rotation, from `recipe_for`."""
        score = self.scores[-1]
        for angle, pulse in recipe:
            score.frame = math.remainder(score.frame + angle, math.tau)
            if pulse:
                self.play(self._pulses[pulse][0], -self._pulses[pulse][1])

    def recipe_for(self, unitary: ComplexArray) -> Recipe:
        """The fewest pulses that make a rotation, with virtual turns between them."""
        (a, _), (b, _) = unitary / np.sqrt(np.linalg.det(unitary))
        # The rotation is Rz(after) Rx(polar) Rz(before).
        polar = 2 * math.atan2(abs(b), abs(a))
        both, apart = -2 * cmath.phase(a), 2 * cmath.phase(1j * b)
        before, after = (both - apart) / 2, (both + apart) / 2
        if polar < _EXACT:
            return ((both, ""),)
        if abs(polar - math.pi / 2) < _EXACT:
            return (before, "x90"), (after, "")
        if polar > math.pi - _EXACT:
            half = ((0.0, "x180"),) if "x180" in self._pulses else ((0.0, "x90"),) * 2
            return *half, (apart, "")
        return (before - math.pi / 2, "x90"), (math.pi - polar, "x90"), (after - math.pi / 2, "")

    def count(self) -> Score:
        """Count one step against the limit, and give the run that it is in."""
        self._room -= 1
        if self._room < 0:
            raise InputError(
                f"has over {MAX_CIRCUIT_STEPS:,} steps in all, once unrolled. Shorten it, or split "
                "it into several circuits."
            )
        return self.scores[-1]


def _axis(target: ComplexArray, angle: float) -> float:
    """The azimuth about which a gate turns by `angle`, if it does."""
    (a, _), (b, _) = target / np.sqrt(np.linalg.det(target))
    axis = cmath.phase(1j * b * (-1 if a.real < -_EXACT else 1))
    axis = math.remainder(axis, math.pi) if angle > 2 else axis
    if gate_error(rotation(angle, axis), target) > _EXACT**2:
        raise InputError(
            f"must name a gate that turns by {math.degrees(angle):.0f}° about an axis in the xy "
            "plane. Check that gate's angle."
        )
    return axis
