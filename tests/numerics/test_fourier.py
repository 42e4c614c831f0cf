import numpy as np
import pytest

from walshcompile.numerics.fourier import EXACT, ROUGH, SinusoidSum


@pytest.mark.parametrize(("kernel", "tolerance"), [(EXACT, 1e-11), (ROUGH, 1e-5)])
def test_a_sum_of_sinusoids_equals_the_direct_sum(kernel, tolerance):
    rng = np.random.default_rng(0)
    omega, times = np.append(0, rng.uniform(0, 300, 40)), np.append(rng.uniform(-1, 1, 50), [-1, 1])
    amplitudes = rng.normal(size=(41, 3, 2)) @ [1, 1j]
    expected = (np.exp(1j * np.outer(times, omega)) @ amplitudes).real
    found = SinusoidSum(omega, times, 2.0, kernel)(amplitudes)
    assert found == pytest.approx(expected, abs=tolerance)
