"""The positive class, the default metrics, weights, and reasons without a record: the right answers on small tables."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from arbor import RevealedModel, SecureDecisionTreeClassifier, SecureGradientBoostingClassifier
from arbor.job.matching import Holder, Matching
from arbor.job.read import load_job
from arbor.model.half import load_pair, reveal_pair, save_pair
from arbor.schema import Column, Schema
from arbor_protocols.trees.settings import Settings
from tests.support.commands import arbor
from tests.support.world import only, write_table

STUMP = "--label", "y", "--depth", 1, "--bins", 4


def table(path, *kinds, columns=("x", "y")):
    """Each kind of row comes after its count."""
    return write_table(path, [dict(zip(columns, row, strict=True)) for count, *row in kinds for _ in range(count)])


def loans(path, bad="default", good="paid"):
    return table(path, (1, 0, bad), (19, 0, good), (8, 1, bad), (12, 1, good))


def both_forms(data, *flags):
    halves, clear = data.with_name("model"), data.with_name("model.json")
    arbor("train", data, *STUMP, *flags, "--out", halves)
    arbor("reveal", halves, "--out", clear)
    return halves, clear


@pytest.mark.parametrize("model", [("dt",), ("gb", "--trees", 4, "--learning-rate", 1, "--min-leaf", 1)])
def test_a_threshold_is_on_the_rarer_class(tmp_path, model):
    data, asked = loans(tmp_path / "loans.csv"), table(tmp_path / "x.csv", (1, 0), (1, 1), columns="x")
    for form in both_forms(data, "--model", *model):
        done = arbor("predict", form, asked, "--threshold", 0.2, "--proba", "--reasons", 1)
        header, *rows = csv.reader(done.stdout.splitlines())
        assert header == ["prediction", "default", "paid", "reason1"]
        assert [(row[0], row[-1]) for row in rows] == [("paid", "x"), ("default", "x")]
        assert '"default" is predicted from a probability of 0.2 on' in done.stderr
        figures = json.loads(arbor("evaluate", form, data, "--bands", 0.2, "--json").stdout)
        assert (figures["positive"], figures["bands"][1]["precision"]) == ("default", 0.4)
    assert arbor("predict", form, asked, "--threshold", 0.7, "--positive", "PAID").stdout.split()[1:] == [
        "paid",
        "default",
    ]
    clear = RevealedModel.load(form)
    chances, sums = clear.predict_proba(asked)[:, 0], clear.contributions(asked).sum(1)
    np.testing.assert_allclose(1 / (1 + np.exp(-sums)) if clear.boosted else sums, chances, atol=1e-4)


@pytest.mark.parametrize(
    ("rare", "usual", "positive"), [("no", "Yes", "Yes"), (0, 1, "1"), (False, True, "True"), ("bad", "good", "bad")]
)
def test_the_affirmative_class_goes_before_the_rarer(rare, usual, positive):
    X, y = np.arange(9)[:, None], [rare] * 2 + [usual] * 7
    tree = SecureDecisionTreeClassifier(max_depth=1)
    assert tree.fit(X, y).reveal().positive == positive
    assert tree.set_params(positive=rare).fit(X, y).reveal().positive == str(rare)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_one_row_does_not_decide_the_positive_class_of_a_published_model():
    def positives(bad):
        model, y = (
            SecureGradientBoostingClassifier(epsilon=0.1, n_estimators=1, max_depth=1),
            ["bad"] * bad + ["good"] * 50,
        )
        return {model.fit(np.arange(len(y))[:, None] % 5, y).reveal().positive for _ in range(12)}

    assert positives(49) & positives(51)


def test_the_positive_class_survives_merge(tmp_path):
    def merged(*drafts, status=0):
        for at, (data, *flags) in enumerate(drafts):
            arbor("init", data, *flags, "--out", tmp_path / f"{at}.toml", "--force")
        done = arbor("merge", "0.toml", "1.toml", "--out", "job.toml", "--force", cwd=tmp_path, status=status)
        return done.stderr if status else load_job(tmp_path / "job.toml").schema.positive

    ours = table(tmp_path / "a.csv", (5, 0, "default"), (9, 1, "paid")), "--label", "y"
    theirs = table(tmp_path / "b.csv", (9, 0, "default"), (5, 1, "paid")), "--label", "y"
    assert merged(ours, theirs) == "default"
    assert merged(ours, (*theirs, "--positive", "paid")) == "paid"
    assert "data.positive is" in merged((*ours, "--positive", "default"), (*theirs, "--positive", "paid"), status=2)
    people = [{"id": at, "x": at % 3, "z": at % 4, "y": "paid" if at % 4 else "default"} for at in range(40)]
    partner, lender = (write_table(tmp_path / f"{one[0]}.csv", people, ["id", *one]) for one in ("z", "xy"))
    assert merged((partner, "--id-column", "id"), (lender, "--id-column", "id", "--label", "y")) == "default"


def strokes(path):
    """One in twenty has one, and nobody is likely to."""
    random = np.random.default_rng(0)
    age, sugar = random.integers(20, 90, (2, 1500))
    y = random.random(1500) < 0.01 + 0.2 * (age > 70) * (sugar > 50) + 0.05 * (age > 70)
    return write_table(
        path, [{"age": a, "sugar": s, "y": int(one)} for a, s, one in zip(age, sugar, y, strict=True)]
    ), y


def test_a_model_that_flags_nobody_is_not_judged_by_its_accuracy_alone(tmp_path):
    data, y = strokes(tmp_path / "strokes.csv")
    for form in both_forms(data, "--model", "dt"):
        figures = json.loads(arbor("evaluate", form, data, "--json").stdout)
        assert figures["accuracy"] == figures["majority"] == pytest.approx(1 - y.mean())
        assert 0.7 < figures["auc"] < 0.9


def test_select_keeps_the_better_model_where_both_flag_nobody(tmp_path):
    tries = "--try", "trees=1,depth=1", "--try", "trees=6,depth=2"
    flags = "--label", "y", "--model", "gb", "--bins", 8, "--learning-rate", 0.5, "--seed", 1
    arbor("select", strokes(tmp_path / "strokes.csv")[0], *flags, *tries, "--out", tmp_path / "model")
    assert len(reveal_pair(load_pair([tmp_path / "model"])).trees) == 6


def test_a_row_counts_by_its_weight(tmp_path):
    kinds = (2, 0, 1, 1), (18, 0, 20, 0), (16, 1, 1, 1), (4, 1, 20, 0)
    data = table(tmp_path / "goods.csv", *kinds, columns="xwy")
    unweighted = table(tmp_path / "plain.csv", *((count, x, y) for count, x, _, y in kinds))
    for form in both_forms(data, "--model", "dt", "--weight", "w"):
        for given, expected in ((data, (16 / 96, 440 / 458)), (unweighted, (0.8, 0.55))):
            done = arbor("evaluate", form, given, "--metric", "bands,accuracy", "--bands", 0.1, "--json")
            figures = json.loads(done.stdout)
            assert (figures["bands"][1]["precision"], figures["accuracy"]) == pytest.approx(expected)


def test_an_applicant_whom_the_partner_lacks_gets_that_as_the_reason(world):
    people = [{"id": f"A{at}", "age": 20 + at % 40, "late": at % 3, "owed": at % 5} for at in range(80)]
    people = [row | {"y": "bad" if at >= 60 or at % 9 == 2 else "good"} for at, row in enumerate(people)]
    schema = Schema(tuple(Column(name, bound=64) for name in ("age", "late", "owed")), "y", ("bad", "good"))
    boosted = Settings.current(model="gb", trees=3, depth=2, bins=8, learning_rate=1, min_leaf=1)
    holders = Holder(("age", "y")), Holder(("late", "owed"))
    world.agree(schema=replace(schema, positive="bad"), settings=boosted, id_column="id", ids=Matching(holders=holders))
    world.give("party0", only(people, "id", "age", "y"))
    world.give(
        "party1",
        [row | {"late": row["late"] + 1, "owed": row["owed"] + 1} for row in only(people[:60], "id", "late", "owed")],
    )
    world.run()
    asked = "--reasons", 3, "--threshold", 0.3
    roles = world.run("--task", "predict", "--data", "data.csv", "--model", "model", *asked)
    rows = [line.split(",") for line in roles["party0"].out.splitlines()[1:]]
    assert all(row[:2] == ["bad", "party1 has no record"] and not {"late", "owed"} & set(row) for row in rows[60:])
    assert {"late", "owed"} & {reason for row in rows[:60] for reason in row}
    assert not any("party1 has no record" in row for row in rows[:60])
    assert not roles["party1"].out

    joined = [
        row | {name: row[name] + 1 if at < 60 else "" for name in ("late", "owed")} for at, row in enumerate(people)
    ]
    data, halves = write_table(world.folder / "joined.csv", joined), world.folder / "halves"
    save_pair(world.halves(), halves, force=False)
    (world.folder / "model.json").write_text(world.model().to_json())
    for form in (halves, world.folder / "model.json"):
        assert arbor("predict", form, data, *asked).stdout == roles["party0"].out
