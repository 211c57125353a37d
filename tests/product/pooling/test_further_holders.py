"""A third holder of columns, which is not there, and a holder with several rows for an id."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from arbor.data import ReadOptions
from arbor.errors import InputError
from arbor.job.matching import Holder, Matching
from arbor.job.read import load_job, parse_job
from arbor.job.write import job_text
from arbor.pooling.column_shares import load_column_share
from arbor.pooling.own_file import read_own
from arbor.tasks import Evaluate, Train
from arbor_protocols.trees.settings import Settings
from tests.support.commands import arbor
from tests.support.world import PARTIES, encoded, only, patients, succeed, write_table

HOLDERS = Holder(("age", "outcome")), Holder(("ward",)), Holder(("dose",), name="lab")
ROWS = patients(60)
ASKED = [*ROWS[:50], ROWS[20] | {"age": 99}, ROWS[21] | {"id": ""}]
QUIETLY = ReadOptions(), lambda _: None


def share(world, rows=ROWS[15:], *flags, out="lab"):
    data = write_table(world.folder / "lab.csv", only(rows, "id", "dose"))
    arbor("share", world.folder / "job.toml", data, "--out", world.folder / out, "--force", *flags)


def flags(*more, out="lab"):
    return {role: ("--data", "data.csv", "--data", f"../{out}/{role}.share", *more) for role in PARTIES}


def joined(rows):
    wards, doses = ({row["id"] for row in held} for held in (ROWS[:45], ROWS[15:]))
    return [
        row | {"ward": row["ward"] * (row["id"] in wards)} | ({} if row["id"] in doses else {"dose": ""})
        for row in rows
    ]


@pytest.fixture
def world(world):
    world.agree(id_column="id", ids=Matching(holders=HOLDERS))
    world.give("party0", only(ASKED, "id", "age", "outcome"))
    world.give("party1", only(ROWS[:45], "id", "ward"))
    share(world)
    return world


def test_three_holders_train_at_the_planned_cost_with_an_offline_dealer_and_predict(world):
    counts = succeed({role: world.start(role, *own) for role, own in flags("--count").items()})
    assert counts["party1"].out.splitlines()[1:] == ["matched   46, 36", "dealer    --rows 52 --ids 52,45,45"]
    world.start("dealer", "--offline", "../dealt", "--ids", "52,45,45").succeeds()
    training = flags("--out", "model", "--json")
    roles = succeed(
        {role: world.start(role, *training[role], "--material", f"../dealt/{role}.material") for role in PARTIES}
    )
    assert world.model() == world.twin(joined(ASKED))
    assert json.loads(roles["party0"].out)["bytes"] == world.plan("--ids", "52,45,45", rows=52)["bytes"]
    assert "36 ids match: party0 has 52 ids and lab 45" in roles["party0"].err
    assert "match" not in roles["party1"].err

    predicting = flags("--task", "predict", "--model", "model")
    world.start("party0", *predicting["party0"]).fails("was not shared for this task", "--task predict", status=2)
    share(world, ROWS[15:], "--task", "predict")
    expected = world.model().predict(write_table(world.folder / "joined.csv", joined(ASKED)))
    assert world.run(**predicting)["party0"].out.split()[-52:] == list(expected)


def test_compare_says_what_each_holder_is_worth(world):
    model = Settings(model="dt", depth=2, bins=4)
    world.agree(settings=model, choices=(model, replace(model, without=("lab",))), folds=2)
    tries = json.loads(world.run(**flags("--task", "compare", "--json"))["party0"].out)["tries"]
    assert "without=lab" in json.dumps(tries[1])


def test_the_label_holder_alone_learns_that_one_table_has_too_few_of_its_ids(world):
    share(world, [row | {"id": row["id"] + "x" * (at > 2)} for at, row in enumerate(ROWS)])
    roles = world.start_all(**flags("--out", "model"))
    roles["party0"].fails("only 3 ids match: party0 has 52 ids and lab 60", "min_match")
    roles["party1"].fails("too few ids match")
    assert "lab" not in roles["party1"].err.replace("label", "")


def test_a_stale_share_file_is_refused_by_name(world):
    share(world, out="newer")
    roles = world.start_all(
        party0=flags("--out", "model", out="newer")["party0"], party1=flags("--out", "model")["party1"]
    )
    for role in PARTIES:
        roles[role].fails('share files from "lab"', "stale")


@pytest.mark.parametrize(
    ("change", "given", "message"),
    [
        ({}, ["lab/party1.share"], "lab/party1.share: is the other party's file"),
        ({}, [], 'the job has columns of "lab". Add its share file'),
        ({}, ["lab/party0.share", "copy/party0.share"], "copy/party0.share and"),
        ({"ids": Matching(ignore=(), holders=HOLDERS)}, ["lab/party0.share"], "party0.share: was made for another job"),
    ],
)
def test_share_files_that_do_not_fit_are_refused_by_name(world, change, given, message):
    share(world, out="copy")
    world.agree(**change)
    data = [flag for path in given for flag in ("--data", f"../{path}")]
    world.start("party0", "--data", "data.csv", *data, "--out", "model").says(message)


def test_only_the_label_holder_can_ask(world):
    world.run(**flags("--out", "model"))
    world.agree(predictions_to="both")
    world.give("party0", only(ROWS, "id", "age"))
    share(world, ROWS, "--task", "predict")
    world.start_all(**flags("--task", "predict", "--model", "model"))["party1"].fails("only the label's holder")


def test_a_file_that_was_promised_an_epsilon_serves_no_score_unless_it_was_shared_for_one(world):
    def load(kind):
        return load_column_share(world.folder / "lab/party0.share", world.job, 0, kind.use).name

    world.agree(settings=Settings.current(model="gb", epsilon=1), choices=())
    assert load(Train) == load(Evaluate) == "lab"  # it was shared before, with no promise
    for shared, other in ((Train, Evaluate), (Evaluate, Train)):
        share(world, ROWS, "--task", shared.use.task)
        assert load(shared) == "lab"
        with pytest.raises(InputError, match=f"not shared for this task.*--task {other.use.task}"):
            load(other)


def test_a_private_training_refuses_an_id_on_several_rows(world):
    job = replace(world.job, settings=Settings.current(model="gb", epsilon=1))
    with pytest.raises(InputError, match=r"also on line 22\.\nAn epsilon covers one row a person"):
        read_own(world.folder / "party0/data.csv", job, 0, Train.use, *QUIETLY)


@pytest.mark.parametrize(
    ("holders", "message"),
    [
        ((*HOLDERS[:2], Holder(("dose",))), "needs a `name`"),
        ((*HOLDERS[:2], Holder(("dose",), name="age")), "like a column"),
        ((Holder(("age",)), HOLDERS[1], Holder(("dose", "outcome"), name="lab")), "has the label"),
    ],
)
def test_a_job_with_a_wrong_holder_is_refused(world, holders, message):
    with pytest.raises(InputError, match=message):
        parse_job(job_text(replace(world.job, ids=Matching(holders=holders))), world.folder / "job.toml")


def visits(seed):
    rng = np.random.default_rng(seed)
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 900, 200), "D")
    cells = {
        "cost": rng.choice([1.5, -1, 20, 7.25, np.nan], 200),
        "kind": rng.choice(["scan", "talk"], 200),
        "day": days,
    }
    return pd.DataFrame({"id": rng.choice([row["id"] for row in ROWS] + [""], 200)} | cells)


@pytest.fixture
def drafted(tmp_path):
    """Three holders' drafts, merged. The last has a list of visits."""
    write_table(tmp_path / "clinic.csv", only(ASKED, "id", "age", "outcome"))
    write_table(tmp_path / "lab.csv", only(ROWS, "id", "age", "dose"))
    visits(0).to_csv(tmp_path / "insurer.csv", index=False)
    names = {"clinic": ["--label", "outcome"], "lab": [], "insurer": ["--summarise"]}
    for name, own in names.items():
        arbor("init", tmp_path / f"{name}.csv", "--id-column", "id", *own, "--out", tmp_path / f"{name}.toml")
    arbor("merge", *(tmp_path / f"{name}.toml" for name in names), "--out", tmp_path / "job.toml")
    return tmp_path


def test_every_later_file_is_summarised_as_pandas_does(drafted):
    job, later = load_job(drafted / "job.toml"), visits(1).replace("scan", "new kind").iloc[:120]
    later.to_csv(drafted / "later.csv", index=False)
    assert [holder.name for holder in job.ids.holders] == ["", "", "insurer"]
    groups = later[later["id"] != ""].groupby("id", sort=False)
    expected = {
        "rows": groups.size(),
        "sum of cost": groups["cost"].sum(min_count=1),
        "mean cost": groups["cost"].mean(),
    }
    expected |= {
        f"{word} {name}": groups[name].agg(how)
        for name in ("cost", "day")
        for word, how in (("least", "min"), ("greatest", "max"))
    }
    expected |= {
        f"rows with kind {kind}": groups["kind"].agg(lambda own, kind=kind: sum(own == kind))
        for kind in ("scan", "talk")
    }
    assert set(job.ids.holders[2].columns) == set(expected)

    rows = read_own(drafted / "later.csv", job, None, Train.use, *QUIETLY)
    own = [at for at, feature in enumerate(job.schema.features) if feature.name in expected]
    schema = replace(job.schema, columns=tuple(one for one in job.schema.columns if one.name in expected))
    clear = encoded(pd.DataFrame(expected), schema, Train.use._replace(labelled=False))
    assert rows.ids == [name.lower() for name in groups.size().index]
    assert (rows.missing[own] == clear.missing).all() and clear.missing.any()
    assert abs(rows.values[own] - clear.values).max() <= 1
    arbor("share", drafted / "job.toml", drafted / "later.csv", "--out", drafted / "shares")
    assert "fits" in arbor("check", drafted / "job.toml", drafted / "shares/party1.share").stdout


def test_without_the_flag_init_refuses_such_a_file_and_names_the_flag(drafted):
    init = "init", "--id-column", "id", "--out", drafted / "new.toml"
    refusal = arbor(*init, drafted / "insurer.csv", status=2).stderr
    assert "insurer.csv, line" in refusal and "--summarise" in refusal
    assert (
        "Leave the flag out"
        in arbor(*init, drafted / "clinic.csv", "--label", "outcome", "--summarise", status=2).stderr
    )
    arbor(*init, drafted / "insurer.csv", drafted / "clinic.csv", "--label", "outcome", "--summarise")
    assert [holder.summarised is None for holder in load_job(drafted / "new.toml").ids.holders] == [False, True]


def test_under_an_epsilon_a_summary_names_no_category(drafted):
    flags = "--id-column", "id", "--summarise", "--model", "gb", "--epsilon", 1
    arbor("init", drafted / "insurer.csv", *flags, "--out", drafted / "new.toml")
    assert "talk" not in (drafted / "new.toml").read_text()


def test_merge_wants_the_label_at_a_party(drafted):
    drafts = (drafted / f"{name}.toml" for name in ("lab", "insurer", "clinic"))
    assert "Name it first or second" in arbor("merge", *drafts, "--out", drafted / "new.toml", status=2).stderr
