"""The entry point. A command's module is imported only when it runs, so that --help is quick."""

import argparse
import atexit
import codecs
import errno
import gc
import io
import json
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import NoReturn, TextIO

from ..errors import InputError, WalshCompileError
from ..version import __version__

# Each is a module here with `add_arguments(parser)` and `run(arguments) -> exit status`.
COMMANDS = {
    "init": "write a commented job file to start from",
    "compile": "compile a job, verify it and write the build",
    "verify": "decode a build's files again and judge them, or judge a record of a gate",
    "fit-line": "print the lines that explain an oscilloscope's record of a gate",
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

_OWN_FAULT = "walshcompile has failed by a fault of its own ({}: {}). Please report it."
_SPELT_OUT = "walshcompile.spelt_out"
_PLAIN = str.maketrans(
    {"τ": "tau", "π": "pi", "ω": "omega", "Ω": "Omega", "µ": "u", "μ": "u", "°": " deg", "±": "+-"}
    | {"²": "^2", "³": "^3", "·": "*", "×": "x", "−": "-", "─": "-", "√": "sqrt ", "…": "..."}
)


class _Parser(argparse.ArgumentParser):
    """Reports a mistake in the command like any other bad input."""

    def error(self, message: str) -> NoReturn:
        self.print_usage(sys.stderr)
        if message.startswith("unrecognized"):
            message += '. Put a value that has a unit in quotes, like "200 ns"'
        raise InputError(f"{message}.", source=self.prog)


def main(words: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    if ours := words is None:
        # The process is ours. Collecting among the libraries' objects would take a tenth of a run.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
    words = sys.argv[1:] if words is None else list(words)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a legacy code page must not end a run
            stream.reconfigure(errors=_SPELT_OUT)
    as_json = "--json" in words
    try:
        arguments = _parser(words).parse_args(words)
        status: int = arguments.run(arguments)
        _flush(sys.stdout)
    except WalshCompileError as error:
        return _fail(error, as_json)
    except BrokenPipeError:
        _drop_unwritten()
        return 141
    except OSError as error:
        _drop_unwritten()
        source = str(error.filename or "standard output" * (error.errno == errno.ENOSPC))
        return _fail(InputError(f"{error.strerror or error}.", source=source), as_json)
    except MemoryError:
        message = "ran out of memory. Shorten the gates, or lower the sample rate."
        return _fail(InputError(message), as_json)
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    except Exception as error:
        if not ours:
            raise
        # Python would exit with status 1, which here means over budget.
        _fail(WalshCompileError(_OWN_FAULT.format(type(error).__name__, error)), as_json)
        return 70
    return status


def _parser(words: Sequence[str]) -> argparse.ArgumentParser:
    parser = _Parser(
        prog="walshcompile",
        description="Compile noise-filtering qubit gates, and verify what the hardware delivers.",
        epilog=_EXIT_STATUSES,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            allow_abbrev=False,
        )
        if list(words[:1]) == [name]:
            module = import_module(f".{name.replace('-', '_')}", __package__)
            module.add_arguments(command)
            command.add_argument("--json", action="store_true", help="print only JSON")
            command.set_defaults(run=module.run)
    return parser


def _fail(error: WalshCompileError, as_json: bool) -> int:
    with suppress(OSError):
        print(error, file=sys.stderr)
    if as_json:
        details = {"message": error.message, "key": error.key, "source": error.source}
        with suppress(OSError):
            print(json.dumps({"format": 1, "passed": False, "error": details}))
    _drop_unwritten()
    return error.exit_status


def _flush(stream: TextIO | None) -> None:
    if stream is not None:
        stream.flush()


def _drop_unwritten() -> None:
    """Python must not try again to write such output when it exits."""
    for stream in (sys.stdout, sys.stderr):
        try:
            _flush(stream)
        except OSError:
            with suppress(OSError), Path(os.devnull).open("wb") as nowhere:
                os.dup2(nowhere.fileno(), stream.fileno())


def _spelt_out(error: UnicodeError) -> tuple[str, int]:
    """What a console shows for characters that its code page lacks."""
    assert isinstance(error, UnicodeEncodeError)
    text = error.object[error.start : error.end].translate(_PLAIN)
    return text.encode("ascii", "backslashreplace").decode(), error.end


codecs.register_error(_SPELT_OUT, _spelt_out)
