"""`walshcompile timing`: can my clock play this gate?"""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path

from rich.text import Text

from ..arguments import Delay, choose, convert
from ..build import compile_job
from ..compiler.pipeline import check_lines
from ..compiler.timing import study_timing
from ..errors import DeviceError, located
from ..io.atomic import write_atomically
from ..io.job import load_job
from ..report.plots import figure_bytes
from ..report.terminal import print_verdict
from ..report.timing import print_study, study_json, timing_figure
from ..report.wording import reason
from ..units import format_si, format_time
from .output import console, print_json

_MAX_PLOTTED = 8


def add_arguments(parser: ArgumentParser) -> None:
    """The job, and what to add to the tables."""
    parser.add_argument("job", type=Path, metavar="JOB", help="the job file")
    parser.add_argument("--gate", metavar="NAME", help="study this gate alone")
    parser.add_argument("--jitter", metavar="TIME", help='rms jitter of each edge, like "5 ps"')
    parser.add_argument(
        "--plot",
        type=Path,
        metavar="FILE",
        help="plot error against sample rate and bit depth, as .png, .svg or .pdf",
    )


def run(arguments: Namespace) -> int:
    """Study each gate, then compile it for the verdict. The exit status is that of `compile`."""
    job = load_job(arguments.job)
    with located("--jitter"):
        jitter = convert(arguments.jitter, Delay | None)
    names = list(job.gates)
    if arguments.gate is not None:
        with located("--gate"):
            names = [choose(arguments.gate, {name: name for name in names})]
    gates = {name: job.gates[name] for name in names}
    with located(source=str(arguments.job)):
        check_lines(job)
    if arguments.plot:
        figure = timing_figure(job, dict(list(gates.items())[:_MAX_PLOTTED]))
        write_atomically(arguments.plot, figure_bytes(figure, arguments.plot))
    out, results, status = console(), {}, 0
    for name, gate in gates.items():
        with located(job.key(name), str(arguments.job)):
            study = study_timing(job, gate, jitter)
        try:
            compiled = compile_job(replace(job, gates={name: gate})).gates[name]
            status, verdict = max(status, int(not compiled.passed)), reason(compiled)
        except DeviceError as error:
            status, verdict, compiled = error.exit_status, str(error), None
        passed = compiled is not None and compiled.passed
        results[name] = {"passed": passed, "reason": verdict, **study_json(job, study)}
        if not arguments.json:
            clock = format_si(job.device.sample_rate, "S/s")
            out.print(
                Text.assemble((name, "bold"), f": {format_time(gate.pulse.duration)} at {clock}")
            )
            print_study(out, job, study)
            out.print("\nCompiled as the job stands:")
            if compiled is None:
                out.print(Text.assemble(("REFUSED", "bold red"), f": {verdict}"))
            else:
                print_verdict(out, compiled)
            out.print()
    if arguments.json:
        print_json({"format": 1, "passed": status == 0, "gates": results})
    return status
