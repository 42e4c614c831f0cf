"""About how long each step of a search takes, which only steers the display of its progress."""

from typing import NamedTuple, Self

import numpy as np

from ...job import Job
from ...verdict.cases import START_PHASE, expected_case_count
from .finishing import draft_cases

# The times of the steps before the verdict, in units of judging one case of the hardware. The first
# row is for the nominal case, and the second is added for each further case of a draft.
_NOMINAL_TIMES = np.array([30, 6, 16, 5, 10])
_TIMES_FOR_CASE = np.array([0.8, 2.5, 4.5, 1.2, 3.5])
_LAST_TIME = 4  # for the plain pulse and the curve


class StepShares(NamedTuple):
    """For each step in turn, its share of the time that is left when it begins."""

    exploring: float
    finishing: float
    likely_rivals: float
    other_rivals: float
    pruning: float
    verdict: float

    @classmethod
    def of(cls, job: Job) -> Self:
        """For a search on that job."""
        cases = draft_cases(job)
        verdict_time = expected_case_count(job, depends_on_start_phase=START_PHASE in cases[0])
        times = np.append(_NOMINAL_TIMES + (len(cases) - 1) * _TIMES_FOR_CASE, verdict_time)
        times_left = np.cumsum(times[::-1])[::-1] + _LAST_TIME
        return cls(*(times / times_left).tolist())
