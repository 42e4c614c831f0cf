import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from noise_cases import (
    BB1,
    BETA,
    DETUNED,
    IDLE,
    PAPER,
    PI,
    PLAIN,
    RELATIVE,
    WAMF,
    time_domain_infidelity,
)
from scipy.integrate import quad
from scipy.special import sici

import walshcompile as wc
from walshcompile.analysis.filters import response_power
from walshcompile.analysis.infidelity import quiet_infidelity
from walshcompile.analysis.strength import first_order_warning
from walshcompile.noise import Lorentzian, PowerLaw, QuasiStatic, StrongNoiseWarning, Tone, White
from walshcompile.noise_spectra.nodes import frequency_nodes

NOISES = pytest.mark.parametrize("noise", ["dephasing", "amplitude"])
PULSES = pytest.mark.parametrize("pulse", [WAMF, BB1, DETUNED], ids=["wamf", "bb1", "detuned"])


def close(expected, rel=1e-4):
    return pytest.approx(expected, rel=rel, abs=0)


@NOISES
@PULSES
@pytest.mark.parametrize("rate", [0.3, 20.0])
def test_lorentzian_matches_its_exponential_correlation_in_time(pulse, noise, rate):
    expected = time_domain_infidelity(pulse, noise, lambda lag: rate / 2 * np.exp(-rate * lag))
    spectrum = Lorentzian(level=1, half_width=rate, **PAPER[noise])
    assert quiet_infidelity(pulse, spectrum, noise) == close(expected)


@NOISES
@PULSES
def test_a_tone_matches_its_cosine_correlation_in_time(pulse, noise):
    expected = time_domain_infidelity(pulse, noise, lambda lag: 0.01 * np.cos(7 * lag), 40)
    tone = Tone(rms=0.1, frequency=7, quantity=PAPER[noise]["quantity"])
    assert quiet_infidelity(pulse, tone) == close(expected)


def test_white_amplitude_noise_costs_the_drive_energy():
    assert quiet_infidelity(BB1, White(level=2, **RELATIVE)) == close(2 * (5 * PI / 2) ** 2, 1e-9)


@pytest.mark.parametrize("cutoff", [1e-6, 1.0, 300.0, 5e3, 1e5, 1e9])
def test_band_limited_noise_on_an_idle_qubit_is_a_sine_integral(cutoff):
    expected = 2 / PI * (sici(cutoff)[0] - 2 * np.sin(cutoff / 2) ** 2 / cutoff)
    assert quiet_infidelity(IDLE, White(level=1, high_cutoff=cutoff, **BETA)) == close(expected)


@pytest.mark.parametrize("exponent", [-0.95, -0.5, 0.5, 0.9])
def test_a_power_law_with_no_cutoffs_keeps_both_slow_ends(exponent):
    expected = 2 / PI * math.gamma(exponent - 1) * -np.sin(PI * exponent / 2)
    spectrum = PowerLaw(level=1, exponent=exponent, reference=1, **BETA)
    assert quiet_infidelity(IDLE, spectrum) == close(expected)


@pytest.mark.parametrize("cutoff", [50.0, 1e4, 1e8])
def test_ohmic_noise_grows_with_the_log_of_its_cutoff(cutoff):
    expected = 2 / PI * (np.euler_gamma + np.log(cutoff) - sici(cutoff)[1])
    ohmic = PowerLaw(level=1, exponent=1, reference=1, high_cutoff=cutoff, **BETA)
    assert quiet_infidelity(IDLE, ohmic) == close(expected)


@pytest.mark.parametrize("center", [40.0, 3e3, 1e5 + 1])
def test_a_narrow_line_far_above_the_pulse_is_found(center):
    line = Lorentzian(level=1, half_width=1e-4, center=center, **BETA)
    # The peak as a tone, and its flat wing at low frequency as white noise.
    expected = 1e-4 * 4 * np.sin(center / 2) ** 2 / center**2 + (1e-4 / center) ** 2
    assert quiet_infidelity(IDLE, line) == close(expected, 1e-3)


def test_a_spin_echo_tames_one_over_f_with_no_cutoff():
    echo = wc.Pulse([0.5, 1e-11, 0.5], [0, PI * 1e11, 0])
    pink = PowerLaw(level=1, exponent=-1, reference=1, **BETA)
    assert quiet_infidelity(echo, pink) == close(np.log(2) / PI)
    assert "infinite" in warning_for(echo, pink)


def test_a_steep_law_with_no_cutoff_matches_quadrature():
    def integrand(root):  # ω = root², which removes the singularity
        return 2 * root * root**-5 * wc.filter_function(WAMF, root**2) / root**4 / PI

    steep = PowerLaw(level=1, exponent=-2.5, reference=1, high_cutoff=9, **BETA)
    assert quiet_infidelity(WAMF, steep) == close(quad(integrand, 0, 3, epsrel=1e-7)[0])


@pytest.mark.parametrize(("pulse", "exponent"), [(PLAIN, -1), (WAMF, -3)])
def test_a_divergent_integral_is_an_error_that_says_so(pulse, exponent):
    with pytest.raises(wc.InputError, match=r"diverges.*low_cutoff"):
        wc.infidelity(pulse, PowerLaw(level=1, exponent=exponent, reference=1, **BETA))


def test_slow_noise_deep_in_the_stop_band_keeps_its_relative_accuracy():
    c4 = wc.taylor_coefficients(WAMF)[1]
    slow = White(level=1, high_cutoff=1e-4, **BETA)
    assert quiet_infidelity(WAMF, slow) == close(c4 * 1e-12 / (3 * PI))


def test_a_rough_waveform_feels_noise_up_to_its_sample_rate():
    count, rate = 3000, 2000.0
    rates = np.random.default_rng(0).normal(size=count)
    # Segments of constant noise operator, under the correlation exp(-rate |t|), in closed form.
    x, lags = rate / count, np.abs(np.arange(1 - count, count))
    overlap = np.where(lags, 2 * (np.cosh(x) - 1) * np.exp(-x * lags), 2 * (x + np.expm1(-x)))
    expected = np.correlate(rates, rates, "full") @ overlap / (8 * rate)
    spectrum = Lorentzian(level=1, half_width=rate, **RELATIVE)
    assert quiet_infidelity(wc.Pulse(1 / count, rates), spectrum) == close(expected)


def test_no_drive_or_no_noise_costs_nothing():
    assert wc.infidelity(IDLE, White(level=1, **RELATIVE)) == 0
    assert wc.infidelity(WAMF, PowerLaw(level=0, exponent=-2, reference=1, **BETA)) == 0


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.lists(
        st.tuples(st.floats(0.01, 1), st.floats(-30, 30), st.floats(0, 6)), min_size=1, max_size=6
    ),
    st.floats(-2, 4),
    st.sampled_from(["dephasing", "amplitude"]),
    st.sampled_from([1e-9, 1.0]),
)
def test_white_noise_split_at_any_frequency_adds_up(segments, decade, noise, scale):
    pulse = wc.Pulse(*np.round(np.transpose(segments), 3)).stretched(scale)
    split, convention = 10**decade / scale, PAPER[noise]
    halves = (
        White(level=1, high_cutoff=split, **convention),
        White(level=1, low_cutoff=split, **convention),
    )
    energy = pulse.duration if noise == "dephasing" else pulse.rabi_rates**2 @ pulse.durations / 4
    assert sum(quiet_infidelity(pulse, half) for half in halves) == close(energy)


@NOISES
def test_fixed_nodes_serve_an_optimiser(noise):
    spectrum = White(level=1, **PAPER[noise]) + Tone(
        rms=0.5, frequency=3, quantity=PAPER[noise]["quantity"]
    )
    omega, weights = frequency_nodes(spectrum, 1.0)
    assert weights.min() > 0
    estimate = weights @ response_power(BB1, omega, [noise])[0]
    assert estimate == close(quiet_infidelity(BB1, spectrum), 2e-3)


@pytest.mark.parametrize(
    ("pulse", "spectrum", "words"),
    [
        (PLAIN, QuasiStatic(rms=0.5, quantity="beta"), "ξ² is 0.25"),
        (PLAIN, QuasiStatic(rms="40%", quantity="amplitude"), "ξ² is 0.39"),
        (PLAIN, White(level=0.5, **BETA), "ξ²"),
        (wc.Pulse([1], [100]), Tone(rms=1, frequency=100, quantity="beta"), "infidelity is 0.5"),
        # Static noise that the filter removes to first order is all second order.
        (WAMF, QuasiStatic(rms=0.1, quantity="beta"), "next orders about 4e-06"),
        (BB1, QuasiStatic(rms="3%", quantity="amplitude"), "next orders about 1e-07"),
    ],
)
def test_strong_noise_warns(pulse, spectrum, words):
    with pytest.warns(StrongNoiseWarning, match=words) as caught:
        wc.infidelity(pulse, spectrum)
    assert caught[0].filename == __file__


def test_weak_white_noise_is_not_strong_for_its_infinite_variance():
    assert warning_for(WAMF, White(level=1e-3, **BETA)) is None
    assert warning_for(PLAIN, QuasiStatic(rms=0.05, quantity="beta")) is None


def warning_for(pulse, spectrum):
    return first_order_warning(pulse, spectrum, quiet_infidelity(pulse, spectrum))
