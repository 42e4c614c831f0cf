"""Two rounds of calibration in pretend laboratories: how good the gate is, and the stated errors.

    python benchmarks/calibration.py FOLDER [CASES [FIRST]] [--afresh]

Each case starts from a job with random errors, plays 200 runs of 250 shots, fits, and does both
again. It then compiles the optimal gate, and plays that into the true qubit with the tests' own
integrator. The search restarts from the gate that was compiled for the truth, unless --afresh is
given. FOLDER keeps those gates and each case's result, so a survey can be continued.
"""

import json
import sys
import time
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from calibration_cases import SHOTS, detuned, pulls, random_case, true_values, tuning_job
from laboratory import lab_error, lab_job, true_error

import walshcompile as wc

LABORATORIES = ("transmon", "nv", "spin", "ion")
TRUE_DETUNINGS = (0.0, 0.03, -0.015)  # of the Rabi rate; each needs one whole search
INVERTED_EVERY = 5  # cases
ROUNDS = 2
TARGET = 1.2  # times the error of the gate that is compiled from the truth


def error_of(gate, truth, inverted_q):
    """The total error of a compiled gate on the true qubit."""
    samples = gate.samples * [1, -1] if inverted_q else gate.samples
    is_static = all(spectrum.kind == "quasi_static" for spectrum in truth.noise.values())
    integrator = true_error if is_static else lab_error
    return float(integrator(samples, truth, gate.gate.target)[0])


def true_gate(truth, folder):
    """The error of the gate that is compiled from the truth. The folder then holds that build."""
    if not folder.exists():
        build = wc.compile_job(truth)
        build.write(folder)
        (folder / "error.json").write_text(json.dumps(error_of(build.gates["g"], truth, False)))
    return json.loads((folder / "error.json").read_text())


def run_case(number, folder, afresh):
    name = LABORATORIES[number % len(LABORATORIES)]
    variant = number // len(LABORATORIES) % len(TRUE_DETUNINGS)
    truth = detuned(lab_job(name), TRUE_DETUNINGS[variant])
    inverted_q = number % INVERTED_EVERY == INVERTED_EVERY - 1
    # On two levels an inverted Q is the same as the opposite detuning.
    values = true_values(truth, mirrored=inverted_q and not truth.qubit.anharmonicity)
    best = true_gate(truth, folder / f"{name}-{variant}")

    job, laboratory = random_case(truth, number, inverted_q)
    result = {"case": number, "laboratory": name, "pulls": [], "passed": [], "seconds": []}
    for _ in range(ROUNDS):
        build = wc.compile_job(tuning_job(job))
        counts = laboratory.counts(build.circuits["tune"], SHOTS)
        start = time.process_time()
        fit = wc.fit_qubit(build, counts)
        result["seconds"].append(time.process_time() - start)
        result["passed"].append(fit.passed)
        result["pulls"].append(pulls(fit, values))
        job = fit.job

    start = None
    if not afresh:
        start = folder / f"{name}-{variant}"
        # A shorter lifetime raises every gate's worst case alike, and a restart would then give up.
        kept = {key: width for key, width in job.qubit.tolerance.items() if key not in ("t1", "t2")}
        job = replace(job, qubit=replace(job.qubit, tolerance=kept))
    gate = wc.gates.optimal(**truth.gates["g"].parameters, start=start)
    before = time.process_time()
    found = wc.compile_job(replace(job, gates={"g": gate}, options=truth.options, circuits={}))
    result["compile seconds"] = time.process_time() - before
    result["ratio"] = error_of(found.gates["g"], truth, inverted_q) / best
    result["restarted"] = found.gates["g"].lowering.search.warm
    return result


def print_summary(results):
    print("| Laboratory | Cases | Within 1.2 | Median ratio | Largest | Fit (s) |")
    print("|---|---|---|---|---|---|")
    for name in LABORATORIES:
        own = [result for result in results if result["laboratory"] == name]
        ratios = np.array([result["ratio"] for result in own])
        if own:
            seconds = np.mean([result["seconds"] for result in own])
            figures = f"{np.median(ratios):.3f} | {ratios.max():.3f} | {seconds:.1f}"
            print(f"| {name} | {len(own)} | {np.sum(ratios <= TARGET)} | {figures} |")
    passed = [passed for result in results for passed in result["passed"]]
    restarts = sum(result["restarted"] for result in results)
    print(f"\n{sum(passed)} of {len(passed)} fits passed. {restarts} gates were restarts.\n")

    by_key = defaultdict(list)
    for result in results:
        for key, pull in (pair for fit in result["pulls"] for pair in fit.items()):
            by_key[key].append(abs(pull))
            by_key["all"].append(abs(pull))
    print("| Parameter | Fits | Within 1 σ | 2 σ | 3 σ | Largest |\n|---|---|---|---|---|---|")
    for key, sizes in sorted(by_key.items()):
        shares = " | ".join(f"{np.mean(np.array(sizes) <= limit):.1%}" for limit in (1, 2, 3))
        print(f"| {key} | {len(sizes)} | {shares} | {max(sizes):.1f} |")


def main(words):
    afresh = "--afresh" in words
    folder, *numbers = [word for word in words if word != "--afresh"]
    count, first = map(int, [*numbers, *["100", "0"][len(numbers) :]])
    results = []
    for number in range(first, first + count):
        path = Path(folder, f"case-{number}{'-afresh' if afresh else ''}.json")
        if not path.exists():
            path.write_text(json.dumps(run_case(number, Path(folder), afresh)))
        results.append(json.loads(path.read_text()))
    print_summary(results)


if __name__ == "__main__":
    main(sys.argv[1:])
