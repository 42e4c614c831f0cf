"""The filter-function engine against the `filter_functions` package, and against itself."""

import subprocess
import sys
import warnings

import numpy as np
from stopwatch import Row, slowdown, speedup, timed

import walshcompile as wc

OMEGA = np.geomspace(1e-3, 1e3, 1000)


def segments(count, seed, equal=True):
    """Random I/Q levels over a duration of 1."""
    rng = np.random.default_rng(seed)
    durations = np.full(count, 1 / count) if equal else rng.uniform(0, 2 / count, count)
    return durations, rng.uniform(0, 6 * np.pi, count), rng.uniform(-np.pi, np.pi, count)


def ours(columns, omega=OMEGA):
    return wc.filter_functions(wc.Pulse(*columns), omega)


def peer(columns, omega=OMEGA):
    import filter_functions

    durations, rates, phases = columns
    x, y, z = filter_functions.util.paulis[1:]
    drive = [[x / 2, rates * np.cos(phases), "X"], [y / 2, rates * np.sin(phases), "Y"]]
    pulse = filter_functions.PulseSequence(
        drive, [*drive, [z, np.ones(len(rates)), "Z"]], durations
    )
    with warnings.catch_warnings(action="ignore"):
        matrix = pulse.get_filter_function(omega).real * omega**2 / 2
    return {"dephasing": matrix[2, 2], "amplitude": matrix[:2, :2].sum(axis=(0, 1))}


def check_agreement(found, expected, omega):
    for noise, values in expected.items():
        np.testing.assert_allclose(
            found[noise] ** 0.5 / omega, values**0.5 / omega, rtol=0, atol=1e-9
        )


def against_peer(count, target=None, equal=True, nyquist=False):
    omega = np.linspace(1, np.pi * count, 1000) if nyquist else OMEGA

    def fresh(seed):
        return segments(count, seed, equal)

    our_time, found = timed(lambda columns: ours(columns, omega), fresh, 51)
    their_time, expected = timed(
        lambda columns: peer(columns, omega), fresh, 51 if count < 99 else 3
    )
    check_agreement(found, expected, omega)
    return speedup(our_time, their_time, "`filter_functions`", target)


def scaling(count):
    """The same waveform in ten times the samples, which must give the same result."""

    def fresh(samples):
        return lambda seed: [
            np.full(samples, 1 / samples),
            *(np.repeat(column, samples // 1000) for column in segments(1000, seed)[1:]),
        ]

    short, expected = timed(ours, fresh(count), 5)
    long, found = timed(ours, fresh(10 * count), 3)
    check_agreement(found, expected, OMEGA)
    return slowdown(long, short, "itself, at a tenth", 13)


def memory():
    """The peak resident size of a whole process, the caller's own arrays included."""
    peak = int(subprocess.check_output([sys.executable, __file__]))
    return Row(f"{peak / 1e6:.0f} MB", "", "", "", "under 1 GB", peak < 1e9)


if __name__ == "__main__":
    import re
    from pathlib import Path

    ours(segments(10**7, 0))
    # Unlike getrusage, this does not inherit the parent's peak. Linux only.
    print(1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]))
