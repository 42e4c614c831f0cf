"""One square pulse of a gate's rotation and peak rate, compiled as the gate is."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ..arrays import ComplexArray
from ..errors import InputError
from ..families.direct import primitive
from ..job import Job, with_settings
from ..qubit.exposure import Exposure
from ..qubit.parameters import mean_detuning
from ..qubit.total_error import TotalError
from ..rotations import error_vector
from ..verdict.delivery import Playback
from ..verdict.ideal_filter import IdealFilter
from .plan import LIMIT_SLACK, Plan, delivery_with_image
from .planning import plan_gate
from .quantize import nearest_codes
from .refit.choice import Candidate
from .refit.fallbacks import ROTATION_SLACK, least_complete
from .refit.levels import solve_levels

_IN_PLANE = 1e-9  # the most that a rotation's axis may tilt out of the xy plane
_PEAK_MARGIN = 1e-3  # the share by which the pulse may pass the gate's peak, which was rounded
_TICK_ROUNDING = 1e-9  # a length this far above whole ticks is floating-point rounding
_MOST_TRIES = 4  # at a length for which the calibrated level is within the peak
_LARGEST_CALIBRATION = 1  # a relative change of the level beyond this is no calibration


@dataclass(frozen=True, eq=False)
class PlainPulse:
    """A square pulse of `duration` s, with its `exposure` and its `error`."""

    duration: float
    exposure: Exposure
    error: TotalError

    @property
    def total_error(self) -> float:
        """As for a gate."""
        return self.error.total


def plain_pulse(job: Job, target: ComplexArray, peak: float) -> PlainPulse | None:
    """Through the job's hardware, at a rate up to `peak` in rad/s. None if there is none."""
    compiled = plain_candidate(job, target, peak)
    if compiled is None:
        return None
    plan, candidate = compiled
    playback = Playback.of(candidate.codes, plan.codebook, plan.gate.target)
    delivery = delivery_with_image(job, playback, candidate.delivery)
    delivery = playback.with_accurate_total(job, delivery)
    assert delivery.metrics.total is not None
    duration = plan.buffer.gate / job.device.sample_rate
    exposure = playback.exposure(job, delivery.chain, delivery.played)
    return PlainPulse(duration, exposure, delivery.metrics.total)


def plain_candidate(job: Job, target: ComplexArray, peak: float) -> tuple[Plan, Candidate] | None:
    """Its plan and codes. With a refit its one level is calibrated, in size and in phase."""
    rotation = in_plane_rotation(target)
    if rotation is None or not peak:
        return None
    angle, axis = rotation
    job = with_settings(job, options=replace(job.options, timing="uniform"))
    rate = job.device.sample_rate
    limit = min(peak * (1 + _PEAK_MARGIN), job.device.full_scale_rabi)
    needed_ticks = angle / limit * rate
    with suppress(InputError):  # the device cannot play it
        for _ in range(_MOST_TRIES):
            ticks = math.ceil(needed_ticks - _TICK_ROUNDING)
            gate = primitive(angle, phase=axis, duration=ticks / rate)
            plan = plan_gate(job, replace(gate, max_rabi=limit))
            candidate, needed_rate = _calibrated(plan)
            if needed_rate <= limit * LIMIT_SLACK:
                return plan, candidate
            needed_ticks = max(plan.buffer.gate * needed_rate / limit, plan.buffer.gate + 1)
    return None


def in_plane_rotation(target: ComplexArray) -> tuple[float, float] | None:
    """The angle, up to π, and the axis in the xy plane, in rad. None if one pulse cannot do it."""
    # Against the identity, the error vector is the axis times the sine of half the angle.
    x, y, z = error_vector(target, np.eye(2, dtype=np.complex128)).tolist()
    angle = 2 * math.atan2(math.hypot(x, y), abs(np.trace(target)) / 2)
    if abs(z) > _IN_PLANE or angle < _IN_PLANE:
        return None
    return angle, math.atan2(y, x)


def _calibrated(plan: Plan) -> tuple[Candidate, float]:
    """The pulse, and the Rabi rate in rad/s that its calibration needs.

    If that rate is over the limit, the pulse stays uncalibrated. With no calibration, it is zero.
    """

    @cache  # it is often not needed, and is slow for a long pulse
    def uncalibrated() -> Candidate:
        return Candidate.of(plan, nearest_codes(plan))

    job = plan.job
    if not job.options.refit:
        return uncalibrated(), 0.0
    # A drive about one axis turns two levels by its area, so it needs no finer cells.
    axis_moves = job.device.intermediate_frequency or mean_detuning(job.qubit)
    chain = plan.chain
    if axis_moves or not chain.coarse_allowed:
        chain = uncalibrated().delivery.chain
    rotation_alone = replace(
        least_complete(plan),
        pinned_moments=IdealFilter.none().moments,
        rotation_slack=ROTATION_SLACK,
    )
    one_level = replace(plan, layout=replace(plan.layout, hold="segment"))
    solution = solve_levels(one_level, chain, rotation_alone, bounded=False)
    if solution is None or solution.distance > _LARGEST_CALIBRATION:
        return uncalibrated(), 0.0
    needed_rate = plan.peak(solution.table.drive)
    if needed_rate > plan.rabi_limit * LIMIT_SLACK:
        return uncalibrated(), needed_rate
    return Candidate.solved(plan, chain, rotation_alone, solution), needed_rate
