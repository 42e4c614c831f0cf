"""The smallest change of a table that meets the conditions at the far end of the chain."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...arrays import ComplexArray, FloatArray
from ...hardware.chain import Chain
from ...numerics.bounds import Discs
from ...numerics.least_squares import Point, descend
from ..synthesis import Synthesis
from ..table import SegmentTable
from .conditions import Conditions
from .parameterization import Parameterization

_GOAL = 1e-10  # the length of the residuals at which to stop
_MET = 1e-7  # the length that counts as a solution, if no smaller one is reached
_STEPS = 60
_LEAST_GAIN = 0.1  # a solve that gains less of its cost in each step is going nowhere


@dataclass(frozen=True)
class Solution:
    """A `table` that meets the conditions, and its rms change over the drive's rms value."""

    table: SegmentTable
    distance: float


@dataclass(frozen=True)
class Problem:
    """Meet `conditions` after `synthesis` and `chain`, within `bounds` of a parameterization."""

    synthesis: Synthesis
    chain: Chain
    conditions: Conditions
    parameterization: Parameterization
    bounds: Discs

    def drive(self, unknowns: ComplexArray) -> ComplexArray:
        """The drive of each row of the table."""
        return np.asarray(
            self.parameterization.table.drive + self.parameterization.patterns @ unknowns
        )

    def evaluated(self, drive: ComplexArray) -> tuple[FloatArray, Callable[[], ComplexArray]]:
        """The residuals for those drives, and a function for their gradients by each row."""
        played = self.chain.play(self.synthesis.ticks, self.synthesis.levels(drive))

        @functools.cache
        def gradients() -> ComplexArray:
            blocks = map(played.pullback, self.conditions.gradients(played.pulse))
            return np.concatenate([self.synthesis.pullback(drive, block) for block in blocks])

        return self.conditions.residuals(played.pulse), gradients

    def at(
        self,
        unknowns: ComplexArray,
        known: tuple[FloatArray, Callable[[], ComplexArray]] | None = None,
    ) -> Point:
        """The point at these unknowns. `known` is what `evaluated` gives there."""
        residuals, gradients = known or self.evaluated(self.drive(unknowns))
        patterns = self.parameterization.patterns
        return Point(unknowns, residuals, lambda: (patterns.T @ gradients().conj().T).conj().T)

    def nearest(self, point: Point) -> ComplexArray:
        """The shortest unknowns that meet the conditions, were they linear around `point`."""
        at_origin = point.residuals - (point.jacobian @ point.unknowns.conj()).real
        return self.bounds.step(0 * point.unknowns, at_origin, point.jacobian, 0.0)

    def solve(self, start: Point) -> Solution | None:
        """Converge from `start`, then slide towards the table as it was."""
        best = None
        for _ in range(5):
            point = descend(
                self.at, start, self.bounds, steps=_STEPS, goal=_GOAL, least_gain=_LEAST_GAIN
            )
            distance = float(np.linalg.norm(point.unknowns))
            if not point.cost <= _MET**2 or (best and distance >= best.distance):
                break
            table = self.parameterization.table.with_drive(self.drive(point.unknowns))
            best = Solution(table, distance)
            # Shortest steps add up to the shortest change only while the problem is linear.
            if np.linalg.norm(nearer := self.nearest(point)) >= 0.99 * distance:
                break
            start = self.at(nearer)
        return best
