"""All that is public about one training, and the sizes that follow from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from arbor_protocols.core.hollow import Array
from arbor_protocols.trees.forest import Shape
from arbor_protocols.trees.settings import Settings
from arbor_protocols.trees.table import Codes


@dataclass(frozen=True)
class Recipe:
    settings: Settings
    rows: int
    is_numeric: tuple[bool, ...]  # for each feature; the others are 0/1 and need no binning
    classes: int
    codes: Codes = Codes(32)  # noqa: RUF009 (it is immutable)

    @property
    def features(self) -> int:
        return len(self.is_numeric)

    @cached_property
    def numeric(self) -> Array:
        return np.flatnonzero(self.is_numeric)

    @cached_property
    def indicators(self) -> Array:
        return np.flatnonzero(np.logical_not(self.is_numeric))

    @property
    def trees(self) -> int:
        return self.settings.tree_count

    @property
    def drawn(self) -> int:
        """The paper's k."""
        return self.settings.features_per_tree(self.features)

    @property
    def samples(self) -> int:
        return self.settings.rows_per_tree(self.rows)

    @property
    def bins(self) -> int:
        return self.settings.bins if len(self.numeric) else 2

    @property
    def branches(self) -> int:
        return self.bins if self.settings.split == "multiway" else 2

    @property
    def shape(self) -> Shape:
        return Shape(self.trees, self.settings.depth, self.branches, self.samples)

    @property
    def candidates(self) -> int:
        """Of one tree."""
        if self.settings.model == "xt" or self.settings.split == "multiway":
            return self.drawn
        if self.settings.model == "dt":
            return len(self.numeric) * (self.bins - 1) + len(self.indicators)
        return self.drawn * (self.bins - 1)

    @property
    def ranks_values(self) -> bool:
        """Whether extra-trees cut each column so often that it pays to rank every value among all possible cuts.

        The number of trees is left out, so that it has no say in the number of rounds.
        """
        return self.settings.model == "xt" and self.features <= 4 * self.drawn
