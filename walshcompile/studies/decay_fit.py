"""The error per Clifford, fitted to a benchmark's survivals.

A *loss* is 1 - survival. It rises from 0 towards 1/2 as a run gets longer.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import FloatArray

_LARGEST_AMPLITUDE = 0.501  # a half, and a little for the scatter of the runs
_FAINT = 0.1  # a survival this near to a half, at the shortest length, has all but decayed
_GONE = _FAINT / 2  # the same at any longer length
RESOLUTION = 1 / 3  # of the error, for the standard error of a fit that shows it
ROUNDING = 1e-12  # a loss that is only rounding
_LEAST_KEPT = 1e-9  # of the reference's decay factor, so that one can divide by it


@dataclass(frozen=True)
class DecayFit:
    """The survival is 1/2 + `amplitude` (1 - 2 `error`)^length.

    `error` is the average gate infidelity of one Clifford, with any interleaved step, and has that
    `standard_error`. The standard error is infinite if it is unknown. `prediction` is the error
    that follows from the gates alone. If the runs cannot show the error, `note` says why.
    """

    error: float
    standard_error: float
    amplitude: float
    prediction: float
    note: str | None = None

    @property
    def resolved(self) -> bool:
        """Whether the runs show the error."""
        return self.note is None

    def gate_error(self, reference: "DecayFit") -> tuple[float, float]:
        """The average infidelity of the interleaved gate, and its standard error.

        `reference` is the fit of the same benchmark without that gate. The infidelity is
        (1 - p / p_reference) / 2 with p = 1 - 2 `error`. See Magesan et al., Phys. Rev. Lett. 109,
        080505 (2012).
        """
        kept = max(1 - 2 * reference.error, _LEAST_KEPT)
        scatter = math.hypot(self.standard_error, reference.standard_error) / kept
        return (1 - (1 - 2 * self.error) / kept) / 2, scatter


class _Exponential(NamedTuple):
    """The loss 1/2 - `amplitude` exp(-`rate` length). `slopes` has d(rate)/d(loss) by length."""

    rate: float
    amplitude: float
    slopes: FloatArray


class MeansByLength(NamedTuple):
    """The distinct `lengths` in rising order, the mean of each, and the variance of that mean.

    The `variances` are None if any length has only one run.
    """

    lengths: FloatArray
    means: FloatArray
    variances: FloatArray | None


def means_by_length(lengths: FloatArray, values: FloatArray) -> MeansByLength:
    """Average the runs of each length. Both arrays have an entry for each run."""
    distinct, group_of_run, counts = np.unique(lengths, return_inverse=True, return_counts=True)
    means = np.bincount(group_of_run, values) / counts
    if counts.min() < 2:
        return MeansByLength(distinct, means, None)
    squares = np.bincount(group_of_run, (values - means[group_of_run]) ** 2)
    return MeansByLength(distinct, means, squares / (counts * (counts - 1)))


def fit_decay(lengths: FloatArray, survivals: FloatArray, prediction: float) -> DecayFit:
    """Fit the mean survival at each of two or more lengths. The arrays have an entry for each run.

    The standard error follows from the scatter of the runs, by linear propagation.
    """
    distinct, losses, variances = means_by_length(lengths, 1 - survivals)
    if distinct[0] > 0 and 0.5 - losses[0] < _FAINT:
        return _from_shortest(float(distinct[0]), float(losses[0]), prediction)

    rate, amplitude, slopes = _fit_exponential(distinct, losses)
    error = -math.expm1(-rate) / 2
    if variances is None:
        note = "One run at a length shows no scatter, so the uncertainty is unknown. Raise samples."
        return DecayFit(error, math.inf, amplitude, prediction, note)
    if 0.5 - losses[1] < _GONE:
        note = (
            f"These lengths cannot show the error: the survival has all but decayed by length "
            f"{distinct[1]:,.0f}. Add shorter ones."
        )
        return DecayFit(error, math.inf, amplitude, prediction, note)

    standard_error = math.sqrt(slopes**2 @ variances) * math.exp(-rate) / 2
    if standard_error > RESOLUTION * error + ROUNDING:
        note = "The runs scatter too much to show the error. Add longer lengths, or more samples."
        return DecayFit(error, standard_error, amplitude, prediction, note)
    return DecayFit(error, standard_error, amplitude, prediction)


def _from_shortest(length: float, loss: float, prediction: float) -> DecayFit:
    """A rough error from the shortest length alone, for a survival that starts at 1.

    What is left at the other lengths is mostly the offset that T1 and leakage give to the half.
    """
    kept = max(1 - 2 * loss, ROUNDING) ** (1 / length)
    note = (
        f"These lengths cannot show the error: the survival has all but decayed by length "
        f"{length:,.0f}, so the figure is a rough one. Add shorter lengths."
    )
    return DecayFit((1 - kept) / 2, math.inf, 0.5, prediction, note)


def _fit_exponential(lengths: FloatArray, losses: FloatArray) -> _Exponential:
    """The weighted least-squares fit to the mean loss at each length."""
    from scipy.optimize import least_squares

    # The unknowns are the rate and 1/2 - amplitude. Their units come from the longest length that
    # has not decayed, and bring both near to 1 however small the error is.
    undecayed = (losses < 0.5 - _GONE) & (lengths > 0)
    longest = int(np.flatnonzero(undecayed).max(initial=1))
    loss_unit = min(max(float(losses[longest]), ROUNDING), 0.5 - _GONE)
    rate_unit = -math.log1p(-2 * loss_unit) / lengths[longest]
    # A length at which more is lost scatters more.
    weights = 1 / np.sqrt(np.clip(losses, 0, 0.5) + ROUNDING)
    weights /= weights[longest] * loss_unit

    def residuals(unknowns: FloatArray) -> FloatArray:
        scaled_rate, scaled_offset = unknowns
        offset = scaled_offset * loss_unit
        decayed = -np.expm1(-scaled_rate * rate_unit * lengths)
        return np.asarray(weights * (offset + (0.5 - offset) * decayed - losses))

    lowest = [0, (0.5 - _LARGEST_AMPLITUDE) / loss_unit]
    highest = [math.inf, 0.5 / loss_unit]
    fit = least_squares(residuals, [1.0, 0.0], bounds=(lowest, highest), method="dogbox")
    scaled_rate, scaled_offset = fit.x
    return _Exponential(
        rate=float(scaled_rate * rate_unit),
        amplitude=float(0.5 - scaled_offset * loss_unit),
        slopes=np.linalg.pinv(np.asarray(fit.jac))[0] * weights * rate_unit,
    )
