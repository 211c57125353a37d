"""Counts, survival, monotone constraints and λ: shares against the twin, and the twin against their meaning."""

import numpy as np
import pytest
from hypothesis import given

from arbor.job import Job
from arbor.schema import Column, Events, Schema
from arbor.tasks import Spec
from arbor.tasks.plan import plan
from arbor_protocols.trees.losses import Poisson, Survival
from arbor_protocols.trees.losses.survival import time_bins
from arbor_protocols.trees.settings import VALUE_BITS, Settings
from tests.support.strategies import examples, sources
from tests.support.tables import KINDS, Sample, assert_equals_twin, predicted, sample
from tests.support.trust import in_ways

TARGETS = {
    "classes": lambda table: table,
    "numbers": Sample.with_numbers,
    "counts": Sample.with_counts,
    "survival": Sample.with_times,
}


def boosting(**options):
    return Settings.current(model="gb", **options)


def rates(forest, values):
    return np.exp(predicted(forest, np.array(values))[:, 0] / 2**VALUE_BITS)


@pytest.mark.parametrize("target", TARGETS)
@in_ways("near", "no_dealer near")
@examples(3)
@given(source=sources)
def test_random_tables_and_constraints(target, request, source):
    source.seed(f"{request.node.name} {source.random()}")
    pick, seed = source.choice, source.getrandbits(32)
    kinds = source.choices(KINDS, k=source.randint(1, 4))
    table = sample(pick([1, 17, 130, 200]), kinds, classes=2, seed=seed)
    table = table.with_counts(pick([17, 14, 7, -3]), seed) if target == "counts" else TARGETS[target](table)
    table = table._replace(directions=tuple(pick([1, -1, 0]) for _ in kinds))
    if pick([True, False]):
        table = table.with_weights(pick([-3, 5, 10]), seed)
    options = {"depth": source.randint(1, 3), "bins": pick([2, 8]), "learning_rate": pick([0.1, 1]), "trees": 3}
    options |= {"l2": pick([0, 0.3, 1, 50]), "min_leaf": pick([None, 1])}
    options |= {"subsample": pick([1, 0.6]), "colsample": pick([1, 0.5])}
    assert_equals_twin(table, boosting(**options), cells=pick([300, 1 << 22]), rows_at_once=pick([64, 9000]))


@pytest.mark.parametrize("target", TARGETS)
def test_a_sweep_through_every_cut_never_goes_the_wrong_way(target):
    table = sample(1500, ["spread", "gaps", "ties", "spread"], classes=2, bits=12)
    waves = np.sin(table.values[0] / 300) + np.sin(table.values[1] / 400) * np.sign(table.values[3])
    table = TARGETS[target](table._replace(labels=1 * (waves + (table.values[0] - table.values[1]) / 1500 > 0)))

    def moves(forest, feature):
        cuts = np.setdiff1d([table.codes.lowest, *forest.thresholds[forest.features == feature, 0]], table.codes.never)
        swept = np.repeat(table.values[:, :200], len(cuts), 1)
        swept[feature] = np.tile(cuts, 200)
        return np.diff(predicted(forest, swept).reshape(200, -1))

    settings = boosting(trees=12, depth=4, learning_rate=0.7, l2=0.3)
    free, held = table.twin(settings), table._replace(directions=(1, -1, 0, 0)).twin(settings)
    assert moves(free, 0).min() < 0 < moves(free, 1).max()
    assert moves(held, 0).min() == 0 < moves(held, 0).max()
    assert moves(held, 1).max() == 0 > moves(held, 1).min()


@pytest.mark.parametrize("l2", [0, 0.5, 1, 30])
def test_l2_is_so_many_more_rows_at_the_mean(l2):
    table = sample(8, ["flag"])._replace(values=np.array([[0, 0, 0, 0, 1, 1, 1, 1]]), classes=0)
    table = table._replace(labels=table.values[0] * 2000 - 1000)
    forest = table.twin(boosting(trees=1, depth=1, learning_rate=1, min_leaf=1, l2=l2))
    assert forest.values[0, 1, 0] / 2**VALUE_BITS == pytest.approx(4000 / (4 + l2), rel=0.001)


@pytest.mark.parametrize(("label_scale", "rate"), [(14, 0.002), (14, 0.3), (7, 0.05), (7, 80), (-3, 40_000)])
def test_counts_give_each_group_its_events_over_its_exposure(label_scale, rate):
    table, random, loss = sample(20_000, ["flag"]), np.random.default_rng(0), Poisson(0, label_scale, 16)
    group, exposures = table.values[0], random.uniform(0, 1, 20_000) * (1 + table.values[0])
    counts = random.poisson(rate * exposures * (1 + 2 * group))
    table = table._replace(labels=loss.labels_of(counts, exposures), classes=0, events=loss)
    true = np.bincount(group, counts) / np.bincount(group, exposures)
    assert rates(table.twin(boosting(depth=1)), [[0, 1]]) == pytest.approx(true, rel=0.03)


def test_survival_finds_the_hazards_ratio_though_one_group_leaves_early():
    table, random = sample(20_000, ["flag"]), np.random.default_rng(0)
    group = table.values[0]
    ends, leaves = random.exponential(500 / (1 + group)), random.uniform(0, 100 / (1 + 4 * group))
    labels = np.stack([ends <= leaves, time_bins(np.minimum(ends, leaves), 200)])
    table = table._replace(labels=labels, classes=0, events=Survival())
    low, high = rates(table.twin(boosting(depth=1)), [[0, 1]])
    assert high / low == pytest.approx(2, rel=0.25)  # the shares of events are 9% and 4%


def test_the_baseline_is_nelson_and_aalens():
    labels = np.stack([[1, 1, 0, 1, 0], time_bins([0, 3, 3, 7, 10], 10)])
    baseline = Survival().baseline_in_the_clear(labels, np.array([1, 1, 1, 2, 1]), 6)
    found = np.exp(baseline[time_bins([0, 2.9, 3, 6, 10], 10)] / 2**VALUE_BITS)
    assert found == pytest.approx([1 / 6, 1 / 6, 1 / 6 + 1 / 5, 1 / 6 + 1 / 5, 1 / 6 + 1 / 5 + 2 / 3], rel=1e-3)
    assert (np.diff(time_bins(np.linspace(0, 1, 9000), 1)) <= 1).all()


@pytest.mark.parametrize("dealer", [True, False])
def test_events_cost_no_more_than_two_classes_and_constraints_a_quarter_more(dealer):
    columns = tuple(Column(f"x{at}", bound=1) for at in range(30))

    def a_tree(schema, **options):
        job = Job(schema, boosting(trees=50, depth=3, learning_rate=0.1, **options), dealer=dealer)
        more, fewer = (plan(job, Spec("train", 1000, finished=tuple(range(done)))).cost for done in (1, 2))
        return np.array([more.rounds - fewer.rounds, sum(more.bytes.values()) - sum(fewer.bytes.values())])

    two = a_tree(Schema(columns, "y", ("0", "1")))
    for events, bound in (Events("count", "years", 2), 50), (Events("survival", "days", 999), 1):
        assert (a_tree(Schema(columns, "y", (), label_bound=bound, events=events)) <= two).all()
    every_column = tuple((column.name, 1) for column in columns)
    assert (a_tree(Schema(columns, "y", ("0", "1")), monotone=every_column) <= 1.25 * two).all()
