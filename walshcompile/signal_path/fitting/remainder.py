"""Fitting what the sections leave over, so that no real structure of a line is lost.

The remainder is linear in the areas of its pieces. One QR factorisation therefore gives the fall
in χ² for every number of pieces at once, as in forward selection with a fixed order.

A remainder can also be the whole model. That is the data themselves, smoothed, and is the form that
any sweep can take.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import ComplexArray, FloatArray
from .data import Data, unit_factors
from .model import LineModel, Remainder
from .projection import Projection

# The first pieces are narrow. Later ones widen, since a response is smoother long after its onset.
_MOST_PIECES = 240
_NARROW_PIECES = 80
_WIDENING = 1.04  # from each later piece to the next
_NARROWEST = 0.05  # of 1 / bandwidth; the line passes little that is finer
_VALUES_PER_KNOT = 4  # at least, so that enough are left to show the noise

_PRIOR_WIDTH = 3  # an area's prior standard deviation, in units of the largest miss
_LEAST_PRIOR_WIDTH = 1e-12  # for data that are fitted exactly
# What a remainder must take off χ², in variances. Lower prices follow more noise.
_PRICE_PER_UNKNOWN = 4
_PRICE_OF_ANY = 30

_LEADS = (0.25, 0.5, 1, 2, 4, 8)  # rise times by which smoothed data may start before their bulk
_SHORT_LEAD_MAY_COST = 4  # times the least χ², since a longer lead delays the gate in its window


class RemainderFit(NamedTuple):
    """A `projection`, whose model has a remainder unless `errors` is None.

    `errors` turns independent errors of unit size into errors of the real parts of the areas. It
    is shaped (real unknowns of the remainder, independent errors).
    """

    projection: Projection
    errors: FloatArray | None


def with_remainder(best: Projection) -> RemainderFit:
    """The same model, with as many pieces of a remainder as pay for themselves."""
    data = best.data
    knots = _knots(data)
    if len(knots) < 3:
        return RemainderFit(best, None)
    units = unit_factors(data.scales.asymmetric)
    pieces = data.pieces(Remainder(knots, units), best.model.delay)
    if pieces is None:
        return RemainderFit(best, None)

    # The unknowns are the model's gain and offsets, and then the real parts of each area.
    columns = np.hstack((best.columns, _area_columns(data, best.gain * pieces)))
    first_area = best.columns.shape[1]
    unknown_count = columns.shape[1]

    # A Tikhonov penalty keeps each area near the size of what is missed. So little is added at
    # frequencies that the data do not cover.
    prior_width = _PRIOR_WIDTH * np.abs(best.misses).max() / np.abs(best.gain * best.signal).max()
    penalty_rows = np.eye(unknown_count)[first_area:] / max(prior_width, _LEAST_PRIOR_WIDTH)
    basis, triangle = np.linalg.qr(np.vstack((columns, penalty_rows)))
    basis = basis[: len(best.residuals)]
    components = best.residuals @ basis
    variance = data.variance_of(best.residuals - basis @ components, unknown_count)
    piece_count = _pieces_worth_keeping(components[first_area:], len(units), variance)
    if not piece_count:
        return RemainderFit(best, None)

    used = first_area + piece_count * len(units)
    inverse = np.linalg.inv(triangle[:used, :used])
    changes = inverse @ components[:used]
    gain_change = complex(changes[0], changes[1]) if data.free_phase else complex(changes[0])
    # The areas were found at the old gain, but the new gain multiplies them as well.
    gain_ratio = 1 + gain_change / best.gain
    areas = changes[first_area:].reshape(piece_count, -1) @ units / gain_ratio
    model = replace(best.model, remainder=Remainder(knots[: piece_count + 1], areas + 0j))
    errors = _noise_errors(inverse, basis[:, :used])
    # An area is a share of the gain, so an error of the gain is also one of each area.
    gain_units = unit_factors(data.free_phase)
    gain_errors = gain_units @ errors[: len(gain_units)] / best.gain
    direct_errors = units @ errors[first_area:].reshape(piece_count, len(units), -1)
    area_errors = (direct_errors - np.outer(areas, gain_errors)) / gain_ratio
    part_errors = (area_errors[:, None] * units.conj()[:, None]).real
    return RemainderFit(Projection(data, model), part_errors.reshape(-1, used))


def smoothed(rough: Projection) -> RemainderFit:
    """The data as a remainder alone. A `rough` model of them gives their noise and their phase."""
    scales = rough.data.scales
    rise_time = max(scales.tick, 1 / scales.bandwidth)
    leads = rise_time * np.array(_LEADS)
    from_time_zero = np.clip(scales.delay, leads[0], leads[-1])  # the earliest that a line can be
    fits = [_smoothed_with_lead(rough, lead) for lead in np.union1d(leads, from_time_zero)]
    least_cost = min(fit.projection.cost for fit in fits)
    noise_cost = len(rough.data.values)  # no fit needs a χ² under that of noise
    allowed = _SHORT_LEAD_MAY_COST * max(least_cost, noise_cost)
    return next(fit for fit in fits if fit.projection.cost <= allowed)


def _smoothed_with_lead(rough: Projection, lead: float) -> RemainderFit:
    """An impulse response that starts `lead` s before its bulk, by ridge regression.

    The areas a minimise |y - A a|² + σ² Σ (a_k / width_k)², where y is the data and A the pieces,
    both in units of the noise. The penalty keeps the response small where it was not measured.
    """
    data = rough.data
    knots = _knots(data)
    delay = data.scales.delay - lead
    units = unit_factors(data.scales.asymmetric)
    pieces = data.pieces(Remainder(knots, units), delay)
    assert pieces is not None
    gain = rough.gain * np.abs(rough.signal).max()
    columns = _area_columns(data, gain * pieces)

    # The bulk may hold the whole response. The further a piece is from it, the less it may hold.
    widths = 1 / (1 + np.abs(knots[:-1] - lead) / lead)
    penalties = math.sqrt(rough.variance) / np.repeat(widths, len(units))
    basis, triangle = np.linalg.qr(np.vstack((columns, np.diag(penalties))))
    basis = basis[: len(data.values)]
    values = data.values / data.noise
    components = values @ basis
    variance = data.variance_of(values - basis @ components, len(components))

    piece_count = max(_pieces_worth_keeping(components, len(units), variance), 1)
    used = piece_count * len(units)
    inverse = np.linalg.inv(triangle[:used, :used])
    areas = (inverse @ components[:used]).reshape(piece_count, -1) @ units
    remainder = Remainder(knots[: piece_count + 1], areas + 0j)
    model = LineModel(delay, remainder=remainder, only_remainder=True)
    return RemainderFit(Projection(data, model), _noise_errors(inverse, basis[:, :used]))


def _area_columns(data: Data, pieces: ComplexArray) -> FloatArray:
    """What each real part of each area multiplies in units of the noise, shaped (values, parts)."""
    units = unit_factors(data.scales.asymmetric)
    signals = (pieces[:, None] * units[:, None]).reshape(-1, pieces.shape[1])
    return data.in_noise_units(signals).T


def _noise_errors(inverse: FloatArray, basis: FloatArray) -> FloatArray:
    """What noise does to the unknowns R⁻¹ Qᵀ y of a penalised fit, shaped (unknowns, errors).

    `inverse` is R⁻¹, and `basis` is the rows of Q that belong to the data. The result E has
    E Eᵀ = R⁻¹ QᵀQ R⁻ᵀ. R⁻¹ alone would add the whole width of the prior wherever the data say
    nothing, which is mostly outside the measured band.
    """
    _, triangle = np.linalg.qr(basis)
    return np.asarray(inverse @ triangle.T)


def _knots(data: Data) -> FloatArray:
    """The edges of all the pieces that the data can show, in s from the model's onset."""
    scales = data.scales
    narrowest = max(scales.tick / data.oversampling, _NARROWEST / scales.bandwidth)
    growth = np.maximum(1, _WIDENING ** (np.arange(_MOST_PIECES) - _NARROW_PIECES))
    knots = np.append(0, np.cumsum(narrowest * growth))
    return knots[knots <= scales.span][: len(data.values) // _VALUES_PER_KNOT]


def _pieces_worth_keeping(components: FloatArray, parts: int, variance: float) -> int:
    """The number of pieces whose fall in χ² exceeds their price by most.

    Each piece has so many real `parts`, and each part takes its component squared off χ².
    """
    savings = np.append(0, np.cumsum(components**2))[::parts]
    prices = _PRICE_PER_UNKNOWN * parts * np.arange(len(savings))
    prices[1:] += _PRICE_OF_ANY
    return int((savings - variance * prices).argmax())
