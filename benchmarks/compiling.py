"""A whole compile, and the making of a long buffer."""

import warnings

import engine
import numpy as np
from stopwatch import slowdown, speedup, timed

import walshcompile as wc
from walshcompile.compiler.planning import plan_gate
from walshcompile.compiler.quantize import nearest_codes

LONG = 2 * 10**7
FULL_SCALE = 2 * np.pi * 1e3


def whole_compile():
    """From the gate's name to the verdict: solve, clock, refit, encode, decode and judge."""

    def compile_gate(angle):
        job = wc.Job(
            device=wc.device(sample_rate="1 GS/s", bits=14, full_scale_rabi="1.25 MHz"),
            lines=[wc.lines.Butterworth(cutoff="50 MHz")],
            gates={"x": wc.gates.wamf(angle=angle, duration=2048e-9)},
        )
        return wc.compile_job(job).gates["x"]

    ours, gate = timed(compile_gate, lambda seed: np.pi / 2 + 0.01 * seed, 15)
    assert gate.passed
    assert gate.stages["delivered"].dephasing.c2 < 1e-10
    rates = gate.samples[:2048, 0] / 8191 * 2 * np.pi * 1.25e6 * 2048e-9
    columns = np.full(2048, 1 / 2048), rates, np.zeros(2048)
    theirs, expected = timed(engine.peer, lambda seed: columns, 3)
    engine.check_agreement(engine.ours(columns), expected, engine.OMEGA)
    return speedup(ours, theirs, "one `filter_functions` evaluation", 10)


def table(seed):
    """64 I/Q levels as fractions of full scale, each held for the same whole number of ticks."""
    return np.random.default_rng(seed).uniform(-0.7, 0.7, (64, 2))


def our_codes(levels):
    pulse = wc.Pulse.from_drive(LONG / 64 / 1e9, levels @ [1, 1j] * FULL_SCALE)
    device = wc.Device(sample_rate=1e9, bits=14, full_scale_rabi=FULL_SCALE)
    job = wc.Job(device=device, gates={"x": wc.Gate(pulse, pulse.unitary())})
    return nearest_codes(plan_gate(job, job.gates["x"])).samples()


def codes_against_repeat():
    def repeat(levels):
        # Each I/Q pair as one 32-bit item, which is the quickest way to call it.
        pairs = np.rint(levels * 8191).astype(np.int16).view(np.int32)
        return np.repeat(pairs[:, 0], LONG // 64).view(np.int16).reshape(-1, 2)

    ours, found = timed(our_codes, table, 9)
    theirs, expected = timed(repeat, table, 9)
    assert np.array_equal(found, expected)
    return slowdown(ours, theirs, "`numpy.repeat`", 2)


def codes_against_qupulse():
    with warnings.catch_warnings(action="ignore"):
        from qupulse.program.loop import to_waveform
        from qupulse.pulses import TablePT

    times = np.arange(LONG, dtype=float)

    def render(levels):
        step = LONG // 64
        entries = {
            name: [
                *((k * step, value, "hold") for k, value in enumerate(column)),
                (LONG, 0, "hold"),
            ]
            for name, column in zip("IQ", levels.T.tolist(), strict=True)
        }
        waveform = to_waveform(TablePT(entries).create_program())
        return [np.rint(waveform.get_sampled(name, times) * 8191).astype(np.int16) for name in "IQ"]

    ours, found = timed(our_codes, table, 9)
    theirs, expected = timed(render, table, 3)
    assert np.array_equal(found.T, expected)
    return speedup(ours, theirs, "qupulse", 1)
