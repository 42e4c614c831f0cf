"""Many noisy copies of one pulse, propagated in time. Each constant step is exact."""

from collections.abc import Mapping

import numpy as np

from ..arrays import FloatArray, IntArray
from ..noise_spectra.base import Noise
from ..pulse import Pulse, unit_vectors
from ..rotations import Rotations, multiply, normalized, product, propagators
from ..tiled import TiledPulse

Betas = Mapping[Noise, FloatArray]  # for each noise that acts, β shaped (cells, copies)

_AT_ONCE = 2**14  # steps x copies, so that temporaries stay in cache


def propagate(pulse: Pulse, cells: IntArray, betas: Betas) -> Rotations:
    """The unitary of each copy. Segment k of a copy sees the β in row `cells[k]` of its column."""
    if isinstance(pulse, TiledPulse) and (composed := _by_tiles(pulse, cells, betas)):
        return composed
    copies = max(beta.shape[1] for beta in betas.values())
    total: Rotations = np.ones(copies, dtype=np.complex128), np.zeros(copies, dtype=np.complex128)
    count = max(_AT_ONCE // copies, 1)
    for start in range(0, len(pulse), count):
        span = slice(start, start + count)
        durations = pulse.durations[span, None]
        x, z = pulse.rabi_rates[span, None] * durations, pulse.detunings[span, None] * durations
        if "amplitude" in betas:
            x = x + x * betas["amplitude"][cells[span]]
        if "dephasing" in betas:
            z = z + (2 * durations) * betas["dephasing"][cells[span]]
        a, b = propagators(unit_vectors(pulse.phases[span, None]), x, z)
        total = multiply(product((a.T, b.T)), total)
    return normalized(total)


def _by_tiles(pulse: TiledPulse, cells: IntArray, betas: Betas) -> Rotations | None:
    """Each tile once for each β, if no β changes within a tile."""
    rows = np.minimum.reduceat(cells, pulse.firsts)
    if (rows != np.maximum.reduceat(cells, pulse.firsts)).any():
        return None
    pairs, places = np.unique([pulse.order, rows], axis=1, return_inverse=True)
    found = np.array(
        [
            propagate(pulse.tiles[index], np.full(len(pulse.tiles[index]), row), betas)
            for index, row in pairs.T
        ]
    )[places.ravel()]
    return product((found[:, 0].T, found[:, 1].T))


def propagate_static(pulse: Pulse, noise: Noise, betas: FloatArray) -> Rotations:
    """The unitary under each of these constant values of β."""
    return propagate(pulse, np.zeros(len(pulse), dtype=np.int64), {noise: betas[None]})
