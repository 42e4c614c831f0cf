import json

import numpy as np
import pytest

from walshcompile.cli.main import main

QUIET = """
[device]
model = "generic"
sample_rate = "1 GS/s"
bits = 14
granularity = 16
full_scale_rabi = "12.5 MHz"

[gates.x180]
family = "primitive"
angle = "pi"
duration = "100 ns"
"""
NOISE = """
[noise.dephasing]
kind = "white"
quantity = "beta"
sided = "two"
unit = "(rad/s)^2/Hz"
level = 1000

[noise.amplitude]
kind = "quasi_static"
rms = "0.5%"
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, text in {"job": QUIET + NOISE, "quiet": QUIET, "noise": NOISE}.items():
        (tmp_path / f"{name}.toml").write_text(text)

    def run(*words, status=0):
        assert main(words) == status
        captured = capsys.readouterr()
        if status:
            return captured.err
        return json.loads(captured.out) if "--json" in words else captured.out

    return run


def test_the_delivered_window_is_simulated_beside_its_prediction(run):
    gate = run("simulate", "job.toml", "--traces", "4000", "--json")["gates"]["x180"]
    # The buffer is padded to 112 ns, and the qubit dephases through all of it.
    expected = {"dephasing": 1000 * 112e-9, "amplitude": (0.005 * np.pi / 2) ** 2}
    for name, value in {**expected, "both": sum(expected.values())}.items():
        row = gate["noise"][name]
        assert row["prediction"] == pytest.approx(value, rel=1e-3)
        assert abs(row["infidelity"] - value) < 3 * row["standard_error"] < 0.1 * value


def test_a_build_folder_and_a_noise_file_give_the_same_as_the_job(run, tmp_path):
    from_job = run("simulate", "job.toml", "--traces", "50", "--json")
    run("compile", "job.toml", "-o", "build")
    (tmp_path / "job.toml").unlink()
    assert run("simulate", "build", "--traces", "50", "--json") == from_job
    other = run("simulate", "quiet.toml", "--noise", "noise.toml", "--traces", "50", "--json")
    assert other == from_job
    assert (
        run("simulate", "build", "--traces", "50", "--seed", "1", "--json")["gates"]
        != from_job["gates"]
    )


def test_scans(run):
    words = "--detuning", "2 MHz", "--amplitude-error", "20%", "--points", "3"
    gate = run("simulate", "quiet.toml", *words, "--json")["gates"]["x180"]
    assert gate["detuning_scan"]["detuning_hz"] == pytest.approx([-2e6, 0, 2e6])
    over = np.sin(0.1 * np.pi) ** 2
    assert gate["amplitude_scan"]["gate_error"] == pytest.approx([over, 0, over], abs=1e-4)
    text = run("simulate", "quiet.toml", *words)
    assert all(part in text for part in ("-2 MHz", "20%", "9.5e-02", "No noise is given"))


def test_the_table_the_warning_and_the_plot(run, tmp_path):
    (tmp_path / "job.toml").write_text(QUIET + NOISE.replace("0.5%", "30%"))
    text = run("simulate", "job.toml", "--traces", "20", "--plot", "plots/run.png")
    assert "1.12e-04" in text
    assert text.count("too strong") == 1
    assert (tmp_path / "plots" / "run.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["missing.toml"], "missing.toml"),
        (["job.toml", "--traces", "1"], "--traces: must be at least 2"),
        (["job.toml", "--detuning", "5"], "--detuning: '5' has no unit"),
        (["job.toml", "--amplitude-error", "5"], "--amplitude-error: must be at most 1"),
        (["job.toml", "--gate", "x18"], "Did you mean 'x180'"),
        (["job.toml", "--start", "up"], "--start"),
        (["job.toml", "--plot", "job.toml"], "must end in .png"),
        (["job.toml", "--noise", "quiet.toml"], "quiet.toml: noise: is missing"),
    ],
)
def test_bad_input(run, words, message):
    assert message in run("simulate", *words, status=2)
