"""Columns that name or describe single rows. A tree would only memorise them, and a schema is public."""

import re
from functools import lru_cache

import numpy as np

from arbor.data.cells.naming import positional_name
from arbor.data.cells.table import Floats, Numbers, RawTable, Words

_WORD_BREAK = re.compile(r"[\W_]+|(?<=[a-z])(?=[A-Z])")
_ID_WORDS = {"id", "uuid", "guid", "identifier", "mrn", "ssn", "iban", "phone", "telephone"}
_ID_NAMES = re.compile(
    r"(patient|subject|customer|client|user|member|person|passenger|employee|student|record|case|sample|account|order"
    r"|transaction|row|serial)(id|no|nr|num|number)"
)
_COUNTER_NAMES = {"index", "idx", "row", "rownames", "no", "nr", "sno", "number", "key", "level0", ""}
_PHONE_WORDS = {"no", "nr", "num", "number", "home", "work", "office", "mobile", "cell", "private"}
_PERSONAL_WORDS = {"name", "surname", "firstname", "lastname", "email", "mail", "address"}
_MEASURED = re.compile(r"[-+<>~(]?\d{1,4}(?:[.,]\d+)?[- /:'x°][^@]{1,30}")
_PROSE_WORDS = {"note", "notes", "comment", "comments", "remarks", "description"}


def is_margin(table: RawTable, column: int) -> bool:
    """Whether a column is empty, or has no name and just the odd remark."""
    cells = table.columns[column]
    if isinstance(cells, Numbers):
        blanks = int(np.isnan(cells.values).sum())
    else:
        blanks = int(cells.counts[cells.words.index("")]) if "" in cells.words else 0
    return blanks == table.rows or (column in table.unnamed and 2 * blanks > table.rows)


def is_mixed_identifier(table: RawTable, column: int) -> bool:
    """Ids such as 17, 18 and 18b, in which a word is no fault to be refused."""
    cells = table.columns[column]
    return isinstance(cells, Words) and names_an_id(table.names[column]) and 2 * len(cells.words) > table.rows + 2


def looks_measured(table: RawTable, column: int, cells: Words) -> bool:
    """Whether words that are neither numbers nor dates are yet like them: 120/80, 5'11" or 2024-W05."""
    words, some = _words(table.names[column]), cells.words[:100]
    personal = names_an_id(table.names[column]) or bool(set(words) & _PERSONAL_WORDS)
    return not personal and 4 * sum(bool(_MEASURED.fullmatch(word)) for word in some) >= 3 * len(some)


def is_numeric_identifier(table: RawTable, column: int, values: Floats) -> bool:
    """Whole numbers that count the rows, or that mostly differ under a name like "id"."""
    name = table.names[column]
    counter = "".join(_words(name)) in _COUNTER_NAMES or column in table.unnamed
    named = names_an_id(name)
    if not (named or counter or (column == 0 and name in ("X", positional_name(0)))):
        return False
    present = values[~np.isnan(values)]
    if (present != np.floor(present)).any():
        return False
    distinct = len(np.unique(present))
    if named:
        return distinct > min(len(present) / 2, 50)
    if counter:
        return distinct == table.rows or (column == 0 and column in table.unnamed)
    return table.rows >= 20 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def is_text_identifier(table: RawTable, column: int, categories: dict[str, int]) -> bool:
    """Words that hardly repeat, or sentences, or many words under a name like "email"."""
    distinct, present = len(categories), sum(categories.values())
    if (distinct == present and table.rows > 2) or distinct > max(10, present / 2):
        return True
    words = _words(table.names[column])
    if names_an_id(table.names[column]) or (words and words[-1] in _PERSONAL_WORDS | _PROSE_WORDS):
        return distinct > min(present / 2, 20)
    sentences = sum(count == 1 and category.count(" ") >= 4 for category, count in categories.items())
    addresses = sum("@" in category for category in categories)
    return 2 * max(sentences, addresses) >= distinct


@lru_cache(maxsize=1)  # each test of a column asks
def _words(name: str) -> list[str]:
    return [word.lower() for word in _WORD_BREAK.split(name) if word]


def names_an_id(name: str) -> bool:
    words = _words(name)
    if not words or words[-1] in _ID_WORDS or _ID_NAMES.fullmatch("".join(words)):
        return bool(words)
    # "phone_home" is a number to call, and "phone_calls" a count.
    return words[0] in _ID_WORDS and ("phone" not in words[0] or words[-1].isdigit() or words[-1] in _PHONE_WORDS)
