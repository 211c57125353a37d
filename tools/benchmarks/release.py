"""Whole commands beside the last release's, in turns. No small job may be slower, and large boosting must be faster.

ARBOR_TREES=20 gives the large jobs fewer trees, for a quick look. Still fewer would each try every cut.
"""

import json
import os
import statistics
import sys
import tempfile
from functools import partial

import numpy as np
from sklearn.metrics import roc_auc_score

from arbor.model.half import load_pair, reveal_pair
from tools.benchmarks import common
from tools.benchmarks.common import python

TREES = f"--trees={os.environ.get('ARBOR_TREES', 50)}"
SMALL = [("breast-cancer", "xt", 5), ("breast-cancer", "dt", 5), ("breast-cancer", "rf", 3), ("breast-cancer", "gb", 3)]
LARGE = [
    (10_000, 20, "--model=gb"),
    (10_000, 20, "--model=gb --no-dealer"),
    (10_000, 20, "--model=xt"),
    (50_000, 20, "--model=rf"),
    (100_000, 20, "--model=gb"),
    (100_000, 20, "--model=gb --subsample=0.8"),
    (100_000, 100, "--model=gb"),
]
HELD_OUT = 20_000
SHORT = 15  # seconds, under which a time is the median of three


def train(root, path, label, out, *flags, **environment):
    flags = "--label", label, *flags, f"--seed={common.SEED}", "--force", "--json", "--out", out
    return python(root, "-m", "arbor", "train", path, *flags, **environment)


def first_run(*arguments):
    """With nothing compiled yet."""
    with tempfile.TemporaryDirectory() as empty:
        return train(common.ROOT, *arguments, NUMBA_CACHE_DIR=empty)


def small(name, model, repeats, release):
    job = *common.source(name), release / "model", f"--model={model}"
    runs = [(train(release, *job), first_run(*job)) for _ in range(repeats)]
    return [name, model, *(f"{statistics.median(run.seconds for run in own):.2f}" for own in zip(*runs, strict=True))]


def times(old, new):
    faster = f"{old.seconds / new.seconds:.1f}x"
    return [f"{old.seconds:.1f} / {new.seconds:.1f}", faster, f"{old.processor:.1f} / {new.processor:.1f}"]


def large(rows, features, flags, release):
    path, table = release / f"{rows}x{features}.csv", common.generated(rows + HELD_OUT, features)
    if not path.exists():
        np.savetxt(path, table[:rows], "%g", ",")
    runs, scores, sent, rounds = [], [], [], []
    for root, memory in (release, ["--memory=4GiB"] * (features == 100)), (common.ROOT, []):
        once = partial(train, root, path, "last", release / "model", TREES, *flags.split(), *memory)
        own = [once()]
        own += [once(), once()] if own[0].seconds < SHORT else []
        runs.append(sorted(own, key=lambda run: run.seconds)[len(own) // 2])
        answers = reveal_pair(load_pair([release / "model"])).answers(table[rows:, :-1])
        scores.append(100 * roc_auc_score(table[rows:, -1], answers[1][:, 1]))
        report = json.loads(runs[-1].out)
        sent.append(f"{sum(report['bytes'].values()) / 1e9:.2f}")
        rounds.append(f"{report['rounds']:,}")
    common.check(scores[1] > scores[0] - 1, f"the AUC fell from {scores[0]:.1f} to {scores[1]:.1f}")
    pairs = sent, rounds, [f"{score:.1f}" for score in scores]
    print(row := [f"{rows:,} x {features}, `{flags}`", *times(*runs), *map(" / ".join, pairs)], file=sys.stderr)
    return row


def before_the_trees(root, folder):
    """Planned bytes on 100,000 x 100 without a dealer: those of one tree, less those of a second."""
    path, job, sent = folder / "few.csv", folder / "job.toml", []
    np.savetxt(path, common.generated(200, 100), "%g", ",")
    for trees in 1, 2:
        flags = "--label=last", "--model=gb", "--no-dealer", f"--trees={trees}", "--memory=8GiB", "--force"
        python(root, "-m", "arbor", "init", path, *flags, "--out", job)
        plan = json.loads(python(root, "-m", "arbor", "plan", job, "--rows=100000", "--json").out)
        sent.append(sum(plan["bytes"].values()))
    return 2 * sent[0] - sent[1]


def main():
    with common.last_release() as release:
        rows = [small(*job, release) for job in SMALL]
        common.table(["data", "model", "the release: seconds", "now, with nothing compiled yet"], rows)
        job = release / "first.csv", "last", release / "model", "--model=gb", TREES
        np.savetxt(job[0], common.generated(10_000, 20), "%g", ",")
        train(common.ROOT, *job)  # it fills the cache
        print(f"\n10,000 x 20, gb, with nothing compiled yet: {first_run(*job).seconds:.1f} seconds")
        rows = [large(*job, release) for job in LARGE]
        common.table(["the release / now", "seconds", "faster by", "processor seconds", "GB", "rounds", "AUC"], rows)
        old, new = (before_the_trees(root, release) / 1e9 for root in (release, common.ROOT))
        print(f"\n100,000 x 100 without a dealer, planned before the first tree: {old:.1f} GB / {new:.1f} GB")
