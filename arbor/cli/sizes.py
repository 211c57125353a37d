"""The sizes of a run, for the two commands that see no data: `arbor plan` and the offline dealer."""

import functools
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import click

from arbor.cli.options import Command, parsed, stacked
from arbor.job.wanted import Wanted
from arbor.pooling.groups import MOST_GROUPS
from arbor.tasks import Asked, Spec
from arbor.tasks.with_model import is_description

_ROWS = click.IntRange(1, 10**9)


class Sizes(NamedTuple):
    rows: int = 0
    ids: tuple[int, ...] = ()
    label_holder: int | None = None
    shared_rows: int = 0
    party1_rows: int | None = None
    groups: int = 0
    fold_rows: tuple[int, ...] = ()
    model_rows: int | None = None
    selected: bool = False
    model_shape: tuple[int, ...] = ()

    def spec(self, task: str, asked: Asked, wanted: Wanted) -> Spec:
        return Spec(
            task, self.rows, self.model_shape, ids=self.ids, shared_rows=self.shared_rows,
            party1_rows=self.party1_rows, folds=self.fold_rows, groups=self.groups, wanted=wanted,
        ).asking(asked)  # fmt: skip


def _numbers(flag: str, metavar: str, text: str, is_sound: Callable[[tuple[int, ...]], bool], hint: str) -> Command:
    def parse(given: str) -> tuple[int, ...]:
        is_list = re.fullmatch(r"\d{1,18}(, ?\d{1,18})+", given, re.ASCII)
        if not (is_list and is_sound(numbers := tuple(map(int, given.split(","))))):
            raise ValueError(f"write {hint}.")
        return numbers

    return click.option(flag, metavar=metavar, callback=parsed(parse), help=text)


def _are_rows(numbers: tuple[int, ...]) -> bool:
    return min(numbers) > 0 and max(numbers) <= 10**9


def sizing(command: Command) -> Command:
    """The command gets these flags as one argument, `sizes`."""

    @stacked(
        click.option("--rows", type=_ROWS, metavar="N", help="Of the pooled table."),
        _numbers(
            "--ids", "N0,N1,...", "How many ids each table has.", _are_rows,
            "party 0's number of ids and party 1's, like 27000,31000, and then each further holder's",
        ),
        click.option(
            "--label-holder", type=click.IntRange(0, 1), metavar="0|1",
            help="The party with the label.  [default: the job's]",
        ),
        click.option("--shared-rows", type=click.IntRange(0), metavar="N", help="Of --rows, those in share files."),
        click.option("--party1-rows", type=click.IntRange(0), metavar="N", help="Of --rows, those of party 1."),
        click.option("--groups", type=click.IntRange(0, 2 * MOST_GROUPS), metavar="N", help="Of --by."),
        _numbers(
            "--fold-rows", "N,...", "Of each fold, if they are not even.", _are_rows,
            "each fold's number of rows, like 198,201,201",
        ),
        click.option("--model-rows", type=_ROWS, metavar="N", help="That trained the model in use."),
        click.option("--selected", is_flag=True, help="The model in use came from the task select."),
        _numbers(
            "--model-shape", "N,...", "In place of those two.", is_description,
            "the numbers that `arbor party --count --model DIR` prints",
        ),
    )  # fmt: skip
    @functools.wraps(command)
    def with_sizes(**arguments: Any) -> Any:
        given = {name: value for name in Sizes._fields if (value := arguments.pop(name)) is not None}
        return command(sizes=Sizes(**given), **arguments)

    return with_sizes
