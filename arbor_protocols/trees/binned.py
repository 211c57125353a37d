"""The candidates of a single tree and of a random forest: the cuts between bins (the paper's π_RF)."""

import numpy as np

from arbor_net.scheduler import gather, protocol
from arbor_protocols.blocks.compare import geq
from arbor_protocols.core.ring import Z64
from arbor_protocols.core.shares import Bits, Shared, concatenate, constant, constant_bits
from arbor_protocols.gates.io import dealt
from arbor_protocols.gates.pick import pick
from arbor_protocols.trees.discretize import equal_width_cuts, in_parts, quantile_cuts, ranges, whole_words
from arbor_protocols.trees.draws import Draws
from arbor_protocols.trees.features import in_feature_order, indicator_bits
from arbor_protocols.trees.grow import Candidates, counting_ring
from arbor_protocols.trees.recipe import Recipe
from arbor_protocols.trees.settings import QUANTILE_ROWS
from arbor_protocols.trees.table import Prepared, Table


@protocol
async def bin_columns(table: Table, recipe: Recipe, draws: Draws, cells: int) -> Prepared:
    """Each feature's cuts, of shape (features, bins - 1), and whether each row is at or above them."""
    numeric, rows, codes, count = recipe.numeric, recipe.rows, recipe.codes, recipe.bins - 1

    async def cuts_of(part: slice) -> Shared:
        x, missing = table.values[numeric[part]], table.missing[numeric[part]]
        if recipe.settings.binning == "width":
            low, spread = (await ranges(x, missing, codes, cells)).T
            return await equal_width_cuts(low, spread, recipe.bins, codes)
        return await quantile_cuts(x, missing, recipe.bins, codes, lambda: draws.quantile_rows(rows, QUANTILE_ROWS))

    async def steps_of(part: slice) -> Bits:
        x, cut = table.values[numeric[part]][:, None], cuts[0][part][:, :, None]
        size = whole_words(cells // cut.size + 63)
        return await in_parts(rows, size, 2, lambda some: geq(x[:, :, some], cut, bits=codes.difference))

    cuts, steps = [], []
    if len(numeric):
        cuts.append(await in_parts(len(numeric), cells // max(rows, min(rows, QUANTILE_ROWS) * count), 0, cuts_of))
        steps.append(await in_parts(len(numeric), cells // (rows * count), 0, steps_of))
    flags = indicator_bits(table, recipe)
    cuts.append(constant(np.tile([1] + [codes.never] * (count - 1), (len(flags), 1)), Z64))
    steps.append(concatenate([flags[:, None], constant_bits(False, (len(flags), count - 1, rows))], axis=1))
    return Prepared(in_feature_order(steps, recipe), in_feature_order(cuts, recipe), table.labels)


async def tree_candidates(prepared: Prepared, recipe: Recipe) -> Candidates:
    """Every feature. In binary splits a 0/1 feature is one candidate."""
    assert isinstance(prepared.columns, Bits)
    features = constant(np.arange(recipe.features)[None], Z64)
    steps, tests = _arranged(prepared.columns[None], features, prepared.grid[None], recipe)
    if recipe.settings.split == "binary" and len(recipe.indicators):
        useful = np.flatnonzero(np.array(recipe.is_numeric)[:, None] | (np.arange(recipe.bins - 1) == 0))
        steps, tests = steps[:, useful], tests[:, useful]
    return Candidates(steps, tests)


@protocol
async def forest_candidates(prepared: Prepared, recipe: Recipe, draws: Draws, trees: range) -> Candidates:
    """Features and bootstrap rows that neither party knows."""
    assert isinstance(prepared.columns, Bits)
    shape, rows, samples = (len(trees), recipe.drawn), recipe.rows, recipe.samples

    def drawn() -> np.ndarray:
        return draws.features_without_replacement(trees, recipe.features, recipe.drawn).reshape(-1)

    count = len(trees) * recipe.drawn
    steps, cuts = await gather(pick(prepared.columns, count, drawn), pick(prepared.grid, count, drawn))
    features = (await dealt(drawn, (count,))).reshape(shape)
    weights = await dealt(
        lambda: draws.multiplicities(trees, rows, samples), (len(trees), rows), counting_ring(samples)
    )
    return Candidates(*_arranged(steps.reshape(*shape, -1, rows), features, cuts.reshape(*shape, -1), recipe), weights)


def _arranged(steps: Bits, features: Shared, cuts: Shared, recipe: Recipe) -> tuple[Bits, Shared]:
    """A feature is one multiway candidate, or one binary candidate for each of its cuts."""
    if recipe.settings.split == "binary":
        features = features[:, :, None].broadcast_to(cuts.shape).reshape(len(cuts), -1)
        steps, cuts = steps.reshape(len(cuts), -1, 1, recipe.rows), cuts.reshape(len(cuts), -1, 1)
    return steps, concatenate([features[:, :, None], cuts], axis=2)
