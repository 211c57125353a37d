"""Boosting, numbers, weights, halves and capped bins: shares against the twin, and the twin against their meaning."""

import numpy as np
import pytest
from hypothesis import given
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from arbor_protocols import simulate
from arbor_protocols.blocks.sigmoid import sigmoid
from arbor_protocols.core.forms import FAR, NEAR
from arbor_protocols.trees.recipe import Recipe
from arbor_protocols.trees.settings import LABEL_BITS, VALUE_BITS, WEIGHT_BITS, Settings, SettingsError
from arbor_protocols.trees.sizing.cutting import own_cuts
from tests.support.strategies import assert_same, examples, sources
from tests.support.tables import (
    KINDS,
    assert_equals_twin,
    predicted,
    sample,
)
from tests.support.trust import both_trusts, in_turn, in_ways

MODELS = {
    "gb": {"model": "gb", "trees": 3},
    "dt": {"model": "dt"},
    "rf": {"model": "rf", "trees": 3},
    "rf-bootstrap": {"model": "rf", "trees": 2, "sampling": "bootstrap"},
    "xt": {"model": "xt", "trees": 3, "features": 6},
    "xt-capped": {"model": "xt", "trees": 3, "features": 3, "binning": "capped"},
}
every_model = pytest.mark.parametrize("model", MODELS)


@every_model
@pytest.mark.parametrize("target", ["classes", "numbers"])
@in_ways("near", "long", "no_dealer near")
@examples(3)
@given(source=sources)
def test_random_shapes_weights_and_layouts(model, target, request, source):
    source.seed(f"{request.node.name} {source.random()}")
    pick, seed = source.choice, source.getrandbits(32)
    kinds, rows = source.choices(KINDS, k=source.randint(1, 5)), pick([1, 3, 17, 64, 65, 131, 200])
    table = sample(rows, kinds, classes=source.randint(2, 4), bits=source.randint(8, 48), seed=seed)
    options = {"depth": source.randint(1, 3), "bins": pick([2, 3, 8, 11]), "min_fraction": pick([0, 0, 0.3])}
    options |= {"min_leaf": pick([None, None, 1, 9]), "learning_rate": pick([0.001, 0.25, 1])}
    if target == "numbers":
        table = table.with_numbers(seed)
    else:
        explicit = tuple(pick([0, 0.3, 1, 9, 500]) for _ in range(table.classes - 1))
        options["class_weight"] = pick([None, None, "balanced", (1, *explicit)])
    if pick([True, False]):
        table = table.with_weights(pick([-3, 5, 10]), seed)
    if MODELS[model]["model"] != "xt":
        options["binning"] = pick(["capped", "capped", "quantile", "width"])
    if MODELS[model]["model"] == "rf":
        options["features"] = source.randint(1, len(kinds))
    layout = {"cells": pick([300, 1 << 22]), "rows_at_once": pick([50, 64, 9000]), "keep_open": pick([True, False])}
    settings = Settings.current(**MODELS[model] | options)
    assert_equals_twin(table, settings, forms=pick([NEAR, NEAR, FAR]), trees_at_once=pick([1, 2, 3]), **layout)


@in_turn(
    "options",
    [
        {"model": "xt", "trees": 2, "features": 40},
        {"model": "xt", "trees": 2, "features": 1},
        {"model": "dt"},
        {"model": "rf", "trees": 2, "features": 1},
        {"model": "rf", "trees": 2, "features": 5, "binning": "width"},
        {"model": "rf", "trees": 2, "split": "multiway", "bins": 3},
    ],
)
def test_the_plainest_rules_give_one_model_in_all_forms(options):
    assert_equals_twin(sample(150, KINDS[::-1]), Settings(**options, depth=3))


@both_trusts
@pytest.mark.parametrize("model", ["dt", "rf"])
def test_multiway_splits_take_weights_and_halves(model):
    settings = Settings.current(**MODELS[model], split="multiway", bins=3, depth=2, class_weight="balanced")
    assert_equals_twin(sample(70).with_weights(), settings)


@pytest.mark.parametrize("numeric", [0, 1])
def test_extra_trees_share_their_flags(numeric):
    table = sample(1100, ["flag"] * 9 + ["gaps"] * numeric + ["flag"] * 30, classes=2)
    settings = Settings(trees=2, depth=2, features=64)
    assert own_cuts(table.recipe(settings), hides_draws=True) < 32
    assert_equals_twin(table, settings)


@pytest.mark.parametrize("model", ["gb", "gb-classes", "rf"])
def test_100000_rows_with_labels_and_weights_at_their_bounds(model):
    table = sample(100_000, ["ties", "flag"], classes=2, bits=8)
    table = table._replace(labels=table.values[1], weights=np.full(100_000, 2**WEIGHT_BITS), weight_scale=10)
    if model != "gb-classes":
        table = table._replace(labels=(2 * table.labels - 1) * 2**LABEL_BITS, classes=0)
    settings = Settings.current(model=model[:2], trees=2, depth=2, bins=3, learning_rate=1)
    forest = assert_equals_twin(table, settings, rows_at_once=100_000)
    assert_same(forest.features[0, 0], 1)


def test_a_score_does_not_wrap_when_every_step_is_clamped():
    """One heavy row of each sign, which no cut parts from its light neighbours, drives those ever further."""
    table = sample(40, ["flag"], classes=2)._replace(weights=np.full(40, 2**WEIGHT_BITS), weight_scale=-20)
    table = table._replace(labels=table.values[0])
    settings = Settings.current(model="gb", trees=12, depth=1, learning_rate=1)
    forest = assert_equals_twin(table, settings)
    assert abs(predicted(forest, table.values)).max() < 2 ** (table.recipe(settings).value_bits - 1)


@both_trusts
def test_the_sigmoid_is_close_to_the_true_one():
    x = np.arange(-12000, 12000, 7)
    p, hessian = simulate(sigmoid, x, fraction=10, bits=16).value
    true = 1 / (1 + np.exp(-x / 1024))
    assert abs(p / 4096 - true).max() < 0.0025
    assert abs(hessian / 4096 - true * (1 - true)).max() < 0.003
    assert (p.min(), p.max(), hessian.min()) == (0, 4096, 1)


def test_a_regression_tree_is_scikit_learns_on_the_same_cuts():
    table = sample(28, ["spread", "spread", "ties"], bits=16).with_numbers().with_weights()
    table = table._replace(weights=table.weights.clip(1))
    forest = table.twin(Settings.current(model="dt", depth=3, min_leaf=3, min_fraction=0))  # every value is a cut
    theirs = DecisionTreeRegressor(max_depth=3, min_samples_leaf=3).fit(table.values.T, table.labels, table.weights)
    assert abs(predicted(forest, table.values)[:, 0] / 2**VALUE_BITS - theirs.predict(table.values.T)).max() < 0.001


def test_balanced_classes_weigh_the_same_and_split_as_in_scikit_learn():
    table = sample(30, ["spread", "spread"], classes=2, bits=16)
    table = table._replace(labels=table.labels * (np.arange(30) % 3 == 0))
    forest = table.twin(Settings.current(model="dt", depth=1, class_weight="balanced"))
    theirs = DecisionTreeClassifier(max_depth=1, class_weight="balanced").fit(table.values.T, table.labels).tree_
    assert forest.counts[0, 0, 0] == pytest.approx(forest.counts[0, 0, 1], rel=0.02)
    assert forest.counts[0] / forest.counts[0].sum(1, keepdims=True) == pytest.approx(theirs.value[:, 0], abs=0.01)


def test_a_weight_of_2_is_the_row_twice():
    """But for the dither, which each row has to itself."""
    table = sample(10, ["spread", "ties"]).with_numbers()
    settings = Settings.current(model="gb", trees=4, depth=2, min_leaf=1)
    repeats = np.array([3, 3, 2, 3, 3, 1, 3, 3, 2, 3])
    weighted = table._replace(weights=repeats << 8, weight_scale=8).twin(settings)
    repeated = table.rows(np.arange(10).repeat(repeats)).twin(settings)
    assert_same(weighted.weights >> 8, repeated.weights)
    assert weighted.values.std() > 1000 * 2**VALUE_BITS
    assert abs(weighted.values - repeated.values).max() < 2**VALUE_BITS


@both_trusts
@pytest.mark.parametrize("kind", ["flag", "missing"])
def test_capped_bins_cut_at_a_rare_value_where_quantiles_do_not(kind):
    table, rare = sample(2000, ["constant"], classes=2), np.arange(2000) % 40 == 0
    values = 1 * rare if kind == "flag" else np.where(rare, table.codes.lowest, 7)
    table = table._replace(values=values[None], labels=1 * rare)
    capped = assert_equals_twin(table, Settings.current(model="dt", depth=1))
    assert sorted(capped.counts[0, 1:].tolist()) == [[0, 50], [1950, 0]]
    if kind == "flag":
        assert [1950, 50] in table.twin(Settings("dt", depth=1)).counts[0, 1:].tolist()


@pytest.mark.parametrize(("options", "least"), [({}, 20), ({"min_leaf": 33}, 33)])
def test_no_boosted_leaf_is_small(options, least):
    table = sample(300).with_numbers()
    sizes = table.twin(Settings.current(model="gb", trees=3, **options)).weights
    assert least <= sizes[sizes > 0].min() < 2 * least


@pytest.mark.parametrize(
    ("options", "classes", "setting"),
    [
        ({"model": "gb", "split": "multiway"}, 2, "split"),
        ({"model": "dt", "split": "multiway"}, 0, "split"),
        ({"model": "dt", "split": "multiway", "min_leaf": 2}, 2, "min_leaf"),
        ({"model": "gb", "features": 1}, 2, "features"),
        ({"model": "rf", "samples": 5, "sampling": "halves"}, 2, "samples"),
        ({"learning_rate": 0}, 2, "learning_rate"),
        ({"class_weight": "balanced"}, 0, "class_weight"),
        ({"class_weight": (1, 2, 3)}, 2, "class_weight"),
        ({"class_weight": (0, 0)}, 2, "class_weight"),
        ({"class_weight": (1, -1)}, 2, "class_weight"),
        ({"class_weight": (1, float("nan"))}, 2, "class_weight"),
        ({"class_weight": (1, 1e5)}, 2, "class_weight"),
    ],
)
def test_settings_that_do_not_suit_are_refused(options, classes, setting):
    with pytest.raises(SettingsError) as caught:
        Recipe(Settings.current(**options), 10, (True, True), classes)
    assert caught.value.setting == setting


@both_trusts
def test_weights_too_small_for_the_penalty_to_fit_are_refused():
    settings, table = Settings.current(model="gb", trees=1, depth=1, bins=2), sample(9, ["ties"], classes=2)
    assert_equals_twin(table.with_weights(scale=52), settings)
    with pytest.raises(SettingsError, match="Scale them"):
        table.with_weights(scale=53).recipe(settings)
