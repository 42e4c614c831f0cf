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

from ..analysis.strength import first_order_warning
from ..arguments import Number, Progress, convert
from ..arrays import FloatArray, read_only
from ..errors import InputError, located
from ..noise_spectra.base import Noise, Spectrum, by_noise
from ..pulse import Pulse, PulseLike
from .exposure import exposure_of
from .parameters import Qubit

Traces = Annotated[int, Number(None, 2, 10**7)]
Seed = Annotated[int, Number(None, 0, 2**63)]


@dataclass(frozen=True, eq=False)
class Simulation:
    """The result of `simulate`. Each error is 1 - |Tr(V†U)|² / 4 for a unitary U and a reference V.

    Attributes:
        infidelities: For each trace, the cost of the noise alone. V is the noiseless pulse.
        gate_errors: For each trace, the error against the target, with any decay.
        prediction: The mean infidelity according to the filter function, to first order.
        warnings: Sentences that say where the prediction should not be trusted.

    Example:
        >>> drift = wc.noise.QuasiStatic(rms="1%", quantity="amplitude")
        >>> run = wc.simulate(wc.gates.primitive("pi", duration="50 ns"), drift)
        >>> print(f"{run.prediction:.2e}")  # (1% of π / 2)²
        2.47e-04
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
    qubit: Qubit | None = None,
    tail: Pulse | None = None,
) -> Simulation:
    """Play a pulse under random draws of the noise, step by step in time.

    Args:
        pulse: A pulse, or a gate for its ideal pulse.
        noise: One spectrum, a list of them, or a job's `noise`. All of them act at once.
        traces: How many draws of the noise to play.
        seed: The same seed gives the same result.
        target: The 2 x 2 matrix to compare with. By default it is a gate's own target, or the
            pulse's noiseless unitary.
        progress: Called with the traces done and in all.
        qubit: By default, two levels that do not decay.
        tail: The drive that arrives after the pulse, such as the `tail` of a compiled gate.

    Example:
        >>> drift = wc.noise.QuasiStatic(rms="1%", quantity="amplitude")
        >>> run = wc.simulate(wc.gates.primitive("pi", duration="50 ns"), drift)
        >>> abs(run.mean - run.prediction) < 3 * run.standard_error
        True
    """
    exposure = exposure_of(pulse, target, qubit, tail)
    with located("traces"):
        traces = convert(traces, Traces)
    with located("seed"):
        seed = convert(seed, Seed)
    spectra = by_noise(noise)
    if not spectra:
        raise InputError(
            "is empty. Give a dephasing spectrum, an amplitude spectrum or both.", "noise"
        )
    plan = exposure.stepping(spectra)
    noisy, strong_decay = exposure.noisy(plan.steps, plan.cells), exposure.decay[0] > 3e-3
    decaying = exposure.decaying(plan) if strong_decay else None
    prediction, warnings = 0.0, []
    for name, spectrum in spectra.items():
        with located(f"noise.{name}"):
            value = float(exposure.first_order(spectrum)[0])
            warnings.append(first_order_warning(exposure.pulse, spectrum, value))
        prediction += value
    errors, done = np.empty((2, traces)), 0
    for batch in plan.batches(traces, seed):
        found = noisy(batch)[:, 0]
        found[0] = decaying(batch)[0] if decaying else found[0] + exposure.decay[0]
        errors[:, done : (done := done + found.shape[1])] = found
        if progress:
            progress(done, traces)
    against_target, alone = read_only(errors)
    return Simulation(alone, against_target, prediction, tuple(filter(None, warnings)))
