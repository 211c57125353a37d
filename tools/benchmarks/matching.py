"""Matching ids between two organisations under TLS, and the walk-through of docs/matching.md on the credit data."""

import csv
import gzip
import json
import os
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from arbor.job.matching import Holder, Matching
from arbor.schema import Column, Schema
from arbor_protocols.trees.settings import Settings
from tests.support import forks
from tests.support.walk_through import walk_through
from tests.support.world import PARTIES, World
from tools.benchmarks import common

COLUMNS = [[f"{side}{i}" for i in range(10)] for side in "ab"]
SCHEMA = Schema(tuple(Column(name, bound=8) for names in COLUMNS for name in names), "y", ("0", "1"))
STUMP = Settings(trees=1, depth=1, features=1)  # so that the run is all matching and joining


@contextmanager
def organisations():
    server = forks.Server()
    try:
        with tempfile.TemporaryDirectory() as folder, World(Path(folder), server) as world:
            yield world
    finally:
        server.close()


def _processor_seconds():
    """Of the roles that have ended."""
    return sum(os.times()[2:4])


def match(ids, dealer):
    """Half of the ids match. The time runs from the start of the roles to their end, and includes reading the files."""
    values = common.generated(ids * 3 // 2, 20)
    names = ["id", *COLUMNS[0], *COLUMNS[1], "y"]
    rows = [
        dict(zip(names, [f"C{at:09}", *row[:-1], int(row[-1])], strict=True)) for at, row in enumerate(values.tolist())
    ]
    held = [*COLUMNS[0], "y"], COLUMNS[1]
    before = _processor_seconds()
    with organisations() as world:
        if not dealer:
            world.drop_dealer()
        matching = Matching(holders=tuple(Holder(tuple(own)) for own in held))
        world.agree(schema=SCHEMA, settings=STUMP, choices=(), id_column="id", ids=matching)
        for role, own, part in zip(PARTIES, held, (rows[:ids], rows[-ids:]), strict=True):
            world.give(role, [{name: row[name] for name in ("id", *own)} for row in part])
        began = time.perf_counter()
        roles = world.run("--data", "data.csv", "--out", "model", "--json", *(() if dealer else ("--seed", 11)))
        seconds, report = time.perf_counter() - began, json.loads(roles["party0"].out)
        common.check(
            world.model() == world.twin(rows[-ids:ids]), "the model is not that of the table joined in the clear"
        )
    return [
        f"{ids:,}",
        "live" if dealer else "none",
        f"{seconds:.1f}",
        f"{_processor_seconds() - before:.1f}",
        common.megabytes(report["bytes"]),
    ]


def credit():
    paths = [common.DATA / f"credit-{side}.csv.gz" for side in ("bank", "partner")]
    common.check(all(path.exists() for path in paths), f"the credit files are not in {common.DATA}. Set ARBOR_DATA.")
    bank, partner = (list(csv.DictReader(gzip.decompress(path.read_bytes()).decode().splitlines())) for path in paths)
    with organisations() as world:
        outcome = walk_through(world, bank, partner)
    common.check([row["id"] for row in outcome.predictions] == [row["id"] for row in outcome.held_out], "the order")
    trained = dict(line.split(maxsplit=1) for line in outcome.trained.splitlines())
    figures = trained["rows"], trained["seconds"], f"{outcome.score['rows']:,}", f"{outcome.score['auc']:.3f}"
    common.table(["matched rows trained on", "seconds", "matched rows held out", "AUC"], [figures])


def main():
    forks.PATIENCE = common.LIMIT
    runs = [match(25_000, True), match(100_000, True), match(25_000, False)]
    common.table(["ids a side", "dealer", "seconds", "processor seconds", "MB"], runs)
    credit()
