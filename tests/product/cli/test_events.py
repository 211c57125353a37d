"""Counts, survival and monotone constraints, from the file to the answer, against the truth."""

import csv
import json
from dataclasses import replace

import numpy as np
import onnxruntime
import pytest
import xgboost
from sklearn.metrics import mean_poisson_deviance

from arbor import RevealedModel
from arbor.job.read import load_job
from arbor.model.half import load_pair, reveal_pair
from tests.support.commands import arbor
from tests.support.service import Client
from tests.support.world import PARTIES, only, reserve, write_table

SMALL = "--trees", 4, "--depth", 2, "--bins", 4, "--learning-rate", 0.5, "--seed", 1
LABELS = {
    "count": ("--label", "claims", "--target", "count", "--exposure", "years", "--ignore", "id,died,days,state"),
    "survival": ("--label", "died", "--target", "survival", "--time", "days", "--ignore", "id,claims,years,state"),
}


def people(count=240):
    """Debt trebles both the rate of claims and the hazard. Days are far enough apart to have bins of their own."""
    random, rows = np.random.default_rng(0), []
    for row in range(count):
        debt, years, ward = round(random.uniform(0, 9), 1), round(random.uniform(0, 2), 2), ("east", "west")[row % 2]
        end, seen = (10 * min(20, int(random.exponential(mean))) for mean in (4 if debt > 4.5 else 12, 15))
        claims = random.poisson(years * (1.5 if debt > 4.5 else 0.5))
        rows.append({"id": f"P{row}", "debt": debt, "age": row % 50 or "", "ward": ward, "years": years})
        rows[-1] |= {"claims": claims, "died": int(end <= seen), "days": min(end, seen), "w": 1 + row % 3}
        rows[-1]["state"] = "bad" if random.random() < 0.1 + 0.3 * (debt > 4.5) - 0.1 * (debt > 8) else "good"
    return rows


def column(name):
    return np.array([row[name] for row in people()])


def numbers(done, name="prediction"):
    return np.array([float(row[name]) for row in csv.DictReader(done.stdout.splitlines())])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("events")
    write_table(folder / "all.csv", people())
    for target, flags in LABELS.items():
        arbor("train", "all.csv", *flags, "--weight", "w", *SMALL, "--monotone", "debt=1", "--out", target, cwd=folder)
        arbor("reveal", target, "--out", f"{target}.json", cwd=folder)
    return folder


@pytest.mark.parametrize("target", LABELS)
def test_every_form_of_the_model_gives_the_same_answers(folder, target):
    secret = arbor("predict", target, "all.csv", "--reasons", 1, cwd=folder)
    assert secret.stdout == arbor("predict", f"{target}.json", "all.csv", "--reasons", 1, cwd=folder).stdout
    assert secret.stdout.count("debt") > 200
    found, model = numbers(secret), RevealedModel.load(folder / f"{target}.json")
    assert found[column("debt") > 5].mean() / found[column("debt") < 4].mean() == pytest.approx(3, rel=0.3)
    x = np.array(
        [[row["debt"], row["age"] or np.nan, row["ward"] == "east", row["ward"] == "west"] for row in people()]
    )
    booster = xgboost.Booster(model_file=bytearray(model.export("xgboost")))
    assert booster.predict(xgboost.DMatrix(x)) == pytest.approx(found, rel=1e-5)
    assert onnxruntime.InferenceSession(model.export("onnx")).run(None, {"features": x})[0] == pytest.approx(found)
    assert "The logarithm of the" in model.export("text").decode()


@pytest.mark.parametrize("model", ["count", "count.json"])
def test_the_deviance_is_scikit_learns(folder, model):
    means = RevealedModel.load(folder / "count.json").predict(folder / "all.csv") * column("years")
    assert means @ column("w") == pytest.approx(column("claims") @ column("w"), rel=0.05)
    true = mean_poisson_deviance(column("claims"), means + 1e-12, sample_weight=column("w"))
    figures = json.loads(arbor("evaluate", model, "all.csv", "--json", cwd=folder).stdout)
    assert figures["deviance"] == pytest.approx(true, rel=1e-5)


@pytest.mark.parametrize("model", [["survival"], ["survival", "--no-dealer"], ["survival.json"]])
def test_the_concordance_is_harrells(folder, model):
    risks = RevealedModel.load(folder / "survival.json").predict(folder / "all.csv")
    days, died, weights = column("days"), column("died"), column("w")
    pairs = np.outer(weights * died, weights) * ((days[:, None] < days) | ((days[:, None] == days) & (died == 0)))
    true = (pairs * (1 + np.sign(risks[:, None] - risks)) / 2).sum() / pairs.sum()
    figures = json.loads(arbor("evaluate", *model, "all.csv", "--json", cwd=folder).stdout)
    assert figures["concordance"] == pytest.approx(true, abs=2e-6)


@pytest.mark.parametrize(("target", "metric"), [("count", "deviance"), ("survival", "concordance")])
def test_each_group_has_the_figure_that_it_has_in_the_clear(folder, tmp_path, target, metric):
    def groups(model, *flags):
        found = json.loads(arbor("evaluate", model, "all.csv", "--by", "ward", "--json", *flags, cwd=folder).stdout)
        return [found["groups"][ward][metric] for ward in ("east", "west")]

    east, west = groups(target, "--html", tmp_path / "page.html")
    assert [east, west] == pytest.approx(groups(f"{target}.json"), rel=1e-5)
    assert abs(east - west) > 1e-3
    assert all(word in (tmp_path / "page.html").read_text() for word in (metric, "east", "west"))


def test_a_horizon_gives_the_chance_of_the_event(folder):
    found = numbers(arbor("predict", "survival", "all.csv", "--horizon", 40, cwd=folder))
    assert found == pytest.approx(numbers(arbor("predict", "survival.json", "all.csv", "--horizon", 40, cwd=folder)))
    assert found[column("debt") > 5].mean() == pytest.approx(1 - np.exp(-5 / 4), abs=0.1)
    assert found[column("debt") < 4].mean() == pytest.approx(1 - np.exp(-5 / 12), abs=0.1)
    assert "from 0 to" in arbor("predict", "survival", "all.csv", "--horizon", 999, cwd=folder, status=2).stderr
    assert "--target survival" in arbor("predict", "count", "all.csv", "--horizon", 0, cwd=folder, status=2).stderr


@pytest.mark.parametrize(("target", "metric"), [("count", "deviance"), ("survival", "concordance")])
def test_compare_and_select_see_that_debt_matters(folder, tmp_path, target, metric):
    flags = "all.csv", *LABELS[target], *SMALL, "--try", "without=debt", "--try", "l2=3,monotone=debt=1,age=-1"
    tries = json.loads(arbor("compare", *flags, "--cv", 2, "--json", cwd=folder).stdout)["tries"]
    assert tries[1]["gain"][metric][1] > 0.05
    arbor("select", *flags, "--held-out", 0.5, "--out", tmp_path / "best", cwd=folder)
    model = reveal_pair(load_pair([tmp_path / "best"]))
    assert model.feature_importances[0] > 0.5
    assert len(model.baseline) == 256 * (target == "survival")


@pytest.mark.parametrize("target", LABELS)
def test_one_job_is_made_of_a_sample_from_each_party(tmp_path, target):
    label, span = LABELS[target][1], LABELS[target][5]
    ours = write_table(tmp_path / "ours.csv", only(people(), "id", "ward", label, span))
    theirs = write_table(tmp_path / "theirs.csv", only(people(), "id", "debt"))
    arbor("init", ours, theirs, "--id-column", "id", *LABELS[target][:6], "--out", tmp_path / "job.toml")
    job = load_job(tmp_path / "job.toml")
    assert (job.schema.target, job.settings.model, job.settings.depth) == (target, "gb", 3)


def test_a_constraint_is_about_the_positive_class_and_holds_on_shares(folder, tmp_path):
    """The class "bad" is the rarer, and comes first in their order."""
    flags = "--label", "state", "--model", "gb", "--ignore", "id,died,days,claims,years,w", "--monotone", "debt=1"
    arbor("train", "all.csv", *flags, "--trees", 5, "--depth", 3, "--bins", 12, "--out", tmp_path / "m", cwd=folder)
    swept = [row | {"debt": debt} for row in people(4) for debt in ["", *np.arange(91) / 10]]
    chances = numbers(arbor("predict", tmp_path / "m", write_table(tmp_path / "x.csv", swept), "--proba"), "bad")
    assert np.diff(chances.reshape(4, -1)).min() == 0 < np.diff(chances.reshape(4, -1)).max()


@pytest.mark.parametrize(
    ("target", "cells", "message"),
    [
        ("count", {"claims": -1}, 'line 5, column "claims": the count is negative'),
        ("count", {"claims": 1, "years": 0}, 'line 5, column "years": the row has an event, but no exposure'),
        ("count", {"years": ""}, 'line 5, column "years": the exposure is missing'),
        ("survival", {"days": -1}, 'line 5, column "days": the time is negative'),
        ("survival", {"died": 2}, 'line 5, column "died": the label 2 is neither 0 nor 1'),
    ],
)
def test_what_is_no_count_or_time_is_refused_with_its_line(folder, tmp_path, target, cells, message):
    rows = people(40)
    path = write_table(tmp_path / "bad.csv", [*rows[:3], rows[3] | cells, *rows[4:]])
    assert message in arbor("init", path, *LABELS[target], "--out", "job.toml", cwd=tmp_path, status=2).stderr
    assert message in arbor("evaluate", folder / target, path, status=2).stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ((*LABELS["count"], "--model", "rf"), "must be gb"),
        ((*LABELS["survival"], "--model", "gb", "--epsilon", 1), "no private form"),
        (("--label", "state", "--model", "gb", "--epsilon", 1, "--monotone", "debt=1"), "the proof does not cover"),
        (("--label", "state", "--monotone", "debt=1"), "applies to the model gb"),
        (("--label", "claims", "--model", "gb", "--monotone", "debt=1"), "needs two classes"),
        ((*LABELS["count"], "--monotone", "ward=1"), "have no order"),
        ((*LABELS["count"], "--monotone", "dept=1"), "debt"),
        ((*LABELS["count"], "--monotone", "debt=2"), "1 to rise"),
        (("--label", "died", "--target", "survival"), "needs --time"),
    ],
)
def test_what_cannot_be_done_is_refused_with_the_reason(folder, tmp_path, flags, message):
    assert message in arbor("train", "all.csv", *flags, "--out", tmp_path / "m", cwd=folder, status=2).stderr


def test_an_event_may_be_said_in_words(folder, tmp_path):
    path = write_table(tmp_path / "words.csv", [row | {"died": ("No", "Yes")[row["died"]]} for row in people()])
    first, second = (arbor("evaluate", folder / "survival.json", data).stdout for data in (path, folder / "all.csv"))
    assert first == second


@pytest.mark.parametrize("target", LABELS)
@pytest.mark.parametrize("split", ["rows", "columns"])
def test_two_organisations_draft_merge_and_train(world, target, split):
    rows, (_, label, _, _, flag, span, *_) = people(), LABELS[target]
    labelled = "--label", label, flag, span
    if split == "rows":
        files = [only(some, "debt", "age", label, span) for some in (rows[:100], rows[100:])]
        own = (*labelled, "--monotone", "debt=1"), (*labelled, "--monotone", "age=-1")
    else:
        files = only(rows, "id", "age", label, span), only(rows[::-1], "id", "debt")
        own = (*labelled, "--monotone", "age=-1"), ("--model", "gb", "--monotone", "debt=1")
        own = [(*flags, "--id-column", "id") for flags in own]
    for role, cells, flags in zip(PARTIES, files, own, strict=True):
        world.give(role, cells)
        arbor("init", f"{role}/data.csv", *flags, *SMALL[:2], "--bins", 4, "--out", f"{role}.toml", cwd=world.folder)
    arbor("merge", "party0.toml", "party1.toml", "--out", "merged.toml", cwd=world.folder)
    job = load_job(world.folder / "merged.toml")
    assert (job.settings.depth, job.settings.monotone) == (3, (("age", -1), ("debt", 1)))
    world.job = replace(job, addresses=world.job.addresses)
    world.agree() if split == "columns" else world.drop_dealer()
    world.run()
    assert world.model().trees == world.twin(rows).trees
    assert world.model().feature_importances[world.model().features.index("debt")] > 0.8


def test_an_owners_times_train_a_model_that_is_served_at_a_horizon(world):
    rows = only(people(90), "debt", "age", "died", "days")
    flags = "--label", "died", "--time", "days", *SMALL[:6], "--out", "draft.toml"
    arbor("init", write_table(world.folder / "all.csv", rows), *flags, cwd=world.folder)
    world.job = replace(load_job(world.folder / "draft.toml"), addresses=world.job.addresses)
    world.agree()
    arbor("share", "draft.toml", write_table(world.folder / "own.csv", rows[60:]), "--out", "own", cwd=world.folder)
    for role, own in zip(PARTIES, (rows[:30], rows[30:60]), strict=True):
        world.give(role, own)
    world.run(**{role: ("--data", "data.csv", "--data", f"../own/{role}.share", "--out", "model") for role in PARTIES})
    hazards = world.model().predict(world.folder / "all.csv")
    assert hazards.std() > 0.1

    client, serving = Client(reserve(world)), ("--task", "serve", "--model", "model", "--horizon", 40)
    client.await_ready(*world.start_all(*serving, party0=(*serving, "--http", client.address)).values())
    found = [one["prediction"] for one in client.predictions(only(rows[1:9], "debt", "age"))]
    assert found == pytest.approx(world.model().predict(world.folder / "all.csv", horizon=40)[1:9])
