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
from ..progress import counting, reporting_to
from ..pulse import Pulse, PulseLike
from .exposure import Exposure, exposure_of
from .model import WEAK_DECAY
from .parameters import Qubit
from .stepping import Stepping

Traces = Annotated[int, Number(None, 2, 10**7)]
Seed = Annotated[int, Number(None, 0, 2**63)]

_ROUNDING = 1e-25  # a standard error under this comes from rounding, and not from the noise


@dataclass(frozen=True, eq=False)
class Simulation:
    """The result of `simulate`. Each error is 1 - |Tr(V†U)|² / 4 for a unitary U and a reference V.

    Attributes:
        infidelities: For each trace, the cost of the noise alone. V is the noiseless pulse.
        gate_errors: For each trace, the error against the target, with any decay and neighbours.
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
        """The standard error of the mean infidelity."""
        return float(self.infidelities.std(ddof=1)) / math.sqrt(len(self.infidelities))

    @property
    def errors_apart(self) -> float | None:
        """The mean less the prediction, in standard errors; None where both are only rounding."""
        error = self.standard_error
        return (self.mean - self.prediction) / error if error > _ROUNDING else None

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
    with reporting_to(progress, traces):
        return simulate_exposure(exposure, spectra, traces, seed)


def simulate_exposure(
    exposure: Exposure, spectra: Mapping[Noise, Spectrum], traces: int, seed: int
) -> Simulation:
    """The same for arguments that are checked already."""
    stepping = exposure.stepping(spectra)
    prediction, warnings = _first_order_prediction(exposure, spectra)
    infidelities, gate_errors = read_only(_play_traces(exposure, stepping, traces, seed))
    return Simulation(infidelities, gate_errors, prediction, warnings)


def _first_order_prediction(
    exposure: Exposure, spectra: Mapping[Noise, Spectrum]
) -> tuple[float, tuple[str, ...]]:
    """The infidelity from the filter functions, and a warning for each noise that is too strong."""
    prediction = 0.0
    warnings = []
    for name, spectrum in spectra.items():
        with located(f"noise.{name}"):
            infidelity, _ = exposure.first_order(spectrum).tolist()
            if warning := first_order_warning(exposure.pulse, spectrum, infidelity):
                warnings.append(warning)
        prediction += infidelity
    return prediction, tuple(warnings)


def _play_traces(exposure: Exposure, stepping: Stepping, traces: int, seed: int) -> FloatArray:
    """Each random trace's infidelity and its gate error, shaped (2, traces).

    Weak decay is added to the gate error afterwards. Strong decay is played with the noise. The
    neighbours meet the mean of each trace.
    """
    noisy = exposure.noisy(stepping.steps, stepping.cells)
    decay_error, _ = exposure.decay
    decaying = exposure.decaying(stepping) if decay_error > WEAK_DECAY else None
    errors = np.empty((2, traces))
    done = 0
    with counting(traces) as report:
        for batch in stepping.batches(traces, seed):
            (without_decay, _), (infidelities, _) = noisy(batch)
            if decaying is None:
                gate_errors = without_decay + decay_error
            else:
                gate_errors, _ = decaying(batch)
            if exposure.qubit.neighbours:
                by_neighbours = exposure.by_neighbours(stepping.means(batch))
                gate_errors = np.minimum(gate_errors + by_neighbours[:, 0].sum(axis=0), 1)
            errors[:, done : done + len(infidelities)] = (infidelities, gate_errors)
            done += len(infidelities)
            report(done)
    return errors
