from fractions import Fraction
from itertools import accumulate

import numpy as np
import pytest
from replay import PAULI
from scipy.linalg import expm

import walshcompile as wc


@pytest.mark.parametrize("count", [1, 2, 7, 101])
@pytest.mark.parametrize("detuned", [0, 1])
def test_the_unitary_is_the_product_of_matrix_exponentials(count, detuned):
    rng = np.random.default_rng(count)
    durations, (rates, phases, detunings) = rng.uniform(0, 1, count), rng.normal(0, 3, (3, count))
    expected = np.eye(2)
    for t, rate, phase, detuning in zip(durations, rates, phases, detunings * detuned, strict=True):
        field = [rate * np.cos(phase), rate * np.sin(phase), detuning]
        expected = expm(-0.5j * t * np.tensordot(field, PAULI, 1)) @ expected
    pulse = wc.Pulse(durations, rates, phases, detunings * detuned)
    assert pulse.unitary() == pytest.approx(expected, abs=1e-13)


def test_gate_error_does_not_bottom_out_and_ignores_global_phase():
    unitary = np.exp(0.7j) * wc.rotation(1 + 2e-12, 0.3)
    assert wc.gate_error(unitary, wc.rotation(1, 0.3)) == pytest.approx(1e-24, rel=1e-3, abs=0)
    assert wc.gate_error(wc.rotation(3 * np.pi), wc.rotation(np.pi)) < 1e-30
    assert wc.gate_error(wc.rotation(1.2), np.eye(2)) == pytest.approx(np.sin(0.6) ** 2)


def test_edges_do_not_drift():
    durations = np.full(20_000, 1e-9)
    exact = [float(t) for t in accumulate(map(Fraction, durations), initial=0)]
    assert wc.Pulse(durations, 0).edges == pytest.approx(exact, rel=3e-16, abs=0)


def test_a_pulse_cannot_be_changed_behind_its_back():
    rates = np.ones(2)
    pulse = wc.Pulse([1, 1], rates, [0, 0])
    rates[0] = 5
    assert pulse.rabi_rates[0] == 1
    with pytest.raises(ValueError, match="read-only"):
        pulse.rabi_rates[0] = 5


@pytest.mark.parametrize(
    ("arguments", "key"),
    [
        (([1, -1], 1, 0), "durations"),
        (([], [], []), "durations"),
        (([0], 1, 0), "durations"),
        (([1, 1], [1, np.nan], 0), "rabi_rates"),
        (([1, 1], [1j, 1], 0), "rabi_rates"),
        (([1, 1], 1, [0, 0, 0]), "phases"),
        (([1], 1, 0, np.inf), "detunings"),
        ((range(10**12), 1, 0), "durations"),
    ],
)
def test_bad_segments_are_refused_by_name(arguments, key):
    with pytest.raises(wc.InputError) as error:
        wc.Pulse(*arguments)
    assert error.value.key == key


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda: wc.rotation(np.nan), "angle: must be a finite"),
        (lambda: wc.gate_error(np.full((2, 2), np.nan), np.eye(2)), "unitary: must be"),
        (lambda: wc.gate_error(wc.Pulse(1, 1), np.eye(2)), "pulse.unitary"),
        (lambda: wc.filter_order("x90"), "pulse: must be a Pulse"),
    ],
)
def test_wrong_arguments_get_a_remedy(call, complaint):
    with pytest.raises(wc.InputError, match=complaint):
        call()


def test_a_gate_stands_for_its_pulse():
    gate = wc.Gate(wc.Pulse(1.0, np.pi), wc.rotation(np.pi / 2))
    assert wc.filter_order(gate) == 0
    assert wc.instantaneous_order(gate, 1e-6) == pytest.approx(0, abs=1e-6)
    assert wc.filter_function(gate, 1e-4) == pytest.approx(4e-8 / np.pi**2)
    assert wc.Pulse.concatenate([gate, gate.pulse]).duration == 2
    assert wc.static_scan(gate, amplitude_error="-50%") == pytest.approx(0, abs=1e-25)
    assert wc.static_scan(wc.Pulse(1e-6, 0.0), detuning="0.25 MHz") == pytest.approx(0.5)
