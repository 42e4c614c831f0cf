"""Filter functions F(ω) = ω² |∫ exp(iωt) R(t) dt|², for any pulse at any frequency."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import convert
from ..arrays import ComplexArray, FloatArray, finite_array
from ..errors import located
from ..pulse import Pulse, unit_vectors
from .gridding import gridded_transform
from .toggling import NOISES, Noise, frames, noise_names

_TERMS_AT_ONCE = 2**14
_LARGEST_GRID = 2e7  # in ωτ; bounds the memory of the gridded path


def filter_function(pulse: Pulse, omega: ArrayLike, noise: Noise = "dephasing") -> FloatArray:
    """F at the angular frequencies `omega` (rad/s), in an array of the same shape.

    `noise` is "dephasing" (β σz) or "amplitude" (β times the drive). The infidelity is
    (1/2π) ∫ S F / ω² dω over all ω, for a two-sided spectrum S of β.
    """
    [name] = noise_names([noise])
    return filter_functions(pulse, omega, [name])[name]


def filter_functions(
    pulse: Pulse, omega: ArrayLike, noises: Sequence[Noise] = NOISES
) -> dict[Noise, FloatArray]:
    """F for both noises, by name, at little more than the cost of one."""
    with located("pulse"):
        convert(pulse, Pulse)
    frequencies = finite_array(omega, "omega")
    names = noise_names(noises)
    powers = response_power(pulse, frequencies.ravel(), names) * frequencies.ravel() ** 2
    return {name: row.reshape(frequencies.shape) for name, row in zip(names, powers, strict=True)}


def response_power(pulse: Pulse, omega: FloatArray, noises: Sequence[Noise]) -> FloatArray:
    """F / ω², which is finite at ω = 0, shaped (noises, frequencies)."""
    parts = transform(pulse, np.abs(omega), noises).view(np.float64)
    parts = parts.reshape(len(omega), len(noises), 6)
    power: FloatArray = np.einsum("fnc,fnc->nf", parts, parts)
    return power


def transform(pulse: Pulse, omega: FloatArray, noises: Sequence[Noise]) -> ComplexArray:
    """∫ exp(iωt) R(t) dt for ω ≥ 0, shaped (frequencies, 3 * noises), by the cheaper path."""
    gridded = omega <= _crossover(pulse, omega)
    result = np.empty((len(omega), 3 * len(noises)), dtype=np.complex128)
    for path, chosen in ((gridded_transform, gridded), (direct_transform, ~gridded)):
        if chosen.any():
            result[chosen] = path(pulse, omega[chosen], noises)
    return result


def _crossover(pulse: Pulse, omega: FloatArray) -> float:
    """The frequency up to which gridding pays, from rough costs in units of one direct term."""
    segments = len(pulse)
    fixed = 4000 + 5 * segments
    if segments * len(omega) <= fixed:
        return -1.0
    rising = np.sort(omega)
    turning = pulse.peak_rabi_rate + max(pulse.detunings.max(), -pulse.detunings.min())
    phases = (rising + turning) * pulse.duration
    saving = (segments - 5) * np.arange(1, len(omega) + 1) - fixed - 8 * phases
    saving[phases > _LARGEST_GRID] = 0
    best = int(saving.argmax())
    return float(rising[best]) if saving[best] > 0 else -1.0


def direct_transform(pulse: Pulse, omega: FloatArray, noises: Sequence[Noise]) -> ComplexArray:
    """The same integral from each segment's closed form, at a cost of segments x frequencies."""
    result = np.zeros((len(omega), 3 * len(noises)), dtype=np.complex128)
    middles = pulse.edges[:-1] + pulse.durations / 2
    for part in frames(pulse):
        togglings = [part.toggling(noise) for noise in noises]
        half = part.durations / 2
        turns = part.turn_rates * half
        count = max(_TERMS_AT_ONCE // len(half), 1)
        for start in range(0, len(omega), count):
            span = slice(start, start + count)
            angles = omega[span, None] * half
            delays = unit_vectors(omega[span, None] * middles[part.span]) * part.durations
            for index, toggling in enumerate(togglings):
                total = result[span, 3 * index : 3 * index + 3]
                if toggling.constant is not None:
                    total += (delays * _sinc(angles)) @ toggling.constant.T
                if toggling.rotating is not None:
                    # The sinc form stays exact on resonance, where the usual quotient is 0/0.
                    above, below = _sinc(angles + turns), _sinc(angles - turns)
                    cosine, sine = toggling.rotating
                    total += (delays * (above + below)) @ (0.5 * cosine.T)
                    total += (delays * (below - above)) @ (0.5j * sine.T)
    return result


def _sinc(angles: FloatArray) -> FloatArray:
    safe = np.where(angles == 0, 1e-20, angles)
    return np.sin(safe) / safe
