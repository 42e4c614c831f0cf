import json
import shutil
from pathlib import Path

import pytest
from walshcompile.backends.awg.emulator import EmulatedTrueform, Fault, Server

from walshcompile.cli.main import main

JOB = Path(__file__).parents[2] / "examples" / "keysight_33500b.toml"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    made = tmp_path_factory.mktemp("upload") / "build"
    assert main(["compile", str(JOB), "-o", str(made)]) == 0
    return str(made)


def test_a_dry_run_prints_only_json(folder, capsys):
    assert main(["upload", folder, "--dry-run", "--select", "y180", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["format"], result["passed"]) == (1, True)
    assert (result["upload"]["selected"], result["upload"]["armed"]) == ("y180", False)
    assert "clears all waveforms" in result["upload"]["notices"][0]


@pytest.mark.parametrize("arm", [False, True])
def test_only_arm_turns_the_outputs_on(folder, arm, capsys):
    with Server(EmulatedTrueform()) as server:
        assert main(["upload", folder, "--resource", server.resource, *["--arm"] * arm]) == 0
    assert server.instrument.live == arm
    assert ("The outputs are ON" in capsys.readouterr().out) == arm


def test_a_fault_exits_3_and_gives_the_state(folder, capsys):
    with Server(EmulatedTrueform(), [Fault("late", "POIN")]) as server:
        words = ["upload", folder, "--resource", server.resource, "--arm", "--timeout", "500 ms"]
        assert main(words) == 3
    assert "its outputs are off" in capsys.readouterr().err
    assert not server.instrument.live


def test_force_does_not_send_a_damaged_build(folder, tmp_path, capsys):
    copy = shutil.copytree(folder, tmp_path / "moved")
    (copy / "x90/i.bin").write_bytes((copy / "x90/i.bin").read_bytes()[::-1])
    with Server(EmulatedTrueform()) as server:
        assert main(["upload", str(copy), "--resource", server.resource, "--force"]) == 2
    assert "i.bin" in capsys.readouterr().err
    assert server.instrument.log == []


def test_over_budget_exits_1_unless_forced(tmp_path):
    job, build = tmp_path / "job.toml", str(tmp_path / "build")
    job.write_text(JOB.read_text() + "[budget]\nspill = 1e-12\n")
    assert main(["compile", str(job), "-o", build]) == 1
    assert main(["upload", build, "--dry-run"]) == 1
    assert main(["upload", build, "--dry-run", "--force"]) == 0


def test_there_is_no_default_instrument(folder, capsys):
    assert main(["upload", folder]) == 2
    assert "resource: is missing" in capsys.readouterr().err
