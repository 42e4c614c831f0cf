"""A simulation: a pulse propagated in time under random noise traces.

Nothing in the propagation or the traces uses a filter function, so this checks the prediction, and
it holds where the noise is too strong for first order.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from ..analysis.infidelity import quiet_infidelity
from ..analysis.strength import first_order_warning
from ..arguments import Number, Progress, convert
from ..arrays import FloatArray, read_only
from ..errors import InputError, located
from ..noise_spectra.base import Noise, Spectrum, by_noise
from ..pulse import PulseLike, as_pulse, as_target
from .model import TWO_LEVELS
from .stepping import Stepping

Traces = Annotated[int, Number(None, 2, 10**7)]
Seed = Annotated[int, Number(None, 0, 2**63)]


@dataclass(frozen=True, eq=False)
class Simulation:
    """The result of a simulation. An infidelity is 1 - |Tr(V†U)|² / 4.

    `infidelities` has one for each trace, with the noiseless pulse as V. That is the cost of the
    noise alone, which `prediction` gives to first order. `gate_errors` has the target as V.
    `warnings` says where the prediction should not be trusted.
    """

    infidelities: FloatArray
    gate_errors: FloatArray
    prediction: float
    warnings: tuple[str, ...]

    @property
    def mean(self) -> float:
        """The mean infidelity."""
        return float(self.infidelities.mean())

    @property
    def standard_error(self) -> float:
        """That of the mean."""
        return float(self.infidelities.std(ddof=1)) / math.sqrt(len(self.infidelities))

    @property
    def errors_apart(self) -> float | None:
        """The mean less the prediction, in standard errors; None where both are only rounding."""
        error = self.standard_error
        return (self.mean - self.prediction) / error if error > 1e-25 else None

    def __repr__(self) -> str:
        return (
            f"Simulation(mean={self.mean:.4g}, standard_error={self.standard_error:.2g}, "
            f"prediction={self.prediction:.4g}, traces={len(self.infidelities)})"
        )


def simulate(
    pulse: PulseLike,
    noise: Spectrum | Sequence[Spectrum] | Mapping[Noise, Spectrum],
    *,
    traces: int = 1000,
    seed: int = 0,
    target: ArrayLike | None = None,
    progress: Progress | None = None,
) -> Simulation:
    """Propagate `pulse` under `traces` draws of the noise, which repeat for the same `seed`.

    `noise` is one spectrum, a list of them, or a job's `noise`; all act at once. `target` is by
    default the pulse's own unitary. `progress` is called with the traces done and in all.
    """
    aim, pulse = as_target(pulse, target), as_pulse(pulse)
    with located("traces"):
        traces = convert(traces, Traces)
    with located("seed"):
        seed = convert(seed, Seed)
    spectra = by_noise(noise)
    if not spectra:
        raise InputError(
            "is empty. Give a dephasing spectrum, an amplitude spectrum or both.", "noise"
        )
    plan, targets = Stepping.of(pulse, spectra), (pulse.unitary(), aim)
    prediction, warnings = 0.0, []
    for name, spectrum in spectra.items():
        with located(f"noise.{name}"):
            value = quiet_infidelity(pulse, spectrum)
            warnings.append(first_order_warning(pulse, spectrum, value))
        prediction += value
    errors, done = np.empty((2, traces)), 0
    for batch in plan.batches(traces, seed):
        found = TWO_LEVELS.noisy_errors(plan.steps, plan.cells, batch, targets)
        errors[:, done : (done := done + found.shape[1])] = found
        if progress:
            progress(done, traces)
    alone, against_target = read_only(errors)
    return Simulation(alone, against_target, prediction, tuple(filter(None, warnings)))
