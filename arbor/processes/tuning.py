"""The allocator and the garbage collector, set for a process that plays a role."""

import contextlib
import ctypes
import gc

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def collect_rarely() -> None:
    """Modules that are being imported, and coroutines that wait, are many objects and no garbage."""
    gc.set_threshold(200_000)


def tune() -> None:
    """Keeps freed arrays for the next round. By default glibc returns them, and every page must fault in again."""
    gc.freeze()
    collect_rarely()
    with contextlib.suppress(AttributeError):
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        libc.mallopt(_M_TRIM_THRESHOLD, 128 << 20)
