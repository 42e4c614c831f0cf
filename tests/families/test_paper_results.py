"""The gates and figures of Ball and Biercuk, against values computed from the definitions."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy import pi

import walshcompile as wc
from walshcompile import gates
from walshcompile.analysis.static import magnus_order
from walshcompile.rotations import gate_error, rotation

REFERENCE = json.loads((Path(__file__).parents[1] / "data" / "reference.json").read_text())
ANGLES = {"pi": pi, "pi_2": pi / 2, "pi_4": pi / 4}
RECIPES = {
    **{f"{name}_pi": (name, {"angle": pi}) for name in ("primitive", "sk1", "p2", "bb1")},
    **{f"wamf_{name}": ("wamf", {"angle": angle}) for name, angle in ANGLES.items()},
    **{f"wamf_order2_{n}": ("wamf", {"angle": ANGLES[n], "order": 2}) for n in ("pi", "pi_2")},
    **{
        f"uwmf_method{method}_{name}": ("uwmf", {"angle": angle, "method": method})
        for name, angle in ANGLES.items()
        for method in (1, 2)
    },
    "wpmf_7_pi": ("wpmf", {"angle": pi, "paley": 7}),
    **{
        f"wrse_{paley}_at_{rate}pi": ("wrse", {"paley": paley, "rabi": rate * pi})
        for paley, rate in ((1, 2), (3, 4), (3, 8), (7, 8), (15, 16), (31, 32))
    },
}


def over_pi(gate, index):
    return gate.parameters["amplitude_spectrum"][str(index)] / pi


@pytest.mark.parametrize("name", REFERENCE["cases"])
def test_each_reference_gate_comes_from_its_family(name):
    family, keywords = RECIPES[name]
    gate, case = getattr(gates, family)(duration=1.0, **keywords), REFERENCE["cases"][name]
    for column in ("durations", "rabi_rates", "phases"):
        assert getattr(gate.pulse, column) == pytest.approx(case[column], rel=1e-10, abs=1e-10)
    assert gate_error(gate.target, rotation(case["angle"])) < 1e-28
    omega = np.array(REFERENCE["omega"])
    for noise in ("dephasing", "amplitude"):
        expected = case[noise]
        assert wc.filter_order(gate.pulse, noise) == expected["order"]
        coefficients = wc.taylor_coefficients(gate.pulse, noise)
        assert coefficients == pytest.approx(expected["c2_c4_c6"], rel=1e-8, abs=1e-13)
        response = np.sqrt(wc.filter_function(gate.pulse, omega, noise)) / omega
        assert response == pytest.approx(np.sqrt(expected["F"]) / omega, abs=1e-10)


@pytest.mark.parametrize(
    ("family", "keywords", "expected", "tolerance"),
    [
        ("wamf", {}, (1, 0.65667825361, 0.36256159283), 5e-12),
        ("wamf", {"shape": "gaussian", "width": 1 / 6}, (0.62520, 0.47343, 0.27959), 5e-6),
        ("wamf", {"shape": "gaussian", "width": 1 / 12}, (0.46646, 0.38729, 0.23826), 5e-6),
        ("uwmf", {"method": 1}, (1, 0.00678771, -0.82128296), 5e-9),
        ("uwmf", {"method": 2}, (1, 0.65667825361, 0.36256159283), 5e-12),
    ],
)
def test_first_order_spectra(family, keywords, expected, tolerance):
    for angle, x3 in zip(ANGLES.values(), expected, strict=True):
        gate = getattr(gates, family)(angle, duration="200 ns", **keywords)
        assert over_pi(gate, 0) == pytest.approx(angle / pi + 2)
        assert over_pi(gate, 3) == pytest.approx(x3, abs=tolerance)


def test_second_order_takes_the_lowest_known_peak():
    gate = gates.wamf(pi, duration=1.0, order=2)
    assert gate.pulse.peak_rabi_rate / pi == pytest.approx(3.70946, abs=5e-6)
    spectrum = [over_pi(gate, index) for index in (3, 5, 6)]
    assert spectrum == pytest.approx([0.640085, 0.640085, -0.709462], abs=5e-7)
    half = gates.wamf(pi / 2, duration=1.0, order=2)
    assert half.pulse.peak_rabi_rate / pi == pytest.approx(4.59711, abs=5e-6)


def test_third_order_exists_on_sixteen_segments_below_a_known_peak():
    pulse = gates.wamf(pi, duration=1.0, order=3).pulse
    assert len(pulse) == 16
    assert pulse.peak_rabi_rate < 9.73 * pi
    low, high = wc.filter_function(pulse, [0.05, 0.1])
    assert np.log2(high / low) == pytest.approx(8, abs=0.01)


@pytest.mark.parametrize(("paley", "turns"), [(1, 2), (2, 4), (3, 4), (12, 16), (100, 128)])
def test_wpmf_phase(paley, turns):
    pulse = gates.wpmf(1.0, paley=paley, duration=1.0).pulse
    assert np.abs(pulse.phases[1:]) == pytest.approx([np.arccos(-1 / (2 * pi * turns))] * turns)
    assert wc.filter_order(pulse, "amplitude") == 1


@pytest.mark.parametrize(("family", "order"), [("sk1", 1), ("p2", 2), ("bb1", 2)])
def test_static_amplitude_error_cancels_further_than_the_filter_order(family, order):
    gate = getattr(gates, family)(pi / 2, duration=1.0)
    pulse = gate.pulse
    small, large = (
        gate_error(
            wc.Pulse(pulse.durations, pulse.rabi_rates * (1 + error), pulse.phases).unitary(),
            gate.target,
        )
        for error in (1e-3, 2e-3)
    )
    assert np.log2(large / small) == pytest.approx(2 * order + 2, abs=0.01)
    assert magnus_order(pulse, "amplitude") == order
    assert wc.filter_order(pulse, "amplitude") == 1


@pytest.mark.parametrize("paley", range(32))
def test_wrse_orders(paley):
    for rate in (3.0, 8 * pi, 64 * pi, 128 * pi):
        pulse = gates.wrse(paley=paley, rabi=rate, duration=1.0).pulse
        assert wc.filter_order(pulse, "amplitude") == paley.bit_count()
        assert wc.filter_order(pulse, "dephasing") <= 2


@pytest.mark.parametrize(
    ("q", "c6"), [(1, -9.583728e-4), (2, (8 * pi) ** -4), (4, (16 * pi) ** -4)]
)
def test_wrse_3_sixth_coefficient(q, c6):
    pulse = gates.wrse(paley=3, rabi=4 * pi * q, duration=1.0).pulse
    assert wc.taylor_coefficients(pulse)[2] == pytest.approx(c6, rel=1e-6, abs=0)


@pytest.mark.parametrize(("ratio", "c2"), [(0.25, 2.384e-7), (0.1, 2.258e-6), (0.01, 2.397e-4)])
def test_digital_butterworth_series(ratio, c2):
    job = wc.Job(
        device=wc.Device(sample_rate="1 GHz", bits=24, full_scale_rabi="1 MHz"),
        gates={"x": gates.wamf(pi, duration="2048 ns")},
        lines=(wc.lines.Butterworth(order=1, cutoff=f"{ratio} GHz", domain="digital"),),
        options=wc.Options(settle=0.0, refit=False),
    )
    delivered = wc.compile_job(job).gates["x"].delivered
    assert wc.taylor_coefficients(delivered)[0] == pytest.approx(c2, rel=5e-4, abs=0)


@pytest.mark.parametrize("angle", ANGLES.values())
@pytest.mark.parametrize(
    ("family", "peer", "sense"),
    # Open Controls plays SK1's two correcting turns in the other order.
    [("wamf", "wamf1", 1), ("bb1", "bb1", 1), ("sk1", "sk1", -1)],
)
def test_against_open_controls(family, peer, sense, angle):
    controls = pytest.importorskip("qctrlopencontrols")
    theirs = getattr(controls, f"new_{peer}_control")(
        rabi_rotation=angle, maximum_rabi_rate=2.0, azimuthal_angle=0.3
    )
    ours = getattr(gates, family)(angle, max_rabi=2.0, phase=0.3).pulse
    # Its WAMF angles are tabulated to eight decimals.
    assert ours.durations == pytest.approx(theirs.durations, rel=1e-8)
    assert ours.rabi_rates == pytest.approx(theirs.rabi_rates, rel=1e-8)
    assert ours.phases - 0.3 == pytest.approx(sense * (theirs.azimuthal_angles - 0.3))
