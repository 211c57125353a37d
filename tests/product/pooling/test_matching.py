"""Parties whose sets of ids differ get the model, the score and the predictions of the table joined in the clear."""

import csv
import hashlib
import json
import re
import shutil
from dataclasses import replace

import pytest

from arbor.job.matching import Holder, Matching
from arbor.storage import container
from arbor.tasks import Spec
from arbor.tasks.plan import plan
from arbor_protocols.trees.settings import Settings
from tests.support.columns import COLUMNS, beside, hold
from tests.support.uniformity import flaws
from tests.support.world import NUMBERS, PARTIES, TRAIN_JSON, cost, only, patients, succeed, write_table

USE = "--data", "data.csv", "--model", "model", "--task"
WIDTH = Settings(model="dt", depth=3, bins=4, binning="width")
BOOSTED = Settings(model="gb", trees=3, depth=2, bins=4, binning="width", min_leaf=2)


@pytest.fixture
def world(world):
    world.agree(id_column="id", predictions_to="both", ids=Matching("inner", min_match=0))
    return world


@pytest.mark.parametrize(
    ("stop", "start", "settings"),
    [(31, 30, None), (45, 15, WIDTH), (60, 20, BOOSTED), (60, 0, None)],
    ids=["one", "half-dt", "within-gb", "all"],
)
def test_the_model_is_that_of_the_inner_join_and_costs_what_was_planned(world, stop, start, settings):
    world.agree(settings=settings or world.job.settings)
    hold(world, world.rows[:stop], world.rows[start:])
    roles = world.run(*TRAIN_JSON)
    assert world.model() == world.twin(world.rows[start:stop])
    sizes = ("--ids", f"{stop},{60 - start}") if stop - start < 60 else ()
    assert cost(json.loads(roles["party0"].out)) == cost(world.plan(*sizes, rows=stop - start))
    for role in PARTIES:
        assert re.search(f"{stop - start} ids? match.* party0 has {stop} ids and party1 {60 - start}", roles[role].err)
        assert "P0" not in roles[role].err
        assert world.stored(role) == [f"{role}.model"]


@pytest.mark.parametrize("keeper", [0, 1])
def test_left_keeps_all_of_the_label_holders_rows(world, keeper):
    step = -1 if keeper else 1
    holders = tuple(Holder(names) for names in COLUMNS[::step])
    world.agree(ids=Matching("left", holders=holders))
    kept, other = world.rows[15:], world.rows[:45]
    hold(world, *(kept, other)[::step], COLUMNS[::step])
    world.run()
    assert world.model() == world.twin(beside(kept, other, COLUMNS[1]))


@pytest.mark.parametrize("dealer", [True, False], ids=["dealer", "no dealer"])
def test_numbers_and_weights_are_joined_too(world, dealer):
    if not dealer:
        world.drop_dealer()
    holders = Holder(("dose", "share")), Holder(("ward", "stay", "age"))
    world.agree(schema=NUMBERS, ids=Matching("inner", holders=holders))
    rows = patients(more=True)
    hold(world, rows[:50], rows[10:], [("dose", "share"), ("ward", "stay", "age")])
    roles = world.run(*TRAIN_JSON, *(() if dealer else ("--seed", 11)))
    assert world.model() == world.twin(rows[10:50])
    assert cost(json.loads(roles["party0"].out)) == cost(world.plan("--ids", "50,50", rows=40))


def test_left_refuses_weights_that_an_unmatched_row_would_lack(world):
    world.agree(schema=NUMBERS, ids=Matching("left"))
    rows = patients(more=True)
    hold(world, rows[:50], rows[10:], [("dose", "share"), ("ward", "stay", "age")])
    world.start_all()["party0"].fails('"share" are not with the label')


def test_rows_without_a_label_are_left_out_of_the_match(world):
    hold(world, [row | {"outcome": ""} for row in world.rows[:5]] + world.rows[5:], world.rows)
    world.run()
    assert world.model() == world.twin(world.rows[5:])


def test_an_asker_gets_a_line_for_each_of_its_rows_and_the_score_is_of_the_match(world):
    hold(world, world.rows, world.rows)
    world.run()
    model, new = world.model(), patients(30, seed=1)
    files = hold(world, new[:20], new[8:])
    for receivers in ("both", "party1"):
        world.agree(predictions_to=receivers)
        roles = world.run(*USE, "predict", "--id-column", "id")
        for party, role in enumerate(PARTIES):
            joined = beside(files[party], files[1 - party], set(COLUMNS[1 - party]) - {"outcome"})
            labels = model.predict(write_table(world.folder / "joined.csv", joined))
            labels = [label if row in files[1 - party] else "" for row, label in zip(files[party], labels, strict=True)]
            lines = [["id", "prediction"], *([row["id"], label] for row, label in zip(joined, labels, strict=True))]
            assert list(csv.reader(roles[role].out.splitlines())) == (lines if receivers in ("both", role) else [])

    labels = model.predict(write_table(world.folder / "joined.csv", new[8:20]))
    score = json.loads((scoring := world.run(*USE, "evaluate", "--json")["party0"]).out)
    assert "The figures leave out 8 of our 20 rows" in scoring.err
    hits = sum(label == row["outcome"] for label, row in zip(labels, new[8:20], strict=True))
    assert (score["rows"], score["accuracy"]) == (12, hits / 12)


@pytest.mark.parametrize("dealer", [True, False], ids=["dealer", "no dealer"])
def test_every_row_is_answered_where_no_id_matches(world, dealer):
    world.agree(ids=Matching("left", holders=tuple(map(Holder, COLUMNS))), predictions_to="party0", settings=WIDTH)
    hold(world, world.rows, world.rows[20:])
    world.run()
    if not dealer:
        world.drop_dealer()
    (ours, _), model = hold(world, world.rows[:1], world.rows[1:9]), world.model()
    asker = world.run(*USE, "predict", "--id-column", "id", "--json")["party0"]
    (label,) = model.predict(write_table(world.folder / "joined.csv", beside(ours, [], COLUMNS[1])))
    assert json.loads(asker.out) == {"predictions": [{"prediction": label, "ids": {"id": "P00000"}}]}
    assert "match" not in asker.err
    assert "no answer" not in asker.err


def test_selection_runs_on_the_match(world):
    hold(world, world.rows[:50], world.rows[10:])
    assert json.loads(world.run(*TRAIN_JSON, "--task", "select")["party1"].out)["rows"] == 40
    assert {sum(tree.counts) for tree in world.model().trees} == {32}


def test_an_empty_match_is_an_error_for_both(world):
    hold(world, world.rows[:30], world.rows[30:])
    roles = world.start_all()
    for role in PARTIES:
        roles[role].fails("no id matches", "spell their ids alike")
        assert not world.stored(role)
    assert roles["dealer"].status == 1


def test_each_party_has_its_own_id_columns_spelling_and_names(world):
    holders = Holder(("age", "outcome")), Holder(("dose", "ward"), ("clinic", "no"), (("dose", "age"),))
    world.agree(id_column=("site", "number"), ids=Matching("inner", holders=holders))
    numbered = list(enumerate(world.rows))
    first = [{"site": f"St {n % 2}", "number": f"{n // 2:04}"} | only([row], *COLUMNS[0])[0] for n, row in numbered]
    second = [{"no": n // 2 + 0.0, "clinic": f"ST{n % 2}", "age": r["dose"], "ward": r["ward"]} for n, r in numbered]
    world.give("party1", first[:50])  # the parties have changed places, too
    world.give("party0", second[10:])
    world.run()
    assert world.model() == world.twin(world.rows[10:50])


def test_an_offline_dealer_is_told_the_sizes_that_the_parties_count(world):
    hold(world, world.rows[:45], world.rows[20:])
    counting = world.run_parties("--data", "data.csv", "--count")
    assert "--rows 25 --ids 45,40" in counting["party0"].out == counting["party1"].out

    def train(*sizes):
        world.start("dealer", "--offline", "material", "--force", *sizes).succeeds()
        return world.start_parties(*TRAIN_JSON, material="../dealer/material")

    for process in train("--rows", 25, "--ids", "45,41").values():
        process.fails("another shape")
    assert container.kind_of(world.folder / "dealer/material/party0.material") == "material"
    for process in train("--rows", 26, "--ids", "45,40").values():
        process.fails("another shape", "The match of ids has spent it")
    succeed(train("--rows", 25, "--ids", "45,40"))
    assert world.model() == world.twin(world.rows[20:45])


def interrupt(world, rows):
    """Cuts the parties' link in the second of three boosted trees."""
    world.agree(settings=BOOSTED)
    spec = Spec("train", rows, ids=(50, 50))
    whole, rest = (plan(world.job, replace(spec, finished=done)).cost.bytes["party1"] for done in ((), (0,)))
    relay = world.relay("party1", "party0")
    relay.stall(after=rest + (whole - rest) // 2)
    roles = world.start_all()
    for role in PARTIES:
        roles[role].says("1 of 3")
    relay.cut()
    for process in roles.values():
        process.fails()
    world.agree()


def test_an_interrupted_training_resumes_without_matching_again_from_files_that_hold_no_id(world):
    hold(world, world.rows[:50], world.rows[10:])
    interrupt(world, 40)
    for role in PARTIES:
        folder = world.folder / role / "model" / f"{role}.waves"
        stored = b"".join(path.read_bytes() for path in folder.iterdir())
        for name in (spelt.encode() for row in world.rows for spelt in (row["id"], row["id"].lower())):
            assert name not in stored and hashlib.sha256(name).digest()[:8] not in stored
        with container.reading(folder / "joined.table", "table") as fields:
            assert fields.keys() == {"source", "attempt", "table", "cuts", "format"}
            assert not flaws([part.data.tobytes() for part in fields["table"]], [])

    for process in map(world.run().get, PARTIES):
        assert "going on from the matched rows" in process.err and "going on from 1 of 3" in process.err
        assert "ids match" not in process.err
    assert world.model() == world.twin(world.rows[10:50])


@pytest.mark.parametrize("loss", ["data", "table"])
def test_after_a_new_match_no_earlier_tree_is_used(world, loss):
    hold(world, world.rows[:50], world.rows[10:])
    interrupt(world, 40)
    start = 5 if loss == "data" else 10
    hold(world, world.rows[:50], world.rows[start:])
    if loss == "table":
        (world.folder / "party1/model/party1.waves/joined.table").unlink()
    assert "going on" not in world.run()["party0"].err
    assert world.model() == world.twin(world.rows[start:50])


def test_two_runs_on_copies_of_one_material_store_unrelated_shares_of_the_table(world):
    """Else a stored share would follow from the dealer's masks and the data, and give the data to the dealer."""
    hold(world, world.rows[:50], world.rows[10:])
    world.start("dealer", "--offline", ".", "--rows", 40, "--ids", "50,50").succeeds()
    shares = []
    for attempt in ("first", "second"):
        for role in PARTIES:
            folder = world.folder / role
            shutil.rmtree(folder / f"{role}.spent", ignore_errors=True)
            shutil.copy(world.folder / "dealer" / f"{role}.material", folder / "material")
            for name in (attempt, f"{attempt}-kept"):
                (folder / name).mkdir()
            (folder / attempt / f"{role}.waves").symlink_to(f"../{attempt}-kept")  # a link is not cleared away
        flags = "--data", "data.csv", "--out", attempt, "--material", "material"
        world.run_parties(*flags)
        with container.reading(world.folder / f"party0/{attempt}-kept/joined.table", "table") as fields:
            shares.append([part.data.tobytes() for part in fields["table"]])
    assert not flaws(*shares)


def test_ids_stand_beside_the_predictions_of_a_split_by_rows(world):
    world.agree(id_column=None, predictions_to="party1")
    world.run()
    lines = world.run(*USE, "predict", "--id-column", "id")["party1"].out.splitlines()
    assert [line.split(",")[0] for line in lines] == ["id", *[""] * 25, *(row["id"] for row in world.rows[25:])]


@pytest.mark.parametrize(
    "flags", [("--rows", 61, "--ids", "50,60"), ("--rows", 50, "--ids", "50,60", "--task", "predict")]
)
def test_sizes_that_no_match_can_have_are_refused(world, flags):
    world.arbor("plan", "job.toml", *flags).fails("does not follow from --ids", status=2)


def test_the_count_names_the_party_with_the_label_where_the_job_cannot(world):
    world.agree(ids=Matching("left"))
    hold(world, world.rows[10:], world.rows[:50], COLUMNS[::-1])
    counting = world.run_parties("--data", "data.csv", "--count")
    flags = counting["party0"].out.splitlines()[-1].split()[1:]
    assert flags == ["--rows", "50", "--ids", "50,50", "--label-holder", "1"]
    world.start("dealer", "--offline", "../dealt", *flags).succeeds()
    world.run_parties(*TRAIN_JSON, material="../dealt")
    assert world.model() == world.twin(beside(world.rows[:50], world.rows[10:], COLUMNS[1]))


def test_only_the_askers_file_may_repeat_an_id_in_a_prediction(world):
    world.agree(ids=Matching("left"), predictions_to="asker")
    hold(world, world.rows, world.rows)
    world.run()
    twice = world.rows[:3] * 2
    asked, _ = hold(world, twice, world.rows, [("age",), COLUMNS[1]])
    expected = world.model().predict(write_table(world.folder / "joined.csv", asked))
    assert world.run(*USE, "predict")["party0"].out.split()[-6:] == list(expected)
    hold(world, world.rows, twice, [("age",), COLUMNS[1]])
    world.start_all(*USE, "predict")["party1"].fails("is also on line", "--summarise", status=2)
