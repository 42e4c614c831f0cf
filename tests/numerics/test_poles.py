"""The poles of the prototype low-passes, against SciPy's."""

import numpy as np
import pytest
from scipy.signal import besselap

from walshcompile.numerics.poles import prototype_poles


@pytest.mark.parametrize("order", range(1, 11))
def test_the_poles_of_a_bessel_filter(order):
    poles = prototype_poles("bessel", order)
    _, expected, _ = besselap(order, norm="mag")
    assert poles[np.argsort(poles.imag)] == pytest.approx(
        expected[np.argsort(expected.imag)], 1e-11
    )
