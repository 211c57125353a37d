"""The flags that say how to read a data file, for every command that takes one."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, TypeVar

import click

from arbor.data import ReadOptions

Result = TypeVar("Result")

_CHARACTERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "point": "."}


def _character(_context: click.Context, _flag: click.Parameter, value: str | None) -> str | None:
    return None if value is None else _CHARACTERS.get(value, value)


def _words(_context: click.Context, _flag: click.Parameter, values: tuple[str, ...]) -> tuple[str, ...]:
    """Unlike a path, a word goes into the job, which is UTF-8."""
    if any("\ud800" <= char <= "\udfff" for value in values for char in value):
        raise click.BadParameter("it is not valid text. Type it in a terminal that is set to UTF-8.")
    return values


def _columns(_context: click.Context, _flag: click.Parameter, values: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(name.strip() for value in values for name in value.split(",") if name.strip())


_FLAGS = (
    click.option(
        "--separator", metavar="CHAR", callback=_character, help="Field separator: a character, tab or space."
    ),
    click.option(
        "--decimal",
        type=click.Choice(["point", "comma", ".", ","]),
        metavar="point|comma",
        callback=_character,
        help="Decimal mark.",
    ),
    click.option("--encoding", metavar="NAME", help="Text encoding, such as cp1251."),
    click.option("--header/--no-header", default=None, help="Whether the first row names the columns."),
    click.option("--skip-lines", type=click.IntRange(0, 10**6), metavar="N", help="Lines above the table."),
    click.option("--sheet", metavar="NAME", help="Sheet of a workbook."),
    click.option("--date-order", type=click.Choice(["dmy", "mdy"]), help="How to read 01/02/2024."),
    click.option(
        "--years-from", type=click.IntRange(1, 9900), metavar="YEAR", help="The earliest that a two-digit year is."
    ),
    click.option(
        "--missing",
        metavar="WORD",
        multiple=True,
        callback=_words,
        help="Another word for a missing value. Repeatable.",
    ),
    click.option("--text", metavar="COL,...", multiple=True, callback=_columns, help="Categories, exactly as written."),
    click.option(
        "--keep", metavar="COL,...", multiple=True, callback=_columns, help="Use columns that look like identifiers."
    ),
)


def read_options(command: Callable[..., Result]) -> Callable[..., Result]:
    """Add the flags to a command, which gets them as one keyword argument, `reading`."""

    @functools.wraps(command)
    def with_reading(*args: Any, **kwargs: Any) -> Result:
        given = {field.name: kwargs.pop(field.name) for field in dataclasses.fields(ReadOptions)}
        return command(*args, reading=ReadOptions(**given), **kwargs)

    for flag in reversed(_FLAGS):
        flag(with_reading)
    return with_reading
