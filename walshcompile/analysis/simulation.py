"""The dry run: a pulse propagated in time under random noise traces.

Nothing in the propagation or the traces uses a filter function, so this checks the prediction, and
it holds where the noise is too strong for first order.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import Number, convert
from ..arrays import FloatArray, read_only
from ..errors import InputError, located
from ..pulse import Pulse
from .infidelity import quiet_infidelity, strength_warning
from .noise import Spectrum, Sum, check_spectrum
from .propagation import gate_errors, propagate, reference
from .stepping import Stepping
from .toggling import NOISES, Noise, noise_names

Traces = Annotated[int, Number(None, 2, 10**7)]
Seed = Annotated[int, Number(None, 0, 2**63)]


@dataclass(frozen=True, eq=False)
class Simulation:
    """The result of a dry run. An infidelity is 1 - |Tr(V†U)|² / 4.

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

    def __repr__(self) -> str:
        return (
            f"Simulation(mean={self.mean:.4g}, standard_error={self.standard_error:.2g}, "
            f"prediction={self.prediction:.4g}, traces={len(self.infidelities)})"
        )


def simulate(
    pulse: Pulse,
    noise: Spectrum | Sequence[Spectrum] | Mapping[Noise, Spectrum],
    *,
    traces: int = 1000,
    seed: int = 0,
    target: ArrayLike | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Simulation:
    """Propagate `pulse` under `traces` draws of the noise, which repeat for the same `seed`.

    `noise` is one spectrum, a list of them, or a job's `noise`; all act at once. `target` is by
    default the pulse's own unitary. `progress` is called with the traces done and in all.
    """
    with located("pulse"):
        convert(pulse, Pulse)
    with located("traces"):
        traces = convert(traces, Traces)
    with located("seed"):
        seed = convert(seed, Seed)
    spectra = _by_noise(noise)
    own, aim = pulse.unitary(), reference(pulse, target)
    plan = Stepping.of(pulse, spectra)
    prediction, warnings = 0.0, []
    for name, spectrum in spectra.items():
        with located(f"noise.{name}"):
            value = quiet_infidelity(pulse, spectrum)
            warnings.append(strength_warning(pulse, spectrum, name, value))
        prediction += value
    infidelities, errors, done = np.empty(traces), np.empty(traces), 0
    for batch in plan.batches(traces, seed):
        unitaries = propagate(plan.steps, plan.cells, *map(batch.get, NOISES))
        span = slice(done, done := done + len(unitaries[0]))
        infidelities[span], errors[span] = gate_errors(unitaries, own), gate_errors(unitaries, aim)
        if progress:
            progress(done, traces)
    said = tuple(filter(None, warnings))
    return Simulation(read_only(infidelities), read_only(errors), prediction, said)


def _by_noise(noise: object) -> dict[Noise, Spectrum]:
    """One spectrum for each noise that is there."""
    with located("noise"):
        if isinstance(noise, Mapping):
            for name, spectrum in zip(noise_names(list(noise)), noise.values(), strict=True):
                check_spectrum(convert(spectrum, Spectrum), name)
            noise = list(noise.values())
        given = convert([noise] if isinstance(noise, Spectrum) else noise, Sequence[Spectrum])
        if not given:
            raise InputError("is empty. Give a dephasing spectrum, an amplitude spectrum or both.")
    terms = {name: tuple(term for term in given if term.noise == name) for name in NOISES}
    return {name: Sum(found) for name, found in terms.items() if found}
