"""The folds of `train --cv`, `compare` and `select`, and the interval around a gain."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from arbor.model.half import load_pair, reveal_pair
from arbor.pooling.folds import even_sizes, evened, in_time, stratified
from arbor.pooling.rows import Rows
from arbor.tasks.compare import margin
from tests.support.commands import arbor
from tests.support.strategies import examples
from tests.support.world import write_table

TREE = "--label", "y", "--model", "dt", "--depth", 6, "--bins", 64, "--min-fraction", 0, "--seed", 1


@examples(50)
@given(st.lists(st.integers(0, 2), min_size=7, max_size=80).map(np.array), st.integers(2, 7))
def test_every_fold_has_its_size_and_its_share_of_each_class(labels, count):
    folds = stratified(sizes := even_sizes(len(labels), count), labels, None, 1)
    assert tuple(np.bincount(folds)) == sizes
    assert all(np.ptp(np.bincount(folds[labels == label], minlength=count)) <= 1 for label in range(3))


@examples(50)
@given(st.lists(st.integers(0, 12), min_size=4, max_size=80).map(np.array), st.integers(2, 4))
def test_rows_of_one_key_or_time_stay_together(keys, count):
    sizes, distinct = even_sizes(len(keys), count), len(set(keys))
    by_key, by_time = stratified(sizes, keys % 2, keys, 1), in_time(sizes, keys)
    for folds in (by_key, by_time):
        assert len(set(zip(keys, folds, strict=True))) == distinct
        assert len(set(folds)) == min(count, distinct)
    assert abs(np.bincount(by_key, minlength=count) - sizes).max() <= np.bincount(keys).max()
    assert (np.diff(by_time[keys.argsort()]) >= 0).all()


@examples(50)
@given(st.lists(st.integers(1, 12), min_size=4, max_size=20), st.integers(2, 4))
def test_evened_folds_keep_every_group_and_change_no_more_rows_than_they_must(members, count):
    keys = np.arange(len(members)).repeat(members)
    sizes, rows = even_sizes(len(keys), count), Rows(keys[None], keys[None] < 0, groups=list(map(str, keys)))
    folds = stratified(sizes, keys % 2, keys, 1)
    taken = evened(sizes, folds, [rows], 1)
    assert tuple(np.bincount(folds[taken])) == sizes
    assert set(keys[taken]) == set(keys)
    assert len(set(taken)) == np.minimum(np.bincount(folds), sizes).sum()


def visits(path, name):
    """Each patient's label is drawn by lot, and their height gives them away."""
    random = np.random.default_rng(0)
    heights, labels = 150 + random.permutation(64), random.permutation(64) % 2
    rows = [{name: 101 + at % 64, "height": heights[at % 64], "y": labels[at % 64]} for at in range(192)]
    return write_table(path, rows)


def test_a_patient_does_not_cross_the_folds(tmp_path):
    def auc(command, name, *flags):
        figures = json.loads(
            arbor(command, visits(tmp_path / "a.csv", name), *TREE, "--cv", 3, "--json", *flags).stdout
        )
        return figures.get("tries", [figures])[0]["auc"]

    assert auc("train", "chart", "--ignore", "chart") > 0.75
    together = auc("train", "patient_id")
    assert together < 0.65
    assert auc("compare", "chart", "--ignore", "chart", "--folds-by", "chart") == pytest.approx(together, abs=0.12)
    assert auc("compare", "patient_id") < 0.65


def test_later_rows_never_train_for_earlier_ones(tmp_path):
    """What x means turns round after the first month, so a model of the past is wrong at first and then right."""
    months = np.repeat([4, 1, 3, 2], [30, 20, 25, 45])
    rows = [{"on": f"2024-0{m}-01", "x": at % 2, "y": at % 2 ^ (m > 1)} for at, m in enumerate(months)]
    flags = write_table(tmp_path / "a.csv", rows), "--label", "y", "--model", "dt", "--depth", 1, "--ignore", "on"
    timed = "--folds-after", "on", "--cv", 3, "--json"
    assert json.loads(arbor("train", *flags, *timed).stdout)["accuracy"] == pytest.approx(2 / 3)
    (tried,) = json.loads(arbor("compare", *flags, *timed, "--metric", "accuracy,confusion").stdout)["tries"]
    assert (tried["accuracy"], np.sum(tried["confusion"])) == (pytest.approx(2 / 3), 100)
    arbor("select", *flags, "--folds-after", "on", "--out", tmp_path / "model")
    assert sum(reveal_pair(load_pair([tmp_path / "model"])).trees[0].counts) == 90
    assert "too few different values" in arbor("compare", *flags, "--folds-after", "on", status=2).stderr
    assert "go with --cv" in arbor("train", *flags, "--folds-by", "on", status=2).stderr


def test_with_a_useless_partner_the_interval_holds_zero_about_as_often_as_it_claims():
    """The fits are linear and in the clear, so that hundreds of tables take a second. Uncorrected, it would not."""
    random, rows, held = np.random.default_rng(0), 400, []

    def auc(x, y, fold):
        scores = x[fold] @ np.linalg.lstsq(x[~fold], y[~fold] - 0.5)[0]
        return np.mean(scores[y[fold] == 1, None] > scores[y[fold] == 0])

    for _ in range(400):
        x = random.normal(size=(rows, 7))
        y = 1 * (random.random(rows) < 1 / (1 + np.exp(-x[:, :3].sum(1) / 2)))
        folds = stratified(even_sizes(rows, 5), y, None, 1)
        gains = [auc(x, y, folds == fold) - auc(x[:, :3], y, folds == fold) for fold in range(5)]
        held.append([abs(np.mean(gains)) <= margin(np.std(gains), 5, [(320, size)]) for size in (80, 0)])
    corrected, plain = np.mean(held, 0)
    assert plain < 0.9 < 0.925 < corrected < 0.99


def test_a_tree_with_pure_leaves_is_selected_over_a_coin(tmp_path):
    random = np.random.default_rng(0)
    ages, flipped = random.integers(20, 90, 500), random.random(500) < 0.05
    rows = [
        {"age": age, "dose": random.normal(), "y": (age > 55) ^ flip} for age, flip in zip(ages, flipped, strict=True)
    ]
    data, tries = write_table(tmp_path / "a.csv", rows), ("--try", "without=age,depth=1", "--try", "depth=6")
    arbor("select", data, *TREE, *tries, "--out", tmp_path / "model")
    assert json.loads(arbor("evaluate", tmp_path / "model", data, "--json").stdout)["accuracy"] > 0.9
