"""Timing two pieces of work side by side, and wording the ratio."""

import statistics
import time
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    ours: str
    baseline: str
    theirs: str
    result: str
    target: str
    met: bool


def timed(work, make_input, repeats):
    """The median time, and the last result. Each call gets a fresh input, after one warm-up."""
    times = []
    for seed in range(repeats, -1, -1):  # seed 0 comes last, so that results can be compared
        given = make_input(seed)
        start = time.perf_counter()
        result = work(given)
        times.append(time.perf_counter() - start)
    return statistics.median(times[1:]), result


def seconds(value):
    return f"{value:.3g} s" if value >= 1 else f"{1e3 * value:.3g} ms"


def speedup(ours, theirs, baseline, target=None):
    ratio = theirs / ours
    goal = "" if target is None else f"{target} times faster" if target > 1 else "faster"
    result = f"{ratio:.{0 if ratio >= 20 else 1}f} times faster"
    return Row(seconds(ours), baseline, seconds(theirs), result, goal, ratio >= (target or 0))


def slowdown(ours, theirs, baseline, target):
    ratio = ours / theirs
    result = f"{ratio:.2f} times as long"
    return Row(
        seconds(ours), baseline, seconds(theirs), result, f"at most {target}", ratio <= target
    )
