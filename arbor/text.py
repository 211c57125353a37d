"""Users' names and labels, made harmless for a terminal."""


def printable(text: str) -> str:
    """`text` with control characters spelt out, so that it cannot move the cursor or forge a line."""
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)


def quoted(text: str) -> str:
    return f'"{printable(text)}"'
