"""Spreading batches of work over this process, local processes or any executor."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection

from ..errors import InputError, import_extra, located, shown
from .points import Task
from .worker import Outcome

Batch = Sequence[Task]
Work = Callable[[Batch], list[Outcome]]
Results = Generator[tuple[Task, Outcome], None, None]

_MAX_PENDING = 1024  # batches: enough to fill a cluster
_MAX_PENDING_BYTES = 2**28


def in_this_process(work: Work, batches: Iterator[Batch]) -> Results:
    """One point after the other."""
    for batch in batches:
        for task in batch:
            yield task, work([task])[0]


def on_executor(work: Work, batches: Iterator[Batch], executor: Executor) -> Results:
    """As results come. If the executor breaks, each point still to do gets an error."""
    lost: list[Task] = []
    yield from _until_broken(work, batches, executor, _MAX_PENDING, lost)
    yield from _given_up(lost, batches, "the executor stopped or lost a worker")


def on_processes(work: Work, batches: Iterator[Batch], count: int) -> Results:
    """On `count` new processes. A lost one is replaced; a point that kills its own fails."""
    while True:
        lost: list[Task] = []
        with _pool(count) as pool:
            if not _is_alive(pool):
                cause = "no worker starts (a script needs `if __name__ == '__main__':`)"
                yield from _given_up([], batches, cause)
                return
            yield from _until_broken(work, batches, pool, 2 * count, lost)
        if not lost:
            return
        # One death fails all that the pool had. Running each alone shows which was the cause.
        suspects = iter([[task] for task in lost])
        while True:
            killers: list[Task] = []
            with _pool(1) as pool:
                yield from _until_broken(work, suspects, pool, 1, killers)
            if not killers:
                break
            yield killers[0], Outcome(error="its worker died twice. It may need more memory.")


def _until_broken(
    work: Work, batches: Iterator[Batch], executor: Executor, most: int, lost: list[Task]
) -> Results:
    """Keep up to `most` batches pending. If the executor breaks, theirs are added to `lost`."""
    pending: dict[Future[list[Outcome]], Batch] = {}
    again: deque[Batch] = deque()
    load = 0
    try:
        while True:
            while not lost and len(pending) < most and (load < _MAX_PENDING_BYTES or not pending):
                batch = again.popleft() if again else next(batches, None)
                if batch is None:
                    break
                try:
                    pending[executor.submit(work, batch)] = batch
                    load += _size(batch)
                except Exception:  # each kind of executor has its own way to say that it is closed
                    lost.extend(batch)
            if not pending:
                lost.extend(task for batch in again for task in batch)
                return
            # `wait` does not wake for a future that a closing executor has cancelled.
            done = wait(pending, timeout=1, return_when=FIRST_COMPLETED).done
            for future in done or [future for future in pending if future.cancelled()]:
                batch = pending.pop(future)
                load -= _size(batch)
                error = CancelledError() if future.cancelled() else future.exception()
                if error is None:
                    yield from zip(batch, future.result(), strict=True)
                elif isinstance(error, BrokenExecutor | CancelledError):
                    lost.extend(batch)
                elif len(batch) > 1:
                    again.extend([task] for task in batch)
                else:
                    yield (
                        batch[0],
                        Outcome(error=f"its worker failed: {type(error).__name__}: {error}"),
                    )
    finally:
        for future in pending:
            future.cancel()


def _size(batch: Batch) -> int:
    files = {name: len(content) for task in batch for name, content in task.files.items()}
    return sum(files.values()) + sum(len(task.document) for task in batch)


def _given_up(lost: list[Task], batches: Iterator[Batch], cause: str) -> Results:
    outcome = Outcome(error=f"not compiled, because {cause}. Run the sweep again.")
    yield from ((task, outcome) for task in lost)
    yield from ((task, outcome) for batch in batches for task in batch)


def _is_alive(pool: Executor) -> bool:
    try:
        return pool.submit(int).exception() is None
    except BrokenExecutor:
        return False


@contextmanager
def _pool(count: int) -> Iterator[Executor]:
    """Processes that end as soon as this one leaves the block, or dies."""
    context = multiprocessing.get_context("spawn")  # forking a process that has threads can hang
    watched, held = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(count, context, _follow_parent, (watched,))
    try:
        with _interrupts_deferred(), suppress(BrokenExecutor):
            for _ in range(count):  # each starts a process
                pool.submit(int)
        yield pool
        pool.shutdown()
    finally:
        held.close()
        pool.shutdown()
        watched.close()


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """Processes started inside inherit this, so Ctrl-C cannot catch one while it starts."""
    if not hasattr(signal, "pthread_sigmask"):  # Windows
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _follow_parent(watched: Connection) -> None:
    def end_with_it() -> None:
        try:
            watched.recv()
        finally:
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle
    threading.Thread(target=end_with_it, daemon=True).start()


@contextmanager
def dask_executor(address: str, notify: Callable[[str], None]) -> Iterator[Executor]:
    """The Dask cluster whose scheduler is at `address`."""
    with located("scheduler"):
        if not address.strip():
            raise InputError("is empty. Give the address that `dask scheduler` prints.")
        distributed = import_extra("distributed", "cluster")
        try:
            client = distributed.Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"cannot connect to {shown(address)} ({error}). "
                "Give the address that `dask scheduler` prints."
            ) from None
    with client:
        if not client.nthreads():
            notify("The cluster has no workers yet. Waiting for one.")
        yield client.get_executor(pure=False)
