"""Revealed models that add up values, or that count weights."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor

from arbor.errors import InputError
from tests.product.model.samples import leaf, numeric_model, split, value_model, valued

ROWS = np.array([[0, 0, 0], [5, 0, 0], [np.nan, 0, 0]])


def test_a_number_is_the_sum_of_the_leaves():
    model = value_model(valued(4, 10), split(0, [1], valued(3, -0.125), valued(1, 2)))
    assert model.predict(ROWS).tolist() == [9.875, 12, 9.875]
    for ask in (model.predict_proba, model.votes):
        with pytest.raises(InputError, match="Use `predict`"):
            ask(ROWS)


def test_the_second_of_two_classes_needs_a_logit_above_0():
    model = value_model(split(0, [1], valued(1, 0), valued(1, np.log(3))), classes=2)
    assert model.predict(ROWS).tolist() == ["c0", "c1", "c0"]
    assert model.predict_proba(ROWS)[:2] == pytest.approx(np.array([[0.5, 0.5], [0.25, 0.75]]))


def test_more_classes_are_normalised_after_the_sigmoid():
    model = value_model(split(0, [1], valued(1, np.log(3), 0, 0), valued(1, -900, -800, -800)), classes=3)
    assert model.predict(ROWS).tolist() == ["c0", "c1", "c0"]
    assert model.predict_proba(ROWS)[:2] == pytest.approx(np.array([[3 / 7, 2 / 7, 2 / 7], [1 / 3] * 3]))


def test_weights_vote_exactly_as_their_codes_do():
    codes = 2**52 - 3, 2**28
    weights = replace(numeric_model(leaf(*(code / 2**20 for code in codes))), weighted=True)
    assert weights.votes([[0]]).tolist() == [[(code << 24) // sum(codes) for code in codes]]


@pytest.mark.parametrize("boosted", [False, True])
def test_importances_equal_scikit_learns(boosted):
    def convert(tree, index=0):
        if tree.children_left[index] < 0:
            return valued(tree.weighted_n_node_samples[index], tree.value[index, 0, 0])
        children = convert(tree, tree.children_left[index]), convert(tree, tree.children_right[index])
        return split(int(tree.feature[index]), [tree.threshold[index]], *children)

    rng = np.random.default_rng(0)
    rows = rng.normal(size=(200, 3))
    kind = GradientBoostingRegressor if boosted else RandomForestRegressor
    theirs = kind(n_estimators=7, max_depth=3, random_state=0).fit(rows, rows[:, 0] + rows[:, 1] * rows[:, 2])
    model = value_model(*(convert(tree.tree_) for tree in np.ravel(theirs.estimators_)), boosted=boosted)
    assert model.feature_importances == pytest.approx(theirs.feature_importances_, abs=1e-9)
