"""Seeded damage to every kind of file that is read, and what a command must then do."""

import contextlib
import hashlib
import io
import json
import random
import re
import shutil
import warnings
from pathlib import Path

from walshcompile.cli.main import main

DATA = Path(__file__).parent / "data"
NUMBERS = [
    "0",
    "-1",
    "1e-300",
    "1e300",
    "1e20",
    "nan",
    "inf",
    "-0.0",
    "1e-9",
    "7",
    "2.5",
    "",
    "9" * 30,
]
VALUES = [None, True, "x", [], {}, [[]], -1, 0, 3, 0.5, 1e300, 1e-300, 10**30, float("nan")]
_NUMBER = re.compile(rb"-?\d+\.?\d*(?:[eE][-+]?\d+)?")

DEVICE = '[device]\nsample_rate = "1 GS/s"\nbits = 14\nfull_scale_rabi = "25 MHz"\n'
GATE = '[gates.x90]\nfamily = "wamf"\nangle = "pi/2"\nduration = "120 ns"\n'
FROM_FILE = DEVICE + '[gates.g]\nfamily = "file"\npath = "{}"\n'
RICH_JOB = f"""{DEVICE}granularity = 4
intermediate_frequency = "20 MHz"
tolerance = {{ full_scale_rabi = "0.01%" }}
[[line]]
kind = "bessel"
order = 2
cutoff = "300 MHz"
[[line]]
kind = "compression"
one_db_point = 3.0
[qubit]
t1 = "80 us"
t2 = "60 us"
detunings = ["-10 kHz", "20 kHz"]
[noise.dephasing]
kind = "power_law"
quantity = "detuning"
sided = "one"
unit = "Hz^2/Hz"
level = 1e5
reference = "1 Hz"
exponent = -1
low_cutoff = "1 Hz"
high_cutoff = "1 MHz"
{GATE}phase = "10 deg"
[sequences.pair]
steps = ["x90", "20 ns", "x90"]
[circuits.scan]
steps = ["x90", {{ wait = ["0 ns", "40 ns"] }}, {{ z = "pi/2" }}, "x90"]
[compile]
settle = "8 ns"
[budget]
gate_error = 1e-2
"""
# For each reader: the job, and the text of the file that it names.
WRITTEN = {
    "segments.csv": (
        FROM_FILE,
        "duration (ns),rabi_rate (MHz),phase (deg)\n50,10,0\n100,10,90\n50,10,0\n",
    ),
    "spectrum.csv": (FROM_FILE + 'duration = "200 ns"\n', "index,amplitude (pi)\n0,3\n3,1\n"),
    "control.json": (
        FROM_FILE,
        '{"maximum_rabi_rate": 6e7, "rabi_rates": [1.0, 0.5], "azimuthal_angles": [0.0, 1.0],\n'
        '"detuning": [0.0, 0.0], "duration": [2e-8, 4e-8]}\n',
    ),
    "curve.csv": (
        DEVICE + GATE + '[[line]]\nkind = "amplitude_curve"\npath = "{}"\n',
        "level,rabi_rate (MHz)\n0,0\n0.2,5.3\n0.4,10.5\n0.6,15.6\n0.8,20.4\n1,25\n",
    ),
    "psd.csv": (
        DEVICE + GATE + '[noise.dephasing]\nkind = "table"\npath = "{}"\nquantity = "detuning"\n'
        'sided = "one"\n',
        "f (Hz),psd (Hz^2/Hz)\n10,1e5\n1e3,1e3\n1e6,2.5\n",
    ),
    "circuit.qasm": (
        DEVICE + GATE + '[circuits.c]\nx90 = "x90"\nqasm = "{}"\n',
        'OPENQASM 3.0;\ninclude "stdgates.inc";\ngate g(a) q { rz(a/2) q; sx q; }\nqubit[1] q;\n'
        "bit[1] c;\ng(0.3) q[0];\ndelay[40ns] q[0];\nu3(1.1, 2*pi/3, 0.2) q[0];\nc[0] = "
        "measure q[0];\n",
    ),
}
SAVED = ["tek_tds.csv", "rigol_start_increment.csv", "step_array.npy", "vna_clean.s2p", "pna.csv"]
SAVED += ["rs_phase_noise.DAT", "bruker_shape.txt"]
BUILDS = ["format-1/build", *(f"format-2/{m}" for m in ("generic", "qblox-qcm", "qick"))]
BUILDS += ["format-2/zurich-hdawg", "format-2/walsh-core"]
KINDS = ["job", "calibrations", *WRITTEN, *SAVED, *BUILDS]


def mutated(content, rng):
    """With one number changed, or a line or some bytes lost, doubled or replaced."""
    lines, kind = content.split(b"\n"), rng.random()
    # Most of what decides how a file is read stands near its top.
    place = rng.randrange(min(len(lines), rng.choice([40, 10**9])))
    if kind < 0.6 and (numbers := list(_NUMBER.finditer(content))):
        found = rng.choice(numbers[: rng.choice([60, None])])
        return content[: found.start()] + rng.choice(NUMBERS).encode() + content[found.end() :]
    if kind < 0.8:
        lines[place : place + 1] = rng.choice([[], [lines[place]] * 2, [rng.choice(lines)]])
    elif kind < 0.95:
        cut = rng.randrange(len(lines[place]) + 1)
        lines[place] = lines[place][:cut] + bytes([rng.randrange(256)]) + lines[place][cut + 1 :]
    else:
        return content[: rng.randrange(len(content))]
    return b"\n".join(lines)


def mutated_json(content, rng):
    """With one value, at any depth, replaced or removed."""
    holder = document = json.loads(content)
    while True:
        key = rng.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
        if not (isinstance(holder[key], dict | list) and holder[key] and rng.random() < 0.9):
            break
        holder = holder[key]
    holder[key] = rng.choice(VALUES)
    if rng.random() < 0.1:
        del holder[key]
    return json.dumps(document).encode()


def command_for(kind, seed, folder):
    """Write a case into an empty folder. Seed 0 is the case with no damage."""
    rng = random.Random(f"{kind} {seed}")
    if kind in BUILDS:
        shutil.copytree(DATA / kind, folder, dirs_exist_ok=True)
        manifest = json.loads((folder / "manifest.json").read_text())
        group = manifest["sha256"][rng.choice(["records", "records", "artifacts"])]
        name = rng.choice([n for n in group if not n.endswith((".npy", ".csv"))])
        change = mutated_json if name.endswith(".json") else mutated
        content = (
            change((folder / name).read_bytes(), rng) if seed else (folder / name).read_bytes()
        )
        (folder / name).write_bytes(content)
        group[name] = hashlib.sha256(content).hexdigest()
        (folder / "manifest.json").write_text(json.dumps(manifest))
        return ["verify", str(folder)]
    words = ["timing", str(folder / "job.toml")] if kind == "job" and seed % 5 == 4 else None
    if kind == "job":
        job, kind, content = "", "job.toml", RICH_JOB.encode()
    elif kind == "calibrations":
        job, kind = DEVICE + GATE, "table.csv"
        content = b"qubit,device.full_scale_rabi (MHz),gates.x90.phase (deg)\nq0,24.5,0\nq1,26,30\n"
        words = ["sweep", str(folder / "job.toml"), "--table", str(folder / kind)]
        words += ["-o", str(folder / "out")]
    elif kind in WRITTEN:
        job, content = WRITTEN[kind][0].format(kind), WRITTEN[kind][1].encode()
    else:
        saved = DATA / "instruments" / kind
        job, content = saved.with_suffix(".toml").read_text(encoding="utf-8"), saved.read_bytes()
    (folder / "job.toml").write_text(job, encoding="utf-8")
    (folder / kind).write_bytes(mutated(content, rng) if seed else content)
    return words or ["compile", str(folder / "job.toml"), "-o", str(folder / "out")]


def check(words):
    """Run a command, and give its exit status. A traceback or a warning is raised."""
    printed = io.StringIO()
    with (
        contextlib.redirect_stdout(printed),
        contextlib.redirect_stderr(io.StringIO()),
        warnings.catch_warnings(action="error", category=RuntimeWarning),
    ):
        status = main([*words, "--json"])
    report = json.loads(printed.getvalue(), parse_constant=_refuse)
    assert status in (0, 1, 2)
    if status == 2:
        assert words[0] == "sweep" or report["error"]["message"]
    else:
        assert "error" not in report and report["passed"] == (status == 0)
        assert not re.search(r"\bnan\b", printed.getvalue())
    return status


def _refuse(constant):
    raise AssertionError(f"the report holds {constant}")
