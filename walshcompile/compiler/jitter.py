"""What random errors in the times of a DAC's updates add to a gate's figures."""

from dataclasses import dataclass

import numpy as np

from ..noise_spectra.base import NOISES
from ..pulse import Pulse, unit_vectors
from ..qubit.two_levels import TWO_LEVELS
from .plan import Plan
from .refit.conditions import Conditions

_INSTANT = 1e-9  # samples; a segment this short samples a gradient and changes nothing else


@dataclass(frozen=True)
class Jitter:
    """The mean that independent errors of `rms` s on every DAC update add to each figure."""

    rms: float
    gate_error: float
    dephasing_c2: float
    amplitude_c2: float


def jitter_cost(plan: Plan, rms: float) -> Jitter:
    """To first order, for the clocked table with no line.

    A jump of the drive by h that comes late by δt leaves out the area h δt at that instant. Each
    figure is a sum of squared residuals. So it gains rms² Σ Re(conj(g) h)², summed over the jumps
    and the residuals, where g is a residual's gradient by the area at that jump.
    """
    device = plan.job.device
    ticks = plan.synthesis.ticks
    drives = plan.synthesis.levels(plan.table.drive) * device.full_scale_rabi
    edges = np.concatenate(([0], np.cumsum(ticks)))
    turn = device.intermediate_frequency / device.sample_rate
    jumps = np.diff(drives, prepend=0, append=0) * unit_vectors(-turn * edges)

    # The pulse in the qubit's frame. Its even segments are instants at the edges.
    instant = _INSTANT / device.sample_rate
    durations = np.full(2 * len(edges) - 1, instant)
    durations[1::2] = np.diff(np.clip(edges, *plan.chain.window)) / device.sample_rate
    drive = np.zeros(len(durations), np.complex128)
    drive[1::2] = drives * unit_vectors(-turn * (edges[:-1] + ticks / 2))
    pulse = Pulse.from_drive(durations, drive)

    # These give three blocks of gradients: the error vector, and each noise's first moment.
    first_moments = dict.fromkeys(NOISES, np.zeros((1, 3)))
    conditions = Conditions(TWO_LEVELS, pulse.unitary(), first_moments)
    costs = []
    for block in conditions.gradients(pulse):
        at_edges = np.asarray(block)[:, ::2]
        shifts = (at_edges.conj() * jumps).real * (rms / instant)
        costs.append(float((shifts**2).sum()))
    return Jitter(rms, *costs)
