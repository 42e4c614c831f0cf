"""The entry point. A command's module is imported only when it runs, so that --help is quick."""

import argparse
import atexit
import errno
import gc
import json
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import NoReturn

from ..errors import InputError, WalshCompileError
from ..version import __version__
from . import exit_status
from .streams import drop_unwritten_output, flush, spell_out_missing_letters

# Each is a module here with `add_arguments(parser)` and `run(arguments) -> exit status`.
COMMANDS = {
    "init": "write a commented job file to start from",
    "compile": "compile a job, verify it and write the build",
    "verify": "decode a build's files again and judge them, or judge a record of a gate",
    "fit-line": "print the lines that explain an oscilloscope's record of a gate",
    "fit-qubit": "fit a job to the measured results of its circuits, and update it",
    "upload": "verify a build, then send it to an instrument or the emulator",
    "simulate": "play a job's gates into a simulated qubit, with noise",
    "timing": "show whether the clock can play a job's gates, and at what cost",
    "design": "optimise a Walsh spectrum for a band or a noise spectrum",
    "sweep": "compile a job over a grid of values or a table of calibrations",
    "devices": "list the device models and their limits",
}
_EXIT_STATUSES = (
    "Exit status: 0 passed, 1 over budget, 2 bad input or a job that the device cannot play, "
    "3 instrument failure."
)
# New objects between garbage collections. With Python's default, searching the libraries' many
# objects for garbage would take a tenth of a run.
_COLLECTION_THRESHOLD = 50_000


class _Parser(argparse.ArgumentParser):
    """Reports a mistake in the command like any other bad input."""

    def error(self, message: str) -> NoReturn:
        self.print_usage(sys.stderr)
        if message.startswith("unrecognized"):
            message += '. Put a value that has a unit in quotes, like "200 ns"'
        raise InputError(f"{message}.", source=self.prog)


def main(words: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status. By default `words` are the command line's."""
    owns_process = words is None  # otherwise another program has called this function
    if owns_process:
        gc.set_threshold(_COLLECTION_THRESHOLD)
        atexit.register(gc.freeze)  # which skips the collection at the exit
    words = sys.argv[1:] if words is None else list(words)
    spell_out_missing_letters()
    as_json = "--json" in words
    try:
        arguments = _parser(words).parse_args(words)
        status: int = arguments.run(arguments)
        flush(sys.stdout)
    except WalshCompileError as error:
        return _report_error(error, as_json)
    except BrokenPipeError:
        drop_unwritten_output()
        return exit_status.BROKEN_PIPE
    except OSError as error:
        drop_unwritten_output()
        return _report_error(_as_input_error(error), as_json)
    except MemoryError:
        message = "ran out of memory. Shorten the gates, or lower the sample rate."
        return _report_error(InputError(message), as_json)
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return exit_status.INTERRUPTED
    except Exception as error:
        if not owns_process:
            raise
        # Python would exit with status 1, which here means over budget.
        fault = f"{type(error).__name__}: {error}"
        message = f"walshcompile has failed by a fault of its own ({fault}). Please report it."
        _report_error(WalshCompileError(message), as_json)
        return exit_status.INTERNAL_ERROR
    return status


def _parser(words: Sequence[str]) -> argparse.ArgumentParser:
    """A parser that lists every command, and knows the arguments of the one in `words`."""
    parser = _Parser(
        prog="walshcompile",
        description="Compile noise-filtering qubit gates, and verify what the hardware delivers.",
        epilog=_EXIT_STATUSES,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        sentence = f"{summary[0].upper()}{summary[1:]}."
        command = commands.add_parser(name, help=summary, description=sentence, allow_abbrev=False)
        if words and words[0] == name:
            module = import_module(f".{name.replace('-', '_')}", __package__)
            module.add_arguments(command)
            command.add_argument("--json", action="store_true", help="print only JSON")
            command.set_defaults(run=module.run)
    return parser


def _as_input_error(error: OSError) -> InputError:
    source = ""
    if error.filename:
        source = str(error.filename)
    elif error.errno == errno.ENOSPC:  # the writers of files report a full disk themselves
        source = "standard output"
    return InputError(f"{error.strerror or error}.", source=source)


def _report_error(error: WalshCompileError, as_json: bool) -> int:
    """Print an error as far as the streams allow, and return its exit status."""
    with suppress(OSError):
        print(error, file=sys.stderr)
    if as_json:
        details = {"message": error.message, "key": error.key, "source": error.source}
        with suppress(OSError):
            print(json.dumps({"format": 1, "passed": False, "error": details}))
    drop_unwritten_output()
    return error.exit_status
