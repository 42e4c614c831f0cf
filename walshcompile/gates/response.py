"""An objective as a short sum of squares, for many pulses of equal segments at once.

The cost is a quadratic form in the toggling vector at Gauss nodes. Its square root, the kernel,
is found once. After that a pulse costs the same however many frequencies the objective has.
Pulses here have length 1, and are given by each segment's rotation angle and phase.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..analysis.moments import legendre_basis
from ..analysis.quadrature import gauss_rule
from ..analysis.spectral_nodes import Nodes
from ..analysis.toggling import Noise
from ..arrays import FloatArray
from .objective import Objective
from .shapes import Shape

_ENTRIES_AT_ONCE = 2**21
_NEGLIGIBLE = 1e-14  # of the kernel's largest singular value


@dataclass(frozen=True)
class Axes:
    """Lab axes as toggled at the start of each segment, shaped (..., segments, 3)."""

    along: FloatArray  # the drive's axis
    ahead: FloatArray  # the one 90° ahead of it
    z: FloatArray  # with one more row, for the end of the pulse
    rotation: FloatArray  # (..., 3, 3): the whole pulse's rotation of the Bloch sphere

    @classmethod
    def of(cls, angles: FloatArray, phases: FloatArray) -> "Axes":
        """The axes of the pulses along the leading dimensions."""
        steps = bloch_rotations(angles, phases)
        frames = np.empty((*angles.shape[:-1], angles.shape[-1] + 1, 3, 3))
        frames[..., 0, :, :] = np.eye(3)
        for index in range(angles.shape[-1]):
            frames[..., index + 1, :, :] = steps[..., index, :, :] @ frames[..., index, :, :]
        x, y = frames[..., :-1, 0, :], frames[..., :-1, 1, :]
        cosine, sine = np.cos(phases)[..., None], np.sin(phases)[..., None]
        along, ahead = cosine * x + sine * y, cosine * y - sine * x
        return cls(along, ahead, frames[..., 2, :], frames[..., -1, :, :])

    def generators(self) -> FloatArray:
        """How all that follows turns with each angle, then each phase: (2, segments, 3)."""
        return np.stack((self.along, np.diff(self.z, axis=0)))


def bloch_rotations(angles: FloatArray, phases: FloatArray) -> FloatArray:
    """The 3 x 3 matrices of rotations by `angles` about the axes `phases`."""
    x, y, cosine, sine = np.cos(phases), np.sin(phases), np.cos(angles), np.sin(angles)
    mixed = x * y * (1 - cosine)
    rows = (
        (x * x + y * y * cosine, mixed, y * sine),
        (mixed, y * y + x * x * cosine, -x * sine),
        (-y * sine, x * sine, cosine),
    )
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


def cross(a: FloatArray, b: FloatArray) -> FloatArray:
    """The cross product along the last axis, without the overhead of numpy's."""
    return a[..., [1, 2, 0]] * b[..., [2, 0, 1]] - a[..., [2, 0, 1]] * b[..., [1, 2, 0]]


@dataclass(frozen=True)
class Response:
    """One noise's residual vectors, whose squares add up to its cost."""

    noise: Noise
    kernel: FloatArray  # (segments, nodes, rank); for amplitude noise there is one node
    areas: FloatArray  # the share of its segment's angle that has been turned at each node

    @classmethod
    def of(
        cls,
        objective: Objective,
        noise: Noise,
        *,
        duration: float,
        segments: int,
        shape: Shape,
        peak: float,
    ) -> "Response":
        """The response of pulses whose segments have a mean |Ω| τ up to `peak`."""
        frequencies = objective.nodes(noise, duration, segments, peak * shape.heights.max())
        turn = peak / segments * float((shape.heights * shape.lengths).max())
        if noise == "amplitude":
            count = 1
        else:
            # A polynomial of this degree follows exp(i turn x) across a piece.
            count = math.ceil(
                turn / 2 + (8 if len(shape.lengths) == 1 else 3) * turn ** (1 / 3) + 1
            )
        kernel = _kernel(frequencies, segments, shape, count, noise == "amplitude")
        return cls(noise, kernel, shape.nodes(count).areas.ravel())

    def size(self, peak: float) -> float:
        """The length that the residuals could reach if nothing cancelled."""
        largest = float(np.linalg.norm(np.abs(self.kernel).sum(axis=(0, 1))))
        return largest * (1 if self.noise == "dephasing" else peak / len(self.kernel))

    def residuals(self, angles: FloatArray, axes: Axes) -> FloatArray:
        """For a batch of pulses, shaped (pulses, rank, 3)."""
        if self.noise == "amplitude":
            return self.kernel[:, 0].T @ (angles[..., None] * axes.along)
        turned = angles.T[..., None] * self.areas
        cosine, sine = (np.moveaxis(f(turned) @ self.kernel, 0, -1) for f in (np.cos, np.sin))
        residuals: FloatArray = cosine @ axes.z[:, :-1] + sine @ axes.ahead
        return residuals

    def linearised(self, angles: FloatArray, axes: Axes) -> tuple[FloatArray, FloatArray]:
        """One pulse's flat residuals, and their slopes by each angle, then each phase."""
        along, ahead, z = axes.along[:, None], axes.ahead[:, None], axes.z[:-1, None]
        if self.noise == "amplitude":
            weights = self.kernel[:, 0, :, None]
            by_angle = weights * along
            parts, by_phase = (
                by_angle * angles[:, None, None],
                weights * angles[:, None, None] * ahead,
            )
        else:
            turned = angles[:, None] * self.areas
            waves = np.stack((np.cos(turned), np.sin(turned)), axis=1)
            sums = np.concatenate((waves, waves * self.areas), axis=1) @ self.kernel
            cosine, sine, ramped_cosine, ramped_sine = sums.swapaxes(0, 1)[..., None]
            parts = cosine * z + sine * ahead
            by_angle, by_phase = ramped_cosine * ahead - ramped_sine * z, -sine * along
        total = parts.sum(axis=0)
        later = total - np.cumsum(parts, axis=0)
        slopes = np.stack((by_angle, by_phase)) + cross(later, axes.generators()[:, :, None])
        return total.ravel(), slopes.reshape(2 * len(angles), -1).T


def _kernel(frequencies: Nodes, segments: int, shape: Shape, count: int, drive: bool) -> FloatArray:
    """K with |K R|² = Σ weights |∫ exp(ixt) R dt|², for R at `count` nodes in every piece.

    R is taken as the polynomial through those nodes, whose transform is exact at any frequency.
    With `drive`, R is instead half the Rabi rate of a segment of angle 1.
    """
    from scipy.special import spherical_jn

    rule, degrees = gauss_rule(count), np.arange(count)
    projection = legendre_basis(2 * rule.nodes, count) * rule.weights
    projection = projection * ((2 * degrees + 1) * 1j**degrees)[:, None]
    lengths, middles = shape.lengths / segments, shape.nodes(1).times[:, 0] / segments
    distinct, which = np.unique(lengths, return_inverse=True)
    columns = segments * (1 if drive else len(lengths) * count)
    at_once = max(_ENTRIES_AT_ONCE // (segments * len(lengths) * count), 16)
    kernel = np.zeros((0, columns))
    for start in range(0, len(frequencies[0]), at_once):
        x, weights = (values[start : start + at_once, None] for values in frequencies)
        within = spherical_jn(degrees, (x * distinct / 2)[..., None]) @ projection
        within = (
            within[:, which] * (np.sqrt(weights) * lengths * np.exp(1j * x * middles))[..., None]
        )
        if drive:
            within = within[..., 0] @ (shape.heights * segments / 2)
        delays = np.exp(1j * x * np.arange(segments) / segments)
        rows = (delays[..., None] * within.reshape(len(x), 1, -1)).reshape(len(x), columns)
        _, sizes, directions = np.linalg.svd(
            np.vstack((kernel, rows.real, rows.imag)), full_matrices=False
        )
        kernel = (sizes[:, None] * directions)[sizes > _NEGLIGIBLE * sizes[0]]
    return np.ascontiguousarray(kernel.T).reshape(segments, columns // segments, len(kernel))
