"""What the tasks that open figures have in common: who gets them, and whose labels those parties lack."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from arbor.job import Job
from arbor.reports.figures import Figures, with_names
from arbor.tasks.task import State, Task
from arbor_protocols.core.hollow import Array
from arbor_protocols.core.shares import Bits
from arbor_protocols.trees.table import AnyTable
from arbor_protocols.trees.using.metrics import read
from arbor_protocols.trees.using.scores import Scores
from arbor_protocols.trees.using.trial import Trial
from arbor_protocols.trees.using.withholding import Opened

WITHHELD = object()


def receivers(task: Task) -> list[int]:
    return [0, 1] if task.score_to is None else [task.score_to]


def lacking(task: Task, state: State, rows: slice = slice(None)) -> list[Array]:
    """For each of the `receivers`, which of these rows have a label that it lacks. No size depends on that."""
    if state.label_holders is None:
        return [np.zeros(task.spec.rows, bool)[rows] for _ in receivers(task)]
    return [state.label_holders[rows] != party for party in receivers(task)]


def trial_of(job: Job, scores: Scores, table: AnyTable, cells: int, groups: Bits | None = None) -> Trial:
    positive, events = job.schema.positive_index, job.schema.event_loss
    return Trial.of(scores, table, cells, groups=groups, positive=positive, edges=job.edges, events=events)


def ours(task: Task, state: State, opened: Any) -> Any:
    """From what was opened to each of the `receivers`."""
    return dict(zip(receivers(task), opened, strict=True)).get(state.party)


def figure(job: Job, name: str, opened: Opened, at: int) -> Any:
    """A metric at this place of the last axis, or WITHHELD. An edge of the bands that was not opened is left out."""
    values, allowed, schema, edges = opened.values[..., at], opened.allowed[..., at].ravel(), job.schema, job.edges
    if not allowed[0]:
        return WITHHELD
    if name == "bands":
        values, edges = values[allowed], tuple(itertools.compress(edges, allowed[1:]))
    return with_names(name, read(name, values, schema.label_scale, schema.weight_scale), schema, edges)


def marked(figures: Mapping[str, Any]) -> Figures:
    """What is WITHHELD becomes None, and is listed. Nobody misses the share of the commonest class."""
    found = {name: value for name, value in figures.items() if name != "majority" or value is not WITHHELD}
    withheld = [name for name, value in found.items() if value is WITHHELD]
    return found | dict.fromkeys(withheld) | ({"withheld": withheld} if withheld else {})
