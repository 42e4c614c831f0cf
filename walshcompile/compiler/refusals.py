"""Jobs that a device cannot play, and what to tell the user about each."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..arrays import ComplexArray
from ..errors import DeviceError, located
from ..gate import Gate
from ..hardware.codes import Real
from ..hardware.registry import backend_for
from ..job import Job
from ..limits import MAX_SAMPLES
from ..rotations import gate_error
from ..signal_path.chain import bare_grid
from ..signal_path.line import Line, LinearLine
from ..units import EXACT_DIGITS, format_frequency, format_percent, format_time
from .bare_frequencies import misread_frequencies
from .plan import LIMIT_SLACK, Plan, is_real

_MOST_UNMEASURED = 0.05  # of the signal's energy, outside the band in which a line is known
_FAINT_LEVEL = 1e-6  # of the peak; less than this about a forbidden axis is rounding
_ZERO_PADDING = 4  # a signal's spectrum is worked out on this many times its length
_LEAST_LADDER_PHASE = 1.0  # rad of anharmonicity x duration; a good gate needs several times this
_CLEARLY_OVER = 1.001  # times full scale; a rate that is nearer to it is shown with more digits


def check_lines(job: Job) -> None:
    """Refuse, by its place in the job, a line that cannot work on the device."""
    grid = bare_grid(job.device)
    for index, line in enumerate(job.lines):
        with located(f"line[{index}]"):
            line.stage(grid)
            if is_real(job.device):
                _check_behind_one_channel(line, has_carrier=bool(grid.carrier))
            if line.leaks and backend_for(job.device.model).converter(job.device).offsets is None:
                raise DeviceError(
                    "has a leak, and how far device.offsets null it is not known on this target. "
                    "Give only what is left of the leak, and set the offsets yourself."
                )
    if job.options.smooth is not None:
        with located("compile.smooth"):
            job.options.smooth.stage(replace(grid, carrier=0.0))


def _check_behind_one_channel(line: Line, *, has_carrier: bool) -> None:
    if line.mixes:
        channel = "one channel"
    elif has_carrier and not isinstance(line, LinearLine):
        channel = "one channel that holds the carrier"
    else:
        return
    raise DeviceError(
        f"a {line.kind} line is not modelled behind {channel}. Remove it, or use I and Q."
    )


def check_anharmonicity(job: Job, target: ComplexArray, duration: float) -> None:
    """Refuse a gate of at most `duration` s that is far too short to tell a ladder's levels apart.

    To such a gate the qubit is a harmonic oscillator, whose leakage is about as large as the error
    of not playing the gate at all.
    """
    anharmonicity = job.qubit.anharmonicity
    if not anharmonicity or abs(anharmonicity) * duration > _LEAST_LADDER_PHASE:
        return
    if gate_error(np.eye(2), target) > job.budget.gate_error:
        raise DeviceError(
            f"cannot tell the qubit's levels apart in {format_time(duration)}: that takes about "
            f"{format_time(math.tau / abs(anharmonicity), 3)}. Check qubit.anharmonicity "
            f"({format_frequency(anharmonicity)}), or lengthen the gate."
        )


def check_one_channel(plan: Plan) -> None:
    """Refuse a gate that needs a phase, on an output that only sets an amplitude."""
    if isinstance(plan.codebook, Real) and not plan.job.device.intermediate_frequency:
        check_amplitude_only(plan.table.drive / (plan.table.peak or 1), plan.codebook)


def check_amplitude_only(levels: ComplexArray, codebook: Real) -> None:
    """Refuse levels, of up to 1 in size, that the output cannot put out."""
    needs_q = np.abs(levels.imag).max(initial=0) > _FAINT_LEVEL
    needs_sign = levels.real.min(initial=0) < -_FAINT_LEVEL
    if needs_q or (needs_sign and not codebook.signed):
        axes = "+x and -x" if codebook.signed else "+x"
        raise DeviceError(
            f"needs a phase, but one channel with no carrier drives only about {axes}. Use phases "
            "that it can play, or set device.intermediate_frequency."
        )


def check_total(samples: float) -> None:
    """Refuse a job whose buffers together hold that many samples, if they are too many."""
    if samples > MAX_SAMPLES:
        raise DeviceError(
            f"the job's gates need {samples:.3g} samples together, above the limit of "
            f"{MAX_SAMPLES:,}. Shorten them, or split the job."
        )


def unmeasured_bands(plan: Plan) -> Iterator[tuple[float, str]]:
    """For each measured line, the share of the signal's energy outside its data, and a sentence.

    Too large a share is refused.
    """
    for index, line in enumerate(plan.job.lines):
        low, high = line.coverage(plan.chain.grid)
        if high == np.inf or not plan.table.drive.any():
            continue
        samples = np.repeat(plan.table.drive, plan.table.ticks)
        energies = np.abs(np.fft.fft(samples, _ZERO_PADDING * len(samples))) ** 2
        offsets = np.fft.fftfreq(len(energies)) * (2 * np.pi * plan.job.device.sample_rate)
        outside = (offsets < low) | (offsets > high)
        share = float(energies[outside].sum() / energies.sum())
        problem = (
            f"line[{index}] is known from {format_frequency(low)} to {format_frequency(high)} "
            f"about the carrier, which leaves out {format_percent(share)} of the signal's energy."
        )
        if share > _MOST_UNMEASURED:
            raise DeviceError(f"{problem} Measure a wider band, or lengthen the gate.")
        yield share, problem


def too_strong(plan: Plan, peak: float, fitting: float | None) -> DeviceError:
    """For a gate whose `peak` is over full scale. `fitting` is a duration in s that would fit."""
    gate = plan.gate
    full_scale = plan.job.device.full_scale_rabi
    digits = 4 if peak > _CLEARLY_OVER * full_scale else 10
    if gate.pulse.peak_rabi_rate > full_scale * LIMIT_SLACK:
        cause = ""
    elif plan.table.peak > full_scale * LIMIT_SLACK:
        cause = " once clocked"
    else:
        cause = " once smoothed"
    problem = (
        f"needs a Rabi frequency of {format_frequency(peak, digits)}{cause}, "
        f"above device.full_scale_rabi ({format_frequency(full_scale, digits)})."
    )
    problem = " ".join([problem, *misread_frequencies(plan.job, gate)])
    if fitting is None:
        return DeviceError(f"{problem} No duration within the sample limit fits. Check the units.")
    duration = format_time(fitting, EXACT_DIGITS)
    if gate.max_rabi is not None:
        return DeviceError(f"{problem} Lower max_rabi to that, which gives a gate of {duration}.")
    more = " or more" if plan.job.options.timing in ("uniform", "nearest") else ""
    return DeviceError(f"{problem} Lengthen the gate to {duration}{more}{how_to_stretch(gate)}.")


def how_to_stretch(gate: Gate) -> str:
    """What else must change, for a gate that its duration alone does not scale."""
    if gate.steps or not gate.pulse.rabi_rates.all():
        return ", with each of its parts lengthened in proportion"
    if "duration" not in gate.parameters or gate.parameters.keys() & {"rabi", "path"}:
        return ", with any rates that you gave lowered in proportion"
    return ""
