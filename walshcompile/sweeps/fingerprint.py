"""Checksums of the code that compiles. A version number does not show an edited checkout."""

import functools
import hashlib
import inspect
from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ..hardware.registry import backend_for
from .keys import backend_of

_PACKAGE = Path(__file__).parents[1]


@functools.cache
def source_fingerprint() -> str:
    """Of walshcompile's own source, however it is installed."""
    files = (path.relative_to(_PACKAGE) for path in _PACKAGE.rglob("*.py"))
    return _checksum(
        _PACKAGE / p for p in sorted(files, key=Path.as_posix) if p.parts[0] != "backends"
    )


@functools.cache
def program_fingerprint() -> str:
    """Of that source and the numerical libraries."""
    return f"{source_fingerprint()} numpy {version('numpy')} scipy {version('scipy')}"


def backend_fingerprint(document: dict[str, Any]) -> str:
    """Of the code and presets of the job's model. Empty if the job is too wrong to name one."""
    backend = backend_of(document)
    return "" if backend is None else _model_fingerprint(backend.model)


@functools.cache
def _model_fingerprint(model: str) -> str:
    try:
        module = Path(inspect.getfile(type(backend_for(model))))
    except (TypeError, OSError):  # defined in a notebook
        return ""
    in_package = (module.parent / "__init__.py").exists()
    beside = (path for path in module.parent.iterdir() if path.suffix in (".py", ".toml"))
    return _checksum(sorted(beside, key=Path.as_posix) if in_package else [module])


def _checksum(paths: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for path in paths:
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()
