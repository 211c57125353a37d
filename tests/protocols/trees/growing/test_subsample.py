"""Boosted trees that draw rows and features: shares against the twin, and the twin against its meaning."""

import numpy as np
import pytest

from arbor_protocols import simulate
from arbor_protocols.core.forms import FAR, NEAR
from arbor_protocols.core.runtime import runtime
from arbor_protocols.trees.boost import shuffle
from arbor_protocols.trees.cuts import columns, pool
from arbor_protocols.trees.draws import Draws, sampled_places, tried_cuts
from arbor_protocols.trees.layout import fit
from arbor_protocols.trees.recipe import Recipe
from arbor_protocols.trees.settings import VALUE_BITS, Settings, SettingsError
from arbor_protocols.trees.sizing.memory import TooLargeError
from tests.support.roles import counted
from tests.support.tables import (
    SEED,
    assert_same_forest,
    leaf_of,
    predicted,
    sample,
    small_boosting,
    train_table,
)

TABLE = sample(150, ["gaps", "ties", "spread"], classes=3, bits=8).with_text(3)
CASES = {
    "rows": (TABLE, {"subsample": 0.5}, {"forms": NEAR, "rows_at_once": 64}),
    "rows, held by each tree": (TABLE, {"subsample": 0.5, "cutsample": 0.5}, {"forms": NEAR, "holds_all": False}),
    "rows that leave chunks empty": (TABLE, {"subsample": 0.01}, {"forms": NEAR, "rows_at_once": 64}),
    "cuts": (TABLE, {"bins": 16, "trees": 3, "binning": "capped", "cutsample": 0.5}, {"forms": NEAR}),
    "cuts that are counted one by one": (TABLE, {"cutsample": 0.2, "subsample": 0.6}, {"forms": FAR}),
    "features": (TABLE.with_numbers(), {"colsample": 0.5, "min_leaf": 2}, {"forms": FAR}),
    "both, with weights": (
        TABLE.with_weights(),
        {"subsample": 0.7, "colsample": 0.4, "cutsample": 0.8, "class_weight": "balanced"},
        {"forms": NEAR, "keep_open": False, "holds_all": False},
    ),
    "one of each": (TABLE.with_numbers(), {"subsample": 0.001, "colsample": 0.001}, {"forms": NEAR}),
}


@pytest.mark.parametrize("dealer", [True, False])
@pytest.mark.parametrize("case", CASES)
def test_the_model_is_the_twins(case, dealer, loops, monkeypatch):
    monkeypatch.setattr(pool, "_BAND", 64)
    monkeypatch.setattr(columns, "_A_COMPARISON", -1000 if "both" in case else 1000)
    table, options, layout = CASES[case]
    settings = small_boosting(**options)
    assert_same_forest(table.trained(settings, dealer=dealer, **layout), table.twin(settings))


def test_a_tree_learns_from_its_own_rows_and_all_rows_move_on():
    table = sample(400, ["spread", "ties", "spread"]).with_numbers()
    forest = table.twin(small_boosting(trees=3, subsample=0.29, learning_rate=1, min_leaf=1))
    order = Draws(SEED).order(0, 400)[Draws(SEED).order(1, 400)]
    rows = [order[sampled_places(tree, 400, 116)] for tree in range(3)]
    assert len({tuple(own) for own in rows}) == 3
    assert (forest.weights.sum(1) == 116).all()
    before = predicted(forest._replace(values=forest.values[:2]), table.values)[:, 0] / 2**VALUE_BITS
    leaves, residuals = leaf_of(forest, table.values, 2)[rows[2]], (table.labels - before)[rows[2]]
    steps = np.bincount(leaves, residuals, 4) / (np.bincount(leaves, minlength=4) + 1)
    assert forest.values[2, :, 0] / 2**VALUE_BITS == pytest.approx(steps, abs=0.5)


def test_a_tree_splits_on_its_own_features_alone():
    table = sample(300, ["spread"] * 7)
    forest = table.twin(small_boosting(trees=9, depth=3, colsample=0.3))
    drawn = Draws(SEED).features_without_replacement(range(9), 7, 2)
    used = [set(forest.features[tree][forest.thresholds[tree, :, 0] != table.codes.never]) for tree in range(9)]
    assert all(some and some <= set(own) for some, own in zip(used, drawn, strict=True))
    assert len(set.union(*used)) > 4


@pytest.mark.parametrize(("cuts", "tried"), [(1, 1), (15, 7), (31, 15), (31, 24), (255, 2)])
def test_the_trees_take_the_cuts_in_turn(cuts, tried):
    turns = np.stack([tried_cuts(tree, 3, cuts, tried) for tree in range(cuts)])
    assert (turns.sum(2) == tried).all() and (turns.sum(0) == tried).all()
    assert np.diff(np.flatnonzero(np.tile(turns[0, 0], 2))).max() == -(-cuts // tried)


def test_a_tree_tries_every_second_cut_unless_trees_are_few_or_it_is_told_to_try_all():
    table = sample(160, ["ties"])._replace(values=np.arange(160)[None], labels=np.arange(160) // 80, classes=2)

    def first_cuts(**options):
        return table.twin(small_boosting(bins=16, depth=1, learning_rate=0.01, **options)).thresholds[:2, 0, 0].tolist()

    assert first_cuts(trees=20, cutsample=1) == first_cuts(trees=19) == [79, 79]
    assert first_cuts(trees=20) in ([69, 79], [89, 79])
    assert small_boosting(bins=16, trees=20).cuts_per_tree(numbers=True) == 15


@pytest.mark.parametrize("party", [0, 1])
@pytest.mark.parametrize("dealer", [True, False])
def test_one_party_alone_hides_who_is_in_a_tree(party, dealer):
    """All else is the same in both runs: the public draws, and the other party's order."""

    async def first_tree(ids, secret):
        (shuffled,) = await shuffle([ids], Draws(SEED, coins=secret if runtime().party == party else 0))
        return shuffled[sampled_places(0, 400, 200)]

    one, other = (set(simulate(first_tree, np.arange(400), secret=secret, dealer=dealer).value) for secret in (1, 2))
    assert len(one) == 200 and 70 < len(one & other) < 130


def test_a_subsample_sends_less_than_all_rows_do():
    def sent(share):
        layout = fit(Recipe(Settings.current(model="gb", trees=8, subsample=share), 20_000, (True,) * 4, 2), 2 << 30)
        return sum(counted(train_table, *sample(20_000, ["ties"] * 4, classes=2).inputs, layout=layout).bytes.values())

    assert sent(0.8) < sent(1)


@pytest.mark.parametrize("name", ["subsample", "colsample", "cutsample"])
@pytest.mark.parametrize(
    ("value", "options", "problem"),
    [
        *((value, {}, "above 0 and up to 1") for value in (0, 1.5, -1, float("nan"), True, "half")),
        (0.5, {"model": "rf"}, "gb alone"),
        (0.5, {"epsilon": 1}, "does not go with epsilon"),
    ],
)
def test_a_share_that_makes_no_sense_is_refused(name, value, options, problem):
    with pytest.raises(SettingsError, match=f"{name} .*{problem}"):
        Settings.current(**{"model": "gb", name: value} | options)


def test_a_million_rows_fit_the_default_memory_only_with_a_subsample():
    def layout(share):
        return fit(Recipe(Settings.current(model="gb", subsample=share), 10**6, (True,) * 20, 2), 2 << 30, forms=NEAR)

    assert [(layout(share).holds_all, layout(share).keep_open) for share in (0.2, 0.9)] == [
        (False, True),
        (False, False),
    ]
    with pytest.raises(TooLargeError):
        layout(1)
