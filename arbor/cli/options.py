"""Flags that several commands take."""

import functools
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from arbor.errors import InputError
from arbor.text import quoted
from arbor.units import parse_size
from arbor_net.address import Address
from arbor_protocols.trees.settings import CHOICES, Settings, SettingsError

Command = Callable[..., Any]
PATH = click.Path(path_type=Path)

_MODEL_FLAGS: dict[str, tuple[Any, str]] = {
    "model": (click.Choice(CHOICES["model"]), "Extra-trees (default), a random forest, or one tree."),
    "trees": (int, "How many trees.  [default: 50]"),
    "depth": (int, "Splits on a path; 1 is a stump.  [default: 5]"),
    "features": (int, "Features drawn for each tree.  [default: 128 for xt, half for rf]"),
    "samples": (int, "Rows drawn for each tree of rf.  [default: all]"),
    "bins": (int, "Bins of a column, for dt and rf.  [default: 16]"),
    "binning": (click.Choice(CHOICES["binning"]), "Where the cuts between bins lie.  [default: quantile]"),
    "split": (click.Choice(CHOICES["split"]), "At one cut, or into all the bins.  [default: binary]"),
    "min_fraction": (float, "A node with at most this share of the rows is not split.  [default: 0.01]"),
}
_NOT_FOR: dict[str, dict[str, Any]] = {
    "xt": {"samples": None, "split": "binary"},
    "dt": {"trees": None, "features": None, "samples": None},
}


def model_options(command: Command) -> Command:
    """The command gets these flags as one argument, `settings`."""

    @functools.wraps(command)
    def with_settings(**arguments: Any) -> Any:
        given = {name: value for name in _MODEL_FLAGS if (value := arguments.pop(name)) is not None}
        return command(settings=Settings(**given), **arguments)

    for name, (kind, text) in reversed(_MODEL_FLAGS.items()):
        click.option(f"--{name.replace('_', '-')}", type=kind, help=text)(with_settings)
    return with_settings


def tried(base: Settings, text: str) -> Settings:
    """`base`, changed as in `--try model=rf,depth=3`. Flags that do not apply to another model are dropped."""
    changes: dict[str, Any] = {}
    for change in text.split(","):
        name, _, value = (part.strip() for part in change.partition("="))
        if (name := name.replace("-", "_")) not in _MODEL_FLAGS:
            raise InputError(f"--try {quoted(text)}: write it like model=rf,depth=3, with {', '.join(_MODEL_FLAGS)}.")
        try:
            changes[name] = click.types.convert_type(_MODEL_FLAGS[name][0])(value)
        except click.BadParameter as error:
            raise InputError(f"--try {quoted(text)}: {error.message}") from None
    try:
        return replace(base, **_NOT_FOR.get(changes.get("model", ""), {}) | changes)
    except SettingsError as error:
        raise InputError(f"--try {quoted(text)}: {error}") from None


def parsed(parse: Callable[[str], Any]) -> Callable[[click.Context, click.Parameter, str | None], Any]:
    def callback(_context: click.Context, _flag: click.Parameter, text: str | None) -> Any:
        try:
            return None if text is None else parse(text)
        except ValueError as error:
            raise click.BadParameter(str(error)) from None

    return callback


def address(flag: str, text: str) -> Callable[[Command], Command]:
    return click.option(flag, metavar="HOST:PORT", callback=parsed(Address.parse), help=text)


def stacked(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    return lambda command: functools.reduce(lambda decorated, option: option(decorated), reversed(options), command)


def label(*, required: bool = True) -> Callable[[Command], Command]:
    return stacked(
        click.option("--label", required=required, metavar="COL", help="A name, a position from 1, or `last`."),
        click.option(
            "--ignore",
            metavar="COL,...",
            multiple=True,
            callback=lambda _c, _p, given: [
                name.strip() for names in given for name in names.split(",") if name.strip()
            ],
            help="Columns to leave out.",
        ),
        click.option("--bits", type=click.IntRange(8, 48), default=32, help="Precision of a number.  [default: 32]"),
    )


memory = click.option(
    "--memory", default="2GiB", metavar="SIZE", callback=parsed(parse_size), help="For each process.  [default: 2GiB]"
)
workers = click.option("--workers", type=click.IntRange(1, 1024), default=1, metavar="N", help="Waves grown at once.")
seed = click.option("--seed", type=int, help="Fixes the features, cuts and rows that are drawn, but no mask.")
force = click.option("--force", is_flag=True, help="Replace what is there.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
proba = click.option("--proba", is_flag=True, help="Also each class's probability.")
trace = click.option("--trace", type=PATH, metavar="FILE", help="Record the rounds, for `arbor trace`.")
tries = click.option("--try", "tries", multiple=True, metavar="KEY=VALUE,...", help="A setting to try. Repeatable.")
model_in_use = stacked(
    click.option("--model-rows", type=click.IntRange(1, 10**9), metavar="N", help="That trained the model in use."),
    click.option("--selected", is_flag=True, help="The model in use came from the task select."),
)
