"""Filter functions F(ω) = ω² |∫ exp(iωt) R(t) dt|², for any pulse at any frequency."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import ComplexArray, FloatArray, finite_array
from ..noise_spectra.base import NOISES, Noise, noise_names
from ..pulse import Pulse, as_pulse, unit_vectors
from ..tiled import TiledPulse
from .composition import composed_transform
from .gridding import gridded_transform
from .segment_nodes import is_uniform, peak_detuning
from .toggling import frames

_RUN = 2**10  # segments whose phases come from one running product
_FEW = 32
_TERMS_AT_ONCE = 2**13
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
    pulse, frequencies = as_pulse(pulse), finite_array(omega, "omega")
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
    if isinstance(pulse, TiledPulse) and len(omega):
        work = 4 * sum(map(len, pulse.tiles)) + len(omega) * (
            len(pulse.order) + 20 * len(pulse.tiles)
        )
        if work < len(pulse):
            return composed_transform(pulse, omega, lambda tile: transform(tile, omega, noises))
    gridded = omega <= _crossover(pulse, omega)
    if len(omega) and gridded.all():
        return gridded_transform(pulse, omega, noises)
    if not gridded.any():
        return direct_transform(pulse, omega, noises)
    result = np.empty((len(omega), 3 * len(noises)), dtype=np.complex128)
    for path, chosen in ((gridded_transform, gridded), (direct_transform, ~gridded)):
        result[chosen] = path(pulse, omega[chosen], noises)
    return result


def _crossover(pulse: Pulse, omega: FloatArray) -> float:
    """The frequency up to which gridding pays, from rough costs in units of one direct term."""
    segments = len(pulse)
    fixed = 12_000 + 5 * segments
    if segments * len(omega) <= fixed:
        return -1.0
    rising = np.sort(omega)
    turning = pulse.peak_rabi_rate + peak_detuning(pulse)
    phases = (rising + turning) * pulse.duration
    saving = (segments - 10) * np.arange(1, len(omega) + 1) - fixed - 8 * phases
    saving[phases > _LARGEST_GRID] = 0
    best = int(saving.argmax())
    return float(rising[best]) if saving[best] > 0 else -1.0


def direct_transform(pulse: Pulse, omega: FloatArray, noises: Sequence[Noise]) -> ComplexArray:
    """The same integral from each segment's closed form, at a cost of segments x frequencies."""
    result = np.zeros((len(noises), 3, len(omega)), dtype=np.complex128)
    edges, uniform = pulse.edges, is_uniform(pulse)
    for part in frames(pulse, _RUN):
        togglings = [part.toggling(noise) for noise in noises]
        halves = (part.durations[:1] if uniform else part.durations)[:, None] / 2
        turns = part.turn_rates[:, None] * halves
        cos_turns, sin_turns = np.cos(turns), np.sin(turns)
        count = _TERMS_AT_ONCE // len(turns)
        for start in range(0, len(omega), count):
            span = slice(start, start + count)
            angles = halves * omega[span]
            # Sines and cosines cost the most, so all else comes from these by products.
            steps = unit_vectors(angles)
            delays = _delays(steps, len(turns), edges[part.span.start] * omega[span])
            first, second = steps.imag * cos_turns, steps.real * sin_turns
            # The sinc form stays exact on resonance, where the usual quotient is 0/0.
            above, below = (
                _sinc(first + second, angles + turns),
                _sinc(first - second, angles - turns),
            )
            for total, toggling in zip(result[:, :, span], togglings, strict=True):
                if toggling.constant is not None:
                    level = _sinc(steps.imag, angles)
                    total += _summed(toggling.constant * part.durations, delays * level)
                if toggling.rotating is not None:
                    cosine, sine = (rows * halves.T for rows in toggling.rotating)
                    total += _summed(cosine, delays * (above + below))
                    total += 1j * _summed(sine, delays * (below - above))
    return np.ascontiguousarray(result.reshape(3 * len(noises), len(omega)).T)


def _delays(steps: ComplexArray, count: int, start: FloatArray) -> ComplexArray:
    """exp(iωt) at the middle of each segment, from exp(iω half its duration)."""
    delays = np.empty((count, steps.shape[1]), dtype=np.complex128)
    delays[0] = steps[0] * unit_vectors(start) if start.any() else steps[0]
    delays[1:] = steps[1:] * steps[:-1] if len(steps) > 1 else steps * steps
    if count > _FEW:
        return np.cumprod(delays, axis=0)
    for row in range(1, count):  # quicker than cumprod across long rows
        delays[row] *= delays[row - 1]
    return delays


def _sinc(sines: FloatArray, angles: FloatArray) -> FloatArray:
    """sin(x) / x, from sines that are right only to an absolute 1e-16."""
    small = np.abs(angles) < 0.01
    values: FloatArray = np.divide(sines, angles, out=np.empty(angles.shape), where=~small)
    squares = angles[small] ** 2
    values[small] = 1 - squares * (1 / 6 - squares / 120)
    return values


def _summed(rows: FloatArray, terms: ComplexArray) -> ComplexArray:
    return (rows @ terms.view(np.float64)).view(np.complex128)
