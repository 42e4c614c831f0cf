"""Whether noise is weak enough for the first-order infidelity to hold."""

import math

import numpy as np

from ..noise_spectra.base import Noise, Spectrum
from ..noise_spectra.nodes import (
    diverges_at_zero,
    panels,
    static_limit,
    static_variance,
    tail_nodes,
    tone_nodes,
)
from ..pulse import Pulse
from ..rotations import error_vectors
from .filters import response_power
from .propagation import propagate_static
from .static import static_sensitivity

_STRONG = 0.1  # ξ², or an infidelity, at which first order is about a tenth off
_NEGLIGIBLE = 1e-9  # an infidelity that no experiment sees


class StrongNoiseWarning(UserWarning):
    """The noise is too strong for the first-order infidelity to be trusted.

    Example:
        >>> import warnings
        >>> strong = wc.noise.QuasiStatic(rms="10 MHz", quantity="detuning")
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     _ = wc.infidelity(wc.gates.primitive("pi", duration="200 ns"), strong)
        >>> caught[0].category is wc.noise.StrongNoiseWarning
        True
    """


def slow_variance(spectrum: Spectrum, duration: float) -> float:
    """⟨β²⟩, with noise above 2/τ weighted by (2/ωτ)² since it averages out within the pulse."""
    if any(map(diverges_at_zero, spectrum.parts)):
        return math.inf
    corner, limit = 2 / duration, static_limit(spectrum, duration)
    omega, weights = panels(spectrum, limit, corner)
    density = float(spectrum.continuum(omega) @ weights) + corner * tail_nodes(spectrum, corner)[2]
    tones, variances = tone_nodes(spectrum)
    sharp = float(variances @ (corner / np.maximum(tones, corner)) ** 2)
    return static_variance(spectrum, limit) + density / math.pi + sharp


def first_order_warning(
    pulse: Pulse,
    spectrum: Spectrum,
    first_order: float,
    advice: str = "Trust a simulation instead.",
) -> str | None:
    """A sentence if `first_order`, the pulse's predicted infidelity, should not be trusted."""
    noise = spectrum.noise
    if not (scale := static_sensitivity(pulse, noise)):
        return None
    variance = slow_variance(spectrum, pulse.duration)
    smallness = variance * scale**2
    if math.isinf(variance):
        reason = "with no low_cutoff its variance is infinite"
    elif smallness > _STRONG:
        reason = f"ξ² is {smallness:.2g}, and should be far below 1"
    elif first_order > _STRONG:
        reason = f"the infidelity is {first_order:.2g}, and should be far below 1"
    else:
        floor = max(_STRONG * first_order, _NEGLIGIBLE)
        # The higher orders are of the size of ξ⁴ at most, which mostly spares the propagation.
        higher = _higher_orders(pulse, noise, variance) if smallness**2 > floor else 0.0
        if higher <= floor:
            return None
        reason = f"it gives {first_order:.1e}, and the next orders about {higher:.0e}"
    return f"The {noise} noise is too strong for a first-order infidelity: {reason}. {advice}"


def _higher_orders(pulse: Pulse, noise: Noise, variance: float) -> float:
    """How far the mean infidelity under a static Gaussian β is from its first order."""
    points, weights = np.polynomial.hermite_e.hermegauss(4)
    rotations = propagate_static(pulse, noise, points * math.sqrt(variance))
    errors = (error_vectors(rotations, pulse.unitary()) ** 2).sum(axis=0)
    first_order = variance * response_power(pulse, np.zeros(1), [noise])[0, 0]
    return abs(float(errors @ weights / weights.sum() - first_order))
