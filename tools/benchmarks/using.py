"""What it costs to predict and to score with a default model that stays shared.

That does not depend on the rows that trained it, so a sample trains it here.
"""

import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from sklearn.metrics import roc_auc_score, root_mean_squared_error

from arbor.job import Job
from arbor.launch.rehearsal import Rehearsal
from arbor.model.half import load_pair, reveal_pair
from arbor.tasks import Evaluate, Spec
from arbor.tasks.plan import expected_spec, plan
from arbor_protocols.trees.settings import Settings
from tests.support.world import numeric_schema
from tools.benchmarks import common
from tools.benchmarks.common import MIB
from tools.benchmarks.memory import peaks

JOBS = [("adult", "xt", "auc"), ("adult", "gb", "auc"), ("california-housing", "gb", "rmse")]


def one_row(job, halves):
    model, proba = Evaluate.describe(halves[0]), (False, True) if job.schema.classes else (False,)
    costs = [plan(replace(job, **common.FAR), Spec("predict", 1, model, flag)).cost for flag in proba]
    return ["; ".join(str(cost.rounds) for cost in costs), common.megabytes(costs[0].bytes)]


def all_rows(job, rows, path, halves, metric, folder):
    began = time.perf_counter()
    _, roles, report = peaks([sys.executable, "-m", "arbor", "evaluate", folder, path, "--metric", metric, "--json"])
    seconds, model = time.perf_counter() - began, reveal_pair(halves)
    if metric == "auc":
        expected, within = roc_auc_score(rows.labels, model.predict_proba(path)[:, 1]), 1e-5
    else:
        within = 2.0**-job.schema.label_scale
        expected = root_mean_squared_error(within * np.asarray(rows.labels), model.predict(path))
    common.check(abs(report[metric] - expected) < within, f"the {metric} is not scikit-learn's")
    planned = plan(replace(job, metrics=(metric,)), Spec("evaluate", rows.size, Evaluate.describe(halves[0])))
    cost = [f"{planned.cost.rounds:,}", common.megabytes(planned.cost.bytes), f"{seconds:.1f}"]
    return [f"{rows.size:,}", metric, *cost, *(f"{size / MIB:,.0f}" for size in (planned.memory, roles[-1]))]


def measure(name, kind, metric):
    path, label = common.source(name)
    job, rows = common.load(path, label)
    job = replace(job, settings=Settings.current(model=kind))
    with tempfile.TemporaryDirectory() as folder:
        with Rehearsal() as roles:
            roles.train(job, common.sample(rows, 500), seed=common.SEED, out=Path(folder))
        halves = load_pair([Path(folder)])
        return [name, kind, *one_row(job, halves)], [name, kind, *all_rows(job, rows, path, halves, metric, folder)]


def reasons(kind, count):
    """As planned: the MB of a plain prediction on 20 columns, and how many times as many it takes with 3 reasons."""
    schema, cells = numeric_schema(20), []
    for dealer in (True, False):
        job = Job(schema, Settings.current(model=kind), dealer=dealer)
        specs = (expected_spec(job, Spec("predict", count, reasons=asked), 10_000) for asked in (0, 3))
        plain, explained = (plan(job, spec).cost.bytes for spec in specs)
        cells += [common.megabytes(plain), f"{sum(explained.values()) / sum(plain.values()):.1f}x"]
    return [kind, f"{count:,}", *cells]


def main():
    predicting, scoring = zip(*(measure(*job) for job in JOBS), strict=True)
    common.table(["data", "model", "rounds for one row, far; with --proba", "MB"], predicting)
    memory = ["plan, MiB", "largest role, MiB"]
    common.table(["data", "model", "rows", "metric", "rounds", "MB", "whole command, s", *memory], scoring)
    explaining = [reasons(*work) for work in (("gb", 1), ("gb", 100), ("gb", 2000), ("xt", 2000), ("dt", 2000))]
    common.table(["model", "rows", "MB", "with 3 reasons", "no dealer: MB", "with 3 reasons"], explaining)
