"""Time and bytes at ten times the rows and ten times the trees."""

from dataclasses import replace

import numpy as np

from arbor.launch.rehearsal import Rehearsal
from arbor_protocols.trees.settings import Settings
from tools.benchmarks import common


def main():
    job, data = common.load(*common.source("breast-cancer"))
    fold, rows, base = common.sample(data, 455), [], None
    with Rehearsal() as roles:
        for copies, trees in ((1, 50), (10, 50), (1, 500)):
            table = fold.take(np.tile(np.arange(fold.size), copies))
            result = common.train(roles, replace(job, settings=Settings(trees=trees)), table)
            figures = np.array([result.seconds, sum(result.cost.bytes.values()) / 1e6])
            base = figures if base is None else base
            grown = (f"{figure:,.2f} ({ratio:.1f}x)" for figure, ratio in zip(figures, figures / base, strict=True))
            rows.append([f"{table.size:,}", trees, result.cost.rounds, *grown])
    common.table(["rows", "trees", "rounds", "seconds", "MB"], rows)
