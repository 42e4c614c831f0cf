"""A gate of a job on its device: its table, its buffer, and the way from there to the qubit."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import ComplexArray, FloatArray
from ..errors import DeviceError
from ..gate import Gate
from ..hardware.backend import Backend, Layout
from ..hardware.chain import Chain
from ..hardware.codes import Codebook
from ..hardware.registry import backend_for
from ..limits import MAX_SAMPLES
from .ideal_filter import IdealFilter, ideal_filter
from .job import Job
from .synthesis import Synthesis
from .table import BufferParts, SegmentTable

LIMIT_SLACK = 1 + 1e-12  # a level this far above a limit is rounding, not excess


@dataclass(frozen=True, eq=False)
class Plan:
    """A gate of a job, clocked and placed in its buffer, before any codes are chosen."""

    job: Job
    gate: Gate
    layout: Layout
    table: SegmentTable
    buffer: BufferParts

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

    @property
    def ideal_filter(self) -> IdealFilter:
        """The filtering that the gate should keep."""
        return ideal_filter(self.gate)

    @cached_property
    def synthesis(self) -> Synthesis:
        """From the table's drives to the buffer's levels."""
        return Synthesis(self.table.ticks, self.buffer, self.job.device, self.job.options.smooth)

    @cached_property
    def chain(self) -> Chain:
        """From the buffer's levels to the qubit."""
        return chain_for(self.job, self.buffer, self.buffer.length)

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
        return replace(self, buffer=BufferParts(lead, self.table.length, settle, length - used))


def chain_for(job: Job, buffer: BufferParts, length: int) -> Chain:
    """The instrument's own filters and the job's lines, for a buffer of that length."""
    lines = (*backend_for(job.device.model).lines(job.device), *job.lines)
    return Chain(job.device, lines, length, buffer.window(job.options.window, length))
