"""The walk-through on real customers, and joins of real tables against pandas."""

import csv
import gzip
import re
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from arbor.job.read import load_job
from tests.support import forks
from tests.support.docs import invent
from tests.support.walk_through import walk_through
from tests.support.world import PARTIES, World, encoded, write_table
from tools.benchmarks import common
from tools.benchmarks.organisations import Organisations


def real(name, tables, flags, expected):
    """Trains on these holders' tables, and checks the model against the twin's on the table that pandas joined."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / f"{at}.csv" for at in range(len(tables))]
        for path, table in zip(paths, tables, strict=True):
            table.to_csv(path, index=False)
        drafts = [(path, *own, "--trees=20", "--depth=4") for path, own in zip(paths, flags, strict=True)]
        with Organisations(common.ROOT, drafts) as roles:
            data, job = [[path] for path in paths[:2]], load_job(roles.job)
            for path in paths[2:]:
                roles.arbor("share", roles.job, path, "--out", path.with_suffix(""))
                data = [[*own, path.with_suffix("") / f"{role}.share"] for own, role in zip(data, PARTIES, strict=True)]
            seconds, _, said = roles.run(data, "--out", "out")
            common.check_model(roles.folder / "out", common.twin(job, encoded(expected, job.schema)))
    matches = ", ".join(re.findall(r"([\d,]+) ids match", said))
    return [name, f"{len(expected):,}", matches, len(job.schema.features), f"{seconds:.1f}"]


def credit_cut_three_ways():
    bank, partner = common.credit()
    partner = partner.set_index("id").add_prefix("partner ").reset_index()
    columns = partner.columns.drop("id")
    others = [partner[["id", *columns[at::2]]].sample(frac=0.9, random_state=at) for at in (0, 1)]
    expected = bank.merge(others[0], how="left", on="id").merge(others[1], how="left", on="id")
    flags = [("--id-column=id", "--label=y"), *[("--id-column=id",)] * 2]
    return real("credit, cut three ways", [bank, *others], flags, expected)


def berka():
    loans, orders = (pd.read_csv(common.DATA / f"berka-{name}.csv", sep=";") for name in ("loan", "order"))
    loans, orders = loans.drop(columns="loan_id"), orders[["account_id", "amount", "k_symbol"]]
    groups, words = orders.groupby("account_id"), {"sum of": "sum", "mean": "mean", "least": "min", "greatest": "max"}
    summary = {"rows": groups.size()} | {f"{word} amount": groups["amount"].agg(how) for word, how in words.items()}
    kinds = pd.crosstab(orders["account_id"], orders["k_symbol"]).add_prefix("rows with k_symbol ")
    expected = loans.merge(pd.DataFrame(summary).join(kinds), how="left", on="account_id")
    flags = [("--id-column=account_id", "--label=status"), ("--id-column=account_id", "--summarise")]
    return real("Berka's loans, with their orders", [loans, orders], flags, expected)


@contextmanager
def some_world():
    server = forks.Server()
    try:
        with tempfile.TemporaryDirectory() as folder, World(Path(folder), server) as world:
            yield world
    finally:
        server.close()


def walk_through_on_credit():
    paths = [common.source(f"credit-{holder}")[0] for holder in ("bank", "partner")]
    bank, partner = (list(csv.DictReader(gzip.decompress(path.read_bytes()).decode().splitlines())) for path in paths)
    tenths = np.array_split(np.random.default_rng(0).permutation(sorted(row["id"] for row in bank)), 10)
    lost = [set(tenth.tolist()) for tenth in tenths[:2]]  # each side lacks a different tenth of the customers
    bank = [row for row in bank if row["id"] not in lost[0]]
    tables = {
        "lender/customers": [row for at, row in enumerate(bank) if at % 5],
        "lender/held-out": bank[::5],
        "lender/applicants": bank[:20:5],
        "partner/customers": [row for row in partner if row["id"] not in lost[1]],
    }
    with some_world() as world:
        invent(world, "walk-through.md")
        for name, rows in tables.items():
            write_table(world.folder / f"{name}.csv", rows)
        steps = walk_through(world, [("--label defaulted", "--label y")])
        tries = re.findall(r"(?m)^(the model|without=party1) .* ([\d.]+ ± \S+)$", steps.compare[0].out)
        seconds = [
            re.search(r"(?m)^seconds +(\S+)", run.out + run.err)[1] for run in (steps.compare[0], steps.train[0])
        ]
        held_out = re.search(r"auc +(\S+)", steps.evaluate[0].out)[1]
        print(f"\n{steps.evaluate[0].out}\n{steps.predict[0].out}", end="")
    common.table(["try", "AUC over 5 folds"], tries)
    common.table(["compare, s", "train, s", "AUC on the rows held out"], [[*seconds, held_out]])


def main():
    forks.PATIENCE = common.LIMIT
    walk_through_on_credit()
    common.table(["equal to the twin", "rows", "matched", "features", "seconds"], [credit_cut_three_ways(), berka()])
