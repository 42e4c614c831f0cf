"""Whole processes, from the start of the interpreter to its exit."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from stopwatch import slowdown, timed

COMMAND = Path(sys.executable).with_name("walshcompile")
EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "first_gate.toml"


def process_time(words, repeats, first_run=False):
    """Each run has a folder of its own. On a first run matplotlib has no font cache yet."""
    with tempfile.TemporaryDirectory() as scratch:

        def run(folder):
            environment = {**os.environ, "MPLCONFIGDIR": folder if first_run else scratch}
            subprocess.run(words, cwd=folder, env=environment, check=True, capture_output=True)

        return timed(run, lambda seed: tempfile.mkdtemp(dir=scratch), repeats)[0]


def help_text():
    ours = process_time([COMMAND, "--help"], 11)
    return slowdown(
        ours, process_time([sys.executable, "-c", "import numpy"], 11), "importing numpy", 2
    )


def example(first_run):
    ours = process_time([COMMAND, "compile", EXAMPLE, "-o", "out"], 5, first_run)
    imports = [sys.executable, "-c", "import scipy.signal, matplotlib.pyplot"]
    return slowdown(
        ours, process_time(imports, 5, first_run), "importing scipy.signal and pyplot", 2
    )
