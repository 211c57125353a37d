"""The metrics on shares, against scikit-learn's."""

import numpy as np
import pytest
from scipy.stats import ks_2samp
from sklearn import metrics as sk

from arbor_protocols import Ring, gather, reveal, simulate
from arbor_protocols.core.forms import FAR, NEAR
from arbor_protocols.trees.model import value_bits
from arbor_protocols.trees.settings import LABEL_BITS, VALUE_BITS, WEIGHT_BITS
from arbor_protocols.trees.using.metrics import ERROR_BITS, METRICS, UNDEFINED, measure, merit, read
from arbor_protocols.trees.using.scores import Scores
from arbor_protocols.trees.using.trial import EDGES, Trial
from tests.support.models import KINDS, Plain, some_model, some_rows, some_values, zeroed
from tests.support.trust import both_trusts

pytestmark = both_trusts

OF_EVENTS = ["deviance", "concordance"]  # which test_events.py of the command selects by
OF_NUMBERS = ["rmse", "mae", "r2"]


def opened(plain, x, y, names, forms=NEAR):
    async def main(x, labels, *parts):
        trial = Trial(await plain.on_shares(parts, x), labels, 1 << 22)
        return await gather(*(reveal(figure[..., 0]) for figure in await measure(trial, names)))

    return simulate(main, x, plain.labels(y), *plain.parts, forms=forms).value


def measured(plain, x, y, names, forms=NEAR, label_scale=0):
    return [
        read(name, value, label_scale) for name, value in zip(names, opened(plain, x, y, names, forms), strict=True)
    ]


def by_libraries(plain, x, y, weights, positive):
    if not plain.classes:
        scoring = sk.root_mean_squared_error, sk.mean_absolute_error, sk.r2_score
        found = plain.scores(x)[0] / 2**VALUE_BITS
        return {name: f(y, found, sample_weight=weights) for name, f in zip(OF_NUMBERS, scoring, strict=True)}
    chances, found, weighed = plain.probabilities(x), plain.scores(x).argmax(0), {"sample_weight": weights}
    area, above = sk.roc_auc_score(y, chances[1], **weighed), chances[positive] >= np.array([0, *EDGES])[:, None]
    return {
        "accuracy": sk.accuracy_score(y, found, **weighed),
        "majority": np.bincount(y, weights).max() / weights.sum(),
        "confusion": sk.confusion_matrix(y, found, **weighed),
        "auc": area,
        "gini": 2 * area - 1,
        "ks": ks_2samp(*(np.repeat(chances[1][y == label], weights[y == label]) for label in (0, 1))).statistic,
        "log_loss": sk.log_loss(y, chances.T, **weighed),
        "brier": sk.brier_score_loss(y, chances[1], **weighed),
        "bands": above * weights @ np.eye(2)[y],
    }


@pytest.mark.parametrize(
    ("kind", "classes", "weighted"), [("values", 2, True), ("forest", 2, False), ("values", 0, True)]
)
def test_every_metric_of_every_group_is_that_of_the_libraries(kind, classes, weighted):
    random, rows, positive = np.random.default_rng(3), 70, int(not weighted)
    plain, x, y = some_model(random, kind, classes), some_rows(random, rows), random.integers(0, classes or 2**17, rows)
    weights = random.choice([0, 1, 3, 2**WEIGHT_BITS], rows) if weighted else np.ones(rows, int)
    group, names = random.integers(0, 3, rows), list(by_libraries(plain, x, y, weights, positive))

    async def main(x, labels, weights, groups, *parts):
        found = await plain.on_shares(parts, x)
        trial = Trial(found, labels, 256, weights if weighted else None, groups, positive)
        return await gather(*map(reveal, await measure(trial, names)))

    figures = simulate(main, x, plain.labels(y), weights, np.arange(2)[:, None] == group, *plain.parts).value
    for at, some in enumerate([group >= 0, group == 0, group == 1]):
        expected = by_libraries(plain, x[:, some], y[some], weights[some], positive)
        for name, figure in zip(names, figures, strict=True):
            np.testing.assert_allclose(read(name, figure[..., at]), expected[name], 1e-7, 3e-6, err_msg=name)


@pytest.mark.parametrize(("kind", "forms"), list(zip(KINDS, [NEAR, FAR, NEAR, NEAR], strict=True)))
def test_two_classes(kind, forms):
    random = np.random.default_rng(0)
    plain, x = some_model(random, kind, 2), some_rows(random, 50)
    chance = plain.probabilities(x)[1]
    y, found = 1 * (random.random(50) < chance), plain.scores(x).argmax(0)
    assert len(set(chance)) < 40  # so ties count
    accuracy, confusion, area = measured(plain, x, y, ["accuracy", "confusion", "auc"], forms)
    assert accuracy == pytest.approx(sk.accuracy_score(y, found), abs=1e-9)
    assert confusion == sk.confusion_matrix(y, found).tolist()
    assert area == pytest.approx(sk.roc_auc_score(y, chance), abs=1e-6)


def test_a_confusion_matrix_has_a_place_for_absent_classes():
    random = np.random.default_rng(0)
    plain, x, y = some_model(random, "values", 5), some_rows(random, 64), np.full(64, 3)
    expected = sk.confusion_matrix(y, plain.scores(x).argmax(0), labels=range(5))
    assert measured(plain, x, y, ["confusion"]) == [expected.tolist()]


@pytest.mark.parametrize(
    ("margins", "y"),
    [([0, 0], [0, 1]), ([-1, 1], [0, 1]), ([1, -1], [0, 1]), ([1, 1, 0, -1, -1, 1, 0], [1, 0, 0, 1, 0, 1, 1])],
)
def test_ranks_of_margins_that_fill_their_ring(margins, y):
    scores, labels = np.array([[0] * len(y), margins]) * (2**14 - 1), np.arange(2)[:, None] == y

    def main(scores, labels):
        return measure(Trial(Scores(scores, None), labels, 1 << 22), ["auc", "ks"])

    area, gap = simulate(main, scores, labels, ring=Ring(16)).value
    assert read("auc", area[0]) == pytest.approx(sk.roc_auc_score(y, margins), abs=1e-6)
    assert read("ks", gap[0]) == pytest.approx(abs(np.subtract(*sk.roc_curve(y, margins)[:2])).max(), abs=1e-6)


@pytest.mark.parametrize("case", ["near", "unrelated", "furthest"])
def test_numbers(case):
    random, top = np.random.default_rng(0), 2**LABEL_BITS
    plain, x = some_model(random, "values", 0), some_rows(random, 63)
    y = random.choice([-top, top], 63)
    if case == "near":
        y = (plain.scores(x)[0] >> VALUE_BITS) + random.integers(-9999, 9999, 63)
    if case == "furthest":
        plain.values.values[:] = (2 ** (value_bits(3, 0) - 1) - 1) // 3
        y = (np.arange(63) == 0) - top
    truth, found = y / 8, plain.scores(x)[0] / 2**VALUE_BITS / 8
    rmse, mae, r2 = measured(plain, x, y, OF_NUMBERS, label_scale=3)
    assert rmse == pytest.approx(sk.root_mean_squared_error(truth, found), abs=1e-6)
    assert mae == pytest.approx(sk.mean_absolute_error(truth, found), abs=2**-ERROR_BITS / 8)
    assert r2 == pytest.approx(sk.r2_score(truth, found), rel=1e-9, abs=1e-6)


def test_an_error_is_opened_no_finer_than_the_labels_are_held():
    random = np.random.default_rng(0)
    plain, x, y = Plain(0, values=zeroed(some_values(random, 0))), some_rows(random, 4), np.array([0, 3, 1, 0])
    coarse = opened(plain, x, y, ["rmse", "mae"])
    plain.values.values[:] = -5
    assert opened(plain, x, y, ["rmse", "mae"]) == coarse == (10 / 4 * 2**ERROR_BITS, 4 / 4 * 2**ERROR_BITS)


@pytest.mark.parametrize(("classes", "name"), [(2, "auc"), (0, "r2")])
@pytest.mark.parametrize(("rows", "label"), [(1, 0), (9, 1)])
def test_one_label_throughout_opens_only_that_there_is_no_answer(classes, name, rows, label):
    random = np.random.default_rng(rows)
    plain = some_model(random, "values", classes)
    (value,) = opened(plain, some_rows(random, rows), np.full(rows, label), [name])
    assert value == UNDEFINED
    assert read(name, value) is None


@pytest.mark.parametrize(("classes", "name"), [(3, "auc"), (0, "accuracy"), (0, "confusion"), (2, "mae"), (0, "f1")])
def test_a_metric_must_suit_the_target(classes, name):
    random = np.random.default_rng(0)
    with pytest.raises(ValueError, match=f"'{name}' is no metric for"):
        opened(Plain(classes, values=some_values(random, classes)), some_rows(random, 2), np.arange(2), [name])


@pytest.mark.parametrize("name", [name for name, metric in METRICS.items() if metric.better and name not in OF_EVENTS])
def test_merit_orders_models_as_the_weighted_metric_does(name):
    random, classes = np.random.default_rng(0), 0 if name in OF_NUMBERS else 2
    x, y, weights = some_rows(random, 20), random.integers(0, classes or 2**17, 20), random.choice([0, 1, 700], 20)
    models = [some_model(random, "values", classes) for _ in range(3)]

    def merit_of(plain):
        async def main(x, labels, weights, *parts):
            return await merit(Trial(await plain.on_shares(parts, x), labels, 1 << 22, weights), name)

        return simulate(main, x, plain.labels(y), weights, *plain.parts).value

    figures = [METRICS[name].better * by_libraries(plain, x, y, weights, 1)[name] for plain in models]
    assert np.argsort(list(map(merit_of, models))).tolist() == np.argsort(figures).tolist()
