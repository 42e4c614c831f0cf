"""Filter functions F(ω) = ω² |∫ exp(iωt) R(t) dt|², for any pulse at any frequency."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import ComplexArray, FloatArray, finite_array
from ..noise_spectra.base import NOISES, Noise, noise_names
from ..pulse import Pulse, as_pulse, quick_unit_vectors, unit_vectors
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
    """The filter function F: how strongly noise at each frequency disturbs a pulse.

    The infidelity is (1/2π) ∫ S F / ω² dω over all ω, for a two-sided spectrum S of the noise β.

    Args:
        pulse: A pulse, or a gate for its ideal pulse.
        omega: Angular frequencies, in rad/s.
        noise: "dephasing" for β σz, or "amplitude" for β times the drive.

    Returns:
        F, shaped like `omega`. It has no unit for dephasing, and is in 1/s² for amplitude noise.

    Example:
        >>> idle = wc.Pulse(durations=1e-6, rabi_rates=0.0)
        >>> wc.filter_function(idle, [np.pi / 1e-6]).round(6)  # 4 sin²(ωτ/2)
        array([4.])
    """
    [name] = noise_names([noise])
    return filter_functions(pulse, omega, [name])[name]


def filter_functions(
    pulse: Pulse, omega: ArrayLike, noises: Sequence[Noise] = NOISES
) -> dict[Noise, FloatArray]:
    """The filter functions of both noises, by name, at little more than the cost of one.

    Args:
        pulse: A pulse, or a gate for its ideal pulse.
        omega: Angular frequencies, in rad/s.
        noises: The noises to evaluate.

    Example:
        >>> gate = wc.gates.wamf("pi", duration="200 ns")
        >>> sorted(wc.filter_functions(gate, np.geomspace(1e4, 1e9, 100)))
        ['amplitude', 'dephasing']
    """
    pulse, frequencies = as_pulse(pulse), finite_array(omega, "omega")
    names = noise_names(noises)
    powers = response_power(pulse, frequencies.ravel(), names) * frequencies.ravel() ** 2
    return {name: row.reshape(frequencies.shape) for name, row in zip(names, powers, strict=True)}


def response_power(pulse: Pulse, omega: FloatArray, noises: Sequence[Noise]) -> FloatArray:
    """F / ω², which is finite at ω = 0, shaped (noises, frequencies)."""
    parts = transform(pulse, np.abs(omega), noises).view(np.float64)
    parts *= parts
    return (parts.reshape(-1, 6) @ np.ones(6)).reshape(len(omega), len(noises)).T


def transform(pulse: Pulse, omega: FloatArray, noises: Sequence[Noise]) -> ComplexArray:
    """∫ exp(iωt) R(t) dt for ω ≥ 0, shaped (frequencies, 3 * noises), by the cheaper path."""
    if isinstance(pulse, TiledPulse) and len(omega):
        work = 4 * sum(map(len, pulse.tiles)) + len(omega) * (
            len(pulse.order) + 20 * len(pulse.tiles)
        )
        if work < len(pulse):
            return composed_transform(pulse, omega, lambda tile: transform(tile, omega, noises))
    if (crossover := _crossover(pulse, omega)) < 0:
        return direct_transform(pulse, omega, noises)
    if (gridded := omega <= crossover).all():
        return gridded_transform(pulse, omega, noises)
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
    highest, turning = float(omega.max()), pulse.peak_rabi_rate + peak_detuning(pulse)
    if 8 * (highest + turning) * pulse.duration < min(
        10 * segments, fixed, segments * len(omega) / 20
    ):
        return highest  # the grid is so short that nothing is gained by leaving some out
    rising = np.sort(omega)
    phases = (rising + turning) * pulse.duration
    saving = (segments - 10) * np.arange(1, len(omega) + 1) - fixed - 8 * phases
    saving[phases > _LARGEST_GRID] = 0
    best = int(saving.argmax())
    return float(rising[best]) if saving[best] > 0 else -1.0


def direct_transform(pulse: Pulse, omega: FloatArray, noises: Sequence[Noise]) -> ComplexArray:
    """The same integral from each segment's closed form, at a cost of segments x frequencies."""
    result = np.zeros((len(omega), len(noises), 3), dtype=np.complex128)
    uniform = is_uniform(pulse)
    edges = pulse.edges if len(pulse) > _RUN else np.zeros(1)
    # One buffer serves every block. Separate ones would each be asked of the system anew.
    work = np.empty((5, _TERMS_AT_ONCE), dtype=np.complex128)
    for part in frames(pulse, _RUN):
        togglings = [part.toggling(noise) for noise in noises]
        halves = (part.durations[:1] if uniform else part.durations)[:, None] / 2
        turns = np.array([[[1]], [[-1]]]) * (part.turn_rates[:, None] * halves)
        cos_turns, sin_turns, segments = np.cos(turns), np.sin(turns), turns.shape[1]
        for start in range(0, len(omega), count := _TERMS_AT_ONCE // segments):
            own = omega[start : start + count]
            shape, size = (2, segments, len(own)), segments * len(own)
            sines, spare = (row.view(np.float64)[: 2 * size].reshape(shape) for row in work[:2])
            terms = work[2:4].reshape(-1)[: 2 * size].reshape(shape)
            delays, angles = work[4, :size].reshape(shape[1:]), halves * own
            # Sines and cosines cost the most, so all else comes from these by products.
            steps = quick_unit_vectors(angles)
            _fill_delays(delays, steps, edges[part.span.start], own)
            np.multiply(steps.imag.copy(), cos_turns, out=sines)
            sines += np.multiply(steps.real.copy(), sin_turns, out=spare)
            # The sinc form stays exact on resonance, where the usual quotient is 0/0.
            np.multiply(delays, _sinc(sines, np.add(angles, turns, out=spare)), out=terms)
            for index, toggling in enumerate(togglings):
                total = result[start : start + count, index]
                if toggling.constant is not None:
                    level, rows = (
                        _sinc(steps.imag.copy(), angles),
                        toggling.constant * part.durations,
                    )
                    total += (
                        (delays.T @ rows.T) * level.T if uniform else (delays * level).T @ rows.T
                    )
                if toggling.rotating is not None:
                    above = (toggling.rotating[0] - 1j * toggling.rotating[1]).T * halves
                    total += terms.reshape(-1, len(own)).T @ np.concatenate((above, above.conj()))
    return result.reshape(len(omega), 3 * len(noises))


def _fill_delays(
    delays: ComplexArray, steps: ComplexArray, start: float, omega: FloatArray
) -> None:
    """exp(iωt) at the middle of each segment, from exp(iω half its duration)."""
    delays[0] = steps[0] * unit_vectors(start * omega) if start else steps[0]
    delays[1:] = steps[1:] * steps[:-1] if len(steps) > 1 else steps * steps
    if len(delays) > _FEW:
        np.cumprod(delays, axis=0, out=delays)
        return
    for row in range(1, len(delays)):  # quicker than cumprod across long rows
        delays[row] *= delays[row - 1]


def _sinc(sines: FloatArray, angles: FloatArray) -> FloatArray:
    """sin(x) / x, from sines that are right only to an absolute 1e-16. It overwrites `sines`."""
    small = np.flatnonzero((angles < 0.01) & (angles > -0.01))
    with np.errstate(all="ignore"):
        sines /= angles
    squares = angles.take(small) ** 2
    sines.put(small, 1 - squares * (1 / 6 - squares / 120))
    return sines
