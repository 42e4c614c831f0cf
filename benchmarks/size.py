"""Large jobs as whole commands, in units of the processor time of compiling one small gate.

python benchmarks/size.py [jobs] [scaling] [limits]
"""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
POLE = '[[line]]\nkind = "butterworth"\norder = 1\ncutoff = "50 MHz"\n'
CARRIER = 'intermediate_frequency = "100 MHz"\n'


def device(rate="1 GS/s", rabi="12.5 MHz", bits=14):
    return f'[device]\nsample_rate = "{rate}"\nbits = {bits}\nfull_scale_rabi = "{rabi}"\n'


def gate(name="x90", duration="200 ns", family="wamf", phase=0):
    keys = f'family = "{family}"\nangle = "pi/2"\nphase = "{phase} deg"\nduration = "{duration}"'
    return f"[gates.{name}]\n{keys}\n"


def sequence(count):
    steps = f"[sequences.train]\nsteps = {['x90', 'y90'] * (count // 2)}\n"
    return device() + POLE + gate() + gate("y90", phase=90) + steps


def on_carrier(milliseconds, lines=""):
    rabi = f"{3 / milliseconds} kHz"
    return device("2.4 GS/s", rabi, 16) + CARRIER + lines + gate(duration=f"{milliseconds} ms")


def gates(count):
    return device() + POLE + "".join(gate(f"g{k}", phase=k % 360) for k in range(count))


def circuit(count):
    benchmark = f"rb = {{ lengths = [{count // 10}], samples = 10 }}"
    return device() + POLE + gate() + f'[circuits.c]\nx90 = "x90"\n{benchmark}\n'


def scan(runs):
    step = f'{{ gate = "x90", phase = "0 deg to 350 deg in {runs}" }}'
    return device() + POLE + gate() + f'[circuits.c]\nsteps = ["x90", {step}]\n'


def table(rows):
    """A job and the file that it names: a smooth gate, with a row for each sample."""
    lines = (f"1,{1e3 / rows * (1 - abs(2 * k / rows - 1)):.9g}\n" for k in range(rows))
    job = device(rabi=f"{1.5e3 / rows} MHz") + '[gates.g]\nfamily = "file"\npath = "g.csv"\n'
    return job, "duration (ns),rabi_rate (MHz)\n" + "".join(lines)


def tolerances(count):
    line = '[[line]]\nkind = "bessel"\ncutoff = "400 MHz"\ntolerance = { cutoff = "1%" }\n'
    return device() + line * count + gate()


SLOW_LINE = '[[line]]\nkind = "gaussian"\ncutoff = "3 MHz"\n'
WRSE = '[gates.g]\nfamily = "wrse"\npaley = 65535\nduration = "2097.152 us"\n'
JOBS = {
    "A sequence of 1000 gates through a pole": lambda: sequence(1000),
    "1 ms at 2.4 GS/s on a carrier": lambda: on_carrier(1),
    "30 µs at 25 GS/s through a 3 MHz line": lambda: (
        device("25 GS/s", "1 MHz", 10) + SLOW_LINE + gate(duration="30 us", family="uwmf")
    ),
    "`wrse` at Paley index 65,535": lambda: device(rabi="50 MHz") + WRSE,
}
SCALING = {
    "Samples on a carrier, 384,000": lambda k: on_carrier(0.16 * k),
    "Steps of a sequence, 500": lambda k: sequence(500 * k),
    "Gates, 300": lambda k: gates(300 * k),
    "Cliffords of a circuit, 80,000": lambda k: circuit(80_000 * k),
    "Runs of a circuit, 1000": lambda k: scan(1000 * k),
    "Rows of a table, 50,000": lambda k: table(50_000 * k),
}
MIXER = '[[line]]\nkind = "mixer"\nskew = "1 deg"\n'
LIMITS = {
    "50,000,000 samples": lambda: device(rabi="60 Hz") + gate(duration="50 ms"),
    "4,000,000 samples on a carrier": lambda: on_carrier(1.666),
    "The same through a mixer": lambda: on_carrier(1.666, MIXER),
    "10,000 gates": lambda: gates(10_000),
    "1,000,000 steps of a circuit": lambda: circuit(980_000),
    "10,000 runs of a circuit": lambda: scan(10_000),
    "32 lines": lambda: device() + '[[line]]\nkind = "bessel"\ncutoff = "2 GHz"\n' * 32 + gate(),
    "A table of 2,000,000 lines": lambda: table(1_999_998),
    "10 tolerances": lambda: tolerances(10),
}


def measured(words, folder):
    """The processor time in s and the peak memory in MB of one command, on one thread."""
    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    child = subprocess.Popen(
        [sys.executable, "-m", "walshcompile", *words],
        cwd=folder,
        stdout=subprocess.DEVNULL,
        env=os.environ | one_thread,
    )
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    assert child.returncode in (0, 1)  # within the budget, or over it
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def compiled(job, repeats=1):
    """The median processor time in s, and the peak memory in MB, of a fresh process."""
    with tempfile.TemporaryDirectory() as scratch:
        for name, text in zip(
            ("job.toml", "g.csv"), [job] if isinstance(job, str) else job, strict=False
        ):
            Path(scratch, name).write_text(text, encoding="utf-8")
        runs = [measured(["compile", "job.toml", "-o", "out"], scratch) for _ in range(repeats)]
    return statistics.median(run[0] for run in runs), max(run[1] for run in runs)


def print_jobs(jobs, repeats):
    unit = compiled((EXAMPLES / "first_gate.toml").read_text(encoding="utf-8"), 5)[0]
    print(f"\n| Job | Time, in units of {unit:.1f} s | Peak memory |\n|---|---|---|")
    for name, make in jobs.items():
        seconds, memory = compiled(make(), repeats)
        print(f"| {name} | {seconds / unit:.1f} | {memory:.0f} MB |", flush=True)


if __name__ == "__main__":
    chosen = sys.argv[1:] or ["jobs", "scaling"]
    if "jobs" in chosen:
        print_jobs(JOBS, 3)
    if "scaling" in chosen:
        print(
            "\n| What grows, from | Ten times as much takes | Without the start-up |\n|---|---|---|"
        )
        start = compiled(device() + gate(), 5)[0]
        for name, make in SCALING.items():
            small, large = compiled(make(1), 3)[0], compiled(make(10))[0]
            net = (large - start) / (small - start)
            print(f"| {name} | {large / small:.1f} times as long | {net:.1f} times |", flush=True)
    if "limits" in chosen:
        print_jobs(LIMITS, 1)
