"""Cutting a training into waves of trees and chunks of rows that fit a memory budget."""

from dataclasses import dataclass

from arbor_protocols.trees.grow import MOST_ROWS_AT_ONCE, Growth
from arbor_protocols.trees.recipe import Recipe


@dataclass(frozen=True)
class Layout:
    """How the work is cut up. The model does not depend on it."""

    recipe: Recipe
    trees_at_once: int
    cells: int = 1 << 22  # comparisons at a time
    rows_at_once: int = MOST_ROWS_AT_ONCE
    keep_open: bool = True

    @property
    def waves(self) -> list[range]:
        trees = range(self.recipe.trees)
        return [trees[at : at + self.trees_at_once] for at in trees[:: self.trees_at_once]]

    @property
    def growth(self) -> Growth:
        recipe, settings = self.recipe, self.recipe.settings
        return Growth(
            settings.depth, recipe.samples, settings.small_node(recipe.rows), self.rows_at_once, self.keep_open
        )
