"""Private boosting: its accuracy beside DP-EBM's, what a revealed model tells of the labels, and what it sends.

A figure is the mean of five runs, each with a fifth of the rows held out. The twin trains them, after one secure run
on adult has given the twin's model under the same noise.
"""

import random
import tempfile
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
from scipy.optimize import lsq_linear
from sklearn.metrics import r2_score, roc_auc_score

from arbor.data import feature_matrix, read_table
from arbor.data.cells.categories import read_words
from arbor.data.cells.values import read_column
from arbor.data.infer import noisy
from arbor.data.notes import silent
from arbor.job import Job
from arbor.launch.rehearsal import Rehearsal
from arbor.model.private_twin import train_private_twin
from arbor.model.traits import Traits
from arbor.model.tree import sum_ballots
from arbor.pooling.describing import describe_privately
from arbor.pooling.rows import Rows, rows_of
from arbor.tasks import Spec, task_of
from arbor.tasks.plan import plan
from arbor.tasks.private import PrivateTrain
from arbor_protocols.privacy.budget import USUAL_DELTA, Budget, Spent
from arbor_protocols.privacy.mechanisms import Noise
from arbor_protocols.trees.private.rules import ONE
from arbor_protocols.trees.settings import Settings
from tools.benchmarks import common
from tools.benchmarks.peers.launch import measure_peer

RUNS = 5
TABLES = ("adult", "bank-full", "credit", "stroke", "breast-cancer", "california-housing", "bike-hour", "shuttle")


class Data(NamedTuple):
    """`job` and `rows` have exact bounds and categories. A private training draws its own from its rows of `frame`."""

    frame: pd.DataFrame
    job: Job
    rows: Rows


def load(name):
    if name == "credit":
        bank, partner = common.credit()
        source, label = bank.merge(partner, on="id").drop(columns="id"), "y"
    else:
        source, label = common.source(name)
    flags = {"ignore": ["instant", "dteday", "casual", "registered"], "target": "number"} if name == "bike-hour" else {}
    job, rows = common.load(source, label, **flags)
    table, schema = read_table(source), job.schema

    def cells(name, kind):
        if kind != "text":
            return read_column(table, table.names.index(name), kind).values
        words = read_words(table, table.names.index(name))
        return np.array(words.words, object)[words.codes]

    columns = {column.name: cells(column.name, column.kind) for column in schema.columns}
    columns[schema.label] = np.array(schema.classes)[rows.labels] if schema.classes else cells(schema.label, "number")
    return Data(pd.DataFrame(columns), job, rows)


def private(data, train, epsilon, run, by_columns=False):
    """The job that `arbor init` makes of these rows, and they under it. By columns it is made of two drafts."""
    frame, schema, budget = data.frame.iloc[train], data.job.schema, Budget(epsilon, by_columns=by_columns)
    names, parts = list(frame.columns), []
    with mock.patch.object(noisy, "Noise", lambda source=random.Random(-1 - run): Noise(source)):  # noqa: B008
        for own in (names[len(names) // 2 :], names[: len(names) // 2]) if by_columns else [names]:
            label = {"label": schema.label, "target": schema.target} if schema.label in own else {"label": None}
            parts.append(describe_privately(read_table(frame[own]), budget, silent, ignore=(), **label))
    schemas, costs = zip(*parts, strict=True)
    drawn = replace(schemas[0], columns=sum((one.columns for one in reversed(schemas)), ()))
    job = Job(drawn, Settings.current(model="gb", epsilon=epsilon), id_column="id" if by_columns else None)
    job = replace(job, spent=Spent(*map(sum, zip(*costs, strict=True))))
    return job, rows_of(read_table(frame), drawn, PrivateTrain.use)


def noises(run):
    return [Noise(random.Random(2 * run + party)) for party in (0, 1)]


def twin(job, rows, run):
    if not job.budget:
        return common.twin(job, rows, run)
    task, own = task_of(job, Spec("train", rows.size)), noises(run)
    rules = replace(task.rules, surplus=own[0].draw(task.rules.count, ()).item())
    return train_private_twin(rows.values, rows.labels, rules, own).revealed(job.schema, Traits.of(task.recipes))


def check_twin(job, rows):
    own, draw, draw_ahead = noises(0), Noise.draw, Noise.draw_ahead
    surplus = own[0].draw(task_of(job, Spec("train", rows.size)).rules.count, ())

    def ahead(noise, openings):
        noise._source = own.pop(0)._source  # the two parties' noise is added up, so either may have either
        draw_ahead(noise, openings)

    def drawn(noise, mechanism, shape):
        return draw(noise, mechanism, shape) if shape else surplus

    with mock.patch.multiple(Noise, draw=drawn, draw_ahead=ahead), Rehearsal(processes=False) as roles:
        halves = roles.train(job, rows).value
    common.check_model(halves, twin(job, rows, 0))


def splits(rows):
    orders = [np.random.default_rng(run).permutation(rows.size) for run in range(RUNS)]
    return [(order[rows.size // 5 :], order[: rows.size // 5]) for order in orders]


def quality(job, labels, answers):
    """AUC, R², or for more classes accuracy."""
    classes = len(job.schema.classes)
    return 100 * (
        np.mean(labels == answers) if classes > 2 else (roc_auc_score if classes else r2_score)(labels, answers)
    )


def scores_of(model, frame):
    return model.scores(feature_matrix(read_table(frame), model.schema))


def ours(data, epsilon, by_columns=False):
    schema, figures = data.job.schema, []
    y = data.rows.labels if schema.classes else data.frame[schema.label].to_numpy()
    for run, (train, test) in enumerate(splits(data.rows)):
        scores = scores_of(twin(*private(data, train, epsilon, run, by_columns), run), data.frame.iloc[test])
        figures.append(quality(data.job, y[test], scores.argmax(1) if len(schema.classes) > 2 else scores[:, -1]))
    return f"{fmean(figures):.1f} ± {np.std(figures, ddof=1):.1f}"


def theirs(job, rows):
    """The peer gets a text column as one column of categories. It takes no more than two classes."""
    schema, x, (train, test) = job.schema, common.matrix(job.schema, rows), zip(*splits(rows), strict=True)
    if len(schema.classes) > 2:
        return ""
    parts = [x[:, [feature.column is column for feature in schema.features]] for column in schema.columns]
    is_text = [column.kind == "text" for column in schema.columns]
    columns = [part @ np.arange(1, part.shape[1] + 1) for part in parts]
    with tempfile.TemporaryDirectory() as folder:
        given = {"x": np.transpose(columns), "y": rows.labels, "is_text": is_text, "is_number": not schema.classes}
        np.savez(path := Path(folder, "splits.npz"), train=train, test=test, **given)
        answers = measure_peer("dpebm", path, 1, USUAL_DELTA)["answers"]
    figures = [quality(job, rows.labels[held], own) for held, own in zip(test, answers, strict=True)]
    return f"{fmean(figures):.1f} ± {np.std(figures, ddof=1):.1f}"


def leaves(node, x, reached):
    if node.feature is None:
        yield node, reached
        return
    branches = np.searchsorted(node.thresholds, np.nan_to_num(x[:, node.feature], nan=-np.inf), "right")
    for branch, child in enumerate(node.children):
        yield from leaves(child, x, reached & (branches == branch))


def solved_labels(job, model, x):
    """Each leaf is a linear equation in its rows' labels. The solver leans on the model where they leave room.

    A boosted leaf gives Σ(y - p), and p follows from the trees before it. `spread` is how far an equation may be off.
    """
    rate, penalty, spread = job.settings.learning_rate, 1, 0.1 if model.boosted else 0.001
    logits, equations, totals = np.zeros(len(x)), [], []
    if job.settings.budget:
        deviation = task_of(job, Spec("train", len(x))).rules.leaves.deviation / ONE
        penalty, spread = 10 * deviation, np.sqrt(2) * deviation
    for tree in model.trees:
        p = 1 / (1 + np.exp(-logits))
        for leaf, reached in leaves(tree, x, np.ones(len(x), bool)):
            equations.append(reached)
            totals.append(
                p @ reached + leaf.values[0] * (leaf.counts[0] + penalty) / rate if model.boosted else leaf.counts[1]
            )
        logits += sum_ballots([tree], x, 1)[:, 0] if model.boosted else 0
    guess = model.answers(x)[1][:, 1]
    system = np.vstack([np.array(equations) / spread, 4 * np.eye(len(x))])
    return lsq_linear(system, np.concatenate([np.array(totals) / spread, 4 * guess]), (0, 1)).x > 0.5


def disclosure(data, settings):
    labels, found = data.rows.labels, []
    for run, (train, test) in enumerate(splits(data.rows)):
        job, rows = replace(data.job, settings=settings), data.rows.take(train)
        if job.budget:
            job, rows = private(data, train, settings.epsilon, run)
        model, x = twin(job, rows, run), feature_matrix(read_table(data.frame), job.schema)
        right = model.answers(x)[0] == labels
        solved = (solved_labels(job, model, x[train]) == labels[train]).sum()
        found.append([solved, solved / len(train), right[train].mean(), right[test].mean()])
    solved, *shares = np.mean(found, 0)
    return f"{solved:.0f} of {len(train)}", *(f"{share:.1%}" for share in shares)


def traffic(job, rows):
    by_columns, lines = {"id_column": "id", "dealer": False}, []
    plain = replace(job, settings=Settings.current(model="gb"))
    for name, one, count in [
        ("by rows, with a dealer", job, rows),
        ("by rows", replace(job, dealer=False), rows),
        ("by rows, on a far link", replace(job, dealer=False, **common.FAR), rows),
        ("by rows, on a far link, ten times the rows", replace(job, dealer=False, **common.FAR), 10 * rows),
        ("by columns, with a dealer", replace(job, id_column="id"), rows),
        ("by columns, with a dealer, without privacy", replace(plain, id_column="id"), rows),
        ("by columns", replace(job, **by_columns), rows),
        ("by columns, without privacy", replace(plain, **by_columns), rows),
    ]:
        found = plan(one, Spec("train", count))
        lines.append([name, found.waves, f"{found.cost.rounds:,}", common.megabytes(found.cost.bytes)])
    return lines


def main():
    job, rows = private(load("adult"), slice(None), 1, 0)
    check_twin(job, rows)
    common.table(["adult", "trees", "rounds", "MB"], traffic(replace(job, spent=Spent()), rows.size))

    data = load("breast-cancer")
    models = {"xt": {}, "gb": {"model": "gb"}, "gb, ε = 1": {"model": "gb", "epsilon": 1}}
    headers = ["model", "labels solved for", "their share", "predicted, of those rows", "predicted, of unseen rows"]
    common.table(headers, [[name, *disclosure(data, Settings.current(**given))] for name, given in models.items()])

    lines = []
    for name in TABLES:
        data = load(name)
        lines.append([name, ours(data, 3), ours(data, 1), ours(data, 1, by_columns=True), theirs(data.job, data.rows)])
    common.table(["data", "ε = 3", "ε = 1", "ε = 1, by columns", "DP-EBM, ε = 1"], lines)
