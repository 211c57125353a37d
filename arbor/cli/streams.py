"""The standard streams, set so that neither the locale nor a reader who has left can spoil a run."""

import io
import os
import sys
from typing import Any


def settle_streams() -> None:
    """What is redirected is UTF-8, and what cannot be written to stderr is dropped."""
    while (
        handle := os.open(os.devnull, os.O_RDWR)
    ) <= 2:  # else a link or a secret file would take a closed one's place
        os.set_inheritable(handle, True)
    os.close(handle)
    sys.stdout = sys.stdout or os.fdopen(1, "w", closefd=False)
    if sys.stderr is sys.__stderr__:
        encoding = sys.stderr.encoding if sys.stderr else None
        sys.stderr = io.TextIOWrapper(_Lossy(2, "w", closefd=False), encoding, write_through=True)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=stream.encoding if stream.isatty() else "utf-8", errors="backslashreplace")


class _Lossy(io.FileIO):
    def write(self, data: Any) -> int:
        try:
            return super().write(data) or 0
        except OSError:
            return len(data)
