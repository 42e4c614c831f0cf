"""Writing a file so that it is either whole or as it was before."""

import os
import secrets
from pathlib import Path

from ..errors import InputError


def write_atomically(path: Path, content: bytes) -> None:
    """Write `content` beside `path`, then rename it into place. Makes missing folders."""
    temporary = path.parent / f".{secrets.token_hex(8)}.tmp"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with temporary.open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise unwritable(path, error) from None


def remove_unfinished(folder: Path) -> None:
    """Remove what killed writes have left in a folder, in which no other write is under way."""
    for path in folder.glob(f".{'[0-9a-f]' * 16}.tmp"):
        path.unlink(missing_ok=True)


def unwritable(path: Path, error: OSError) -> InputError:
    """The error for a place that cannot be written."""
    message = f"cannot be written ({error.strerror or error}). Choose another place."
    return InputError(message, source=str(path))
