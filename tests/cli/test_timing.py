import json

import numpy as np
import pytest
from standard_job import X90, job_of

import walshcompile as wc
from walshcompile.cli.main import main
from walshcompile.compiler.timing_study import study_timing

NOISES = ("dephasing", "amplitude")
JOB = """
[device]
sample_rate = "1 GS/s"
bits = 14
granularity = 16
full_scale_rabi = "25 MHz"

[gates.x180]
family = "wamf"
angle = "pi"
duration = "{}"
"""


def run(tmp_path, capsys, text, *flags):
    (tmp_path / "job.toml").write_text(text)
    status = main(["timing", str(tmp_path / "job.toml"), *flags])
    return status, capsys.readouterr().out


def test_edges_policies_padding_and_what_would_fit(tmp_path, capsys):
    status, out = run(tmp_path, capsys, JOB.format("150 ns"), "--json")
    study = json.loads(out)["gates"]["x180"]
    assert status == 0
    assert [edge["tick"] for edge in study["edges"]] == [38, 76, 114, 152]
    assert [edge["error_s"] * 1e9 for edge in study["edges"]] == pytest.approx([0.5, 1, 1.5, 2])
    policies = study["policies"]
    assert policies["uniform"]["dephasing"]["c2"] < 1e-28 < policies["edges"]["dephasing"]["c2"]
    assert "148 ns or 152 ns" in policies["exact"]["refused"]
    assert study["idle"]["with_padding"]["dephasing"]["c2"] == pytest.approx((8 / 160) ** 2)
    assert study["no_rounding"]["durations_s"] == pytest.approx([148e-9, 152e-9], abs=1e-15)
    fits = study["no_rounding_or_padding"]
    assert fits["durations_s"] == pytest.approx([144e-9, 160e-9], abs=1e-15)
    assert fits["sample_rates_hz"] == pytest.approx([144 / 150e-9, 160 / 150e-9])


def test_a_policy_that_refuses_still_gets_its_tables_and_a_plot(tmp_path, capsys):
    text = JOB.format("150 ns") + '[compile]\ntiming = "exact"'
    status, out = run(tmp_path, capsys, text, "--plot", str(tmp_path / "t.png"), "--jitter", "5 ps")
    assert status == 2
    assert all(
        part in out for part in ("REFUSED", "wanted end", "Jitter of 5 ps", "144 ns or 160 ns")
    )
    assert (tmp_path / "t.png").read_bytes().startswith(b"\x89PNG")


def test_durations_that_fit_respect_full_scale_and_the_minimum_length():
    short = study_timing(job_of(X90), X90.stretched(0.3))
    assert short.plan is None
    assert short.unrounded.durations == pytest.approx([128e-9], abs=1e-15)
    padded = study_timing(job_of(X90, device={"min_samples": 2400}), X90)
    assert padded.unpadded.durations == pytest.approx([2400e-9], abs=1e-15)


def test_the_cost_of_jitter_is_the_mean_over_jittered_pulses():
    gate, rms = wc.gates.uwmf(angle=np.pi, duration=1e-6), 20e-12
    jitter = study_timing(job_of(gate), gate, rms).jitter
    rng, costs = np.random.default_rng(0), []
    for _ in range(400):
        edges = gate.pulse.edges + rng.normal(0, rms, 10)
        pulse = wc.Pulse.from_drive(np.diff(edges), gate.pulse.drive)
        error = wc.gate_error(pulse.unitary(), gate.target)
        costs.append([error, *(wc.taylor_coefficients(pulse, noise, 1)[0] for noise in NOISES)])
    predicted = [jitter.gate_error, jitter.dephasing_c2, jitter.amplitude_c2]
    assert predicted == pytest.approx(np.mean(costs, axis=0), rel=0.15, abs=0)
