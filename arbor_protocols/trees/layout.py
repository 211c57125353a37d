"""Cutting a training into waves of trees and chunks of rows that fit a memory budget."""

from dataclasses import dataclass, replace

from arbor_protocols.trees.extra_trees import RUNGS
from arbor_protocols.trees.forest import nodes
from arbor_protocols.trees.grow import MOST_ROWS_AT_ONCE, Growth, counting_ring, scoring_ring
from arbor_protocols.trees.recipe import Recipe
from arbor_protocols.trees.settings import QUANTILE_ROWS

# Peak resident bytes, as `tools/bench memory` measures them.
INTERPRETER = 55 << 20
PER_COMPARISON = 110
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

    @property
    def waves(self) -> list[range]:
        trees = range(self.recipe.trees)
        return [trees[at : at + self.trees_at_once] for at in trees[:: self.trees_at_once]]

    @property
    def growth(self) -> Growth:
        recipe, settings = self.recipe, self.recipe.settings
        small = settings.small_node(recipe.rows)
        return Growth(settings.depth, recipe.samples, small, self.rows_at_once, self.keep_open)

    @property
    def memory(self) -> int:
        """An estimate of the most that a party's process holds."""
        recipe = self.recipe
        table, model = 8 * recipe.features * recipe.rows, model_bytes(recipe)
        loading, preparing = 3 * table, table + 2 * self._prepared + self._preparing
        growing = self._prepared + model + self.trees_at_once * self._per_tree
        return INTERPRETER + int(max(loading, preparing, growing, 2 * model))

    @property
    def _prepared(self) -> int:
        recipe = self.recipe
        bits = recipe.bins - 1 if recipe.settings.model != "xt" else RUNGS if recipe.ranks_values else 64
        return recipe.features * (recipe.rows * bits // 8 + 8 * recipe.bins)

    @property
    def _preparing(self) -> int:
        recipe = self.recipe
        each = 1 if recipe.settings.model == "xt" else recipe.bins - 1
        one_column = recipe.rows if recipe.settings.model != "xt" else min(recipe.rows, QUANTILE_ROWS)
        return PER_COMPARISON * max(min(self.cells, len(recipe.numeric) * recipe.rows * each), one_column)

    @property
    def _per_tree(self) -> float:
        recipe, depth, branches = self.recipe, self.recipe.settings.depth, self.recipe.branches
        rows, chunk = recipe.rows, min(recipe.rows, self.rows_at_once)
        count = counting_ring(recipe.samples if recipe.settings.model == "rf" else chunk).dtype.itemsize
        score = scoring_ring(recipe.samples, branches).dtype.itemsize
        steps, widest = (recipe.candidates + 1) * (branches - 1), branches ** (depth - 1)

        members = recipe.classes * max(1, widest // branches)
        held = steps * rows * (1 / 8 + 2 * count * (self.keep_open and depth > 1)) + 2 * count * members * rows
        opening = 4 * count * steps * chunk
        routing = 6 * count * members * (branches - 1) * chunk
        scoring = score * widest * recipe.candidates * branches * (7 * recipe.classes + 8)
        drawing = 0.0
        if recipe.settings.model == "xt" and not recipe.ranks_values:
            drawing = PER_COMPARISON * recipe.drawn * min(rows, self.cells // recipe.features + 64)
        elif recipe.settings.model != "dt":
            drawing = 2 * steps * rows
        return max(drawing, held + max(opening, routing, scoring))


def model_bytes(recipe: Recipe) -> int:
    depth, branches = recipe.settings.depth, recipe.branches
    return 8 * recipe.trees * (nodes(depth, branches) * recipe.classes + nodes(depth - 1, branches) * branches)


def cells_within(memory: int) -> int:
    """Comparisons at a time, if that much memory is free."""
    return max(FEWEST_CELLS, min(MOST_CELLS, memory // (2 * PER_COMPARISON)))


def fit(recipe: Recipe, memory: int, workers: int = 1) -> Layout:
    """The fastest layout within `memory` bytes, in waves of even size that keep all the workers busy."""
    cells = cells_within(memory - INTERPRETER - 16 * recipe.features * recipe.rows)
    ways = [
        Layout(recipe, 1, cells, rows, keep_open)
        for keep_open in (True, False)
        for rows in (MOST_ROWS_AT_ONCE, 4096, 1024, 256)
    ]
    one = next((way for way in ways if way.memory <= memory), None) or replace(ways[-1], cells=FEWEST_CELLS)
    if one.memory > memory:
        raise TooLargeError(one.memory)
    fewest, most = 1, recipe.trees
    while fewest < most:
        middle = (fewest + most + 1) // 2
        fewest, most = (middle, most) if replace(one, trees_at_once=middle).memory <= memory else (fewest, middle - 1)
    waves = -(-recipe.trees // (most * workers)) * workers
    return replace(one, trees_at_once=-(-recipe.trees // waves))


def least_to_predict(model: tuple[int, ...], features: int) -> int:
    """The working memory for one tree and one word of rows, given a model's trees, depth and branches."""
    return nodes(model[1] - 1, model[2]) * (48 * features + 64 * (model[2] - 1) * PER_COMPARISON)
