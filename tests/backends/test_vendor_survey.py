"""A few seeds of the survey. benchmarks/vendors.py runs more."""

import pytest
from vendor_survey import examine
from vendor_tools import TOOLS


@pytest.mark.long
@pytest.mark.parametrize("model", TOOLS)
def test_the_vendors_tools_take_each_random_circuit_that_passes(model):
    outcomes = [examine(model, seed) for seed in range(3, 7)]
    assert "played" in outcomes
