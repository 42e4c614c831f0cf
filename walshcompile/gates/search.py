"""Search chosen Walsh terms for the pulse that makes a rotation at the least cost."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..arrays import FloatArray
from ..walsh import walsh_function
from .descent import Point, descend, within
from .response import Axes, Response, bloch_rotations, cross

# The weight of a miss in the rotation, against the largest that the cost's residuals can be.
_SEARCH_WEIGHT = 30.0
_FINAL_WEIGHTS = (1e3, 1e6)
_ROUNDS = ((1, 15), (4, 50), (16, 300))  # one in so many starts goes on, for so many steps
_HELD = 1e-9  # rad
_ZERO_COST = 1e-26  # of the largest; below it the lower peak rate wins


@dataclass(frozen=True)
class Search:
    """A turn by `angle` about x, with |Ω| τ at most `peak`.

    The unknowns are the amplitude terms over the number of segments, then the phase terms.
    """

    angle: float
    peak: float
    segments: int
    amplitude_terms: tuple[int, ...]  # the first is 0
    phase_terms: tuple[int, ...]
    responses: Sequence[Response]

    def best(
        self, starts: int, seed: int, progress: Callable[[int, int], None]
    ) -> tuple[dict[int, float], dict[int, float]]:
        """The amplitude and the phase spectrum. At worst they are those of the plain pulse."""
        points = [Point(unknowns) for unknowns in self._starts(starts, seed)]
        rounds = [(min(max(starts // share, 3), starts), steps) for share, steps in _ROUNDS]
        done, total = 0, sum(count * steps for count, steps in rounds)
        function = partial(self.linearised, weight=_SEARCH_WEIGHT)
        for count, steps in rounds:
            points = points[:count]
            for index, point in enumerate(points):
                points[index] = descend(function, point, self._limits, steps)
                progress(done := done + steps, total)
            points.sort(key=self._merit)
        for weight in _FINAL_WEIGHTS:
            function = partial(self.linearised, weight=weight)
            points = [descend(function, Point(p.unknowns), self._limits, 12) for p in points]
        held = [self._plain(), *(p.unknowns for p in points if self._miss(p.unknowns) < _HELD)]
        unknowns = min(held, key=lambda found: self._merit(Point(found, self._cost(found))))
        amplitudes, phases = np.split(unknowns, [len(self.amplitude_terms)])
        return (
            dict(zip(self.amplitude_terms, (amplitudes * self.segments).tolist(), strict=True)),
            {k: math.remainder(y, math.tau) for k, y in zip(self.phase_terms, phases, strict=True)},
        )

    def linearised(self, unknowns: FloatArray, weight: float) -> tuple[FloatArray, FloatArray]:
        """The weighted miss in the rotation and each noise's residuals, with their Jacobian."""
        angles, phases = (self._basis @ unknowns).reshape(2, -1)
        axes = Axes.of(angles, phases)
        turning = cross(axes.rotation, axes.generators()[:, :, None]).reshape(-1, 9).T
        weight *= self._size
        miss = weight * (axes.rotation - self._target).ravel(), weight * turning
        parts = [miss, *(response.linearised(angles, axes) for response in self.responses)]
        residuals, slopes = (np.concatenate(column) for column in zip(*parts, strict=True))
        return residuals / self._size, slopes @ self._basis / self._size

    @cached_property
    def _basis(self) -> FloatArray:
        """From the unknowns to every segment's angle, then every segment's phase."""
        terms = (*self.amplitude_terms, *self.phase_terms)
        signs = np.array([walsh_function(index, self.segments) for index in terms]).T
        is_amplitude = np.arange(len(terms)) < len(self.amplitude_terms)
        return np.vstack((signs * is_amplitude, signs * ~is_amplitude))

    @cached_property
    def _limits(self) -> FloatArray:
        rows = self._basis[: self.segments]
        return np.unique(rows, axis=0) * (self.segments / self.peak)

    @cached_property
    def _target(self) -> FloatArray:
        return bloch_rotations(np.array(self.angle), np.array(0.0))

    @cached_property
    def _size(self) -> float:
        return math.hypot(*(response.size(self.peak) for response in self.responses)) or 1.0

    def _plain(self) -> FloatArray:
        unknowns = np.zeros(self._basis.shape[1])
        unknowns[0] = math.remainder(self.angle, math.tau) / self.segments
        return within(unknowns, self._limits)

    def _starts(self, count: int, seed: int) -> Iterator[FloatArray]:
        """Random segments, from gently to fully modulated, projected on the chosen terms."""
        random = np.random.default_rng(seed)
        largest = self.peak / self.segments
        for _ in range(count):
            depth = random.uniform(0.1, 1.5)
            mean = random.choice((-1, 1)) * random.uniform(0.1 if self.phase_terms else 0, 1) ** 0.5
            angles = largest * (mean + depth * random.uniform(-1, 1, self.segments))
            phases = np.pi * depth * random.uniform(-1, 1, self.segments)
            yield within(np.append(angles, phases) @ self._basis / self.segments, self._limits)

    def _miss(self, unknowns: FloatArray) -> float:
        return float(np.linalg.norm(self.linearised(unknowns, 1.0)[0][:9]))

    def _cost(self, unknowns: FloatArray) -> float:
        return float(np.sum(self.linearised(unknowns, 0.0)[0] ** 2))

    def _merit(self, point: Point) -> tuple[float, float]:
        # Rounded, so that last bits do not choose between a gate and its mirror image.
        cost = round(math.log(max(point.cost, _ZERO_COST)), 5)
        return cost, round(float(np.abs(self._limits @ point.unknowns).max()), 6)
