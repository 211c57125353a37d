"""From values to steps: whether each row is at or above each cut. Shards do all that is row-wise."""

from collections.abc import Awaitable, Callable, Sequence
from itertools import pairwise, starmap, zip_longest
from typing import Any

import numpy as np

from arbor_net.scheduler import gather, protocol
from arbor_protocols.blocks.compare import geq
from arbor_protocols.core.hollow import Array
from arbor_protocols.core.parts import by_rows, in_parts, row_slices
from arbor_protocols.core.ring import Z64
from arbor_protocols.core.shards import Rowwise, Shards, shard
from arbor_protocols.core.shares import Bits, Share, Shared, concatenate, constant, stack
from arbor_protocols.trees.cuts import binning
from arbor_protocols.trees.cuts.at_home import steps_at_home
from arbor_protocols.trees.cuts.binning import steps_by_search
from arbor_protocols.trees.cuts.features import in_feature_order, indicator_steps, lowest_bits
from arbor_protocols.trees.draws import Draws, pick_drawn
from arbor_protocols.trees.recipe import Recipe
from arbor_protocols.trees.settings import CAPPED_ROWS, QUANTILE_ROWS
from arbor_protocols.trees.sizing.cutting import FEWEST_AT_HOME, MOST_AT_HOME, comparisons
from arbor_protocols.trees.table import AnyTable, Binned, Codes, Homes, Table, homes_within


@protocol
async def bin_columns(
    table: AnyTable, recipe: Recipe, draws: Draws, cells: int, homes: Homes, spans: Sequence[slice],
    binned: Binned | None = None, kept: Shared | None = None,
) -> tuple[Bits, Shared]:  # fmt: skip
    """Whether each row is at or above each feature's cuts, and those cuts, of shape (features, bins - 1).

    The cuts that a resumed training has `kept` replace those that are found. The dealer need not know of them.
    """
    given = recipe.numeric[:0] if binned is None else binned.features
    numeric, parts = np.setdiff1d(recipe.numeric, given), map(Rowwise, table[: len(Table._fields)])
    shards = Shards(ValueRows, spans, *parts, recipe, cells, homes, given, like=lambda rows: homes_within(homes, rows))
    cuts = [await _cuts(table, numeric, shards, recipe, draws, cells)] if len(numeric) else []
    cuts = [kept[numeric]] if cuts and kept is not None else cuts
    steps = concatenate(await shards.each(ValueRows.steps, *cuts), axis=2)
    cuts += [binned.cuts] if binned and len(given) else []
    cuts.append(constant(recipe.indicator_cuts, Z64))
    return steps, in_feature_order(cuts, recipe, np.concatenate([numeric, given]))


async def _cuts(table: AnyTable, numeric: Array, shards: Shards, recipe: Recipe, draws: Draws, cells: int) -> Shared:
    bins, codes, way = recipe.bins, recipe.codes, recipe.settings.binning
    if way == "width":
        low, spread = (await binning.ranges_of(concatenate(await shards.each(ValueRows.extremes)), codes)).T
        return await binning.equal_width_cuts(low, spread, bins, codes)
    cuts_from, count = (binning.capped_cuts, CAPPED_ROWS) if way == "capped" else (binning.quantile_cuts, QUANTILE_ROWS)
    if recipe.rows > count:
        x, flags = await shards.sum(ValueRows.sample, draws.key, count)
        missing = lowest_bits(flags)
    else:
        x, missing = table.values[numeric], table.missing[numeric]
    size = cells // (x.shape[1] * (bins - 1))
    return await in_parts(len(x), size, 0, lambda some: cuts_from(x[some], missing[some], bins, codes))


@shard
class ValueRows:
    """The `given` features come binned. Cuts are found for the other numeric ones."""

    def __init__(
        self, rows: slice, values: Shared, missing: Bits, labels: Bits | Shared, recipe: Recipe, cells: int,
        homes: Homes, given: Array,
    ) -> None:  # fmt: skip
        self._rows, self._table, self._recipe, self._cells = rows, Table(values, missing, labels), recipe, cells
        self._homes, self._size = homes_within(homes, rows), rows.stop - rows.start
        self._given, self._numeric = given, np.setdiff1d(recipe.numeric, given)

    async def extremes(self) -> Shared:
        values, missing = self._table.values[self._numeric], self._table.missing[self._numeric]
        return await binning.extremes(values, missing, self._recipe.codes, self._cells)

    async def sample(self, key: bytes, count: int) -> Shared:
        """Values and flags of the drawn rows: (2, columns, count). The rows of other shards are zeros."""
        recipe, size, draws = self._recipe, self._size, Draws(key)

        def places() -> Array:
            own = draws.quantile_rows(recipe.rows, count) - self._rows.start
            return np.asarray(np.where((own >= 0) & (own < size), own, size))

        async def of_columns(some: slice) -> Shared:
            x = binning.narrowed(self._table.values[self._numeric[some]], recipe.codes)
            flags = x.holding(x.ring.encode(self._table.missing[self._numeric[some]].unpacked()))
            both = stack([x, flags]).transpose(2, 0, 1)
            return (await pick_drawn(concatenate([both, both[:1].zeros()]), count, places)).transpose(1, 2, 0)

        return await in_parts(len(self._numeric), self._cells // size, 1, of_columns)

    async def steps(self, cuts: Shared | None = None) -> Bits:
        """Of all features."""
        values, recipe, cells, given, rows = self._table.values, self._recipe, self._cells, self._given, self._size

        async def of_bins(part: slice) -> Bits:
            x = values[given[part]] - recipe.codes.lowest
            return await by_rows(rows, cells // len(x), 2, lambda some: binning.steps_of_bins(x[:, some], recipe.bins))

        steps: list[Bits] = []
        if cuts is not None:
            steps.append(await steps_of_columns(values, self._numeric, recipe.codes, cuts, cells, self._homes))
        if len(given):
            steps.append(await in_parts(len(given), cells // rows, 0, of_bins))
        steps.append(indicator_steps(self._table, recipe))
        return in_feature_order(steps, recipe, np.concatenate([self._numeric, given]))


async def steps_of_columns(
    values: Shared, numeric: Array, codes: Codes, cuts: Shared, cells: int, homes: Homes = (0, 0),
    then: Callable[[Bits], Awaitable[Shared]] | None = None,
) -> Any:  # fmt: skip
    """Whether each row is at or above each numeric feature's cuts, (features, cuts, rows), or `then` of each piece."""
    rows, compared = values.shape[1], comparisons(cuts.shape[1])
    turns = _turns(rows, homes, cells // compared)

    async def of_features(some: slice) -> Share:
        x, own = values[numeric[some]], cuts[some]

        async def of_rows(part: slice, owner: int | None) -> Share:
            if owner is not None:
                steps = await steps_at_home(x[:, part], own, codes, owner=owner)
            elif compared < cuts.shape[1]:
                steps = await steps_by_search(x[:, part], own, codes)
            else:
                steps = await geq(x[:, None, part], own[:, :, None], bits=codes.difference)
            return await then(steps) if then else steps

        done: dict[int, Share] = {}
        for turn in turns:
            done |= zip((part.start for part, _ in turn), await gather(*starmap(of_rows, turn)), strict=True)
        return concatenate([done[start] for start in sorted(done)], axis=2)

    return await in_parts(len(cuts), cells // (rows * compared), 0, of_features)


def _turns(rows: int, homes: Homes, size: int) -> list[list[tuple[slice, int | None]]]:
    """Stretches of rows, each with the party that bins it at home, if any. Those of a turn go side by side."""
    first, second = homes
    spans: list[tuple[int, int, int | None]] = []
    for start, stop, party in (0, first, 0), (first, first + second, 1), (first + second, rows, None):
        owner = party if stop - start >= FEWEST_AT_HOME else None
        if owner is None and spans and spans[-1][2] is None:
            start = spans.pop()[0]
        spans.append((start, stop, owner))
    at_home, searched = [], list[list[tuple[slice, int | None]]]()
    for start, stop, owner in spans:
        if owner is None:
            parts = row_slices(stop - start, size)
            searched += [[(slice(start + part.start, min(stop, start + part.stop)), None)] for part in parts]
        else:
            count = -(-(stop - start) // min(MOST_AT_HOME, max(size, 2 * FEWEST_AT_HOME)))
            ends = (start + (stop - start) * i // count for i in range(count + 1))
            at_home.append([(slice(*pair), owner) for pair in pairwise(ends)])
    return [list(filter(None, turn)) for turn in zip_longest(*at_home)] + searched
