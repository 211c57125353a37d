"""What a validation team asks for between organisations: figures by group, a partner's worth, and a page to file."""

import json
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics as sk

from arbor import Party
from arbor.job.certificates import job_code
from arbor.job.matching import Holder, Matching
from arbor.schema import Column, Schema
from arbor.storage import container
from arbor_net.handshake import VERSION
from arbor_protocols.trees.settings import Settings
from tests.support.commands import arbor
from tests.support.world import PARTIES, only, write_table

SCHEMA = Schema((Column("age", bound=128), Column("late", bound=8)), "y", ("no", "yes"), 12, weight="w", weight_bound=4)
TREE = Settings.current(model="dt", depth=2, bins=4)
HOLDERS = Holder(("age", "y", "w")), Holder(("late",))
EVALUATE = "--task", "evaluate", "--data", "data.csv", "--model", "model", "--json"
COMPARE = "--task", "compare", "--data", "data.csv", "--json"


def loans(count):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"id": range(count), "age": random.integers(20, 70, count), "late": random.integers(0, 4, count)}
    )
    frame["y"] = np.where(random.random(count) < 0.1 + 0.8 * (frame.late > 1), "yes", "no")
    frame["w"], frame["region"] = random.choice([1, 2, 0.5], count), random.choice(["north", "south"], count)
    return frame.assign(on=[f"{1 + at % 28:02}/0{1 + at % 3}/2024" for at in range(count)]).to_dict("records")


def by_columns(world, rows, partners, join="left", **fields):
    world.agree(schema=SCHEMA, settings=TREE, choices=(), id_column="id", ids=Matching(join, holders=HOLDERS), **fields)
    world.give("party0", only(rows, "id", "age", "y", "w", "region", "on"))
    world.give("party1", only(partners, "id", "late"))


def expected(model, rows):
    frame = pd.DataFrame(rows)
    chances, weighed = model.predict_proba(frame)[:, 1], {"y_true": frame.y == "yes", "sample_weight": frame.w}
    return {
        "rows": len(rows),
        "auc": sk.roc_auc_score(y_score=chances, **weighed),
        "brier": sk.brier_score_loss(y_proba=chances, **weighed),
    }


@pytest.mark.parametrize(("join", "dealer"), [("left", True), ("inner", True), ("inner", False)])
def test_each_month_of_a_column_that_is_no_feature(world, join, dealer):
    rows = loans(120)
    if not dealer:
        world.drop_dealer()
    by_columns(world, rows, rows[:19:-1], join)
    world.run()
    roles = world.run(*EVALUATE, "--metric", "auc,brier", "--by", "on", "--html", "page.html")
    rows = rows[20:] if join == "inner" else [row | {"late": row["late"] if row["id"] > 19 else None} for row in rows]
    groups = json.loads(roles["party0"].out)["groups"]
    assert list(groups) == ["2024-01", "2024-02", "2024-03"]
    for month, figures in enumerate(groups.values()):
        assert figures == pytest.approx(
            expected(world.model(), [row for row in rows if row["id"] % 3 == month]), abs=3e-6
        )
    assert "2024-0" not in roles["party1"].out + roles["party1"].err
    sizes = "--task", "evaluate", "--ids", "120,100", "--metric", "auc,brier", "--by", "on", "--groups", 3
    assert f"rounds    {world.plan(*sizes, rows=len(rows))['rounds']:,}\n" in roles["party0"].err

    page = (world.folder / "party0" / "page.html").read_text()
    facts = dict(re.findall("<dt>(.*?)</dt><dd>(.*?)</dd>", page))
    assert re.fullmatch(rf"20\d\d-\d\d-\d\d .* arbor {VERSION}", facts["Date"])
    assert facts["Job"] == job_code(world.job)
    assert re.fullmatch("[0-9a-f]{12}: 1 tree of depth 2", facts["Model"])
    assert "model=dt" in facts["Settings"]
    assert "100 matched" in facts["Rows"]
    assert "better than the 0.5000 of chance; it is worst where on is" in page
    assert not (world.folder / "party1" / "page.html").exists()


def test_on_one_machine_the_groups_are_the_revealed_models(tmp_path):
    rows = [row | {"region": row["region"].upper() if row["id"] == 7 else row["region"]} for row in loans(90)]
    rows[3]["region"] = ""
    data, halves, clear = write_table(tmp_path / "all.csv", rows), tmp_path / "model", tmp_path / "model.json"
    arbor(
        "train", data, "--label", "y", "--weight", "w", "--model", "dt", "--depth", 2, "--ignore", "on", "--out", halves
    )
    arbor("reveal", halves, "--out", clear)
    flags = "--by", "region", "--metric", "accuracy,majority,confusion,auc,ks,gini,brier,log_loss,bands,importance"
    secret, opened = (arbor("evaluate", model, data, *flags, "--json").stdout for model in (halves, clear))
    assert list(json.loads(secret)["groups"]) == ["north", "south", "(missing)"]
    numbers = [list(map(float, re.findall(r"-?\d[\d.e-]*", text))) for text in (secret, opened)]
    assert numbers[0] == pytest.approx(numbers[1], abs=5e-5)
    assert re.search(r"\nsouth +\d+ +\d\d\.\d%", arbor("evaluate", halves, data, *flags).stdout)
    assert 'no column "regoin", given for --by' in arbor("evaluate", clear, data, "--by", "regoin", status=2).stderr


def test_a_small_group_follows_from_nothing_that_is_opened(world):
    """The whole less the other groups would give it, so a second group goes with it."""
    rows = [row | {"region": ("east", "north", "south")[(row["id"] > 5) + (row["id"] > 29)]} for row in loans(70)]
    rows[69]["region"] = "lone"
    world.agree(schema=replace(SCHEMA, weight=None, weight_bound=0), settings=TREE, choices=(), metrics=("confusion",))
    world.give("party0", ours := [row | {"region": "west"} for row in rows[:30]])
    world.give("party1", rows)
    world.run()
    world.agree(metrics=("accuracy",), by="region")
    roles = world.run(*EVALUATE)
    groups = json.loads(roles["party0"].out)["groups"]
    assert {name: one["rows"] for name, one in groups.items()} == {"east": None, "north": None, "south": 39, "west": 30}
    assert groups["east"] == groups["north"] == {"rows": None, "accuracy": None, "withheld": ["accuracy"]}
    assert json.loads(roles["party1"].out)["groups"]["east"]["rows"] == 6
    assert "lone" not in roles["party0"].out + roles["party0"].err
    assert "1 row" in roles["party1"].err

    world.agree(min_rows=6)  # then the row that is in no group takes the smallest group along
    groups = json.loads(world.run(*EVALUATE)["party0"].out)["groups"]
    assert [one["rows"] for one in groups.values()] == [None, 24, 39, len(ours)]


@pytest.mark.parametrize("join", ["left", "inner"])
def test_compare_asks_what_the_partner_is_worth(world, join):
    rows = sorted(loans(150), key=lambda row: row["y"])
    by_columns(world, rows, [row for row in rows if row["id"] % 10], join, folds=3)
    roles = world.run(*COMPARE[:-1], "--metric", "auc")
    assert [line.split("  ")[0] for line in roles["party0"].out.splitlines()[1:3]] == ["the model", "without=party1"]
    assert "The data of party1 helps" in roles["party0"].out
    assert not roles["party1"].out


@pytest.mark.parametrize("named", [(), ("--folds-by", "id")])
def test_one_id_stays_in_one_fold_and_only_a_named_column_shows_in_their_sizes(world, named):
    """Each id has its own label by lot, and the partner's column gives the id away."""
    labels = np.random.default_rng(3).permutation(16) % 2
    rows = [row | {"id": row["id"] % 16, "age": 1, "y": ("no", "yes")[labels[row["id"] % 16]]} for row in loans(100)]
    by_columns(world, rows, [{"id": at, "late": at / 2} for at in range(16)])
    asked = "--metric", "auc", "--try", "depth=4,bins=16,min_fraction=0", "--cv", 3, *named
    counting = world.run_parties(*COMPARE[:-1], "--count", *asked)
    sizes = counting["party1"].out.split("dealer")[1].split()
    assert ("--fold-rows" in sizes) == bool(named)
    world.start("dealer", "--offline", ".", "--task", "compare", *sizes, *asked).succeeds()
    roles = world.run_parties(*COMPARE, *asked, material="../dealer")
    (tried,) = json.loads(roles["party0"].out)["tries"]
    assert tried["auc"] < 0.7
    assert f"rounds    {world.plan('--task', 'compare', *sizes, *asked, rows=100)['rounds']:,}\n" in roles["party0"].err
    crossing = world.run(*COMPARE, *asked, "--folds-by", "on")
    assert json.loads(crossing["party0"].out)["tries"][0]["auc"] > 0.85


def test_equal_ids_stay_equal_though_the_groups_do_not_fill_the_folds_evenly(world):
    rows = [row | {"patient_id": row["id"] % 7} for row in loans(70)]
    by_columns(world, rows, rows, "equal")
    world.give("party0", only(rows, "id", "age", "y", "w", "patient_id"))
    assert "--fold-rows" not in world.run_parties(*COMPARE[:-1], "--count", "--cv", 3)["party1"].out
    figures = json.loads(world.run(*COMPARE, "--cv", 3)["party0"].out)
    assert figures["rows"] == 70
    assert figures["tries"][0]["auc"] > 0.75


@pytest.mark.parametrize(("join", "to"), [("inner", "party0"), ("left", "both")])
def test_on_a_far_link_a_row_without_a_match_gets_no_answer(world, join, to):
    rows = loans(40)
    by_columns(world, rows, [*rows[1:], {"id": 99, "late": 0}], join, latency=0.04, predictions_to=to)
    world.run()
    roles = world.run("--task", "predict", *EVALUATE[2:])
    answers = json.loads(roles["party0" if join == "inner" else "party1"].out)["predictions"]
    assert [at for at, one in enumerate(answers) if one["prediction"] is None] == [0 if join == "inner" else 39]


def test_a_try_goes_back_to_a_default_as_its_name_spells_it(world):
    by_columns(world, rows := loans(200), rows)
    world.agree(settings=Settings.current(model="gb", trees=1, depth=1, monotone=(("late", -1),)))
    asked = "--cv", 2, "--metric", "auc", "--try", "", "--try", "monotone=auto"
    joined = write_table(world.folder / "all.csv", only(rows, "late", "y"))
    alone = arbor(
        "compare", joined, "--label", "y", "--model", "gb", "--trees", 1, "--monotone", "late=-1", *asked, "--json"
    )
    for report in (world.run(*COMPARE, *asked)["party0"].out, alone.stdout):
        bound, free = json.loads(report)["tries"]
        assert free["try"] == "monotone=auto"
        assert bound["auc"] < 0.6 < 0.75 < free["auc"]


def test_by_rows_the_folds_are_even_and_no_person_crosses_them(world):
    """Each of a party's twelve patients has a label by lot, which the age gives away."""
    labels = np.random.default_rng(3).permutation(24) % 2
    rows = [
        {"patient_id": at, "age": at, "late": 0, "w": 1, "y": ("no", "yes")[labels[at]]}
        for at in np.arange(24).repeat([3, 9, 20] * 8)
    ]
    world.agree(schema=SCHEMA, settings=Settings.current(model="dt", depth=6, bins=64, min_fraction=0), choices=())
    world.give("party0", rows[:128])
    world.give("party1", rows[128:])
    counting = world.run_parties(*COMPARE[:-1], "--count")
    assert counting["party0"].out.split("dealer")[1].split() == ["--rows", "256"]
    roles = world.run(*COMPARE, "--metric", "accuracy")
    assert "made way for copies" in roles["party1"].err
    assert json.loads(roles["party0"].out)["tries"][0]["accuracy"] < 0.7


def test_copies_of_one_row_do_not_fill_a_fold(world):
    """Its mean and spread would be opened as those of twenty rows, and give that row away."""
    rows = [row | {"patient_id": min(row["id"], 4)} for row in loans(100)]
    world.agree(schema=SCHEMA, settings=TREE, choices=())
    world.give("party0", only(loans(30), "age", "late", "w", "y"))
    world.give("party1", only(rows, "patient_id", "age", "late", "w", "y"))
    counting = world.run_parties(*COMPARE[:-1], "--count")["party1"]
    assert "are parted" in counting.err and "copies" not in counting.err
    assert counting.out.split("dealer")[1].split() == ["--rows", "130"]


def test_fewer_ids_than_folds_are_refused_before_their_sizes_are_told(world):
    """Each fold's size would be one patient's number of rows."""
    rows = loans(100)
    by_columns(world, [row | {"id": rows[min(at // 17, 2)]["id"]} for at, row in enumerate(rows)], rows)
    roles = world.start_all(*COMPARE[:-1], "--count")
    roles["party0"].fails("too few ids", "fewer folds", status=2)
    roles["party1"].fails("party0")
    assert "--fold-rows" not in roles["party1"].out


@pytest.mark.parametrize(("east", "named"), [(1, {"south"}), (25, {"north", "south"})])
def test_under_inner_no_count_tells_whether_a_few_ids_matched(world, east, named):
    """If only the lone row had no group, the whole less the groups would tell."""
    regions = ["west"] + ["east"] * (east // 2) + ["up"] * (east // 2) + ["north"] * 25 + ["south"] * 30
    rows = [row | {"region": region} for row, region in zip(loans(len(regions)), regions, strict=True)]
    by_columns(world, rows, rows[:-2], "inner")
    world.run()
    assert json.loads(world.run(*EVALUATE, "--by", "region")["party0"].out)["groups"].keys() == named


def test_the_parties_must_want_the_same(world):
    roles = world.start_all(*COMPARE, party1=(*COMPARE, "--metric", "confusion"))
    for role in PARTIES:
        roles[role].fails("--metric")
    world.start("party0", "--data", "data.csv", "--out", "model", "--by", "ward").fails("does not go with", status=2)


def test_from_python(world):
    rows = loans(120)
    world.drop_dealer()
    by_columns(world, rows, rows)
    frames = [pd.read_csv(world.folder / role / "data.csv") for role in PARTIES]

    def both(method, **flags):
        parties = (Party(world.folder / role / "job.toml", number) for number, role in enumerate(PARTIES))
        with ThreadPoolExecutor() as threads:
            return list(threads.map(lambda party, frame: getattr(party, method)(frame, **flags), parties, frames))

    described, nothing = both("describe")
    assert (nothing, max(described["columns"], key=lambda name: described["columns"][name]["information"])) == (
        None,
        "late",
    )
    tries = [{"depth": np.int64(1)}, {"depth": 1, "without": ["late"]}]
    compared, _ = both("compare", metric=["ks"], tries=tries, cv=3, folds_after="on", html=world.folder / "a.html")
    low, mean, high = compared["tries"][1]["gain"]["ks"]
    assert low < mean < min(high, -0.3)
    assert mean == pytest.approx(compared["tries"][1]["ks"] - compared["tries"][0]["ks"])
    assert "in the order of &quot;on&quot;" in (world.folder / "a.html").read_text()


def test_a_data_owners_rows_are_spread_over_the_folds_and_weigh_one_in_an_older_file(world):
    rows = [row | {"y": "yes" if row["id"] % 30 == 0 else "no"} for row in loans(90)]
    world.agree(schema=SCHEMA, settings=TREE, choices=(), folds=3, metrics=("auc",))
    world.give("dealer", rows)

    def run(task, *flags):
        files = {role: ("--task", task, "--data", f"../{task}/{role}.share", *flags) for role in PARTIES}
        return world.run(**files)["party0"].out

    for task in ("compare", "train", "evaluate"):
        world.arbor("share", "job.toml", "dealer/data.csv", "--task", task, "--out", task).succeeds()
    assert "scored" not in json.loads(run("compare", "--json"))  # each fold has one of the three that say yes
    run("train", "--out", "model")
    for path in (world.folder / "evaluate").glob("*.share"):
        with container.reading(path, "share") as fields:
            older = dict(fields) | {"table": list(fields["table"])[:3]}
        container.store(path, "share", older)
    figures = json.loads(run("evaluate", "--model", "model", "--metric", "confusion", "--json"))
    assert np.sum(figures["confusion"], 1).tolist() == [87, 3]
