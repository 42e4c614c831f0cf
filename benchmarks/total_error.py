"""What a qubit and noise add to a compile, and the same average in QuTiP."""

import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from stopwatch import slowdown, speedup, timed

import walshcompile as wc

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from laboratory import by_qutip

QUBITS = {
    "two levels": wc.Qubit(t1="100 us", t2="120 us"),
    "transmon": wc.Qubit(t1="100 us", t2="120 us", anharmonicity="-220 MHz"),
}
NOISE = {
    "dephasing": wc.noise.QuasiStatic(rms="50 kHz", quantity="detuning"),
    "amplitude": wc.noise.QuasiStatic(rms="0.1%", quantity="amplitude"),
}


def bare(seed):
    return wc.Job(
        device=wc.device(sample_rate="1 GS/s", bits=14, full_scale_rabi="12.5 MHz"),
        lines=[wc.lines.Butterworth(cutoff="50 MHz")],
        gates={"g": wc.gates.wamf(angle=np.pi / 2 + 0.01 * seed, duration=200e-9)},
    )


def real(qubit):
    return lambda seed: replace(bare(seed), qubit=QUBITS[qubit], noise=NOISE)


def reported(job):
    """A compile, with the plain pulse and the sensitivities that its report shows."""
    build = wc.compile_job(job)
    build.report()
    return build


def against_bare(qubit, work=reported):
    ours, theirs = (timed(work, job, 7)[0] for job in (real(qubit), bare))
    return slowdown(ours, theirs, "the same with no qubit and no noise", 5)


def against_qutip(qubit):
    """The total error of samples that are already compiled, by five Gauss nodes in each noise."""
    build = wc.compile_job(real(qubit)(0))
    gate = build.gates["g"]
    ours, judged = timed(lambda _: build.judged({"g": gate.codes}), int, 7)
    start = time.perf_counter()
    expected = by_qutip(gate.samples, build.job, gate.gate.target, count=5)[0]
    theirs = time.perf_counter() - start
    np.testing.assert_allclose(judged.gates["g"].total_error, expected, rtol=0.01)
    return speedup(ours, theirs, "QuTiP's `mesolve`", 100)
