"""Choosing integer codes for a buffer's levels."""

import cmath

import numpy as np

from ..arrays import ComplexArray, FloatArray, IntArray
from ..hardware.codes import Cartesian, Codes
from .plan import Plan


def nearest_codes(plan: Plan, drive: ComplexArray) -> Codes:
    """Each level takes its nearest code, or each of a target's weights its nearest integer."""
    synthesis = plan.synthesis
    levels = synthesis.levels(drive)
    words = plan.codebook.nearest(levels)
    if plan.basis is not None:
        words[synthesis.rows] = _nearest_combination(levels[synthesis.rows], plan.basis, plan)
    return Codes(synthesis.ticks, words, plan.frame.active)


def carried_codes(plan: Plan, drive: ComplexArray) -> Codes:
    """Each sample's rounding error is carried into the next, so that the errors never add up."""
    assert isinstance(plan.codebook, Cartesian)
    largest, device = plan.codebook.full_scale, plan.job.device
    levels = np.repeat(plan.synthesis.levels(drive), plan.synthesis.ticks)
    words = plan.codebook.nearest(levels)
    driven = np.flatnonzero(levels)  # idle samples stay at zero
    wanted = levels[driven] * largest
    if device.intermediate_frequency:
        step = device.intermediate_frequency / device.sample_rate
        words[driven] = _carried_on_carrier(wanted, np.diff(driven, prepend=0) * step, largest)
    else:
        for column, part in enumerate((wanted.real, wanted.imag)):
            # Adds a code only where the level lies above its nearest, so never passes full scale.
            errors = np.clip(part, -largest, largest) - words[driven, column]
            carries = np.diff(np.rint(np.cumsum(errors)), prepend=0)
            words[driven, column] += carries.astype(words.dtype)
    return Codes.from_samples(words, plan.frame.active)


def _carried_on_carrier(wanted: ComplexArray, turns: FloatArray, largest: int) -> IntArray:
    """The error turns with the carrier, so that it cancels in the qubit's frame."""
    words, error = [], 0j
    for level, turn in zip(wanted.tolist(), turns.tolist(), strict=True):
        level += error * cmath.rect(1, turn)
        i = max(-largest, min(largest, round(level.real)))
        q = max(-largest, min(largest, round(level.imag)))
        error = level - complex(i, q)
        words.append((i, q))
    return np.array(words, dtype=np.int64).reshape(-1, 2)


def _nearest_combination(levels: ComplexArray, basis: FloatArray, plan: Plan) -> IntArray:
    wanted = np.column_stack((levels.real, levels.imag)) * plan.codebook.full_scale
    weights = basis.T @ wanted / (basis**2).sum(axis=0)[:, None]
    # Rounding each weight can lift their sum over full scale by a few codes. Back off until not.
    spare = 0.0
    while True:
        scale = max(1 - spare / plan.codebook.full_scale, 0)
        words: IntArray = np.rint(basis @ np.rint(weights * scale)).astype(np.int64)
        if plan.codebook.holds(words).all():
            return words
        spare = max(spare + 0.5, 1.2 * spare)
