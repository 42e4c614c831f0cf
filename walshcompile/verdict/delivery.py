"""Playing codes through a chain into the qubit, in cells so short that halving moves nothing.

A chain works out its lines in *cells*, of which there are one or more for each sample.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ..analysis.band import DEFAULT_BAND_MOMENTS
from ..analysis.moments import legendre_moments
from ..arrays import ComplexArray, FloatArray, IntArray
from ..hardware.codes import Codebook, Codes
from ..job import Job
from ..noise_spectra.base import NOISES
from ..progress import step
from ..qubit.exposure import Exposure
from ..qubit.parameters import short_gate_decay
from ..qubit.total_error import ErrorEstimate
from ..rotations import error_vector
from ..signal_path.chain import Chain
from ..signal_path.played import ChainOutput
from .carrier import carrier_of
from .metrics import Metrics, measure
from .steps import StepSpan, step_errors

_RESOLVED = 5e-8  # the most that halving the cells may move √C2 or the gate's error vector
_MOST_SEGMENTS = 2**23  # past this the cells are not halved again, to bound the memory

# On a qubit with other transitions, halving the cells must also leave the gate error as it is.
_ERROR_SHARE = 0.01  # the share of that error by which it may move
_ERROR_FLOOR = 1e-11  # it may always move by this much
_DECAY_SHARE = 0.01  # this share of the decay counts with that error, since decay hides it
_ALIAS_WIDTH = 0.1  # of the segments' rate; a drive that the cells resolve is narrower
_FAINT_ALIAS = 1e-5  # a Rabi rate over its offset, under which an alias adds an error below 1e-10


@dataclass(frozen=True)
class Delivery:
    """What codes deliver.

    Attributes:
        played: The waveform at the qubit.
        metrics: Its figures.
        chain: The chain that played it, with the cells that were needed.
        change: How far halving those cells moves √C2 or the gate's error vector.
        depends_on_start_phase: Whether the carrier's phase matters, to the chain or to the qubit.
        steps: The gate error of each step that was judged, by its place in the sequence.
    """

    played: ChainOutput
    metrics: Metrics
    chain: Chain
    change: float = 0.0
    depends_on_start_phase: bool = False
    steps: Mapping[int, float] = field(default_factory=dict)

    @property
    def resolved(self) -> bool:
        """Whether the cells are short enough."""
        return self.change <= _RESOLVED

    def without_gradients(self) -> Self:
        """The same, without the signals and responses that only a refit needs."""
        played = replace(self.played, pullback=np.zeros_like)
        fresh_chain = replace(self.chain)  # a copy has none of the cached responses
        return replace(self, played=played, chain=fresh_chain)


@dataclass(frozen=True, eq=False)
class Playback:
    """A buffer's `levels`, each held for its `ticks`, and what they and their steps should make."""

    ticks: IntArray
    levels: ComplexArray
    target: ComplexArray
    spans: Sequence[StepSpan] = ()

    @classmethod
    def of(
        cls, codes: Codes, codebook: Codebook, target: ComplexArray, spans: Sequence[StepSpan] = ()
    ) -> Self:
        """From a target's words."""
        merged = codes.merged()
        return cls(merged.ticks, codebook.levels(merged.words), target, spans)

    def deliver(self, job: Job, chain: Chain, judged: bool = True) -> Delivery:
        """Halve the cells until that no longer matters, and measure the result.

        Unless it is `judged`, its total error and its steps are left out.
        """
        played = chain.play(self.ticks, self.levels)
        exposure = self.exposure(job, chain, played)
        moments: FloatArray | None = None
        change = 0.0
        if not chain.transparent:
            moments = legendre_moments(played.pulse, NOISES, DEFAULT_BAND_MOMENTS)
            first_moments = moments[:, 0]
        while not chain.transparent:
            step()
            finer_played = chain.finer.play(self.ticks, self.levels)
            finer_exposure = self.exposure(job, chain, finer_played)
            finer_moments = legendre_moments(finer_played.pulse, NOISES, 1)[:, 0]
            change = _change(exposure, finer_exposure, finer_moments - first_moments)
            change = max(change, played.unresolved)
            if len(finer_played.pulse) > _MOST_SEGMENTS:
                break
            if change <= _RESOLVED and _transitions_resolved(chain, exposure, finer_exposure):
                break
            chain = chain.finer
            played = finer_played
            exposure = finer_exposure
            first_moments = finer_moments
            moments = None  # the higher ones are only needed on the last cells
        phase_matters = chain.depends_on_start_phase or exposure.model.depends_on_phase
        delivery = Delivery(played, measure(job, exposure, moments), chain, change, phase_matters)
        return self._judged(job, delivery, exposure) if judged else delivery

    def replay(self, job: Job, chain: Chain, judged: bool = True) -> Delivery:
        """The same on the chain's own cells, for a model that is close to a resolved one."""
        played = chain.play(self.ticks, self.levels)
        exposure = self.exposure(job, chain, played)
        delivery = Delivery(played, measure(job, exposure), chain)
        return self._judged(job, delivery, exposure) if judged else delivery

    def exposure(self, job: Job, chain: Chain, played: ChainOutput) -> Exposure:
        """What the chain has played, on the job's qubit."""
        window_start, _ = chain.window
        carrier = carrier_of(job, window_start)
        return Exposure(job.qubit, played.pulse, self.target, played.tail, carrier)

    def with_accurate_total(self, job: Job, delivery: Delivery) -> Delivery:
        """The delivery with its total error from noise traces, if the expansion is in doubt."""
        total = delivery.metrics.total
        if total is None or total.trusted:
            return delivery
        total = error_estimate(job, self.exposure(job, delivery.chain, delivery.played)).accurate
        return replace(delivery, metrics=replace(delivery.metrics, total=total))

    def _judged(self, job: Job, delivery: Delivery, exposure: Exposure) -> Delivery:
        """The delivery with its total error, and the errors of its steps."""
        errors = step_errors(job, delivery.chain, self.spans, self.ticks, self.levels)
        worst_step = float(errors.max()) if len(errors) else None
        total = error_estimate(job, exposure).quick
        metrics = replace(delivery.metrics, total=total, step_error=worst_step)
        steps = {span.index: float(error) for span, error in zip(self.spans, errors, strict=True)}
        return replace(delivery, metrics=metrics, steps=steps)


def error_estimate(job: Job, exposure: Exposure) -> ErrorEstimate:
    """The total error under the job's noise, to the accuracy that its budget needs."""
    return ErrorEstimate(exposure, job.noise, noise_has_limit=job.budget.infidelity is not None)


def _change(coarse: Exposure, fine: Exposure, moment_changes: FloatArray) -> float:
    """The most by which the error vector or a noise's first moment differs between the two.

    `moment_changes` is shaped (noises, 3).
    """
    rotation_change = error_vector(fine.wholes[0].unitary(), coarse.wholes[0].unitary())
    return float(np.linalg.norm([rotation_change, *moment_changes], axis=1).max())


def _transitions_resolved(chain: Chain, coarse: Exposure, fine: Exposure) -> bool:
    """Whether the chain's cells also resolve the drive at the qubit's other transitions.

    If the residuals r move by a length d, the error |r|² moves by at most d (d + 2 |r|).
    """
    if not coarse.model.transitions:
        return True
    if not chain.coarse_allowed and _meets_alias(chain.finer, coarse):
        return False
    fine_residuals = [coarse.model.residuals(whole, fine.target) for whole in fine.wholes]
    distance = float(np.linalg.norm(coarse.weights * fine_residuals - coarse.residuals))
    gate_error = float(coarse.coherent[0])
    largest_move = distance * (distance + 2 * math.sqrt(gate_error))
    decay = short_gate_decay(coarse.qubit, coarse.pulse.duration)
    return largest_move <= _ERROR_SHARE * (gate_error + _DECAY_SHARE * decay) + _ERROR_FLOOR


def _meets_alias(chain: Chain, exposure: Exposure) -> bool:
    """Whether a transition lies where the staircase of the chain's cells has an alias of the drive.

    A cell is two segments, so those aliases are at the multiples of twice the cells' rate. Cells of
    twice the length have them too, so comparing the two would not show them.
    """
    segment_rate = 2 * math.tau * chain.device.sample_rate * chain.substeps
    peak_rate = exposure.pulse.peak_rabi_rate
    for _, offset, strength in exposure.model.transitions:
        multiple = round(offset / segment_rate)
        is_near = abs(offset / segment_rate - multiple) < _ALIAS_WIDTH
        if multiple and is_near and strength * peak_rate > _FAINT_ALIAS * abs(offset):
            return True
    return False
