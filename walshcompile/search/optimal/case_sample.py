"""The few cases of the hardware that the search works with. The verdict then judges them all."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ...hardware.registry import backend_for
from ...job import Job
from ...qubit.model import QubitModel
from ...verdict.cases import (
    DETUNING,
    PHASE_STEPS,
    START_PHASE,
    Shifts,
    expected_case_count,
    moved_qubit,
    two_sided_tolerances,
)
from ...walsh import bins_for, walsh_function

_MOST_IN_FULL = 3  # tolerances whose corners are all tried; each one more doubles the corners
_FEW_CASES = 8  # in a verdict; a sample of them would save less than judging the winner again costs
_FEWEST_RANKING_PHASES = 3  # these show a mixer's leak and its image


class QubitCase(NamedTuple):
    """The qubit in one case: its `model`, and the `detuning` in rad/s that the case adds."""

    model: QubitModel
    detuning: float


def qubit_cases(job: Job, nominal: QubitModel) -> list[QubitCase]:
    """The qubit at each of the `sampled_corners`, with the levels of the `nominal` model."""
    qubits = []
    for shifts in sampled_corners(job):
        model = nominal.for_qubit(moved_qubit(job.qubit, shifts))
        qubits.append(QubitCase(model, shifts.get(DETUNING, 0.0)))
    return qubits


def sampled_corners(job: Job) -> list[Shifts]:
    """The nominal case, and then some corners of the tolerances.

    Up to three tolerances give every corner. More give a fractional factorial design, in which
    each tolerance follows a Walsh function of its own, so that no two effects hide each other.
    """
    widths = two_sided_tolerances(job)
    cases: list[Shifts] = [{}]
    if not widths:
        return cases
    if len(widths) <= _MOST_IN_FULL:
        corner_count = 2 ** len(widths)
        paley_indices = [2**bit for bit in range(len(widths))]
    else:
        corner_count = bins_for(len(widths))
        paley_indices = list(range(1, len(widths) + 1))
    signs = np.array([walsh_function(index, corner_count) for index in paley_indices])
    for corner in signs.T:
        cases.append({key: widths[key] * sign for key, sign in zip(widths, corner, strict=True)})
    return cases


def ranking_cases(job: Job, *, depends_on_start_phase: bool) -> list[Shifts] | None:
    """Those cases of the verdict by which gates are ranked. None if all of them are few enough.

    They are the sampled corners. Each has another start phase, if the verdict covers those.
    """
    corners = sampled_corners(job)[1:]
    cases = corners
    if depends_on_start_phase and job.options.start_phase is None:
        count = max(len(corners), _FEWEST_RANKING_PHASES)
        steps = [PHASE_STEPS * index // count for index in range(count)]
        with_steps = zip(itertools.cycle(corners or [{}]), steps)
        cases = [{**case, START_PHASE: math.tau * step / PHASE_STEPS} for case, step in with_steps]
    all_count = expected_case_count(job, depends_on_start_phase=depends_on_start_phase)
    return cases if all_count > max(_FEW_CASES, 2 * len(cases)) else None


def with_start_phases(cases: list[Shifts], job: Job, count: int) -> list[Shifts]:
    """Each case at `count` start phases round the circle, if that phase matters and is not given.

    The start phase is that of the carrier when a buffer starts. It matters at an imperfect mixer.
    """
    line_mixes = job.device.intermediate_frequency and any(line.mixes for line in job.lines)
    converter_image = backend_for(job.device.model).converter(job.device).image
    phase_matters = line_mixes or converter_image
    if not phase_matters or job.options.start_phase is not None:
        return cases
    phases = np.arange(count) * (math.tau / count)
    return [{**case, START_PHASE: phase} for case in cases for phase in phases.tolist()]
