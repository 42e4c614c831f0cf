"""The rules that decide a verdict, each against a closed form or the independent replay."""

from dataclasses import replace

import numpy as np
import pytest
from replay import butterworth, replay
from standard_job import POLE, X90, compiled, job_of, reported

import walshcompile as wc
from walshcompile.compiler.checks import Check

PI = np.pi
PLAIN = wc.gates.primitive(angle=PI, duration=100e-9)
GAIN_NOISE = wc.noise.QuasiStatic(rms=1e-3, quantity="amplitude")


def checks(report):
    return {check["name"]: check for check in report["checks"]}


def test_a_gate_that_filters_amplitude_noise_has_a_default_limit_on_that_c2():
    job = job_of(
        wc.gates.uwmf(PI, duration=1e-6), [POLE], {"full_scale_rabi": "15 MHz"}, refit=False
    )
    build = wc.compile_job(replace(job, budget=wc.Budget(gate_error=1, dephasing_c2=1)))
    outside = replay(build.gates["g"].samples, job.device, butterworth(1, 0.05))
    assert outside.c2("amplitude") > 1e-3
    assert not build.passed
    assert checks(build.report()["gates"]["g"])["amplitude_c2"]["limit"] == 1e-3


def test_a_figure_that_is_not_a_number_does_not_pass():
    assert not Check("gate_error", float("nan"), 1e-4).passed


def test_the_spill_is_judged_at_the_slowest_cutoff():
    def spill(cutoff):
        return PI / 100e-9 / (2 * PI * cutoff) * np.exp(-8e-9 * 2 * PI * cutoff)

    line = wc.lines.Butterworth(cutoff="50 MHz", tolerance={"cutoff": "10%"})
    result = reported(PLAIN, [line], refit=False, settle="8 ns")
    assert spill(50e6) < 0.01 < spill(45e6)
    assert checks(result)["spill"]["value"] == pytest.approx(spill(45e6), rel=1e-3)
    assert not result["passed"]


def test_the_worst_infidelity_is_that_of_the_strongest_drive():
    device, noise = {"tolerance": {"full_scale_rabi": "10%"}}, {"amplitude": GAIN_NOISE}
    gate = compiled(PLAIN, device=device, noise=noise)
    assert gate.worst_case.infidelity == pytest.approx((1.1e-3 * PI / 2) ** 2, rel=1e-3)


def test_the_infidelities_of_the_two_noises_add_up():
    detuning = wc.noise.QuasiStatic(rms=5e4, quantity="detuning")
    parts = (1e-3 * PI / 2) ** 2, (5e4 * 100e-9 / PI) ** 2
    noise, limit = {"amplitude": GAIN_NOISE, "dephasing": detuning}, 1.2 * max(parts)
    result = reported(PLAIN, noise=noise, budget={"infidelity": limit})
    assert checks(result)["infidelity"]["value"] == pytest.approx(sum(parts), rel=1e-3)
    assert not result["passed"]


@pytest.mark.parametrize("uncertain", [0, 1])
def test_a_tolerance_moves_its_own_line(uncertain):
    cutoffs = [0.05, 0.2]
    chain = [
        wc.lines.Butterworth(
            cutoff=2e9 * PI * cutoff, tolerance={"cutoff": "10%"} if k == uncertain else {}
        )
        for k, cutoff in enumerate(cutoffs)
    ]
    build = wc.compile_job(job_of(X90, chain, settle="40 ns"))
    cutoffs[uncertain] *= 0.9
    transfer = tuple(map(np.polymul, *(butterworth(1, cutoff) for cutoff in cutoffs)))
    outside = replay(build.gates["g"].samples, build.job.device, transfer)
    lower = build.report()["gates"]["g"]["sensitivity"][0]
    assert lower["dephasing"]["c2"] == pytest.approx(outside.c2("dephasing"), rel=1e-2)


def test_a_tolerance_leaves_the_instruments_own_filter_alone():
    device = wc.device("keysight-33600a", full_scale_rabi="12.5 MHz", filter="normal")
    line = wc.lines.Reflection(amplitude=0.1, delay="2 ns", tolerance={"amplitude": 0.05})
    build = wc.compile_job(
        wc.Job(
            device=device,
            gates={"g": X90},
            lines=[line],
            options=wc.Options(refit=False, settle="20 ns"),
        )
    )
    moved = wc.compile_job(replace(build.job, lines=[replace(line, amplitude=0.15, tolerance={})]))
    higher = build.report()["gates"]["g"]["sensitivity"][1]["dephasing"]["c2"]
    assert higher == pytest.approx(moved.gates["g"].stages["delivered"].dephasing.c2, rel=1e-4)


def test_the_carrier_runs_through_the_leading_zeros():
    keys = {"full_scale_rabi": "12.5 MHz", "intermediate_frequency": "30 MHz", "filter": "off"}
    device = wc.device("keysight-33600a", sample_rate="250 MS/s", **keys)
    job = wc.Job(device=device, gates={"g": PLAIN}, options=wc.Options(refit=False))
    samples = wc.compile_job(job).gates["g"].samples @ [1, 1j]
    driven = np.flatnonzero(samples)
    assert driven[0] > 0
    carrier = np.exp(2j * PI * 30 / 250 * (driven + 0.5))
    assert np.angle(samples[driven] / carrier) == pytest.approx(0, abs=1e-3)
