"""Log loss and importance, and metrics over folds, against scikit-learn and plain numpy."""

import itertools

import numpy as np
import pytest
from sklearn import metrics as sk

from arbor_protocols import gather, reveal, simulate
from arbor_protocols.core.shares import constant, constant_bits, stack
from arbor_protocols.trees.predict import Predictor, as_it_grows
from arbor_protocols.trees.using.folds import of_fold, over_folds, read_folds
from arbor_protocols.trees.using.metrics import measure, read
from arbor_protocols.trees.using.trial import Trial
from arbor_protocols.trees.using.tries import among_all_features
from arbor_protocols.trees.using.withholding import COUNTS
from tests.support.models import KINDS, Plain, some_forest, some_model, some_rows, some_values, zeroed
from tests.support.trust import both_trusts

pytestmark = both_trusts


def measured(plain, x, y, name, cells=1 << 22):
    async def main(x, labels, *parts):
        scores = await plain.on_shares(parts, x, range(3) if name == "importance" else None, cells)
        return await reveal(*await measure(Trial(scores, labels, cells), [name]))

    return read(name, simulate(main, x, plain.labels(y), *plain.parts).value[..., 0])


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize("kind", KINDS)
def test_log_loss(kind, classes):
    random = np.random.default_rng(1)
    plain, x, y = some_model(random, kind, classes), some_rows(random, 70), random.integers(0, classes, 70)
    expected = sk.log_loss(y, plain.probabilities(x).T)
    assert measured(plain, x, y, "log_loss", cells=64) == pytest.approx(expected, abs=3e-6)


@pytest.mark.parametrize("boosted", [False, True])
def test_log_loss_of_a_model_that_is_sure_and_wrong(boosted):
    random = np.random.default_rng(2)
    plain = Plain(2, None, some_values(random, 2, 30, most=4096)) if boosted else Plain(2, some_forest(random, 2, 1))
    plain.parts[0][..., 0] = -abs(plain.parts[0][..., 0]) * boosted * 0.6
    x, y = some_rows(random, 40), random.integers(0, 2, 40)
    least = plain.probabilities(x)[y, np.arange(40)].min()
    assert least < 2**-52
    expected = sk.log_loss(y, plain.probabilities(x).T)
    assert measured(plain, x, y, "log_loss") == pytest.approx(expected, abs=3e-6)


@pytest.mark.parametrize(("kind", "classes"), [("values", 0), ("values", 2), ("forest", 3)])
def test_importance(kind, classes):
    random = np.random.default_rng(4)
    plain, x = some_model(random, kind, classes), some_rows(random, 100)

    async def main(x, *parts):
        return (await plain.on_shares(parts, x, range(3))).contributions

    sizes = abs(simulate(main, x, *plain.parts).value).sum((1, 2))
    assert measured(plain, x, np.zeros(100, int), "importance", 64) == pytest.approx(sizes / sizes.sum(), abs=1e-6)


def test_a_model_that_never_moves_has_no_importance():
    random = np.random.default_rng(5)
    assert (
        measured(Plain(2, None, zeroed(some_values(random, 2))), some_rows(random, 5), np.ones(5), "importance") is None
    )


def folded(plains, folds, name):
    """Of each model, as a try."""

    async def main(*given):
        figures, models = [], given[2 * len(folds) :]
        for (at, _), (place, plain) in itertools.product(enumerate(folds), enumerate(plains)):
            found = await plain.on_shares(models[4 * place : 4 * place + 4], given[2 * at])
            figures.append(await of_fold(name, *await measure(Trial(found, given[2 * at + 1], 1 << 20), [name])))
        figures, lacked = stack(figures).reshape(len(folds), -1), constant([0] * len(folds), COUNTS)
        (opened,) = await over_folds(name, figures, [constant_bits(True, (1,))], [lacked], 20, [None])
        return opened

    given = [part for x, y in folds for part in (x, plains[0].labels(y))]
    means, spreads = simulate(main, *given, *(part for plain in plains for part in plain.parts)).value
    return [read_folds(name, means, spreads, at) for at in range(len(plains))]


FIGURES = {
    "accuracy": lambda plain, x, y: sk.accuracy_score(y, plain.scores(x).argmax(0)),
    "auc": lambda plain, x, y: sk.roc_auc_score(y, plain.probabilities(x)[1]),
    "log_loss": lambda plain, x, y: sk.log_loss(y, plain.probabilities(x).T),
    "rmse": lambda plain, x, y: sk.root_mean_squared_error(y, plain.scores(x)[0] / 2**20),
    "mae": lambda plain, x, y: sk.mean_absolute_error(y, plain.scores(x)[0] / 2**20),
    "r2": lambda plain, x, y: sk.r2_score(y, plain.scores(x)[0] / 2**20),
}


@pytest.mark.parametrize("name", FIGURES)
def test_the_mean_and_the_spread_over_folds(name):
    random, classes = np.random.default_rng(6), 0 if name in ("rmse", "mae", "r2") else 2
    plains = [some_model(random, "values", classes) for _ in range(2)]
    folds = [(some_rows(random, rows), random.integers(0, classes or 2**17, rows)) for rows in (16, 15, 15)]
    each = np.array([[FIGURES[name](plain, *fold) for fold in folds] for plain in plains])
    for found, own in zip(folded(plains, folds, name), each, strict=True):
        assert found == pytest.approx((own.mean(), 3, own.std(), (own - each[0]).std()), rel=1e-6, abs=3e-6)


def test_a_fold_without_a_value_is_left_out():
    random = np.random.default_rng(7)
    plain, x = some_model(random, "values", 2), some_rows(random, 12)
    mixed, pure = np.arange(12) % 2, np.zeros(12, int)
    expected = FIGURES["auc"](plain, x, mixed), 2, None, None  # a spread would give the two folds away
    assert folded([plain], [(x, pure), (x, mixed), (x, mixed)], "auc")[0] == pytest.approx(expected, abs=1e-6)
    assert folded([plain], [(x, pure)], "auc") == [(None, 0, None, None)]


@pytest.mark.parametrize("kind", ["forest", "values"])
def test_each_stage_of_a_model_says_what_so_many_trees_alone_do(kind):
    random, counts = np.random.default_rng(8), [1, 3, 3, 9]
    trees, x = (some_forest if kind == "forest" else some_values)(random, 2, 9), some_rows(random, 20)
    voting = Plain(2, **{kind: trees}).voting()

    async def main(x, *parts):
        alone = (Plain(2, **{kind: trees}).shared([part[:count] for part in parts]) for count in counts)
        grown = await as_it_grows(type(trees)(*parts), 2, counts, x, voting, range(3))
        return grown, await gather(*(Predictor(model, voting, 3, range(3)).scores(x) for model in alone))

    grown, alone = simulate(main, x, *trees).value
    np.testing.assert_equal(grown, list(alone))


def test_a_model_of_some_features_names_them_among_all():
    trees, kept = some_values(np.random.default_rng(9), 2, 6), (2, 3, 7)
    found = simulate(lambda *parts: among_all_features(type(trees)(*parts), kept), *trees).value
    assert np.array_equal(found.features, np.array(kept)[trees.features])
