"""The candidates of extra-trees: features and cut points that neither party knows (the paper's π_XT).

A candidate cuts its column at low + floor(r·spread / 2**RATIO_BITS). On a wide table, the drawn columns are gathered
and compared with their cuts. On a narrow one each column is cut many times, so each value is *ranked* once: its rank
is the number of ratios r whose cut it reaches. A candidate then only asks whether rank >= r, and as the dealer knows
r, the answer is mostly a matter of gathering the right bits.
"""

import functools

import numpy as np

from arbor_net.scheduler import gather, protocol
from arbor_protocols.blocks.compare import geq
from arbor_protocols.blocks.divide import long_division
from arbor_protocols.blocks.encode import one_hot, steps_of
from arbor_protocols.core.hollow import Array
from arbor_protocols.core.ring import Z64
from arbor_protocols.core.runtime import Secret
from arbor_protocols.core.shares import Bits, Shared, concatenate, constant, constant_bits, stack
from arbor_protocols.gates.io import dealt
from arbor_protocols.gates.multiply import and_, multiply
from arbor_protocols.gates.pick import pick
from arbor_protocols.gates.truncate import truncate
from arbor_protocols.trees.discretize import in_parts, ranges, whole_words
from arbor_protocols.trees.draws import Draws
from arbor_protocols.trees.features import in_feature_order, indicator_bits
from arbor_protocols.trees.grow import Candidates
from arbor_protocols.trees.recipe import Recipe
from arbor_protocols.trees.settings import RATIO_BITS
from arbor_protocols.trees.table import Prepared, Table

_HALF = RATIO_BITS // 2
_BASE = 1 << _HALF  # a rank is two digits in this base
RUNGS = 2 * _BASE + 1  # of a ladder: whether the high digit is at least 0..._BASE, and the low one 0..._BASE - 1


@protocol
async def measure_columns(table: Table, recipe: Recipe, cells: int) -> Prepared:
    """Each feature's low and spread, with its ladder if values are ranked, and with its values if not."""
    numeric, codes = recipe.numeric, recipe.codes

    async def range_of(part: slice) -> Shared:
        return await ranges(table.values[numeric[part]], table.missing[numeric[part]], codes, cells)

    async def ladder_of(part: slice) -> Bits:
        x, (low, spread) = table.values[numeric[part]], grid[0][part].T[:, :, None]
        size = whole_words(cells // len(x) + 63)
        return await in_parts(recipe.rows, size, 2, lambda some: rank(x[:, some] - low, spread, codes.difference))

    grid, ladders = [], []
    if len(numeric):
        grid.append(await in_parts(len(numeric), cells // recipe.rows, 0, range_of))
    grid.append(constant(np.tile([1, 0], (len(recipe.indicators), 1)), Z64))  # every cut is 1
    if not recipe.ranks_values:
        return Prepared(table.values, in_feature_order(grid, recipe), table.labels)
    if len(numeric):
        ladders.append(await in_parts(len(numeric), cells // recipe.rows, 0, ladder_of))
    flags = indicator_bits(table, recipe)[:, None]
    steps = flags.broadcast_to((len(flags), _BASE - 1, recipe.rows))  # the lowest rank, or the highest
    ladders.append(_ladder(steps, steps))
    return Prepared(in_feature_order(ladders, recipe), in_feature_order(grid, recipe), table.labels)


@protocol
async def rank(above_low: Shared, spread: Shared, bits: int) -> Bits:
    """The ladders of values, of shape (columns, RUNGS, rows)."""
    # y >= floor(r·spread / 2**a) exactly if r·spread <= y·2**a + 2**a - 1.
    scaled = (above_low << RATIO_BITS) + (2**RATIO_BITS - 1)
    del above_low
    binary = await long_division(scaled, spread, digits=RATIO_BITS, bits=bits + RATIO_BITS)
    steps = steps_of(await one_hot(concatenate([binary[_HALF:, None], binary[:_HALF, None]], axis=1), _BASE))
    return _ladder(steps[:, 0].transpose(1, 0, 2), steps[:, 1].transpose(1, 0, 2))


def _ladder(high: Bits, low: Bits) -> Bits:
    always = constant_bits(True, high[:, :1].shape)
    return concatenate([always, high, ~always, always, low], axis=1)


@protocol
async def random_candidates(prepared: Prepared, recipe: Recipe, draws: Draws, trees: range, cells: int) -> Candidates:
    count, bits, columns = len(trees) * recipe.drawn, recipe.codes.difference, prepared.columns
    features = functools.cache(lambda: draws.features_with_replacement(trees, recipe.features, recipe.drawn).ravel())
    ratios = functools.cache(lambda: draws.ratios(trees, recipe.drawn).ravel())

    async def cut_points() -> Shared:
        low, spread = (await pick(prepared.grid, count, features)).T
        scaled = await multiply(spread, await dealt(ratios, (count,)))
        return low + await truncate(scaled, RATIO_BITS, bits=bits + RATIO_BITS)

    async def compared(rows: slice) -> Bits:
        assert isinstance(columns, Shared)
        return await geq(await pick(columns[:, rows], count, features), cuts[:, None], bits=bits)

    # The rows that go at once must not depend on the trees, or the rounds would.
    if isinstance(columns, Bits):
        size = whole_words(16 * cells // (RUNGS * recipe.features))
        climbed = in_parts(recipe.rows, size, 1, lambda rows: _reaches(columns[..., rows], count, features, ratios))
        cuts, steps = await gather(cut_points(), climbed)
    else:
        cuts = await cut_points()
        steps = await in_parts(recipe.rows, whole_words(cells // recipe.features + 63), 1, compared)
    tests = stack([await dealt(features, (count,)), cuts]).T
    return Candidates(steps.reshape(len(trees), -1, 1, recipe.rows), tests.reshape(len(trees), -1, 2))


async def _reaches(ladders: Bits, count: int, features: Secret, ratios: Secret) -> Bits:
    """Whether rank >= r: the high digit is above r's, or it is equal and the low digit is at least r's."""

    def rungs() -> Array:
        high, low = np.divmod(ratios(), _BASE)
        return np.ravel(features() * RUNGS + np.stack([high + 1, high, _BASE + 1 + low]))

    rows = ladders.shape[-1]
    above, at_least, low_reaches = (await pick(ladders.reshape(-1, rows), 3 * count, rungs)).reshape(3, count, rows)
    return above ^ await and_(above ^ at_least, low_reaches)
