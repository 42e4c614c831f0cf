"""One square or cosine pulse of a given length, calibrated as a laboratory would calibrate it.

`standard_pulse` compares many of these. Each is played on the target's clock and codes, and through
the job's lines. Its buffer holds only the pulse and the zeros in which the lines settle.
"""

import cmath
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from ..arrays import ComplexArray, FloatArray
from ..errors import DeviceError
from ..families.direct import primitive
from ..hardware.codes import Codes
from ..hardware.registry import backend_for
from ..job import Job
from ..numerics.bounds import DiscBounds
from ..numerics.least_squares import Point, descend
from ..numerics.rounding import rounded_up
from ..pulse import Pulse, with_tail
from ..qubit.exposure import Exposure
from ..qubit.model import QubitModel
from ..qubit.models import model_of
from ..qubit.total_error import ErrorEstimate
from ..rotations import matrix
from ..signal_path.chain import Chain
from ..signal_path.played import ChainOutput
from ..verdict.delivery import Playback
from .clock import clock
from .plan import Plan, is_real, with_image
from .quantize import diffused_codes
from .refusals import check_one_channel
from .table import BufferParts

Shape = Literal["square", "cosine"]

_MOST_ROWS = 512  # a long cosine is drawn in so many steps, as every shaped gate is
_LONGEST_WAIT = 8  # pulse lengths, for which the lines' ringing is followed
_LONGEST_WAIT_SAMPLES = 2048  # a short pulse may still wait this long
_LASTING_MARGIN = 2  # if a tail never ends, the wait lasts until this many times its end is left
_BLOCKED = 1e-2  # lines that pass less than this share of a pulse's area play no pulse at all
_FIRST_DRAG_WEIGHT = 0.5  # this weight cancels the phase error, and the tuning starts there
_LARGEST_WEIGHT_CHANGE = 3.0  # how far one calibration may move the weight
_LARGEST_LEVEL_CHANGE = 0.9  # the same for the level, as a share of it
_CALIBRATED = 1e-5  # the root of a gate error of 1e-10, at which a calibration ends
_MOST_STEPS = 8  # of one calibration, which is nearly linear
_LEAST_GAIN = 1e-2  # the share of the error under which a step ends the calibration
_FIRST_DAMPING = 1e-2  # a calibration is nearly linear, so it starts with almost full steps
_NUDGE = 1e-6  # the step of the finite differences


@dataclass(frozen=True, eq=False)
class CalibratedPulse:
    """The clocked `plan` of a pulse, with the two settings that a laboratory tunes.

    The drive is `level` (E + i `drag_weight` (dE/dt) / α), where E is the plan's envelope and α the
    anharmonicity. The second term is DRAG: see Motzoi et al., Phys. Rev. Lett. 103, 110501 (2009).
    Only a cosine on a qubit that can leak has it. The complex `level` sets the size and the phase.
    The lines are worked out in `substeps` cells for each sample.
    """

    shape: Shape
    plan: Plan
    level: complex = 1.0
    drag_weight: float = 0.0
    substeps: int = 1

    @classmethod
    def of(
        cls, job: Job, shape: Shape, angle: float, axis: float, ticks: int, spill: float
    ) -> Self:
        """A rotation by `angle` about `axis` of about so many `ticks`, with the right area.

        It waits until at most `spill` is still to come. All three angles are in rad. The level
        may be above any limit. A target that cannot play the pulse raises an InputError.
        """
        pulse = cls(shape, _clocked(job, shape, angle, axis, ticks))
        if pulse.has_drag:
            pulse = replace(pulse, drag_weight=_FIRST_DRAG_WEIGHT)
        played = pulse._played(pulse.plan.chain)
        whole = with_tail(played.pulse, played.tail)
        area = complex(whole.drive @ whole.durations)
        if any(line.leaks for line in job.lines):
            factor = 1 + 0j  # the leak's area does not follow the level
        elif abs(area) < _BLOCKED * angle:
            raise DeviceError("is undone by the tail of the lines.")
        else:
            factor = cmath.rect(angle, axis) / area
        wait = _wait(played.remaining * abs(factor), spill)
        return replace(pulse, level=factor)._with_wait(wait)

    @property
    def has_phase(self) -> bool:
        """Whether the target can set the drive's phase, as DRAG and a virtual Z need."""
        device = self.plan.job.device
        return bool(device.intermediate_frequency) or not is_real(device)

    @property
    def has_drag(self) -> bool:
        """Whether the pulse has a DRAG weight to tune."""
        can_leak = model_of(self.plan.job.qubit).can_leak
        return self.shape == "cosine" and can_leak and self.has_phase

    @property
    def ticks(self) -> int:
        """The length of the pulse in samples, without the zeros after it."""
        return self.plan.buffer.gate

    @cached_property
    def drive(self) -> ComplexArray:
        """The drive of each row of the plan's table, in rad/s."""
        job = self.plan.job
        table = self.plan.table
        drive = table.drive
        if self.has_drag:
            # The mean slope of (1 - cos(2πt/τ)) over a row is its rise over its duration.
            edges = np.append(table.starts, table.length)
            rises = -np.diff(np.cos(math.tau * edges / table.length))
            mean_drive = drive @ table.ticks / table.length
            slopes = mean_drive * rises * job.device.sample_rate / table.ticks
            drive = drive + 1j * self.drag_weight * slopes / model_of(job.qubit).leakage_offset
        levels = self.level * drive / job.device.full_scale_rabi
        for line in reversed(job.lines):
            levels = line.unmirrored(levels)
        return np.asarray(levels * job.device.full_scale_rabi, dtype=np.complex128)

    @property
    def peak(self) -> float:
        """The largest Rabi rate that the target must play, in rad/s."""
        return float(np.abs(self.drive).max())

    def calibrated(self, spill: float) -> "CalibratedPulse":
        """With the settings that give the least gate error, and a wait that keeps that `spill`."""
        chain = self._chain
        first = self._played(chain)
        model = self._exposure_of(first).model.with_small_neighbours()
        pulse = self._tuned(chain, model, first)
        played = first if pulse is self else pulse._played(chain)
        if played.spill <= spill:
            return pulse
        return pulse._with_wait(self.plan.buffer.settle + _wait(played.remaining, spill))

    @cached_property
    def codes(self) -> Codes:
        """The target's words, by error diffusion where the target allows it."""
        return diffused_codes(replace(self.plan, table=self.plan.table.with_drive(self.drive)))

    @cached_property
    def exposure(self) -> Exposure:
        """What the codes deliver to the job's qubit. Its target allows for any virtual Z."""
        target = self.plan.gate.target
        playback = Playback.of(self.codes, self.plan.codebook, target)
        played = with_image(self._chain).play(playback.ticks, playback.levels)
        exposure = self._exposure_of(played)
        if not self.has_phase:
            return exposure
        whole = with_tail(played.pulse, played.tail)
        return replace(exposure, target=_between_virtual_z(target, exposure.model, whole))

    @cached_property
    def estimate(self) -> ErrorEstimate:
        """Its total error under the job's noise."""
        return ErrorEstimate(self.exposure, self.plan.job.noise)

    @property
    def _chain(self) -> Chain:
        chain = self.plan.chain
        return chain if self.substeps == 1 else replace(chain, substeps=self.substeps)

    def _exposure_of(self, played: ChainOutput) -> Exposure:
        plan = self.plan
        return Exposure(plan.job.qubit, played.pulse, plan.gate.target, played.tail, plan.carrier)

    def _played(self, chain: Chain) -> ChainOutput:
        """Before the levels are rounded to codes."""
        synthesis = self.plan.synthesis
        return chain.play(synthesis.ticks, synthesis.levels(self.drive))

    def _with_wait(self, samples: int) -> Self:
        step = self.plan.layout.step
        buffer = BufferParts(0, self.ticks, rounded_up(samples, step), 0)
        return replace(self, plan=replace(self.plan, buffer=buffer))

    def _tuned(self, chain: Chain, model: QubitModel, first: ChainOutput) -> "CalibratedPulse":
        """Levenberg-Marquardt on the gate error, with a Jacobian from finite differences.

        The unknowns are the relative change of the level's size, and the change of the weight. The
        virtual Z's take care of the phase. `first` is what the present settings play.
        """
        has_phase = self.has_phase
        largest_changes = [_LARGEST_LEVEL_CHANGE]
        if self.has_drag:
            largest_changes.append(_LARGEST_WEIGHT_CHANGE)
        unchanged = np.zeros(len(largest_changes), dtype=np.complex128)

        def changed(changes: ComplexArray) -> "CalibratedPulse":
            if not changes.any():
                return self
            level = self.level * (1 + float(changes[0].real))
            weight = self.drag_weight
            if self.has_drag:
                weight += float(changes[1].real)
            return replace(self, level=level, drag_weight=weight)

        def residuals(changes: ComplexArray) -> FloatArray:
            played = changed(changes)._played(chain) if changes.any() else first
            whole = with_tail(played.pulse, played.tail)
            target = self.plan.gate.target
            if has_phase:
                target = _between_virtual_z(target, model, whole)
            return model.residuals(whole, target)

        def point(changes: ComplexArray) -> Point:
            here = residuals(changes)

            def jacobian() -> ComplexArray:
                nudges = _NUDGE * np.eye(len(changes))
                columns = [residuals(changes + nudge) - here for nudge in nudges]
                return np.array(columns, dtype=np.complex128).T / _NUDGE

            return Point(changes, here, jacobian, _FIRST_DAMPING)

        best = descend(
            point,
            point(unchanged),
            DiscBounds(radii=np.array(largest_changes)),
            steps=_MOST_STEPS,
            goal=_CALIBRATED,
            least_gain=_LEAST_GAIN,
            patience=1,
        )
        return changed(best.unknowns)


def _clocked(job: Job, shape: Shape, angle: float, axis: float, ticks: int) -> Plan:
    """The ideal pulse on the clock. Its window ends with it, and its buffer has room to ring."""
    device = job.device
    gate = primitive(angle, phase=axis, duration=ticks / device.sample_rate, shape=shape)
    layout = backend_for(device.model).layout(gate, device)
    if shape == "cosine":
        row_steps = ticks // (_MOST_ROWS * layout.step)
        layout = replace(layout, min_steps=max(layout.min_steps, row_steps))
    if device.intermediate_frequency:
        layout = replace(layout, hold="sample")
    table = clock(gate, device.sample_rate, "uniform", layout)
    plan = Plan(job, gate, layout, table, BufferParts(0, table.length, 0, 0))
    check_one_channel(plan)
    longest = max(_LONGEST_WAIT * table.length, _LONGEST_WAIT_SAMPLES)
    ringing = math.ceil(min(plan.chain.memory, longest))
    grid = plan.chain.grid
    room = grid.samples - grid.early - table.length  # which the chain follows after the buffer
    if ringing <= room:
        return plan
    return replace(plan, buffer=BufferParts(0, table.length, 0, ringing))


def _wait(remaining: FloatArray, spill: float) -> int:
    """The samples after which at most `spill` is to come, if `remaining[k]` is after k samples.

    A tail that no wait outlasts, such as a droop's, is left for the train error to charge.
    """
    lasting = float(remaining[-1])
    allowed = spill if lasting <= spill else _LASTING_MARGIN * lasting
    return int(np.count_nonzero(remaining > allowed))


def _between_virtual_z(target: ComplexArray, model: QubitModel, pulse: Pulse) -> ComplexArray:
    """The rotation Z(a) `target` Z(b) that is nearest to what the pulse does.

    The two angles set the phases of a rotation's entries and leave their sizes. So the result has
    the sizes of the target's entries, and the phases of the pulse's.
    """
    block = model.unitary(pulse)[:2, :2]
    block = block * cmath.rect(1, -cmath.phase(np.linalg.det(block)) / 2)
    diagonal = cmath.phase(block[0, 0] + block[1, 1].conjugate())
    off_diagonal = cmath.phase(block[1, 0] - block[0, 1].conjugate())
    return matrix(
        cmath.rect(abs(target[0, 0]), diagonal), cmath.rect(abs(target[1, 0]), off_diagonal)
    )
