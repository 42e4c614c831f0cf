"""A small job for sweeps, and workers that can be made to die."""

import os
import tomllib
from pathlib import Path

JOB = """
[device]
sample_rate = "1 GS/s"
bits = 14
full_scale_rabi = "12.5 MHz"

[gates.x]
family = "primitive"
angle = "pi"
duration = "100 ns"

[compile]
refit = false
"""
LINE = '[[line]]\nkind = "butterworth"\norder = 1\ncutoff = "80 MHz"\n'


def document(extra=""):
    return tomllib.loads(JOB + extra)


def job_file(folder, extra=""):
    (folder / "job.toml").write_text(JOB + extra, encoding="utf-8")
    return folder / "job.toml"


def fatal(work, once, always, marker, tasks, **keywords):
    """Work, but end the process at point `once` the first time, and at `always` each time."""
    points = [task.point for task in tasks]
    if always in points or (once in points and not Path(marker).exists()):
        if once in points:
            Path(marker).touch()
        os._exit(1)
    return work(tasks, **keywords)
