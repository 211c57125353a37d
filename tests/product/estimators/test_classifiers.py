import asyncio
import json
import pickle
import re
import sys
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pandas as pd
import psutil
import pytest
from jupyter_client import AsyncKernelManager
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeClassifier

from arbor import InputError
from arbor import SecureDecisionTreeClassifier as Tree
from arbor import SecureExtraTreesClassifier as ExtraTrees
from arbor import SecureGradientBoostingClassifier as Boosting
from arbor import SecureRandomForestClassifier as RandomForest
from arbor.data import ReadOptions
from arbor.estimators import base
from arbor.launch import rehearsal as launcher
from arbor_protocols.trees.settings import Settings
from tests.support.commands import arbor, twin, visits
from tests.support.world import write_table

CAPPED = {"binning": "capped", "bins": 32}
LINE = np.arange(12.0)[:, None]


@pytest.fixture(scope="module")
def frame():
    table = pd.DataFrame(visits(100)).astype({"cost": float})
    table["dose"] = pd.to_numeric(table["dose"])
    table["smoker"] = pd.array([None if row % 7 == 0 else row % 3 == 0 for row in range(100)], "boolean")
    table["seen"] = (pd.Timestamp("2021-01-01") + pd.to_timedelta(table["age"], "D")).where(table["age"] > 25)
    table.loc[::11, "ward"] = None
    return table


@pytest.fixture(scope="module")
def data(frame):
    return frame.drop(columns="outcome"), frame["outcome"]


@pytest.fixture(scope="module")
def fitted(data):
    return ExtraTrees(3, max_depth=3, max_features=24, random_state=1).fit(*data)


@pytest.fixture
def started(monkeypatch):
    """The modules that are started as processes."""
    modules, template = [], launcher.Template
    monkeypatch.setattr(launcher, "Template", lambda module, size: modules.append(module) or template(module, size))
    return modules


@pytest.mark.parametrize(
    ("estimator", "settings"),
    [
        (ExtraTrees(np.int64(3), max_depth=3), Settings("xt", 3, 3)),
        (ExtraTrees(2, max_depth=2, max_features="sqrt"), Settings("xt", 2, 2, 2)),
        (RandomForest(3, max_depth=2), Settings.current(model="rf", trees=3, depth=2)),
        (RandomForest(2, max_depth=2, max_features=None, max_samples=0.5), Settings("rf", 2, 2, 8, 50, **CAPPED)),
        (RandomForest(2, max_depth=2, max_features=1.0, max_samples=30), Settings("rf", 2, 2, 8, 30, **CAPPED)),
        (
            RandomForest(2, max_depth=2, max_features=1, binning="quantile", sampling="bootstrap"),
            Settings("rf", 2, 2, 1),
        ),
        (
            ExtraTrees(2, max_depth=2, binning="capped", class_weight={"ill": 3}),
            Settings("xt", 2, 2, **CAPPED, class_weight=(1, 3, 1)),
        ),
        (
            Boosting(2, max_depth=2, learning_rate=0.5, min_samples_leaf=9, class_weight="balanced"),
            Settings.current(model="gb", trees=2, depth=2, learning_rate=0.5, min_leaf=9, class_weight="balanced"),
        ),
        (Tree(max_depth=3, min_samples_split=31), Settings("dt", depth=3, min_fraction=0.3, **CAPPED)),
        (
            Tree(max_depth=2, max_bins=3, binning="width", split="multiway"),
            Settings("dt", depth=2, bins=3, binning="width", split="multiway"),
        ),
    ],
)
def test_the_model_is_the_twins(frame, data, estimator, settings, started):
    assert estimator.set_params(random_state=7).fit(*data).reveal() == twin(frame, "outcome", settings, 7)
    assert started == []


def test_a_large_job_runs_in_processes_that_then_end(data, fitted, monkeypatch, started):
    expected, before = fitted.predict(data[0]), set(psutil.Process().children())
    monkeypatch.setattr(base, "_SMALL_JOB", 0)
    again = clone(fitted).fit(*data)
    assert again.reveal() == fitted.reveal()
    assert (again.predict(data[0]) == expected).all()
    assert started == ["arbor.launch.role_process"] * 2
    assert set(psutil.Process().children()) <= before


def test_workers_grow_the_same_model(data, fitted):
    assert clone(fitted).set_params(n_jobs=2).fit(*data).reveal() == fitted.reveal()


@pytest.mark.parametrize("least", [2, 12, 13, 1.0, 0.99])
def test_min_samples_split_means_what_it_does_in_scikit_learn(least):
    y = np.arange(12) >= 6
    ours = Tree(max_depth=1, min_samples_split=least).fit(LINE, y).reveal().trees[0]
    assert bool(ours.children) == bool(DecisionTreeClassifier(min_samples_split=least).fit(LINE, y).get_depth())


def test_predictions_are_the_revealed_models(data, fitted):
    X = data[0].assign(cost=data[0]["cost"] * 1e6, ward=data[0]["ward"].replace("west", "south"))
    assert (fitted.predict(X) == fitted.reveal().predict(X)).all()
    np.testing.assert_allclose(fitted.predict_proba(X), fitted.reveal().predict_proba(X), atol=1e-4)


def test_frames_match_by_name_and_arrays_by_position(frame, data, fitted):
    expected = fitted.reveal().predict(frame)
    assert (fitted.predict(frame[frame.columns[::-1]]) == expected).all()
    assert (fitted.predict(data[0].to_numpy()) == expected).all()
    with pytest.raises(InputError, match='lacks 1 column: "age"'):
        fitted.predict(frame.drop(columns="age"))
    with pytest.raises(InputError, match="X has 7 features"):
        fitted.predict(frame.to_numpy())


def test_a_column_that_is_left_out_keeps_its_place(tmp_path):
    X, y = [[f"person {row}", row] for row in range(12)], [row >= 6 for row in range(12)]
    with pytest.warns(UserWarning, match='identifiers or free text: "column1"'):
        Tree(max_depth=1).fit(X, y).save(tmp_path)
    assert Tree.load(tmp_path).predict(X).tolist() == y


def test_read_options_make_numbers_categories():
    X = pd.DataFrame({"zip": [10, 20, 30] * 4})
    model = Tree(max_depth=1, read_options=ReadOptions(text=("zip",))).fit(X, X["zip"] == 20)
    assert model.reveal().features == ("zip=10", "zip=20", "zip=30")
    assert model.predict([[20], [30]]).tolist() == [True, False]


@pytest.mark.parametrize(
    "classes",
    [[2, 10], [-2.0, -1.0], [False, True], ["NA", "na"], ["", " "], ["1", "1.0"], ["10", "2"], np.uint8([9, 200])],
)
def test_any_labels_survive_fitting_and_saving(classes, tmp_path):
    y = np.repeat(classes, 6)
    model = Tree(max_depth=1).fit(LINE, y)
    model.save(tmp_path)
    for each in (model, Tree.load(tmp_path)):
        assert each.classes_.dtype == y.dtype
        assert each.classes_.tolist() == list(classes)
        assert each.predict(LINE).tolist() == y.tolist()
    assert model.predict_proba(LINE[:1]).tolist() == [[1, 0]]


def test_dates_are_labels_too_but_none_is_not(tmp_path):
    y = np.array(["2020-01-01", "2021-06-01"], "M8[D]").repeat(6)
    Tree(max_depth=1).fit(LINE, y).save(tmp_path)
    np.testing.assert_array_equal(Tree.load(tmp_path).predict(LINE), y, strict=True)
    with pytest.raises(InputError, match="without a label"):
        Tree().fit(LINE, ["a", None] * 6)


def test_names_that_look_like_positions_still_match_by_name(tmp_path):
    X, y = pd.DataFrame({"column1": range(12), "column2": 0}), np.arange(12) >= 6
    Tree(max_depth=1).fit(X, y).save(tmp_path)
    assert Tree.load(tmp_path).score(X[["column2", "column1"]], y) == 1


def test_a_tie_is_settled_alike_everywhere():
    X = np.zeros((6, 1))
    model = Tree(max_depth=1).fit(X, [2, 3, 10] * 2)
    assert model.reveal().predict(X).tolist() == ["10"] * 6
    assert model.predict(X).tolist() == model.classes_[model.predict_proba(X).argmax(1)].tolist() == [10] * 6
    np.testing.assert_allclose(model.predict_proba(X), 1 / 3, atol=1e-12)


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (Tree(max_depth=None), "max_depth must be a whole number from 1 to 30, not None"),
        (ExtraTrees(0), "n_estimators must be a whole number"),
        (ExtraTrees(max_features="most"), "max_features must be"),
        (RandomForest(max_features=2), "max_features is 2, but"),
        (RandomForest(max_samples=1.5), "max_samples must be"),
        (RandomForest(n_jobs=0), "n_jobs must be"),
        (Tree(min_samples_split=1), "min_samples_split must be"),
        (Tree(memory="lots"), "is not a size"),
        (Tree(min_samples_leaf=0), "min_samples_leaf must be"),
        (Tree(class_weight={2: 3}), 'class_weight names "2", which is no class'),
        (Tree(class_weight={0: -1}), "class_weight must be"),
        (Tree(class_weight=[1, 2]), "class_weight must be"),
        (Tree(dealer="no"), "dealer must be"),
        (Boosting(learning_rate=0), "learning_rate must be"),
        (RandomForest(sampling="halves", max_samples=5), "max_samples is the size of a bootstrap"),
        (Tree(bits=2.5), "bits must be"),
        (Tree(max_depth=30), "needs at least"),
    ],
)
def test_a_bad_parameter_is_named(estimator, message):
    with pytest.raises(InputError, match=message):
        estimator.fit(LINE, np.arange(12) % 2)
    with pytest.raises(NotFittedError):
        estimator.predict(LINE)


def test_the_commands_take_a_saved_model(frame, data, fitted, tmp_path):
    fitted.save(tmp_path / "model")
    assert {path.name: path.stat().st_mode & 0o777 for path in (tmp_path / "model").iterdir()} == {
        "party0.model": 0o600,
        "party1.model": 0o600,
    }
    frame.to_csv(tmp_path / "visits.csv", index=False)
    scored = json.loads(arbor("evaluate", "model", "visits.csv", "--json", cwd=tmp_path).stdout)
    assert scored["accuracy"] == fitted.score(*data)
    with pytest.raises(InputError, match="exists already"):
        fitted.save(tmp_path / "model")
    fitted.save(tmp_path / "model", force=True)
    with pytest.raises(InputError, match="holds 3 trees"):
        Tree.load(tmp_path / "model")


def test_a_commands_model_loads_and_is_the_estimators(tmp_path):
    path = write_table(tmp_path / "rows.csv", [row | {"outcome": 2 + 8 * (row["age"] > 50)} for row in visits(100)])
    arbor("train", path, "--label", "outcome", "--trees", 2, "--depth", 3, "--seed", 4, "--out", tmp_path)
    loaded, X = ExtraTrees.load(tmp_path), pd.read_csv(path)
    y = X.pop("outcome")
    assert (loaded.n_estimators, loaded.max_depth, loaded.classes_.tolist()) == (2, 3, [2, 10])
    assert loaded.feature_names_in_.tolist() == list(X)
    assert loaded.score(X, y) > 0.9
    assert clone(loaded).set_params(random_state=4).fit(X, y).reveal() == loaded.reveal()


def test_a_pickle_predicts_alike(data, fitted):
    assert (pickle.loads(pickle.dumps(fitted)).predict_proba(data[0]) == fitted.predict_proba(data[0])).all()


def test_a_parallel_grid_search_over_a_pipeline():
    from joblib.externals.loky import get_reusable_executor

    X, y = np.tile(LINE, (2, 1)), np.tile(np.arange(12) // 4, 2)
    grid = {"securedecisiontreeclassifier__max_depth": np.arange(1, 3)}
    search = GridSearchCV(make_pipeline(StandardScaler(), Tree()), grid, cv=2, n_jobs=2, error_score="raise")
    try:
        search.fit(X, y)
    finally:
        get_reusable_executor().shutdown()
    assert search.cv_results_["mean_test_score"].tolist() == pytest.approx([2 / 3, 1])


async def test_under_a_running_loop(data, fitted):
    await asyncio.sleep(0)
    assert clone(fitted).fit(*data).reveal() == fitted.reveal()


def test_the_documented_code_and_an_interrupt_in_a_jupyter_kernel(tmp_path, monkeypatch):
    documented, _ = re.findall(r"```python\n(.*?)```", (Path(__file__).parents[3] / "docs/python.md").read_text(), re.S)
    interrupted = """
import os, signal, threading, numpy, psutil
threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    SecureExtraTreesClassifier(20_000, memory="200MiB").fit(numpy.tile(X, (20, 1)), numpy.tile(y, 20))
except KeyboardInterrupt:
    print("stopped, leaving", psutil.Process().children())
"""
    for folder in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR", "JUPYTER_DATA_DIR"):
        monkeypatch.setenv(folder, str(tmp_path / folder))
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code) for code in (documented, interrupted)])
    client = nbclient.NotebookClient(notebook, km=AsyncKernelManager(ip="127.0.0.1"), timeout=90)
    client.execute(cwd=tmp_path, cleanup_kc=True)
    first, second = ("".join(output.get("text", "") for output in cell.outputs) for cell in notebook.cells)
    assert "Tree 1 of 10, 112 rows" in first
    assert second == "stopped, leaving []\n"
