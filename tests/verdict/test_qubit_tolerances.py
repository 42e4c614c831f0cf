"""Tolerances of the qubit, and how a qubit's newer keys are read, stored and swept."""

import json
import math
from dataclasses import replace
from pathlib import Path

import pytest
from qubit_cases import Bench

import walshcompile as wc

BENCH = Bench(rate=1, full_scale=60)
X180 = wc.gates.primitive("pi", duration="20 ns")
SAMPLE = Path(__file__).parents[1] / "data" / "format-3-qubit"
JOB = """
[device]
sample_rate = "1 GS/s"
bits = 14
full_scale_rabi = "20 MHz"
[qubit]
levels = ["0 Hz", "2 GHz", "3.8 GHz"]
couplings = [[0, "1j", 0], ["-1j", 0, 1.4], [0, 1.4, 0]]
t1 = "50 us"
tolerance = { detuning = "5 kHz", t1 = "10%" }
[[qubit.neighbours]]
detuning = "150 MHz"
coupling = "1 MHz"
[gates.x90]
family = "primitive"
angle = "pi/2"
shape = "cosine"
duration = "40 ns"
[compile]
refit = false
[budget]
gate_error = 1e-3
"""


def job_from(text, folder):
    (folder / "job.toml").write_text(text)
    return wc.load_job(folder / "job.toml")


def test_a_tolerance_of_the_detuning_decides_the_verdict():
    """A plain π pulse errs by (δ/Ω)² off resonance."""
    for hertz, passes in ((240e3, True), (260e3, False)):
        gate = BENCH.gate(wc.Qubit(tolerance={"detuning": f"{hertz} Hz"}), X180)
        assert gate.worst_case.gate_error == pytest.approx((hertz / 25e6) ** 2, rel=1e-3)
        assert gate.passed == passes


def test_only_the_shorter_lifetimes_are_a_case_and_t2_follows_t1():
    gate = BENCH.gate(wc.Qubit(t1="10 us", t2="18 us", tolerance={"t1": "50%"}), X180)
    [case] = gate.judgement.variations
    assert case.label == "qubit.t1 -50%"
    assert case.metrics.total.total == pytest.approx(20e-9 / (2 * 5e-6), rel=1e-3)


@pytest.mark.long
def test_the_worst_anharmonicity_counts_for_a_gate_and_in_a_circuit():
    qubit = wc.Qubit(anharmonicity="-200 MHz", tolerance={"anharmonicity": "10%"})
    job = BENCH.job(qubit, {"g": X180}, circuits={"c": wc.Circuit(steps=["g"])})
    build = wc.compile_job(job)
    gate = build.gates["g"]
    errors = [
        wc.static_scan(gate.delivered, target=X180.target, qubit=wc.Qubit(anharmonicity=alpha))
        for alpha in ("-180 MHz", "-220 MHz")
    ]
    assert gate.worst_case.gate_error == pytest.approx(max(errors), rel=1e-3)
    assert build.circuits["c"].worst_gate.error == pytest.approx(max(errors), rel=0.01)
    assert max(errors) > 10 * gate.total_error


@pytest.mark.long
@pytest.mark.parametrize("tolerance", [{"detuning": "1 MHz"}, {"anharmonicity": "10%"}])
def test_the_search_allows_for_a_tolerance(tolerance):
    exact = wc.Qubit(anharmonicity="-200 MHz", t1="1 ms")
    request = wc.gates.optimal(
        "pi", duration="40 ns" if "detuning" in tolerance else "12 ns", effort=0.1
    )
    uncertain = replace(exact, tolerance=tolerance)
    aware = BENCH.gate(uncertain, request)
    unaware = BENCH.gate(exact, request).gate
    replayed = BENCH.gate(uncertain, unaware, options=wc.Options(refit=False))
    assert aware.worst_case.gate_error < replayed.worst_case.gate_error / 3


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ('detuning = "5 kHz"', "detuning = 5000", "qubit.tolerance.detuning: 5000 has no unit"),
        ('detuning = "5 kHz"', 'detuning = "1%"', "is a share of zero"),
        ('t1 = "10%"', 't1 = "100%"', "tolerance.t1: must be less than"),
        ('t1 = "10%"', 't2 = "1%"', "'t2' cannot carry one"),
        ('detuning = "150 MHz"', "detuning = 150e6", r"qubit.neighbours\[0\].detuning: .* no unit"),
        ('detuning = "150 MHz"', "", r"qubit.neighbours\[0\].detuning: is missing"),
        ("coupling =", "cupling =", "Did you mean 'coupling'"),
        ('"3.8 GHz"', "3.8", r"qubit.levels\[2\]: 3.8 has no unit"),
    ],
)
def test_a_mistake_in_the_file_is_named(tmp_path, old, new, complaint):
    with pytest.raises(wc.InputError, match=complaint):
        job_from(JOB.replace(old, new), tmp_path)


def test_a_stored_build_opens_with_its_whole_qubit(tmp_path):
    build = wc.load_build(SAMPLE)
    assert build.job.qubit == job_from(JOB, tmp_path).qubit
    assert json.loads((SAMPLE / "build.json").read_text())["format"] == 3
    stored = json.loads((SAMPLE / "report.json").read_text())["gates"]["x90"]
    assert build.gates["x90"].total_error == pytest.approx(stored["total_error"], rel=0.01)


@pytest.mark.long
def test_a_job_from_python_is_swept_over_a_neighbours_key(tmp_path):
    job = job_from(JOB, tmp_path)
    result = wc.sweep(job, {"qubit.neighbours[0].crosstalk": [0, 0.3]})
    without, strong = (row["total_error"] for row in result.rows)
    assert without == pytest.approx(wc.compile_job(job).gates["x90"].total_error)
    assert strong > without
    assert math.isfinite(strong)
