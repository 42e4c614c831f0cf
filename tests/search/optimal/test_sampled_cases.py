"""The search ranks its gates in a sample of the cases, but its verdict covers them all."""

from dataclasses import replace

import pytest

import walshcompile as wc


def job_with_five_tolerances(**budget):
    device = wc.device(
        sample_rate="1 GS/s",
        bits=14,
        full_scale_rabi="20 MHz",
        tolerance={"full_scale_rabi": "0.5%"},
    )
    lines = [
        wc.lines.Butterworth(cutoff="200 MHz", tolerance={"cutoff": "20%"}),
        wc.lines.Mixer(tolerance={"gain_imbalance": 0.01, "skew": "1 deg"}),
    ]
    qubit = wc.Qubit(t2="100 us", tolerance={"detuning": "300 kHz"})
    gates = {"x90": wc.gates.optimal("pi/2", phase=0.6, duration="24 ns", effort=0.1)}
    return wc.Job(device=device, lines=lines, qubit=qubit, gates=gates, budget=wc.Budget(**budget))


def assert_judged_as_from_its_files(build, folder):
    build.write(folder)
    searched = build.report()["gates"]["x90"]
    reopened = wc.load_build(folder).report()["gates"]["x90"]
    assert len(searched["sensitivity"]) >= 2**5
    assert searched["passed"] == reopened["passed"]
    worst = reopened["worst_case"]["gate_error"]
    assert searched["worst_case"]["gate_error"] == pytest.approx(worst, rel=1e-6)
    return worst


@pytest.mark.long
def test_the_verdict_has_every_corner_even_if_only_those_left_out_fail(tmp_path):
    job = job_with_five_tolerances(gate_error=1e-2)
    worst = assert_judged_as_from_its_files(wc.compile_job(job), tmp_path / "loose")
    tight = wc.compile_job(replace(job, budget=wc.Budget(gate_error=0.98 * worst)))
    tight_worst = assert_judged_as_from_its_files(tight, tmp_path / "tight")
    assert tight.passed == (tight_worst <= 0.98 * worst)
