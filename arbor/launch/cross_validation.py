"""Training and scoring on each fold in turn, in a rehearsal."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from arbor.job import Job
from arbor.job.metrics import default_metrics
from arbor.launch.rehearsal import Rehearsal
from arbor.pooling.folds import folds_of, too_few
from arbor.pooling.rows import Rows
from arbor.reports.figures import Figures, spelled
from arbor.reports.printing import MAJORITY, folds_left_out
from arbor.roles.party import Result
from arbor.schema import Schema
from arbor.tasks import Compare
from arbor.text import printable, quoted
from arbor_protocols.core.hollow import Array

_MOST_CLASSES_SHOWN = 12


def cross_validate(
    roles: Rehearsal,
    job: Job,
    rows: Rows,
    count: int,
    note: Callable[[str], None],
    *,
    seed: int | None = None,
    trace: Path | None = None,
) -> tuple[list[Result], Figures]:
    """Each training's result without its model, and the metrics' means over the folds.

    For classes, the figures also hold each one's `recall` over all folds, and the `majority`'s share of the rows.
    """
    classes, results, scores = job.schema.classes, [], []
    names = ("accuracy", "confusion", *["auc"] * (len(classes) == 2)) if classes else _of_a_number(job.schema)
    run: dict[str, Any] = {name: getattr(job, name) for name in ("memory", "workers", "bandwidth", "latency")}
    for number, (others, fold) in enumerate(_folds(replace(job, folds=count), rows, seed), 1):
        results.append(roles.train(job, rows.take(others), seed=seed, trace=trace))
        scores.append(roles.use("evaluate", results[-1].value, rows.take(fold), metrics=names, **run).value)
        results[-1].value = None
        first = "accuracy" if classes else names[-1]
        note(f"fold {number} of {count}: {'' if classes else f'{first} '}{spelled(first, scores[-1][first])}")
    note("The figures are means over the folds.")
    figures = {name: _mean(name, [score[name] for score in scores], note) for name in names if name != "confusion"}
    if classes:
        figures |= _by_class(np.sum([score["confusion"] for score in scores], axis=0), job, note)
    return results, figures


def _of_a_number(schema: Schema) -> tuple[str, ...]:
    return default_metrics(schema) if schema.events else ("r2", "rmse")


def lines_of(figures: Figures, schema: Schema) -> list[tuple[str, str]]:
    lines = [(name, spelled(name, value)) for name, value in figures.items() if name not in ("recall", "majority")]
    if not schema.classes or not figures:
        return lines
    recalls = [(name, share) for name, share in figures["recall"].items() if share is not None]
    left_out = len(recalls) - _MOST_CLASSES_SHOWN
    shown = sorted(recalls, key=lambda pair: pair[1])[:_MOST_CLASSES_SHOWN] if left_out > 0 else recalls
    recall = ", ".join(f"{printable(name)}: {share:.1%}" for name, share in shown)
    return [
        lines[0],
        ("majority", f"{figures['majority']:.1%} ({MAJORITY})"),
        *lines[1:],
        ("recall", recall + f", and no less for {left_out:,} more" * (left_out > 0)),
    ]


def _folds(job: Job, rows: Rows, seed: int | None) -> list[tuple[Array, Array]]:
    """Which rows are trained on, and which are scored."""
    sizes = Compare.cut(job, rows.size)
    folds = folds_of(sizes, [rows], seed)
    if len(np.unique(folds)) < len(sizes):
        raise too_few(job, rows.size)
    if job.folds_after:
        return [(folds < fold, folds == fold) for fold in range(1, len(sizes))]
    return [(folds != fold, folds == fold) for fold in range(len(sizes))]


def _mean(name: str, values: list[float | None], note: Callable[[str], None]) -> float | None:
    known = [value for value in values if value is not None]
    if len(known) < len(values):
        note(folds_left_out(name, len(known), len(values)))
    return fmean(known) if known else None


def _by_class(confusion: Array, job: Job, note: Callable[[str], None]) -> Figures:
    classes, sizes = job.schema.classes, confusion.sum(1).tolist()
    found = confusion.sum(0).tolist()
    if never := [quoted(name) for name, size, count in zip(classes, sizes, found, strict=True) if size and not count]:
        more = len(never) - _MOST_CLASSES_SHOWN
        names = ", ".join(never[:_MOST_CLASSES_SHOWN]) + f" and {more:,} more" * (more > 0)
        subject = f"The class {names} is" if len(never) == 1 else f"The classes {names} are"
        unweighted = not job.settings.class_weight and not job.settings.budget
        advice = " To give rare classes a say, add --class-weight balanced." * unweighted
        note(f"{subject} never predicted.{advice}")
    hits = confusion.diagonal().tolist()
    recall = {name: right / size if size else None for name, right, size in zip(classes, hits, sizes, strict=True)}
    return {"recall": recall, "majority": max(sizes) / sum(sizes)}
