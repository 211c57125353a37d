"""A TOML table that hands out checked values, and whose errors name the key and the way out."""

import sys
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from typing import Any

from arbor.errors import InputError
from arbor.text import printable, quoted


class Section:
    """A getter without a default, or with None, demands its key."""

    def __init__(self, name: str, values: object, keys: Collection[str] | None) -> None:
        """`keys` are those allowed; None allows any."""
        if not isinstance(values, dict):
            raise InputError(f"{name}: must be a table of keys and values, not {shown(values)}.")
        self.name = name
        self.values: dict[str, Any] = values
        for key in values:
            if keys is not None and key not in keys:
                raise self.error(printable(key), f"is not a known key. {suggestion(key, keys)}")

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def error(self, key: str, problem: str) -> InputError:
        return InputError(f"{self._path(key)}: {problem}")

    def section(self, key: str, keys: Collection[str] | None) -> "Section":
        return Section(self._path(key), self.values.get(key, {}), keys)

    def text(self, key: str, default: str | None = None) -> str:
        value = self._get(key, default, "text in quotes")
        if not isinstance(value, str):
            raise self.error(key, f"must be text in quotes, not {shown(value)}.")
        return value

    def choice(self, key: str, choices: Collection[str], default: str | None = None) -> Any:
        value = self.text(key, default)
        if value not in choices:
            raise self.error(key, f"cannot be {shown(value)}. {suggestion(value, choices)}")
        return value

    def texts(self, key: str, least: int) -> tuple[str, ...]:
        """At least `least` distinct texts."""
        wanted = f'a list of {least} or more texts in quotes, like ["no", "yes"]'
        values = self._get(key, None, wanted)
        if not isinstance(values, list) or len(values) < least or not all(isinstance(v, str) for v in values):
            raise self.error(key, f"must be {wanted}.")
        if (twice := repeated(values)) is not None:
            raise self.error(key, f"lists {shown(twice)} twice. Remove one.")
        return tuple(values)

    def whole(self, key: str, least: int, most: int, default: int | None = None) -> int:
        wanted = f"a whole number from {least:,} to {most:,}"
        value = self._get(key, default, wanted)
        if type(value) not in (int, float) or not least <= value <= most or value != int(value):
            raise self.error(key, f"must be {wanted}, not {shown(value)}.")
        return int(value)

    def positive(self, key: str, default: float | None = None, *, below: int | None = None) -> float:
        wanted = f"a number above 0 and below {below:,}" if below else "a finite number above 0"
        value = self._get(key, default, wanted)
        if type(value) not in (int, float) or not 0 < value <= sys.float_info.max or (below and value >= below):
            raise self.error(key, f"must be {wanted}, not {shown(value)}.")
        return float(value)

    def flag(self, key: str) -> bool:
        value = self._get(key, None, "true or false")
        if not isinstance(value, bool):
            raise self.error(key, f"must be true or false, without quotes, not {shown(value)}.")
        return value

    def quantity(self, key: str, parse: Callable[[str], float], what: str, example: str) -> float:
        """A number with its unit."""
        value = self.values[key]
        if not isinstance(value, str):
            raise self.error(key, f'must be {what} in quotes, like "{example}", not {shown(value)}.')
        try:
            return parse(value)
        except InputError as error:
            raise self.error(key, str(error)) from None

    def _get(self, key: str, default: object, wanted: str) -> Any:
        if key not in self.values and default is None:
            raise self.error(key, f"is missing. Add it, as {wanted}.")
        return self.values.get(key, default)

    def _path(self, key: str) -> str:
        return f"{self.name}.{key}" if self.name else key


def repeated(names: Iterable[str]) -> str | None:
    return next((name for name, count in Counter(names).items() if count > 1), None)


def shown(value: object) -> str:
    """A value from the file, short and harmless enough for a message."""
    if isinstance(value, str):
        return quoted(value if len(value) <= 80 else value[:80] + "…")
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "a table"
    if isinstance(value, int) and value.bit_length() > 64:
        return "a huge number"
    return str(value).lower()


def suggestion(word: str, known: Collection[str]) -> str:
    from difflib import get_close_matches

    close = get_close_matches(word[:80].lower(), known, n=1)
    return f'Did you mean "{close[0]}"?' if close else f"Choose from {', '.join(known)}."
