"""How many zeros follow a gate, so that the smoothing and the lines can ring down.

The *spill* is the rotation that is still to come when the gate's window ends. A longer wait lowers
it. But a wait costs time, and the qubit dephases freely in it.
"""

import math
from dataclasses import replace

import numpy as np

from ..arrays import FloatArray
from ..job import Job, charges_for_time
from ..limits import MAX_SAMPLES
from ..signal_path.operations import Grid
from ..signal_path.played import ChainOutput
from .clock import snap_to_ticks
from .plan import Plan
from .table import BufferParts

SETTLED = 1e-4  # rad still to come, under which settle = "auto" stops waiting
_SHORT_WAIT = 0.25  # of the gate; any gate may wait this long
_LONGEST_WAIT = 8  # gates, for one that must wait longer to keep its budget
_LONGEST_WAIT_RANGE = (512, 2**17)  # samples; that longest wait is kept within these
_SHARE_WITH_TOLERANCES = 0.25  # of the budget's spill; the rest is room for the tolerances
_SPILL_MARGIN = 2  # a long wait aims this factor under the allowed spill, which a refit may raise
_ABSURD_WAIT = 1e15  # samples; far over every limit, and still an exact integer


def allowed_spill(job: Job) -> float:
    """The most that the nominal lines may spill, in rad."""
    if job.has_tolerances:
        return job.budget.spill * _SHARE_WITH_TOLERANCES
    return job.budget.spill


def smoothing_memory(job: Job) -> float:
    """For how many samples the job's smoothing rings after its input ends."""
    if job.options.smooth is None:
        return 0.0
    rate = job.device.sample_rate
    return job.options.smooth.memory(Grid(1 / rate, 0, 1, 0.0)) * rate


def with_settling(plan: Plan) -> Plan:
    """The plan with the job's settling time, or for "auto" with what its table needs."""
    job = plan.job
    if job.options.settle != "auto":
        samples = min(job.options.settle * job.device.sample_rate, _ABSURD_WAIT)
        return plan.settled(math.ceil(snap_to_ticks(np.array(samples))))
    if not plan.chain.lines and job.options.smooth is None:
        return plan.settled(0)
    # Play the table with room to ring, in a window that ends with the gate, and look at its tail.
    room = math.ceil(min(plan.chain.memory + smoothing_memory(job) + 1, _longest_wait(plan)))
    roomy = replace(plan, buffer=BufferParts(0, plan.buffer.gate, room, 0))
    chain = replace(roomy.chain, window=roomy.buffer.active)
    played = chain.play(roomy.synthesis.ticks, roomy.synthesis.levels(plan.table.drive))
    return plan.settled(_needed_wait(plan, played.remaining, waited=0))


def with_longer_settling(plan: Plan, played: ChainOutput) -> Plan | None:
    """For "auto", the plan with a longer wait if what was `played` still rings. Otherwise None."""
    if plan.job.options.settle != "auto" or played.spill < SETTLED:
        return None
    _, window_end = plan.chain.window
    _, gate_end = plan.buffer.active
    settle = _needed_wait(plan, played.remaining, waited=window_end - gate_end)
    return plan.settled(settle) if settle > plan.buffer.settle else None


def _short_wait(plan: Plan) -> int:
    return int(_SHORT_WAIT * plan.buffer.gate)


def _longest_wait(plan: Plan) -> int:
    """In samples. Idle time spoils a dephasing filter, so such a gate only gets the short wait."""
    if plan.ideal_filter.filters("dephasing"):
        return _short_wait(plan)
    longest = int(np.clip(_LONGEST_WAIT * plan.buffer.gate, *_LONGEST_WAIT_RANGE))
    room_in_half_the_memory = (plan.job.device.max_samples or MAX_SAMPLES) // 2 - plan.buffer.gate
    return max(_short_wait(plan), min(longest, room_in_half_the_memory))


def _needed_wait(plan: Plan, remaining: FloatArray, waited: int) -> int:
    """The samples to wait after the gate: up to the short wait, or longer if the budget needs it.

    `remaining[k]` is the rotation in rad that is still to come `waited` + k samples after the gate.
    """

    def wait_for(spill: float) -> int:
        return waited + int((remaining >= spill).sum())

    short_wait = _short_wait(plan)
    allowed = allowed_spill(plan.job)
    after_short_wait = remaining[min(max(short_wait - waited, 0), len(remaining) - 1)]
    if after_short_wait > allowed:
        aims = [allowed / _SPILL_MARGIN]
        if _waiting_is_free(plan.job):
            aims.insert(0, min(SETTLED, allowed))
        for aim in aims:
            if remaining[-1] < aim and wait_for(aim) <= _longest_wait(plan):
                return wait_for(aim)
    return min(wait_for(SETTLED), short_wait)


def _waiting_is_free(job: Job) -> bool:
    """Noise, decay, ZZ and detunings all charge for time."""
    return not charges_for_time(job) and not job.qubit.detunings
