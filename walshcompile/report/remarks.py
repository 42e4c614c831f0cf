"""Sentences on what the numbers may hide."""

import math
from collections.abc import Iterator

from ..analysis.strength import first_order_warning
from ..arguments import hints, number_of
from ..compiler.bare_frequencies import misread_frequencies
from ..compiler.result import CompiledGate
from ..job import Job
from ..qubit.models import model_of
from ..tolerance import RelativeWidth
from ..units import format_percent
from ..verdict.cases import nominal_value, tolerances

_DRAG = 1e-6  # an ideal gate error from which on a pulse may have been meant for another qubit
_NEGLIGIBLE_DEGREES = 1e-3  # an axis that is turned by this costs a gate error under 1e-9


def remarks(job: Job, gate: CompiledGate) -> Iterator[str]:
    """On the carrier, the tolerances, the qubit and the accuracy of the figures."""
    yield from _carrier_remarks(job, gate)
    yield from misread_frequencies(job, gate.gate)
    yield from _tolerance_remarks(job)
    yield from _qubit_remarks(job, gate)
    yield from _accuracy_remarks(job, gate)


def _carrier_remarks(job: Job, gate: CompiledGate) -> Iterator[str]:
    """A buffer that does not hold whole periods of the carrier turns the next gate's axis."""
    device = job.device
    cycles = device.intermediate_frequency * gate.codes.length / device.sample_rate / math.tau
    degrees = 360 * math.remainder(cycles, 1)
    if abs(degrees) > _NEGLIGIBLE_DEGREES:
        yield (
            f"The buffer holds {abs(cycles):.5g} periods of the carrier, and each buffer starts it "
            f"anew. A gate played right after this one has its axis turned by {-degrees:.4g}°. "
            "To pad to whole periods, set compile.whole_periods = true."
        )


def _tolerance_remarks(job: Job) -> Iterator[str]:
    """A percentage on a line's parameter that is itself a ratio can be read in two ways."""
    for key, width in tolerances(job).items():
        # The owner of a line's parameter is the line's index.
        if not isinstance(key.owner, int) or not isinstance(width, RelativeWidth):
            continue
        quantity = number_of(hints(type(job.lines[key.owner]))[key.name])
        if quantity and quantity.dimension == "ratio":
            value = nominal_value(job, key)
            yield (
                f"The tolerance of {key} is {format_percent(width.share)} of its value: "
                f"{format_percent(value)} ± {format_percent(width)}. For {format_percent(value)} ± "
                f"{format_percent(width.share)}, write it as the bare number {width.share:g}."
            )


def _qubit_remarks(job: Job, gate: CompiledGate) -> Iterator[str]:
    """Signs that a job whose qubit cannot leak was meant for one that can."""
    if model_of(job.qubit).can_leak:
        return
    if gate.lowering.refit.orders is not None and not job.qubit.detunings:
        ideal_error = gate.stages["ideal"].gate_error
        if ideal_error > _DRAG:
            yield (
                f"On two levels the ideal pulse misses its target by {ideal_error:.1e}, and the "
                "refit removed that. If the pulse corrects for a third level, as DRAG does, give "
                "the anharmonicity under [qubit]."
            )
    if job.budget.leakage is not None:
        yield "Two levels cannot leak, so budget.leakage needs an anharmonicity under [qubit]."


def _accuracy_remarks(job: Job, gate: CompiledGate) -> Iterator[str]:
    """Which figures are less exact than they look."""
    judgement = gate.judgement
    for noise, spectrum in job.noise.items():
        first_order = judgement.metrics.of(noise).infidelity or 0
        advice = "The total error and the budget count all orders."
        warning = first_order_warning(gate.delivered, spectrum, first_order, advice)
        if warning:
            yield warning
    if not gate.error.resolved:
        yield (
            f"The total error is known only to ±{gate.error.uncertainty:.1e}, "
            "so the budget applies to the top of that range."
        )
    if not judgement.delivery.resolved:
        yield f"The line is resolved only to {judgement.delivery.change:.1e} in the root of C2."
