"""The channel of each drive and of each idle time, as a quick function of the unknowns.

A channel is a real matrix, as in `qubit.channels`. That of a drive is

    C(δ, g) exp(Σ_j x_j K_j).

C has no decay, and is interpolated in the detuning δ and the gain g between exact propagators at
Chebyshev points. The x_j are the two rates of decay, and each shape's distance from a *centre*.
K_j is the first order of each, so the result is exact in the shapes only at that centre.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial import chebyshev

from ..arrays import ComplexArray, FloatArray
from ..circuits.decay import mean_generator
from ..noise_spectra.base import Noise
from ..numerics.interpolation import chebyshev_count
from ..pulse import Pulse, amplified, area_of, unit_vectors, with_tail
from ..qubit.channels import channels_of, hermitian_basis, in_hermitian_basis
from ..qubit.model import QubitModel
from ..qubit.parameters import Qubit

_UNIT_DECAYS = (Qubit(t1=1.0), Qubit(t2=1.0))  # one rate is 1/s, and the other is zero
_FEWEST_POINTS = 3  # a parabola, since noise acts through the second derivative
_MOST_POINTS = 64  # for each of δ and g; a propagator is needed at every pair of points
_SPARE_WIDTH = 0.15  # of an interval, added at each end so that a small step stays inside


class Interval(NamedTuple):
    """The values from `low` to `high`."""

    low: float
    high: float

    @classmethod
    def around(cls, values: FloatArray, least_spare: float) -> Self:
        """One that holds these values, with at least so much to spare at each end."""
        spare = max(_SPARE_WIDTH * float(np.ptp(values)), least_spare)
        return cls(float(values.min()) - spare, float(values.max()) + spare)

    def joined(self, other: "Interval") -> "Interval":
        """The shortest one that holds both."""
        return Interval(min(self.low, other.low), max(self.high, other.high))

    def holds(self, values: FloatArray) -> bool:
        """Whether all the values lie within it."""
        return bool(self.low <= values.min() and values.max() <= self.high)

    def chebyshev_points(self, sensitivity: float, accuracy: float) -> FloatArray:
        """The points that interpolate exp(i `sensitivity` x) on it to that `accuracy`."""
        half_width = (self.high - self.low) / 2
        count = chebyshev_count(sensitivity * half_width, accuracy, _MOST_POINTS)
        return self.low + half_width * (1 + chebyshev.chebpts1(max(count, _FEWEST_POINTS)))

    def polynomials(self, values: FloatArray, count: int) -> FloatArray:
        """Its first `count` Chebyshev polynomials at these values, shaped (values, count)."""
        scaled = (2 * values - self.low - self.high) / (self.high - self.low)
        return np.cos(np.outer(np.arccos(scaled), np.arange(count)))


@dataclass(frozen=True, eq=False)
class Interpolation:
    """C(δ, g) of each kind of drive, for δ among the `detunings` in rad/s and g among the `gains`.

    The `coefficients` are shaped (kinds, degrees in δ, degrees in g, levels², levels²).
    """

    detunings: Interval
    gains: Interval
    coefficients: FloatArray

    @classmethod
    def of(
        cls,
        model: QubitModel,
        pulses: list[Pulse],
        corrections: list[ComplexArray],
        levels: int,
        detunings: Interval,
        gains: Interval,
        accuracy: float,
    ) -> Self:
        """For channels on so many `levels`, whose entries are right to that `accuracy`.

        Each pulse's propagator is followed by its entry in `corrections`.
        """
        longest = max((pulse.duration for pulse in pulses), default=0.0)
        largest_area = max(map(area_of, pulses), default=0.0)
        at_detunings = detunings.chebyshev_points(longest, accuracy)
        at_gains = gains.chebyshev_points(largest_area, accuracy)
        shape = len(pulses), len(at_detunings), len(at_gains), model.levels, model.levels
        unitaries = [
            correction @ _unitaries(model, pulse, at_detunings, at_gains)
            for pulse, correction in zip(pulses, corrections, strict=True)
        ]
        channels = channels_of(np.array(unitaries, dtype=np.complex128).reshape(shape), levels)
        by_detuning = np.linalg.inv(detunings.polynomials(at_detunings, len(at_detunings)))
        by_gain = np.linalg.inv(gains.polynomials(at_gains, len(at_gains)))
        coefficients = np.einsum(
            "ai,bj,kijmn->kabmn", by_detuning, by_gain, channels, optimize=True
        )
        return cls(detunings, gains, coefficients)

    def weights(self, detunings: FloatArray, gains: FloatArray) -> FloatArray:
        """What multiplies each coefficient at each pair, shaped (detunings × gains, degrees)."""
        _, detuning_degrees, gain_degrees, _, _ = self.coefficients.shape
        of_detunings = self.detunings.polynomials(detunings, detuning_degrees)
        of_gains = self.gains.polynomials(gains, gain_degrees)
        products = of_detunings[:, None, :, None] * of_gains[:, None]
        return products.reshape(-1, detuning_degrees * gain_degrees)


def _unitaries(
    model: QubitModel, pulse: Pulse, detunings: FloatArray, gains: FloatArray
) -> ComplexArray:
    """The propagator for each detuning and each gain, shaped (pairs, levels, levels)."""
    each_detuning = np.repeat(detunings, len(gains))
    each_gain = np.tile(gains, len(detunings))
    if model.levels > 2:
        pairs = zip(each_detuning.tolist(), each_gain.tolist(), strict=True)
        return np.array([model.unitary(moved_pulse(pulse, *pair)) for pair in pairs])
    # On two levels, what becomes of |0⟩ and |1⟩ is the whole propagator.
    betas: dict[Noise, FloatArray] = {
        "dephasing": each_detuning[None] / 2,
        "amplitude": each_gain[None] - 1,
    }
    return model.propagator(pulse, np.zeros(len(pulse), dtype=np.int64))(betas)


def moved_pulse(pulse: Pulse, detuning: float, gain: float) -> Pulse:
    """The pulse at that detuning in rad/s, with its Rabi rates times `gain`."""
    return with_tail(amplified(pulse, gain), None, detuning)


def resting_decays(model: QubitModel, levels: int) -> FloatArray:
    """The Lindblad generators for 1/T1 = 1/s and for 1/Tφ = 1/s, shaped (2, levels², levels²)."""
    return np.array([in_hermitian_basis(model.dissipator(unit, levels)) for unit in _UNIT_DECAYS])


def decay_generators(model: QubitModel, pulse: Pulse, levels: int) -> FloatArray:
    """K for both rates of decay during a drive, in s, shaped (2, levels², levels²)."""
    means = [mean_generator(pulse, model, at_rest) for at_rest in resting_decays(model, levels)]
    return pulse.duration * np.array(means)


def shape_generators(
    before: ComplexArray, after: ComplexArray, step: float, levels: int
) -> FloatArray:
    """K for a shape, from the propagators `before` and `after` it moves by a small `step`.

    The propagators are shaped (kinds, n, n), and the result (kinds, levels², levels²). Only the
    change within the qubit's two levels counts. What leaks in a long run also changes with the
    shapes, but in a fine ripple. Its steep slopes would promise a precision that no fit can reach.
    """
    changes = np.zeros((len(before), levels**2, levels**2))
    changes[:, :4, :4] = channels_of(before.conj().swapaxes(1, 2) @ after, 2)
    # The generator of a rotation is antisymmetric. The rest is the step's second order.
    return (changes - changes.swapaxes(1, 2)) / (2 * step)


def frame_channels(model: QubitModel, angles: FloatArray, levels: int) -> FloatArray:
    """What moves the drive's phase by each angle in rad, shaped (angles, levels², levels²)."""
    return phase_channels(np.outer(angles, model.photons[:levels]))


def idle_energies(model: QubitModel, detunings: FloatArray, levels: int) -> FloatArray:
    """Those of the levels with no drive in rad/s, shaped (detunings, levels)."""
    return model.offsets[:levels] - np.outer(detunings, model.hamiltonian.numbers[:levels])


def phase_channels(phases: FloatArray) -> FloatArray:
    """The channel that gives each level its phase in rad. `phases` are shaped (..., levels)."""
    levels = phases.shape[-1]
    return channels_of(unit_vectors(phases)[..., None] * np.eye(levels), levels)


def leak_generators(model: QubitModel, leak: complex, energies: FloatArray) -> FloatArray:
    """ρ → -i [H, ρ] under the steady drive `leak`, shaped (detunings, levels², levels²).

    The drive is in rad/s, and so are the `energies`, which are shaped (detunings, levels).
    """
    levels = energies.shape[1]
    drive = model.hamiltonian.raising[:levels, :levels] * leak / 2
    hamiltonians = (drive + drive.conj().T + energies[:, :, None] * np.eye(levels))[:, None]
    basis = hermitian_basis(levels)
    operators = basis.reshape(-1, levels, levels)
    moved = -1j * (hamiltonians @ operators - operators @ hamiltonians)
    return np.asarray((moved.reshape(len(energies), len(basis), -1) @ basis.conj().T).real.mT)
