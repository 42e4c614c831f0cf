"""About 43,000 Cliffords on each kind of target: whole commands, beside compiling one small gate.

python benchmarks/circuits.py
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
FIRST_GATE = EXAMPLES / "first_gate.toml"
CIRCUIT = """
[circuits.rb]
x90 = "x90"
rb = { lengths = [1, 3, 10, 30, 100, 300, 1000], samples = 30 }
"""
REAL = """
[qubit]
t1 = "100 us"
t2 = "120 us"
[noise.dephasing]
kind = "quasi_static"
quantity = "detuning"
rms = "50 kHz"
"""
TARGETS = {
    "`generic`": None,
    "`generic`, with decay and noise": None,
    "`qblox-qcm`": 'model = "qblox-qcm"',
    "`zurich-hdawg`": 'model = "zurich-hdawg"',
    "`qick`": f'model = "qick"\nfrequency = "6 GHz"\nboard = \'{EXAMPLES / "qick_board.json"}\'',
    "`walsh-core`": 'model = "walsh-core"',
}


def command(*words):
    """The median time in s and the peak memory in MB of a fresh process."""
    runs = []
    for _ in range(3):
        start = time.perf_counter()
        child = subprocess.Popen(
            [sys.executable, "-m", "walshcompile", *words], stdout=subprocess.DEVNULL
        )
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
        assert not child.returncode
        runs.append((time.perf_counter() - start, usage.ru_maxrss / 1024))
    return statistics.median(run[0] for run in runs), max(run[1] for run in runs)


def job_text(name, device):
    """The first example with the circuit, on that device."""
    text = FIRST_GATE.read_text(encoding="utf-8") + CIRCUIT + REAL * ("noise" in name)
    if device is None:
        return text
    return f'[device]\n{device}\nfull_scale_rabi = "12.5 MHz"\n' + text[text.index("[[line]]") :]


if __name__ == "__main__":
    print("| Target | `compile` | `verify` | Both | Peak memory |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        job, folder = Path(scratch, "job.toml"), Path(scratch, "build")
        for name, device in TARGETS.items():
            job.write_text(job_text(name, device), encoding="utf-8")
            unit = command("compile", FIRST_GATE, "-o", Path(scratch, "unit"))[0]
            (first, one), (second, other) = (
                command("compile", job, "-o", folder),
                command("verify", folder),
            )
            ratios = " | ".join(
                f"{seconds / unit:.1f}" for seconds in (first, second, first + second)
            )
            print(f"| {name} | {ratios} | {max(one, other):.0f} MB |", flush=True)
