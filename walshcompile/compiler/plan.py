"""A gate of a job on its device: its table, its buffer, and the way from there to the qubit."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from ..arrays import ComplexArray, FloatArray, IntArray
from ..errors import DeviceError
from ..gate import Gate
from ..hardware.backend import Backend, Layout
from ..hardware.codes import Codebook, Real
from ..hardware.device import Device
from ..hardware.registry import backend_for
from ..job import Job
from ..limits import MAX_SAMPLES
from ..numerics.rounding import rounded_up
from ..qubit.exposure import Exposure
from ..qubit.model import Carrier, QubitModel
from ..qubit.models import model_of
from ..signal_path.chain import Chain
from ..signal_path.kinds.mixer import Mixer
from ..signal_path.line import Line, LinearLine
from ..verdict.carrier import carrier_of
from ..verdict.delivery import Delivery, Playback
from ..verdict.ideal_filter import IdealFilter, ideal_filter
from ..verdict.steps import StepSpan
from .steps import step_edges, step_spans
from .synthesis import Synthesis
from .table import BufferParts, SegmentTable

LIMIT_SLACK = 1 + 1e-12  # a level this far above a limit is rounding, not excess
_LONGEST_PERIOD = 10**5  # samples, after which a carrier must repeat to be padded to
_WHOLE_CYCLES = 1e-9  # a number of cycles this near to an integer counts as whole
_FAST_CARRIER = 0.3  # rad in a sample, at which the hold's ripple has 1% of the power
_FAR = 1e-4  # a Rabi rate over its offset; an edge of such a drive leaves an error of 3e-9


@dataclass(frozen=True, eq=False)
class Plan:
    """A gate of a job, clocked and placed in its buffer, before any codes are chosen.

    Attributes:
        job: The job.
        gate: The ideal gate, as long as the compiler had to make it.
        layout: The target's rules for the lengths of rows, and for zeros around them.
        table: The gate in whole ticks.
        buffer: Where the table lies among the zeros of its buffer.
        any_phase: Whether a refit aims at the mean over a mixer's start phases.
    """

    job: Job
    gate: Gate
    layout: Layout
    table: SegmentTable
    buffer: BufferParts
    any_phase: bool = False

    @property
    def backend(self) -> Backend:
        """The job's target."""
        return backend_for(self.job.device.model)

    @cached_property
    def codebook(self) -> Codebook:
        """What the target's words mean."""
        return self.backend.codebook(self.job.device)

    @cached_property
    def basis(self) -> FloatArray | None:
        """The patterns of which the target's levels must be whole combinations, if there are any.

        They are shaped (rows, patterns).
        """
        if self.layout.hold == "sample":
            return None
        levels = self.table.drive / self.job.device.full_scale_rabi
        return self.backend.basis(self.table.ticks, levels, self.job.device)

    @cached_property
    def synthesis(self) -> Synthesis:
        """From the table's drives to the buffer's levels."""
        return synthesis_for(self.job, self.table.ticks, self.buffer)

    @cached_property
    def chain(self) -> Chain:
        """From the buffer's levels to the qubit."""
        return chain_for(self.job, self.buffer, self.buffer.length, self.spans)

    def chain_to_solve(self, substeps: int) -> Chain:
        """The chain that a refit works through, with so many cells for each sample."""
        start_phase = None if self.any_phase else self.chain.start_phase
        return replace(self.chain, substeps=substeps, start_phase=start_phase)

    @property
    def carrier(self) -> Carrier:
        """How the window rides on the carrier."""
        window_start, _ = self.chain.window
        return carrier_of(self.job, window_start)

    @property
    def window_duration(self) -> float:
        """The time that the gate is charged for, in s."""
        start, stop = self.chain.window
        return (stop - start) / self.job.device.sample_rate

    @cached_property
    def qubit_model(self) -> QubitModel:
        """The model that a refit solves on."""
        exposure = Exposure(self.job.qubit, self.gate.pulse, self.gate.target, None, self.carrier)
        model = exposure.model.with_spare_level().with_small_neighbours()
        return model.for_window(self.window_duration)

    @property
    def ideal_filter(self) -> IdealFilter:
        """The filtering that the gate should keep."""
        return ideal_filter(self.gate)

    @property
    def rabi_limit(self) -> float:
        """The largest Rabi rate that the buffer may hold, in rad/s."""
        return min(self.job.device.full_scale_rabi, self.gate.max_rabi or math.inf)

    def peak(self, drive: ComplexArray) -> float:
        """The largest Rabi rate in the buffer made from these drives of the rows, in rad/s."""
        if self.job.options.smooth is None:
            return float(np.abs(drive).max())
        synthesis = self.synthesis
        if synthesis.real:  # the limit is on the envelope, of which this keeps only the real part
            synthesis = replace(synthesis, real=False)
        return float(np.abs(synthesis.levels(drive)).max()) * self.job.device.full_scale_rabi

    @cached_property
    def spans(self) -> list[StepSpan]:
        """The steps of a sequence that are held to their own targets."""
        return step_spans(self.job, self.gate, self.table, self.buffer)

    def step_limits(self, starts: IntArray) -> FloatArray:
        """The rate limit in rad/s of the step that each of these ticks of the table lies in."""
        within_steps = [step.max_rabi or math.inf for step in self.gate.steps]
        limits = np.array([math.inf, *within_steps, math.inf])  # none before or after the gate
        if np.isinf(limits).all():
            return np.full(len(starts), math.inf)
        return limits[np.searchsorted(step_edges(self.gate, self.table), starts, side="right")]

    @cached_property
    def step_kinds(self) -> IntArray:
        """For each step, the index of the first one with the same rows, target and rate limit.

        The first and the last step that drive are kinds of their own. They have no neighbour on one
        side, and in a train that adds up to no rotation nothing else could make up for that.
        """
        driving = [span.index for span in self.spans if not span.idle]
        ends = {*driving[:1], *driving[-1:]}
        first_rows = np.searchsorted(self.table.starts, step_edges(self.gate, self.table))
        first_of_kind: dict[Hashable, int] = {}
        kinds = []
        for index, step in enumerate(self.gate.steps):
            if index in ends:
                kinds.append(index)
                continue
            rows = slice(first_rows[index], first_rows[index + 1])
            ticks = self.table.ticks[rows].tobytes()
            drive = self.table.drive[rows].tobytes()
            kind = (ticks, drive, step.target.tobytes(), step.max_rabi)
            kinds.append(first_of_kind.setdefault(kind, index))
        return np.array(kinds)

    def settled(self, samples: int) -> "Plan":
        """The same plan with that many samples to settle, and the padding that follows from it."""
        device = self.job.device
        lead = rounded_up(self.layout.lead, self.layout.step)
        settle = rounded_up(samples, self.layout.step)
        tail = rounded_up(self.layout.tail, self.layout.step)
        used = lead + self.table.length + settle
        length = self.backend.buffer_length(used + tail, device)
        if self.job.options.whole_periods:
            length = self._with_whole_periods(length)
        limit = min(device.max_samples or MAX_SAMPLES, MAX_SAMPLES)
        if length > limit:
            raise DeviceError(
                f"needs {length:,} samples, above the limit of {limit:,}. "
                "Shorten the gate or compile.settle, or lower device.sample_rate."
            )
        return replace(self, buffer=BufferParts(lead, self.table.length, settle, length - used))

    def _with_whole_periods(self, length: int) -> int:
        """The shortest buffer from `length` up in which the carrier ends where it began."""
        device = self.job.device
        cycles_per_sample = device.intermediate_frequency / (math.tau * device.sample_rate)
        period = Fraction(cycles_per_sample).limit_denominator(_LONGEST_PERIOD).denominator
        repeats = abs(math.remainder(cycles_per_sample * period, 1)) < _WHOLE_CYCLES
        while repeats and length <= MAX_SAMPLES:
            if length % period == 0:
                return length
            length = self.backend.buffer_length(rounded_up(length, period), device)
        raise DeviceError(
            "has no buffer that holds whole periods of the carrier. Make the intermediate "
            "frequency a simple fraction of the sample rate, or remove compile.whole_periods."
        )


def synthesis_for(job: Job, table_ticks: IntArray, buffer: BufferParts) -> Synthesis:
    """From the drives of rows with those ticks to the levels of the job's device."""
    return Synthesis(table_ticks, buffer, job.device, job.options.smooth, is_real(job.device))


def chain_for(job: Job, buffer: BufferParts, length: int, spans: Sequence[StepSpan] = ()) -> Chain:
    """What a buffer of that length goes through, as a refit sees it.

    That is the instrument's own output stage and filters, and the job's lines. It leaves out a real
    DAC's image, which no refit can undo since its phase differs from shot to shot.
    """
    device = job.device
    backend = backend_for(device.model)
    converter = backend.converter(device)
    lines = (*backend.lines(device), *job.lines)
    if converter.offsets and any(line.leaks for line in job.lines):
        # With no leak in the job, the offsets are taken to null one that it does not mention.
        lines = (Mixer(offset_i=converter.offsets.real, offset_q=converter.offsets.imag), *lines)
    gain = 1.0
    if _carrier_on_one_channel(device):
        # Half of a real signal turns with the qubit. The calibration has seen the hold's droop.
        gain = 2 / hold_droop(device)
    return Chain(
        device,
        lines,
        length,
        buffer.window(job.options.window, length),
        start_phase=job.options.start_phase or 0.0,
        gain=gain,
        phase_lead=converter.phase_lead,
        cuts=tuple(span.stop for span in spans),
        coarse_allowed=not converter.image and _only_slow_drive_matters(job, lines),
        leakage_offset=model_of(job.qubit).leakage_offset,
    )


def _only_slow_drive_matters(job: Job, lines: Sequence[Line]) -> bool:
    """Whether a long gate may be played in coarse cells, which leave out what is off resonance.

    A third level or a neighbour makes that part matter, and so do a mixer's leak and the other half
    of a real signal. So does amplitude noise on the ripple of a fast carrier.
    """
    device = job.device
    if _feels_fast_drive(job) or _carrier_on_one_channel(device):
        return False
    fast_carrier = abs(device.intermediate_frequency) > _FAST_CARRIER * device.sample_rate
    if fast_carrier and "amplitude" in job.noise:
        return False
    return all(isinstance(line, LinearLine) for line in lines)


def _feels_fast_drive(job: Job) -> bool:
    """Whether the qubit has other transitions, apart from far counter-rotating ones."""
    model = model_of(job.qubit)
    if model.can_leak or job.qubit.neighbours:
        return True
    rate = job.device.full_scale_rabi
    return any(rate * strength > _FAR * abs(offset) for _, offset, strength in model.transitions)


def with_image(chain: Chain) -> Chain:
    """The chain as a verdict sees it: with the DAC's image, if the target has one."""
    image = backend_for(chain.device.model).converter(chain.device).image
    return replace(chain, image=image) if image else chain


def delivery_with_image(job: Job, playback: Playback, delivery: Delivery) -> Delivery:
    """From what a playback delivers as a refit sees it, to what it does as a verdict sees it."""
    chain = with_image(delivery.chain)
    if chain is delivery.chain:
        return delivery
    return playback.deliver(job, chain)


def hold_droop(device: Device) -> float:
    """The gain sin(x) / x of holding each sample, with x half the carrier's phase in a sample."""
    return float(np.sinc(device.intermediate_frequency / (math.tau * device.sample_rate)))


def is_real(device: Device) -> bool:
    """Whether the device has one output, in place of I and Q."""
    return isinstance(backend_for(device.model).codebook(device), Real)


def _carrier_on_one_channel(device: Device) -> bool:
    return bool(device.intermediate_frequency) and is_real(device)
