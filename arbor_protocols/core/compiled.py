"""When a process changes from the plain forms of the inner loops to the compiled ones. No result depends on it.

Loading the compiler takes half a second, which a small job would never earn back.
"""

import functools
import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

MODULE = "arbor_protocols.core.loops"
WORTHWHILE = 0.7  # seconds
MEMORY = 140 << 20  # that the compiler takes

_expected = 0.0
_is_barred = ContextVar("is_barred", default=False)


def expect(seconds: float) -> None:
    """Work is coming on which compiled loops would save about so long. That follows from public sizes alone."""
    global _expected
    _expected += 0 if _is_barred.get() else seconds


@contextmanager
def barred() -> Iterator[None]:
    """For work that is only counted, or has no room for the compiler. It is no reason to load that later either."""
    token = _is_barred.set(True)
    try:
        yield
    finally:
        _is_barred.reset(token)


def loops() -> Any:
    """The module `loops` once it is worthwhile, and until then None."""
    return _loaded() if _expected >= WORTHWHILE and not _is_barred.get() else None


@functools.cache
def _loaded() -> Any:
    return importlib.import_module(MODULE)
