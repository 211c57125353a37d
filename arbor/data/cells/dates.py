"""Dates as people write them, turned into days since 1970."""

import re
from datetime import date
from functools import cache

from arbor.data.options import DateOrder

_EPOCH = date(1970, 1, 1).toordinal()
_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:length]: number for number, name in enumerate(_NAMES.split(), 1) for length in (3, 4, 9)}

_DIGIT = re.compile(r"\d")
_TIME = (
    r"(?:(?:t|,? )(?P<hour>[01]?\d|2[0-3]):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:\.\d+)?))? ?(?P<half>[ap]m)?"
    r" ?(?:z|utc|gmt|(?P<sign>[-+])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d)?)?)?"
)
_FORMS = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    r"(?P<first>\d\d?)[-/.](?P<next>\d\d?)[-/.](?P<year>\d{4})",
    r"(?P<first>\d\d?)/(?P<next>\d\d?)/(?P<year>\d\d)",
    r"(?P<first>\d\d)\.(?P<next>\d\d)\.(?P<year>\d\d)",  # with hyphens, the year may as well come first
    r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[- ]?(?P<month>[a-z]{3,9})[.,]?[- ]?(?P<year>\d{4}|\d\d)",
    r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?)(?:st|nd|rd|th)?,? (?P<year>\d{4})",
)


def parse_date(word: str, order: DateOrder) -> float | None:
    """Days since 1970 (in UTC, if the word names a zone), or None if it is not a date in this order."""
    if len(word) < 6 or not _DIGIT.search(word):
        return None
    word = word.lower()
    match = next(filter(None, (form.fullmatch(word) for form in _patterns())), None)
    if not match:
        return None
    parts = match.groupdict("")
    if "first" in parts:
        day, month = (parts["first"], parts["next"]) if order == "dmy" else (parts["next"], parts["first"])
    else:
        day, month = parts["day"], parts["month"]
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year += 1900 if year >= 69 else 2000  # as POSIX has it
    try:
        days = date(year, _MONTHS.get(month) or int(month), int(day)).toordinal() - _EPOCH
    except ValueError:
        return None
    return (days * 86400 + _seconds(parts)) / 86400


def is_date(word: str) -> bool:
    return parse_date(word, "dmy") is not None or parse_date(word, "mdy") is not None


@cache
def _patterns() -> list[re.Pattern[str]]:
    """Compiled on first use, as most tables have no dates."""
    return [re.compile(form + _TIME, re.ASCII) for form in _FORMS]


def _seconds(parts: dict[str, str]) -> float:
    hour, minute, second, zone_hour, zone_minute = (
        float(parts[name] or 0) for name in ("hour", "minute", "second", "zone_hour", "zone_minute")
    )
    if parts["half"]:
        hour = hour % 12 + (12 if parts["half"] == "pm" else 0)
    zone = (zone_hour * 60 + zone_minute) * (-1 if parts["sign"] == "-" else 1)
    return (hour * 60 + minute - zone) * 60 + second
