"""The flags that choose a model, for every command that trains one or writes a job."""

import functools
from dataclasses import dataclass
from typing import Any

import click

from arbor.cli.options import Command
from arbor.errors import InputError
from arbor.job.settings import idle_settings, settings_for
from arbor.job.tries import OF_GB, changed
from arbor.schema import Schema
from arbor.text import quoted
from arbor_protocols.privacy.budget import Budget
from arbor_protocols.trees.settings import CHOICES, Settings, SettingsError


def _pairs(text: str, kind: type, example: str) -> dict[str, Any]:
    """The last = counts, so that a class such as <=50K needs no quotes."""
    try:
        pairs = [(name.strip(), kind(value)) for name, value in (part.rsplit("=", 1) for part in text.split(","))]
    except ValueError:
        raise ValueError(f"write {example}.") from None
    if len(dict(pairs)) < len(pairs):
        raise ValueError("name each only once.")
    return dict(pairs)


def _class_weight(text: str) -> str | dict[str, float] | None:
    if text in ("balanced", "none"):
        return text if text == "balanced" else None
    return _pairs(text, float, "balanced, or classes and their weights, like no=1,yes=9")


def _monotone(text: str) -> dict[str, int]:
    return {} if text == "none" else _pairs(text, int, "columns and their directions, like debt=1,income=-1")


def _columns(text: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in text.split("+") if name.strip())


_FLAGS: dict[str, tuple[Any, str]] = {
    "model": (click.Choice(CHOICES["model"]), "Extra-trees (default), a random forest, one tree, or boosted trees."),
    "trees": (int, "How many trees.  [default: 50]"),
    "depth": (int, "Splits on a path; 1 is a stump.  [default: 5; 3 for counts and survival]"),
    "learning_rate": (
        float,
        "Of gb: the share of its step that each tree takes.  [default: 0.25; 0.1 for counts and survival]",
    ),
    "subsample": (float, "Of gb: the share of the rows that each tree draws.  [default: 1]"),
    "colsample": (float, "Of gb: the share of the features that each tree draws.  [default: 1]"),
    "cutsample": (
        float,
        "Of gb: the share of the cuts that each tree tries.  [default: 0.5; 1 for a number, few trees or few bins]",
    ),
    "l2": (float, "Of gb: how much a leaf's step is damped, in rows or in Hessian.  [default: 1]"),
    "monotone": (_monotone, "Of gb: columns with which the prediction may only rise (1) or only fall (-1)."),
    "features": (int, "Features drawn for each tree.  [default: 128 for xt; half for rf, or all for a number]"),
    "sampling": (click.Choice(CHOICES["sampling"]), "How a tree of rf gets its rows.  [default: halves]"),
    "samples": (int, "Rows drawn for each tree of rf, as a bootstrap."),
    "bins": (int, "Bins of a column.  [default: 32 capped ones, or 16 others]"),
    "binning": (click.Choice(CHOICES["binning"]), "Where the cuts lie.  [default: capped; xt cuts at random]"),
    "split": (click.Choice(CHOICES["split"]), "At one cut, or into all the bins.  [default: binary]"),
    "min_fraction": (float, "A node with at most this share of the rows is not split.  [default: 0.01; 0 for gb]"),
    "min_leaf": (int, "The fewest rows in a branch."),
    "class_weight": (_class_weight, "Weights of the classes, for a rare outcome."),
    "epsilon": (float, "Of gb: train a differentially private model, which may be published. Trees and depth follow."),
    "delta": (float, "With --epsilon: about the chance that the guarantee fails.  [default: 1e-6]"),
    "total_epsilon": (float, "With --epsilon: what all trainings in the folder may come to.  [default: --epsilon]"),
}
_LISTS = {"class_weight": "balanced|A=1,B=9", "monotone": "COL=1,COL=-1"}


@dataclass(frozen=True)
class ModelFlags:
    """The flags that were given. They become settings only beside a table, as `--class-weight` names its classes."""

    given: dict[str, Any]
    source: str | None = None  # the --try that they come from

    def __post_init__(self) -> None:
        self._checked(None)

    def settings(self, schema: Schema) -> Settings:
        return self._checked(schema)

    @property
    def budget(self) -> Budget | None:
        return self._checked(None).budget

    def changed(self, text: str) -> "ModelFlags":
        given = changed(self.given, parsed_try(text))
        return ModelFlags({name: value for name, value in given.items() if value is not None}, text)

    def idle(self, tried: tuple[Settings, ...]) -> list[str]:
        """A note for each flag that has no effect on any of these settings."""
        why = dict.fromkeys(("bins", "binning"), "extra-trees cut at random, unless --binning is capped")
        why |= {"sampling": "it is for --model rf", "learning_rate": "it is for --model gb"}
        names = (name for name in self.given if all(name in idle_settings(settings) for settings in tried))
        return [f"--{name.replace('_', '-')} has no effect: {why[name]}." for name in names]

    def _checked(self, schema: Schema | None) -> Settings:
        try:
            if schema is None:  # the label may yet call for boosting
                boosting = {"model": "gb"} if self.given.keys() & set(OF_GB) else {}
                return Settings.current(**boosting | self.given | {"class_weight": None, "monotone": ()})
            return settings_for(schema, self.given)
        except SettingsError as error:
            if self.source is None:
                raise
            raise InputError(f"--try {quoted(self.source)}: {error}") from None


def parsed_try(text: str) -> dict[str, Any]:
    """As in `--try model=rf,depth=3`."""
    try:
        return {name: _parsed(name, value) for name, value in _changes(text).items()}
    except click.BadParameter as error:
        raise InputError(f"--try {quoted(text)}: {error.message}") from None


def _parsed(name: str, value: str) -> Any:
    """As in a job, "auto" goes back to the default."""
    if name == "without":
        return click.types.convert_type(_columns)(value)
    return None if value == "auto" else click.types.convert_type(_FLAGS[name][0])(value)


def _changes(text: str) -> dict[str, str]:
    changes: dict[str, str] = {}
    for change in filter(str.strip, text.split(",")):
        name, _, value = (part.strip() for part in change.partition("="))
        if (name := name.replace("-", "_")) in (*_FLAGS, "without"):
            changes[name] = value
        elif (last := next(reversed(changes), "")) in _LISTS:
            changes[last] += f",{change}"
        else:
            known = ", ".join([*_FLAGS, "without"])
            raise InputError(f"--try {quoted(text)}: write it like model=rf,depth=3, with {known}.")
    return changes


def model_options(command: Command) -> Command:
    """The command gets these flags as one argument, `flags`."""

    @functools.wraps(command)
    def with_flags(**arguments: Any) -> Any:
        given = {name: value for name in _FLAGS if (value := arguments.pop(name)) is not None}
        return command(flags=ModelFlags(given), **arguments)

    for name, (kind, text) in reversed(_FLAGS.items()):
        click.option(f"--{name.replace('_', '-')}", type=kind, metavar=_LISTS.get(name), help=text)(with_flags)
    return with_flags
