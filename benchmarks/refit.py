"""What the refit achieves, replayed from the emitted samples by the tests' own integrator.

python benchmarks/refit.py [GATES]        (the size of the random survey; by default 300)
"""

import sys
from pathlib import Path

import numpy as np

import walshcompile as wc

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from replay import butterworth, replay
from survey import random_case

NOISES = ("dephasing", "amplitude")
ROWS = [
    ("WAMF π/2, 200 ns", wc.gates.wamf, np.pi / 2, 200e-9, "12.5 MHz"),
    ("BB1 π/2, 500 ns", wc.gates.bb1, np.pi / 2, 500e-9, "12.5 MHz"),
    ("UWMF π, 1 µs", wc.gates.uwmf, np.pi, 1e-6, "15 MHz"),
]


def figures(job, transfer):
    """The gate error, and C2 for each noise that the ideal gate filters."""
    [gate] = job.gates.values()
    [compiled] = wc.compile_job(job).gates.values()
    outside = replay(compiled.samples, job.device, transfer)
    c2 = [outside.c2(noise) if wc.filter_order(gate.pulse, noise) else np.nan for noise in NOISES]
    return [wc.gate_error(outside.unitary, gate.target), *c2]


def main(count):
    print("| Gate | Full scale | Gate error | Dephasing C2 | Amplitude C2 |\n|---|---|---|---|---|")
    for name, family, angle, duration, full_scale in ROWS:
        jobs = [
            wc.Job(
                device=wc.device(sample_rate=1e9, bits=14, full_scale_rabi=full_scale),
                lines=[wc.lines.Butterworth(cutoff="50 MHz")],
                gates={"g": family(angle=angle, duration=duration)},
                options=wc.Options(settle=40e-9, refit=refit),
            )
            for refit in (False, True)
        ]
        pairs = zip(*(figures(job, butterworth(1, 0.05)) for job in jobs), strict=True)
        cells = ["" if np.isnan(old) else f"{old:.1e} → {new:.0e}" for old, new in pairs]
        print(f"| {' | '.join([name, full_scale, *cells])} |")
    found = np.array([figures(*random_case(seed)) for seed in range(count)])
    within = (~(found > [1e-9, 1e-10, 1e-8]).any(axis=1)).sum()
    print(f"\n{within} of {count} random gates are within 1e-9, 1e-10 and 1e-8.")
    for label, values in (("Median", np.nanmedian(found, 0)), ("Worst", np.nanmax(found, 0))):
        print(f"{label}: " + ", ".join(f"{value:.0e}" for value in values))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 300)
