"""Whatever arbor trains, it can use: also at the largest weights that a recipe allows."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from arbor.job import Job
from arbor.launch.rehearsal import Rehearsal
from arbor.model.half import Half, reveal_pair
from arbor.pooling.rows import Rows
from arbor.schema import Column, Schema
from arbor.tasks import Asked
from arbor.tasks.budget import recipe_of
from arbor_protocols.core.ring import Z64
from arbor_protocols.simulation import split
from arbor_protocols.trees.forest import Forest, ValueForest
from arbor_protocols.trees.model import Model
from arbor_protocols.trees.recipe import MOST_WEIGHT
from arbor_protocols.trees.settings import Settings, SettingsError
from tests.support.strategies import examples

SCHEMA = Schema((Column("x", bound=124),), "y", ("no", "yes"), bits=8, weight="w", weight_bound=3.0)
X = np.array([[-5, 5, 7]])
ROWS = Rows(X, np.zeros(X.shape, bool), np.array([0, 1, 0]), np.full(3, 256))


def assert_can_be_used(halves):
    model = reveal_pair(halves)
    expected = model.answer(X.T, asked := Asked(True, 1))
    with Rehearsal(processes=False) as roles:
        predicted, shares, reasons = roles.use("predict", halves, ROWS, asked).value[:3]
        figures = roles.use("evaluate", halves, ROWS).value
    assert np.array_equal(predicted, expected.predicted)
    assert np.array_equal(reasons, expected.reasons)
    assert shares == pytest.approx(expected.probabilities, abs=1e-6)
    assert figures["accuracy"] == pytest.approx(np.mean(predicted == ROWS.labels), abs=1e-6)


def test_a_balanced_bootstrap_of_weighted_rows():
    given = Settings.current(model="rf", trees=1, depth=1, bins=2, sampling="bootstrap", class_weight="balanced")
    x = np.arange(2897)[None] % 21 - 10
    rows = Rows(x, np.zeros(x.shape, bool), 1 * (x[0] > 0), 256 * (1 + x[0] % 3))
    with Rehearsal(processes=False) as roles:
        halves = roles.train(Job(SCHEMA, replace(given, binning="width")), rows).value
    assert halves[0].samples > 2**40
    assert_can_be_used(halves)


def heaviest(job):
    """The recipe with the most rows that is not refused."""
    low, high = 1, 10**9
    while low < high:
        try:
            recipe_of(job, job.settings, middle := (low + high + 1) // 2)
            low = middle
        except SettingsError:
            high = middle - 1
    return recipe_of(job, job.settings, low)


@examples(8)
@given(
    st.sampled_from([{"model": "rf", "sampling": "bootstrap"}, {"model": "dt"}, {"model": "gb"}]),
    st.sampled_from(["balanced", (1, 10_000), (1e-6, 1e-2)]),
    st.floats(0, 1),
)
def test_a_stump_of_the_greatest_weight(model, class_weight, share):
    job = Job(SCHEMA, Settings.current(**model, trees=1, depth=1, class_weight=class_weight))
    recipe = heaviest(job)
    assume((total := recipe.total_weight) > MOST_WEIGHT >> 4)
    few, test = int(share * (total // 4)), ([[0]], [[[1]]])
    if recipe.boosted:
        trees = ValueForest([[[-900], [700]]], [[64 * (few + 1), 64 * (total - few - 1)]], *test)
    else:
        trees = Forest([[[total // 2, total // 2], [total // 2 - 1, few], [1, total // 2 - few]]], *test)
    shares = zip(*(split(np.array(part), Z64)[:2] for part in trees), strict=True)
    halves = [Half.trained(at, b"run", job, [recipe], Model.of(type(trees)(*own), 2)) for at, own in enumerate(shares)]
    assert_can_be_used(tuple(Half.from_dict(half.to_dict()) for half in halves))
