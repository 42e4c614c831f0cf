"""Sentences on everything that the lowering changed or had to assume."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..errors import DeviceError
from ..gates.gate import Gate
from ..units import format_frequency, format_time
from .clock import own_segments, whole
from .plan import Plan

_NOISY = 3e-4
_UNCOVERED = 1e-3, 0.05  # shares of the signal's energy: worth a note, and too much to compile


def angle_notes(gate: Gate) -> Iterator[str]:
    """Angles that look like degrees without their unit."""
    for key in ("angle", "phase"):
        value = gate.parameters.get(key)
        if isinstance(value, float) and abs(value) >= 15 and (2 * value).is_integer():
            yield f'The {key} is {value:g} radians. If you meant degrees, write "{value:g} deg".'


def timing_notes(plan: Plan, asked: Gate) -> Iterator[str]:
    """What the clock and the device's buffer rules did."""
    rate, frame, timing = plan.job.device.sample_rate, plan.frame, plan.job.options.timing
    wanted = whole(own_segments(plan.gate)[0] * rate)
    got = plan.table.segment_ticks
    if whole(np.array(asked.pulse.duration * rate)) != frame.gate:
        yield (
            f"The duration moved from {format_time(asked.pulse.duration)} "
            f"to {format_time(frame.gate / rate)}."
        )
    shortest = plan.layout.step * plan.layout.min_steps
    if len(short := np.flatnonzero(wanted < shortest)):
        yield f"{_listed(short)} lengthened to the shortest, {format_time(shortest / rate)}."
    driven = np.unique(plan.table.segments[plan.table.drive != 0])
    if (change := float(np.abs(wanted / got - 1)[driven].max(initial=0))) > 1e-9:
        if timing == "nearest":
            yield f"Rounding changed the angle of a segment by up to {_percent(change)}."
        else:
            yield f"Rates were rescaled by up to {_percent(change)} to keep each angle."
    if padding := frame.lead + frame.padding:
        judged = "" if plan.job.options.window == "buffer" else ", which the verdict leaves out"
        share = _percent(padding / frame.length)
        zeros = "1 zero" if padding == 1 else f"{padding:,} zeros"
        yield f"The device adds {zeros}, {share} of the buffer{judged}."


def lost_segments(plan: Plan) -> tuple[int, ...]:
    """The segments that have a drive, all of it under half a code."""
    table = plan.table
    words = plan.codebook.nearest(table.drive / plan.job.device.full_scale_rabi)
    driven = table.segments[np.abs(table.drive) > 1e-12 * table.peak]
    kept = table.segments[plan.codebook.levels(words) != 0]
    return tuple(np.setdiff1d(driven, kept).tolist())


def code_notes(plan: Plan, lost: Sequence[int]) -> Iterator[str]:
    """What the codes cannot hold."""
    if lost:
        yield f"{_listed(lost)} under half a code, and lost when rounded to the nearest."
    if plan.job.options.smooth is not None:
        last = plan.synthesis.levels(plan.table.drive)[plan.synthesis.rows][-1]
        if abs(last) > 0.01 * plan.table.peak / plan.job.device.full_scale_rabi:
            yield "The smoothed waveform is cut off before it ends. Raise compile.settle."


def line_notes(plan: Plan) -> Iterator[str]:
    """What the model takes for granted about the carrier and about measured lines."""
    device = plan.job.device
    droop = float(np.sinc(device.intermediate_frequency / (2 * np.pi * device.sample_rate)))
    if droop < 1 - 1e-5:
        yield (
            f"The hold droops to {droop:.5f} at the intermediate frequency. If you measured "
            "full_scale_rabi with a tone at that frequency, enter it divided by this."
        )
    for index, line in enumerate(plan.job.lines):
        if (delay := line.removed_delay(plan.chain.grid)) is not None:
            samples = round(delay * device.sample_rate, 6)
            delay = samples / device.sample_rate
            early = ": its data respond before time zero" if samples < -0.5 else ""
            yield f"A delay of {format_time(delay, 4)} was removed from line[{index}]{early}."
        if (scatter := line.scatter(plan.chain.grid)) > _NOISY:
            yield (
                f"The data of line[{index}] scatter by {_percent(scatter)}, and the model takes "
                "that for real. Average the measurement before trusting the smallest figures."
            )
        low, high = line.coverage(plan.chain.grid)
        if (share := _energy_outside(plan, low, high)) > _UNCOVERED[0]:
            problem = (
                f"line[{index}] is known from {format_frequency(low)} to {format_frequency(high)} "
                f"about the carrier, which leaves out {_percent(share)} of the signal's energy."
            )
            if share > _UNCOVERED[1]:
                raise DeviceError(f"{problem} Measure a wider band, or lengthen the gate.")
            yield f"The data of {problem} Its edge values stand in there."


def _energy_outside(plan: Plan, low: float, high: float) -> float:
    if high == np.inf or not plan.table.drive.any():
        return 0.0
    samples = np.repeat(plan.table.drive, plan.table.ticks)
    energies = np.abs(np.fft.fft(samples, 4 * len(samples))) ** 2
    offsets = np.fft.fftfreq(len(energies)) * (2 * np.pi * plan.job.device.sample_rate)
    return float(energies[(offsets < low) | (offsets > high)].sum() / energies.sum())


def _listed(segments: Sequence[int] | np.ndarray) -> str:
    if len(segments) == 1:
        return f"Segment {segments[0]} is"
    more = f" and {len(segments) - 6:,} more" if len(segments) > 6 else ""
    return f"Segments {', '.join(map(str, segments[:6]))}{more} are"


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"
