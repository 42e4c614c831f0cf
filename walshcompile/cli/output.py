"""How commands print: results on standard output, progress and remarks on standard error."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress as Bar

from ..arguments import Progress
from ..errors import WalshCompileError


def console(*, stderr: bool = False) -> Console:
    """A console that shows users' text as it is, and wraps lines only on a terminal."""
    made = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not made.is_terminal:
        made.width, made.soft_wrap = 200, True
    return made


def print_json(result: object) -> None:
    """Print the one JSON document of a run."""
    print(json.dumps(result, indent=2, allow_nan=False))


@contextmanager
def progress_bar(label: str) -> Iterator[Progress]:
    """A bar on a terminal's standard error. Call what it yields with the work done and in all."""
    errors = console(stderr=True)
    with Bar(console=errors, transient=True, disable=not errors.is_terminal) as progress:
        task = progress.add_task(label, total=None)
        yield lambda done, total: progress.update(task, completed=done, total=total)


@contextmanager
def as_options(source: object, **options: str) -> Iterator[None]:
    """Name the option in an error about one of these keywords, and `source` in any other."""
    try:
        yield
    except WalshCompileError as error:
        for keyword, option in options.items():
            if "_" in keyword:  # so it is no plain word
                error.message = re.sub(rf"\b{keyword}\b( =)?", option, error.message)
        if (key := error.key.partition("[")[0]) in options:
            error.key = options[key] + error.key[len(key) :]
        elif not error.source:
            error.source = str(source or "")
        raise
