"""Holding a waveform's metrics against the budget."""

from dataclasses import dataclass

from ..noise_spectra.base import NOISES
from .ideal_filter import IdealFilter
from .job import Budget
from .metrics import Metrics


@dataclass(frozen=True)
class Check:
    """One line of the budget."""

    name: str
    value: float
    limit: float

    @property
    def passed(self) -> bool:
        """Whether the value is within the limit. NaN is not."""
        return self.value <= self.limit


def check_budget(
    metrics: Metrics, spill: float, budget: Budget, ideal: IdealFilter
) -> tuple[Check, ...]:
    """Every limit that applies to a gate with that ideal filter."""
    limits = {
        "gate_error": budget.gate_error,
        **{f"{n}_c2": budget.c2(n, len(ideal.moments[n]), ideal.c2(n) or 0) for n in NOISES},
        "spill": budget.spill,
        "infidelity": budget.infidelity,
        "total_error": budget.total_error,
        "leakage": budget.leakage,
        "step_error": budget.gate_error,
    }
    values = metrics.budgeted() | {"spill": spill}
    return tuple(
        Check(name, value, limit)
        for name, limit in limits.items()
        if limit is not None and (value := values.get(name)) is not None
    )
