"""`walshcompile init`: a commented job to start from."""

import shlex
from argparse import ArgumentParser, Namespace
from importlib.resources import files
from pathlib import Path

from ..errors import InputError
from ..io.atomic import write_atomically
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
    path = arguments.path / "job.toml" if arguments.path.is_dir() else arguments.path
    if path.exists() or path.is_symlink():
        raise InputError("already exists. Name another file.", source=str(path))
    write_atomically(path, files("walshcompile").joinpath("starter.toml").read_bytes())
    if arguments.json:
        print_json({"format": 1, "path": str(path)})
    else:
        print(f"Wrote {path}. Next: walshcompile compile {shlex.quote(str(path))} -o build")
    return 0
