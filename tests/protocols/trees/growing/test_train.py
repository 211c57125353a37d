"""Secure training against the twin, and the twin against scikit-learn."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.tree import DecisionTreeClassifier

from arbor.model.clear import ClearForest
from arbor_protocols import mask, simulate
from arbor_protocols.trees.discretize import discretize
from arbor_protocols.trees.draws import Draws
from arbor_protocols.trees.forest import levels
from arbor_protocols.trees.grow import sid3t
from arbor_protocols.trees.growing.gini import best_split
from arbor_protocols.trees.settings import Settings
from arbor_protocols.trees.sizing.widths import gini_bits, scoring_ring
from tests.support.strategies import assert_same, examples, signed, sources
from tests.support.tables import KINDS, assert_equals_twin, assert_same_forest, sample
from tests.support.trust import WAYS, both_trusts, in_turn

MODELS = {
    "xt-ranked": {"model": "xt", "trees": 3, "features": 6},
    "xt-wide": {"model": "xt", "trees": 3, "features": 1},
    **{
        f"{model}-{split}-{binning}": {"model": model, "trees": trees, "split": split, "binning": binning, "bins": 4}
        for model, trees in (("dt", 1), ("rf", 3))
        for split in ("binary", "multiway")
        for binning in ("width", "quantile")
    },
}
AWKWARD = {
    "one class": sample(9, classes=1),
    "one row": sample(1),
    "only flags": sample(65, ["flag"] * 5),
    "nothing to learn": sample(7, ["absent", "constant"] * 3),
    "8 bits": sample(14, ["extremes", "gaps"] * 3, bits=8, classes=5),
    "48 bits": sample(12, ["extremes", "gaps"] * 3, bits=48, classes=2),
}


def gain(branches):
    return sum(Fraction(int((counts**2).sum()), int(counts.sum())) for counts in branches if counts.any())


def family(forest, tree=0):
    """Each inner node's index, with its children's."""
    branches = forest.thresholds.shape[2] + 1
    for above, below in itertools.pairwise(levels(forest.counts.shape[1], branches)):
        yield from zip(range(above.start, above.stop), np.r_[below].reshape(branches, -1).T, strict=True)


def routed(forest, values):
    """Each node of the first tree that splits, with its children and the rows that reach it."""
    reach = {0: np.arange(values.shape[1])}
    for node, children in family(forest):
        if forest.counts[0, children].any():
            rows = reach[node]
            taken = np.searchsorted(forest.thresholds[0, node], values[forest.features[0, node], rows], "right")
            reach.update({child: rows[taken == branch] for branch, child in enumerate(children)})
            yield node, children, rows


@in_turn("model", MODELS)
def test_every_kind_of_column_and_nothing_below_a_classifying_node(model):
    table, settings = sample(300, KINDS[::-1]), Settings(**MODELS[model], depth=3, min_fraction=0.5)
    assert table.recipe(settings).ranks_values == (model == "xt-ranked")
    forest, classifying = assert_equals_twin(table, settings), 0
    for (counts, features, thresholds), (node, children) in itertools.product(
        zip(*forest, strict=True), family(forest)
    ):
        if 2 * counts[node].sum() <= counts[0].sum() or counts[node].max() == counts[node].sum():
            classifying += counts[node].any()
            assert not (counts[children].any() or features[node] or thresholds[node].any())
        else:
            assert_same(counts[children].sum(0), counts[node])
    assert classifying


@in_turn("case", itertools.product(MODELS, AWKWARD), WAYS[:-1])  # five ways, so that each table meets them all
def test_awkward_tables(case):
    model, table = case
    assert_equals_twin(AWKWARD[table], Settings(**MODELS[model], depth=2))


@in_turn("model", MODELS, WAYS[::-1])
@examples(5)
@given(source=sources)
def test_random_shapes_and_layouts(model, source):
    source.seed(f"{model} {source.random()}")
    pick, kind = source.choice, MODELS[model]["model"]
    kinds = source.choices(KINDS, k=source.randint(5, 7) if model == "xt-wide" else source.randint(1, 4))
    rows = pick([2, 3, 17, 63, 64, 65, 131])
    table = sample(rows, kinds, classes=source.randint(1, 4), bits=source.randint(8, 48), seed=source.getrandbits(32))
    options = {"depth": source.randint(1, 3), "bins": pick([2, 3, 5]), "min_fraction": pick([0, 0, 0.1, 1])}
    if kind == "rf":
        options |= {"samples": pick([None, 1, 63, 300]), "features": source.randint(1, len(kinds))}
    layout = {"cells": pick([300, 1 << 22]), "rows_at_once": pick([50, 64, 9000]), "keep_open": pick([True, False])}
    assert_equals_twin(table, Settings(**MODELS[model] | options), trees_at_once=pick([1, 2, 3]), **layout)


@both_trusts
@pytest.mark.parametrize("model", ["xt-ranked", "xt-wide", "dt-binary-width", "rf-multiway-quantile"])
def test_the_smallest_layout(model):
    table = sample(65, ["gaps", "flag", "spread", "flag", "flag"], bits=8)
    assert_equals_twin(table, Settings(**MODELS[model], depth=2), trees_at_once=1, cells=1, rows_at_once=33)


@pytest.mark.parametrize(
    "model", ["xt-ranked", "xt-wide", "dt-binary-quantile", "rf-binary-width", "rf-multiway-quantile"]
)
def test_30000_rows(model):
    table = sample(30_000, ["spread", "flag", "flag", "flag", "gaps"], classes=2)
    settings = Settings(**MODELS[model] | {"trees": 1}, depth=2)
    assert gini_bits(30_000, table.recipe(settings).branches) > 64
    assert_equals_twin(table, settings)


@both_trusts
def test_at_30000_rows_a_64_bit_gini_would_choose_the_worse_split():
    counts = np.array([[[7500, 7500], [7500, 7500]], [[14_000, 1000], [1000, 14_000]]])
    difference = int((gain(counts[0]) - gain(counts[1])) * 15_000**4)
    assert difference < -(2**64)
    assert difference % 2**64 < 2**63

    async def choose(shared):
        return await best_split(await mask(shared), 30_000)

    assert_same(simulate(choose, counts, ring=scoring_ring(30_000, 2)).value, [False, True])


@pytest.mark.parametrize("branches", [2, 3, 5, 7])
def test_the_width_of_the_gini_covers_all_branch_sizes(branches):
    for rows in range(1, 10):
        splits = (np.bincount(taken) for taken in itertools.combinations_with_replacement(range(branches), rows))
        assert rows * max(int(np.maximum(sizes, 1).prod()) for sizes in splits) ** 2 < 2 ** (
            gini_bits(rows, branches) - 1
        )


@pytest.mark.parametrize("binning", ["width", "quantile"])
def test_each_binary_split_gains_as_much_as_scikit_learns_best(binning):
    table, bins = sample(200, ["spread", "ties", "spread", "spread"], bits=16), 8
    forest = table.trained(Settings("dt", depth=4, bins=bins, binning=binning))
    binned = []
    for column in table.values:
        i = np.arange(1, bins)
        cuts = column.min() + i * np.ptp(column) // bins if binning == "width" else np.sort(column)[i * 200 // bins]
        binned.append(np.searchsorted(cuts, column, "right"))
    splits = list(routed(forest, table.values))
    assert len(splits) > 8
    for _, children, rows in splits:
        x, y = np.transpose(binned)[rows], table.labels[rows]
        leaves = DecisionTreeClassifier(max_depth=1, random_state=0).fit(x, y).apply(x)
        assert gain(forest.counts[0, children]) == gain(np.bincount(y[leaves == leaf]) for leaf in set(leaves))


@both_trusts
@examples(12)
@given(st.integers(2, 60), st.sampled_from([1, 2, 63, 65]), st.sampled_from([2, 3, 5, 16]), sources)
def test_discretize(bits, rows, bins, source):
    x = signed(source, bits, (3, rows))
    x[2] = x[2, 0]
    low, high = x.min(1, keepdims=True), x.max(1, keepdims=True)
    expected = sum(1 * (x >= low + i * (high - low) // bins) for i in range(1, bins))
    assert_same(simulate(discretize, x, bins=bins, bits=bits).value, expected[:, None] == np.arange(bins)[:, None])


@both_trusts
def test_sid3t_on_discretized_columns_is_the_papers_tree():
    table = sample(120, ["spread", "ties", "constant", "duplicate", "extremes"])

    async def main(values, _, labels):
        return await sid3t(await discretize(values, 3), labels, depth=3, small=6)

    twin = table.twin(Settings("dt", depth=3, bins=3, binning="width", split="multiway", min_fraction=0.05))
    assert_same_forest(simulate(main, *table.inputs).value[:2], twin[:2])


@both_trusts
def test_sid3t_on_categories():
    random = np.random.default_rng(0)
    x = random.integers(0, [[3], [4], [2], [3]], (4, 300))
    y = np.where(random.random(300) < 0.8, x[1] % 3 * x[2], x[3])
    features, labels = x[:, None] == np.arange(x.max() + 1)[:, None], y == np.arange(y.max() + 1)[:, None]
    forest = ClearForest(*simulate(sid3t, features, labels, depth=3).value)
    assert len(list(routed(forest, x))) > 4
    for node, children, rows in routed(forest, x):
        counts = features[..., rows].astype(int) @ labels[:, rows].T
        best = max(range(len(x)), key=lambda feature, counts=counts: gain(counts[feature]))
        assert forest.features[0, node] == best
        assert_same(forest.counts[0, children], counts[best])


def test_draws_follow_the_seed_and_the_tree_alone():
    draws = Draws(1)
    assert_same(draws.ratios(range(4), 9)[2:], Draws(1).ratios(range(2, 4), 9))
    assert len({one.ratios(range(1), 50).tobytes() for one in (draws, Draws(2), Draws(), Draws())}) == 4
    assert set(draws.ratios(range(1), 5000).flat) == set(range(1, 256))
    assert all(len(set(row)) == 5 for row in draws.features_without_replacement(range(20), 6, 5))
    assert_same(draws.multiplicities(range(3), 10, 25).sum(1), [25] * 3)
    assert draws.quantile_rows(100_000, 256).max() > 90_000
