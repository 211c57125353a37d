"""The commands of docs/matching.md, on a few hundred invented customers. `tools/bench matching` has the real ones."""

import re

import numpy as np

from tests.support.walk_through import walk_through


def test_the_walk_through(world):
    ours, theirs = np.random.default_rng(0).normal(size=(2, 300)).round(3)
    bank = [{"id": f"{n:04}", "y": int(ours[n] + 3 * theirs[n] > 0), "x0": ours[n]} for n in range(300)]
    partner = [{"id": f"{n:04}", "x0": theirs[n]} for n in range(300)]
    outcome = walk_through(world, bank, partner, "--trees 4 --depth 2")

    matched = int(re.search(r"rows +(\d+)", outcome.trained)[1])
    assert matched + outcome.score["rows"] == 240
    assert outcome.score["auc"] > 0.9  # the bank's column alone gives about 0.65
    assert column(outcome.predictions, "id") == column(outcome.held_out, "id")
    assert outcome.partner_learns == ""
    assert f"--rows {matched} --ids 216,270" in outcome.counted


def column(rows, name):
    return [row[name] for row in rows]
