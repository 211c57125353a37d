"""Dates as people write them, turned into days since 1970."""

import re
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arbor.data.cells.words import by_shape, plainly
from arbor.schema import DateOrder

ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy")

_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:length]: number for number, name in enumerate(_NAMES.split(), 1) for length in (3, 4, 9)}
_NAME = f"(?P<name>{'|'.join(_MONTHS)})"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? )?"
_TIME = (  # SAS puts a colon before the time, and Oracle puts dots within it
    r"(?:(?:[t:]|,? )(?P<hour>\d\d?)[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,](?P<part>\d{1,6})\d*)?)?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|gmt|(?P<sign>[-+])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d)?)?)?"
)
_DAYS = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    r"(?P<first>\d\d?)[-/.](?P<next>\d\d?)[-/.](?P<year>\d{4})",
    r"(?P<first>\d\d?)[/.](?P<next>\d\d?)[/.](?P<year>\d\d)",  # with hyphens, the year may as well come first
    rf"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[- ]?{_NAME}[.,]?[- ]?(?P<year>\d{{4}}|\d\d)",
    rf"{_NAME}\.? (?P<day>\d\d?)(?:st|nd|rd|th)?,? (?P<year>\d{{4}})",
)
_WHOLE_MONTHS = (
    r"(?P<year>\d{4})[-/](?P<month>\d\d)",
    r"(?P<month>\d\d)/(?P<year>\d{4})",
    rf"{_NAME}\.?[- ]?(?P<year>\d{{4}})",
)


class Dates(NamedTuple):
    """What each of some words says as a date."""

    values: dict[DateOrder, NDArray[np.float64]]
    """Days since 1970 (in UTC, if the word names a zone), by the order that is assumed. NaN is no date."""
    short: NDArray[np.bool_]
    """Whether the year has two digits."""
    monthly: NDArray[np.bool_]
    """Whether it names no day, and so stands for the month's first."""


def parse_dates(words: Sequence[str], years_from: int) -> Dates:
    """Each shape of word is matched once, and its digits are then read as the columns of a matrix."""
    flags = np.zeros((2, len(words)), np.bool_)
    found = Dates({order: np.full(len(words), np.nan) for order in ORDERS}, flags[0], flags[1])
    for shape, places, alike in by_shape(words):
        if not (match := _match(shape)):
            continue
        digits = np.frombuffer("".join(alike).encode(), np.uint8).reshape(len(alike), -1)
        parts = {
            name: _number(digits, *match.span(name)) for name, text in match.groupdict("").items() if text.isdigit()
        }
        if len(match["year"]) == 2:
            parts["year"] = years_from + (parts["year"] - years_from) % 100
        if "name" in match.groupdict():
            parts["month"] = np.array(_MONTHS[match["name"]])
        time = _microseconds(match, parts) if "hour" in parts else 0
        for order, (day, month) in zip(ORDERS, [("first", "next"), ("next", "first")], strict=True):
            days = _days(parts["year"], parts.get("month", parts.get(month, 0)), parts.get("day", parts.get(day, 1)))
            found.values[order][places] = (days * 86400e6 + time) / 86400e6
        found.short[places], found.monthly[places] = len(match["year"]) == 2, not {"day", "first"} & set(parts)
    return found


def is_date(word: str) -> bool:
    """Whether a clean word has the shape of a day. A month may as well be a column's name."""
    match = _match(plainly(word))
    return match is not None and "hour" in match.groupdict()


def _match(word: str) -> re.Match[str] | None:
    if not 6 <= len(word) <= 60 or word.isalpha():
        return None
    return next(filter(None, (form.fullmatch(word) for form in _patterns())), None)


@cache
def _patterns() -> list[re.Pattern[str]]:
    """Compiled on first use, as most tables have no dates."""
    return [re.compile(form, re.ASCII) for form in (*(_WEEKDAY + day + _TIME for day in _DAYS), *_WHOLE_MONTHS)]


def _number(digits: NDArray[np.uint8], start: int, stop: int) -> NDArray[np.int64]:
    return np.asarray((digits[:, start:stop] - ord("0")) @ 10 ** np.arange(stop - start)[::-1])


def _days(year: NDArray[np.int64], month: NDArray[np.int64] | int, day: NDArray[np.int64] | int) -> NDArray[np.float64]:
    months = (year - 1970) * 12 + month - 1
    start, end = ((months + later).astype("M8[M]").astype("M8[D]").astype(np.int64) for later in (0, 1))
    exists = (year >= 1) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= end - start)
    return np.where(exists, start + day - 1, np.nan)


def _microseconds(match: re.Match[str], parts: dict[str, NDArray[np.int64]]) -> NDArray[np.float64]:
    hour, minute, second = parts["hour"], parts["minute"], parts.get("second", 0)
    exists = (hour < 24) & (minute < 60) & (second < 60)
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "pm")
    zone = (parts.get("zone_hour", 0) * 60 + parts.get("zone_minute", 0)) * (-1 if match["sign"] == "-" else 1)
    part = parts.get("part", 0) * 10 ** (6 - len(match["part"] or ""))
    return np.where(exists, ((hour * 60 + minute - zone) * 60 + second) * 10**6 + part, np.nan)
