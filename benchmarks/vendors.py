"""Whether the vendors' tools take random circuits that pass. It needs the test extras.

python benchmarks/vendors.py [COUNT [FIRST [MODEL ...]]]    by default 100 seeds on each model
"""

import sys
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from vendor_survey import examine
from vendor_tools import TOOLS


def survey(model: str, seeds: range) -> bool:
    """Print each fault and then the counts, and tell whether there was no fault."""
    outcomes: Counter[str] = Counter()
    for seed in seeds:
        try:
            outcomes[examine(model, seed)] += 1
        except Exception as error:  # each vendor's tool raises errors of its own
            outcomes["faulty"] += 1
            print(f"{model}, seed {seed}: {error!r}", flush=True)
    print(f"{model}:", ", ".join(f"{n} {name}" for name, n in outcomes.most_common()), flush=True)
    return not outcomes["faulty"]


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 100
    first = int(sys.argv[2]) if sys.argv[2:] else 0
    results = [survey(model, range(first, first + count)) for model in sys.argv[3:] or TOOLS]
    sys.exit(not all(results))
