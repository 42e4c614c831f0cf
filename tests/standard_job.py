"""The device and job that most tests of the compiler start from."""

import numpy as np

import walshcompile as wc

DEVICE = {"sample_rate": 1e9, "bits": 14, "full_scale_rabi": "12.5 MHz"}
POLE = wc.lines.Butterworth(cutoff="50 MHz")
X90 = wc.gates.wamf(angle=np.pi / 2, duration=200e-9)

JOB = """
[device]
sample_rate = "1 GHz"
bits = 14
full_scale_rabi = "12.5 MHz"

[[line]]
kind = "butterworth"
cutoff = "50 MHz"

[gates.x90]
family = "wamf"
angle = "pi/2"
duration = "200 ns"
"""


def job_of(gate=X90, lines=(), device=None, budget=None, noise=None, **options):
    return wc.Job(
        device=wc.device(**{**DEVICE, **(device or {})}),
        gates={"g": gate},
        lines=lines,
        options=wc.Options(**options),
        budget=wc.Budget(**(budget or {})),
        noise=noise or {},
    )


def compiled(*args, **keys):
    return wc.compile_job(job_of(*args, **keys)).gates["g"]


def reported(*args, **keys):
    return wc.compile_job(job_of(*args, **keys)).report()["gates"]["g"]
