"""One run of a circuit before it is put on the clock: gates, their phases, and waits.

A rotation about z is *virtual*: nothing is played, and all later gates change their phase instead.
See McKay et al., Phys. Rev. A 96, 022330 (2017).
"""

import cmath
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..arguments import Delay, choose, convert
from ..arrays import ComplexArray
from ..circuit import Circuit
from ..errors import InputError, located
from ..limits import MAX_CIRCUIT_STEPS
from ..rotations import gate_error, rotation

_EXACT = 1e-9  # rad; an angle this near to a special one is taken as that
_LIKE_A_TIME = re.compile(r"\s*[-+.\d]")
_BASIC_ANGLES = {"x90": math.pi / 2, "x180": math.pi}


class RecipeStep(NamedTuple):
    """A virtual rotation about z by `z_angle` rad, and then the `pulse` "x90", "x180" or none."""

    z_angle: float
    pulse: str | None = None


Recipe = tuple[RecipeStep, ...]


class GateWidth(NamedTuple):
    """How long a play lasts, in s: its `body`, and the padding `before` and `after` that."""

    body: float = 0.0
    before: float = 0.0
    after: float = 0.0


class _BasicPulse(NamedTuple):
    """The job's `gate` that serves as x90 or x180. Its `axis` is an azimuth in rad."""

    gate: str
    axis: float


@dataclass
class Score:
    """Play k is the gate `gates[k]` turned by `phases[k]` rad, after a wait of `waits[k]` s.

    Its amplitude is multiplied by `scales[k]`. One more wait ends the run. What is played equals
    the circuit up to a last rotation about z by `frame` rad. `values` say which run of its circuit
    this is.
    """

    values: dict[str, float | str]
    gates: list[str] = field(default_factory=list)
    phases: list[float] = field(default_factory=list)
    scales: list[float] = field(default_factory=list)
    waits: list[float] = field(default_factory=lambda: [0.0])
    frame: float = 0.0


class Composer:
    """Writes a circuit's `scores`, one after the other, from gates with these `targets`.

    The gates' `widths` are known only once they are compiled. Until then they take no time.
    """

    def __init__(
        self,
        circuit: Circuit,
        targets: Mapping[str, ComplexArray],
        widths: Mapping[str, GateWidth] | None = None,
    ) -> None:
        self.targets = targets
        self.widths = widths or {}
        self.scores: list[Score] = []
        self._names = {name: name for name in targets}
        self._lower_names = {name.lower() for name in targets}
        self._steps_left = MAX_CIRCUIT_STEPS
        self._basic_pulses: dict[str, _BasicPulse] = {}
        for pulse, angle in _BASIC_ANGLES.items():
            given = getattr(circuit, pulse)
            if given is not None:
                with located(pulse):
                    gate = self.gate_named(given)
                    self._basic_pulses[pulse] = _BasicPulse(gate, _axis_of(targets[gate], angle))

    def has_gate(self, name: str) -> bool:
        """Whether the job has a gate of that name, in any letter case."""
        return name.lower() in self._lower_names

    def gate_named(self, given: str) -> str:
        """The job's own name for a gate, which may be given in any letter case."""
        if given in self._names:
            return given
        return choose(given, self._names)

    def gate_or_wait(self, text: str) -> str | float:
        """The job's own name for a gate, or else the time in s that the text gives."""
        if self.has_gate(text.strip()) or not _LIKE_A_TIME.match(text):
            return self.gate_named(text)
        seconds: float = convert(text, Delay)
        return seconds

    def begin_run(self, **values: float | str) -> None:
        """Start the next run, which these `values` label."""
        self.scores.append(Score(values))

    def play(self, gate: str, phase: float = 0.0, scale: float = 1.0) -> None:
        """Add a gate, by the job's own name, turned by `phase` rad and multiplied by `scale`."""
        self.count_step()
        score = self.scores[-1]
        score.gates.append(gate)
        score.phases.append(phase - score.frame)
        score.scales.append(scale)
        score.waits.append(0.0)

    def wait(self, seconds: float) -> None:
        """Add a wait. Waits that touch become one."""
        self.count_step()
        self.scores[-1].waits[-1] += seconds

    def turn_about_z(self, angle: float) -> None:
        """Add a virtual rotation about z, by `angle` rad."""
        self.count_step()
        score = self.scores[-1]
        score.frame = math.remainder(score.frame + angle, math.tau)

    def rotate(self, recipe: Recipe) -> None:
        """Add any rotation, from `recipe_for`. Only its pulses count as steps."""
        score = self.scores[-1]
        for z_angle, pulse in recipe:
            score.frame = math.remainder(score.frame + z_angle, math.tau)
            if pulse:
                gate, axis = self._basic_pulses[pulse]
                self.play(gate, -axis)

    def recipe_for(self, unitary: ComplexArray) -> Recipe:
        """The fewest pulses that make a 2 x 2 unitary, with virtual rotations between them.

        In Euler angles the unitary is Rz(after) Rx(polar) Rz(before). A polar angle of 0 takes no
        pulse, and one of 90° or 180° takes that pulse. Any other takes two x90.
        """
        a, b = _first_column(unitary)
        polar = 2 * math.atan2(abs(b), abs(a))
        z_sum = -2 * cmath.phase(a)
        z_difference = 2 * cmath.phase(1j * b)
        before = (z_sum - z_difference) / 2
        after = (z_sum + z_difference) / 2
        if polar < _EXACT:
            return (RecipeStep(z_sum),)
        if abs(polar - math.pi / 2) < _EXACT:
            return RecipeStep(before, "x90"), RecipeStep(after)
        if polar > math.pi - _EXACT:
            if "x180" in self._basic_pulses:
                return RecipeStep(0.0, "x180"), RecipeStep(z_difference)
            return RecipeStep(0.0, "x90"), RecipeStep(0.0, "x90"), RecipeStep(z_difference)
        return (
            RecipeStep(before - math.pi / 2, "x90"),
            RecipeStep(math.pi - polar, "x90"),
            RecipeStep(after - math.pi / 2),
        )

    def count_step(self) -> None:
        """Count one step against the limit for the whole circuit."""
        self._steps_left -= 1
        if self._steps_left < 0:
            raise InputError(
                f"has over {MAX_CIRCUIT_STEPS:,} steps in all, once unrolled. Shorten it, or split "
                "it into several circuits."
            )


def _first_column(unitary: ComplexArray) -> ComplexArray:
    """The pair (a, b) of a 2 x 2 unitary that is [[a, -b*], [b, a*]] but for its global phase."""
    return np.asarray(unitary / np.sqrt(np.linalg.det(unitary)))[:, 0]


def _axis_of(target: ComplexArray, angle: float) -> float:
    """The azimuth in rad about which `target` turns by `angle`. Any other target is an error."""
    a, b = _first_column(target)
    sign = -1 if a.real < -_EXACT else 1  # U and -U are the same rotation
    axis = cmath.phase(1j * b * sign)
    if angle == math.pi:  # a half turn is the same about the opposite axis
        axis = math.remainder(axis, math.pi)
    if gate_error(rotation(angle, axis), target) > _EXACT**2:
        raise InputError(
            f"must name a gate that turns by {math.degrees(angle):.0f}° about an axis in the xy "
            "plane. Check that gate's angle."
        )
    return axis
