"""Can this clock play this gate? Edges, policies, padding, jitter, and what would fit exactly."""

import math
import typing
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import FloatArray, IntArray
from ..errors import DeviceError, InputError
from ..gate import Gate
from ..hardware.backend import Layout
from ..hardware.codes import Cartesian
from ..job import Job, Timing
from ..pulse import Pulse
from ..qubit.exposure import Exposure
from ..verdict.carrier import carrier_of
from ..verdict.metrics import Metrics, measure
from .clock import clock, exact_ticks, segment_durations, wanted_edges
from .jitter import Jitter, jitter_cost
from .plan import LIMIT_SLACK, Plan
from .planning import plan_gate
from .stages import clocked_metrics
from .table import BufferParts

POLICIES: tuple[Timing, ...] = typing.get_args(Timing)

# These bound the time of the search for a length that fits exactly.
_MOST_SHORTER = 2**12  # lengths that are looked at below the gate's own
_MOST_LONGER = 2**16  # and above it
_MOST_PLANS = 40  # of those, how many are planned in full on each side

_ROUNDING = 1e-9  # a count this near to an integer is that integer


@dataclass(frozen=True)
class ExactFits:
    """The nearest durations in s and sample rates in 1/s, below and above, that need no change."""

    durations: tuple[float, ...]
    sample_rates: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class TimingStudy:
    """A gate on a job's clock.

    Attributes:
        wanted: Where each segment should end, in s.
        plan: The plan under the job's policy or, if that refuses the gate, the uniform one. It is
            None if that refuses it too.
        policies: The figures of the gate alone under each policy, or why that one refuses it.
        idle: The plan's figures as zeros are added.
        jitter: What jitter adds, if that was asked for.
        unrounded: What would put every edge on a tick.
        unpadded: What would also need no padding.
    """

    wanted: FloatArray
    plan: Plan | None
    policies: dict[Timing, Metrics | str]
    idle: dict[str, Metrics]
    jitter: Jitter | None
    unrounded: ExactFits
    unpadded: ExactFits

    @property
    def got(self) -> IntArray:
        """The tick at which each segment ends."""
        return np.cumsum(self.plan.table.segment_ticks) if self.plan else np.zeros(0, np.int64)


def study_timing(job: Job, gate: Gate, jitter: float | None = None) -> TimingStudy:
    """Everything that `walshcompile timing` shows for one gate, before codes, lines and refit."""
    plans: dict[Timing, Plan] = {}
    policies: dict[Timing, Metrics | str] = {}
    for policy in POLICIES:
        try:
            plans[policy] = plan_gate(_with_options(job, timing=policy), gate)
            policies[policy] = _metrics_alone(plans[policy])
        except DeviceError as error:
            policies[policy] = str(error)

    plan = plans.get(job.options.timing) or plans.get("uniform")
    idle = {}
    cost_of_jitter = None
    if plan is not None:
        idle["gate alone"] = _metrics_alone(plan)
        idle["with settling"] = _metrics_in(plan, replace(plan.buffer, lead=0, padding=0))
        idle["with padding"] = _metrics_in(plan, plan.buffer)
        if jitter is not None:
            cost_of_jitter = jitter_cost(plan, jitter)
    return TimingStudy(
        wanted=wanted_edges(segment_durations(gate)),
        plan=plan,
        policies=policies,
        idle=idle,
        jitter=cost_of_jitter,
        unrounded=_exact_fits(job, gate, unpadded=False),
        unpadded=_exact_fits(job, gate, unpadded=True),
    )


def rounded_metrics(
    job: Job, gate: Gate, sample_rate: float, policy: Timing, bits: int | None
) -> Metrics | None:
    """The gate alone on another clock, and with `bits` on another DAC. None if it does not fit."""
    try:
        table = clock(gate, sample_rate, policy, Layout())
    except DeviceError:
        return None
    drive = table.drive
    if bits is not None:
        full_scale = job.device.full_scale_rabi
        if table.peak > full_scale * LIMIT_SLACK:
            return None
        codebook = Cartesian(2 ** (bits - 1) - 1)
        drive = codebook.levels(codebook.nearest(drive / full_scale)) * full_scale
    pulse = Pulse.from_drive(table.ticks / sample_rate, drive)
    return measure(job, Exposure(job.qubit, pulse, gate.target, None, carrier_of(job).for_envelope))


def _with_options(job: Job, **options: typing.Any) -> Job:
    return replace(job, options=replace(job.options, **options))


def _metrics_alone(plan: Plan) -> Metrics:
    """Those of the clocked table with no zeros around it."""
    return _metrics_in(plan, BufferParts(0, plan.buffer.gate, 0, 0))


def _metrics_in(plan: Plan, buffer: BufferParts) -> Metrics:
    """Those of the clocked table over the whole of that buffer."""
    job = _with_options(plan.job, window="buffer")
    return clocked_metrics(replace(plan, job=job, buffer=buffer))


def _exact_fits(job: Job, gate: Gate, unpadded: bool) -> ExactFits:
    """The gate gets another number of ticks, by a change of its duration or of the clock."""
    unit = exact_ticks(segment_durations(gate))
    if unit is None:
        return ExactFits((), ())
    job = _with_options(job, timing="exact")
    gate = replace(gate, max_rabi=None)
    rate = job.device.sample_rate
    duration = gate.pulse.duration

    def with_other_duration(ticks: int) -> Plan:
        return plan_gate(job, gate.stretched(ticks / rate / duration))

    def with_other_clock(ticks: int) -> Plan:
        device = replace(job.device, sample_rate=ticks / duration)
        return plan_gate(replace(job, device=device), gate)

    ticks = duration * rate
    at_full_scale = ticks * gate.pulse.peak_rabi_rate / job.device.full_scale_rabi
    by_duration = _nearest_lengths(with_other_duration, ticks, at_full_scale, unit, unpadded)
    by_clock = _nearest_lengths(with_other_clock, ticks, 1, unit, unpadded)
    return ExactFits(
        durations=tuple(length / rate for length in by_duration),
        sample_rates=tuple(length / duration for length in by_clock),
    )


def _nearest_lengths(
    planned: Callable[[int], Plan], ticks: float, fewest: float, unit: int, unpadded: bool
) -> list[int]:
    """The playable multiples of `unit` nearest to `ticks` on either side, from `fewest` up."""
    lowest = max(math.ceil(fewest / unit - _ROUNDING), 1)
    below = math.floor(ticks / unit + _ROUNDING)
    above = max(math.ceil(ticks / unit - _ROUNDING), lowest)
    downwards = range(below, max(lowest, below - _MOST_SHORTER) - 1, -1)
    upwards = range(above, above + _MOST_LONGER)
    lengths = {_first_playable(planned, side, unit, unpadded) for side in (downwards, upwards)}
    return sorted(length for length in lengths if length is not None)


def _first_playable(
    planned: Callable[[int], Plan], multiples: range, unit: int, unpadded: bool
) -> int | None:
    """The first of these lengths, in ticks, that can be planned, and if asked with no padding."""
    last_plan = None
    plans_made = 0
    for multiple in multiples:
        ticks = multiple * unit
        if last_plan is not None and not _would_fill_buffer(last_plan, ticks):
            continue
        if plans_made == _MOST_PLANS:
            break
        plans_made += 1
        try:
            last_plan = planned(ticks)
        except InputError:
            continue
        if not unpadded or last_plan.buffer.padding <= last_plan.layout.tail:
            return ticks
    return None


def _would_fill_buffer(plan: Plan, ticks: int) -> bool:
    """Whether so many ticks, with this plan's zeros, need no padding. Planning is much slower."""
    length = plan.buffer.lead + ticks + plan.buffer.settle + plan.layout.tail
    return plan.backend.buffer_length(length, plan.job.device) == length
