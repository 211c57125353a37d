"""A data owner's predictions reach it alone."""

import json

import numpy as np
import pytest

from arbor.model.half import save_pair
from arbor.storage import container
from arbor.tasks import owners
from arbor.units import traffic_size
from arbor_protocols.trees.settings import Settings
from tests.support.world import PARTIES, only, patients, write_table

NEW = only(patients(330, seed=1), "id", "age", "dose", "ward")
OWNED = {"north": NEW[:300], "south": NEW[300:327]}
ASKED = "--proba", "--reasons", 2


def share(world, name, *flags):
    data = write_table(world.folder / f"{name}.csv", OWNED[name])
    world.arbor("share", "job.toml", data, "--task", "predict", "--name", name, "--out", name, *flags).succeeds()


def flags(role, *more):
    files = [flag for name in OWNED for flag in ("--data", f"../{name}/{role}.share")]
    return "--task", "predict", "--model", "model", *ASKED, *files, *more


@pytest.fixture
def world(world):
    world.agree(settings=Settings.current(model="gb", trees=2, depth=2, bins=4))
    world.run()
    for name in OWNED:
        share(world, name)
    return world


@pytest.mark.parametrize("dealer", [True, False])
def test_an_owner_opens_what_predict_would_print(world, dealer):
    if not dealer:
        world.drop_dealer()
    world.give("party1", NEW[327:], "new.csv")
    roles = world.run(party0=flags("party0", "--answers", "out"), party1=flags("party1", "--data", "new.csv"))
    assert (roles["party0"].out, len(roles["party1"].out.split())) == ("", 1 + 3)
    sizes = "--model-rows", 60, "--party1-rows", 3, "--shared-rows", 327
    planned = world.plan("--task", "predict", *ASKED, *sizes, rows=330)["bytes"]
    assert f"party0 {traffic_size(planned['party0'])}" in roles["party0"].err
    save_pair(world.halves(), world.folder, force=False)
    for name in OWNED:
        opened = world.arbor("open", f"party0/out/{name}.answers", "--shares", name).succeeds().out
        assert opened == world.arbor("predict", ".", f"{name}.csv", *ASKED, "--id-column", "id").succeeds().out
    records = json.loads(world.arbor("open", "party0/out/south.answers", "--shares", "south", "--json").succeeds().out)
    assert [record["ids"]["id"] for record in records["predictions"]] == [row["id"] for row in OWNED["south"]]

    world.arbor("open", "party0/out/north.answers", "--shares", ".").fails("has no owner.secret", status=2)
    world.arbor("open", "party0/out/north.answers", "--shares", "south").fails("for another owner", status=2)
    share(world, "north", "--force")
    world.arbor("open", "party0/out/north.answers", "--shares", "north").fails("another sharing", status=2)


def test_neither_party_can_read_the_file_and_two_runs_are_unrelated(world):
    def stored(path, kind):
        with container.reading(world.folder / path, kind) as fields:
            return fields

    for out in ("first", "second"):
        world.run(**{role: flags(role, "--answers", out) for role in PARTIES})
    truth = owners.open_answers(world.folder / "party0/first/north.answers", world.folder / "north").values[0]
    for role in PARTIES:
        key, seen = stored(f"north/{role}.share", "share")["key"], []
        for out in ("first", "second"):
            fields = stored(f"{role}/{out}/north.answers", "answers")
            classes = fields["parts"][0]
            unpadded = classes - owners._pad(key, fields["run"], 0, classes)  # all that this party can take off
            seen.append(unpadded.ring.decode(unpadded.data)[0])
        assert max(np.mean(seen[0] == truth), np.mean(seen[0] == seen[1])) < 0.7


def test_the_parties_cannot_turn_an_owners_answers_to_themselves(world):
    roles = world.start_all(**{role: flags(role) for role in PARTIES})
    roles["party0"].fails("At least one party must give --answers DIR")
    for process in roles.values():
        process.fails()
    world.agree(predictions_to="party0")
    world.start("party0", *flags("party0")).says("has not agreed that its predictions go to party0")


def test_a_name_leads_nowhere_but_into_the_folder(tmp_path):
    files = [owners.Owner(name, bytes([at]) * 16, 1, b"") for at, name in enumerate(["../up", "a.csv", "A.csv"])]
    names = [owners.answers_path(tmp_path, one, files).relative_to(tmp_path).name for one in files]
    assert names == ["_._up.answers", "a.csv.01010101.answers", "A.csv.02020202.answers"]
