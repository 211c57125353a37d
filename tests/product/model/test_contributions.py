"""Contributions and reasons through the commands and the estimators, and beside XGBoost's."""

import csv
import json

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics as sk

from arbor import RevealedModel, SecureGradientBoostingRegressor, SecureRandomForestClassifier
from arbor.model.half import load_pair, reveal_pair
from arbor.model.tree import Node
from arbor.schema import Column, Schema
from tests.support.commands import arbor, visits
from tests.support.forks import ROOT
from tests.support.world import write_table


def from_xgboost(booster, classes, features):
    """The same trees. XGBoost adds a tree for each class in turn."""
    outputs = classes if classes > 2 else 1

    def node(tree, at, output):
        if tree["left_children"][at] < 0:
            return Node(
                (tree["sum_hessian"][at],), values=tuple(np.eye(outputs)[output] * tree["split_conditions"][at])
            )
        children = tuple(node(tree, tree[side][at], output) for side in ("left_children", "right_children"))
        return Node((tree["sum_hessian"][at],), tree["split_indices"][at], (tree["split_conditions"][at],), children)

    trees = json.loads(booster.save_raw("json"))["learner"]["gradient_booster"]["model"]["trees"]
    columns = tuple(Column(f"x{i}", bound=8) for i in range(features))
    schema = Schema(columns, "y", tuple(map(str, range(classes))), label_bound=8.0 * (not classes))
    return RevealedModel(schema, tuple(node(tree, 0, at % outputs) for at, tree in enumerate(trees)), boosted=True)


@pytest.mark.parametrize(
    ("objective", "classes"), [("reg:squarederror", 0), ("binary:logistic", 2), ("multi:softprob", 3)]
)
def test_contributions_are_xgboosts_and_add_up_to_the_score(objective, classes):
    xgboost, random = pytest.importorskip("xgboost"), np.random.default_rng(0)
    x = random.integers(-40, 40, (400, 4)) / 8
    y = x[:, 0] * x[:, 1] / 8 + np.sin(x[:, 2])
    table = xgboost.DMatrix(x, np.digitize(y, [0, 1][: classes - 1]) if classes else y)
    options = {"objective": objective, "max_depth": 4, "nthread": 1, "base_score": 0.5 * (classes == 2)}
    booster = xgboost.train(options | ({"num_class": 3} if classes > 2 else {}), table, 8)
    model = from_xgboost(booster, classes, 4)
    ours, theirs = model.contributions(x), booster.predict(table, pred_contribs=True, approx_contribs=True)
    assert ours.shape == theirs.shape
    assert abs(ours - theirs).max() < 2e-5
    assert ours.sum(-1).reshape(400, -1) == pytest.approx(model.scores(x)[:, -model.outputs :], abs=1e-12)


@pytest.mark.parametrize(
    ("estimator", "label"),
    [
        (SecureRandomForestClassifier(3, max_depth=3, max_bins=4), "outcome"),
        (SecureGradientBoostingRegressor(3, max_depth=2, max_bins=4, min_samples_leaf=2), "dose"),
    ],
)
def test_an_estimator_gives_the_revealed_models_reasons(estimator, label):
    frame = pd.DataFrame(visits(80)).replace("", "0").astype({"dose": float, "cost": float})
    x = frame.drop(columns=label)
    reasons, model = estimator.fit(x, frame[label]).reasons(x, 2), estimator.reveal()
    assert reasons == model.reasons(x, 2)
    assert {name for row in reasons for name in row} <= set(x.columns)
    assert max(map(len, reasons)) == 2
    expected = model.predict_proba(x) if model.classes else model.predict(x)
    assert model.contributions(x).sum(-1) == pytest.approx(expected, abs=1e-6)


def test_the_halves_of_the_first_release_give_reasons(tmp_path):
    folder = ROOT / "tests/formats/1/runs/rf-multiway"
    lines = arbor("predict", folder, folder / "party0.csv", "--reasons", 9).stdout.splitlines()
    assert lines[0] == ",".join(["prediction", *(f"reason{place}" for place in range(1, 10))])
    named = [list(filter(None, row[1:])) for row in csv.reader(lines[1:])]
    assert named == reveal_pair(load_pair([folder])).reasons(folder / "party0.csv", 9)
    assert any(named)


def test_a_threshold_gives_the_precision_and_recall_of_its_band(tmp_path):
    rows = [row | {"outcome": "sick" if row["outcome"] == "ill" else "fit"} for row in visits(120)]
    data, model, clear = write_table(tmp_path / "data.csv", rows), tmp_path / "model", tmp_path / "model.json"
    flags = "--model", "gb", "--trees", 2, "--depth", 1, "--bins", 4, "--positive", "sick"
    arbor("train", data, "--label", "outcome", *flags, "--out", model)
    arbor("reveal", model, "--out", clear)
    flags = "--metric", "log_loss,importance", "--bands", "0.4,0.45", "--json"
    secret, open_ = (json.loads(arbor("evaluate", one, data, *flags).stdout) for one in (model, clear))
    assert secret["bands"] == open_["bands"]
    assert secret["importance"] == pytest.approx(open_["importance"], abs=2e-6)
    truth = [row["outcome"] for row in rows]
    expected = sk.log_loss(truth, RevealedModel.load(clear).predict_proba(data))
    assert [secret["log_loss"], open_["log_loss"]] == pytest.approx([expected] * 2, abs=3e-6)

    decided, same = (arbor("predict", one, data, "--threshold", 0.4, "--reasons", 1).stdout for one in (model, clear))
    assert decided == same
    found = [line.split(",")[0] for line in decided.splitlines()[1:]]
    figures = [score(truth, found, pos_label="sick") for score in (sk.precision_score, sk.recall_score)]
    assert [secret["bands"][1]["precision"], secret["bands"][1]["recall"]] == pytest.approx(figures)
    assert "would give the model away" in arbor("predict", model, data, "--contributions", status=2).stderr
    for row in csv.DictReader(arbor("predict", clear, data, "--contributions", "--proba").stdout.splitlines()):
        logit = sum(float(cell) for name, cell in row.items() if name.startswith(("from ", "base")))
        assert 1 / (1 + np.exp(-logit)) == pytest.approx(float(row["sick"]), abs=1e-6)


def test_a_threshold_needs_two_classes(trained, table):
    assert "has 3 classes" in arbor("predict", trained.model, table, "--threshold", 0.3, status=2).stderr
