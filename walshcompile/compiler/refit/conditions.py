"""What a refit solves for, as residuals and their gradients. The package defines these words."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from ...analysis.band import default_band_matrix
from ...analysis.composition import error_gradient, moment_gradient, moment_shares
from ...analysis.derivatives import Linearization
from ...analysis.moments import legendre_moments, tile_moments
from ...analysis.noise_cost import NoiseCost
from ...analysis.segment_nodes import resolve
from ...arrays import ComplexArray, FloatArray
from ...noise_spectra.base import NOISES, Noise
from ...pulse import Pulse, with_tail
from ...qubit.model import QubitModel
from ...signal_path.played import Gradient
from ...tiled import TiledGradient, TiledPulse
from ...verdict.steps import StepSpan

ROTATION_ROWS = 3  # the error vector, which comes first among a qubit model's residuals
_CAPPED_MOMENTS = 3  # a cap counts so many moments after the pinned ones; later ones weigh little
_LEAKAGE_SLACK = 3e-3  # an amplitude; a smaller slack buys less leakage with a larger change
_CEILING_WEIGHT = 0.1  # makes the ceiling's residual about as steep as the others
_TINY = 1e-300  # keeps a root above zero, so that it can be divided by


class Ceiling(NamedTuple):
    """The first-order errors under the job's noises, the `costs`, must add up to `value`."""

    costs: Sequence[NoiseCost]
    value: float


class Remainder(NamedTuple):
    """The `size` of the moments that are not pinned, and its `slopes`, shaped as those moments."""

    size: float
    slopes: FloatArray


@dataclass(frozen=True)
class Conditions:
    """The equations that the delivered waveform should satisfy.

    The residuals come in this order:

    1. The qubit model's: the error vector, and then any for other transitions.
    2. For each noise, three for each pinned moment, and then one for its cap.
    3. One for the ceiling.
    4. The qubit model's again for each step. `Evaluator` adds these, since it plays the steps.

    A residual r with no slack must vanish. One with a slack s is a penalty instead: the refit
    minimises |x|² + Σ (r / s)², where |x| is the relative change of the drive. Leakage always has
    slack, since it can seldom be made zero. So has what depends on the carrier's phase or on the
    qubit's neighbours, and so have steps, whose tails overlap.

    Attributes:
        qubit: The model on which the rotation is worked out.
        target: The wanted rotation, shaped (2, 2).
        pinned_moments: For each noise, the wanted leading moments, shaped (count, 3).
        caps: For some noises, the wanted size of the `remainder`, which sets the band cost.
        ceiling: The wanted error under the job's noise.
        detuning: The qubit's offset from the carrier, in rad/s.
        steps: The steps of a sequence that should each make their own rotation.
        tied: Whether equal steps stay equal, so that one step stands for all of its kind.
        step_slack: The slack of each step's error vector.
        rotation_slack: If it is not zero, the slack of all the qubit model's residuals.
    """

    qubit: QubitModel
    target: ComplexArray
    pinned_moments: Mapping[Noise, FloatArray]
    caps: Mapping[Noise, float] = field(default_factory=dict)
    ceiling: Ceiling | None = None
    detuning: float = 0.0
    steps: Sequence[StepSpan] = ()
    tied: bool = False
    step_slack: float = 0.0
    rotation_slack: float = 0.0

    @cached_property
    def slack(self) -> FloatArray:
        """The slack of each residual, or zero for one that must vanish."""
        leakage_rows = self.qubit.residual_count - ROTATION_ROWS
        leakage = [self.rotation_slack or _LEAKAGE_SLACK] * leakage_rows
        whole_gate = [self.rotation_slack] * ROTATION_ROWS + leakage
        one_step = [self.step_slack] * ROTATION_ROWS + leakage
        filter_rows = sum(self.row_count(noise) for noise in NOISES)
        if self.ceiling:
            filter_rows += 1
        return np.array(whole_gate + [0.0] * filter_rows + one_step * len(self.steps))

    def row_count(self, noise: Noise) -> int:
        """How many residuals belong to a noise."""
        rows = self.pinned_moments[noise].size
        return rows + 1 if noise in self.caps else rows

    def moment_count(self, noise: Noise) -> int:
        """How many moments of a noise enter the residuals."""
        pinned = len(self.pinned_moments[noise])
        return pinned + _CAPPED_MOMENTS if noise in self.caps else pinned

    @property
    def _noises(self) -> list[Noise]:
        """The noises that have any residual."""
        return [noise for noise in NOISES if self.moment_count(noise)]

    def moments(self, pulse: Pulse) -> dict[Noise, FloatArray]:
        """For each noise that has residuals, the moments that enter them, shaped (count, 3)."""
        noises = self._noises
        if not noises:
            return {}
        moments = legendre_moments(pulse, noises, max(map(self.moment_count, noises)))
        return {
            noise: rows[: self.moment_count(noise)]
            for noise, rows in zip(noises, moments, strict=True)
        }

    def remainder(self, noise: Noise, moments: FloatArray) -> Remainder:
        """The root of the band cost that is due to the moments m which are not pinned.

        That cost is the quadratic form Σ_jk G_jk m_j·m_k. It is divided by G_00, so that its root
        is about the length of the first of those moments, which usually dominates. `moments` is
        shaped (count, 3), and starts with the pinned ones.
        """
        pinned = len(self.pinned_moments[noise])
        free_moments = moments[pinned:]
        band_matrix = default_band_matrix(len(moments))[:, pinned:]
        gram = (band_matrix.conj().T @ band_matrix).real
        weighted = gram @ free_moments / gram[0, 0]
        size = float(np.sqrt(max((weighted * free_moments).sum(), _TINY)))
        return Remainder(size, weighted / size)

    def residuals(self, pulse: Pulse, tail: Pulse | None = None) -> FloatArray:
        """All residuals but the steps'. The `tail` counts for the rotation, not for the filter."""
        whole = with_tail(pulse, tail, self.detuning)
        parts = [self.qubit.residuals(whole, self.target)]
        for noise, moments in self.moments(pulse).items():
            wanted = self.pinned_moments[noise]
            parts.append((moments[: len(wanted)] - wanted).ravel())
            if noise in self.caps:
                excess = self.remainder(noise, moments).size - self.caps[noise]
                parts.append(np.array([excess]))
        if self.ceiling:
            error = sum(cost.of(pulse) for cost in self.ceiling.costs)
            parts.append(np.array([error / self.ceiling.value - 1]) * _CEILING_WEIGHT)
        return np.concatenate(parts)

    def gradients(self, pulse: Pulse, tail: Pulse | None = None) -> Iterator[Gradient]:
        """The gradients of `residuals` by each segment's drive, in the same order.

        They come in blocks shaped (a few residuals, segments), since a long pulse has too many
        segments to hold all of them at once.
        """
        whole = with_tail(pulse, tail, self.detuning)
        if isinstance(pulse, TiledPulse) and not self.qubit.transitions and not self.ceiling:
            # Rotations and moments compose, so each piece that repeats is differentiated once.
            yield error_gradient(cast(TiledPulse, whole), self.target)
            for noise in self._noises:
                yield self._tiled_gradient(pulse, noise)
            return
        yield self.qubit.gradients(whole, self.target)
        yield from self._moment_gradients(pulse)
        if self.ceiling:
            by_noise = [cost.gradient(pulse) for cost in self.ceiling.costs]
            yield np.sum(by_noise, axis=0, keepdims=True) * (_CEILING_WEIGHT / self.ceiling.value)

    def _moment_gradients(self, pulse: Pulse) -> Iterator[ComplexArray]:
        """A block shaped (3, segments) for each pinned moment, and (1, segments) for each cap."""
        if not self._noises:
            return
        count = max(map(self.moment_count, self._noises))
        # The quadrature must follow the steepest Legendre polynomial, at this rate in 1/s.
        steepest = count * (count - 1) / pulse.duration
        linearization = Linearization(*resolve(pulse, steepest))
        for noise in self._noises:
            moments, gradients = linearization.moments(noise, self.moment_count(noise))
            pinned = len(self.pinned_moments[noise])
            yield from gradients[:pinned]
            if noise in self.caps:
                slopes = self.remainder(noise, moments).slopes
                yield np.tensordot(slopes, gradients[pinned:])[None]

    def _tiled_gradient(self, pulse: TiledPulse, noise: Noise) -> TiledGradient:
        """The same for one noise, on a pulse that is made of pieces which repeat."""
        [piece_moments] = tile_moments(pulse, [noise], self.moment_count(noise))
        gradient = moment_gradient(pulse, noise, piece_moments)
        if noise not in self.caps:
            return gradient
        moments = moment_shares(pulse, noise, piece_moments).sum(axis=0)
        slopes = self.remainder(noise, moments).slopes.ravel()
        pinned_rows = self.pinned_moments[noise].size
        cap_row = slopes[None] @ gradient.mixes[:, pinned_rows:]
        return replace(gradient, mixes=np.hstack((gradient.mixes[:, :pinned_rows], cap_row)))
