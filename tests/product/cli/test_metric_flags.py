"""`--metric`, `--cv`, and predictions of numbers, on one machine."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from sklearn import metrics as sk

from arbor.model.half import load_pair, reveal_pair
from arbor.reports.in_the_clear import Scored
from arbor.reports.printing import as_text
from arbor.schema import Schema
from tests.support.commands import arbor, visits
from tests.support.world import write_table

SMALL = "--depth", 2, "--bins", 4, "--binning", "width", "--seed", 1


@pytest.fixture(scope="module")
def ages(table, tmp_path_factory):
    """A tree that predicts a number, and its cross-validation."""
    folder = tmp_path_factory.mktemp("ages")
    flags = "--label", "age", "--target", "number", "--model", "dt", *SMALL, "--cv", 2, "--json"
    report = json.loads(arbor("train", table, *flags, "--out", folder).stdout)
    clear = reveal_pair(load_pair([folder]))
    (folder / "model.json").write_text(clear.to_json())
    return SimpleNamespace(forms=(folder, folder / "model.json"), clear=clear, report=report)


def test_cross_validation_of_a_number(ages):
    spread = np.std([row["age"] for row in visits(150)])
    assert ages.report["accuracy"] is None
    assert 0.2 < ages.report["r2"] < 0.8
    assert ages.report["rmse"] == pytest.approx(spread * (1 - ages.report["r2"]) ** 0.5, rel=0.02)


def test_numbers_are_predicted_and_scored_alike_in_secret_and_revealed(ages, table):
    truth, expected = [row["age"] for row in visits(150)], ages.clear.predict(table)
    figures = {"rows": 150, "mae": sk.mean_absolute_error(truth, expected), "r2": sk.r2_score(truth, expected)}
    for model in ages.forms:
        header, *lines = arbor("predict", model, table).stdout.split()
        assert header == "prediction"
        np.testing.assert_allclose(np.array(lines, float), expected, rtol=1e-7)
        done = arbor("evaluate", model, table, "--metric", "r2, MAE", "--json")
        assert json.loads(done.stdout) == pytest.approx(figures, abs=1e-4)


@pytest.mark.parametrize(
    ("command", "flags", "words"),
    [
        ("predict", ["--proba"], "has no probabilities"),
        ("evaluate", ["--metric", "auc"], "--metric: auc does not suit a label that is a number"),
    ],
)
def test_what_does_not_suit_a_number_is_refused(ages, table, command, flags, words):
    for model in ages.forms:
        assert words in arbor(command, model, table, *flags, status=2).stderr


def test_select_refuses_a_metric_that_is_no_number(table):
    done = arbor("select", table, "--label", "outcome", "--metric", "confusion", status=2)
    assert "--metric: confusion is a table" in done.stderr


def test_cross_validation_shows_a_class_that_is_never_found(tmp_path):
    rows = [{"x": i % 7, "y": "rare" if i in (5, 30) else "usual"} for i in range(60)]
    done = arbor("train", write_table(tmp_path / "rare.csv", rows), "--label", "y", "--model", "dt", *SMALL, "--cv", 3)
    lines = dict(line.split(maxsplit=1) for line in done.stdout.splitlines())
    assert lines["accuracy"] == lines["majority"].split()[0] == "96.7%"
    assert lines["recall"] == "rare: 0.0%, usual: 100.0%"
    assert 0 <= float(lines["auc"]) <= 1
    assert 'The class "rare" is never predicted' in done.stderr
    assert "auc leaves out 1 of the 3 folds" in done.stderr


def test_the_metrics_in_the_clear_are_scikit_learns():
    random = np.random.default_rng(0)
    scores, y, weights = random.integers(1, 5, (99, 2)), random.integers(0, 2, 99), random.choice([0, 0.5, 3], 99)
    chances, found, weighed = scores / scores.sum(1, keepdims=True), scores.argmax(1), {"sample_weight": weights}
    margins = scores[:, 1] - scores[:, 0]
    expected = {
        "accuracy": sk.accuracy_score(y, found, **weighed),
        "auc": sk.roc_auc_score(y, margins, **weighed),
        "gini": 2 * sk.roc_auc_score(y, margins, **weighed) - 1,
        "ks": abs(np.subtract(*sk.roc_curve(y, margins, **weighed)[:2])).max(),
        "log_loss": sk.log_loss(y, chances, **weighed),
        "brier": sk.brier_score_loss(y, chances[:, 1], **weighed),
        "rmse": sk.root_mean_squared_error(y, scores[:, 0], **weighed),
        "mae": sk.mean_absolute_error(y, scores[:, 0], **weighed),
        "r2": sk.r2_score(y, scores[:, 0], **weighed),
    }
    rows = Scored(scores, y, weights, chances)
    assert rows.figures(expected) == pytest.approx(expected)
    assert rows.figures(["confusion"])["confusion"] == sk.confusion_matrix(y, found, **weighed).tolist()
    assert rows._replace(labels=0 * y).figures(["auc", "r2"]) == {"auc": None, "r2": None}


def test_figures_as_text():
    figures = {"accuracy": 0.9975, "confusion": [[1197, 0], [3, 0]], "auc": None}
    assert as_text(figures, 1200, Schema((), "y", ("no", "yes"))).splitlines() == [
        "accuracy  99.8% (1,197 of 1,200 rows)",
        "confusion a row for each label, and a column for each prediction",
        "                  no  yes",
        "           no  1,197    0",
        "          yes      3    0",
        "auc       none, as the rows are all of one class",
    ]
