"""Short remarks on what was assumed, and the pieces that they and error messages are made of."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence

from arbor.text import quoted

Note = Callable[[str], None]


def silent(_: str) -> None:
    """The `Note` that says nothing."""


class Remarks:
    """What was assumed about single columns. Each is told once, and a wide table's are told as one."""

    def __init__(self) -> None:
        self._waiting: defaultdict[str, dict[int, str]] = defaultdict(dict)
        self._told: set[tuple[str, int]] = set()

    def add(self, topic: str, column: int, text: str) -> None:
        if (topic, column) not in self._told:
            self._waiting[topic][column] = text

    def tell(self, note: Note, columns: Collection[int]) -> None:
        for topic, texts in self._waiting.items() if note is not silent else ():
            due = [column for column in texts if column in columns]
            self._told.update((topic, column) for column in due)
            said = [texts.pop(column) for column in due]
            if len(said) > 4:
                said[2:] = [f"{said[2]} The like holds for {len(said) - 3:,} more columns."]
            for text in said:
                note(text)


def shown(text: str) -> str:
    """A cell or a name, quoted and cut to a length that suits a message."""
    return quoted(text if len(text) <= 50 else text[:47] + "...")


def listed(texts: Sequence[str], most: int = 5) -> str:
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(map(shown, texts[:most])) + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
