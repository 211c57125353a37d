"""However the data is held, the model is that of the pooled table, and only who the job names learns a result."""

import csv
import json
import random
from dataclasses import replace

import numpy as np
import pytest

from arbor.data import ReadOptions
from arbor.errors import InputError
from arbor.job.matching import Matching
from arbor.pooling import read_holdings
from arbor.tasks import Predict, Train
from arbor_protocols.trees.settings import Settings
from tests.support.world import PARTIES, SCHEMA, only, patients, write_table

MODELS = [
    Settings(trees=3, depth=3, features=6),
    Settings(model="rf", trees=3, depth=2, features=3, samples=40, bins=4),
    Settings(model="dt", depth=2, bins=3, binning="width", split="multiway"),
]
OUT = "--out", "model"
USE = "--model", "model", "--data", "data.csv", "--task"


def by_columns(world, first, second, rows=None):
    for role, columns in zip(PARTIES, (first, second), strict=True):
        own = only(rows or world.rows, "id", *columns)
        world.give(role, own if "outcome" in columns else random.Random(role).sample(own, len(own)))


def shared(world, *flags, names="abc"):
    """Owners share a third of the rows each. Returns the files of each party."""
    for i, name in enumerate(names):
        write_table(world.folder / f"{name}.csv", world.rows[20 * i : 20 * i + 20])
        world.arbor("share", "job.toml", f"{name}.csv", "--out", name, *flags).succeeds()
    return [[f"../{name}/{role}.share" for name in names] for role in PARTIES]


def data(files, *flags):
    return [*(flags or OUT), *(part for file in files for part in ("--data", file))]


def assert_predicts(world, process, rows):
    model, path = world.model(), write_table(world.folder / "asked.csv", rows)
    header, *found = csv.reader(process.out.splitlines())
    assert [row[0] for row in found] == model.predict(path).tolist()
    if header[1:]:
        assert tuple(header[1:]) == SCHEMA.classes
        assert np.allclose(np.array(found)[:, 1:].astype(float), model.predict_proba(path), rtol=0, atol=1e-4)


def test_by_rows_with_a_class_and_a_category_that_one_party_lacks(world):
    roles = world.run()
    assert world.model() == world.twin()
    assert not any(word in process.out + process.err for process in roles.values() for word in ("rare", "north"))


@pytest.mark.parametrize("empty", PARTIES)
def test_one_party_may_bring_no_rows(world, empty):
    for role in PARTIES:
        world.give(role, world.rows)
    world.run(**{empty: OUT})
    assert world.model() == world.twin()


def test_somebody_must_bring_rows(world):
    world.start_all(*OUT)["party0"].fails("neither party has brought any rows")


@pytest.mark.parametrize(
    ("first", "second", "settings"),
    [
        (["age", "outcome"], ["ward", "dose"], MODELS[0]),
        (["dose"], ["outcome", "ward", "age"], MODELS[1]),
        (["outcome"], ["age", "dose", "ward"], MODELS[2]),
    ],
)
def test_by_columns_in_any_order_of_ids(world, first, second, settings):
    world.agree(id_column="id", settings=settings, predictions_to="both")
    by_columns(world, first, second)
    world.run()
    assert world.model() == world.twin()

    new = {row["id"]: row for row in patients(15, seed=1)}
    by_columns(world, *([name for name in names if name != "outcome"] for names in (first, second)), [*new.values()])
    roles = world.run(*USE, "predict")
    for role in PARTIES:
        own_order = csv.DictReader((world.folder / role / "data.csv").read_text().splitlines())
        assert_predicts(world, roles[role], [new[row["id"]] for row in own_order])


@pytest.mark.parametrize("change", [lambda rows: rows[1:], lambda rows: [rows[0] | {"id": "Q77"}, *rows[1:]]])
def test_where_ids_must_be_equal_both_learn_only_that_they_differ(world, change):
    world.agree(id_column="id", ids=Matching("equal"))
    world.give("party0", only(world.rows, "id", "age", "outcome"))
    world.give("party1", only(change(world.rows), "id", "dose", "ward"))
    roles = world.start_all()
    for role in PARTIES:
        roles[role].fails("sets of ids differ", '`match = "left"`')
        assert not world.stored(role) and "Q77" not in roles[role].err and "P0" not in roles[role].err
    assert roles["dealer"].status == 1


@pytest.mark.parametrize(
    ("second", "message"), [(["age", "dose", "ward"], 'both parties have the column "age"'), (["dose"], "neither")]
)
def test_each_column_is_held_once(world, second, message):
    world.agree(id_column="id")
    by_columns(world, ["age", "outcome"], second)
    roles = world.start_all()
    for role in PARTIES:
        roles[role].fails(message)


def test_three_owners_in_any_order_of_flags(world):
    world.agree(settings=MODELS[1], predictions_to="party1")  # a forest's rows are drawn by position
    first, second = shared(world)
    world.run(party0=data(first[::-1]), party1=data([*second[1:], second[0]]))
    assert world.model() == world.twin()
    flags = "--model", "model", "--task", "predict"
    first, second = shared(world, "--task", "predict", "--force")
    roles = world.run(party0=data(first, *flags), party1=data(second, *flags))
    assert_predicts(world, roles["party1"], world.rows)
    assert roles["party0"].out == ""


def test_shares_mix_with_a_partys_own_rows(world):
    world.agree(settings=MODELS[1])
    first, second = shared(world, names="a")
    world.give("party1", world.rows[20:])
    world.run(party0=data(first), party1=data([*second, "data.csv"]))
    assert world.model() == world.twin(world.rows[20:] + world.rows[:20])


def test_a_half_that_is_missing_or_of_another_sharing_is_refused(world):
    first, second = shared(world)
    world.arbor("share", "job.toml", "c.csv", "--out", "again").succeeds()
    for files in (second[:2], [*second[:2], "../again/party1.share"]):
        roles = world.start_all(party0=data(first), party1=data(files))
        for role in PARTIES:
            roles[role].fails('shares "c.csv"', "party1 lacks")
        roles["dealer"].fails("withdrew")


@pytest.mark.parametrize("fault", ["is the same as", "other party's half", "another job", "this task", "cut short"])
def test_a_half_that_is_doubled_swapped_or_made_for_something_else_is_refused(world, fault):
    first, second = shared(world, *(["--task", "predict"] if fault == "this task" else []), names="a")
    half = world.folder / "a/party1.share"
    if fault == "is the same as":
        (world.folder / "party1/copy").write_bytes(half.read_bytes())
        second.append("copy")
    elif fault == "other party's half":
        second = first
    elif fault == "another job":
        world.agree(schema=replace(SCHEMA, bits=24))
    elif fault == "cut short":
        half.write_bytes(half.read_bytes()[:-1])
    others = world.start("dealer").says("waiting"), world.start("party0").says("waiting")
    world.start("party1", *data(second)).fails(fault, status=2)
    for process in others:
        process.fails("party1")


def test_each_asker_learns_the_predictions_for_its_own_rows(world):
    world.run()
    roles = world.run(*USE, "predict", "--proba")
    assert_predicts(world, roles["party0"], world.rows[:25])
    assert_predicts(world, roles["party1"], world.rows[25:])
    roles = world.run(*USE, "predict", party0=("--model", "model", "--task", "predict"))
    assert_predicts(world, roles["party1"], world.rows[25:])
    assert roles["party0"].out == roles["dealer"].out == ""


@pytest.mark.parametrize("learner", ["party0", "party1", "both"])
def test_the_job_says_who_learns_predictions_and_the_score(world, learner):
    world.run()
    world.agree(predictions_to=learner, score_to=learner, min_rows=15)
    world.split(patients(40, seed=2))
    predicting, scoring = world.run(*USE, "predict"), world.run(*USE, "evaluate", "--json")
    labels = world.model().predict(write_table(world.folder / "new.csv", world.rows))
    correct = sum(label == row["outcome"] for label, row in zip(labels, world.rows, strict=True))
    for role in (*PARTIES, "dealer"):
        if role == learner or (learner == "both" and role in PARTIES):
            assert_predicts(world, predicting[role], world.rows)
            assert json.loads(scoring[role].out) == {"rows": 40, "correct": correct, "accuracy": correct / 40}
        else:
            assert predicting[role].out == scoring[role].out == ""
            assert not any(word in predicting[role].err + scoring[role].err for word in ("well", "accuracy", "%"))


def test_halves_of_different_models_are_refused(world):
    world.run()
    world.run("--data", "data.csv", "--out", "other")
    roles = world.start_all(*USE, "predict", party1=("--model", "other", "--task", "predict"))
    for role in PARTIES:
        roles[role].fails("come from different trainings")


def test_select_keeps_the_best_model_and_does_not_say_which(world):
    world.split([row | {"outcome": "ill" if row["ward"] == "east" else "well"} for row in world.rows])
    stump = Settings(model="dt", depth=1, bins=2)
    useless = Settings(model="dt", depth=2, min_fraction=1)
    outputs = []
    for choices in ((useless, stump), (stump, useless)):
        world.agree(choices=choices)
        roles = world.run("--data", "data.csv", "--task", "select", "--force", "--json", *OUT)
        model = world.model()
        assert [model.features[tree.feature] for tree in model.trees] == ["ward=east"]
        outputs.append(json.loads(roles["party0"].out) | {"seconds": 0})
    assert outputs[0]["accuracy"] is None and outputs[0]["rounds"] == outputs[1]["rounds"]
    assert json.loads(world.run(*USE, "evaluate", "--json")["party1"].out)["accuracy"] == 1


def test_rows_shared_for_training_are_not_predicted(world):
    (first,), _ = shared(world, names="a")
    with pytest.raises(InputError, match="was not shared for this task"):
        read_holdings([world.folder / "party0" / first], world.job, 0, Predict.use, ReadOptions(), print)


def test_holdings_show_no_value(world):
    holdings = read_holdings([world.folder / "party0/data.csv"], world.job, 0, Train.use, ReadOptions(), print)
    assert repr(holdings.own) == "[Rows(shape=(5, 25))]"
    assert "P00001" not in repr([holdings, replace(holdings.own[0], ids=["P00001"])])
