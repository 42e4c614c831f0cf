"""The build folder on disk: a manifest of checksums, and writes that are all or nothing."""

import hashlib
import json
import shutil
import tempfile
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path, PurePosixPath

from ..errors import InputError
from ..version import __version__
from .atomic import unwritable
from .text import read_bytes

FORMAT = 2
MANIFEST = "manifest.json"
# What each group of files is for. Only the last may be changed or deleted without harm.
GROUPS = ("artifacts", "records", "reports")

Contents = Mapping[str, Mapping[str, bytes]]  # by group, then by path
_Checksums = dict[str, dict[str, str]]
_MAX_BYTES = 2**32
_REMEDY = "Compile the job again."


def write_folder(folder: Path, contents: Contents) -> None:
    """Write a build. On any failure the folder is left as it was."""
    checksums = {g: {path: _checksum(data) for path, data in contents[g].items()} for g in GROUPS}
    manifest = {"format": FORMAT, "walshcompile": __version__, "sha256": checksums}
    files = {path: data for group in GROUPS for path, data in contents[group].items()}
    files[MANIFEST] = json.dumps(manifest, indent=1).encode() + b"\n"  # moved into place last
    for path in files:
        if not _stays_inside(path):
            raise InputError(f"the backend asks for the file {path!r}, outside the build folder.")
    try:
        earlier = _earlier_files(folder)
        _refuse_foreign(folder, files, earlier)
        stale = [
            path
            for path, checksum in earlier.items()
            if path not in files and _is_unchanged(folder, path, checksum)
        ]
        _swap(folder, files, stale)
    except OSError as error:
        raise unwritable(folder, error) from None


def read_folder(folder: Path) -> Contents:
    """The artifacts and records of a build, each checked against its checksum."""
    if not (folder / MANIFEST).is_file():
        raise InputError(
            f"is not a build: it has no {MANIFEST}. Name the folder that `compile -o` wrote.",
            source=str(folder),
        )
    checksums = _read_manifest(folder)
    contents: dict[str, dict[str, bytes]] = {group: {} for group in GROUPS[:-1]}
    for group, files in contents.items():
        for path, checksum in checksums[group].items():
            if not (folder / path).exists():
                raise InputError(f"is missing from the build. {_REMEDY}", source=str(folder / path))
            files[path] = read_bytes(folder / path, _MAX_BYTES)
            if _checksum(files[path]) != checksum:
                message = f"is damaged or was changed: its checksum does not match. {_REMEDY}"
                raise InputError(message, source=str(folder / path))
    return contents


def _read_manifest(folder: Path) -> _Checksums:
    source = folder / MANIFEST
    content = read_bytes(source, _MAX_BYTES)
    try:
        manifest = json.loads(content)
        newer = manifest["format"] > FORMAT
        checksums = {} if newer else {group: dict(manifest["sha256"][group]) for group in GROUPS}
        if not all(_stays_inside(path) for group in checksums.values() for path in group):
            raise ValueError
    except (ValueError, KeyError, TypeError, RecursionError):
        message = "is damaged, or is not a build's. Compile the job into a new folder."
        raise InputError(message, source=str(source)) from None
    if newer:
        message = f"has format {manifest['format']}, from a later walshcompile. Upgrade."
        raise InputError(message, source=str(source))
    return checksums


def _earlier_files(folder: Path) -> dict[str, str]:
    """What an earlier build wrote here, with checksums."""
    if not (folder / MANIFEST).exists():
        return {}
    listed = {p: c for group in _read_manifest(folder).values() for p, c in group.items()}
    return {**listed, MANIFEST: ""}


def _refuse_foreign(folder: Path, files: Iterable[str], earlier: Mapping[str, str]) -> None:
    for path in files:
        target = folder / path
        if not target.exists() and not target.is_symlink():
            continue
        # On a file system that ignores letter case, an earlier x90 is also today's X90.
        ours = path in earlier or any(
            other.lower() == path.lower()
            and (folder / other).exists()
            and target.samefile(folder / other)
            for other in earlier
        )
        if target.is_dir() or not ours:
            raise InputError(
                "is in the way, and no build wrote it. Move it, or choose another output folder.",
                source=str(target),
            )


def _swap(folder: Path, files: Mapping[str, bytes], stale: list[str]) -> None:
    """Write everything aside first. Then only renames remain, and those can be undone."""
    folder.mkdir(parents=True, exist_ok=True)
    staging = Path(tempfile.mkdtemp(prefix=".staging-", dir=folder))
    done: list[tuple[Path, Path]] = []

    def move(source: Path, target: Path) -> None:
        target.parent.mkdir(parents=True, exist_ok=True)
        source.rename(target)
        done.append((source, target))

    try:
        for index, data in enumerate(files.values()):
            (staging / str(index)).write_bytes(data)
        for path in stale:
            move(folder / path, staging / "old" / path)
        for index, path in enumerate(files):
            if (folder / path).exists():
                move(folder / path, staging / "old" / path)
            move(staging / str(index), folder / path)
    except BaseException:
        # If this fails too, the staging folder stays: it holds the earlier files.
        for source, target in reversed(done):
            target.rename(source)
        _tidy(staging, [folder / path for path in files], folder)
        raise
    _tidy(staging, [folder / path for path in stale], folder)


def _tidy(staging: Path, removed: list[Path], folder: Path) -> None:
    shutil.rmtree(staging, ignore_errors=True)
    for parent in {path.parent for path in removed} - {folder}:
        with suppress(OSError):  # not empty
            parent.rmdir()


def _is_unchanged(folder: Path, path: str, checksum: str) -> bool:
    target = folder / path
    inside = target.resolve() == folder.resolve() / path
    return inside and target.is_file() and _checksum(target.read_bytes()) == checksum


def _stays_inside(path: str) -> bool:
    pure = PurePosixPath(path)
    relative = not pure.is_absolute() and ".." not in pure.parts and str(pure) == path != "."
    return relative and not set(path) & set("\\:\0")


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
