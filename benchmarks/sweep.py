"""Gates per second and memory of `walshcompile sweep`, on one core and on two. Needs `psutil`.

    python benchmarks/sweep.py [GATES ...]        (by default 1000 and 10000)

Each qubit of a made-up calibration table has its own Rabi frequency and cutoff, and gets the two
gates of examples/register.toml, refitted and judged. The time is the whole command's in a new
folder, with its start-up, table and plot. Memory is the peak of the resident sets of the command
and its workers added up, sampled ten times a second. The last column runs the command again, with
every point finished.
"""

import contextlib
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

JOB = Path(__file__).parents[1] / "examples" / "register.toml"
GATES_PER_QUBIT = 2


def write_calibrations(path: Path, qubits: int) -> None:
    random = np.random.default_rng(0)
    rows = (
        f"q{index},{random.uniform(10, 15):.4f},{random.uniform(60, 100):.3f}\n"
        for index in range(qubits)
    )
    path.write_text("qubit,full_scale_rabi (MHz),cutoff (MHz)\n" + "".join(rows))


def measured(table: Path, folder: Path, jobs: int) -> tuple[float, int]:
    """The seconds and the peak bytes of one command."""
    words = ["sweep", JOB, "--table", table, "-o", folder, "--jobs", str(jobs)]
    start, peak = time.perf_counter(), 0
    process = psutil.Popen(
        [sys.executable, "-m", "walshcompile", *words], stdout=subprocess.DEVNULL
    )
    while True:
        with contextlib.suppress(psutil.Error):  # one of them has just ended
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        with contextlib.suppress(psutil.TimeoutExpired):
            if process.wait(0.1) != 0:
                sys.exit("The sweep failed.")
            return time.perf_counter() - start, peak


def main() -> int:
    print("| Gates | Cores | Gates per second | Against one core | Memory | Again, all reused |")
    print("|---|---|---|---|---|---|")
    for size in [int(word) for word in sys.argv[1:]] or [1000, 10_000]:
        qubits = max(size // GATES_PER_QUBIT, 1)
        gates, rates, tables = qubits * GATES_PER_QUBIT, [], []
        with tempfile.TemporaryDirectory() as scratch:
            table = Path(scratch, "calibrations.csv")
            write_calibrations(table, qubits)
            for jobs in (1, 2):
                folder = Path(scratch, str(jobs))
                seconds, peak = measured(table, folder, jobs)
                tables.append((folder / "sweep.csv").read_bytes())
                again, _ = measured(table, folder, jobs)
                tables.append((folder / "sweep.csv").read_bytes())
                rates.append(gates / seconds)
                print(
                    f"| {gates:,} | {jobs} | {rates[-1]:.0f} | {rates[-1] / rates[0]:.2f} "
                    f"| {peak / 1e6:.0f} MB | {again:.1f} s |",
                    flush=True,
                )
        if len(set(tables)) > 1:
            print("The tables differ.")
            return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
