"""How commands print: results on standard output, progress and remarks on standard error."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress as Bar

from ..arguments import Progress
from ..errors import WalshCompileError
from ..progress import following


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Rich would exit with status 1, which here means over budget."""
        raise BrokenPipeError


def console(*, stderr: bool = False) -> Console:
    """A console that shows users' text as it is, and wraps lines only on a terminal."""
    made = _Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not made.is_terminal:
        made.width, made.soft_wrap = 200, True
    return made


def print_json(result: object) -> None:
    """Print the one JSON document of a run."""
    print(json.dumps(result, indent=2, allow_nan=False))


@contextmanager
def progress_bar(label: str) -> Iterator[Progress]:
    """A bar on a terminal's standard error, which follows the work in its block.

    Work that counts for itself calls what this yields, with the work done and the work in all.
    """
    errors = console(stderr=True)
    if not errors.is_terminal:
        yield lambda done, total: None
        return
    with Bar(console=errors, transient=True) as progress:
        task = progress.add_task(label, total=None)
        counted = False

        def count(done: int, total: int) -> None:
            nonlocal counted
            counted = True
            progress.update(task, completed=done, total=total)

        def follow(done: float) -> None:
            if not counted:
                progress.update(task, completed=min(done, 0.99), total=1)

        with following(follow):
            yield count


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
