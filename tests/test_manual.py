"""Runs every example, and every snippet in the README and the docs, as a reader would.

On each page, in a scratch folder with a copy of examples/: Python blocks share a namespace. Shell
lines must exit 0, or as their "# exit N" says. A TOML or CSV block that opens with "# name.toml" is
saved under that name, and one that opens with "# add to name.toml" is appended. Other TOML blocks
must be valid parts of a job. A text block right after a shell block is what that block prints.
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
from walshcompile.io.job.document import job_from_document

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SET_UP = ("python3 -m venv", ". .venv", "pip ", "pytest", "mkdocs")  # what .ci/run itself does
# The other pages and examples search for a gate, fit a line, draw plots or load a vendor's tools.
QUICK = {"python.md", "targets.md", "circuit-targets.md", "lines.md", "physics.md", "ideas.md"}
QUICK |= {"first_gate.toml", "fpga_image.toml", "circuits.toml", "qblox_qcm.py"}


def by_name(paths):
    return [
        pytest.param(path, id=path.name, marks=[] if path.name in QUICK else [pytest.mark.long])
        for path in paths
    ]


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("MPLBACKEND", "agg")
    matplotlib.use("agg")
    return tmp_path


def blocks(page):
    """Each block's language and text, and the output that the page shows for it."""
    pattern = r"^```(\w*)\n(.*?)^```$(?=\n\n```text\n(.*?)^```$|)"
    return re.findall(pattern, page.read_text(encoding="utf-8"), re.S | re.M)


def check_output(shown, printed):
    """The words must be the same, where "..." stands for any lines. So must the leading figures.

    Other numbers may differ, since a search ends a little elsewhere with other libraries.
    """
    number = r"<?-?\d[\d.,]*(?:e[-+]\d+)?"

    def words(text):
        return " ".join(re.sub(r"─+", "", re.sub(f"\\+?{number}", "0", text)).split())

    pieces = (re.escape(words(piece)) for piece in re.split(r"^\.\.\.$", shown, flags=re.M))
    assert re.fullmatch(".*".join(pieces), words(printed)), printed
    for lead in ("Total error ", ": (?=[0-9.]+ times)", "per Clifford: ", 'cutoff = "'):
        theirs, ours = (re.findall(f"{lead}({number})", text) for text in (shown, printed))
        if theirs:
            assert float(ours[0]) == pytest.approx(float(theirs[0]), rel=0.25)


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


# The snippets of stacks.md need a laboratory's own objects, so tests/backends/stacks runs them.
@pytest.mark.parametrize("page", by_name(page for page in PAGES if page.name != "stacks.md"))
def test_every_snippet_runs(page, scratch, capsys):
    namespace = {"__name__": "__main__"}
    for language, text, shown in blocks(page):
        assert language in ("python", "sh", "toml", "csv", "json", "text", "c", "verilog")
        if language == "python":
            if "import scqubits" in text:
                pytest.importorskip("scqubits")
            exec(compile(text, page.name, "exec"), namespace)
        elif language == "sh":
            capsys.readouterr()
            for line in text.replace("\\\n", " ").splitlines():
                run_line(line)
            if shown:
                check_output(shown, capsys.readouterr().out)
        elif named := re.match(r"# (add to )?([\w.-]+\.(?:toml|csv))\n", text):
            with (scratch / named[2]).open("a" if named[1] else "w", encoding="utf-8") as file:
                file.write(text[named.end() :])
        elif language == "toml":
            check_job_part(text, scratch)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)#\s]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


@pytest.mark.long
def test_the_pictures_can_be_drawn_again(tmp_path):
    subprocess.run([sys.executable, ROOT / "docs" / "pictures.py", tmp_path], check=True)
    names = [{path.name for path in f.iterdir()} for f in (tmp_path, ROOT / "docs" / "pictures")]
    assert names[0] == names[1]


@pytest.mark.parametrize("job", by_name(sorted((ROOT / "examples").glob("*.toml"))))
def test_every_example_job_passes_and_each_searched_one_beats_its_standard_pulse(job):
    build = wc.compile_job(wc.load_job(job))
    assert build.passed
    if job.stem in ("transmon", "transmon_on_chip", "nv_centre", "spin_qubit", "trapped_ion"):
        gains = [g.standard_pulse.total_error / g.total_error for g in build.gates.values()]
        assert max(gains) > 1.3


@pytest.mark.parametrize("script", by_name(sorted((ROOT / "examples").glob("*.py"))))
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
