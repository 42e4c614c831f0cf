"""Doing one piece of work in another process, while this process gets on with the rest.

The work is a pure function, so its result is the same wherever it runs. If no core is free, or if
anything goes wrong in the other process, this process does the work itself.

The other process runs this module. Unlike one from `multiprocessing`, it does not import the user's
script, so that script needs no guard.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import IO, TypeVar

_Result = TypeVar("_Result")
_MOST_LOAD_ON_FREE_CORE = 0.5  # the share of the last minute for which it may have been busy

_kept_to_one_core: ContextVar[bool] = ContextVar("kept_to_one_core", default=False)
_second_core = threading.Lock()  # which is held while the other process works


@contextmanager
def on_one_core() -> Iterator[None]:
    """No work in this block starts another process, since the caller shares out the cores."""
    token = _kept_to_one_core.set(True)
    try:
        yield
    finally:
        _kept_to_one_core.reset(token)


@contextmanager
def in_background(
    work: Callable[[], _Result], *, worthwhile: bool
) -> Iterator[Callable[[], _Result]]:
    """Start the `work` if that is `worthwhile`, and if a core is free.

    Call what this yields, once, to have the result. Starting a process takes about as long as
    importing this package.
    """
    with ExitStack() as stack:
        process = None
        if worthwhile and core_is_free() and _second_core.acquire(blocking=False):
            stack.callback(_second_core.release)
            with suppress(Exception):  # such as work that cannot be pickled
                answer = stack.enter_context(tempfile.TemporaryFile())
                process = stack.enter_context(_started(work, answer))
                stack.callback(process.kill)

        def result() -> _Result:
            if process is None or process.wait() != 0:
                return work()
            answer.seek(0)
            value: _Result = pickle.load(answer)  # which only our own process has written
            return value

        yield result


def core_is_free() -> bool:
    """Whether there is a core beside ours that we may use, and that is not busy."""
    if _kept_to_one_core.get() or os.environ.get("OMP_NUM_THREADS") == "1":
        return False
    if not Path(sys.executable or "").name.lower().startswith("python"):  # it is embedded
        return False
    cores = os.cpu_count() or 1
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else cores
    load = os.getloadavg()[0] if hasattr(os, "getloadavg") else 0.0  # Windows has none
    return usable > 1 and load < cores - 1 + _MOST_LOAD_ON_FREE_CORE


def _started(work: Callable[[], object], answer: IO[bytes]) -> "subprocess.Popen[bytes]":
    """A process that finds the modules that this one does, and writes its result to `answer`."""
    with tempfile.TemporaryFile() as question:
        pickle.dump(work, question)
        question.seek(0)
        return subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=question,
            stdout=answer,
            stderr=subprocess.DEVNULL,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        )


def serve() -> None:
    """What the other process does. Whatever the work prints is kept out of its result."""
    answer = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    with answer, on_one_core():
        work = pickle.load(sys.stdin.buffer)
        pickle.dump(work(), answer)
