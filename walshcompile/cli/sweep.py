"""`walshcompile sweep`: compile a job over a grid of values or a table of calibrations."""

import itertools
import logging
import re
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich.text import Text

from ..errors import InputError, shown
from ..report.terminal import table
from ..report.wording import number
from ..sweeps.journal import BUILDS, PLOT, TABLE
from ..sweeps.result import Sweep
from ..sweeps.run import sweep
from .output import as_options, console, print_json, progress_bar

_MAX_SHOWN = 24  # rows on the terminal
_MAX_REASONS = 5


def add_arguments(parser: ArgumentParser) -> None:
    """The job, what to vary, and where to run."""
    add = parser.add_argument
    add("job", type=Path, metavar="JOB", help="the job file")
    add(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="DIR",
        help="the folder to write, or to resume",
    )
    add(
        "--vary",
        action="append",
        default=[],
        metavar="KEY=VALUES",
        help="one axis of the grid, like 'device.bits=10,12,14', "
        "'duration=100 ns to 400 ns by 50 ns' or 'cutoff=10 MHz to 1 GHz in 9 log'",
    )
    add(
        "--table",
        type=Path,
        metavar="CSV",
        help="calibrations: one row for each qubit, with keys of the job as headers",
    )
    add(
        "--column",
        action="append",
        default=[],
        metavar="HEADER=KEY",
        help="the key that a column of the table sets",
    )
    add(
        "--label",
        action="append",
        default=[],
        metavar="HEADER",
        help="a column of the table to copy, which sets nothing",
    )
    add("--builds", action="store_true", help="also write each point's build, ready to upload")
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "-j", "--jobs", type=int, default=1, metavar="N", help="use N local processes"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="use the Dask cluster there")


def run(arguments: Namespace) -> int:
    """Sweep, and return the exit status of the worst point."""
    grid = _pairs(arguments.vary, "--vary", "device.bits=10,12,14")
    columns = _pairs(arguments.column, "--column", "Rabi=device.full_scale_rabi")
    try:
        with (
            _no_logging(arguments.scheduler is not None),
            as_options(None, scheduler="--scheduler"),
            progress_bar("Sweeping") as progress,
        ):
            result = sweep(
                arguments.job,
                grid,
                table=arguments.table,
                columns={**columns, **dict.fromkeys(arguments.label)},
                folder=arguments.output,
                builds=arguments.builds,
                jobs=arguments.jobs,
                scheduler=arguments.scheduler,
                notify=console(stderr=True).print,
                progress=progress,
            )
    except KeyboardInterrupt:
        console(stderr=True).print("Finished points are kept. The same command resumes.")
        raise
    if arguments.json:
        summary = {"passed": result.passed, "counts": result.counts, "reused": result.reused}
        print_json({"format": 1, **summary, "rows": result.rows})
    else:
        _show(result, arguments)
    return 2 if result.counts["error"] else 0 if result.passed else 1


def _pairs(words: list[str], option: str, example: str) -> dict[str, str]:
    pairs = {}
    for word in words:
        name, _, value = (part.strip() for part in word.partition("="))
        if not name or not value:
            raise InputError(f"cannot read {shown(word)}. Write it like '{example}'.", option)
        if name in pairs:
            raise InputError(f"{shown(name)} is given twice. Keep one.", option)
        pairs[name] = value
    return pairs


@contextmanager
def _no_logging(clustered: bool) -> Iterator[None]:
    """Dask logs a traceback for each thing that goes wrong, which the rows tell already."""
    logging.disable(logging.ERROR * clustered)
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)


def _show(result: Sweep, arguments: Namespace) -> None:
    output, rows, counts = console(), result.rows, result.counts
    output.print(f"Sets: {', '.join(result.settings)}")
    if result.labels:
        output.print(f"Labels, which set nothing: {', '.join(result.labels)}")
    if len(rows) <= _MAX_SHOWN:
        figures = ["total_error", "gate_error", "dephasing_c2", "amplitude_c2"]
        if any(row["worst_gate_error"] is not None for row in rows):
            figures = [f"worst_{name}" for name in figures]
        names = ["point", *result.dimensions, "gate", "samples", *figures, "status"]
        # Short lines, so that a narrow terminal breaks no word.
        headers = [re.sub(r"[_. ]", "\n", name) for name in names]
        cells = [[number(row[n]) if n in figures else _cell(row[n]) for n in names] for row in rows]
        output.print(table(headers, cells))
    failed = [row for row in rows if row["status"] != "passed"]
    for line in _reasons(failed):
        output.print(_cell(line))
    verdict = ("PASS", "bold green") if result.passed else ("FAIL", "bold red")
    tally = f"{counts['passed']:,} of {len(rows):,} gates are within budget"
    if failed:
        tally += f"; {counts['over budget']:,} over, {counts['error']:,} not compiled"
    reused = f" {result.reused:,} points were reused." if result.reused else ""
    output.print(Text.assemble(verdict, f": {tally}.{reused}"))
    written = [TABLE, PLOT, *[BUILDS] * arguments.builds]
    output.print(f"Wrote {', '.join(str(arguments.output / name) for name in written)}")


def _reasons(failed: Sequence[Mapping[str, Any]]) -> list[str]:
    """The first few reasons for failure, each told once."""
    points: dict[str, dict[int, None]] = {}
    for row in failed:
        gate = "" if row["status"] == "error" else f"{row['gate']}: "  # an error names its own
        points.setdefault(gate + row["reason"], {})[row["point"]] = None
    lines = [
        f"Point {first}{f' and {len(others):,} more' if others else ''}: {reason}"
        for reason, (first, *others) in itertools.islice(points.items(), _MAX_REASONS)
    ]
    return lines + ["The table has the other reasons."] * (len(points) > _MAX_REASONS)


def _cell(value: object) -> str:
    text = "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
    return "".join(character if character.isprintable() else " " for character in text)
