"""`walshcompile init`: a commented job to start from."""

import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path

from ..io.job import init
from .output import print_json


def add_arguments(parser: ArgumentParser) -> None:
    """Where to write."""
    parser.add_argument(
        "path",
        type=Path,
        nargs="?",
        default=Path("job.toml"),
        metavar="FILE",
        help="the file to write, or a folder to put job.toml in (default: job.toml)",
    )


def run(arguments: Namespace) -> int:
    """Write the job, unless something is already there."""
    path = init(arguments.path)
    if arguments.json:
        print_json({"format": 1, "path": str(path)})
    else:
        print(f"Wrote {path}. Next: walshcompile compile {shlex.quote(str(path))} -o build")
    return 0
