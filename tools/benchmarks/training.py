"""The whole `arbor train` command beside a whole scikit-learn script, and the cost of a breast-cancer fold."""

import statistics
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from arbor.launch.rehearsal import Rehearsal
from arbor_protocols.trees.settings import Settings
from tools.benchmarks import common

COMMANDS = [
    ("breast-cancer", Settings()),
    ("ecg5000", Settings(trees=20, features=256, depth=4)),
    ("lung-genes", Settings(trees=90, features=128, depth=5)),
]


def whole_commands(name, settings, out):
    path, label = common.source(name)
    job, rows = common.load(path, label)
    expected, ours, theirs = common.twin(replace(job, settings=settings), rows), [], []
    script = [sys.executable, "-m", "tools.benchmarks.peers.in_the_clear", path, label]
    for _ in range(5):
        seconds, report = common.timed(common.train_command(path, label, settings, out))
        common.check_model(out, expected)
        ours.append(seconds)
        seconds, accuracy = common.timed([*script, str(settings.tree_count), str(settings.depth)])
        common.check(accuracy > 0.9, "the clear model is poor")
        theirs.append(seconds)
    secure, clear = statistics.median(ours), statistics.median(theirs)
    cost = [report["rounds"], common.megabytes(report["bytes"])]
    return [name, common.described(settings), f"{secure:.2f}", *cost, f"{clear:.2f}", f"{secure / clear:.2f}x"]


def main():
    with tempfile.TemporaryDirectory() as out:
        rows = [whole_commands(name, settings, Path(out)) for name, settings in COMMANDS]
    common.table(["data", "model", "whole command, s", "rounds", "MB", "clear script, s", "ratio"], rows)

    (job, data), rows = common.load(*common.source("breast-cancer")), []
    with Rehearsal() as roles:
        for settings in (Settings(), Settings("dt", depth=4), Settings("rf")):
            result = common.train(roles, replace(job, settings=settings), common.sample(data, 455), 5)
            cost = [result.cost.rounds, common.megabytes(result.cost.bytes)]
            rows.append([common.described(settings), f"{result.seconds:.2f}", *cost])
    common.table(["455 rows of breast-cancer", "seconds", "rounds", "MB"], rows)
