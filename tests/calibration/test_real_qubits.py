"""Public measurements of real qubits, against their owners' own fits.

The files are not in the project. They are from DiCarloLab-Delft/PycQED_py3,
quantify-os/quantify-core and CQCL/quantinuum-hardware-specifications. HDF5 is exported as CSV.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import walshcompile as wc

REAL = Path(__file__).parents[3] / "shared" / "data" / "qubits"
pytestmark = [
    pytest.mark.long,
    pytest.mark.skipif(not REAL.is_dir(), reason="the public files are not in the project"),
]
STANDARD_ERRORS = 2


def build_of(circuit, x180_level=0.5, detuning="300 kHz"):
    """A job as a laboratory would guess it. A scale of 1 is full scale."""
    device = wc.device(sample_rate="1 GS/s", bits=16, full_scale_rabi=np.pi / 20e-9 / x180_level)
    gates = {
        "x90": wc.gates.primitive("pi/2", duration="20 ns"),
        "x180": wc.gates.primitive("pi", duration="20 ns"),
        "full": wc.gates.primitive(np.pi / x180_level, duration="20 ns"),
    }
    qubit = wc.Qubit(t1="30 us", t2="20 us", tolerance={"detuning": detuning})
    return wc.compile_job(
        wc.Job(device=device, gates=gates, qubit=qubit, circuits={"scan": circuit})
    )


def scanned(name, points=0):
    values = np.loadtxt(REAL / name, delimiter=",", skiprows=1)[:, 0]
    return values[: len(values) - points]


def agrees(estimate, owners, their_error=0.0):
    """Quantify gives no standard errors, so there ours must do alone."""
    error = np.hypot(estimate.standard_error, their_error)
    return abs(abs(estimate.value) - owners) < STANDARD_ERRORS * error


def test_t1():
    name = "pycqed/210448_T1_QR.csv"
    build = build_of(wc.Circuit(steps=["x180", {"wait": scanned(name, 4)}]))
    fit = wc.fit_qubit(build, REAL / name, learn="t1", calibration_points=4)
    assert fit.passed
    assert agrees(fit.parameters["t1_s"], 18.05e-6, 0.43e-6)
    with pytest.raises(wc.InputError, match="calibration_points"):
        wc.fit_qubit(build, REAL / name)


@pytest.mark.parametrize(
    ("name", "points", "owners"),
    [("pycqed/211611_echo_QR.csv", 4, (12.2e-6, 0.82e-6)), ("quantify/echo.csv", 0, (10.0e-6,))],
)
def test_echo(name, points, owners):
    scan = {"cpmg": 1, "gate": "x180", "phase": "-90 deg", "wait": scanned(name, points)}
    build = build_of(wc.Circuit(steps=["x90", scan, "x90"]))
    fit = wc.fit_qubit(build, REAL / name, learn="t2", calibration_points=points)
    assert fit.passed
    assert agrees(fit.parameters["t2_s"], *owners)


def test_a_ramsey_scan_with_one_phase_cannot_show_the_sign():
    name = "quantify/ramsey.csv"
    build = build_of(wc.Circuit(steps=["x90", {"wait": scanned(name)}, "x90"]))
    fit = wc.fit_qubit(build, REAL / name, learn="detuning,t2")
    detuning = fit.parameters["detuning_hz"]
    assert fit.passed
    assert not detuning.determined
    assert detuning.rival == pytest.approx(-detuning.value, rel=1e-2)
    assert agrees(detuning, 260.2e3)
    assert agrees(fit.parameters["t2_s"], 9.03e-6)


def test_ramsey_with_the_phase_that_its_owners_fitted():
    """They let the fringe start 0.21 ± 0.08 rad late. With no such phase it has 56.7 ± 1.2 kHz."""
    name = "pycqed/211144_Ramsey_QR.csv"
    steps = ["x90", {"wait": scanned(name, 4)}, {"gate": "x90", "phase": 0.215}]
    build = build_of(wc.Circuit(steps=steps))
    fit = wc.fit_qubit(build, REAL / name, learn="detuning,t2", calibration_points=4)
    assert fit.passed
    assert agrees(fit.parameters["detuning_hz"], 61.135e3, 1.8e3)
    assert agrees(fit.parameters["t2_s"], 8.98e-6, 0.68e-6)


@pytest.mark.parametrize(
    ("name", "guess", "owners", "their_error"),
    [("pycqed/211203_Rabi-n1_QR.csv", 0.21, 0.192, 0.0006), ("quantify/rabi.csv", 0.46, 0.4988, 0)],
)
def test_rabi(name, guess, owners, their_error):
    build = build_of(wc.Circuit(steps=[{"gate": "full", "scale": scanned(name)}]), guess)
    fit = wc.fit_qubit(build, REAL / name, learn="full_scale_rabi")
    rate = 1 / (2 * 20e-9 * owners)
    assert fit.passed
    assert agrees(fit.parameters["full_scale_rabi_hz"], rate, rate * their_error / owners)


def test_benchmark_of_a_transmon():
    name = "pycqed/210655_RB_100seeds_QR.csv"
    lengths = scanned(name, 4).astype(int)
    build = build_of(wc.Circuit(rb={"lengths": lengths, "samples": 1}, x90="x90"))
    benchmark = wc.fit_qubit(build, REAL / name, calibration_points=4).benchmarks["scan"]
    assert benchmark.error == pytest.approx(3.55e-3, abs=STANDARD_ERRORS * benchmark.standard_error)
    assert benchmark.standard_error < 0.15 * benchmark.error


def test_benchmark_of_ions():
    record = json.loads((REAL / "quantinuum/H2-2_2024_12_06_SQ_RB.json").read_text())
    rows = [
        {"length": length, "shots": record["shots"], "zeros": survivals}
        for zone in record["survival"].values()
        for length, sequences in zone.items()
        for survivals in sequences.values()
    ]
    build = build_of(wc.Circuit(rb={"lengths": [2, 256, 1024], "samples": 1}, x90="x90"))
    benchmark = wc.fit_qubit(build, rows).benchmarks["scan"]
    assert benchmark.error == pytest.approx(7e-5, abs=2e-5)
    assert benchmark.standard_error == pytest.approx(2e-5, abs=1e-5)
