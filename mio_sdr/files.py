"""Writing a file so that a crash leaves either the old content or the new."""

import os
import secrets
from pathlib import Path

from mio_sdr.errors import InputError

FilePath = str | os.PathLike[str]


def check_writable(path: FilePath) -> None:
    """Fail before a long solve, not after it."""
    target = Path(path)
    if os.path.isdir(target):
        raise InputError(f"{target} is a folder. Give the name of a file.")
    if not os.path.isdir(target.parent):
        raise InputError(f"The folder {target.parent} does not exist. Create it or choose another.")
    if not os.access(target if _is_device(target) else target.parent, os.W_OK):
        raise InputError(f"The folder {target.parent} cannot be written to. Choose another.")


def write_atomically(path: FilePath, content: bytes) -> None:
    check_writable(path)
    try:
        if _is_device(Path(path)):
            Path(path).write_bytes(content)
        else:
            _replace(Path(path).resolve(), content)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error


def _is_device(path: Path) -> bool:
    """Pipes and devices are written through; replacing one would destroy it."""
    return os.path.exists(path) and not os.path.isfile(path)


def _replace(target: Path, content: bytes) -> None:
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
