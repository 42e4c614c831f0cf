import json
import subprocess
import sys
from pathlib import Path

import pytest
from standard_job import JOB

from walshcompile.cli.main import main

DIGITAL = """
[device]
sample_rate = "1 GHz"
bits = 24
full_scale_rabi = "1 MHz"

[[line]]
kind = "butterworth"
cutoff = "{} GHz"
domain = "digital"

[gates.x90]
family = "walsh"
duration = "2048 ns"
amplitude_spectrum = {{ 0 = "3 pi", 3 = "pi" }}

[compile]
settle = "0 ns"
refit = false
"""
PLAIN = JOB + '[compile]\nsettle = "40 ns"\nrefit = false'


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*words, job=None):
        if job is not None:
            (tmp_path / "job.toml").write_text(job)
            words = ("compile", "job.toml", "-o", "build", *words)
        return main(words), *capsys.readouterr()

    return run


@pytest.mark.parametrize(("cutoff", "c2"), [(0.25, 2.384e-7), (0.1, 2.258e-6), (0.01, 2.397e-4)])
def test_the_papers_digital_butterworth(run, cutoff, c2):
    _, out, _ = run("--json", job=DIGITAL.format(cutoff))
    delivered = json.loads(out)["gates"]["x90"]["stages"]["delivered"]
    assert delivered["dephasing"]["c2"] == pytest.approx(c2, rel=3e-4)


def test_the_plain_lowering_is_over_budget_and_still_written(run, tmp_path):
    status, out, err = run("--json", job=PLAIN)
    report = json.loads(out)
    gate = report["gates"]["x90"]
    assert (status, err, report["format"], report["passed"]) == (1, "", 1, False)
    assert (gate["samples"], gate["sample_rate_hz"]) == (240, 1e9)
    assert list(gate["stages"]) == ["ideal", "clocked", "quantized", "filtered", "delivered"]
    assert gate["stages"]["clocked"]["dephasing"]["c2"] == pytest.approx((40 / 240) ** 2)
    assert gate["stages"]["delivered"] == gate["stages"]["filtered"]
    assert gate["stages"]["delivered"]["dephasing"]["c2"] == pytest.approx(2.4e-2, abs=5e-4)
    assert gate["stages"]["ideal"]["amplitude"]["infidelity"] is None
    assert json.loads((tmp_path / "build" / "report.json").read_text()) == report
    status, out, _ = run("verify", "build")
    assert status == 1
    assert "FAIL: dephasing C2 2.4e-02 > 0.001. It enters with the clock and the idle time" in out


def test_the_starter_job_passes_and_is_never_overwritten(run, tmp_path):
    assert run("init")[0] == 0
    status, out, _ = run("compile", "job.toml", "-o", "build")
    assert (status, "PASS" in out) == (0, True)
    assert run("verify", "build")[1] in out
    (tmp_path / "job.toml").write_text("mine")
    assert run("init")[0] == 2
    assert (tmp_path / "job.toml").read_text() == "mine"


@pytest.mark.parametrize(
    "name",
    [
        "first_gate",
        "transmon",
        "transmon_on_chip",
        "fluxonium",
        "nv_centre",
        "spin_qubit",
        "trapped_ion",
    ],
)
def test_init_starts_from_any_of_the_examples(run, tmp_path, name):
    assert run("init", "--example", name)[0] == 0
    example = Path(__file__).parents[2] / "examples" / f"{name}.toml"
    assert (tmp_path / "job.toml").read_bytes() == example.read_bytes()


def test_init_names_the_examples_that_there_are(run, tmp_path):
    status, _, error = run("init", "--example", "transmonn")
    assert (status, "--example" in error, "transmon" in error) == (2, True, True)
    assert not (tmp_path / "job.toml").exists()


def test_a_spectrum_fills_the_infidelity_column_and_counts_in_the_budget(run):
    noise = 'kind = "white"\nlevel = 1e4\nquantity = "beta"\nsided = "two"\nunit = "(rad/s)^2/Hz"'
    status, out, _ = run(
        "--json", job=f"{JOB}[budget]\ninfidelity = 2.1e-3\n[noise.dephasing]\n{noise}"
    )
    for stage in json.loads(out)["gates"]["x90"]["stages"].values():
        assert stage["dephasing"]["infidelity"] == pytest.approx(
            1e4 * stage["duration_s"], rel=1e-4
        )
    assert status == 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("angle", "angel", "job.toml: gates.x90.angel: unknown key"),
        ('"50 MHz"', "50", "job.toml: line[0].cutoff: 50 has no unit"),
        ("200 ns", "100 ns", "job.toml: gates.x90: needs a Rabi frequency of 15.78 MHz"),
    ],
)
def test_bad_input_exits_2_and_leaves_the_earlier_build(run, tmp_path, old, new, message):
    (tmp_path / "build").mkdir()
    (tmp_path / "build" / "report.json").write_text("earlier")
    status, out, err = run(job=JOB.replace(old, new))
    assert (status, out) == (2, "")
    assert err.startswith(message)
    assert [path.read_text() for path in (tmp_path / "build").iterdir()] == ["earlier"]
    assert json.loads(run("--json", job=JOB.replace(old, new))[1])["error"]["key"] in message


def test_paths_that_cannot_work_exit_2(run, tmp_path):
    assert "no such file" in run("compile", "absent.toml", "-o", "build")[2]
    assert "not a build" in run("verify", ".")[2]
    (tmp_path / "build").write_text("a file")
    status, _, err = run(job=JOB)
    assert (status, "cannot be written" in err) == (2, True)


def test_help_loads_no_numerical_library():
    code = "import sys; from walshcompile.cli.main import main\ntry: main(['--help'])\n"
    code += "finally: print('numpy' in sys.modules)"
    out = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "compile a job" in out
    assert out.endswith("False\n")


@pytest.mark.parametrize(
    ("keys", "heading", "remark"),
    [
        ('angle = "pi/2"', "90° about x", ""),
        ('angle = "-pi/3"\nphase = "90 deg"', "60° about -y", ""),
        ("angle = 90", "116.62° about x", 'If you meant degrees, write "90 deg"'),
    ],
)
def test_the_heading_says_which_rotation_was_compiled(run, keys, heading, remark):
    out = run(job=JOB.replace('angle = "pi/2"', keys))[1]
    assert out.startswith(f"x90: wamf, {heading}, ")
    assert remark in out


def test_each_figure_over_budget_gets_its_own_cause(run):
    out = run(job=PLAIN.replace("bits = 14", 'bits = 14\ntolerance.full_scale_rabi = "1%"'))[1]
    assert "For the gate error: the nominal figure is within budget" in out
    assert "For the dephasing C2: it enters with the clock" in out


def test_a_gate_that_passes_to_first_order_alone_fails(run):
    noise = '[noise.dephasing]\nkind = "quasi_static"\nquantity = "detuning"\nrms = "300 kHz"'
    status, out = run("--json", job=f"{JOB}[budget]\ninfidelity = 1e-6\n{noise}")[:2]
    gate = json.loads(out)["gates"]["x90"]
    assert gate["stages"]["delivered"]["dephasing"]["infidelity"] < 1e-6 < gate["total_error"]
    assert status == 1
    assert any("count all orders" in note for note in gate["notes"])


def test_a_mistake_in_the_command_is_json_too(run):
    status, out, err = run("compile", "job.toml", "--json")
    assert (status, err.startswith("usage:")) == (2, True)
    assert "--output" in json.loads(out)["error"]["message"]
