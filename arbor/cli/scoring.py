"""The flags that say what is measured and tried, and where a page of the figures goes."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from arbor.cli.model_flags import parsed_try
from arbor.cli.options import PATH, Command, parsed, stacked
from arbor.job.metrics import checked_edges
from arbor.job.wanted import Wanted, flag_of
from arbor.reports.page import check_page_place
from arbor.storage.files import write_output
from arbor_protocols.trees.using.folds import MOST_FOLDS
from arbor_protocols.trees.using.metrics import METRICS


def _edges(text: str) -> tuple[float, ...]:
    try:
        edges = list(map(float, text.split(",")))
    except ValueError:
        edges = []
    return checked_edges(edges)


_FLAGS: dict[str, dict[str, Any]] = {
    "metrics": {
        "multiple": True,
        "metavar": "NAME,...",
        "callback": lambda _c, _p, named: tuple(",".join(named).lower().replace(",", " ").split()),
        "help": f"{', '.join(METRICS)}.  [default: accuracy,majority,auc; rmse,mae,r2; deviance; concordance]",
    },
    "bands": {
        "metavar": "P,...",
        "callback": parsed(_edges),
        "help": "The edges of the bands of probability.",
    },
    "by": {"metavar": "COL", "help": "Also give the metrics for each category or month of this column."},
    "tries": {
        "multiple": True,
        "metavar": "KEY=VALUE,...",
        "callback": lambda _c, _p, texts: tuple(map(parsed_try, texts)),
        "help": "A setting to try, in place of the job's. Repeatable.",
    },
    "folds": {"type": click.IntRange(2, MOST_FOLDS), "metavar": "K", "help": "The folds, in place of the job's."},
    "folds_by": {"metavar": "COL", "help": "Keep the rows with one value of this column in one fold."},
    "folds_after": {"metavar": "COL", "help": "Score each fold with a model of the rows that are earlier by this."},
}
FOLDS = "folds_by", "folds_after"


def wanting(*names: str) -> Callable[[Command], Command]:
    """The command gets the flags of these fields, or of all, as one argument, `wanted`."""
    names = names or tuple(_FLAGS)

    def decorated(command: Command) -> Command:
        @stacked(*(click.option(flag_of(name), name, **_FLAGS[name]) for name in names))
        @functools.wraps(command)
        def with_wanted(**arguments: Any) -> Any:
            given = {name: value for name in names if (value := arguments.pop(name))}
            return command(wanted=Wanted(**given), **arguments)

        return with_wanted

    return decorated


def _free(_context: click.Context, _flag: click.Parameter, path: Path | None) -> Path | None:
    if path:
        check_page_place(path)
    return path


html = click.option("--html", type=PATH, metavar="FILE", callback=_free, help="Also write the results as one page.")


def write_page(path: Path | None, page: Callable[[], str | None]) -> None:
    if path and (text := page()):
        write_output(path, text.encode())
