"""The file in which a party records its rounds."""

import errno
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from arbor.errors import InputError
from arbor.storage.files import check_free, is_replaceable, make_folder
from arbor.text import printable
from arbor_net.trace import Trace

_KEPT_OF_A_FULL_DISK = 4096  # bytes, which still read as a trace that was cut short


def prepare_trace(path: Path, force: bool) -> None:
    """An earlier trace is replaced without --force, and no other file is."""
    check_free(path, force or is_replaceable(path, b'"event": "trace"'))
    make_folder(path.parent)


@contextmanager
def tracing(path: Path, party: int, note: Callable[[str], None] = lambda _: None) -> Iterator[Trace]:
    try:
        file = path.open("w", encoding="utf-8")
    except OSError as error:
        raise InputError(
            f"{printable(str(path))}: cannot be written: {error.strerror}. Name another --trace."
        ) from None

    def give_up(error: OSError) -> None:
        note(f"{printable(str(path))}: cannot be written: {error.strerror}. The run goes on without its trace.")
        with suppress(OSError):
            file.close()
        if error.errno in (errno.ENOSPC, errno.EDQUOT):  # the model may need the room
            with suppress(OSError):
                os.truncate(path, min(path.stat().st_size, _KEPT_OF_A_FULL_DISK))

    try:
        yield Trace(file, f"party{party}", give_up)
    finally:
        try:
            file.close()
        except OSError as error:
            give_up(error)
