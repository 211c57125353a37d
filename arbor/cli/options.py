"""Flags that several commands take."""

import functools
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, get_args

import click

from arbor.job import Job
from arbor.job.keys import MOST_WORKERS
from arbor.model.answers import MOST_REASONS, Asked
from arbor.processes.memory import memory_share
from arbor.schema import Events, Target
from arbor.units import format_size, parse_bandwidth, parse_latency, parse_size
from arbor_net.address import Address
from arbor_protocols.trees.using.folds import MOST_FOLDS

Command = Callable[..., Any]
PATH = click.Path(path_type=Path)


def parsed(parse: Callable[[str], Any]) -> Callable[[click.Context, click.Parameter, str | None], Any]:
    def callback(_context: click.Context, _flag: click.Parameter, text: str | None) -> Any:
        try:
            return None if text is None else parse(text)
        except ValueError as error:
            raise click.BadParameter(str(error)) from None

    return callback


def refuse_flags(names: Collection[str], why: str) -> None:
    """The first of the running command's parameters that has one of these names, and was given."""
    context = click.get_current_context()
    for flag in context.command.params:
        if flag.name in names and context.get_parameter_source(flag.name) != click.core.ParameterSource.DEFAULT:
            raise click.UsageError(f"{flag.opts[0]} {why}.")


def address(flag: str, text: str) -> Callable[[Command], Command]:
    return click.option(flag, metavar="HOST:PORT", callback=parsed(Address.parse), help=text)


def stacked(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    return lambda command: functools.reduce(lambda decorated, option: option(decorated), reversed(options), command)


positive = click.option(
    "--positive",
    metavar="CLASS",
    help="Of two classes, the one that thresholds and bands are about.  [default: 1, yes or true, else the rarer]",
)


def _targeting(command: Command) -> Command:
    """The command gets these flags as one argument, `target`."""

    @click.option(
        "--target",
        type=click.Choice(get_args(Target)),
        help="What the label is.  [default: a class, or a number if it has fractions or very many values]",
    )
    @click.option("--exposure", metavar="COL", help="Of a count: over how much time, or how many people, it was taken.")
    @click.option("--time", metavar="COL", help="Of survival: when the event came, or the row was last seen without.")
    @functools.wraps(command)
    def with_target(target: Target | None, exposure: str | None, time: str | None, **arguments: Any) -> Any:
        target = target or ("survival" if time else "count" if exposure else None)
        if (exposure and target != "count") or bool(time) != (target == "survival"):
            raise click.UsageError("--exposure COL goes with --target count, and --target survival needs --time COL.")
        if target == "count" or target == "survival":
            return command(target=Events(target, exposure or time), **arguments)
        return command(target=target, **arguments)

    return with_target


def label(*, required: bool = True) -> Callable[[Command], Command]:
    return stacked(
        click.option("--label", required=required, metavar="COL", help="A name, a position from 1, or `last`."),
        _targeting,
        positive,
        click.option("--weight", metavar="COL", help="The rows' weights: a row of weight 2 counts as two rows."),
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


def link(*, defaults: bool = True) -> Callable[[Command], Command]:
    """Without `defaults`, the command has a job to take them from."""

    def flag(name: str, metavar: str, parse: Callable[[str], float], default: str, text: str) -> Command:
        text += f"  [default: {default if defaults else 'as in the job'}]"
        return click.option(
            name, metavar=metavar, default=default if defaults else None, callback=parsed(parse), help=text
        )

    return stacked(
        flag("--bandwidth", "RATE", parse_bandwidth, "1Gbit", "Of the link between the parties, like 100Mbit."),
        flag("--latency", "TIME", parse_latency, "1ms", "Of a round trip on it, like 40ms."),
    )


def _memory_share() -> str:
    """The flags that it reads are eager, so they have been parsed."""
    given = click.get_current_context().params
    return format_size(memory_share(not given.get("no_dealer"), given.get("workers", 1)))


def _memory(default: str | Callable[[], str], said: str) -> Command:
    text = f"For each process.  [default: {said}]"
    return click.option("--memory", default=default, metavar="SIZE", callback=parsed(parse_size), help=text)


memory, agreed_memory = _memory(_memory_share, "its share of this machine"), _memory("2GiB", "2GiB")
workers = click.option(
    "--workers",
    type=click.IntRange(1, MOST_WORKERS),
    default=1,
    is_eager=True,
    metavar="N",
    help="Processes for each role.",
)
seed = click.option("--seed", type=int, help="Fixes the features, cuts and rows that are drawn, but no mask.")
no_dealer = click.option(
    "--no-dealer",
    is_flag=True,
    is_eager=True,
    help="The two parties do without a dealer, which takes more time and bytes.",
)
force = click.option("--force", is_flag=True, help="Replace what is there.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
trace = click.option("--trace", type=PATH, metavar="FILE", help="Record the rounds, for `arbor trace`.")
tries = click.option("--try", "tries", multiple=True, metavar="KEY=VALUE,...", help="A setting to try. Repeatable.")
folds = click.option(
    "--cv",
    type=click.IntRange(2, MOST_FOLDS),
    default=Job.folds,
    metavar="K",
    help="The folds of compare.  [default: 5]",
)


def asking(command: Command) -> Command:
    """The command gets these flags as one argument, `asked`."""

    @click.option("--proba", is_flag=True, help="Also each class's probability.")
    @click.option(
        "--reasons", type=click.IntRange(1, MOST_REASONS), metavar="N", help="Also the N columns that pushed hardest."
    )
    @click.option(
        "--threshold", type=click.FloatRange(0, 1, True, True), metavar="P",
        help="Predict the positive class from this probability on.",
    )  # fmt: skip
    @click.option("--horizon", type=float, metavar="TIME", help="Of survival: the chance of the event by this time.")
    @functools.wraps(command)
    def with_asked(
        proba: bool, reasons: int | None, threshold: float | None, horizon: float | None, **arguments: Any
    ) -> Any:
        return command(asked=Asked(proba, reasons or 0, threshold, horizon), **arguments)

    return with_asked


protocol = click.option("--protocol", metavar="MODULE:FUNCTION", help="A protocol of your own, in place of a task.")
echoed_ids = click.option(
    "--id-column", "id_columns", multiple=True, metavar="COL,...", help="Print this column before each prediction."
)
