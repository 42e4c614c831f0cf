import numpy as np
import pytest
from noise_cases import BB1, IDLE, PI, PLAIN, WAMF

import walshcompile as wc


def test_instantaneous_order_of_free_evolution():
    # F = 4 sin²(ωτ/2), on both sides of the change of method at ωτ = 1.
    phases = np.array([[1e-3, 0.5, 0.99999], [1.00001, 4.0, 1000.0]])
    expected = phases / 2 / np.tan(phases / 2) - 1
    found = wc.instantaneous_order(IDLE.stretched(1e-7), phases * 1e7)
    assert found == pytest.approx(expected, rel=1e-6, abs=1e-8)


@pytest.mark.parametrize(
    ("pulse", "noise", "order"),
    [
        (PLAIN, "dephasing", 0),
        (WAMF, "dephasing", 1),
        (BB1, "amplitude", 1),
        (wc.Pulse(1 / 16, 4 * PI * (-1.0) ** np.bitwise_count(np.arange(16))), "amplitude", 4),
    ],
)
def test_both_orders_reach_the_asymptotic_one_where_f_itself_is_rounding(pulse, noise, order):
    assert wc.instantaneous_order(pulse, [0, 1e-7, 1e-3], noise) == pytest.approx(order, abs=1e-4)
    assert wc.local_order(pulse, (1e-8, 1e-2), noise) == pytest.approx(order, abs=1e-4)


def test_padding_spoils_the_order_only_below_a_corner():
    padded = wc.Pulse.concatenate([WAMF, IDLE.stretched(1e-5)])
    assert wc.local_order(padded, (1e-8, 1e-6)) == pytest.approx(0, abs=0.01)
    assert wc.local_order(padded, (1e-2, 1e-1)) == pytest.approx(1, abs=0.01)


def test_local_order_is_the_fitted_slope_across_the_change_of_method():
    omega = np.geomspace(0.2e6, 5e6, 5001)
    pulse = WAMF.stretched(1e-6)
    slope = np.polyfit(np.log(omega), np.log(wc.filter_function(pulse, omega)), 1)[0]
    assert wc.local_order(pulse, (omega[0], omega[-1])) == pytest.approx(slope / 2 - 1, abs=1e-3)


def test_a_band_must_rise():
    with pytest.raises(wc.InputError, match="band: must rise"):
        wc.local_order(WAMF, ("2 Hz", "1 Hz"))
