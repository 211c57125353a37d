"""Numeric and 0/1 features are prepared apart, and then put back in order."""

from collections.abc import Sequence

import numpy as np

from arbor_protocols.core.hollow import Array
from arbor_protocols.core.ring import Ring
from arbor_protocols.core.shares import Bits, S, Shared, concatenate, constant_bits
from arbor_protocols.trees.recipe import Recipe
from arbor_protocols.trees.table import AnyTable


def indicator_bits(table: AnyTable, recipe: Recipe) -> Bits:
    return lowest_bits(table.values.narrow(Ring(1))[recipe.indicators])


def indicator_steps(table: AnyTable, recipe: Recipe) -> Bits:
    """At their `indicator_cuts`: (indicators, bins - 1, rows)."""
    flags = indicator_bits(table, recipe)[:, None]
    return concatenate([flags, constant_bits(False, (len(flags), recipe.bins - 2, flags.shape[2]))], axis=1)


def lowest_bits(x: Shared) -> Bits:
    """Free: the lowest bits of additive shares are XOR shares."""
    lowest = x.narrow(Ring(1))
    return Bits.packing(lowest.ring.reduce(lowest.data))


def in_feature_order(parts: Sequence[S], recipe: Recipe, numeric: Array | None = None) -> S:
    """The parts hold the `numeric` features, by default in their own order, and then the others."""
    joined = concatenate([part for part in parts if len(part)])
    order = np.argsort(np.concatenate([recipe.numeric if numeric is None else numeric, recipe.indicators]))
    return joined if (np.diff(order) == 1).all() else joined[order]
