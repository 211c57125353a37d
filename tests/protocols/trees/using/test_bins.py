"""Predicting from bins gives what the trees give on the values."""

import numpy as np
import pytest

from arbor_protocols import simulate
from arbor_protocols.blocks import fetch
from arbor_protocols.core.runtime import runtime
from arbor_protocols.gates.masked import mask
from arbor_protocols.trees import predict
from arbor_protocols.trees.forest import ValueForest
from arbor_protocols.trees.sizing import voting as sizing
from tests.support.models import CODES, Plain
from tests.support.trust import both_trusts


def binned_model(random, numeric, count, classes, rows):
    """Cuts that repeat and lie at the ends of the codes, nodes that do not split, and rows that sit on the cuts."""
    ends = [CODES.lowest, CODES.lowest + 1, -3, 0, 1, 2, 50, CODES.highest, CODES.never]
    numeric = np.array(numeric)[:, None]
    cuts = np.where(numeric, np.sort(random.choice(ends, (len(numeric), count))), [1] + [CODES.never] * (count - 1))
    features, idle = random.integers(len(numeric), size=(6, 7)), random.random((6, 7)) < 0.2
    thresholds = np.where(idle, CODES.never, cuts[features, random.integers(count, size=(6, 7)) * numeric[features, 0]])
    leaves = random.integers(-500, 500, (6, 8, 1 if classes < 3 else classes)), random.integers(1, 9, (6, 8))
    shape = len(numeric), rows
    x = np.where(numeric, random.choice([*ends[:-1], -4, 49], shape), random.integers(2, size=shape))
    return Plain(classes, values=ValueForest(*leaves, features * ~idle, thresholds[..., None])), cuts, x


def scores(plain, cuts, x, numeric, columns=None, kept=False, homes=(0, 0)):
    async def main(x, known, *parts):
        x = x if not any(homes) or runtime().party is None else x.holding(at_home[runtime().party].view(np.uint64))
        model = plain.shared(parts)._replace(cuts=None if cuts is None else known)
        predictor = predict.Predictor(model, plain.voting(5000)._replace(numeric=numeric, homes=homes), len(x), columns)
        await predictor.keep(kept << 20)
        return await predictor.scores(x)

    first = x * (np.arange(x.shape[1]) < homes[0])
    at_home = first, x - first
    return simulate(main, x, 0 if cuts is None else cuts, *plain.parts).value


@both_trusts
@pytest.mark.parametrize(
    ("numeric", "count", "classes", "rows", "homes"),
    [
        ((True, False, True, False, False), 7, 2, 130, (0, 0)),
        ((True, True), 1, 0, 65, (0, 0)),
        ((False, False, False), 3, 3, 64, (0, 0)),
        ((False, True), 8, 2, 1100, (1030, 70)),
    ],
)
def test_rows_are_scored_as_on_their_values(numeric, count, classes, rows, homes, monkeypatch):
    monkeypatch.setattr(predict, "bins_first", lambda *_: True)
    plain, cuts, x = binned_model(np.random.default_rng(count), numeric, count, classes, rows)
    assert np.array_equal(scores(plain, cuts, x, numeric, homes=homes).total, plain.scores(x))


@both_trusts
@pytest.mark.parametrize("kept", [False, True])
def test_reasons_are_the_same_from_bins(kept, monkeypatch):
    monkeypatch.setattr(predict, "bins_first", lambda *_: True)
    monkeypatch.setattr(sizing, "_A_LEVEL", 0)
    plain, cuts, x = binned_model(np.random.default_rng(0), numeric := (True, False, False), 3, 2, 20)
    found, expected = (scores(plain, known, x, numeric, (0, 1, 1), kept) for known in (cuts, None))
    assert found.contributions.any() and np.array_equal(found.contributions, expected.contributions)
    assert np.array_equal(found.total, plain.scores(x))


@both_trusts
@pytest.mark.parametrize(("fields", "entries", "tables"), [(1, 32, 3), (2, 64, 1), (1, 36, 2), (1, 2, 2), (9, 27, 2)])
def test_fetching_by_one_index_or_two(fields, entries, tables, monkeypatch):
    async def main(table, hot):
        return await fetch.fetch(await mask(table), hot)

    monkeypatch.setattr(fetch, "_FEW", 0)
    random = np.random.default_rng(entries)
    table, at = random.integers(-(2**60), 2**60, (fields, entries, tables)), random.integers(entries, size=(tables, 70))
    found = simulate(main, table, at.ravel() == np.arange(entries)[:, None]).value
    assert np.array_equal(found, table[:, at, np.arange(tables)[:, None]].sum(1))
