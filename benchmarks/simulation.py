"""A 1000-trace noisy simulation, against QuTiP's solver trace by trace. Needs `qutip`.

    python benchmarks/simulation.py

The waveform is what a 200 ns WAMF delivers through a 50 MHz line, under 1/f dephasing and white
amplitude noise. Our time is a whole `simulate`: drawing the traces, propagating and predicting.
QuTiP is handed the same traces, and only its solves are timed, at its default method and
tolerances. Those leave single traces a few percent off, so a few are solved again tightly, untimed.
"""

import sys
import time

import numpy as np
import qutip

import walshcompile as wc
from walshcompile.qubit.stepping import Stepping

TRACES, TIMED, TIGHT, TARGET = 1000, 50, 3, 100


def delivered() -> wc.Pulse:
    job = wc.Job(
        device=wc.device("generic", sample_rate="1 GS/s", bits=14, full_scale_rabi="12.5 MHz"),
        gates={"x90": wc.gates.wamf(angle=np.pi / 2, duration=200e-9)},
        lines=(wc.lines.Butterworth(order=1, cutoff="50 MHz"),),
    )
    return wc.compile_job(job).gates["x90"].delivered


def spectra() -> dict[str, wc.noise.Spectrum]:
    return {
        "dephasing": wc.noise.PowerLaw(
            level=1e9,
            exponent=-1,
            reference="1 Hz",
            low_cutoff="1 Hz",
            quantity="detuning",
            sided="one",
            unit="Hz^2/Hz",
        ),
        "amplitude": wc.noise.White(level=1e-11, quantity="amplitude", sided="one", unit="1/Hz"),
    }


def solve(
    steps: wc.Pulse, dephasing: np.ndarray, amplitude: np.ndarray, **options: object
) -> np.ndarray:
    """QuTiP's unitary for one trace, with the duration as the unit of time."""
    drive = steps.drive * (1 + amplitude) / 2
    terms = [
        [operator, np.append(values, values[-1]) * steps.duration]
        for operator, values in (
            (qutip.sigmax(), drive.real),
            (qutip.sigmay(), drive.imag),
            (qutip.sigmaz(), dephasing),
        )
        if values.any()
    ]
    hamiltonian = qutip.QobjEvo(terms, tlist=steps.edges / steps.duration, order=0)
    solver = qutip.SESolver(hamiltonian, options={"nsteps": 10**6, **options})
    return solver.run(qutip.qeye(2), [0, 1]).final_state.full()


def measure() -> tuple[float, float]:
    """Our seconds and QuTiP's, for 1000 traces. QuTiP solves the first 50, and is scaled up."""
    pulse = delivered()
    wc.simulate(pulse, spectra(), traces=2)  # imports
    started = time.perf_counter()
    run = wc.simulate(pulse, spectra(), traces=TRACES, seed=1)
    ours = time.perf_counter() - started

    stepping = Stepping.of(pulse, spectra())
    batch = next(stepping.batches(TRACES, seed=1))
    traces = [
        (batch["dephasing"][stepping.cells, k], batch["amplitude"][stepping.cells, k])
        for k in range(TIMED)
    ]
    solve(stepping.steps, *traces[0])
    started = time.perf_counter()
    unitaries = [solve(stepping.steps, *trace) for trace in traces]
    baseline = (time.perf_counter() - started) * TRACES / TIMED

    tight = [solve(stepping.steps, *trace, atol=1e-12, rtol=1e-11) for trace in traces[:TIGHT]]
    for solved, tolerance in ((unitaries, 0.1), (tight, 1e-4)):
        theirs = np.array([wc.gate_error(unitary, pulse.unitary()) for unitary in solved])
        distance = np.abs(theirs - run.infidelities[: len(solved)]).mean() / run.mean
        if not distance < tolerance:
            raise RuntimeError(f"QuTiP's traces differ by {distance:.2g} of the mean infidelity.")
    return ours, baseline


if __name__ == "__main__":
    ours, baseline = measure()
    print(f"walshcompile {ours:.3f} s, QuTiP {baseline:.1f} s: {baseline / ours:.0f} times faster")
    sys.exit(baseline / ours < TARGET)
