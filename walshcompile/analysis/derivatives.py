"""Exact derivatives, with respect to each segment's drive, of the rotation and of sums of R(t).

A gradient g is ∂/∂I + i ∂/∂Q for the drive I + iQ in rad/s, and stands for the change
Re(conj(g) δdrive). Write A(t) for the toggled x axis plus i times the toggled y axis. A change of
drive turns all that follows it about G = ∫ A dt, so it adds R × G to R. G is called the *turn*,
and is in s. Within a segment A only rotates, so G has a closed form, however long the segment is.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..arrays import ComplexArray, FloatArray, IntArray, cross
from ..noise_spectra.base import Noise
from ..numerics.quadrature import GaussRule, gauss_rule, legendre_basis
from ..pulse import Pulse
from ..rotations import Rotations, error_vectors, inverse, multiply, rotation_matrices
from .toggling import TogglingFrames, frames

# From segments' start times and frames to weights on their nodes, shaped (segments, sums, nodes).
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
        self.pulse = pulse
        self.rule = rule
        self._pieces = pieces
        self._parts = list(frames(pulse))

    def error_vector(self, target: ComplexArray) -> tuple[FloatArray, ComplexArray]:
        """The gate's error vector, and its gradients shaped (3, segments)."""
        errors, find_gradients = self.error_vectors(target, 1)
        return errors[0], self._per_uncut_segment(find_gradients()[0])

    def error_vectors(self, target: ComplexArray, count: int) -> Linearized:
        """The error vectors of a pulse that is `count` gates in a row, of equally many segments.

        A turn G, in the gate's own frame, changes the error vector e by (√(1 - e²) G + e × G) / 2.
        """
        end_a, end_b = self._gate_ends(len(self.pulse) // count)
        starts = (np.concatenate(([1], end_a[:-1])), np.concatenate(([0], end_b[:-1])))
        errors = error_vectors(multiply((end_a, end_b), inverse(starts)), target)

        def find_gradients() -> ComplexArray:
            scalar_parts = np.sqrt(np.maximum(1 - (errors**2).sum(axis=0), 0))
            # A gate's own frame is the pulse's, turned by all the gates before it.
            to_gate_frame = rotation_matrices(starts)
            turn_to_error = (
                scalar_parts * to_gate_frame + cross(errors[:, None], to_gate_frame)
            ) / 2
            turns_by_gate = self._turns.reshape(3, count, -1).swapaxes(0, 1)
            return np.asarray(turn_to_error.transpose(2, 0, 1) @ turns_by_gate)

        return errors.T, find_gradients

    def sums(self, noise: Noise, weights: NodeWeights) -> tuple[FloatArray, ComplexArray]:
        """Weighted sums Σ w R over the nodes, shaped (sums, 3), and their gradients.

        The gradients are shaped (sums, 3, segments). A segment's drive changes R at the segment's
        own nodes, and it turns the sum over all later segments. That later sum is the total, less
        the sum up to the segment's end.
        """
        gradient_blocks = []
        total = np.zeros((3, 1, 1))
        for part in self._parts:
            values = part.at_nodes(noise, self.rule)
            slopes = cross(values, _turns_to_nodes(part, self.rule.nodes))
            if noise == "amplitude":  # this R is in proportion to the drive itself
                offsets = self.rule.nodes[:, None] * part.durations
                slopes += _toggled_plane(part, offsets, 1.0) / 2

            # One real matrix product sums the values and both parts of the slopes over the nodes.
            values = np.broadcast_to(values, slopes.shape)
            stacked = np.concatenate((values, slopes.real, slopes.imag))
            summed = np.ascontiguousarray((weights(self._starts[part.span], part) @ stacked.T).T)
            value_sums = summed[:3]  # like the next two, shaped (3, sums, segments)
            real_slopes = summed[3:6]
            imaginary_slopes = summed[6:]

            up_to_end = total + np.cumsum(value_sums, axis=2)
            turns = self._turns[:, None, part.span]
            gradient_blocks.append(real_slopes + 1j * imaginary_slopes - cross(up_to_end, turns))
            total = up_to_end[..., -1:]
        gradients = np.concatenate(gradient_blocks, axis=2) + cross(total, self._turns[:, None])
        return total[..., 0].T, self._per_uncut_segment(gradients.swapaxes(0, 1))

    def moments(self, noise: Noise, count: int) -> tuple[FloatArray, ComplexArray]:
        """The first `count` of `legendre_moments`, and their gradients, shaped as by `sums`."""
        duration = self.pulse.duration
        node_weights = self.rule.weights
        if noise == "dephasing":
            node_weights = node_weights / duration

        def weights(starts: FloatArray, part: TogglingFrames) -> FloatArray:
            basis = legendre_basis(self.times(starts, part) * (2 / duration) - 1, count)
            return np.swapaxes(basis * (part.durations[:, None] * node_weights), 0, 1)

        return self.sums(noise, weights)

    def times(self, starts: FloatArray, part: TogglingFrames) -> FloatArray:
        """The time of each node of some segments in s, shaped (segments, nodes)."""
        return starts[:, None] + part.durations[:, None] * (0.5 + self.rule.nodes)

    @property
    def turns(self) -> ComplexArray:
        """G for each segment, shaped (3, segments): how its drive turns all that follows it."""
        return self._per_uncut_segment(self._turns)

    @cached_property
    def _starts(self) -> FloatArray:
        return self.pulse.edges

    @cached_property
    def _turns(self) -> ComplexArray:
        """G over each whole segment of the cut pulse, shaped (3, segments)."""
        return np.concatenate([_whole_turns(part) for part in self._parts], axis=1)

    def _gate_ends(self, gate_length: int) -> Rotations:
        """The propagators from the pulse's start to the end of each gate of so many segments."""
        a_parts = []
        b_parts = []
        for part in self._parts:
            first_end = (-part.span.start - 1) % gate_length
            a, b = part.ends(slice(first_end, None, gate_length))
            a_parts.append(a)
            b_parts.append(b)
        return np.concatenate(a_parts), np.concatenate(b_parts)

    def _per_uncut_segment(self, gradients: ComplexArray) -> ComplexArray:
        """Add up the gradients of the pieces of each segment, along the last axis."""
        if self._pieces is None:
            return gradients
        first_pieces = np.cumsum(self._pieces) - self._pieces
        return np.add.reduceat(gradients, first_pieces, axis=-1)


def _whole_turns(part: TogglingFrames) -> ComplexArray:
    """G over each whole segment, shaped (3, segments)."""
    at_middle, constant = part.middle_plane
    shortening = np.sinc(part.durations * part.turn_rates / (2 * np.pi))
    return np.asarray((constant + (at_middle - constant) * shortening) * part.durations)


def _turns_to_nodes(part: TogglingFrames, nodes: FloatArray) -> ComplexArray:
    """G from the start of each segment to each node, shaped (3, nodes, segments)."""
    lengths = (0.5 + nodes[:, None]) * part.durations
    # The mean of a rotating vector is its value at the middle, shortened by a sinc.
    shortening = np.sinc(lengths * part.turn_rates / (2 * np.pi))
    return _toggled_plane(part, (lengths - part.durations) / 2, shortening) * lengths


def _toggled_plane(
    part: TogglingFrames, offsets: FloatArray, scale: FloatArray | float
) -> ComplexArray:
    """A at `offsets` (s) from the middle of each segment, with the part that rotates scaled.

    `offsets` is shaped (nodes, segments), and the result (3, nodes, segments).
    """
    constant, cosine, sine = part.plane
    angles = offsets * part.turn_rates
    return np.asarray(
        constant + cosine * (scale * np.cos(angles)) + sine * (scale * np.sin(angles))
    )
