"""Boosted trees beside SecretFlow's SS-XGB, both with a dealer."""

from dataclasses import replace

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

from arbor.launch.rehearsal import Rehearsal
from arbor_protocols.trees.settings import Settings
from tools.benchmarks import common
from tools.benchmarks.peers.launch import measure_peer
from tools.benchmarks.peers.workloads import BOOSTING, boosting_table

TREES = 20


def boosted(trees, size="small"):
    """The job and the rows on which the peer is measured."""
    table = boosting_table(size)
    job, rows = common.load(pd.DataFrame(table).astype({table.shape[1] - 1: int}).rename(columns=str), "last")
    # However few trees are timed, they are those of a default model, which try every second cut.
    return replace(job, settings=Settings.current(model="gb", trees=trees, cutsample=0.5, **BOOSTING[size][1])), rows


def further_tree(roles, dealer, trees, size="small"):
    """The seconds and the bytes of a later tree, as the difference of two trainings; and those of the shorter."""
    jobs = boosted(trees, size), boosted(1, size)  # in this order, both have the compiled loops
    results = (common.train(roles, replace(job, dealer=dealer), rows) for job, rows in jobs)
    all_, one = (np.array([result.seconds, sum(result.cost.bytes.values())]) for result in results)
    return (all_ - one) / (trees - 1), one


def check_learning(job, rows, theirs, size="small"):
    table = boosting_table(size)
    auc = roc_auc_score(table[:, -1], np.diff(common.twin(job, rows).scores(table[:, :-1])))
    common.check(min(auc, theirs["auc"]) > 0.8, "a boosted model is poor")
    print(f"\nAUC of {job.settings.trees} boosted trees on their own rows: arbor {auc:.3f}, peer {theirs['auc']:.3f}")


def main():
    job, rows = boosted(TREES)
    with Rehearsal() as roles:
        ours = common.train(roles, job, rows, 5)
    theirs = measure_peer("secretflow", "SEMI2K", TREES)
    check_learning(job, rows, theirs)
    seconds, sent = ours.seconds / TREES, sum(ours.cost.bytes.values()) / TREES
    figures = [
        ["arbor, with its share of the binning", f"{seconds:.3f}", f"{sent / 1e6:.1f}", ""],
        ["SS-XGB, after its first tree", f"{theirs['seconds']:.2f}", f"{theirs['bytes'] / 1e6:.0f}", ""],
    ]
    figures[0][-1] = f"{theirs['seconds'] / seconds:.1f}x"
    common.table([f"one of {TREES} trees, 10,000 x 10, depth 4, 16 bins", "seconds", "MB", "faster by"], figures)
