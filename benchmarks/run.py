"""Measures each piece of work beside its baseline, in a fresh process, and prints a Markdown table.

    python benchmarks/run.py [WORD ...]

Words keep only the rows whose names contain one of them. Needs the `checkers` extra.
"""

import subprocess
import sys

import compiling
import engine
import gradients
import processes
import simulation
import total_error
from stopwatch import Row, speedup


def noisy_simulation():
    return speedup(*simulation.measure(), "QuTiP, trace by trace", 100)


ROWS = {
    "Both filter functions, 8 segments": lambda: engine.against_peer(8, 8),
    "Both filter functions, 2048 I/Q samples": lambda: engine.against_peer(2048, 400),
    "Both filter functions, 20,000 samples": lambda: engine.against_peer(20_000, 1200),
    "Both filter functions, 2048 unequal segments": lambda: engine.against_peer(2048, equal=False),
    "Both filter functions, 2048 samples, to Nyquist": lambda: engine.against_peer(
        2048, nyquist=True
    ),
    "Both filter functions, 2048 unequal segments, to Nyquist": lambda: engine.against_peer(
        2048, equal=False, nyquist=True
    ),
    "The gradient of F, 8 segments": lambda: gradients.against_peer(8),
    "The gradient of F, 256 segments": lambda: gradients.against_peer(256),
    "Scaling from 1e5 to 1e6 samples": lambda: engine.scaling(10**5),
    "Scaling from 1e6 to 1e7 samples": lambda: engine.scaling(10**6),
    "Peak memory at 1e7 samples": engine.memory,
    "A whole compile of 2048 samples through a line": compiling.whole_compile,
    "A 200 ns gate with decay and noise": lambda: total_error.against_bare("two levels"),
    "The same on a transmon": lambda: total_error.against_bare("transmon"),
    "The same on a transmon, without a report": lambda: total_error.against_bare(
        "transmon", total_error.wc.compile_job
    ),
    "Its total error, two levels": lambda: total_error.against_qutip("two levels"),
    "Its total error, transmon": lambda: total_error.against_qutip("transmon"),
    "Segment table to 2e7 codes": compiling.codes_against_repeat,
    "Segment table to 2e7 codes, against qupulse": compiling.codes_against_qupulse,
    "A 1000-trace noisy simulation": noisy_simulation,
    "`walshcompile --help`": processes.help_text,
    "Compiling first_gate.toml, first run": lambda: processes.example(first_run=True),
    "Compiling first_gate.toml, later runs": lambda: processes.example(first_run=False),
}


def line_of(name: str) -> int:
    """Measure one row in this process, print it, and tell whether it missed its target."""
    row: Row = ROWS[name]()
    target = row.target + ("" if row.met else " (missed)")
    print(f"| {' | '.join((name, row.ours, row.baseline, row.theirs, row.result, target))} |")
    return int(not row.met)


def main(words: list[str]) -> int:
    if words[:1] == ["--row"]:
        return line_of(words[1])
    print("| Work | Ours | Baseline | Its time | Result | Target |", flush=True)
    print("|---|---|---|---|---|---|", flush=True)
    chosen = [n for n in ROWS if not words or any(word.lower() in n.lower() for word in words)]
    # What a process has done before changes how fast it allocates, so each row gets its own.
    runs = [subprocess.run([sys.executable, __file__, "--row", name]) for name in chosen]
    return int(any(run.returncode for run in runs))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
