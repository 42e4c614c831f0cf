"""Runs every example, and every snippet in the README and the docs, as a reader would.

On each page, in a scratch folder with a copy of examples/: Python blocks share a namespace. Shell
lines must exit 0, or as their "# exit N" says. A TOML or CSV block that opens with "# name.toml" is
saved under that name. Other TOML blocks must be valid parts of a job.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import matplotlib
import pytest
from standard_job import JOB

import walshcompile as wc
from walshcompile.cli.main import main
from walshcompile.io.job import job_from_document

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SET_UP = ("python3 -m venv", ". .venv", "pip ", "pytest")  # what .ci/run itself does


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("MPLBACKEND", "agg")
    matplotlib.use("agg")
    return tmp_path


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text(encoding="utf-8"), re.S | re.M)


def run_line(line):
    for command in line.split(" && "):
        words = shlex.split(command, comments=True)
        if not words or command.startswith(SET_UP):
            continue
        if words[0] == "walshcompile" and not set(words) & {">", ">>", "|"}:
            status = main(words[1:])
        else:
            status = subprocess.run(command, shell=True, timeout=300).returncode
        expected = re.search(r"# exit (\d)", command)
        assert status == (int(expected[1]) if expected else 0), command


def check_job_part(text, folder):
    part, whole = tomllib.loads(text), tomllib.loads(JOB)
    if "project" in part or "entry-points" in text:
        return  # a package's own pyproject.toml
    if "model" not in part.get("device", {}):
        part["device"] = whole["device"] | part.get("device", {})
    part["gates"] = whole["gates"] | part.get("gates", {})
    job_from_document(part, folder)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_snippet_runs(page, scratch):
    namespace = {"__name__": "__main__"}
    for language, text in blocks(page):
        assert language in ("python", "sh", "toml", "csv", "json", "text", "c", "verilog")
        if language == "python":
            exec(compile(text, page.name, "exec"), namespace)
        elif language == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                run_line(line)
        elif named := re.match(r"# ([\w.-]+\.(?:toml|csv))\n", text):
            (scratch / named[1]).write_text(text[named.end() :], encoding="utf-8")
        elif language == "toml":
            check_job_part(text, scratch)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)#\s]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


def test_the_readme_shows_the_real_output(scratch, capsys):
    main(["compile", "examples/first_gate.toml", "-o", "out"])
    shown = next(text for language, text in blocks(ROOT / "README.md") if language == "text")

    def without_rounding(text):
        return re.sub(r"\d\.\de-([23]\d|1[2-9])", "0", text).split()

    assert without_rounding(capsys.readouterr().out) == without_rounding(shown)


@pytest.mark.parametrize("job", sorted((ROOT / "examples").glob("*.toml")), ids=lambda p: p.name)
def test_every_example_job_passes_and_each_laboratory_beats_its_plain_pulse(job):
    build = wc.compile_job(wc.load_job(job))
    assert build.passed
    if job.stem in ("transmon", "nv_centre", "spin_qubit", "trapped_ion"):
        gains = [gate.plain_pulse.total_error / gate.total_error for gate in build.gates.values()]
        assert max(gains) > 1.5


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
def test_every_example_script_runs(script, scratch):
    if "sys.argv[1:]" in script.read_text(encoding="utf-8"):
        manual = "".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/*.md"))
        assert f"\npython examples/{script.name} " in manual  # which runs it with its arguments
        return
    done = subprocess.run(
        [sys.executable, f"examples/{script.name}"], capture_output=True, text=True
    )
    if "No module named 'qick'" in done.stderr:
        pytest.skip("qick is not installed")
    assert done.returncode == 0, done.stderr
