"""Size and clock rate of the Walsh core, from Yosys and nextpnr. Needs the `synthesis` extra.

    python benchmarks/gateware.py [--designs channel circuits] [--families ice40 ecp5] [--seeds 5]

Exits with 1 if the one-channel core misses a target. The rates are place-and-route estimates with
unconstrained pins, and do not depend on the machine that runs this.
"""

import argparse
import json
import statistics
import subprocess
import sys
import sysconfig
import tempfile
from dataclasses import dataclass
from pathlib import Path

from walshcompile.backends.fpga.export import generate_verilog
from walshcompile.backends.fpga.registers import LATENCY
from walshcompile.backends.fpga.walsh_core import CoreSize

# Each is a whole core, with its bus, checksum, trigger and flags.
DESIGNS = {"channel": (CoreSize(rows=0), 1), "core": (CoreSize(), 2)}
DESIGNS["circuits"] = (CoreSize(), 2, True)  # too large for the iCE40
MOST_CELLS, MOST_LATENCY = 1000, 6


@dataclass(frozen=True)
class Family:
    part: str
    options: tuple[str, ...]
    target_mhz: int
    resources: dict[str, str]


FAMILIES = {
    "ice40": Family(
        "iCE40 HX8K",
        ("--hx8k", "--package", "ct256"),
        150,
        {"ICESTORM_LC": "logic cells", "ICESTORM_RAM": "block RAMs", "ICESTORM_DSP": "DSPs"},
    ),
    "ecp5": Family(
        "ECP5-25k, grade 6",
        ("--25k", "--package", "CABGA381", "--speed", "6"),
        200,
        {
            "TRELLIS_COMB": "LUTs",
            "TRELLIS_FF": "flip-flops",
            "DP16KD": "block RAMs",
            "MULT18X18D": "DSPs",
        },
    ),
}


def run(folder: Path, tool: str, *arguments: str) -> None:
    command = [str(Path(sysconfig.get_path("scripts")) / f"yowasp-{tool}"), *arguments]
    try:
        subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True, timeout=900)
    except FileNotFoundError:
        sys.exit(f'yowasp-{tool} is missing. Run: pip install ".[synthesis]"')
    except subprocess.TimeoutExpired:
        sys.exit(f"{tool} did not finish in 15 minutes.")
    except subprocess.CalledProcessError as error:
        sys.exit(f"{tool} failed:\n{error.stderr[-2000:]}")


def measure(verilog: str, name: str, seeds: int) -> tuple[dict[str, int], list[float]]:
    """The resources used, and the clock rate in MHz for each placement seed."""
    family, rates = FAMILIES[name], []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "core.v").write_text(verilog)
        run(folder, "yosys", "-p", f"synth_{name} -top walsh_core -json core.json", "core.v")
        for seed in range(1, seeds + 1):
            files = ("--json", "core.json", "--report", "report.json")
            timing = ("--freq", str(family.target_mhz), "--timing-allow-fail", "--seed", str(seed))
            run(folder, f"nextpnr-{name}", *family.options, *files, *timing)
            report = json.loads((folder / "report.json").read_text())
            rates.append(min(clock["achieved"] for clock in report["fmax"].values()))
    used = {kind: counts["used"] for kind, counts in report["utilization"].items()}
    return {label: used.get(kind, 0) for kind, label in family.resources.items()}, rates


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    parser.add_argument("--seeds", type=int, choices=range(1, 100), default=5, metavar="N")
    given = parser.parse_args()
    print(f"latency: {LATENCY} clocks")
    missed = [f"latency over {MOST_LATENCY}"] if LATENCY > MOST_LATENCY else []
    for design in given.designs:
        verilog = generate_verilog(*DESIGNS[design])
        for name in (f for f in given.families if (design, f) != ("circuits", "ice40")):
            family = FAMILIES[name]
            used, rates = measure(verilog, name, given.seeds)
            rate = statistics.median(rates)
            size = ", ".join(f"{count} {label}" for label, count in used.items())
            spread = f"{min(rates):.0f} to {max(rates):.0f} over {len(rates)} seeds"
            print(f"{design} on {family.part}: {size}; {rate:.0f} MHz ({spread})", flush=True)
            targets = {
                f"under {family.target_mhz} MHz": rate < family.target_mhz,
                f"over {MOST_CELLS} logic cells": used.get("logic cells", 0) > MOST_CELLS,
                "uses a DSP": used["DSPs"] > 0,
            }
            if design == "channel":
                missed += [f"{family.part}: {fault}" for fault, found in targets.items() if found]
    print("missed: " + "; ".join(missed) if missed else "Every target measured is met.")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
