"""The search for an optimal gate: its errors and times, beside the standard pulse and GRAPE.

    python benchmarks/optimal.py                 all but the survey
    python benchmarks/optimal.py laboratories    the four laboratories, and `start`
    python benchmarks/optimal.py grape           GRAPE on two of those laboratories
    python benchmarks/optimal.py race            GRAPE on problems that it can state in full
    python benchmarks/optimal.py neighbours      what two neighbours add to the time
    python benchmarks/optimal.py sweep           a table of transmons with `start`
    python benchmarks/optimal.py survey [JOBS]   random jobs against twenty times the effort

The tables give the errors of the emitted samples, replayed by the tests' own integrator. Times are
processor time. Set OMP_NUM_THREADS=1, so that all the work is on one thread of one process.
"""

import itertools
import sys
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from size import measured

import walshcompile as wc
from walshcompile.search.optimal.case_sample import qubit_cases
from walshcompile.search.optimal.descent import Descent, Stopping
from walshcompile.search.optimal.space import SearchSpace

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))
from laboratory import LABS, lab_error, lab_job  # noqa: E402
from survey import search_case  # noqa: E402

# GRAPE does not search the duration, so it gets these: segments, samples in each, zeros after.
GRAPE_SHAPES = {
    "transmon": [(14, 1, 5), (16, 1, 5), (20, 1, 5)],
    "nv": [(16, 4, 4), (16, 7, 4), (16, 10, 4)],
}
LETTERS = {"transmon": "A", "nv": "B", "spin": "C", "ion": "D"}  # as in docs/optimal.md

# Each race has a laboratory's levels and detunings, and 16 segments of so many samples.
RACE_TICKS = {"transmon": 2, "nv": 10}
RACE_SEGMENTS = 16
RACE_GOAL = 1e-6
RACE_REPEATS = 9
NEIGHBOURS = """
[[qubit.neighbours]]
detuning = "-90 MHz"
anharmonicity = "-220 MHz"
coupling = "2 MHz"
crosstalk = 0.1

[[qubit.neighbours]]
detuning = "130 MHz"
anharmonicity = "-220 MHz"
coupling = "2 MHz"
crosstalk = 0.05
"""


def timed(work, *arguments):
    start = time.process_time()
    result = work(*arguments)
    return time.process_time() - start, result


def command(job, folder):
    seconds, _ = measured(["compile", str(job), "-o", str(folder)], folder.parent)
    return seconds


def laboratories(scratch):
    headers = ["Laboratory", "Total error", "Window", "Terms", "Standard pulse", "Ratio"]
    headers += ["Gain drift", "Best named", "Time", "Restart"]
    print(f"| {' | '.join(headers)} |")
    print("|---" * len(headers) + "|")
    for name in LETTERS:
        unit = np.median([command(ROOT / "examples/first_gate.toml", scratch / "u") for _ in "abc"])
        seconds, job = command(LABS / f"{name}.toml", scratch / name), lab_job(name)
        build = wc.load_build(scratch / name)
        gate = build.gates["g"]
        report = build.report()["gates"]["g"]
        search = report["search"]
        tried = [(t["total_error"], t["family"]) for t in search["trials"] if not t["is_bound"]]
        named = min(t for t in tried if t[1] not in ("optimal", "plain pulse"))
        standard = gate.standard_pulse
        ours = lab_error(gate.samples, job, gate.gate.target)[0]
        theirs = lab_error(standard.codes.samples(), job, standard.exposure.target)[0]
        drift = report["drift"]["gain"]
        weaker = replace(job.device, full_scale_rabi=0.99 * job.device.full_scale_rabi)
        fresh, again = (
            timed(recompiled, replace(job, device=weaker), start)[0]
            for start in (None, scratch / name)
        )
        print(
            f"| {LETTERS[name]} | {ours:.1e} "
            f"| {gate.delivered.duration * 1e9:.5g} ns "
            f"| {np.count_nonzero([search['in_phase'], search['quadrature']])} "
            f"| {theirs:.1e}, {standard.family} of {standard.duration * 1e9:.4g} ns "
            f"| {theirs / ours:.2g} | {'over 10%' if drift is None else f'{100 * drift:.2g}%'} "
            f"| {named[0]:.1e}, {named[1]} "
            f"| {seconds:.1f} s, {seconds / unit:.1f} first gates "
            f"| {fresh / again:.0f} times faster |",
            flush=True,
        )


def recompiled(job, start):
    gate = wc.gates.optimal(**job.gates["g"].parameters, start=start)
    return wc.compile_job(replace(job, gates={"g": gate}))


def grape(job, segments, ticks, zeros, seed, goal=2e-9):
    """Samples from qutip-qtrl, and its own error. It knows the levels and the detunings."""
    with warnings.catch_warnings(action="ignore"):
        import qutip
        from qutip_qtrl.pulseoptim import optimize_pulse_unitary
    qubit, rate, target = job.qubit, job.device.sample_rate, job.gates["g"].target
    size, lines = 5 if qubit.anharmonicity else 2, np.array(qubit.detunings or [0.0])
    n, copies = np.arange(size), np.eye(len(lines))
    a = np.kron(copies, np.diag(np.sqrt(n[1:]), 1)) * job.device.full_scale_rabi / rate / 2
    energies = -(qubit.anharmonicity or 0) * n * (n - 1) / 2 - np.outer(lines, n - 0.5)
    start = np.kron(copies, np.eye(size, 2))
    np.random.seed(seed)  # noqa: NPY002  (qutip-qtrl draws from the global generator)
    result = optimize_pulse_unitary(
        qutip.Qobj(np.diag(energies.ravel() / rate)),
        [qutip.Qobj(a + a.T), qutip.Qobj(1j * (a.T - a))],
        qutip.Qobj(start),
        qutip.Qobj(start @ np.kron(copies, target)),
        num_tslots=segments,
        evo_time=segments * ticks,
        amp_lbound=-(0.5**0.5),  # the largest square within full scale
        amp_ubound=0.5**0.5,
        fid_err_targ=goal / 2,
        min_grad=1e-12,
        max_iter=500,
    )
    levels = np.vstack((np.repeat(result.final_amps, ticks, axis=0), np.zeros((zeros, 2))))
    return np.rint(32767 * levels), 2 * result.fid_err


def against_grape(_):
    print("\n| Laboratory | Ours | Time | GRAPE | In its own model | Time |")
    print("|---|---|---|---|---|---|")
    for name, shapes in GRAPE_SHAPES.items():
        job = lab_job(name)
        target = job.gates["g"].target
        seconds, build = timed(wc.compile_job, job)
        runs = [timed(grape, job, *shape, seed) for shape in shapes for seed in range(4)]
        error, own = min((lab_error(s, job, target)[0], own) for _, (s, own) in runs)
        print(
            f"| {LETTERS[name]} | {lab_error(build.gates['g'].samples, job, target)[0]:.1e} "
            f"| {seconds:.1f} s | {error:.1e} | {own:.1e} | {sum(run[0] for run in runs):.1f} s |",
            flush=True,
        )


def grape_start(job, ticks, seed):
    """The samples that one random start of GRAPE reaches, and their error in its own model."""
    return grape(job, RACE_SEGMENTS, ticks, 0, seed, RACE_GOAL)


def our_start(job, ticks, seed):
    """The same for the search's solver, from levels that are drawn as GRAPE's are."""
    space = SearchSpace.of(job, job.gates["g"])
    binning = space.binning(RACE_SEGMENTS * ticks, 0, RACE_SEGMENTS)
    levels = np.random.default_rng(seed).uniform(-1, 1, (RACE_SEGMENTS, 2)) @ [1, 1j] / 2**0.5
    pulse = wc.Pulse.from_drive(ticks / space.sample_rate, levels * space.max_rabi)
    qubits = qubit_cases(job, space.qubit_model.with_spare_level())  # GRAPE has five levels too
    run = Descent(replace(space.error_model(binning), qubits=qubits), binning.terms_of(pulse))
    for _ in range(50):
        if run.advance(Stopping(steps=2, least_gain=0)).cost < RACE_GOAL:
            break
    levels = np.repeat(binning.levels(run.terms) / space.max_rabi, ticks)
    return np.rint(32767 * np.column_stack((levels.real, levels.imag))), run.cost


def time_to_goal(start, job, ticks, seeds):
    """That of as many starts as it takes. Checking a result is not counted."""
    total = 0.0
    while True:
        seconds, (samples, _) = timed(start, job, ticks, next(seeds))
        total += seconds
        if lab_error(samples, job, job.gates["g"].target)[0] < 1.1 * RACE_GOAL:
            return total


def race(_):
    print(
        f"\n| To an error of {RACE_GOAL:.0e} | GRAPE | Our solver | Our whole compile | Its error |"
    )
    print("|---|---|---|---|---|")
    for name, ticks in RACE_TICKS.items():
        lab = lab_job(name)
        duration = RACE_SEGMENTS * ticks / lab.device.sample_rate
        gate = wc.gates.optimal(lab.gates["g"].parameters["angle"], duration=duration)
        qubit = replace(lab.qubit, t1=None, t2=None)
        job = replace(lab, lines=(), noise={}, qubit=qubit, gates={"g": gate})
        medians = []
        for start in (grape_start, our_start):
            seeds = itertools.count()
            times = [time_to_goal(start, job, ticks, seeds) for _ in range(RACE_REPEATS)]
            medians.append(np.median(times))
        seconds, build = timed(wc.compile_job, job)
        error = lab_error(build.gates["g"].samples, job, gate.target)[0]
        cells = " | ".join(f"{1e3 * median:.0f} ms" for median in medians)
        print(f"| {LETTERS[name]} | {cells} | {seconds:.1f} s | {error:.0e} |", flush=True)


def neighbours(scratch):
    alone = LABS / "transmon.toml"
    among = scratch / "among.toml"
    among.write_text(alone.read_text(encoding="utf-8") + NEIGHBOURS, encoding="utf-8")
    before, seconds, after = (command(job, scratch / "out") for job in (alone, among, alone))
    ratio = 2 * seconds / (before + after)
    print(f"\nWith two neighbours the command takes {ratio:.1f} times as long.")


def sweep(scratch, qubits=100):
    """Each is up to 1% off the earlier build's transmon in its drive, and 2% in anharmonicity."""
    command(LABS / "transmon.toml", scratch / "earlier")
    random = np.random.default_rng(0)
    rows = ["full_scale_rabi (MHz),anharmonicity (MHz),start"]
    for _ in range(qubits):
        rabi = 80 * random.uniform(0.99, 1.01)
        anharmonicity = -220 * random.uniform(0.98, 1.02)
        rows.append(f"{rabi:.3f},{anharmonicity:.2f},{scratch / 'earlier'}")
    (scratch / "table.csv").write_text("\n".join(rows), encoding="utf-8")
    words = ["sweep", str(LABS / "transmon.toml"), "--table", "table.csv", "-o", "sweep"]
    seconds, _ = measured([*words, "--jobs", "1"], scratch)
    print(f"\nA sweep of {qubits} transmons with start takes {seconds:.0f} s on one core.")


def survey(jobs):
    ratios = []
    for index in range(jobs):
        usual, longer = (
            wc.compile_job(search_case(index, **keys)).gates["g"].total_error
            for keys in ({}, {"effort": 20, "seed": 1})
        )
        ratios.append(usual / longer)
        print(f"Job {index}: {usual:.3e} against {longer:.3e}", flush=True)
    print(f"The ratio is {np.median(ratios):.3f} in the median, and at most {max(ratios):.3f}.")
    return max(ratios) > 1.15


if __name__ == "__main__":
    if sys.argv[1:2] == ["survey"]:
        sys.exit(survey(int(sys.argv[2]) if sys.argv[2:] else 24))
    parts = {
        "laboratories": laboratories,
        "grape": against_grape,
        "race": race,
        "neighbours": neighbours,
        "sweep": sweep,
    }
    with tempfile.TemporaryDirectory() as folder:
        for word in sys.argv[1:] or parts:
            parts[word](Path(folder))
