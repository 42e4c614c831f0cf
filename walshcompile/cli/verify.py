"""`walshcompile verify`: judge a build again from its files."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ..build import Build, load_build
from ..report.terminal import print_circuits, print_gates
from .output import console, print_json


def add_arguments(parser: ArgumentParser) -> None:
    """The build folder."""
    parser.add_argument("folder", type=Path, metavar="DIR", help="a folder that compile wrote")


def run(arguments: Namespace) -> int:
    """Check the checksums, decode and judge."""
    return show(load_build(arguments.folder), arguments.json)


def show(build: Build, as_json: bool) -> int:
    """Print a build, and return the exit status for its verdict."""
    if as_json:
        print_json(build.report())
    else:
        print_gates(console(), build.job, build.gates)
        print_circuits(console(), build.circuits)
        verdicts = [gate.passed for gate in build.gates.values()]
        verdicts += [circuit.passed for circuit in build.circuits.values()]
        if len(verdicts) > 1:
            kinds = "gates and circuits" if build.circuits else "gates"
            console().print(f"{sum(verdicts)} of {len(verdicts)} {kinds} are within budget.")
    return 0 if build.passed else 1
