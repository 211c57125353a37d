"""Training without a dealer: what some jobs are planned to cost, and how long a boosted tree takes."""

import json
import statistics
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from arbor.job import Job
from arbor.schema import Column, Schema
from arbor_protocols.trees.settings import Settings
from tools.benchmarks import common

ROWS = 10_000
SMALL = {"depth": 4, "bins": 16}


def job_of(model="gb", columns=20, categories=0, far=False, **options):
    numbers = tuple(Column(f"x{i}", bound=8) for i in range(columns))
    text = (Column("text", "text", categories=tuple(map(str, range(categories)))),) * bool(categories)
    link = common.FAR if far else {}
    schema, settings = Schema(numbers + text, "y", ("no", "yes")), Settings.current(model=model, **options)
    return Job(schema, settings, dealer=False, **link)


PLANNED = [
    ("gb", ROWS, job_of()),
    ("gb, on the far link", ROWS, job_of(far=True)),
    ("gb, `--colsample 0.5`", ROWS, job_of(colsample=0.5)),
    ("gb on 100,000 x 20, `--subsample 0.2`", 100_000, job_of(subsample=0.2)),
    ("rf", ROWS, job_of("rf")),
    ("xt", ROWS, job_of("xt")),
    ("gb on one text of 1,000 categories", ROWS, job_of(columns=0, categories=1000)),
]


def planned(work, rows, job):
    plan = common.planned(job, rows)
    return [work, f"{sum(plan.cost.bytes.values()) / 1e6:,.0f}", f"{plan.cost.rounds:,}", f"{plan.memory >> 20:,}"]


def seconds_of_stages(trace):
    """Every stage begins with three rounds of base transfers."""
    rounds = [json.loads(line) for line in trace.read_text().splitlines()[1:]]
    starts = [one["start"] for one in rounds if one["spans"].get("base_transfers", {}).get("openings")][::3]
    return np.diff([*starts, rounds[-1]["start"]])


def timed(folder, work, columns, trees, **options):
    path = folder / "generated.csv"
    np.savetxt(path, common.generated(ROWS, columns), "%g", ",")
    job, rows = common.load(path, "last")
    settings = Settings.current(model="gb", trees=trees, cutsample=0.5, **options)
    job = replace(job, settings=settings, dealer=False)
    out, trace = folder / "model", folder / "trace"
    report = common.timed(common.train_command(path, "last", settings, out, "--no-dealer", "--trace", trace))[1]
    common.check_model(out, common.twin(job, rows))
    binning, *each = seconds_of_stages(trace)
    common.check(len(each) == trees, "the stages in the trace")
    common.check_plan(common.planned(job, ROWS), report)
    whole = common.planned(replace(job, settings=replace(settings, trees=50)), ROWS).seconds(float("inf"), 0)
    return [work, f"{(tree := statistics.median(each)):.2f}", f"{binning + 50 * tree:.0f}", f"{whole:.0f}"]


def main():
    common.table(["planned, on 10,000 x 20", "MB", "rounds", "MiB"], [planned(*job) for job in PLANNED])
    with tempfile.TemporaryDirectory() as folder:
        rows = [
            timed(Path(folder), "10,000 x 20, from 7 trees", 20, 7),
            timed(Path(folder), "10,000 x 10, depth 4, 16 bins, from 7 trees", 10, 7, **SMALL),
        ]
    common.table(["gb", "a tree, s", "50 trees, s", "`arbor plan`, s"], rows)
