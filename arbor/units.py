"""Sizes, rates and durations as people write them, in job files and in flags."""

import math
import re
from decimal import Decimal
from fractions import Fraction

from arbor.errors import InputError
from arbor.text import quoted

_UNITS = {"TiB": 2**40, "TB": 10**12, "GiB": 2**30, "GB": 10**9, "MiB": 2**20, "MB": 10**6, "KiB": 2**10, "kB": 1000}
_POWERS = {"G": 9, "M": 6, "k": 3}
_RATE_POWERS = {"": 6} | {prefix.lower() + unit: power for prefix, power in _POWERS.items() for unit in ("bit", "bps")}


def parse_size(text: str) -> int:
    """The bytes in a size such as "512MiB" or "1.5 GB"."""
    units = {unit.lower(): size for unit, size in _UNITS.items()} | {"b": 1}
    match = re.fullmatch(r"(\d{1,19}(?:\.\d{1,19})?) *([a-z]+)", text.strip().lower(), re.ASCII)
    size = int(Fraction(match[1]) * units.get(match[2], 0)) if match else 0
    if not 0 < size < 2**63:
        raise InputError(f"{quoted(text)} is not a size. Write a positive number and a unit, like 512MiB or 2GiB.")
    return size


def format_size(size: int) -> str:
    """`size` in the largest unit that divides it, so that `parse_size` gives it back exactly."""
    return next((f"{size // step}{unit}" for unit, step in _UNITS.items() if size and size % step == 0), f"{size}B")


def parse_bandwidth(text: str) -> float:
    """The bits a second in a rate such as "100Mbit" or "1 Gbit/s". A bare number counts megabits."""
    if not (rate := _scaled(text.lower().removesuffix("/s"), _RATE_POWERS)):
        raise InputError(f"{quoted(text)} is not a bandwidth. Write a number above 0 and a unit, like 100Mbit.")
    return rate


def format_bandwidth(rate: float) -> str:
    prefix = next((prefix for prefix, power in _POWERS.items() if rate >= 10**power), "k")
    return f"{_digits(rate, -_POWERS[prefix])}{prefix}bit"


def parse_latency(text: str) -> float:
    """The seconds in a duration such as "40ms". A bare number counts milliseconds."""
    if (seconds := _scaled(text.lower(), {"": -3, "ms": -3, "s": 0})) is None:
        raise InputError(f"{quoted(text)} is not a latency. Write a number and a unit, like 40ms.")
    return seconds


def format_latency(seconds: float) -> str:
    return f"{_digits(seconds, 3)}ms"


def _scaled(text: str, powers: dict[str, int]) -> float | None:
    match = re.fullmatch(r"(\d{1,15}(?:\.\d{1,24})?) *([a-z]*)", text.strip(), re.ASCII)
    return float(Decimal(match[1]).scaleb(powers[match[2]])) if match and match[2] in powers else None


def _digits(number: float, power: int) -> str:
    """Of number · 10**power. In decimal, so that they read back exactly."""
    return f"{Decimal(repr(number)).scaleb(power).normalize():f}"


def rough_size(size: int) -> str:
    """Rounded up, in a form that --memory takes."""
    power = min(4, max(2, (size.bit_length() - 4) // 10))
    return f"{-(-size >> 10 * power)}{'MGT'[power - 2]}iB" if size < 2**62 else f"10^{int(math.log10(size))} bytes"


def traffic_size(size: float) -> str:
    """Bytes on a link, to one decimal."""
    unit = next((unit for unit in ("GB", "MB", "kB") if size >= _UNITS[unit]), None)
    return f"{size / _UNITS[unit]:,.1f} {unit}" if unit else f"{size:,.0f} B"
