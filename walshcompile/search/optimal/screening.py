"""A quick forecast of a rival's error, which spares most rivals their compile.

A refit tries to restore what a gate's ideal pulse does on two levels, so that pulse's error is the
forecast. It takes no notice of the neighbours, so what they do to the unrefitted gate is added.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

from ...compiler.planning import plan_gate
from ...errors import InputError
from ...gate import Gate
from ...pulse import with_tail
from ...qubit.exposure import Exposure
from ...qubit.parameters import FULL_DECAY, detuned, mean_detuning, on_two_levels, short_gate_decay
from ...qubit.total_error import ErrorEstimate
from .space import SearchSpace

# The hardware and a refit may happen to lower a part of the error by so many times.
_LUCK_WITH_NOISE = 2
_LUCK_WITH_NEIGHBOURS = 10  # more, since a refit against leakage reshapes the spectrum


@dataclass(frozen=True)
class Forecast:
    """The errors from `decay`, from the `noise` and the detunings, and from the `neighbours`."""

    decay: float
    noise: float
    neighbours: float

    @classmethod
    def of(cls, space: SearchSpace, gate: Gate) -> Self:
        """For a gate on the space's job. A part that cannot be worked out counts as zero."""
        decay = min(short_gate_decay(space.job.qubit, gate.pulse.duration), FULL_DECAY)
        noise = 0.0
        neighbours = 0.0
        with suppress(InputError):
            noise = max(_ideal_error(space, gate) - decay, 0.0)
        with suppress(InputError):
            neighbours = _entangling_error(space, gate)
        return cls(decay, noise, neighbours)

    @property
    def error(self) -> float:
        """The likely total error, unless leakage, the line or a tolerance adds more."""
        return min(self.decay + self.noise + self.neighbours, 1.0)

    @property
    def with_luck(self) -> float:
        """The least total error that the compiled gate is taken to have."""
        return self.decay + self.noise / _LUCK_WITH_NOISE + self.neighbours / _LUCK_WITH_NEIGHBOURS


def _ideal_error(space: SearchSpace, gate: Gate) -> float:
    """The least total error that the ideal pulse may have on two levels, tuned to their mean.

    The pulse is held to its own rotation, since DRAG makes its target only on a ladder.
    """
    job = space.job
    qubit = detuned(on_two_levels(job.qubit), -mean_detuning(job.qubit))
    error = ErrorEstimate(Exposure(qubit, gate.pulse, gate.pulse.unitary()), job.noise).quick
    return error.total - error.uncertainty


def _entangling_error(space: SearchSpace, gate: Gate) -> float:
    """The error in which the neighbours take part, for the clocked gate behind the lines."""
    neighbours = space.qubit_model.neighbours
    if neighbours is None:
        return 0.0
    plan = plan_gate(space.job, replace(gate, max_rabi=space.max_rabi))
    played = plan.chain.play(plan.synthesis.ticks, plan.synthesis.levels(plan.table.drive))
    whole = with_tail(played.pulse, played.tail)
    return float(neighbours.entangling_errors(whole, gate.target).sum())
