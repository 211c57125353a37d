"""The walk-through of docs/matching.md, for the tests and for its benchmark."""

import csv
import json
import shutil
from typing import NamedTuple

import numpy as np

from tests.support.docs import on_loopback, run_block, send
from tests.support.world import write_table


class Outcome(NamedTuple):
    held_out: list
    trained: str
    score: dict
    predictions: list
    partner_learns: str
    counted: str


def walk_through(world, bank, partner, settings=""):
    """`bank` and `partner` are the rows of the same customers. Each loses a different tenth of them.

    `settings` are more flags for the model.
    """
    shutil.rmtree(world.folder / "dealer")
    for place in ("a", "b", "dealer"):
        (world.folder / place).mkdir()
    tenths = np.array_split(np.random.default_rng(0).permutation(sorted(row["id"] for row in bank)), 10)
    lost = [set(tenth.tolist()) for tenth in tenths[:2]]
    bank = [row for row in bank if row["id"] not in lost[0]]
    held_out = bank[::5]
    write_table(world.folder / "a/customers.csv", [row for at, row in enumerate(bank) if at % 5])
    write_table(world.folder / "a/held-out.csv", held_out)
    write_table(world.folder / "b/customers.csv", [row for row in partner if row["id"] not in lost[1]])

    init, merge, keys, train, evaluate, predict, count = on_loopback(world, "matching.md")
    run_block(world, init.replace("--model gb", f"--model gb {settings}"))
    send(world, "b/partner.toml", "a")
    run_block(world, merge)
    send(world, "a/job.toml", "b", "dealer")
    run_block(world, keys)
    send(world, "a/party0.crt", "b", "dealer")
    send(world, "b/party1.crt", "a", "dealer")
    send(world, "dealer/dealer.crt", "a", "b")
    trained, score = run_block(world, train)[0].out, json.loads(run_block(world, evaluate)[0].out)
    asker, other, _ = run_block(world, predict)
    predictions = list(csv.DictReader(asker.out.splitlines()))
    return Outcome(held_out, trained, score, predictions, other.out, run_block(world, count)[1].out)
