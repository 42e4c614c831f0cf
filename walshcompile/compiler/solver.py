"""Gauss-Newton through the whole chain, for the smallest change that meets the conditions."""

from dataclasses import dataclass

import numpy as np

from ..arrays import ComplexArray, FloatArray
from ..hardware.chain import Chain, Played
from .conditions import Conditions
from .freedom import Freedom
from .synthesis import Synthesis

_GOAL = 1e-10  # the residual at which to stop
_MET = 1e-7  # the residual that counts as a solution, if no smaller one is reached
_ITERATIONS = 60
_LEAST_DAMPING = 1e-13  # so that rounding noise in a condition that cannot move is left alone


@dataclass(frozen=True)
class Point:
    """One trial: its parameters, the drives they give, what those deliver, and the residual."""

    x: FloatArray
    drive: ComplexArray
    played: Played
    residual: FloatArray

    @property
    def error(self) -> float:
        """The length of the residual."""
        return float(np.linalg.norm(self.residual))

    @property
    def met(self) -> bool:
        """Whether the conditions hold."""
        return self.error <= _MET

    @property
    def distance(self) -> float:
        """The rms change of the drive, relative to its rms value."""
        return float(np.linalg.norm(self.x))


@dataclass(frozen=True)
class Problem:
    """Meet `conditions` after `synthesis` and `chain`, within `freedom` and a Rabi rate `limit`."""

    synthesis: Synthesis
    chain: Chain
    conditions: Conditions
    freedom: Freedom
    limit: float

    def at(self, x: FloatArray) -> Point:
        """Evaluate one set of parameters."""
        drive = self.freedom.drive(x)
        played = self.chain.play(self.synthesis.ticks, self.synthesis.levels(drive))
        return Point(x, drive, played, self.conditions.residual(played.pulse))

    def gradients(self, point: Point) -> ComplexArray:
        """The residual's gradients with respect to the drive of each row of the table."""
        return np.concatenate(
            [
                self.synthesis.pullback(point.drive, point.played.pullback(block))
                for block in self.conditions.gradients(point.played.pulse)
            ]
        )

    def solve(self, point: Point, gradients: ComplexArray) -> Point:
        """Converge from a point whose gradients are known, then slide towards the origin."""
        best, jacobian = self._converge(point, self.freedom.jacobian(gradients))
        for _ in range(4):
            if not best.met:
                break
            # Minimum-norm steps add up to a minimum-norm change only while the problem is linear.
            nearer = self.step(jacobian, best.x, best.residual, 0.0, 0 * best.x)
            if np.linalg.norm(nearer) >= 0.99 * best.distance:
                break
            trial, slopes = self._converge(self.at(nearer), None)
            if not trial.met or trial.distance >= best.distance:
                break
            best, jacobian = trial, slopes
        return best

    def step(
        self,
        jacobian: FloatArray,
        x: FloatArray,
        residual: FloatArray,
        damping: float,
        anchor: FloatArray,
    ) -> FloatArray:
        """The parameters nearest `anchor`, within the limit, that zero the linearised residual."""
        matrix = jacobian.reshape(len(residual), -1)
        free = np.ones(x.size, dtype=np.bool_)
        start, bounded = anchor.ravel().copy(), x
        for _ in range(30):
            columns = matrix[:, free]
            values, vectors = np.linalg.eigh(columns @ columns.T)
            missing = residual + matrix @ (start - x.ravel())
            damped = np.maximum(values, 0) + damping + _LEAST_DAMPING * (1 + values[-1])
            trial = start.copy()
            trial[free] -= columns.T @ (vectors @ (vectors.T @ missing / damped))
            bounded = self.freedom.bounded(trial.reshape(x.shape), self.limit)
            moved = np.abs(bounded.ravel() - trial) > 1e-13
            if not moved.any():
                break
            # Levels that reach the limit stay there, and the others make up for them.
            free &= ~moved
            start[moved] = bounded.ravel()[moved]
        return bounded

    def _converge(self, point: Point, jacobian: FloatArray | None) -> tuple[Point, FloatArray]:
        """Levenberg-Marquardt, with damping in proportion to the squared residual."""
        caution, slow, fresh = 0.1, 0, True
        for _ in range(_ITERATIONS):
            if jacobian is None:
                jacobian, fresh = self.freedom.jacobian(self.gradients(point)), True
            used = jacobian
            if point.error <= _GOAL or slow >= 4:
                break
            damping = caution * point.error**2
            trial = self.at(self.step(used, point.x, point.residual, damping, point.x))
            gain = trial.error / point.error
            if not gain < 1:
                if not fresh:
                    jacobian = None
                elif point.met or damping > 1e3:
                    break
                else:
                    caution *= 30
                continue
            point, caution, fresh = trial, caution / 5, False
            slow = slow + 1 if gain > 0.95 else 0
            if gain > 0.02:  # else the old slopes still serve
                jacobian = None
        return point, used
