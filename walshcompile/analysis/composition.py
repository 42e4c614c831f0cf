"""The moments and filter functions of a tiled pulse, and gradients, from those of its tiles."""

from collections.abc import Callable

import numpy as np

from ..arrays import ComplexArray, FloatArray, cross
from ..noise_spectra.base import Noise
from ..numerics.quadrature import gauss_rule, legendre_basis
from ..pulse import Pulse, unit_vectors
from ..rotations import error_vector, rotation_matrices
from ..tiled import TiledGradient, TiledPulse
from .derivatives import Linearization
from .segment_nodes import resolve


def moment_shares(pulse: TiledPulse, noise: Noise, local: FloatArray) -> FloatArray:
    """What each place adds to the moments, shaped (places, count, 3), from each tile's own."""
    return np.asarray(_weights(pulse, noise, local.shape[1]) @ local[pulse.order] @ _frames(pulse))


def composed_transform(
    pulse: TiledPulse, omega: FloatArray, of_tile: Callable[[Pulse], ComplexArray]
) -> ComplexArray:
    """∫ exp(iωt) R(t) dt, shaped (frequencies, 3 * noises), from the same for each tile."""
    starts, frames, total = (
        Pulse(pulse.spans, 0.0).edges[:-1],
        _frames(pulse),
        np.zeros(1, np.complex128),
    )
    for index, tile in enumerate(pulse.tiles):
        places = pulse.order == index
        turned = unit_vectors(np.outer(omega, starts[places])) @ frames[places].reshape(-1, 9)
        total = total + of_tile(tile).reshape(len(omega), -1, 3) @ turned.reshape(-1, 3, 3)
    return total.reshape(len(omega), -1)


def error_gradient(pulse: TiledPulse, target: ComplexArray) -> TiledGradient:
    """That of the error vector."""
    error = error_vector(pulse.unitary(), target)
    scalar = np.sqrt(np.maximum(1 - error @ error, 0))
    mapping = (scalar * np.eye(3) + cross(error[:, None], np.eye(3))) / 2
    mixes = mapping @ _frames(pulse).swapaxes(1, 2)
    return TiledGradient(mixes, lambda index: Linearization(pulse.tiles[index]).turns)


def moment_gradient(pulse: TiledPulse, noise: Noise, local: FloatArray) -> TiledGradient:
    """That of the moments, in the order of their `ravel`. `local` has each tile's own."""
    count, back = local.shape[1], _frames(pulse).swapaxes(1, 2)
    shares = moment_shares(pulse, noise, local)
    later = shares.sum(axis=0) - np.cumsum(shares, axis=0)
    # A change in a tile moves its own moments, and turns all that follows it.
    own = np.einsum("knj,kab->knajb", _weights(pulse, noise, count), back)
    turned = np.cross(later[..., None], back[:, None], axis=2)
    mixes = np.concatenate((own, turned[:, :, :, None]), axis=3).reshape(len(back), 3 * count, -1)

    def of_tile(index: int) -> ComplexArray:
        tile = pulse.tiles[index]
        linear = Linearization(*resolve(tile, count * (count - 1) / tile.duration))
        return np.vstack((*linear.moments(noise, count)[1], linear.turns))

    return TiledGradient(mixes, of_tile)


def _frames(pulse: TiledPulse) -> FloatArray:
    """For each place the matrix that takes a row vector from its tile's frame to the pulse's."""
    return np.moveaxis(rotation_matrices(pulse.propagators), 2, 0)[:-1]


def _weights(pulse: TiledPulse, noise: Noise, count: int) -> FloatArray:
    """At each place, the pulse's Legendre polynomials as sums of its tile's."""
    rule, shares = gauss_rule(count), pulse.spans / pulse.duration
    times = (np.cumsum(shares) - shares / 2)[:, None] + shares[:, None] * rule.nodes
    own = legendre_basis(2 * rule.nodes, count) * rule.weights * (2 * np.arange(count) + 1)[:, None]
    weights = legendre_basis(2 * times - 1, count).swapaxes(0, 1) @ own.T
    return np.asarray(weights * shares[:, None, None] if noise == "dephasing" else weights)
