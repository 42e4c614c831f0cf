"""The mean of a run over a Gaussian offset of the detuning or of the gain.

A run's result is a sum of waves exp(i t x) in the offset x. For the detuning, each t is a time
that the qubit may spend in a superposition. For the gain it is an angle. The trapezoidal rule with
the spacing 2π/P averages such a wave correctly unless t is near a multiple of the *period* P. A
long echo has only a few distinct t, so a short period can fit between them. It then needs few
nodes, however many times the noise turns the qubit.

The nodes stay fixed when the offset's mean and variance change a little, and only the weights move.
So the same nodes also give the slopes by that mean and that variance.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ..arrays import FloatArray, IntArray

_MARGIN = 4.7  # standard deviations, beyond which a Gaussian and its transform are under 2e-5
_WEAK = 0.3  # rad rms; up to this, three nodes are right to 1e-4
_FAINTEST = 0.02  # rad rms; weaker noise gets the nodes of this, which suit finite differences
_WIDTHS_PER_OCTAVE = 4  # an rms is rounded to these, so that many runs share their nodes
_PERIOD_RATIO = math.sqrt(2)  # between the periods that are tried
_MOST_PERIODS = 15  # that are tried; the last has about a thousand nodes
_MOST_TIMES = 20_000  # that are listed for one run
_THREE_NODES = 0  # in place of a period's number


@dataclass(frozen=True, eq=False)
class Waves:
    """Each t of a run lies within `spread` of one of the `centres`."""

    centres: FloatArray
    spread: float

    @classmethod
    def up_to(cls, largest: float) -> Self:
        """For a run in which t may have any size up to that."""
        return cls(np.zeros(1), largest)

    @classmethod
    def of_waits(cls, waits: FloatArray, driven: float) -> Self:
        """For a run with these `waits` between its gates, which take the time `driven` in all.

        The phase of each wait counts forwards, backwards or not at all.
        """
        lengths, counts = np.unique(waits, return_counts=True)
        if np.prod(2.0 * counts + 1) > _MOST_TIMES:
            return cls.up_to(driven + float(waits.sum()))
        times = np.zeros(1)
        for length, count in zip(lengths.tolist(), counts.tolist(), strict=True):
            times = np.add.outer(times, length * np.arange(-count, count + 1)).ravel()
        return cls(np.unique(np.abs(times)), driven)

    @property
    def largest(self) -> float:
        """The largest t."""
        return float(self.centres[-1]) + self.spread


class Weights(NamedTuple):
    """The weights for the `mean` of a result, and for its slopes. Each is shaped (runs, nodes)."""

    mean: FloatArray
    by_centre: FloatArray
    by_variance: FloatArray


class Rule(NamedTuple):
    """The nodes for noise of about that `rms`. `period` numbers the rule's period from 1."""

    rms: float
    period: int

    @classmethod
    def for_run(cls, rms: float, waves: Waves) -> Self:
        """The rule with the fewest nodes that suits these waves."""
        if rms * waves.largest <= _WEAK:
            return cls(rms, _THREE_NODES)
        for number in range(1, _MOST_PERIODS):
            period = _period(rms, number)
            nearest_multiples = period * np.maximum(np.rint(waves.centres / period), 1)
            if np.abs(waves.centres - nearest_multiples).min() >= waves.spread + _MARGIN / rms:
                return cls(rms, number)
        return cls(rms, _MOST_PERIODS)

    @property
    def is_sure(self) -> bool:
        """Whether a period that suits the run was found."""
        return self.period < _MOST_PERIODS

    @property
    def offsets(self) -> FloatArray:
        """The nodes, in the unit of the rms."""
        if self.period == _THREE_NODES:  # those of Gauss and Hermite
            return np.asarray(math.sqrt(3) * self.rms * np.array([-1.0, 0.0, 1.0]))
        spacing = math.tau / _period(self.rms, self.period)
        count = round(_MARGIN * self.rms / spacing)
        return spacing * np.arange(-count, count + 1.0)

    def weights(self, variances: FloatArray) -> Weights:
        """For runs whose noise has these variances, which are near to the rule's own or lower."""
        offsets = self.offsets
        variances = variances[:, None]
        if self.period == _THREE_NODES:
            step = offsets[-1]
            by_centre = np.tile([-1, 0, 1] / (2 * step), (len(variances), 1))
            by_variance = np.tile([1, -2, 1] / (2 * step**2), (len(variances), 1))
            return Weights([0, 1, 0] + variances * by_variance, by_centre, by_variance)
        mean = np.exp(-(offsets**2) / (2 * variances))
        mean /= mean.sum(axis=1, keepdims=True)
        excess = offsets**2 - (mean @ offsets**2)[:, None]
        return Weights(mean, mean * offsets / variances, mean * excess / (2 * variances**2))


def _period(rms: float, number: int) -> float:
    return float(_MARGIN / rms * _PERIOD_RATIO**number)


def width_steps(variances: FloatArray, largest: float) -> IntArray:
    """Each rms, rounded and numbered for `rms_of`. `largest` is the largest t of any run."""
    faintest = _FAINTEST / largest
    rms = np.sqrt(np.maximum(variances, faintest**2))
    return np.asarray(np.rint(_WIDTHS_PER_OCTAVE * np.log2(rms)), dtype=np.int64)


def rms_of(step: int) -> float:
    """The rms that has that number."""
    return float(2 ** (step / _WIDTHS_PER_OCTAVE))
