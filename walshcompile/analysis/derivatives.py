"""Exact derivatives, with respect to each segment's drive, of the rotation and of sums of R(t).

A gradient g is ∂/∂I + i ∂/∂Q for the drive I + iQ in rad/s, and stands for the change
Re(conj(g) δdrive). Write A(t) for the toggled x axis plus i times the toggled y axis. A change of
drive turns all that follows it about G = ∫ A dt, so it adds R × G to R. Within a segment A only
rotates, so G has a closed form, however long the segment is.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..arrays import ComplexArray, FloatArray, IntArray, cross
from ..noise_spectra.base import Noise
from ..numerics.quadrature import GaussRule, gauss_rule, legendre_basis
from ..pulse import Pulse
from ..rotations import error_vectors, multiply, rotation_matrices
from .toggling import TogglingFrames, frames

# From segments' start times and lengths to weights on their nodes, shaped (segments, sums, nodes).
NodeWeights = Callable[[FloatArray, TogglingFrames], FloatArray]

# The residuals of several gates, shaped (gates, residuals), and a function for their gradients,
# shaped (gates, residuals, segments).
Linearized = tuple[FloatArray, Callable[[], ComplexArray]]

_ONE_NODE = gauss_rule(1)


class Linearization:
    """A pulse, ready to be differentiated at the nodes of `rule`.

    If `pulse` was cut from another, `pieces` says into how many parts each segment was cut, and
    the gradients are then with respect to the uncut segments.
    """

    def __init__(
        self, pulse: Pulse, rule: GaussRule = _ONE_NODE, pieces: IntArray | None = None
    ) -> None:
        self.pulse, self.rule, self._pieces = pulse, rule, pieces
        self._parts = list(frames(pulse))

    def error_vector(self, target: ComplexArray) -> tuple[FloatArray, ComplexArray]:
        """The gate's error vector, and its gradients shaped (3, segments)."""
        errors, gradients = self.error_vectors(target, 1)
        return errors[0], self._joined(gradients()[0])

    def error_vectors(self, target: ComplexArray, count: int) -> Linearized:
        """The same for `count` gates of equally many segments, that the pulse strings up."""
        length = len(self.pulse) // count
        ends = (p.ends(slice((-p.span.start - 1) % length, None, length)) for p in self._parts)
        a, b = map(np.concatenate, zip(*ends, strict=True))
        before = np.append(1, a[:-1]), np.append(0, b[:-1])
        errors = error_vectors(multiply((a, b), (before[0].conj(), -before[1])), target)

        def gradients() -> ComplexArray:
            # A gate's own frame is the pulse's, turned by all the gates before it.
            scalars = np.sqrt(np.maximum(1 - (errors**2).sum(axis=0), 0))
            own = rotation_matrices(before)
            maps = (scalars * own + cross(errors[:, None], own)) / 2
            return np.asarray(
                maps.transpose(2, 0, 1) @ self._turns.reshape(3, count, -1).swapaxes(0, 1)
            )

        return errors.T, gradients

    def sums(self, noise: Noise, weights: NodeWeights) -> tuple[FloatArray, ComplexArray]:
        """Weighted sums of R over the nodes, shaped (sums, 3), and their gradients.

        The gradients are shaped (sums, 3, segments).
        """
        blocks, total, starts = [], np.zeros((3, 1, 1)), self._starts
        for part in self._parts:
            values = part.at_nodes(noise, self.rule)
            own = cross(values, _turns(part, self.rule.nodes))
            if noise == "amplitude":  # which is in proportion to the drive itself
                own += _rotated(part, self.rule.nodes[:, None] * part.durations, 1.0) / 2
            columns = np.concatenate((np.broadcast_to(values, own.shape), own.real, own.imag))
            shares = np.ascontiguousarray((weights(starts[part.span], part) @ columns.T).T)
            so_far = total + np.cumsum(shares[:3], axis=2)
            turns = self._turns[:, None, part.span]
            blocks.append(shares[3:6] + 1j * shares[6:] - cross(so_far, turns))
            total = so_far[..., -1:]
        # What follows a segment is the total, less the sum up to its end.
        gradients = np.concatenate(blocks, axis=2) + cross(total, self._turns[:, None])
        return total[..., 0].T, self._joined(gradients.swapaxes(0, 1))

    def moments(self, noise: Noise, count: int) -> tuple[FloatArray, ComplexArray]:
        """`sums` for that many of the moments that `legendre_moments` gives."""
        duration = self.pulse.duration
        scaled = self.rule.weights / (duration if noise == "dephasing" else 1)

        def weights(starts: FloatArray, part: TogglingFrames) -> FloatArray:
            basis = legendre_basis(self.times(starts, part) * (2 / duration) - 1, count)
            return np.swapaxes(basis * (part.durations[:, None] * scaled), 0, 1)

        return self.sums(noise, weights)

    def times(self, starts: FloatArray, part: TogglingFrames) -> FloatArray:
        """The time of each node of some segments, shaped (segments, nodes)."""
        return starts[:, None] + part.durations[:, None] * (0.5 + self.rule.nodes)

    @property
    def turns(self) -> ComplexArray:
        """The gradients of the angles by which all that follows the pulse is turned."""
        return self._joined(self._turns)

    @cached_property
    def _starts(self) -> FloatArray:
        return self.pulse.edges

    @cached_property
    def _turns(self) -> ComplexArray:
        """G over each whole segment, shaped (3, segments)."""
        return np.concatenate([_turns(p, np.array([0.5]))[:, 0] for p in self._parts], axis=1)

    def _joined(self, gradients: ComplexArray) -> ComplexArray:
        if self._pieces is None:
            return gradients
        return np.add.reduceat(gradients, np.cumsum(self._pieces) - self._pieces, axis=-1)


def _turns(part: TogglingFrames, nodes: FloatArray) -> ComplexArray:
    """G from the start of each segment to each node, shaped (3, nodes, segments)."""
    lengths = (0.5 + nodes[:, None]) * part.durations
    # The mean of a rotating vector is its value at the middle, shortened by a sinc.
    shortening = np.sinc(lengths * part.turn_rates / (2 * np.pi))
    return _rotated(part, (lengths - part.durations) / 2, shortening) * lengths


def _rotated(part: TogglingFrames, offsets: FloatArray, scale: FloatArray | float) -> ComplexArray:
    """A at times from the middle of each segment, with the part that rotates scaled."""
    fixed, cosine, sine = part.plane
    angles = offsets * part.turn_rates
    return np.asarray(fixed + cosine * (scale * np.cos(angles)) + sine * (scale * np.sin(angles)))
