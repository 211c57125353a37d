"""Tables of codes that are awkward to learn from, and their secure and plain models."""

from typing import NamedTuple

import numpy as np

from arbor.model.clear import ClearForest, ClearValueForest
from arbor.model.twin import train_twin
from arbor.schema import Column, Schema
from arbor_protocols import simulate
from arbor_protocols.trees.draws import Draws
from arbor_protocols.trees.layout import Layout
from arbor_protocols.trees.losses import Poisson, Survival
from arbor_protocols.trees.losses.survival import time_bins
from arbor_protocols.trees.recipe import Recipe
from arbor_protocols.trees.settings import LABEL_BITS, WEIGHT_BITS, Settings
from arbor_protocols.trees.table import Codes, table_of
from arbor_protocols.trees.train import train
from tests.support.strategies import assert_same
from tests.support.trust import default_forms, within_trust

KINDS = ("spread", "flag", "extremes", "ties", "gaps", "constant", "duplicate", "absent")
SEED = 5


class Sample(NamedTuple):
    values: np.ndarray
    labels: np.ndarray
    is_numeric: tuple[bool, ...]
    classes: int
    codes: Codes
    weights: np.ndarray | None = None
    weight_scale: int | None = None
    column_sizes: tuple[int, ...] | None = None
    directions: tuple[int, ...] = ()
    events: Poisson | None = None

    @property
    def inputs(self):
        labels = np.arange(self.classes)[:, None] == self.labels if self.classes else np.atleast_2d(self.labels)
        weights = () if self.weights is None else (self.weights[None],)
        return self.values, self.values == self.codes.lowest, labels, *weights

    def rows(self, which):
        weights = None if self.weights is None else self.weights[which]
        return self._replace(values=self.values[:, which], labels=self.labels[..., which], weights=weights)

    def with_numbers(self, seed=0):
        """The label follows the classes, and reaches both its bounds."""
        top, noise = 2**LABEL_BITS, np.random.default_rng(seed).integers(-9999, 9999, len(self.labels))
        numbers = (2 * self.labels - self.classes + 1) * top // max(1, self.classes - 1) + noise
        return self._replace(labels=numbers.clip(-top, top), classes=0)

    def with_counts(self, label_scale=14, seed=0):
        """The rate follows the classes. Some counts are at their bound, and some rows have no exposure."""
        random, loss, top = np.random.default_rng(seed), Poisson(0, label_scale, 15), 2.0 ** (17 - label_scale)
        exposures = random.uniform(-1, 5, len(self.labels)).clip(0, 4)
        counts = random.poisson(exposures * (0.02 + self.labels / 9) * top).clip(0, top)
        return self._replace(labels=loss.labels_of(counts, exposures), classes=0, events=loss)

    def with_times(self, seed=0):
        """The hazard follows the classes. Times reach 0 and their bound."""
        random = np.random.default_rng(seed)
        ends, leaves = random.exponential(30 / 3.0**self.labels).round(), random.uniform(0, 80, len(self.labels))
        labels = np.stack([ends <= leaves, time_bins(np.minimum(ends, leaves).clip(0, 50), 50)])
        return self._replace(labels=labels, classes=0, events=Survival())

    def with_weights(self, scale=8, seed=0):
        top = 2**WEIGHT_BITS
        weights = np.random.default_rng(seed).integers(-top // 8, top + top // 4, self.values.shape[1]).clip(0, top)
        return self._replace(weights=weights, weight_scale=scale)

    def with_text(self, categories, seed=0):
        """One more column, in which the label shows. Some rows have no category."""
        random, rows = np.random.default_rng(seed), len(self.labels)
        codes = np.where(random.random(rows) < 0.5, self.labels % categories, random.integers(-1, categories, rows))
        return self._replace(
            values=np.vstack([self.values, codes == np.arange(categories)[:, None]]),
            is_numeric=self.is_numeric + (False,) * categories,
            column_sizes=(*(self.column_sizes or [1] * len(self.values)), categories),
        )

    def recipe(self, settings):
        shape = self.values.shape[1], self.is_numeric, self.classes, self.codes
        return Recipe(settings, *shape, self.weight_scale, self.column_sizes, self.directions, self.events)

    def twin(self, settings):
        return train_twin(self.values, self.labels, self.recipe(settings), Draws(SEED), self.weights)

    def trained(self, settings, trees_at_once=50, dealer=True, **layout):
        layout = Layout(self.recipe(settings), trees_at_once, **{"forms": default_forms()} | layout)
        trust = {} if dealer else {"dealer": False}
        parts = simulate(train_table, *self.inputs, layout=layout, forms=layout.forms, **trust).value
        return (ClearValueForest if layout.recipe.has_values else ClearForest)(*parts)

    def model(self, forest):
        """The revealed model of columns whose codes are their values."""
        bits = self.codes.bits
        columns = tuple(Column(f"x{i}", bound=2.0 ** (bits - 1) - 4) for i in range(len(self.values)))
        return forest.revealed(Schema(columns, "label", tuple(map(str, range(self.classes))), bits))

    def votes(self, forest):
        return self.model(forest).votes(np.where(self.values == self.codes.lowest, np.nan, self.values).T)


async def train_table(*parts, layout):
    return await train(table_of(parts), layout, Draws(SEED))


def sample(rows, kinds=KINDS, *, classes=3, bits=32, seed=0):
    """The label follows the first and the last column, with noise."""
    random, codes, top = np.random.default_rng(seed), Codes(bits), 2 ** (bits - 1) - 4
    columns = []
    for kind in kinds:
        spread = random.integers(-top, top + 1, rows)
        columns.append(
            {
                "spread": spread,
                "flag": spread % 2,
                "extremes": random.choice([-top, 1 - top, top - 1, top], rows),
                "ties": spread % 3 - 1,
                "gaps": np.where(random.random(rows) < 0.4, codes.lowest, spread),
                "constant": np.full(rows, random.choice([-top, 0, top])),
                "duplicate": columns[0] if columns else spread,
                "absent": np.full(rows, codes.lowest),
            }[kind]
        )
    labels = (
        1 * (columns[0] > 0) + (columns[-1] > 0) + (random.random(rows) < 0.3) * random.permutation(rows)
    ) % classes
    return Sample(np.array(columns), labels, tuple(kind != "flag" for kind in kinds), classes, codes)


def assert_same_forest(actual, expected):
    for ours, theirs in zip(actual, expected, strict=True):
        assert_same(ours, theirs)


def small_boosting(**options):
    return Settings.current(**{"model": "gb", "trees": 2, "depth": 2, "bins": 6, "binning": "width"} | options)


def leaf_of(forest, values, tree=0):
    place = np.zeros(values.shape[1], int)
    for level in range(forest.features.shape[1].bit_length()):
        node = 2**level - 1 + place
        place += 2**level * (values[forest.features[tree, node], range(len(node))] >= forest.thresholds[tree, node, 0])
    return place


def predicted(forest, values):
    return sum(leaves[leaf_of(forest, values, tree)] for tree, leaves in enumerate(forest.values))


def assert_equals_twin(table, settings, **layout):
    settings = within_trust(settings)
    forest = table.trained(settings, **layout)
    assert_same_forest(forest, table.twin(settings))
    return forest
