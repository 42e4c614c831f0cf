"""Many noisy copies or many parts of one pulse, propagated in time. Each constant step is exact."""

import math
from collections.abc import Mapping

import numpy as np

from ..arrays import ComplexArray, FloatArray, IntArray
from ..noise_spectra.base import Noise
from ..pulse import Pulse, unit_vectors
from ..rotations import Rotations, identities, multiply, normalized, product, propagators
from ..tiled import TiledPulse

Betas = Mapping[Noise, FloatArray]  # for each noise that acts, β shaped (cells, copies)

_AT_ONCE = 2**14  # steps x copies, so that temporaries stay in cache


def propagate(pulse: Pulse, cells: IntArray, betas: Betas) -> Rotations:
    """The unitary of each copy, shaped (copies,).

    A *cell* is a stretch of time over which the noise is constant. `cells` is shaped (segments,),
    and segment k of a copy sees the β in row `cells[k]` of the copy's column.
    """
    if isinstance(pulse, TiledPulse):
        composed = _propagate_by_tiles(pulse, cells, betas)
        if composed is not None:
            return composed
    copies = max(beta.shape[1] for beta in betas.values())
    total = identities(copies)
    block_size = max(_AT_ONCE // copies, 1)
    for start in range(0, len(pulse), block_size):
        span = slice(start, start + block_size)
        durations = pulse.durations[span, None]
        rabi_angles = pulse.rabi_rates[span, None] * durations
        z_angles = pulse.detunings[span, None] * durations
        if "amplitude" in betas:
            rabi_angles = rabi_angles + rabi_angles * betas["amplitude"][cells[span]]
        if "dephasing" in betas:  # β σz is a detuning of 2β
            z_angles = z_angles + (2 * durations) * betas["dephasing"][cells[span]]
        a, b = propagators(unit_vectors(pulse.phases[span, None]), rabi_angles, z_angles)
        total = multiply(product((a.T, b.T)), total)
    return normalized(total)


def _propagate_by_tiles(pulse: TiledPulse, cells: IntArray, betas: Betas) -> Rotations | None:
    """Propagate each tile once for each cell that it lies in. None if a tile spans two cells."""
    cell_of_place = np.minimum.reduceat(cells, pulse.first_segments)
    if (cell_of_place != np.maximum.reduceat(cells, pulse.first_segments)).any():
        return None
    pairs, pair_of_place = np.unique([pulse.order, cell_of_place], axis=1, return_inverse=True)
    by_pair = []
    for tile_index, cell in pairs.T:
        tile = pulse.tiles[tile_index]
        by_pair.append(propagate(tile, np.full(len(tile), cell), betas))
    by_place = np.array(by_pair)[pair_of_place.ravel()]  # (places, 2, copies)
    a, b = by_place.transpose(1, 2, 0)
    return product((a, b))


def propagate_static(pulse: Pulse, noise: Noise, betas: FloatArray) -> Rotations:
    """The unitary under each of these constant values of β."""
    return propagate(pulse, np.zeros(len(pulse), dtype=np.int64), {noise: betas[None]})


def part_unitaries(pulse: Pulse, starts: IntArray, stops: IntArray) -> ComplexArray:
    """The rotation that the segments from each start up to its stop make, shaped (parts, 2, 2).

    Parts with equally many segments are multiplied side by side. An empty part does nothing.
    """
    a, b = identities(len(starts))
    counts = stops - starts
    for count in np.unique(counts[counts > 0]).tolist():
        parts = np.flatnonzero(counts == count)
        at_once = math.ceil(_AT_ONCE / count)
        for some in np.split(parts, range(at_once, len(parts), at_once)):
            segments = starts[some, None] + np.arange(count)
            durations = pulse.durations[segments]
            detunings = pulse.detunings[segments]
            z_angles = detunings * durations if detunings.any() else None
            axes = unit_vectors(pulse.phases[segments])
            rabi_angles = pulse.rabi_rates[segments] * durations
            a[some], b[some] = product(propagators(axes, rabi_angles, z_angles))
    return np.moveaxis(np.array([[a, -b.conj()], [b, a.conj()]]), 2, 0)
