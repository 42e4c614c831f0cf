"""`walshcompile fit-qubit`: fit a build's job to the measured results of its circuits."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ..build import load_build
from ..calibration.fit import QubitFit, fit_qubit
from ..io.job.document import load_job
from ..report.terminal import table, verdict_line
from . import exit_status
from .output import as_options, console, options_for, print_json, progress_bar

_KEYWORDS = ("circuit", "learn", "calibration_points")
_PAGE = "fit-qubit.html"


def add_arguments(parser: ArgumentParser) -> None:
    """The build folder, the data, what to learn and where to write."""
    parser.epilog = "Example: walshcompile fit-qubit out counts.csv --update job.toml"
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="the build that was played")
    add("data", type=Path, nargs="+", metavar="DATA", help="a row for each run: CSV, .npy or JSON")
    add("--update", type=Path, metavar="JOB", help="also write the result into this job file")
    add("--learn", metavar="NAMES", help="fit only these, like t1,t2 (default: all)")
    add("--circuit", metavar="NAME", help="the circuit that was played, if the data do not say")
    add(
        "--calibration-points",
        type=int,
        default=0,
        metavar="N",
        help="so many last rows were measured in 0 and then in 1",
    )
    add("--page", type=Path, metavar="FILE", help=f"where the plots go (default: DIR/{_PAGE})")


def run(arguments: Namespace) -> int:
    """Fit, write the page, update the job if the fit has passed, and show the result."""
    if arguments.update:  # so that a wrong name is refused before the wait
        load_job(arguments.update)
    with progress_bar("Verifying"):
        build = load_build(arguments.folder)
    keywords = {key: getattr(arguments, key) for key in _KEYWORDS}
    with as_options(arguments.folder, **options_for(_KEYWORDS)), progress_bar("Fitting"):
        fit = fit_qubit(build, arguments.data, **keywords)
    page = arguments.page or arguments.folder / _PAGE
    fit.write_page(page)
    if arguments.update and fit.passed:
        fit.update(arguments.update)
    if arguments.json:
        print_json(fit.report())
    else:
        _print_fit(fit, arguments.update, page)
    return exit_status.of_verdict(fit.passed)


def _print_fit(fit: QubitFit, job: Path | None, page: Path) -> None:
    output = console()
    output.print(verdict_line(fit.passed, fit.reason))
    for headers, rows in fit.tables():
        output.print(table(headers, rows))
    for sentence in fit.sentences():
        output.print(sentence)
    if job:
        output.print(f"Updated {job}. Compile it again." if fit.passed else f"{job} is unchanged.")
    output.print(f"Page: {page}")
