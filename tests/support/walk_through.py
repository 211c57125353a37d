"""The walk-through of docs/matching.md, as it is written. Only the addresses change, to free ports on loopback."""

import csv
import json
import re
import shlex
import shutil
from typing import NamedTuple

import numpy as np

from tests.support.forks import ROOT
from tests.support.world import reserve, succeed, write_table

_PLACES = {"The bank": "bank", "The partner": "partner", "The dealer": "third"}


class Outcome(NamedTuple):
    held_out: list
    trained: str
    score: dict
    predictions: list
    partner_learns: str
    counted: str


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def walk_through(world, bank, partner, patience=succeed):
    """`bank` and `partner` are the rows of the same customers. Each loses a different tenth of them."""
    for place in _PLACES.values():
        (world.folder / place).mkdir()
    ids = np.random.default_rng(0).permutation(sorted(row["id"] for row in bank)).tolist()
    tenth = len(ids) // 10
    lost = set(ids[:tenth]), set(ids[tenth : 2 * tenth])
    bank, partner = (
        [row for row in rows if row["id"] not in gone] for rows, gone in zip((bank, partner), lost, strict=True)
    )
    held_out = bank[::5]
    write_table(world.folder / "bank/customers.csv", [row for at, row in enumerate(bank) if at % 5])
    write_table(world.folder / "bank/held-out.csv", held_out)
    write_table(world.folder / "partner/customers.csv", partner)

    def run(block):
        """A comment says where the next lines run. The roles of one block run side by side, and all else in turn."""
        roles, at = {}, ""
        block = re.sub(r"\w+\.example\.org:\d+", lambda _: str(reserve(world)), block.replace("\\\n", ""))
        for line in block.splitlines():
            if line.startswith("# "):
                at = _PLACES[line[2:]]
            elif (words := shlex.split(line))[1] in ("party", "dealer"):
                roles[at] = world.python(*words, at=at)
            else:
                world.python(*words, at=at).succeeds()
        return patience(roles)

    def send(source, *targets):
        for target in targets:
            shutil.copy(world.folder / source, world.folder / target)

    init, merge, keys, train, evaluate, predict, count = blocks("matching.md", "sh")
    run(init)
    send("partner/partner.toml", "bank")
    run(merge)
    send("bank/job.toml", "partner", "third")
    run(keys)
    send("bank/party0.crt", "partner", "third")
    send("partner/party1.crt", "bank", "third")
    send("third/dealer.crt", "bank", "partner")
    trained, score, predicting = run(train)["bank"].out, json.loads(run(evaluate)["bank"].out), run(predict)
    predictions = list(csv.DictReader(predicting["bank"].out.splitlines()))
    return Outcome(held_out, trained, score, predictions, predicting["partner"].out, run(count)["partner"].out)
