"""How much each column alone says of the label, on the bins that a training would give it. No bin is opened."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from arbor_net.scheduler import gather, protocol
from arbor_protocols.blocks.compare import eq
from arbor_protocols.blocks.divide import quotient
from arbor_protocols.blocks.minmax import maximum, ramp
from arbor_protocols.blocks.roots import LOG_BITS, logarithm
from arbor_protocols.core.hollow import Array
from arbor_protocols.core.parts import by_rows, in_parts
from arbor_protocols.core.ring import Z64, Ring
from arbor_protocols.core.shares import Bits, S, Shared, concatenate, constant_bits, stack, sums_in_runs
from arbor_protocols.gates.convert import convert, times
from arbor_protocols.gates.multiply import and_, dot, multiply
from arbor_protocols.gates.truncate import lift
from arbor_protocols.trees.cuts.features import in_feature_order, indicator_bits
from arbor_protocols.trees.draws import Draws
from arbor_protocols.trees.layout import Layout
from arbor_protocols.trees.recipe import Recipe
from arbor_protocols.trees.settings import LABEL_BITS, WEIGHT_BITS
from arbor_protocols.trees.sizing.widths import MOST_ROWS_AT_ONCE
from arbor_protocols.trees.table import AnyTable, Prepared
from arbor_protocols.trees.train import Cut, in_bits, prepare
from arbor_protocols.trees.using.metrics import RATIO_BITS, divided
from arbor_protocols.trees.using.trial import Ratio
from arbor_protocols.trees.using.withholding import COUNTS, counting, is_thin

_MEAN_BITS = 4  # fractional ones of a bin's mean, in the label's codes
_CELLS_A_BIN = 100  # a logarithm or a division takes the memory of so many comparisons


class Bins(NamedTuple):
    """Sums by bin, with one column's bins after the other's."""

    sums: Shared  # (bins, channels): each class's weight; or the weighted labels, and the weight
    starts: Array  # of each column's bins, and last their end

    def by_column(self, x: S) -> S:
        return sums_in_runs(x, self.starts)


def _first_features(recipe: Recipe) -> Array:
    """Of each column, and last their end."""
    return np.searchsorted(recipe.column_of, np.arange(recipe.columns + 1))


def _present(table: AnyTable, recipe: Recipe) -> Bits:
    """Whether each column has a value in each row. A text has one if it is among the categories. Free."""
    parts = [~table.missing[recipe.numeric]] * bool(len(recipe.numeric)) + [indicator_bits(table, recipe)]
    return sums_in_runs(in_feature_order(parts, recipe), _first_features(recipe))


@protocol
async def describe(
    table: AnyTable, cut: Cut, layout: Layout, draws: Draws, lacking: Sequence[Array], least: int
) -> tuple[Shared, list[Bits]]:
    """Each column's share of missing values and its `information`, and which columns each party may learn of.

    `lacking` says which rows' labels each of them lacks. Among those, the rows in which a column has a value must not
    be thin, nor may all of them.
    """
    recipe, weights, rows = layout.recipe, table.weights, layout.recipe.rows
    holds = concatenate([_present(table, recipe), constant_bits(True, (1, rows))])

    async def of_rows(some: slice) -> Shared:
        """By weight, and then in rows for each party."""
        own, narrow = holds[..., some], Ring(min(rows, MOST_ROWS_AT_ONCE).bit_length() + 2)
        if weights is not None:
            own = await and_(own, await counting(weights[0, some], own.shape[1]))
        each = await convert(own, narrow)
        counts = stack([each.sum(1), *((each * (1 * lacks[some])).sum(1) for lacks in lacking)])
        counts = await lift(counts, Z64, bits=narrow.bits - 1)
        if weights is not None:
            counts = concatenate([(await times(own, weights[:, some])).sum(1)[None], counts[1:]])
        return counts[None]

    counts = (await by_rows(rows, min(MOST_ROWS_AT_ONCE, layout.cells // len(holds)), 0, of_rows)).sum(0)
    sizes, lacked = counts[0].narrow(Ring(recipe.total_weight.bit_length() + 2)), counts[1:].narrow(COUNTS)
    missing, thin = await gather(divided(Ratio(sizes[-1] - sizes[:-1], sizes[-1]), RATIO_BITS), is_thin(lacked, least))
    telling, allowed = await information(table, cut, layout, draws), await and_(~thin[..., :-1], ~thin[..., -1:])
    figures = await gather(*(lift(one, Z64, bits=one.ring.bits - 1) for one in (missing, telling)))
    return stack(figures), list(allowed)


@protocol
async def information(table: AnyTable, cut: Cut, layout: Layout, draws: Draws) -> Shared:
    """For each column, with RATIO_BITS: its information value, or for a number the share of the variance explained.

    The `layout` is a stump's, and the counting is that of its root. Of many classes, the one that the column tells best
    from the rest counts.
    """
    recipe, labels, weights = layout.recipe, table.labels, table.weights
    prepared = await prepare(table, layout, draws, cut)
    assert isinstance(prepared, Prepared)
    sums = (await (await in_bits(prepared, layout, draws, range(1))).start()).share[:, 0, :, 0, 0]
    bins = _bins(await lift(sums, Z64, bits=min(63, sums.ring.bits - 1)), recipe)
    if isinstance(labels, Bits):
        return await maximum(await divided(await _evidence(bins, layout), RATIO_BITS))
    return await divided(await _explained(bins, labels, weights, layout), RATIO_BITS)


def _bins(sums: Shared, recipe: Recipe) -> Bins:
    """From the sums beyond each cut, and in all. A text's first bin has the rows that are none of its categories."""
    is_numeric = np.array(recipe.is_numeric)
    cuts = np.r_[0, np.where(is_numeric, recipe.bins - 1, 1).cumsum()][_first_features(recipe)]
    # A number's cut has the bin up to the next. Its last one, and each category, has all that lies beyond.
    goes_on = np.repeat(is_numeric[_first_features(recipe)[:-1]], np.diff(cuts))
    goes_on[cuts[1:] - 1] = False
    within = sums[:-1] - sums[1:] * (1 * goes_on[:, None])
    order = np.insert(np.arange(cuts[-1]), cuts[:-1], cuts[-1] + np.arange(recipe.columns))
    return Bins(concatenate([within, sums[-1:] - sums_in_runs(within, cuts)])[order], cuts + np.arange(len(cuts)))


async def _evidence(bins: Bins, layout: Layout) -> Ratio:
    """Σ (a/A - b/B)·ln(a/b) over the bins, for a class's rows a and the others' b. In a logarithm, none is half a row.

    The sizes A and B need no logarithm, since the differences of the shares add up to 0.
    """
    recipe, bits = layout.recipe, layout.recipe.total_weight.bit_length() + 1
    own = bins.sums[:, 1:] if recipe.classes == 2 else bins.sums
    sides, ring = stack([own, bins.sums.sum(1)[:, None] - own]), Ring(2 * bits + LOG_BITS + 8)

    async def of_bins(some: slice) -> Shared:
        counts = sides[:, some]
        halves = (counts << 1) + await convert(await eq(counts, 0, bits=bits)) * max(1, int(recipe.unit))
        logs = await logarithm(halves, bits=bits + WEIGHT_BITS * recipe.weighted)
        odds, counts = await gather(lift(logs[0] - logs[1], ring, bits=LOG_BITS + 7), lift(counts, ring, bits=bits))
        return concatenate([await multiply(counts, odds, bits=bits), counts]).transpose(1, 0, 2)

    sums = await in_parts(len(own), layout.cells // (2 * _CELLS_A_BIN * own.shape[1]), 0, of_bins)
    of_own, of_others, size, others = bins.by_column(sums).transpose(1, 2, 0)
    top, bottom = await gather(dot(stack([others, -size]), stack([of_own, of_others])), multiply(size, others))
    return Ratio(await ramp(top), bottom.narrow(Ring(2 * bits + 1)), LOG_BITS, 7)


async def _explained(bins: Bins, labels: Shared, weights: Shared | None, layout: Layout) -> Ratio:
    """The R² of predicting each bin's mean m, which saves 2m·Σy - m²·Σw of the squared error."""
    bits, digits = layout.recipe.total_weight.bit_length() + 1, LABEL_BITS + _MEAN_BITS + 2
    ring, half = Ring(2 * (bits + digits) + 2), 1 << digits - 1

    async def of_bins(some: slice) -> Shared:
        total, weight = bins.sums[some].T
        divisor = weight + await convert(await eq(weight, 0, bits=bits))
        mean = await quotient((total << _MEAN_BITS) + divisor * half, divisor, digits=digits, divisor_bits=bits) - half
        mean, (total, weight) = await gather(
            lift(mean, ring, bits=digits + 1), lift(stack([total, weight]), ring, bits=63)
        )
        saved = await multiply(
            mean, (total << _MEAN_BITS + 1) - await multiply(weight, mean, bits=bits), bits=digits + 1
        )
        return stack([saved, total << _MEAN_BITS, weight]).T

    async def squares(rows: slice) -> Shared:
        y = weighted = await lift(labels[0, rows], Ring(2 * LABEL_BITS + bits + 2), bits=LABEL_BITS + 2)
        if weights is not None:
            weighted = await multiply(
                await lift(weights[0, rows], y.ring, bits=WEIGHT_BITS + 2), y, bits=WEIGHT_BITS + 2
            )
        return (await dot(y, weighted, bits=LABEL_BITS + 2))[None]

    saved, total, weight = bins.by_column(await in_parts(len(bins.sums), layout.cells // _CELLS_A_BIN, 0, of_bins)).T
    in_all = await lift((await by_rows(labels.shape[1], layout.cells, 0, squares)).sum(0), ring) << 2 * _MEAN_BITS
    both = stack([saved, in_all.broadcast_to(saved.shape)])
    top, bottom = await multiply(weight, both, bits=bits) - await multiply(total, total)
    return Ratio(await ramp(top), bottom)
