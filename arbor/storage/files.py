"""Writing a file so that it is either whole or absent."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from arbor.errors import InputError, RunError
from arbor.text import printable


@contextmanager
def atomic(path: Path, *, mode: int = 0o600) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once the block has ended and its bytes are on disk."""
    draft = path.with_name(f".{os.urandom(8).hex()}.draft")
    try:
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            with os.fdopen(_open_draft(draft), "wb") as file:
                yield file
                os.fchmod(file.fileno(), mode)
                sync(file)
                if not draft.exists():
                    os.link(f"/proc/self/fd/{file.fileno()}", draft.name, dst_dir_fd=folder)
            draft.replace(path)
            os.fsync(folder)
        finally:
            os.close(folder)
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise RunError(
            f"{printable(str(path))}: cannot be written: {error.strerror}. Make room, or name another place."
        ) from None


def _open_draft(draft: Path) -> int:
    """Where the system can, a file with no name yet, so that even a killed process leaves nothing behind."""
    try:
        os.stat("/proc/self/fd")  # noqa: PTH116
        return os.open(draft.parent, os.O_WRONLY | os.O_TMPFILE, 0o600)
    except (AttributeError, OSError):
        return os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)


def sync(file: BinaryIO) -> None:
    file.flush()
    os.fsync(file.fileno())


def check_free(path: Path, force: bool) -> None:
    """Refuses, before any work is done, a place that is taken or that cannot be written to."""
    name = printable(str(path))
    if os.path.isdir(path):  # noqa: PTH112 (it never raises)
        raise InputError(f"{name}: is a folder. Name a file.")
    if os.path.lexists(path) and not force:
        raise InputError(f"{name}: exists already. Name another place, or add --force to replace it.")
    folder = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
    if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(
            f"{name}: {printable(str(folder))} is not a folder that can be written to. Name another place."
        )


def is_replaceable(path: Path, mark: bytes) -> bool:
    """Whether `path` is a device, is empty, or starts as an earlier report of the same kind does."""
    try:
        if not path.is_file():
            return True
        with path.open("rb") as file:
            return mark in (start := file.read(1024)) or not start
    except OSError:
        return False


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise RunError(f"{printable(str(path))}: cannot be made: {error.strerror}. Name another place.") from None


def write_output(path: Path, content: bytes, *, mode: int = 0o600) -> None:
    """Writes a result that the user asked for, perhaps to a device or a pipe, which must not be replaced."""
    if path.exists() and not path.is_file():
        path.write_bytes(content)
        return
    make_folder(path.parent)
    with atomic(path, mode=mode) as file:
        file.write(content)
