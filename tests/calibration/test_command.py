"""`fit-qubit` and `simulate --counts` as a user runs them, and what an update does to a file."""

import json
import math
import tomllib
from dataclasses import replace

import pytest

import walshcompile as wc
from walshcompile.calibration.estimates import Estimate
from walshcompile.calibration.unknowns import Unknowns
from walshcompile.calibration.updating import updated_job
from walshcompile.cli.main import main
from walshcompile.io.job.editing import edit_job_file

JOB = """\
# Sample 7, second cooldown
[Device]
sample_rate = "1 GS/s"
bits = 14
Full_Scale_Rabi = "20 MHz"  # from Monday
max_samples = 400000

[[line]]  # the cable
kind = "butterworth"
cutoff = "200 MHz"

[gates.g]
family = "primitive"
angle = "pi/2"
duration = "40 ns"

[circuits.tune]
shots = 250
calibrate = { runs = 60, depth = 100 }
"""
QUBIT = '[qubit]  # roughly\nanharmonicity = "-200 MHz"\nt1 = "20 us"\nt2 = "30 us"\n'
PINK = """\
[noise.dephasing]  # charge
kind = "power_law"
quantity = "detuning"
sided = "one"
unit = "Hz^2/Hz"
level = 1e7
reference = "1 Hz"
exponent = -1
low_cutoff = "1 Hz"
"""
WHITE = 'kind = "white", quantity = "beta", sided = "two", unit = "Hz^2/Hz", level = 3'


def updated(tmp_path, text, values, inverted=False):
    """The job that has these estimates, each with an error of 1%, and its file after the update."""
    path = tmp_path / "job.toml"
    path.write_bytes(text.encode())
    job = wc.load_job(path)
    units = {"t1": "s", "t2": "s", "amplitude_rms": ""}
    estimates = []
    for name, value in values.items():
        estimate = Estimate(name, units.get(name, "Hz"), value, abs(value) / 100, 0, True)
        estimates.append(value if isinstance(value, Estimate) else estimate)
    unknowns = Unknowns.of(job, [name for name in values if "." in name])
    new = updated_job(wc.Build(job, {}, {}), unknowns, estimates, inverted)
    edit_job_file(path, job, new)
    once = path.read_bytes()
    edit_job_file(path, job, new)
    assert path.read_bytes() == once
    return wc.load_job(path), once.decode()


def test_an_update_changes_values_and_tolerances_and_nothing_else(tmp_path):
    values = {"full_scale_rabi": 21e6, "detuning": -3e5, "anharmonicity": -2.1e8, "t1": 12e-6}
    values |= {"detuning_rms": 2e4, "amplitude_rms": 0.004, "line[0].cutoff": 1.8e8}
    before = (JOB + QUBIT).replace("\n", "\r\n")
    job, text = updated(tmp_path, before, values, inverted=True)
    assert 'Full_Scale_Rabi = "21 MHz"  # from Monday\r\n' in text
    kept = [line for line in before.splitlines() if not line.endswith(('Hz"', 'us"', "Monday"))]
    assert set(kept) <= set(text.split("\r\n"))
    assert job.device.tolerance == {"full_scale_rabi": pytest.approx(math.tau * 630e3)}
    assert job.qubit.detunings == pytest.approx([-math.tau * 3e5])
    assert (job.qubit.t1, job.qubit.t2) == (12e-6, 24e-6)
    assert job.qubit.tolerance.keys() == {"detuning", "anharmonicity", "t1"}
    assert [job.noise[name].rms for name in job.noise] == pytest.approx([math.tau * 2e4, 0.004])
    mixer, cable = tomllib.loads(text)["line"]
    assert mixer == {"kind": "mixer", "invert_q": True}
    assert cable == {"kind": "butterworth", "cutoff": "180 MHz", "tolerance": {"cutoff": "5.4 MHz"}}


@pytest.mark.parametrize(
    "noise",
    [
        "[noise.dephasing]\n" + WHITE.replace(", ", "\n"),
        "[[noise.dephasing]]\n" + WHITE.replace(", ", "\n"),
        f"[noise]\ndephasing = {{ {WHITE} }}",
        f"[noise]\ndephasing = [{{ {WHITE} }}]",
    ],
)
def test_slow_noise_is_added_to_other_noise_however_that_is_written(tmp_path, noise):
    text = JOB.replace("[[line]]", "[line]") + noise + "\n"
    job, _ = updated(tmp_path, text, {"detuning_rms": 2e4, "t2": 5e-6}, inverted=True)
    white, static = job.noise["dephasing"].parts
    assert (white.level, static.rms) == (3, pytest.approx(math.tau * 2e4))
    assert [line.kind for line in job.lines] == ["mixer", "butterworth"]


def test_a_power_law_is_scaled(tmp_path):
    rms = math.sqrt(1e7 * (1.5 - 0.5772 - math.log(math.tau / 20e6)))
    job, text = updated(tmp_path, JOB + PINK, {"detuning_rms": 2 * rms})
    assert job.noise["dephasing"].level == pytest.approx(4e7, rel=0.01)
    assert "[noise.dephasing]  # charge" in text


def test_what_is_known_better_stays_and_what_is_ruled_out_goes():
    job = wc.Job(
        device=wc.device(sample_rate="1 GS/s", bits=14, full_scale_rabi="20 MHz"),
        gates={"g": wc.gates.primitive("pi", duration="50 ns")},
        qubit=wc.Qubit(t1="20 us", t2="10 us", tolerance={"t1": "1 us", "t2": "1 us"}),
    )
    t1 = Estimate("t1", "s", 22e-6, 2e-6, 20e-6, True)
    t2 = Estimate("t2", "s", math.inf, math.inf, 10e-6, False, limit=30e-6)

    def qubit_after(*estimates):
        return updated_job(wc.Build(job, {}, {}), Unknowns.of(job), estimates, False).qubit

    assert qubit_after(t1, replace(t2, limit=5e-6)) == job.qubit
    assert qubit_after(replace(t1, value=40e-6), t2) == wc.Qubit(
        t1=40e-6, t2=30e-6, tolerance={"t1": 6e-6}
    )


def test_the_file_of_another_job_is_refused(tmp_path):
    job, text = updated(tmp_path, JOB, {"full_scale_rabi": 21e6})
    (tmp_path / "job.toml").write_text(text.replace("butterworth", "bessel"))
    with pytest.raises(wc.InputError, match="another device, qubit, line or noise"):
        edit_job_file(tmp_path / "job.toml", job, job)


@pytest.mark.long
def test_the_whole_loop(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    job = tmp_path / "job.toml"
    job.write_text(JOB + QUBIT)
    job.chmod(0o640)
    assert main(["compile", "job.toml", "-o", "out"]) == 0
    errors = ["--gain-error", "4%", "--frequency-error", "-300 kHz", "--readout-error", "6%"]
    assert main(["simulate", "out", "--counts", "counts.csv", *errors]) == 0

    lines = (tmp_path / "counts.csv").read_text().splitlines()
    (tmp_path / "bad.csv").write_text("\n".join([*lines, "tune,5,250,0", "tune,5,250,250"]))
    assert main(["fit-qubit", "out", "bad.csv", "--update", "job.toml"]) == 1
    assert "Runs of tune that disagree: 5." in capsys.readouterr().out
    assert job.read_text() == JOB + QUBIT
    assert "FAIL" in (tmp_path / "out" / "fit-qubit.html").read_text()

    assert main(["fit-qubit", "out", "counts.csv", "--update", "job.toml", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    for key, value in {"full_scale_rabi_hz": 20.8e6, "detuning_hz": -300e3, "t1_s": 20e-6}.items():
        found = report["parameters"][key]
        assert abs(found["value"] - value) < 4 * found["standard_error"] < abs(value)
    assert report["readout_errors"] == pytest.approx([0.06, 0.06], abs=0.03)
    assert wc.load_job(job).device.full_scale_rabi == pytest.approx(math.tau * 20.8e6, rel=1e-3)
    assert job.stat().st_mode & 0o777 == 0o640
    assert (tmp_path / "out" / "fit-qubit.html").read_text().count("<img") == 6
    assert main(["verify", "out"]) == 0

    assert main(["fit-qubit", "out", "counts.csv", "--learn", "t3"]) == 2
    assert "--learn: 't3' is not known" in capsys.readouterr().err
