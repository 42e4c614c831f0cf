"""The gradient of a filter function, against that of the `filter_functions` package."""

import warnings

import engine
import numpy as np
from stopwatch import speedup, timed

import walshcompile as wc

OMEGA = np.geomspace(1e-1, 1e2, 200)


def ours(columns):
    return wc.filter_function_gradient(wc.Pulse(*columns), OMEGA)


def peer(columns):
    import filter_functions

    durations, rates, phases = columns
    x, y, z = filter_functions.util.paulis[1:]
    drive = [[x / 2, rates * np.cos(phases), "X"], [y / 2, rates * np.sin(phases), "Y"]]
    pulse = filter_functions.PulseSequence(drive, [[z, np.ones(len(rates)), "Z"]], durations)
    with warnings.catch_warnings(action="ignore"):
        [slopes] = pulse.get_filter_function_derivative(OMEGA)  # (segments, controls, frequencies)
    return ((slopes[:, 0] + 1j * slopes[:, 1]) * OMEGA**2 / 2).T


def against_peer(count):
    def fresh(seed):
        return engine.segments(count, seed)

    our_time, found = timed(ours, fresh, 15)
    their_time, expected = timed(peer, fresh, 3)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8 * np.abs(expected).max())
    return speedup(our_time, their_time, "`filter_functions`")
