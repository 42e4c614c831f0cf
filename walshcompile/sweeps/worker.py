"""What a worker does. It gets all that it needs in its tasks, and sends back all that it makes."""

import json
import tempfile
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any

from ..build import compile_job, folder_contents
from ..errors import DeviceError, InputError, WalshCompileError
from ..io.build.folder import Contents
from ..io.job.document import job_from_document
from ..job import Job
from ..search.second_core import on_one_core
from .fingerprint import source_fingerprint
from .job_tables import with_objects
from .places import value_at, with_value
from .points import Task
from .rows import build_rows
from .schema import file_places

_MATPLOTLIB_LOCK = threading.Lock()  # matplotlib's settings are shared by all threads


@dataclass(frozen=True)
class Outcome:
    """A point's rows, or its error. If it is `deterministic`, the same task always gives it."""

    rows: list[list[Any]] = field(default_factory=list)
    error: str = ""
    deterministic: bool = False
    build: Contents | None = None


def compile_tasks(tasks: Sequence[Task], with_builds: bool, source: str) -> list[Outcome]:
    """Compile each task. `source` is the fingerprint of the walshcompile that sent them."""
    if source != source_fingerprint():
        message = "the worker runs another walshcompile. Install the same one, and restart it."
        return [Outcome(error=message) for _ in tasks]
    with ONE_BLAS_THREAD.held(), on_one_core():
        return [_outcome(task, with_builds) for task in tasks]


def job_of(task: Task) -> Job:
    """The job of a task. Its data files are read from copies, but errors name the originals."""
    document = json.loads(task.document)
    if not task.files:
        return job_from_document(with_objects(document), Path())
    with tempfile.TemporaryDirectory(prefix="walshcompile-") as scratch:
        copies = _write_copies(task.files, Path(scratch))
        for place in file_places(document):
            copy = copies[value_at(document, place)]
            document = with_value(document, place, copy.as_posix())
        try:
            return job_from_document(with_objects(document), Path(scratch))
        except WalshCompileError as error:
            for name, copy in copies.items():
                error.message = error.message.replace(str(copy), name)
            raise


def _write_copies(files: Mapping[str, bytes], scratch: Path) -> dict[str, Path]:
    """Each copy keeps its file's name, whose ending tells the format, in a folder of its own."""
    copies = {}
    for index, (name, content) in enumerate(files.items()):
        file_name = Path(name.replace("\\", "/")).name
        copy = scratch / str(index) / file_name
        copy.parent.mkdir()
        copy.write_bytes(content)
        copies[name] = copy
    return copies


def _outcome(task: Task, with_build: bool) -> Outcome:
    try:
        build = compile_job(job_of(task))
        contents = None
        if with_build:
            with _MATPLOTLIB_LOCK:
                contents = folder_contents(build)
        return Outcome(build_rows(build), deterministic=True, build=contents)
    except DeviceError as error:
        return Outcome(error=str(error), deterministic=True)
    except InputError as error:  # perhaps only a package that this worker lacks
        return Outcome(error=str(error))
    except Exception as error:  # whatever befalls one point, the others go on
        return Outcome(error=f"{type(error).__name__}: {error}")


class _OneBlasThread:
    """Keeps BLAS to one thread while any task runs, since threads change the order of its sums.

    The limit holds for the whole process, so the first task sets it and the last one lifts it.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._running_tasks = 0
        self._limit = ExitStack()
        self._controller: Any = None  # kept, since making one searches all loaded libraries

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if self._controller is None:
                import_module("scipy.linalg")  # it brings a BLAS of its own
                self._controller = import_module("threadpoolctl").ThreadpoolController()
            if self._running_tasks == 0:
                self._limit.enter_context(self._controller.limit(limits=1, user_api="blas"))
            self._running_tasks += 1
        try:
            yield
        finally:
            with self._lock:
                self._running_tasks -= 1
                if self._running_tasks == 0:
                    self._limit.close()


ONE_BLAS_THREAD = _OneBlasThread()
