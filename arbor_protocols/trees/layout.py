"""Cutting a training into waves of trees and chunks of rows that fit a memory budget."""

from dataclasses import dataclass, replace

from arbor_protocols.core.forms import FIRST, Forms
from arbor_protocols.core.ring import Ring
from arbor_protocols.trees.counting import MOST_ROWS_AT_ONCE, Growth, counting_ring
from arbor_protocols.trees.criterion import Criterion
from arbor_protocols.trees.extra_trees import RUNGS
from arbor_protocols.trees.in_ring import scoring_ring
from arbor_protocols.trees.recipe import Recipe
from arbor_protocols.trees.settings import QUANTILE_ROWS

# Peak resident bytes, as `tools/bench memory` measures them.
INTERPRETER = 52 << 20
PER_COMPARISON = 58
PER_VALUE = 78  # that is being ranked, sampled or taken into a minimum
LOADING = 3  # copies of the table, while it is read and pooled
_LARGEST_STEP = 8 << 30  # an opening is well under half of its step, and msgpack carries 4 GiB
MOST_CELLS, FEWEST_CELLS = 1 << 22, 1 << 16  # larger steps save few rounds, and leave the cache


class TooLargeError(ValueError):
    """No layout fits the budget. `least` is the smallest budget that one would fit."""

    def __init__(self, least: int) -> None:
        super().__init__(f"this needs at least {least} bytes of memory.")
        self.least = least


@dataclass(frozen=True)
class Layout:
    """How the work is cut up. The model does not depend on it."""

    recipe: Recipe
    trees_at_once: int
    cells: int = MOST_CELLS  # comparisons at a time
    rows_at_once: int = MOST_ROWS_AT_ONCE
    keep_open: bool = True
    forms: Forms = FIRST
    dealer: bool = True

    @property
    def waves(self) -> list[range]:
        trees = range(self.recipe.trees)
        return [trees[at : at + self.trees_at_once] for at in trees[:: self.trees_at_once]]

    @property
    def growth(self) -> Growth:
        return Growth(self.recipe.settings.depth, Criterion.of(self.recipe), self.rows_at_once, self.keep_open)

    @property
    def in_bits(self) -> bool:
        """Whether the rows are counted `InBits`. The other way has all multiway splits, and the rules of format 1."""
        recipe, settings = self.recipe, self.recipe.settings
        if settings.split == "multiway":
            return False
        newer = recipe.has_values or recipe.weighted or settings.takes_halves or settings.min_leaf is not None
        return self.forms.lean or newer or settings.binning == "capped"

    @property
    def counting_ring(self) -> Ring:
        """Of one chunk of rows that are counted `InBits`."""
        chunk = min(self.recipe.rows, self.rows_at_once, MOST_ROWS_AT_ONCE)
        return Ring(Criterion.of(self.recipe).sum_bits(self.recipe.weight_of(chunk)) + 1)

    @property
    def memory(self) -> int:
        """An estimate of the most that a party's process holds."""
        recipe = self.recipe
        table, model = 8 * recipe.features * recipe.rows, recipe.shape.bytes(recipe.classes)
        loading, preparing = LOADING * table, table + self._prepared + max(self._prepared, self._preparing)
        growing = self._prepared + model + self.trees_at_once * self._per_tree[0]
        return INTERPRETER + int(max(loading, preparing, growing, 2 * model))

    def fits(self, memory: int) -> bool:
        return self.memory <= memory and self.trees_at_once * self._per_tree[1] <= _LARGEST_STEP

    @property
    def _prepared(self) -> int:
        recipe = self.recipe
        bits = recipe.bins - 1 if recipe.settings.model != "xt" else RUNGS if recipe.ranks_values else 64
        return recipe.features * (recipe.rows * bits // 8 + 8 * recipe.bins)

    @property
    def _preparing(self) -> int:
        recipe, columns = self.recipe, len(self.recipe.numeric)
        if recipe.settings.model == "xt":
            return PER_VALUE * min(self.cells, columns * recipe.rows)
        comparing = PER_COMPARISON * min(self.cells, columns * recipe.rows * (recipe.bins - 1))
        cutting = PER_VALUE * min(columns, max(1, self.cells // recipe.rows)) * recipe.rows
        return max(comparing, cutting if recipe.rows > QUANTILE_ROWS else 0)

    @property
    def _per_tree(self) -> tuple[float, float]:
        """All that a tree needs, and how much of that is for one step."""
        recipe, depth, branches = self.recipe, self.recipe.settings.depth, self.recipe.branches
        rows, chunk = recipe.rows, min(recipe.rows, self.rows_at_once)
        count = counting_ring(recipe.samples if recipe.settings.model == "rf" else chunk).dtype.itemsize
        score = scoring_ring(recipe.samples, branches).dtype.itemsize
        steps, widest = (recipe.candidates + 1) * (branches - 1), branches ** (depth - 1)
        members = recipe.classes * max(1, widest // branches)

        held = steps * rows / 8 + 2 * count * members * rows
        kept = 2 * count * steps * (rows if self.keep_open and depth > 1 else chunk)
        opening = 2.5 * count * steps * chunk
        routing = 5 * count * members * (branches - 1) * chunk
        scoring = score * widest * recipe.candidates * branches * (5.5 * recipe.classes + 9) * (1.3 if score > 8 else 1)
        drawing = 0.0
        if recipe.settings.model == "xt" and not recipe.ranks_values:
            drawing = PER_COMPARISON * recipe.drawn * min(rows, self.cells // recipe.features + 64)
        elif recipe.settings.model != "dt":
            drawing = 2 * steps * rows
        # The opened candidates are let go before the last and widest level is scored.
        peak = max(drawing, held + max(kept + max(opening, routing, scoring / branches), scoring))
        return peak, max(opening, routing, scoring)


def cells_within(memory: int) -> int:
    """Comparisons at a time, if that much memory is free."""
    return max(FEWEST_CELLS, min(MOST_CELLS, memory // (2 * PER_VALUE)))


def fit(recipe: Recipe, memory: int, workers: int = 1, forms: Forms = FIRST, dealer: bool = True) -> Layout:
    """The fastest layout within `memory` bytes, in waves of even size that keep all the workers busy."""
    cells = cells_within(memory - INTERPRETER - 16 * recipe.features * recipe.rows)
    ways = [
        Layout(recipe, 1, cells, rows, keep_open, forms, dealer)
        for keep_open in (True, False)
        for rows in (MOST_ROWS_AT_ONCE, 4096, 1024, 256)
    ]
    one = next((way for way in ways if way.fits(memory)), None) or replace(ways[-1], cells=FEWEST_CELLS)
    if one.memory > memory:
        raise TooLargeError(one.memory)
    if recipe.boosted:
        return one
    fewest, most = 1, recipe.trees
    while fewest < most:
        middle = (fewest + most + 1) // 2
        fewest, most = (middle, most) if replace(one, trees_at_once=middle).fits(memory) else (fewest, middle - 1)
    waves = -(-recipe.trees // (most * workers)) * workers
    return replace(one, trees_at_once=-(-recipe.trees // waves))
