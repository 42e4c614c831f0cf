"""The results of a circuit's runs under noise and decay, and how far they can be trusted."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import BoolArray, FloatArray, IntArray

RESOLUTION = 0.1  # a run's total error is resolved if it is right to this share
NEGLIGIBLE_ERROR = 1e-13  # an error that needs no accuracy
STANDARD_ERRORS = 3  # in an uncertainty; a Gaussian exceeds that in 0.3% of its draws


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Each array has one entry for each run.

    Attributes:
        errors: The total error.
        error_scatter: Its standard error, which is zero unless the noise was sampled.
        survivals: The probability of ending in |0⟩ from |0⟩.
        survival_scatter: Its standard error.
        leakages: The probability of ending above level 1 from |0⟩.
        left_out: A bound on the error that the treatment of noise and decay leaves out.
        traces: The number of noise traces, which is zero unless the noise was sampled.
    """

    errors: FloatArray
    error_scatter: FloatArray
    survivals: FloatArray
    survival_scatter: FloatArray
    leakages: FloatArray
    left_out: FloatArray
    traces: IntArray

    @cached_property
    def uncertainties(self) -> FloatArray:
        """How far each total error may be off: three standard errors, and what is left out."""
        return np.minimum(STANDARD_ERRORS * self.error_scatter + self.left_out, 1.0)

    @cached_property
    def resolved(self) -> BoolArray:
        """Whether each total error is right to 10%."""
        return _is_resolved(self.errors, self.uncertainties)

    def resolves_mean(self, runs: Sequence[int]) -> bool:
        """Whether the mean total error of those runs is right to 10%.

        Their traces are independent, so their standard errors add in quadrature.
        """
        scatter = np.linalg.norm(self.error_scatter[runs])
        uncertainty = STANDARD_ERRORS * scatter + self.left_out[runs].sum()
        return bool(_is_resolved(self.errors[runs].sum() / len(runs), uncertainty / len(runs)))

    @cached_property
    def beyond_model(self) -> BoolArray:
        """Whether what is left out may be over 10% of each error, so that no traces would help."""
        return self.left_out > RESOLUTION * self.errors + NEGLIGIBLE_ERROR


def _is_resolved(errors: FloatArray, uncertainties: FloatArray) -> BoolArray:
    """Whether each uncertainty is at most 10% of the smallest value that the error may have."""
    return uncertainties <= RESOLUTION * (errors - uncertainties) + NEGLIGIBLE_ERROR
