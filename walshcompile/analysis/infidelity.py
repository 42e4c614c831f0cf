"""The first-order infidelity (1/2π) ∫ S F / ω² dω, with no grid from the caller.

F / ω² falls only as 1/ω², so its tail cannot be dropped. But Parseval's theorem gives its whole
integral. So the density is integrated exactly up to some frequency, what remains of the whole is
spread above it as 1/ω², and that frequency rises until a bound on the error is met.
"""

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np

from ..arguments import checked
from ..arrays import ComplexArray, FloatArray
from ..errors import InputError
from ..pulse import Pulse
from ..units import format_frequency
from .filters import response_power
from .moments import filter_order
from .noise import PowerLaw, Spectrum, Sum, check_spectrum
from .spectral_nodes import (
    diverges_at_zero,
    panels,
    static_limit,
    static_variance,
    tail_nodes,
    tone_nodes,
)
from .strength import StrongNoiseWarning, doubt
from .toggling import Noise

_TOLERANCE = 5e-5  # on a bound; the error itself is far smaller
_MOST_PHASE = 1.6e7  # in ωτ, up to which the response is integrated
_LONGEST_STRIDE = 2e6  # in ωτ; bounds the memory of one step


@checked
def infidelity(pulse: Pulse, spectrum: Spectrum, noise: Noise | None = None) -> float:
    """The mean of 1 - |Tr(V†U)|² / 4 to first order in the noise, to 1e-4 relative.

    V is the pulse's own noiseless unitary. The average gate infidelity is 2/3 of this. The
    spectrum knows which noise it is; `noise`, if given, must agree. Warns with
    `StrongNoiseWarning` when higher orders matter.
    """
    value = quiet_infidelity(pulse, spectrum, noise)
    if sentence := strength_warning(pulse, spectrum, noise, value):
        warnings.warn(sentence, StrongNoiseWarning, stacklevel=3)
    return value


def quiet_infidelity(pulse: Pulse, spectrum: Spectrum, noise: Noise | None = None) -> float:
    """`infidelity` with no warning."""
    noise = noise or spectrum.noise
    check_spectrum(spectrum, noise)
    if noise == "amplitude" and not pulse.rabi_rates @ (pulse.rabi_rates * pulse.durations):
        return 0.0
    if any(map(diverges_at_zero, spectrum.parts)):
        spectrum = Sum(tuple(_regularised(term, pulse) for term in spectrum.parts))
    duration, ceiling = pulse.duration, spectrum.support[1]
    low = static_limit(spectrum, duration)
    tones, variances = tone_nodes(spectrum)
    tones, variances = np.append(tones, 0.0), np.append(variances, static_variance(spectrum, low))
    if not ceiling:
        return float(variances @ response_power(pulse, tones, [noise])[0])
    shape = _Shape.of(pulse, noise)
    # Each pass walks the whole pulse, so a long one may as well take many frequencies at once.
    phase = 200 + 2 * float(np.abs(pulse.rabi_rates) @ pulse.durations) + len(pulse) / 8
    high, total, left = min(phase, _LONGEST_STRIDE) / duration, 0.0, shape.energy
    while True:
        high = min(high, ceiling)
        omega, weights = panels(spectrum, low, high, duration)
        power = response_power(pulse, np.concatenate((omega, tones)), [noise])[0]
        shares, at_tones = power[: len(omega)] * weights / math.pi, power[len(omega) :]
        total += float(spectrum.continuum(omega) @ shares + variances @ at_tones)
        if high == ceiling:
            return total
        left -= float(shares.sum() + at_tones[-1:].sum() * low / math.pi)
        tones = variances = np.empty(0)
        tail, error = shape.tail(spectrum, high, max(left, 0.0))
        if error <= _TOLERANCE * (total + tail):
            return total + tail
        if high * duration >= _MOST_PHASE:
            raise InputError(
                f"the spectrum has too much structure above {format_frequency(high)} to be "
                "integrated over a pulse this long. Give it a high_cutoff, or give narrow lines "
                "as tones."
            )
        # The bound mostly falls as the inverse square of the frequency.
        growth = 1.3 * math.sqrt(error / (_TOLERANCE * (total + tail))) if total + tail else 16
        stride = min((min(max(growth, 2), 16) - 1) * high, _LONGEST_STRIDE / duration)
        low, high = high, high + stride


@dataclass(frozen=True)
class _Shape:
    """What bounds the response at high frequency: √F ≤ min(`variation`, `jumps` + `bends` / ω)."""

    energy: float  # ∫ |R|² dt, which is (1/2π) ∫ F / ω² dω
    variation: float  # the total variation of R, its ends included
    jumps: float  # the part of that made in jumps
    bends: float  # the total variation of dR/dt
    gap: float  # the shortest time between jumps

    @classmethod
    def of(cls, pulse: Pulse, noise: Noise) -> "_Shape":
        durations, rates = pulse.durations, np.abs(pulse.rabi_rates)
        drive, turning = pulse.drive, rates + np.abs(pulse.detunings)
        if noise == "dephasing":
            bends = _variation(drive) + float((rates * turning) @ durations)
            return cls(pulse.duration, 2 + float(rates @ durations), 2, bends, pulse.duration)
        # Only a detuning turns R between its jumps.
        speeds = np.abs(rates * pulse.detunings) / 2
        bends = _variation(drive * pulse.detunings) / 2 + float((speeds * turning) @ durations)
        energy, gap = float(rates**2 @ durations) / 4, float(durations[durations > 0].min())
        jumps = _variation(drive) / 2
        return cls(energy, jumps + float(speeds @ durations), jumps, bends, gap)

    def tail(self, spectrum: Spectrum, low: float, left: float) -> tuple[float, float]:
        """The infidelity from above `low`, where `left` of the energy lies, and its uncertainty."""
        density, weights, mean = tail_nodes(spectrum, low)
        peak = min(self.variation, self.jumps + self.bends / low) ** 2 / math.pi
        unbounded = any(t.end_exponents[1] > 0 and t.support[1] == math.inf for t in spectrum.parts)
        # However the energy is spread; then with F at its highest; then with F only oscillating.
        anywhere = math.inf if unbounded else left * float(np.abs(density - mean).max())
        highest = peak / low * (float(np.abs(density - mean) @ weights) + unbounded * mean)
        ripple = peak * (1 / self.gap + self.bends**2 / (low * self.jumps**2))
        swing = _swing(spectrum, low) + mean / low**2
        return left * mean, min(anywhere, highest, ripple * swing if swing else 0.0)


def _variation(values: FloatArray | ComplexArray) -> float:
    """The sum of the steps from zero, through the values, and back to zero."""
    return float(np.abs(np.diff(values, prepend=0, append=0)).sum())


def _swing(spectrum: Spectrum, low: float) -> float:
    """The total variation of S / ω² above `low`, starting from zero."""
    knots = spectrum.knots[spectrum.knots > low]
    octaves = math.log2(knots.max(initial=low) / low) + 2
    omega = np.union1d(low * 2.0 ** np.arange(octaves), knots)
    return _variation(spectrum.continuum(omega) / omega**2)


def _regularised(term: Spectrum, pulse: Pulse) -> Spectrum:
    """A power law with no low cutoff, as one with a cutoff and a tone that stands for the rest."""
    if not isinstance(term, PowerLaw) or not diverges_at_zero(term):
        return term
    order = filter_order(pulse, term.noise)
    power = 2 * order + term.exponent + 1
    if power <= 0:
        raise InputError(
            f"the infidelity diverges at low frequency: a pulse of {term.noise} filter order "
            f"{order} does not tame f^{term.exponent:g} noise. Give the power law a low_cutoff, "
            "such as one over the time between calibrations."
        )
    edge = min(1e-3 / pulse.duration, term.support[1] / 2)
    variance = float(term.density(edge)) * edge / (math.pi * power)
    return replace(term, low_cutoff=edge) + _Remainder(term.noise, edge, variance)


@dataclass(frozen=True)
class _Remainder(Spectrum):
    name: Noise
    omega: float
    variance: float

    @property
    def noise(self) -> Noise:
        return self.name

    @property
    def tones(self) -> tuple[tuple[float, float], ...]:
        return ((self.omega, self.variance),)


def strength_warning(
    pulse: Pulse, spectrum: Spectrum, noise: Noise | None = None, first_order: float | None = None
) -> str | None:
    """A sentence if the noise is too strong for first order. `first_order` saves computing it."""
    if first_order is None:
        first_order = quiet_infidelity(pulse, spectrum, noise)
    return doubt(pulse, spectrum, first_order)
