"""The verdict on a circuit: every gate and wait in its context, in every case of the hardware."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import FloatArray
from ..errors import InputError
from ..progress import share
from ..verdict.cases import Shifts, corner_cases, fit_cases, judge_cases, too_wide
from ..verdict.checks import Check, check_circuit
from .contexts import Contexts
from .decoded_circuit import DecodedCircuit

_SAME_ERROR = 1e-9  # relative; errors this close differ only by rounding


@dataclass(frozen=True)
class WorstGate:
    """Play `index` of run `run` is the gate `gate`, and has that gate `error` in its context."""

    run: int
    index: int
    gate: str
    error: float


@dataclass(frozen=True)
class CircuitVerdict:
    """The `checks` and the `worst_gate` of all cases. If `varied`, there were several cases."""

    checks: tuple[Check, ...]
    worst_gate: WorstGate | None
    varied: bool


@dataclass(frozen=True, eq=False)
class _JudgedCase:
    """The error of each slot in one case of the hardware, and the largest leakage and spill."""

    shifts: Shifts
    errors: FloatArray
    leakage: float
    spill: float

    @classmethod
    def of(cls, contexts: Contexts, shifts: Shifts) -> Self:
        """From the contexts of the case that has those `shifts`."""
        errors, leakages = contexts.slot_errors
        return cls(shifts, errors, float(leakages.max()), float(contexts.spills.max()))

    @property
    def coherent_error(self) -> float:
        """The largest error of any slot, by which `judge_cases` ranks the cases."""
        return float(self.errors.max())

    @property
    def figures(self) -> Sequence[float]:
        """The other figures whose worst case `judge_cases` looks for."""
        return self.leakage, self.spill


def judge_in_context(nominal: Contexts) -> CircuitVerdict:
    """Hold a circuit against the budget, given its contexts on the nominal hardware.

    The figures are the largest over all cases: the error of any play, the error of any gap, the
    leakage of any element, and the spill after any run.
    """
    decoded = nominal.decoded
    job = decoded.job

    def judge(shifts: Shifts, _cases_in_batch: int) -> _JudgedCase:
        """One case. If the hardware cannot be played so, the error names its tolerance."""
        try:
            return _JudgedCase.of(Contexts(decoded, shifts), shifts)
        except InputError as error:
            raise too_wide(job, shifts, error) from None

    case_count = 1 + len(corner_cases(job)) + len(fit_cases(job))
    with share(1 / case_count):
        cases = [_JudgedCase.of(nominal, {})]
    cases += judge_cases(job, judge, depends_on_start_phase=nominal.depends_on_start_phase)

    # Unlike max, numpy's keeps a NaN, which then fails its check.
    errors = np.max([case.errors for case in cases], axis=0)
    figures = {
        "leakage": float(np.max([case.leakage for case in cases])),
        "spill": float(np.max([case.spill for case in cases])),
    }
    is_gap = decoded.placement.elements.is_gap[decoded.phased_repeats.leaders]
    worst_gate = None
    if not is_gap.all():
        worst_gate = _worst_gate(decoded, np.where(is_gap, -1, errors))
        figures["gate_error"] = worst_gate.error
    if is_gap.any():
        figures["wait_error"] = float(errors[is_gap].max())
    return CircuitVerdict(check_circuit(figures, job.budget), worst_gate, len(cases) > 1)


def _worst_gate(decoded: DecodedCircuit, errors: FloatArray) -> WorstGate:
    """The first play that has the largest of these errors, of which there is one for each slot."""
    elements = decoded.placement.elements
    largest = float(errors.max())
    is_worst = np.isnan(errors) | (errors >= largest - _SAME_ERROR * abs(largest))
    element = decoded.phased_repeats.leaders[is_worst].min()
    run = int(elements.runs[element])
    earlier_in_run = slice(elements.spans[run].start, element)
    earlier_plays = int(np.count_nonzero(~elements.is_gap[earlier_in_run]))
    name = decoded.placement.gates[elements.gates[element]]
    return WorstGate(run, earlier_plays, name, largest)
