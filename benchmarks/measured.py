"""Gates for lines that were measured with noise: `python benchmarks/measured.py [SEEDS]`

Each gate's samples are replayed through the true line by the tests' own integrator.
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from measurements import TRANSFERS, TrueLine, calibrated, outcome

LIMITS = np.array([1e-5, 3e-5])  # on the true gate error and dephasing C2
REPLAY_ACCURACY = 1e-12


def one(case):
    method, name, echo, seed = case
    random = np.random.default_rng([seed, len(name), bool(echo)])
    turn = np.exp(2j * np.pi * random.uniform()) if method == "analyser" else 1
    true = TrueLine(TRANSFERS[name], echo * turn, int(random.integers(5, 21)))
    if method == "analyser":
        return outcome(true, [true.swept(random)])
    if method == "step":
        return outcome(
            true, [true.stepped(random, *[(100, 0.5), (1000, 1.0), (400, 0.2)][seed % 3])]
        )
    with tempfile.TemporaryDirectory() as folder:
        return outcome(true, calibrated(true, Path(folder, "trace.csv"), random))


def main(seeds):
    print("| Measurement | Line | Echo | Good | Honest | Largest gate error | Largest C2 |")
    print("|---|---|---|---|---|---|---|")
    with ProcessPoolExecutor() as pool:
        for method in ("analyser", "step", "fit-line"):
            for name, echo in ((name, echo) for name in TRANSFERS for echo in (0, 0.03)):
                cases = [(method, name, echo, seed) for seed in range(seeds)]
                passed, true, worst = map(np.array, zip(*pool.map(one, cases), strict=True))
                good = passed & (true < LIMITS).all(axis=1)
                honest = (3 * worst + REPLAY_ACCURACY >= true).all(axis=1)
                print(
                    f"| {method} | {name} | {echo:.0%} | {good.sum()} of {seeds} | {honest.sum()} "
                    f"| {true[:, 0].max():.0e} | {true[:, 1].max():.0e} |",
                    flush=True,
                )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 20)
