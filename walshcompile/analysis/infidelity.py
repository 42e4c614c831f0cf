"""The first-order infidelity (1/2π) ∫ S F / ω² dω, with no grid from the caller.

F / ω² falls only as 1/ω², so its tail cannot be dropped. But Parseval's theorem gives its whole
integral. So the density is integrated exactly up to some frequency, what remains of the whole is
spread above it as 1/ω², and that frequency rises until a bound on the error is met.
"""

import math
import warnings
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from ..arguments import checked
from ..arrays import ComplexArray, FloatArray
from ..errors import InputError
from ..noise_spectra.base import Noise, Spectrum, Sum, check_spectrum
from ..noise_spectra.kinds import PowerLaw
from ..noise_spectra.nodes import (
    diverges_at_zero,
    panels,
    static_limit,
    static_variance,
    tail_nodes,
    tone_nodes,
)
from ..pulse import Pulse
from ..units import format_frequency
from .filters import response_power
from .moments import filter_order
from .noise_cost import NoiseCost, response_energy
from .strength import StrongNoiseWarning, first_order_warning

_TOLERANCE = 5e-5  # on a bound; the error itself is far smaller
_MOST_PHASE = 1.6e7  # in ωτ, up to which the response is integrated
_LONGEST_STRIDE = 2e6  # in ωτ; bounds the memory of one step
# A report and a total error both ask for it. Each entry keeps its spectrum, and so its id, alive.
_KNOWN: WeakKeyDictionary[Pulse, dict[tuple[int, Noise], tuple[Spectrum, float]]]
_KNOWN = WeakKeyDictionary()


@checked
def infidelity(pulse: Pulse, spectrum: Spectrum, noise: Noise | None = None) -> float:
    """The mean error that a noise adds to a pulse, to first order in the noise.

    The error is 1 - |Tr(V†U)|² / 4, where V is the pulse's noiseless unitary. The average gate
    infidelity is 2/3 of it. The integral is right to 1e-4 of itself. A `StrongNoiseWarning` says
    when higher orders matter.

    Args:
        pulse: A pulse, or a gate for its ideal pulse.
        spectrum: The noise, from `walshcompile.noise`.
        noise: "dephasing" or "amplitude". The spectrum knows which, so this only checks it.

    Example:
        >>> drift = wc.noise.QuasiStatic(rms="1%", quantity="amplitude")
        >>> print(f"{wc.infidelity(wc.gates.primitive('pi', duration='50 ns'), drift):.2e}")
        2.47e-04
    """
    value = quiet_infidelity(pulse, spectrum, noise)
    if sentence := first_order_warning(pulse, spectrum, value):
        warnings.warn(sentence, StrongNoiseWarning, stacklevel=3)
    return value


def quiet_infidelity(pulse: Pulse, spectrum: Spectrum, noise: Noise | None = None) -> float:
    """`infidelity` with no warning."""
    known = _KNOWN.setdefault(pulse, {})
    if (key := (id(spectrum), noise or spectrum.noise)) not in known:
        known[key] = spectrum, integrated(pulse, spectrum, noise)[0]
    return known[key][1]


def integrated(pulse: Pulse, spectrum: Spectrum, noise: Noise | None) -> tuple[float, NoiseCost]:
    """The infidelity, and the sum over frequencies that gave it."""
    noise = noise or spectrum.noise
    check_spectrum(spectrum, noise)
    if not (left := response_energy(pulse, noise)):
        return 0.0, NoiseCost(noise, np.zeros(1), np.zeros(1))
    if any(map(diverges_at_zero, spectrum.parts)):
        spectrum = Sum(tuple(_regularised(term, pulse) for term in spectrum.parts))
    duration, ceiling = pulse.duration, spectrum.support[1]
    low = static_limit(spectrum, duration)
    tones, variances = tone_nodes(spectrum)
    tones, variances = np.append(tones, 0.0), np.append(variances, static_variance(spectrum, low))
    if not ceiling:
        return (cost := NoiseCost(noise, tones, variances)).of(pulse), cost
    # Each node has a frequency, the variance of β there, and its share of the frequency axis.
    nodes = np.array([tones, variances, np.append(0 * tones[:-1], low / math.pi)])
    bound, passes = _ResponseBound.of(pulse, noise), []
    # Each pass walks the whole pulse, so a long one may as well take many frequencies at once.
    phase = 200 + 2 * float(np.abs(pulse.rabi_rates) @ pulse.durations) + len(pulse) / 8
    high, total = min(phase, _LONGEST_STRIDE) / duration, 0.0
    while True:
        high = min(high, ceiling)
        omega, widths = panels(spectrum, low, high, duration)
        shares = widths / math.pi
        passes.append(np.hstack(([omega, spectrum.continuum(omega) * shares, shares], nodes)))
        gained, used = passes[-1][1:] @ response_power(pulse, passes[-1][0], [noise])[0]
        total, left, nodes = total + float(gained), max(left - float(used), 0.0), nodes[:, :0]
        white, error = (0.0, 0.0) if high == ceiling else bound.tail(spectrum, high, left)
        if error <= _TOLERANCE * (value := total + white * left):
            omega, variances, shares = np.hstack(passes)
            return value, NoiseCost(noise, omega, variances - white * shares, white)
        if high * duration >= _MOST_PHASE:
            raise InputError(
                f"the spectrum has too much structure above {format_frequency(high)} to be "
                "integrated over a pulse this long. Give it a high_cutoff, or give narrow lines "
                "as tones."
            )
        # The bound mostly falls as the inverse square of the frequency.
        growth = 1.3 * math.sqrt(error / (_TOLERANCE * value)) if value else 16
        stride = min((min(max(growth, 2), 16) - 1) * high, _LONGEST_STRIDE / duration)
        low, high = high, high + stride


@dataclass(frozen=True)
class _ResponseBound:
    """What bounds the response at high frequency: √F ≤ min(`variation`, `jumps` + `bends` / ω)."""

    variation: float  # the total variation of R, its ends included
    jumps: float  # the part of that made in jumps
    bends: float  # the total variation of dR/dt
    gap: float  # the shortest time between jumps

    @classmethod
    def of(cls, pulse: Pulse, noise: Noise) -> "_ResponseBound":
        durations, rates = pulse.durations, np.abs(pulse.rabi_rates)
        drive, turning = pulse.drive, rates + np.abs(pulse.detunings)
        if noise == "dephasing":
            bends = _variation(drive) + float((rates * turning) @ durations)
            return cls(2 + float(rates @ durations), 2, bends, pulse.duration)
        # Only a detuning turns R between its jumps.
        speeds = np.abs(rates * pulse.detunings) / 2
        bends = _variation(drive * pulse.detunings) / 2 + float((speeds * turning) @ durations)
        jumps, gap = _variation(drive) / 2, float(durations[durations > 0].min())
        return cls(jumps + float(speeds @ durations), jumps, bends, gap)

    def tail(self, spectrum: Spectrum, low: float, left: float) -> tuple[float, float]:
        """The mean density that the energy `left` above `low` sees, and their product's error."""
        density, weights, mean = tail_nodes(spectrum, low)
        peak = min(self.variation, self.jumps + self.bends / low) ** 2 / math.pi
        unbounded = any(t.end_exponents[1] > 0 and t.support[1] == math.inf for t in spectrum.parts)
        # However the energy is spread; then with F at its highest; then with F only oscillating.
        anywhere = math.inf if unbounded else left * float(np.abs(density - mean).max())
        highest = peak / low * (float(np.abs(density - mean) @ weights) + unbounded * mean)
        ripple = peak * (1 / self.gap + self.bends**2 / (low * self.jumps**2))
        swing = _swing(spectrum, low) + mean / low**2
        return mean, min(anywhere, highest, ripple * swing if swing else 0.0)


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
