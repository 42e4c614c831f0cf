"""What a verdict takes for granted."""

from ..hardware.registry import backend_for
from ..job import Job
from ..noise_spectra.base import NOISES
from ..qubit.models import model_of
from ..qubit.parameters import decay_rates, level_keys, mean_detuning


def assumptions(job: Job) -> str:
    """What the job and the model leave out that could change the verdict, as a list in words."""
    assumed = _about_the_qubit(job)
    if not job.lines:
        assumed.append("a perfect line")
    if not job.has_tolerances:
        assumed.append("exact calibration")
    backend = backend_for(job.device.model)
    offsets = backend.converter(job.device).offsets
    if offsets != 0 and not any(line.leaks for line in job.lines):
        assumed.append("offsets that null the mixer")
    assumed += backend.assumptions(job.device)
    return ", ".join(assumed)


def record_assumptions(job: Job, *, shows_q: bool, ends_early: bool) -> str:
    """The same for an oscilloscope's record, which shows the line but has no scale and no zero.

    Args:
        job: The job.
        shows_q: Whether the record has both quadratures of the drive.
        ends_early: Whether it ends before the tail has died.
    """
    assumed = [*_about_the_qubit(job), "a perfect oscilloscope"]
    if any(job.device.tolerance.values()):
        assumed.append("a Rabi rate within device.tolerance")
    else:
        assumed.append("exact calibration of the Rabi rate")
    if any(line.leaks for line in job.lines):
        assumed.append("the job's mixer leak")
    else:
        assumed.append("no mixer leak")
    if not shows_q:
        assumed.append("Q as compiled")
    assumed.append("no tail that the record's noise hides")
    if ends_early:
        assumed.append("the job's tail after the record ends")
    return ", ".join(assumed)


def _about_the_qubit(job: Job) -> list[str]:
    model = model_of(job.qubit)
    assumed = []
    if job.qubit.levels:
        assumed.append(f"only the {len(job.qubit.levels)} levels given")
    elif not model.can_leak:
        assumed.append("two levels")
    if not level_keys(job.qubit).carrier:
        assumed.append("the rotating frame")
    assumed.append("no further neighbours" if job.qubit.neighbours else "no neighbours")
    if sum(bool(neighbour.coupling) for neighbour in job.qubit.neighbours) > 1:
        assumed.append("no exchange between the neighbours")
    if model.transitions or mean_detuning(job.qubit):
        # Such a qubit tells the two sides of the carrier apart, which an inverted Q would swap.
        assumed.append("the stated sign of Q")
    if not any(decay_rates(job.qubit)):
        assumed.append("no decay")
    if job.noise:
        assumed += [f"no {noise} noise" for noise in NOISES if noise not in job.noise]
    else:
        assumed.append("no noise")
    return assumed
