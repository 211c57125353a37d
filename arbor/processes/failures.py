"""Failures, in words that hold no secret."""

import traceback
from pathlib import Path

from arbor.errors import InputError, RunError
from arbor_net.errors import NetError
from arbor_protocols.trees.settings import SettingsError


def explain(error: BaseException) -> tuple[int, str]:
    """The exit status and the message. An unforeseen error's own text may hold a value, so only its place is told."""
    if isinstance(error, InputError):
        return 2, str(error)
    if isinstance(error, SettingsError):
        return 2, f"--{error.setting.replace('_', '-')} {error.problem}"
    if isinstance(error, RunError | NetError):
        return 1, str(error)
    if isinstance(error, KeyboardInterrupt):
        return 1, "interrupted."
    if isinstance(error, MemoryError):
        return 1, "the machine ran out of memory. Lower --memory, or `memory` in the job."
    if isinstance(error, OSError) and error.strerror:
        return 1, f"{error.filename or 'the system'}: {error.strerror}."
    place = traceback.extract_tb(error.__traceback__)[-1]
    where = f"{Path(place.filename).name}, line {place.lineno}"
    return 1, f"an unforeseen {type(error).__name__} in {where}. This is a fault in arbor: please report it."
