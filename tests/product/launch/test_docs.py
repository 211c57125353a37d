"""The commands in the docs, as they are written there. Only the addresses are changed, to free ports on loopback."""

import json
import re
import shutil

from arbor.model.revealed import RevealedModel
from tests.support.docs import PLACES, blocks, on_loopback, run_block, send
from tests.support.world import SCHEMA, only, patients, reserve, write_table


def test_the_walk_through(world):
    shutil.rmtree(world.folder / "dealer")
    for place in set(PLACES.values()):
        (world.folder / place).mkdir()
    rows, new = patients(1200), patients(9, seed=3)
    tables = {"a/visits": rows[:600], "a/sample": rows[-200:], "b/visits": rows[600:], "owner/clinic": new}
    for name, table in (tables | {"a/new": only(new, "age", "dose", "ward"), "b/held-out": new}).items():
        write_table(world.folder / f"{name}.csv", table)
    steps = on_loopback(world, "deployment.md")
    init, merge, keygen, train, reveal, share, predict, evaluate, deal, offline, init_two, two = steps

    run_block(world, init)
    send(world, "b/b.toml", "a")
    plan = json.loads(run_block(world, merge)[-1].out)
    send(world, "a/job.toml", "b", "dealer", "owner")
    run_block(world, keygen)
    send(world, "a/party0.crt", "b", "dealer")
    send(world, "b/party1.crt", "a", "dealer")
    send(world, "dealer/dealer.crt", "a", "b")
    assert f"{plan['rounds']:,}" in run_block(world, train)[0].out
    send(world, "b/model/party1.model", "a")
    run_block(world, reveal)
    model = RevealedModel.load(world.folder / "a/model.json")
    assert model.classes == SCHEMA.classes
    assert (model.predict(write_table(world.folder / "all.csv", rows)) == [row["outcome"] for row in rows]).mean() > 0.8

    run_block(world, share)
    assert sorted(path.name for path in (world.folder / "owner/shares").iterdir()) == ["party0.share", "party1.share"]
    labels = model.predict(world.folder / "a/new.csv").tolist()
    assert [line.split(",")[0] for line in run_block(world, predict)[0].out.split()] == ["prediction", *labels]
    correct = sum(label == row["outcome"] for label, row in zip(labels, new, strict=True))
    assert f"({correct} of 9 rows)" in run_block(world, evaluate)[0].out

    run_block(world, deal)
    send(world, "dealer/material/party0.material", "a")
    send(world, "dealer/material/party1.material", "b")
    assert f"{plan['rounds']:,}" in run_block(world, offline)[0].out

    table = run_block(world, init_two)[1].out
    assert re.match(r" +without a dealer \(this job\) +with a dealer\n", table)
    send(world, "a/two.toml", "b")
    for place in "ab":
        (world.folder / place / "dealer.crt").unlink()
    assert re.search(r"rounds +[\d,]+", table)[0] in run_block(world, two)[0].out


def test_the_tutorials_protocol_runs_across_processes(world):
    (folder := world.folder / "tutorial").mkdir()
    (module,) = (block for block in blocks("tutorial.md", "python") if block.startswith("# millionaires.py"))
    (folder / "millionaires.py").write_text(module)
    addresses = f"--dealer {reserve(world)} --party0 {reserve(world)}"
    commands = "".join(blocks("tutorial.md", "sh")).replace("arbor init", f"arbor init {addresses}")
    assert [process.out for process in run_block(world, commands, "tutorial")[-3:]] == ["", "False\n", "False\n"]
