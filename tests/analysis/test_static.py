import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from noise_cases import BB1, DETUNED, IDLE, PAULI, PI, PLAIN, WAMF, running_unitaries, trace_error

import walshcompile as wc


def test_a_detuned_pi_pulse_follows_rabis_formula():
    detunings = np.linspace(-9, 9, 13)
    rate = np.hypot(PI, detunings)
    expected = 1 - (PI / rate * np.sin(rate / 2)) ** 2
    assert wc.static_scan(PLAIN, detuning=detunings) == pytest.approx(expected)


def test_a_tiny_amplitude_error_does_not_bottom_out():
    errors = np.array([1e-11, 0.1])
    expected = np.sin(PI * errors / 2) ** 2
    assert wc.static_scan(PLAIN, amplitude_error=errors) == pytest.approx(expected, 1e-4, 0)


def test_a_column_and_a_row_give_a_map_against_a_target_of_any_phase():
    target = np.exp(0.7j) * wc.rotation(1, 2)
    found = wc.static_scan(DETUNED, detuning=[[0], [3]], amplitude_error=[0, 0.2, 1], target=target)
    assert found.shape == (2, 3)
    noisy = running_unitaries(DETUNED, dephasing=1.5, amplitude=0.2)[-1]
    assert found[1, 1] == pytest.approx(trace_error(noisy, target))


def test_scans_that_do_not_fit_are_refused():
    with pytest.raises(wc.InputError, match="column"):
        wc.static_scan(PLAIN, detuning=[1, 2], amplitude_error=[1, 2, 3])
    with pytest.raises(wc.InputError, match="points"):
        wc.static_scan(PLAIN, detuning=np.zeros((10**4, 1)), amplitude_error=np.zeros(10**4))


@settings(max_examples=10, deadline=None, derandomize=True)
@given(angle=st.floats(0.05, 6), phase=st.floats(-3, 3), duration=st.sampled_from([1e-8, 1.0]))
@pytest.mark.parametrize(("family", "order"), [("sk1", 1), ("p2", 2), ("bb1", 2)])
def test_magnus_order_exceeds_filter_order_for_p2_and_bb1(family, order, angle, phase, duration):
    pulse = getattr(wc.gates, family)(angle=angle, phase=phase, duration=duration).pulse
    assert wc.magnus_order(pulse, "amplitude") == order
    assert wc.filter_order(pulse, "amplitude") == 1


@pytest.mark.parametrize(
    ("pulse", "noise"),
    [(PLAIN, "dephasing"), (PLAIN, "amplitude"), (WAMF, "dephasing"), (BB1, "amplitude")],
)
def test_magnus_order_is_the_slope_of_the_gate_error(pulse, noise):
    small, large = (
        trace_error(running_unitaries(pulse, **{noise: beta})[-1], pulse.unitary())
        for beta in (0.02, 0.04)
    )
    assert np.log2(large / small) == pytest.approx(2 * wc.magnus_order(pulse, noise) + 2, abs=0.05)


def test_a_rotary_echo_cancels_static_amplitude_error_to_every_order():
    assert wc.magnus_order(wc.Pulse(0.5, [40, -40]), "amplitude") == 6
    assert wc.magnus_order(IDLE, "amplitude") == 6


def test_an_x_pulse_takes_the_north_pole_through_minus_y():
    times, path = wc.bloch_path(PLAIN)
    expected = np.column_stack((0 * times, -np.sin(PI * times), np.cos(PI * times)))
    assert len(times) > 50
    assert path == pytest.approx(expected, abs=1e-12)


def test_a_bloch_path_ends_where_the_unitary_puts_it():
    start = np.array([2, -1, 2]) / 3
    _, path = wc.bloch_path(DETUNED, start=3 * start, detuning="2 rad/s", amplitude_error=0.1)
    unitary = running_unitaries(DETUNED, dephasing=1.0, amplitude=0.1)[-1]
    state = unitary @ np.tensordot(start, PAULI, 1) @ unitary.conj().T
    assert path[0] == pytest.approx(start)
    assert path[-1] == pytest.approx(np.einsum("ij,cji->c", state, PAULI).real / 2)
