"""Tables of codes that are awkward to learn from, and their secure and plain models."""

from typing import NamedTuple

import numpy as np

from arbor.model.clear import ClearForest
from arbor.model.twin import train_twin
from arbor.schema import Column, Schema
from arbor_protocols import simulate
from arbor_protocols.trees.draws import Draws
from arbor_protocols.trees.layout import Layout
from arbor_protocols.trees.recipe import Recipe
from arbor_protocols.trees.table import Codes, Table
from arbor_protocols.trees.train import train
from tests.support.strategies import assert_same

KINDS = ("spread", "flag", "extremes", "ties", "gaps", "constant", "duplicate", "absent")
SEED = 5


class Sample(NamedTuple):
    values: np.ndarray
    labels: np.ndarray
    is_numeric: tuple[bool, ...]
    classes: int
    codes: Codes

    @property
    def inputs(self):
        return self.values, self.values == self.codes.lowest, np.arange(self.classes)[:, None] == self.labels

    def rows(self, which):
        return self._replace(values=self.values[:, which], labels=self.labels[which])

    def recipe(self, settings):
        return Recipe(settings, len(self.labels), self.is_numeric, self.classes, self.codes)

    def twin(self, settings):
        return train_twin(self.values, self.labels, self.recipe(settings), Draws(SEED))

    def trained(self, settings, trees_at_once=50, **layout):
        layout = Layout(self.recipe(settings), trees_at_once, **layout)
        return ClearForest(*simulate(train_table, *self.inputs, layout=layout).value)

    def model(self, forest):
        """The revealed model of columns whose codes are their values."""
        bits = self.codes.bits
        columns = tuple(Column(f"x{i}", bound=2.0 ** (bits - 1) - 4) for i in range(len(self.values)))
        return forest.revealed(Schema(columns, "label", tuple(map(str, range(self.classes))), bits))

    def votes(self, forest):
        return self.model(forest).votes(np.where(self.values == self.codes.lowest, np.nan, self.values).T)


async def train_table(values, missing, labels, *, layout):
    return await train(Table(values, missing, labels), layout, Draws(SEED))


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
