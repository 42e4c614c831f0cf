"""The errors that a user can cause or meet. Each says where, what, and what to do."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType


class WalshCompileError(Exception):
    """Base class. `source` is the file, `key` the dotted place in it; either may be empty."""

    exit_status = 2

    def __init__(self, message: str, key: str = "", source: str = "") -> None:
        super().__init__(message)
        self.message = message
        self.key = key
        self.source = source

    def __str__(self) -> str:
        return ": ".join(part for part in (self.source, self.key, self.message) if part)


class InputError(WalshCompileError, ValueError):
    """A value, a key or a file is wrong."""


class DeviceError(InputError):
    """The job is well formed, but the device cannot play it."""


class BudgetError(WalshCompileError):
    """An upload was refused because the build is over budget."""

    exit_status = 1


class InstrumentError(WalshCompileError):
    """An instrument timed out, dropped the connection, or reported or returned something wrong."""

    exit_status = 3


@contextmanager
def located(key: str = "", source: str = "") -> Iterator[None]:
    """Put `key` in front of the place of any error raised inside, and name its file."""
    try:
        yield
    except WalshCompileError as error:
        if error.source:
            # The error lies in another file that this one refers to: keep both places.
            error.message, error.key, error.source = str(error), "", ""
        joint = "." if key and error.key and not error.key.startswith("[") else ""
        error.key = f"{key}{joint}{error.key}"
        error.source = source
        raise


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or lists them all."""
    from difflib import get_close_matches

    known = {choice.lower(): choice for choice in choices}
    close = get_close_matches(word[:100].lower(), known, n=1)
    if close:
        return f"Did you mean {known[close[0]]!r}?"
    return f"Choose from: {', '.join(known.values())}." if known else "Remove it."


def shown(value: object) -> str:
    """A user's value as it appears in a message: quoted, escaped and short."""
    try:
        text = repr(value)
    except ValueError:  # an integer with too many digits to print
        return "that number"
    return text if len(text) <= 60 else text[:57] + "..."


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"this needs the {module.partition('.')[0]!r} package. "
            f'In the walshcompile checkout, run: pip install ".[{extra}]"'
        ) from None
