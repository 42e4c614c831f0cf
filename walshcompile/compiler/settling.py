"""How many zeros follow a gate, so that the smoothing and the lines can ring down."""

import math
from dataclasses import replace

import numpy as np

from ..hardware.chain import Played
from .clock import snap_to_ticks
from .plan import Plan
from .table import BufferParts

_SETTLED = 1e-4  # rad still to come, under which settle = "auto" stops waiting


def with_settling(plan: Plan) -> Plan:
    """The plan with the job's settling time, or for "auto" with what its table needs."""
    options, longest = plan.job.options, plan.buffer.gate // 4
    if options.settle != "auto":
        samples = min(options.settle * plan.job.device.sample_rate, 1e15)
        return plan.settled(math.ceil(snap_to_ticks(np.array(samples))))
    if not plan.chain.lines and options.smooth is None:
        return plan.settled(0)
    roomy = replace(plan, buffer=BufferParts(0, plan.buffer.gate, longest, 0))
    chain, synthesis = replace(roomy.chain, window=roomy.buffer.active), roomy.synthesis
    tail = chain.play(synthesis.ticks, synthesis.levels(plan.table.drive)).tail
    return plan.settled(min(int((tail >= _SETTLED).sum()), longest))


def settled_after(plan: Plan, played: Played) -> Plan:
    """For "auto", the plan with a longer wait if what was `played` still rings. Else the same."""
    wait = int((played.tail >= _SETTLED).sum()) if plan.job.options.settle == "auto" else 0
    settle = min(plan.chain.window[1] - plan.buffer.active[1] + wait, plan.buffer.gate // 4)
    return plan.settled(settle) if wait and settle > plan.buffer.settle else plan
