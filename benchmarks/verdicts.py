"""How right the verdicts of random jobs are, by the tests' own integrator.

python benchmarks/verdicts.py [JOBS]        (by default 400)
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from survey import verdict_case, verdict_faults

if __name__ == "__main__":
    results = []
    for seed in range(int(sys.argv[1]) if sys.argv[1:] else 400):
        results.append(verdict_faults(*verdict_case(seed)))
        if results[-1][0]:
            print(f"Job {seed}: {', '.join(results[-1][0])}", flush=True)
    faults, passed, misses = zip(*results, strict=True)
    print(f"{sum(passed)} of {len(results)} jobs pass, and {sum(map(bool, faults))} have a fault.")
    print(f"The total error is off by at most {max(misses):.2%}.")
    sys.exit(any(faults))
