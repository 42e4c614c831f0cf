"""Fitting a gate to the device: its table within full scale, and its buffer."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..analysis.moments import MAX_ORDER, legendre_moments, moment_scale
from ..analysis.toggling import NOISES, Noise
from ..arrays import ComplexArray, FloatArray
from ..errors import DeviceError
from ..gates.gate import Gate
from ..hardware.backend import Backend, Layout
from ..hardware.chain import Chain
from ..hardware.codes import Codebook
from ..hardware.registry import backend_for
from ..hardware.stages import Grid
from ..limits import MAX_SAMPLES
from ..pulse import Pulse
from ..units import format_frequency, format_time
from .clock import clock, exact_ticks, own_segments, whole
from .job import Job
from .synthesis import Synthesis
from .table import Frame, SegmentTable

_SETTLED = 1e-4  # rad still to come, under which settle = "auto" stops waiting
OVER = 1 + 1e-12  # a level this far above a limit is rounding, not excess


@dataclass(frozen=True, eq=False)
class Plan:
    """A gate of a job, clocked and framed, before any codes are chosen."""

    job: Job
    gate: Gate
    layout: Layout
    table: SegmentTable
    frame: Frame

    @property
    def backend(self) -> Backend:
        """The job's target."""
        return backend_for(self.job.device.model)

    @cached_property
    def codebook(self) -> Codebook:
        """What the target's words mean."""
        return self.backend.codebook(self.job.device)

    @property
    def rabi_limit(self) -> float:
        """The largest Rabi rate that the buffer may hold, in rad/s."""
        return min(self.job.device.full_scale_rabi, self.gate.max_rabi or math.inf)

    @cached_property
    def synthesis(self) -> Synthesis:
        """From the table's drives to the buffer's levels."""
        return Synthesis(self.table.ticks, self.frame, self.job.device, self.job.options.smooth)

    @cached_property
    def chain(self) -> Chain:
        """From the buffer's levels to the qubit."""
        return chain_for(self.job, self.frame, self.frame.length)

    @cached_property
    def basis(self) -> FloatArray | None:
        """The patterns of which the target's levels must be whole combinations, if any."""
        if self.layout.hold == "sample":
            return None
        levels = self.table.drive / self.job.device.full_scale_rabi
        return self.backend.basis(self.table.ticks, levels, self.job.device)

    def peak(self, drive: ComplexArray) -> float:
        """The largest Rabi rate in the buffer made from these drives, in rad/s."""
        if self.job.options.smooth is None:
            return float(np.abs(drive).max())
        return float(np.abs(self.synthesis.levels(drive)).max()) * self.job.device.full_scale_rabi

    def settled(self, samples: int) -> "Plan":
        """The same plan with that many samples to settle, and the padding that follows."""
        step, device = self.layout.step, self.job.device
        lead, settle, tail = (
            -(-count // step) * step for count in (self.layout.lead, samples, self.layout.tail)
        )
        used = lead + self.table.length + settle
        length = self.backend.buffer_length(used + tail, device)
        limit = min(device.max_samples or MAX_SAMPLES, MAX_SAMPLES)
        if length > limit:
            raise DeviceError(
                f"needs {length:,} samples, above the limit of {limit:,}. "
                "Shorten the gate or compile.settle, or lower device.sample_rate."
            )
        return replace(self, frame=Frame(lead, self.table.length, settle, length - used))

    def settled_after(self, tail: FloatArray) -> "Plan":
        """The plan with its window extended until `tail`, the rotation to come, is under 1e-4 rad.

        Settling never takes more than a quarter of the gate.
        """
        wait = int((tail >= _SETTLED).sum())
        settle = min(self.chain.window[1] - self.frame.active[1] + wait, self.frame.gate // 4)
        return self.settled(settle) if wait and settle > self.frame.settle else self


def chain_for(job: Job, frame: Frame, length: int) -> Chain:
    """The instrument's own filters and the job's lines, for a buffer of that length."""
    lines = (*backend_for(job.device.model).lines(job.device), *job.lines)
    return Chain(job.device, lines, length, frame.window(job.options.window, length))


def plan_gate(job: Job, gate: Gate) -> Plan:
    """Clock and frame a gate. One that is over full scale is refused, with a duration that fits."""
    plan = _clocked(job, gate)
    peak, full_scale = plan.peak(plan.table.drive), job.device.full_scale_rabi
    if peak > plan.rabi_limit * OVER:
        fitting = _shortest_fit(plan, peak)
        if gate.max_rabi is None or gate.max_rabi > full_scale * OVER or fitting is None:
            raise DeviceError(_too_strong(plan, peak, fitting))
        plan = _clocked(job, gate.stretched(fitting / gate.pulse.duration))
    if job.options.settle == "auto":
        return plan.settled(_settling(plan))
    samples = whole(np.array(min(job.options.settle * job.device.sample_rate, 1e15)))
    return plan.settled(math.ceil(samples))


def filter_orders(pulse: Pulse) -> dict[Noise, int]:
    """The orders that a gate is meant to have, allowing for coefficients typed to a few digits."""
    orders = {}
    for noise, moments in zip(NOISES, legendre_moments(pulse, NOISES, MAX_ORDER + 1), strict=True):
        sizes = np.linalg.norm(moments, axis=1) / (moment_scale(pulse, noise) or 1)
        leading = np.maximum.accumulate(sizes)[:-1]
        vanishing = leading <= 1e-9
        if not vanishing.any():
            vanishing = leading <= np.minimum(0.02 * sizes[1:], 5e-3)
        driven = pulse.rabi_rates.any()
        orders[noise] = int(np.flatnonzero(vanishing).max(initial=-1)) + 1 if driven else 0
    return orders


def how_to_stretch(gate: Gate) -> str:
    """What else must change, for a gate that its duration alone does not scale."""
    if gate.family in ("sequence", "wdd"):
        return ", with each of its parts lengthened in proportion"
    own_rates = gate.family in ("wrse", "file", "custom")
    return ", with any rates that you gave lowered in proportion" if own_rates else ""


def _settling(plan: Plan) -> int:
    """The samples that the smoothing and the lines need to ring down after the plain table."""
    if not plan.chain.lines and plan.job.options.smooth is None:
        return 0
    longest = plan.frame.gate // 4
    roomy = replace(plan, frame=Frame(0, plan.frame.gate, longest, 0))
    chain, synthesis = replace(roomy.chain, window=roomy.frame.active), roomy.synthesis
    tail = chain.play(synthesis.ticks, synthesis.levels(plan.table.drive)).tail
    return min(int((tail >= _SETTLED).sum()), longest)


def _clocked(job: Job, gate: Gate) -> Plan:
    """A plan with room for all of the smoothing, and no padding yet."""
    device, smooth = job.device, job.options.smooth
    layout = backend_for(device.model).layout(gate, device)
    if layout.hold == "segment" and (smooth is not None or device.intermediate_frequency):
        if layout.step * layout.min_steps > 1:
            key = "device.intermediate_frequency" if smooth is None else "compile.smooth"
            raise DeviceError(f"{device.model!r} holds one level for each segment. Remove {key}.")
        layout = replace(layout, hold="sample")
    table = clock(gate, device.sample_rate, job.options.timing, layout)
    ringing = 0.0
    if smooth is not None:
        ringing = smooth.memory(Grid(1 / device.sample_rate, 0, 1, 0.0)) * device.sample_rate
    frame = Frame(0, table.length, math.ceil(min(ringing, table.length)), 0)
    return Plan(job, gate, layout, table, frame)


def _shortest_fit(plan: Plan, peak: float) -> float | None:
    """The shortest duration in s that stays within the limit once clocked and smoothed."""
    job, gate, rate = plan.job, plan.gate, plan.job.device.sample_rate
    exact = job.options.timing == "exact"
    unit = plan.layout.step * ((exact_ticks(own_segments(gate)[0]) or 1) if exact else 1)

    def fitted(ticks: int) -> Plan | None:
        try:
            trial = _clocked(job, gate.stretched(ticks / rate / gate.pulse.duration))
        except DeviceError:
            return None
        return trial if trial.peak(trial.table.drive) <= plan.rabi_limit * OVER else None

    # Rounding or smoothing may favour a gate that is a little shorter than the plain estimate.
    estimate = gate.pulse.duration * rate * min(gate.pulse.peak_rabi_rate, peak) / plan.rabi_limit
    count = max(math.floor(estimate / unit), 1)
    for attempt in range(400):
        if count * unit > MAX_SAMPLES:
            break
        if trial := fitted(count * unit):
            clocked = trial.table.length
            return (clocked if fitted(clocked) else count * unit) / rate
        count += 1 if attempt < 50 else math.ceil(count * 1e-4 * (attempt - 49))
    return None


def _too_strong(plan: Plan, peak: float, fitting: float | None) -> str:
    gate, full_scale = plan.gate, plan.job.device.full_scale_rabi
    digits = 4 if peak > 1.001 * full_scale else 10
    corrected = gate.pulse.peak_rabi_rate <= full_scale * OVER
    cause = " once clocked" if plan.table.peak > full_scale * OVER else " once smoothed"
    problem = (
        f"needs a Rabi frequency of {format_frequency(peak, digits)}{cause if corrected else ''}, "
        f"above device.full_scale_rabi ({format_frequency(full_scale, digits)})."
    )
    if fitting is None:
        return f"{problem} No duration within the sample limit fits. Check the units."
    duration = format_time(fitting, 11)
    if gate.max_rabi is not None:
        return f"{problem} Lower max_rabi to that, which gives a gate of {duration}."
    more = " or more" if plan.job.options.timing in ("uniform", "nearest") else ""
    return f"{problem} Lengthen the gate to {duration}{more}{how_to_stretch(gate)}."
