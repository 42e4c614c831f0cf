"""Two rounds of spectroscopy in pretend laboratories: the octaves, their band, and the gates.

    python benchmarks/spectroscopy.py FOLDER [SEEDS] [--no-gates]

Each case plays 200 runs of 500 shots, fits, and does both again. For dephasing, the second round's
counts are also read as usual, with each CPMG decay standing for one frequency. Three gates are then
compiled for the found spectrum and played into the true qubit: one that responds within the band,
one that is five times as quick, and the optimal one. FOLDER keeps each case's result, so a survey
can be continued.
"""

import itertools
import json
import math
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from spectroscopy_cases import SHAPES, SHOTS, UNITS, Case

import walshcompile as wc

USABLE = (0.1, 0.9)  # the contrasts from which the usual reading takes a decay


def one_frequency_powers(case, circuit, counts, octaves):
    """The power in each octave if a train of duration T has the exponent 8 T S(f) at its own f.

    That is its first harmonic alone. This reading is given the true readout errors and T1.
    """
    low, high = case.qubit().readout
    points = []
    for run, ones in zip(circuit.runs, counts["ones"], strict=True):
        hertz = run.values.get("cpmg_hz") or run.values.get("line_hz")
        excitation = (ones / SHOTS - low) / (1 - low - high)
        contrast = (2 * excitation - 1) * (2 * abs(run.target[1, 0]) ** 2 - 1)
        if hertz and USABLE[0] < contrast < USABLE[1]:
            exponent = -math.log(contrast) - run.duration / (2 * case.t1)
            points.append((hertz, exponent / (8 * run.duration)))
    hertz, levels = np.array(sorted(points)).T
    grids = [np.linspace(octave.low, octave.high, 2000) for octave in octaves]
    return [np.trapezoid(np.interp(grid, hertz, levels), grid) for grid in grids]


def true_error(case, gate):
    levels = gate.samples @ [1, 1j] / (2**15 - 1)
    return case.qubit(seed=2).gate_error(levels, math.pi)


def gate_ratios(case, found):
    """Each gate's stated error over its true one, and the optimal one's over the truth's best."""
    slow = found.gates["x180"]
    family = getattr(wc.gates, slow.family)
    duration = slow.pulse.duration
    limit = math.tau * 32 * case.low
    best = {"optimal": wc.gates.optimal("pi", max_duration=duration, max_rabi=limit, effort=0.3)}
    gates = {"slow": slow, "quick": family("pi", duration=duration / 5), **best}
    compiled = wc.compile_job(replace(found, gates=gates, circuits={})).gates
    errors = {name: true_error(case, gate) for name, gate in compiled.items()}
    ratios = {name: compiled[name].total_error / errors[name] for name in errors}
    for_truth = wc.compile_job(replace(case.true_job(), gates=best, circuits={})).gates["optimal"]
    return ratios | {"over the best": errors["optimal"] / true_error(case, for_truth)}


def surveyed(case, with_gates):
    job = case.job()
    result = {"rounds": []}
    for seed in range(2):
        build, counts, fit = case.measured(job, seed)
        if not fit.passed:
            return result | {"failed": fit.reason}
        job = fit.job
        spectrum = fit.spectra[case.noise]
        result["rounds"].append(case.ratios(spectrum).tolist())
    slow = math.sqrt(case.truth.static**2 + case.truth.power(0, case.low))
    result["slow"] = np.divide(spectrum.slow_rms, slow).tolist()
    result["lines"] = [[line.frequency, line.half_width] for line in spectrum.lines]
    hertz = np.geomspace(case.low, 32 * case.low, 17)[1:-1]
    lower, upper = (
        np.interp(hertz, spectrum.frequencies, x) for x in (spectrum.lower, spectrum.upper)
    )
    result["covered"] = ((lower <= case.density(hertz)) & (case.density(hertz) <= upper)).tolist()
    if case.noise == "dephasing":
        powers = one_frequency_powers(case, build.circuits["noise"], counts, spectrum.octaves)
        truths = [case.truth.power(octave.low, octave.high) for octave in spectrum.octaves]
        result["usual"] = np.divide(powers, truths).tolist()
    if with_gates:
        result["gates"] = gate_ratios(case, job)
    return result


def worst(ratios):
    return f"{np.abs(np.array(ratios) - 1).max():.0%}"


def summarise(results):
    passed = {key: result for key, result in results.items() if "failed" not in result}
    print(f"{len(passed)} of {len(results)} cases passed both fits.")
    for noise, shape in itertools.product(UNITS, SHAPES):
        cases = [result for key, result in passed.items() if key[:2] == (noise, shape)]
        if not cases:
            continue
        rounds = np.array([case["rounds"] for case in cases])
        words = [f"worst octave {worst(rounds[:, 0, :, 0])}, then {worst(rounds[:, 1, :, 0])}"]
        if noise == "dephasing":
            words.append(f"by one frequency {worst([case['usual'] for case in cases])}")
        gates = [case["gates"] for case in cases if "gates" in case]
        for name in gates[0] if gates else ():
            words.append(f"{name} {' '.join(f'{entry[name]:.2f}' for entry in gates)}")
        print(f"{noise}, {shape}: {'; '.join(words)}")
    rounds = np.array([result["rounds"] for result in passed.values()])
    inside = (rounds[..., 1] <= 1) & (rounds[..., 2] >= 1)
    print(f"The interval holds the truth in {inside.sum()} of {inside.size} octaves.")
    slow = np.array([result["slow"] for result in passed.values()])
    inside = (slow[:, 1] <= 1) & (slow[:, 2] >= 1)
    print(f"The slow rms is off by {worst(slow[:, 0])} at most, and held in {inside.sum()} cases.")
    covered = np.array([result["covered"] for result in passed.values()])
    print(f"The second band holds it at {covered.sum()} of {covered.size} frequencies.")


def main():
    folder, *numbers = (word for word in sys.argv[1:] if word != "--no-gates")
    Path(folder).mkdir(parents=True, exist_ok=True)
    results = {}
    for seed, noise, shape in itertools.product(range(int(*numbers or [1])), UNITS, SHAPES):
        path = Path(folder, f"{noise}-{shape}-{seed}.json")
        if not path.exists():
            result = surveyed(Case(noise, shape, seed), "--no-gates" not in sys.argv)
            path.write_text(json.dumps(result))
        results[noise, shape, seed] = json.loads(path.read_text())
    summarise(results)


if __name__ == "__main__":
    main()
