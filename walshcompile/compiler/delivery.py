"""Playing codes through a chain, on a step fine enough that the result no longer moves."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..analysis.band import DEFAULT_BAND_MOMENTS
from ..analysis.moments import legendre_moments
from ..arrays import ComplexArray
from ..hardware.chain import Chain, Played
from ..hardware.codes import Codebook, Codes
from ..noise_spectra.base import NOISES
from ..rotations import error_vector
from .job import Job
from .metrics import Metrics, measure

_RESOLVED = 5e-8  # the most that halving the step may move √C2 or the gate's error vector
_MAX_SEGMENTS = 2**23  # past this the step is not halved again


@dataclass(frozen=True)
class Delivery:
    """What codes deliver, on a chain whose step, if halved, moves the result by only `change`."""

    played: Played
    metrics: Metrics
    chain: Chain
    change: float

    @property
    def resolved(self) -> bool:
        """Whether the step is fine enough."""
        return self.change <= _RESOLVED

    def without_gradients(self) -> Self:
        """The same, without the signals and responses that only a refit needs."""
        played = replace(self.played, pullback=np.zeros_like)
        return replace(self, played=played, chain=replace(self.chain))


def deliver(
    job: Job, chain: Chain, codes: Codes, codebook: Codebook, target: ComplexArray
) -> Delivery:
    """Play codes and measure them, halving the step between samples until it no longer matters."""
    merged = codes.merged()
    ticks, levels = merged.ticks, codebook.levels(merged.words)
    played, change = chain.play(ticks, levels), 0.0
    while True:
        moments = legendre_moments(played.pulse, NOISES, DEFAULT_BAND_MOMENTS)
        if chain.transparent:
            break
        finer = chain.finer.play(ticks, levels)
        shifts = legendre_moments(finer.pulse, NOISES, 1)[:, 0] - moments[:, 0]
        turn = error_vector(finer.pulse.unitary(), played.pulse.unitary())
        change = float(np.linalg.norm([turn, *shifts], axis=1).max())
        if change <= _RESOLVED or len(finer.pulse) > _MAX_SEGMENTS:
            break
        chain, played = chain.finer, finer
    return Delivery(played, measure(job, played.pulse, target, moments), chain, change)
