"""The two ways in which a command fails."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input or usage (exit status 2). The message names the place, the cause and the way out."""


class RunError(RuntimeError):
    """A run that failed although its input was good (exit status 1)."""


@contextmanager
def blaming(place: str) -> Iterator[None]:
    """Puts the place before the message of an `InputError` that knows only its cause."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
