"""All that is public about one training, and the sizes and bounds that follow from it."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from arbor_protocols.core.hollow import Array
from arbor_protocols.trees.forest import Shape
from arbor_protocols.trees.losses import Loss, Poisson, loss_of
from arbor_protocols.trees.settings import (
    NO_EVENTS,
    RATIO_BITS,
    SCORE_BITS,
    WEIGHT_BITS,
    Settings,
    SettingsError,
)
from arbor_protocols.trees.table import Codes

_CLASS_WEIGHT_BITS = 6  # the lightest class has a code of at least 2**6, unless a smaller one is exact
MOST_WEIGHT = 1 << 52  # of a tree's rows, in codes; their gradients then add up within 64 bits


@dataclass(frozen=True)
class Recipe:
    """The settings with the table's public shape. It refuses settings that do not suit the table."""

    settings: Settings
    rows: int
    is_numeric: tuple[bool, ...]  # for each feature; the others are 0/1 and need no binning
    classes: int  # 0 if the label is a number
    codes: Codes = Codes(32)  # noqa: RUF009 (it is immutable)
    weight_scale: int | None = None  # if the rows have weights: a weight of 1 has the code 2**weight_scale
    # How many features each column has, in order. A row has at most one category of a text. None: one feature each.
    column_sizes: tuple[int, ...] | None = None
    directions: tuple[int, ...] = ()  # for each feature, whether the score may only rise with it (1) or fall (-1)
    events: Poisson | None = None  # the loss of a count, or of a time to an event

    def __post_init__(self) -> None:
        weights = self.settings.class_weight
        if not self.classes and weights is not None:
            raise SettingsError("class_weight", "needs classes, and the label is a number. Leave it out.")
        if not self.classes and self.settings.split != "binary":
            raise SettingsError("split", "must be binary where the label is a number.")
        if self.events and not self.boosted:
            raise SettingsError("model", "must be gb for counts and survival, whose trees add up to a logarithm.")
        if self.events and self.settings.budget:
            raise SettingsError("epsilon", NO_EVENTS)
        if self.is_monotone and self.classes > 2:
            raise SettingsError("monotone", f"needs two classes or a number, and the label has {self.classes} classes.")
        if isinstance(weights, tuple) and len(weights) != self.classes:
            raise SettingsError("class_weight", f"has {len(weights)} weights for {self.classes} classes.")
        if self.total_weight > MOST_WEIGHT:
            raise SettingsError("class_weight", "cannot be counted exactly on so many weighted rows. Leave it out.")
        if self.boosted and self.unit * max(1, self.settings.l2) > MOST_WEIGHT:  # λ is added to sums
            raise SettingsError("model", "gb cannot count weights so far below 1. Scale them to a mean near 1.")
        if self.has_values and self.total_weight * self.gradient_bound > MOST_WEIGHT << 8:
            raise SettingsError("trees", "are too many to sum exactly on so many weighted rows. Ask for fewer.")

    @property
    def features(self) -> int:
        return len(self.is_numeric)

    @cached_property
    def numeric(self) -> Array:
        return np.flatnonzero(self.is_numeric)

    @cached_property
    def indicators(self) -> Array:
        return np.flatnonzero(np.logical_not(self.is_numeric))

    @cached_property
    def column_of(self) -> Array:
        """For each feature."""
        return np.repeat(np.arange(self.columns), self.column_sizes or 1)

    @property
    def columns(self) -> int:
        return len(self.column_sizes or self.is_numeric)

    @property
    def trees(self) -> int:
        return self.settings.tree_count

    @property
    def drawn(self) -> int:
        """The paper's k."""
        return self.settings.features_per_tree(self.features, numbers=not self.classes)

    @property
    def samples(self) -> int:
        return self.settings.rows_per_tree(self.rows)

    @property
    def takes_subsamples(self) -> bool:
        """Whether a boosted tree is grown on only some of the rows."""
        return self.boosted and self.samples < self.rows

    @property
    def bins(self) -> int:
        return self.settings.bins if len(self.numeric) else 2

    @property
    def branches(self) -> int:
        return self.bins if self.settings.split == "multiway" else 2

    @property
    def shape(self) -> Shape:
        return Shape(self.trees, self.settings.depth, self.branches, self.heaviest_tree)

    @property
    def cuts(self) -> int:
        """Between the bins of all features. A 0/1 feature has one."""
        return len(self.numeric) * (self.bins - 1) + len(self.indicators)

    @property
    def is_cut(self) -> Array:
        """Of shape (features, bins - 1): false where a 0/1 feature is only filled up."""
        return np.asarray(np.array(self.is_numeric)[:, None] | (np.arange(self.bins - 1) == 0))

    @cached_property
    def cut_places(self) -> tuple[Array, ...]:
        """Each cut's feature, and its place among that feature's."""
        return np.nonzero(self.is_cut)

    @property
    def indicator_cuts(self) -> Array:
        return np.tile([1] + [self.codes.never] * (self.bins - 2), (len(self.indicators), 1))

    @property
    def candidates(self) -> int:
        """Of one tree, at most."""
        if self.settings.model == "xt" or self.settings.split == "multiway":
            return self.drawn
        return self.drawn * (self.bins - 1) if self.settings.model == "rf" else self.cuts

    @property
    def cuts_per_tree(self) -> int:
        return self.settings.cuts_per_tree(numbers=not (self.classes or self.events))

    @property
    def distinct_candidates(self) -> int:
        """Those that it tries, where a 0/1 feature of a forest is not filled up to the cuts of a numeric one."""
        if self.settings.model not in ("rf", "gb"):
            return self.candidates
        numeric = min(self.drawn, len(self.numeric))
        return numeric * self.cuts_per_tree + self.drawn - numeric

    @property
    def draws_cuts(self) -> bool:
        """Whether the draws give a tree only some of the cuts between bins."""
        return self.settings.model == "xt" or self.drawn < self.features

    def shares_cuts(self, saves_bits: bool) -> bool:
        """Whether all trees count on one matrix of all cuts. Counted one by one on transfers, undrawn cuts are dear."""
        if self.boosted or not self.draws_cuts:
            return True
        return (not saves_bits or self.counts_columns(saves_bits)) and self.cuts <= 4 * self.distinct_candidates

    @property
    def counted_columns(self) -> int:
        """In which one tree has candidates, at most."""
        return min(self.columns, self.drawn)

    @property
    def widest_column(self) -> int:
        """The most distinct candidates that one column can have."""
        cuts = 2**RATIO_BITS - 1 if self.settings.cuts_at_random else self.bins - 1
        return max(cuts, *self.column_sizes or [1])

    def counts_columns(self, saves_bits: bool) -> bool:
        """Whether the rows are counted a column at a time. That saves bits, unless most cuts stand alone."""
        return saves_bits and 2 * self.counted_columns <= self.distinct_candidates

    @property
    def ranks_values(self) -> bool:
        """Whether extra-trees cut each column so often that it pays to rank every value among all possible cuts.

        The number of trees is left out, so that it has no say in the number of rounds.
        """
        return self.settings.cuts_at_random and self.features <= 4 * self.drawn

    @cached_property
    def loss(self) -> Loss:
        return self.events or loss_of(self.classes)

    @property
    def is_monotone(self) -> bool:
        return any(self.directions)

    @property
    def boosted(self) -> bool:
        return self.settings.model == "gb"

    @property
    def has_values(self) -> bool:
        """Whether the model is a `ValueForest`, and not a `Forest`."""
        return self.boosted or not self.classes

    @property
    def outputs(self) -> int:
        """Of a leaf of a `ValueForest`."""
        return self.loss.outputs

    @property
    def weighted(self) -> bool:
        return self.weight_scale is not None or self.settings.class_weight is not None

    @cached_property
    def class_scale(self) -> int:
        """A class weight of 1 has the code 2**class_scale."""
        weights = self.settings.class_weight
        if not isinstance(weights, tuple):
            return _CLASS_WEIGHT_BITS + (self.classes - 1).bit_length() if weights else 0
        finest = max(0, _CLASS_WEIGHT_BITS + 1 - math.frexp(min(filter(None, weights)))[1])
        exact = (scale for scale in range(finest) if all(math.ldexp(w, scale).is_integer() for w in weights))
        return next(exact, finest)

    @property
    def class_codes(self) -> list[int] | None:
        """Of the classes' weights, where those are public."""
        weights = self.settings.class_weight
        return [round(math.ldexp(w, self.class_scale)) for w in weights] if isinstance(weights, tuple) else None

    @property
    def unit(self) -> Fraction:
        """The code of a row of weight 1. It is a power of two."""
        return Fraction(2) ** (self.class_scale + (self.weight_scale or 0))

    @property
    def own_weight(self) -> int:
        """The largest code of a row's own weight."""
        return 1 if self.weight_scale is None else 1 << WEIGHT_BITS

    @property
    def row_weight(self) -> int:
        """The largest code of a row's weight times its class's. Under `balanced`, one row can be a whole class."""
        if self.settings.class_weight == "balanced":
            return self.rows * self.own_weight << self.class_scale
        return self.own_weight * max(self.class_codes or [1])

    def weight_of(self, rows: int) -> int:
        """The most that so many of a tree's rows weigh together."""
        if self.settings.takes_bootstrap:
            return self.samples * self.row_weight
        return self.row_weight if self.settings.class_weight == "balanced" else rows * self.row_weight

    @property
    def total_weight(self) -> int:
        return self.weight_of(self.rows)

    @property
    def heaviest_tree(self) -> int:
        """The `samples` of its `Shape`. A model of events is used as that of a number, with Hessians for weights."""
        return self.total_weight * (self.events.hessian_bound if self.events else 1)

    @property
    def penalty(self) -> Fraction:
        """λ, in the codes of a sum of Hessians. Splits are chosen under its ceiling."""
        return self.unit * Fraction(2) ** self.loss.weight_bits * Fraction(str(self.settings.l2)) * self.boosted

    @property
    def fine_penalty(self) -> tuple[int, int]:
        """For the leaves, λ and its fractional bits. It is above 0, since a leaf may be empty."""
        room = max(0, 52 - self.heaviest_tree.bit_length())
        bits = 0 if self.penalty and self.penalty.denominator == 1 else min(8, room)
        return max(1, round(self.penalty * 2**bits)), bits

    @property
    def rate(self) -> int:
        """The learning rate, times 2**SCORE_BITS."""
        return round(math.ldexp(self.settings.learning_rate, SCORE_BITS))

    @property
    def step_digits(self) -> int:
        """A boosted leaf is clamped to so many bits and a sign."""
        return ((self.rate * self.loss.step_bound >> SCORE_BITS) - 1).bit_length()

    @property
    def score_bound(self) -> int:
        """No score is further from 0, in the loss's codes. A forest's is a mean, as the start of a number is."""
        return self.loss.start_bound + (self.trees << self.step_digits if self.boosted else 0)

    @property
    def gradient_bound(self) -> int:
        """Of a row of weight 1. A forest's trees all learn from scores of 0."""
        return self.loss.gradient_bound(self.score_bound if self.boosted else 0)

    @property
    def value_bits(self) -> int:
        """The signed bits of any sum of leaves, one from each tree, of a `ValueForest`."""
        return (self.score_bound << self.loss.leaf_bits - SCORE_BITS).bit_length() + 1
