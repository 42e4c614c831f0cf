"""The commands that people wait for, in units of the processor time of compiling one small gate.

python benchmarks/waiting.py                  every row
python benchmarks/waiting.py droop record     the rows that have one of these words
python benchmarks/waiting.py mine.toml        a job of your own
"""

import random
import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import signal
from size import EXAMPLES, device, measured

FIRST_GATE = ["compile", str(EXAMPLES / "first_gate.toml"), "-o", "first"]


def section(name, **keys):
    """A table of a job. The `name` has its brackets."""
    return "\n".join([name, *(f"{key} = {value!r}" for key, value in keys.items()), ""])


def job(folder, *parts):
    """Write a job, and give the command that compiles it."""
    Path(folder, "job.toml").write_text("".join(parts), encoding="utf-8")
    return ["compile", "job.toml", "-o", "out"]


def plain(name, angle, duration, **keys):
    return section(f"[gates.{name}]", family="primitive", angle=angle, duration=duration, **keys)


def optimal(angle, longest):
    return section("[gates.g]", family="optimal", angle=angle, max_duration=longest)


def benchmark(lengths, samples):
    return f'[circuits.rb]\nx90 = "x90"\nrb = {{ lengths = {lengths}, samples = {samples} }}\n'


def static_noise(detuning, amplitude):
    dephasing = section("[noise.dephasing]", kind="quasi_static", quantity="detuning", rms=detuning)
    return dephasing + section("[noise.amplitude]", kind="quasi_static", rms=amplitude)


def pink_noise(level):
    units = {"quantity": "detuning", "sided": "one", "unit": "Hz^2/Hz"}
    shape = {"level": level, "reference": "1 Hz", "exponent": -1, "low_cutoff": "1 Hz"}
    return section("[noise.dephasing]", kind="power_law", **units, **shape)


TRANSMON = section("[qubit]", anharmonicity="-220 MHz", t1="100 us", t2="120 us")
X90 = plain("x90", "pi/2", "32 ns", shape="cosine")


def transmon(folder):
    line = section("[[line]]", kind="bessel", order=4, cutoff="400 MHz")
    hardware = device("2.4 GS/s", "80 MHz", 16) + line
    return job(folder, hardware, TRANSMON, static_noise("50 kHz", 0.001), optimal("pi/2", "60 ns"))


def nv_centre(folder):
    line = section("[[line]]", kind="butterworth", order=1, cutoff="150 MHz")
    hardware = device("1 GS/s", "20 MHz", 16) + line
    qubit = section("[qubit]", t2="300 us", detunings=["-2.16 MHz", "0 Hz", "2.16 MHz"])
    return job(folder, hardware, qubit, static_noise("150 kHz", 0.01), optimal("pi", "300 ns"))


def everything(folder):
    """The sweep is of one pole, a cable and an echo, with noise."""
    hertz = np.linspace(1e6, 1.5e9, 401)
    s = 2j * np.pi * hertz
    response = np.exp(-s * 5e-9) * (1 + 0.03 * np.exp(-s * 8e-9)) / (1 + 1j * hertz / 500e6)
    response += np.random.default_rng(0).normal(0, 0.003, (len(hertz), 2)) @ [1, 1j]
    parts = [response.real, response.imag]
    zeros = [0 * hertz] * 2
    sweep = np.column_stack([hertz, *zeros, *parts, *parts, *zeros])
    np.savetxt(Path(folder, "line.s2p"), sweep, header="Hz S RI R 50")
    return job(
        folder,
        device("2.4 GS/s", "80 MHz", 16),
        'intermediate_frequency = "123.4 MHz"\ntolerance = { full_scale_rabi = "0.2%" }\n',
        section("[[line]]", kind="touchstone", path="line.s2p"),
        section("[[line]]", kind="mixer", skew="0.5 deg") + 'tolerance = { skew = "0.2 deg" }\n',
        TRANSMON,
        pink_noise(1e7),
        optimal("pi/2", "30 ns"),
    )


def bias_tee(folder):
    hardware = device(rabi="25 MHz") + 'intermediate_frequency = "100 MHz"\n'
    line = section("[[line]]", kind="high_pass", cutoff="10 kHz")
    return job(folder, hardware, line, X90, benchmark([10_000], 1))


def droop(folder):
    return job(
        folder,
        device(rabi="25 MHz"),
        section("[[line]]", kind="butterworth", cutoff="100 MHz"),
        section("[[line]]", kind="droop", amplitude=0.01, time_constant="10 us"),
        section("[qubit]", t1="100 us", t2="80 us"),
        X90,
        plain("x180", "pi", "48 ns", shape="cosine"),
        benchmark([1, 10, 100, 300, 1000], 30),
    )


def ion(folder):
    return job(
        folder,
        device(rabi="50 kHz"),
        section("[[line]]", kind="gaussian", cutoff="3 MHz"),
        section("[qubit]", t2="10 s"),
        pink_noise(10),
        plain("x90", "pi/2", "10 us"),
        benchmark([1, 300, 3000, 10_000, 30_000], 20),
    )


def qasm(folder):
    """Half of the lines have an angle of their own."""
    dice = random.Random(0)
    lines = ["OPENQASM 3.0;", 'include "stdgates.inc";', "qubit[1] q;"]
    for _ in range(5000):
        lines += [f"rz({dice.uniform(-3, 3)}) q[0];", "sx q[0];"]
    Path(folder, "long.qasm").write_text("\n".join(lines), encoding="utf-8")
    circuit = section("[circuits.c]", x90="x90", qasm="long.qasm")
    return job(folder, device(rabi="25 MHz"), X90, circuit)


def record(folder):
    """The first gate, through its one pole, within a million points at 2 GS/s in 8 bits."""
    held = np.repeat(np.load(Path(folder, "first", "x90", "samples.npy")), 2, axis=0)
    held = np.pad(held / held.max(), ((300_000, 700_000 - len(held)), (0, 0)))
    kept = np.exp(-2 * np.pi * 50e6 * 0.5e-9)
    volts = signal.lfilter([0, 1 - kept], [1, -kept], held, axis=0)
    volts += np.random.default_rng(0).normal(0, 0.003, volts.shape)
    table = np.column_stack((np.arange(len(volts)) * 0.5e-9, np.round(volts * 120) * 0.004))
    formats = ["%.9e", "%.4f", "%.4f"]
    np.savetxt(Path(folder, "scope.csv"), table, formats, ",", header="time (s),I (V),Q (V)")
    return ["verify", "first", "--trace", "scope.csv"]


ROWS = {
    "The optimal gate of a transmon": transmon,
    "The optimal gate of an NV centre": nv_centre,
    "The optimal gate with a measured line, a mixer, tolerances and 1/f noise": everything,
    "10,000 Cliffords on a carrier through a bias tee": bias_tee,
    "150 runs of up to 1000 Cliffords through a droop of 10 µs": droop,
    "100 runs of up to 30,000 Cliffords on an ion, with 1/f noise and decay": ion,
    "10,000 lines of OpenQASM": qasm,
    "`verify --trace` on a record of a million points": record,
}


def chosen_rows(words):
    rows = {name: make for name, make in ROWS.items() if any(word in name for word in words)}
    for path in (Path(word).resolve() for word in words if word.endswith(".toml")):
        rows[path.name] = lambda _, path=path: ["compile", str(path), "-o", "out"]
    return rows if words else ROWS


if __name__ == "__main__":
    print("| Job | Time | Peak memory |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        measured(FIRST_GATE, scratch)  # which fills the caches
        for name, make in chosen_rows(sys.argv[1:]).items():
            command = make(scratch)
            # A shared machine's speed drifts, so the unit is measured on both sides of each row.
            before, _ = measured(FIRST_GATE, scratch)
            seconds, memory = measured(command, scratch)
            after, _ = measured(FIRST_GATE, scratch)
            unit = statistics.mean((before, after))
            print(f"| {name} | {seconds / unit:.1f} | {memory:.0f} MB |", flush=True)
