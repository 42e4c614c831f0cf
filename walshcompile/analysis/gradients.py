"""Gradients of filter functions and of the infidelity, for a caller's own optimiser."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import checked
from ..arrays import ComplexArray, FloatArray, finite_array
from ..errors import InputError
from ..limits import MAX_ANGLE
from ..noise_spectra.base import Noise, Spectrum, noise_names
from ..numerics.quadrature import GaussRule, gauss_rule, oscillatory_weights
from ..pulse import Pulse, PulseLike, as_pulse, unit_vectors
from .derivatives import Linearization
from .infidelity import integrated
from .toggling import TogglingFrames

_NODES = 10
_TURN = 0.8  # rad in one piece, over which that many nodes follow R and its slopes to rounding
_SMOOTH = 6.0  # in ωt across a piece, up to which the nodes integrate the oscillation as well
_ENTRIES_AT_ONCE = 2**16  # frequencies x segments
_MAX_ENTRIES = 2**28


def filter_function_gradient(
    pulse: PulseLike, omega: ArrayLike, noise: Noise = "dephasing"
) -> ComplexArray:
    """∂F/∂I + i ∂F/∂Q for each segment's drive I + iQ, shaped `omega.shape + (segments,)`.

    Args:
        pulse: Any pulse, with or without idle segments and detunings. Its drive is in rad/s.
        omega: Angular frequencies, in rad/s.
        noise: "dephasing" or "amplitude".

    Example:
        >>> pulse = wc.Pulse([1.0, 1.0], [np.pi, 0.0])
        >>> wc.filter_function_gradient(pulse, [0.1, 1.0, 10.0]).shape
        (3, 2)
    """
    pulse, [noise], given = as_pulse(pulse), noise_names([noise]), finite_array(omega, "omega")
    turns = np.hypot(pulse.rabi_rates, pulse.detunings) * pulse.durations
    if given.size * len(pulse) > _MAX_ENTRIES or turns.sum() > MAX_ANGLE:
        raise InputError("is too large a gradient. Use fewer frequencies, or a shorter pulse.")
    pieces = np.maximum(np.ceil(turns / _TURN), 1).astype(np.int64)
    linear = Linearization(pulse.subdivided(pieces), gauss_rule(_NODES), pieces)
    gradient = np.empty((given.size, len(pulse)), dtype=np.complex128)
    count = max(_ENTRIES_AT_ONCE // len(linear.pulse), 1)
    for start in range(0, given.size, count):
        block = np.abs(given.ravel()[start : start + count])
        values, slopes = linear.sums(noise, partial(_fourier_weights, block, linear.rule))
        cosine, sine = np.split(np.einsum("rc,rcs->rs", values, slopes), 2)
        gradient[start : start + count] = 2 * block[:, None] ** 2 * (cosine + sine)
    return gradient.reshape(*given.shape, len(pulse))


def _fourier_weights(
    omega: FloatArray, rule: GaussRule, starts: FloatArray, part: TogglingFrames
) -> FloatArray:
    """Weights for ∫ cos(ωt) R dt at each frequency, and then for ∫ sin(ωt) R dt."""
    lengths, which = np.unique(part.durations, return_inverse=True)
    phases = lengths[:, None] * omega
    within = unit_vectors(phases[..., None] * rule.nodes) * rule.weights
    within[phases > _SMOOTH] = oscillatory_weights(rule, phases[phases > _SMOOTH])
    delays = unit_vectors((starts + part.durations / 2)[:, None] * omega) * part.durations[:, None]
    weights = within[which] * delays[..., None]
    return np.concatenate((weights.real, weights.imag), axis=1)


@checked
def infidelity_gradient(
    pulse: Pulse, spectrum: Spectrum, noise: Noise | None = None
) -> ComplexArray:
    """∂/∂I + i ∂/∂Q of the first-order `infidelity`, in s/rad, shaped (segments,).

    Args:
        pulse: Any pulse, with or without idle segments and detunings. Its drive I + iQ is in rad/s.
        spectrum: The noise, from `walshcompile.noise`.
        noise: "dephasing" or "amplitude". The spectrum knows which, so this only checks it.

    Example:
        >>> drift = wc.noise.QuasiStatic(rms="1%", quantity="amplitude")
        >>> slope = wc.infidelity_gradient(wc.Pulse(1.0, 2.0), drift)  # of (1% of Ω τ / 2)²
        >>> print(f"{slope[0].real:.1e}")
        1.0e-04
    """
    return integrated(pulse, spectrum, noise)[1].gradient(pulse)
