"""The Walsh spectrum of a segment table, before and after a refit."""

from dataclasses import dataclass

import numpy as np

from ..arrays import ComplexArray
from ..numerics.resampling import cell_means
from ..walsh import bins_for, walsh_transform
from .result import Lowering
from .table import SegmentTable

_MAX_BINS = 256


@dataclass(frozen=True)
class WalshTerms:
    """Paley coefficients X_k times the duration, in rad, of the drive over the gate alone.

    The real part drives about the azimuth `axis` and the imaginary part 90° ahead of it. Unless
    `exact`, the edges are not those of equal bins, and these are the leading terms of a series.
    """

    axis: float
    before: ComplexArray
    after: ComplexArray
    exact: bool


def walsh_terms(lowering: Lowering, sample_rate: float) -> WalshTerms:
    """The spectra of the unrefitted and the final table, on the fewest bins that hold both."""
    if (search := lowering.search) and search.ticks:
        terms = np.array(search.in_phase) + 1j * np.array(search.quadrature)
        return WalshTerms(search.axis, terms, terms, exact=True)
    unrefitted, final = lowering.unrefitted, lowering.table
    bins = final.length // int(np.gcd.reduce(np.concatenate((unrefitted.ticks, final.ticks))))
    exact = bins.bit_count() == 1 and bins <= _MAX_BINS
    if not exact:
        bins = min(max(bins_for(len(final.ticks) - 1), 16), _MAX_BINS)
    axis = float(np.angle(unrefitted.drive[np.argmax(unrefitted.drive != 0)]))
    axis = (axis + np.pi / 2 - 1e-9) % np.pi - np.pi / 2 + 1e-9  # a negative level is no new axis
    scale = np.exp(-1j * axis) / sample_rate
    return WalshTerms(axis, _terms(unrefitted, bins) * scale, _terms(final, bins) * scale, exact)


def _terms(table: SegmentTable, bins: int) -> ComplexArray:
    edges = np.append(0.0, np.cumsum(table.ticks))
    levels = cell_means(edges, table.drive, np.linspace(0, table.length, bins + 1)) * table.length
    return walsh_transform(levels.real) + 1j * walsh_transform(levels.imag)
