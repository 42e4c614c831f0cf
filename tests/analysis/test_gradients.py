import numpy as np
import pytest
from scipy.optimize import minimize

import walshcompile as wc

BETA = {"quantity": "beta", "sided": "two", "unit": "(rad/s)^2/Hz"}
GAIN = {"quantity": "amplitude", "sided": "two", "unit": "1/Hz"}


def random_pulse(seed):
    """Long and short segments, an idle, one of no length, and for odd seeds detunings."""
    rng = np.random.default_rng(seed)
    durations, drive = rng.uniform(0.02, 0.4, 7), rng.normal(0, 9, (7, 2)) @ [1, 1j]
    durations[4], drive[2] = 0, 0
    return durations, drive, rng.normal(0, 5, 7) * (seed % 2)


def made(durations, drive, detunings):
    return wc.Pulse(durations, np.abs(drive), np.angle(drive), detunings)


def differences(function, durations, drive, detunings, step):
    """Central differences of fourth order, as ∂/∂I + i ∂/∂Q along the last axis."""

    def slope(direction):
        far, near, ahead, beyond = (
            function(made(durations, drive + k * step * direction, detunings))
            for k in (-2, -1, 1, 2)
        )
        return (8 * (ahead - near) - (beyond - far)) / (12 * step)

    return np.stack([slope(unit) + 1j * slope(1j * unit) for unit in np.eye(len(drive))], axis=-1)


@pytest.mark.parametrize("noise", ["dephasing", "amplitude"])
@pytest.mark.parametrize("seed", range(6))
def test_the_gradient_of_a_filter_function_matches_differences(seed, noise):
    columns = random_pulse(seed)
    resonance = abs(columns[1][0])
    omega = np.array([[1e-3, 0.7, resonance, -20.0], [55.0, 400.0, 3e3, 1e5]])
    found = wc.filter_function_gradient(made(*columns), omega, noise)
    expected = differences(lambda p: wc.filter_function(p, omega, noise), *columns, 1e-2)
    assert found.shape == (2, 4, 7)
    assert (np.abs(found - expected).max(axis=-1) <= 1e-7 * np.abs(expected).max(axis=-1)).all()


def test_a_long_pulse_has_the_gradient_of_the_segments_that_it_was_cut_from():
    pulse, omega = made(*random_pulse(1)), [0.0, 2.0, 30.0]
    fine = wc.filter_function_gradient(pulse.subdivided(1500), omega)
    whole = wc.filter_function_gradient(pulse, omega)
    assert fine.reshape(3, 7, -1).sum(axis=2) == pytest.approx(whole, abs=1e-9)


@pytest.mark.parametrize(
    "spectrum",
    [
        wc.noise.QuasiStatic(rms=1e-3, quantity="beta"),
        wc.noise.Tone(rms=1e-4, frequency=13.0, quantity="amplitude"),
        wc.noise.Lorentzian(level=1e-6, half_width=4.0, **BETA),
        wc.noise.Lorentzian(level=1e-8, half_width=9.0, center=30.0, **GAIN),
        wc.noise.PowerLaw(level=1e-6, exponent=-1, reference=1.0, low_cutoff=1e-3, **BETA),
        wc.noise.White(level=1e-8, low_cutoff=5.0, **GAIN),
    ],
)
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.filterwarnings("ignore:The .* noise is too strong")
def test_the_gradient_of_the_infidelity_matches_differences(seed, spectrum):
    columns = random_pulse(seed)
    found = wc.infidelity_gradient(made(*columns), spectrum)
    expected = differences(lambda pulse: wc.infidelity(pulse, spectrum), *columns, 0.05)
    assert np.abs(found - expected).max() <= 1e-4 * np.abs(expected).max()


def test_white_noise_has_gradients_in_closed_form():
    durations, drive, _ = columns = random_pulse(3)
    found = wc.infidelity_gradient(made(*columns), wc.noise.White(level=3.0, **GAIN), "amplitude")
    assert found == pytest.approx(3 * drive * durations / 2, abs=1e-9)
    found = wc.infidelity_gradient(made(*columns), wc.noise.White(level=3.0, **BETA))
    assert found == pytest.approx(0, abs=1e-9)


def test_scipy_finds_the_whole_turn_that_filters_static_dephasing():
    def cost(x):
        pulse = wc.Pulse(1.0, x)
        return 1e6 * wc.filter_function(pulse, 1e-3), 1e6 * wc.filter_function_gradient(
            pulse, 1e-3
        ).real

    assert minimize(cost, [5.0], jac=True, tol=1e-12).x == pytest.approx(2 * np.pi, abs=1e-5)
