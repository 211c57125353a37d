"""The file in which a party records its rounds."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from arbor.errors import InputError
from arbor.storage.files import check_free, is_replaceable, make_folder
from arbor.text import printable
from arbor_net.trace import Trace


def prepare_trace(path: Path, force: bool) -> None:
    """An earlier trace is replaced without --force, and no other file is."""
    check_free(path, force or is_replaceable(path, b'"event": "trace"'))
    make_folder(path.parent)


@contextmanager
def tracing(path: Path, party: int) -> Iterator[Trace]:
    try:
        file = path.open("w", encoding="utf-8")
    except OSError as error:
        raise InputError(
            f"{printable(str(path))}: cannot be written: {error.strerror}. Name another --trace."
        ) from None
    with file:
        yield Trace(file, f"party{party}")
