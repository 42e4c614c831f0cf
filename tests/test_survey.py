"""Random jobs of every kind. Each verdict is held against the tests' own integrator."""

import pytest
from survey import verdict_case, verdict_faults


@pytest.mark.parametrize("seed", range(16))
def test_no_job_passes_over_its_budget_and_none_fails_within_it(seed):
    assert not verdict_faults(*verdict_case(seed))[0]
