"""Errors that hold still for a whole gate: scans over them, and the order to which they cancel."""

import math

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from ..arguments import NonNegative, checked
from ..arrays import FloatArray, finite_array
from ..errors import InputError
from ..pulse import Pulse
from .moments import moment_scale
from .propagation import gate_errors, propagate, reference
from .toggling import Noise

MAX_MAGNUS_ORDER = 6
_POINTS = 25
_REACH = 4.0  # the largest half angle that the sampled errors can add; 25 points fit it to rounding
_MAX_SCAN = 10**7


def with_static_error(pulse: Pulse, noise: Noise, beta: float) -> Pulse:
    """The pulse under a constant β: a detuning of 2β in rad/s, or a drive 1 + β times as strong."""
    if noise == "dephasing":
        return Pulse(pulse.durations, pulse.rabi_rates, pulse.phases, pulse.detunings + 2 * beta)
    return Pulse(pulse.durations, pulse.rabi_rates * (1 + beta), pulse.phases, pulse.detunings)


def lever(pulse: Pulse, noise: Noise) -> float:
    """The half angle that a static β of 1 would add if nothing cancelled."""
    return pulse.duration if noise == "dephasing" else moment_scale(pulse, noise)


def static_scan(
    pulse: Pulse,
    *,
    detuning: ArrayLike = 0.0,
    amplitude_error: ArrayLike = 0.0,
    target: ArrayLike | None = None,
) -> FloatArray:
    """The exact gate error under each static `detuning` (δ in rad/s) and `amplitude_error`.

    An amplitude error of 0.01 is a drive 1% too strong. The two broadcast against each other, so a
    column and a row give a map. `target` is by default the pulse's own unitary.
    """
    given = finite_array(detuning, "detuning"), finite_array(amplitude_error, "amplitude_error")
    try:
        shape = np.broadcast_shapes(*(values.shape for values in given))
    except ValueError:
        message = "does not broadcast against detuning. For a map, make one of them a column."
        raise InputError(message, "amplitude_error") from None
    if not 0 < math.prod(shape) <= _MAX_SCAN:
        raise InputError(f"a scan must have 1 to {_MAX_SCAN:,} points.")
    detunings, errors = (np.broadcast_to(values, shape).reshape(1, -1) for values in given)
    unitaries = propagate(pulse, np.zeros(len(pulse), dtype=np.int64), detunings / 2, errors)
    return gate_errors(unitaries, reference(pulse, target)).reshape(shape)


@checked
def magnus_order(pulse: Pulse, noise: Noise = "dephasing", tolerance: NonNegative = 1e-9) -> int:
    """How many leading Magnus terms of a static error vanish, up to 6.

    The gate error then grows as the error to the power 2 (order + 1). A term vanishes when it is
    under `tolerance` times the size it would have with no cancellation.
    """
    if not (scale := lever(pulse, noise)):
        return MAX_MAGNUS_ORDER
    # The first term of the Magnus series that survives is also the first of U's Taylor series.
    points = chebyshev.chebpts1(_POINTS)
    betas, cells = points[None] * (_REACH / scale), np.zeros(len(pulse), dtype=np.int64)
    both = (betas, None) if noise == "dephasing" else (None, betas)
    entries = np.column_stack(propagate(pulse, cells, *both))
    fit = chebyshev.chebfit(points, entries, _POINTS - 1)
    for order in range(MAX_MAGNUS_ORDER):
        derivative = chebyshev.chebval(0.0, chebyshev.chebder(fit, order + 1, 1 / _REACH))
        if np.linalg.norm(derivative) > tolerance:
            return order
    return MAX_MAGNUS_ORDER
