import math

import numpy as np
import pytest

from arbor.errors import InputError
from arbor.model.revealed import Node
from tests.product.model.samples import clinic_model, leaf, numeric_model, random_model, random_rows, split

ONE = 2**24


def test_a_row_goes_to_the_child_that_counts_the_thresholds_at_or_below_it():
    model = numeric_model(split(0, [1, 2, 2], leaf(1, 0, 0, 0), leaf(0, 1, 0, 0), leaf(0, 0, 1, 0), leaf(0, 0, 0, 1)))
    values = [-np.inf, 0.999, 1, 1.999, 2, np.inf, np.nan]
    assert model.votes(np.c_[values]).argmax(axis=1).tolist() == [0, 0, 1, 1, 3, 3, 0]


def test_votes_are_rounded_down_per_tree_and_then_summed():
    assert numeric_model(leaf(1, 2), leaf(1, 2), leaf(1, 2)).votes([[0]]).tolist() == [[ONE - 1, 2 * ONE - 2]]


def test_an_empty_leaf_votes_as_its_nearest_ancestor_with_rows():
    empty = split(0, [-1], leaf(0, 0), leaf(0, 0))
    model = numeric_model(split(0, [5], split(0, [0], empty, leaf(1, 3)), leaf(9, 0)))
    assert model.votes([[-2]]).tolist() == [[ONE // 4, 3 * ONE // 4]]


@pytest.mark.parametrize("seed", range(10))
def test_votes_equal_a_walk_of_one_row_at_a_time(seed):
    def walk(node, row):
        counts = node.counts
        while node.children:
            value = row[node.feature]
            node = node.children[0 if math.isnan(value) else sum(cut <= value for cut in node.thresholds)]
            counts = node.counts if any(node.counts) else counts
        return [count * ONE // sum(counts) for count in counts]

    rng = np.random.default_rng(seed)
    model, rows = random_model(rng), random_rows(rng, 100)
    expected = np.sum([[walk(tree, row) for row in rows.tolist()] for tree in model.trees], axis=0)
    assert np.array_equal(model.votes(rows), expected)


def test_a_matrix_of_the_wrong_width_is_refused():
    with pytest.raises(InputError, match="one column per feature: 4"):
        clinic_model().votes(np.zeros((2, 3)))


def test_predicts_from_a_file_by_column_name(tmp_path):
    path = tmp_path / "new.csv"
    path.write_text(
        "seen,ward,Sex,dose\n"
        "2021-03-04,a,female,0\n"
        "2021-03-04,a,male,\n"
        "2021-03-04,b,unknown,0.05\n"
        "2021-03-04,b,male,0.1\n"
        "2021-03-04,b,male,5400\n"
    )
    assert clinic_model().predict(path).tolist() == ["ill", "well", "ill", "ill", "well"]
    assert clinic_model().predict_proba(path)[:, 0] == pytest.approx([1, 1 / 3, 1, 1 / 2, 0], abs=1e-6)


def test_predicts_from_an_array_by_position():
    model = numeric_model(split(1, [0.5], leaf(1, 0), leaf(0, 1)), features=2)
    assert model.predict(np.array([[9, 0], [0, 0.5], [9, np.nan]])).tolist() == ["c0", "c1", "c0"]


def test_probabilities_and_importances_equal_scikit_learns():
    from sklearn.ensemble import RandomForestClassifier

    def convert(tree, index=0):
        if tree.children_left[index] < 0:
            return Node(tuple(round(share * tree.weighted_n_node_samples[index]) for share in tree.value[index, 0]))
        children = convert(tree, tree.children_left[index]), convert(tree, tree.children_right[index])
        return split(int(tree.feature[index]), [float(np.nextafter(tree.threshold[index], np.inf))], *children)

    rng = np.random.default_rng(0)
    rows = rng.integers(0, 20, (300, 5)).astype(float)
    labels = (rows[:, 0] + rows[:, 1] / 2 + rng.integers(0, 6, 300)) // 12
    forest = RandomForestClassifier(7, max_depth=4, random_state=0).fit(rows, labels)
    model = numeric_model(*(convert(tree.tree_) for tree in forest.estimators_), features=5)
    assert model.feature_importances == pytest.approx(forest.feature_importances_, abs=1e-12)
    assert model.votes(rows) / (7 * ONE) == pytest.approx(forest.predict_proba(rows), abs=1e-6)


def test_useless_splits_have_no_importance():
    model = numeric_model(leaf(1, 1), split(0, [0], leaf(1, 2), leaf(7, 14)))
    assert model.feature_importances.tolist() == [0]
