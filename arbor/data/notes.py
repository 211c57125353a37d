"""Short remarks on what was assumed, and the pieces that they and error messages are made of."""

from collections.abc import Callable, Sequence

from arbor.text import quoted

Note = Callable[[str], None]


def silent(_: str) -> None:
    """The `Note` that says nothing."""


def shown(text: str) -> str:
    """A cell or a name, quoted and cut to a length that suits a message."""
    return quoted(text if len(text) <= 50 else text[:47] + "...")


def listed(texts: Sequence[str], most: int = 5) -> str:
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(map(shown, texts[:most])) + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
