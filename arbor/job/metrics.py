"""The metrics that a job can name, and the labels that each of them suits."""

from collections.abc import Iterable

from arbor.errors import InputError
from arbor.job.section import shown, suggestion
from arbor.schema import Schema

METRICS = {"class": ("accuracy", "confusion", "auc"), "number": ("rmse", "mae", "r2")}
ALL_METRICS = (*METRICS["class"], *METRICS["number"])


def default_metrics(schema: Schema) -> tuple[str, ...]:
    """`select` chooses by the first."""
    return METRICS["number"] if schema.target == "number" else ("accuracy",)


def checked_metrics(names: Iterable[str], schema: Schema) -> tuple[str, ...]:
    """Each once, and in a fixed order. Refuses one that does not suit the label."""
    names, suitable = list(names), METRICS[schema.target]
    for name in names:
        if name not in ALL_METRICS:
            raise InputError(f"there is no metric {shown(name)}. {suggestion(name, suitable)}")
        if name not in suitable:
            label = "is a number" if schema.target == "number" else "holds classes"
            raise InputError(f"{name} does not suit a label that {label}. Choose from {', '.join(suitable)}.")
        if name == "auc" and len(schema.classes) != 2:
            raise InputError(f"auc needs two classes, and the label has {len(schema.classes)}. Choose another metric.")
    return tuple(name for name in suitable if name in names)


def checked_criterion(name: str, schema: Schema) -> str:
    """A metric by which `select` can choose."""
    if checked_metrics([name], schema) == ("confusion",):
        raise InputError("confusion is a table, and `select` compares one number. Choose accuracy or auc.")
    return name
