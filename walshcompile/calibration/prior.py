"""What is taken for granted before the fit: a weak Gaussian prior, and bounds.

The prior is several times wider than the errors that the job allows. So it hardly pulls on what the
data show, and only keeps the rest from running away.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..arrays import BoolArray, FloatArray
from .likelihood import NEARLY_NEVER, Likelihood
from .unknowns import DEPHASING, FIRST_SHAPE, GAIN, OFFSETS, RELAXATION, VARIANCES

_PRIOR_WIDTHS = 3.0  # the prior's standard deviation, and the bounds, over an allowed error
_NEAREST_LIMIT = 0.8  # of the way from the job's value to where an unknown makes no sense
_PRIOR_RATES = 10.0  # the prior's standard deviation of a rate, over the job's rate
_PRIOR_VARIANCES = 100.0  # the same for a variance
_UNSTATED_RATE = 100.0  # over the longest run's duration, if the job gives no decay
_STRONGEST_NOISE = 0.25  # rms, over the Rabi rate; no gate could work in stronger noise
_CAUTION = 3.0  # an early stage's prior is this much narrower
_VISIBLE_NOISE = 0.5  # rad rms in the most sensitive row, which is an early stage's prior for none
_NOISE_GROWTH = 16.0  # the most by which one descent may raise a variance
_FIRST_NOISE = 2.0  # rad rms in the most sensitive row, up to which a variance may always rise
_PRIOR_LEVEL = 100.0  # for a readout's level, which is of the order of 1


@dataclass(frozen=True, eq=False)
class Prior:
    """Each array has one entry for each place of a point.

    Attributes:
        centre: The job's values.
        widths: The allowed errors of the unknowns that turn the qubit, and 0 for the rest.
        spreads: The prior's standard deviations.
        lowest: The lower bounds.
        highest: The upper bounds.
        free: Whether the fit may change it.
    """

    centre: FloatArray
    widths: FloatArray
    spreads: FloatArray
    lowest: FloatArray
    highest: FloatArray
    free: BoolArray

    @classmethod
    def of(cls, likelihood: Likelihood, widths: FloatArray) -> Self:
        """For unknowns with these allowed errors."""
        unknowns = likelihood.unknowns
        stated = unknowns.stated
        spreads = _PRIOR_WIDTHS * widths
        lowest = stated - spreads
        highest = stated + spreads
        lowest[GAIN] = max(lowest[GAIN], 1 - _NEAREST_LIMIT)
        for place, key in enumerate(unknowns.shapes, FIRST_SHAPE):
            least, most = unknowns.shape_limits(key)
            lowest[place] = max(lowest[place], _NEAREST_LIMIT * least)
            highest[place] = min(highest[place], _NEAREST_LIMIT * most)

        rates = {RELAXATION: stated[RELAXATION], DEPHASING: stated[RELAXATION] + stated[DEPHASING]}
        for place, rate in rates.items():
            spreads[place] = _PRIOR_RATES * rate or _UNSTATED_RATE / likelihood.longest
            lowest[place] = 0
            highest[place] = np.inf
        units = {"dephasing": unknowns.job.device.full_scale_rabi, "amplitude": 1.0}
        for noise, place in VARIANCES.items():
            lowest[place] = 0
            highest[place] = max((_STRONGEST_NOISE * units[noise]) ** 2, stated[place])
            spreads[place] = _PRIOR_VARIANCES * stated[place] or highest[place]

        prior = cls(stated, widths, spreads, lowest, highest, unknowns.learned)
        return prior.with_levels(likelihood)

    def with_levels(self, likelihood: Likelihood) -> Self:
        """This prior of the unknowns alone, followed by that of the readouts' levels."""
        count = 2 * likelihood.readout_count
        lowest = np.full(count, -np.inf)
        highest = np.full(count, np.inf)
        if likelihood.counts_readout is not None:  # the first pair of levels are probabilities
            lowest[:2] = NEARLY_NEVER
            highest[:2] = 1 - NEARLY_NEVER
        return type(self)(
            centre=np.append(self.centre, np.tile([0.0, 1.0], likelihood.readout_count)),
            widths=np.append(self.widths, np.zeros(count)),
            spreads=np.append(self.spreads, np.full(count, _PRIOR_LEVEL)),
            lowest=np.append(self.lowest, lowest),
            highest=np.append(self.highest, highest),
            free=np.append(self.free, np.ones(count, dtype=np.bool_)),
        )

    def cautious(self, point: FloatArray, sensitivities: FloatArray) -> Self:
        """The narrower prior of an early stage, whose few rows must not send the unknowns far off.

        It allows for the noise at a `point` that earlier stages have found.
        `sensitivities` has the largest angle in rad by which a unit of each unknown turns a row.
        """
        spreads = self.spreads.copy()
        spreads[: len(sensitivities)] /= _CAUTION
        for noise, place in VARIANCES.items():
            largest = float(sensitivities[OFFSETS[noise]])
            visible = (_VISIBLE_NOISE / largest) ** 2 if largest else np.inf
            known = max(self.centre[place], point[place])
            usual = _CAUTION * known if self.centre[place] else max(_CAUTION * known, visible)
            spreads[place] = min(self.spreads[place], usual)
        return replace(self, spreads=spreads)

    def near(self, point: FloatArray, sensitivities: FloatArray) -> Self:
        """With bounds that keep the noise from jumping so far that its mean would be slow."""
        highest = self.highest.copy()
        for noise, place in VARIANCES.items():
            largest = float(sensitivities[OFFSETS[noise]])
            if largest:
                limit = max(_NOISE_GROWTH * point[place], (_FIRST_NOISE / largest) ** 2)
                highest[place] = min(highest[place], limit)
        return replace(self, highest=highest)

    def pulls(self, point: FloatArray) -> FloatArray:
        """How many standard deviations each place of a point is from the centre."""
        return (point - self.centre) / self.spreads
