"""Training a model of any kind: prepare the columns once, then grow the trees in waves, or one after the other."""

from typing import Any

import numpy as np

from arbor_net.scheduler import protocol
from arbor_protocols.core import compiled
from arbor_protocols.core.parts import afresh
from arbor_protocols.core.shares import Bits, Share, Shared, constant_bits
from arbor_protocols.gates.convert import convert
from arbor_protocols.gates.multiply import and_, multiply
from arbor_protocols.gates.truncate import truncate
from arbor_protocols.trees.boost import Boosting, begin, boost
from arbor_protocols.trees.cuts.binned import all_candidates, binned_pool, forest_candidates
from arbor_protocols.trees.cuts.extra_trees import measure_columns, random_pool
from arbor_protocols.trees.cuts.steps import bin_columns
from arbor_protocols.trees.draws import Draws
from arbor_protocols.trees.forest import AnyForest, Forest, ValueForest, merge, tree_shares
from arbor_protocols.trees.grow import grow
from arbor_protocols.trees.growing.counting import Counter
from arbor_protocols.trees.growing.criterion import weighted_channels
from arbor_protocols.trees.growing.in_bits import InBits
from arbor_protocols.trees.growing.in_ring import InRing
from arbor_protocols.trees.growing.paths import Paths
from arbor_protocols.trees.layout import Layout
from arbor_protocols.trees.losses.squared import mean
from arbor_protocols.trees.recipe import Recipe
from arbor_protocols.trees.settings import LABEL_BITS, SCORE_BITS, VALUE_BITS
from arbor_protocols.trees.sizing.widths import counting_ring
from arbor_protocols.trees.table import AnyTable, Binned, Prepared
from arbor_protocols.trees.weights import bootstrap, halves, weigh

Cut = tuple[Share, Shared]  # the `columns` and the `grid` of a `Prepared`


@protocol
async def train(table: AnyTable, layout: Layout, draws: Draws) -> AnyForest:
    """A `Forest` for classes, and a `ValueForest` for numbers and for boosting."""
    prepared = await prepare(table, layout, draws)
    if isinstance(prepared, Prepared):
        return merge([await afresh((layout, len(some)), wave(prepared, layout, draws, some)) for some in layout.waves])
    grown, scores = [], None
    for number in range(layout.recipe.trees):
        tree, scores = await afresh((layout, number == 0), boost(prepared, scores, layout, number))
        grown.append(tree)
    return merge(grown)


@protocol
async def prepare(table: AnyTable, layout: Layout, draws: Draws, cut: Cut | None = None) -> Prepared | Boosting:
    """For `wave`, or with the model gb for `boost`. `cut` is from `cut_columns`, if another training had the same."""
    recipe, labels = layout.recipe, table.labels
    if recipe.settings.budget:
        raise ValueError("this protocol adds no noise. An epsilon is for the task train, or for an estimator.")
    weights = await weigh(table, recipe)
    steps, cuts = cut or await cut_columns(table, layout, draws)
    del table
    if not recipe.boosted:
        return Prepared(steps, cuts, labels, weights)
    assert isinstance(steps, Bits)
    return await begin(await binned_pool(steps, cuts, recipe, draws, range(1)), labels, weights, layout, draws)


async def cut_columns(
    table: AnyTable, layout: Layout, draws: Draws, binned: Binned | None = None, kept: Shared | None = None
) -> Cut:
    compiled.expect(layout.saved_by_compiling)
    if layout.recipe.settings.cuts_at_random:
        return await measure_columns(table, layout.recipe, layout.cells)
    return await bin_columns(table, layout.recipe, draws, layout.cells, layout.homes, layout.spans, binned, kept)


def way_of_cutting(recipe: Recipe) -> tuple[object, ...]:
    """All that a feature's `Cut` depends on, beside its values and the draws."""
    return (recipe.ranks_values,) if recipe.settings.cuts_at_random else (recipe.settings.binning, recipe.bins)


@protocol
async def wave(prepared: Prepared, layout: Layout, draws: Draws, trees: range) -> AnyForest:
    """These of the model's trees, side by side: their number hardly moves the rounds."""
    rows: Counter[Any] = await (in_bits if layout.in_bits else _in_ring)(prepared, layout, draws, trees)
    grown = await grow(rows, layout.growth.depth)
    if layout.recipe.has_values:
        return await _averaging(grown, layout.recipe, trees)
    return grown._replace(counts=grown.counts[..., : layout.recipe.classes])


async def _averaging(grown: Forest, recipe: Recipe, trees: range) -> ValueForest:
    """Trees whose leaves add up to the mean of their means."""
    sums = grown.counts[:, grown.levels[-1]]
    shares = np.array(tree_shares(recipe.trees)[trees.start : trees.stop])[:, None, None]
    values = await mean(sums[..., :1], sums[..., 1:2], recipe.total_weight) * shares
    values = await truncate(values, SCORE_BITS, bits=LABEL_BITS + SCORE_BITS + VALUE_BITS + 2)
    return ValueForest(values, sums[..., 1], grown.features, grown.thresholds)


async def in_bits(prepared: Prepared, layout: Layout, draws: Draws, trees: range) -> InBits:
    recipe, ring, criterion = layout.recipe, layout.counting_ring, layout.growth.criterion
    columns, grid, labels, weights = prepared
    if recipe.settings.cuts_at_random:
        pool = await random_pool(prepared, recipe, draws, trees, layout.cells)
    else:
        assert isinstance(columns, Bits)
        pool = await binned_pool(columns, grid, recipe, draws, trees)
    await pool.open(ring, layout.rows_at_once, layout.keep_open, recipe.codes.never if recipe.has_values else 0)

    root = constant_bits(True, (1, 1, recipe.rows))
    if recipe.settings.takes_halves:
        root = (await halves(recipe, draws, trees))[:, None]
    if isinstance(labels, Bits) and weights is None and not recipe.settings.takes_bootstrap:
        root = await and_(root, labels) if recipe.settings.takes_halves else labels[None]
        return InBits(pool, criterion, Paths(pool, root, None, criterion).sums)
    targets = await convert(labels, ring) if isinstance(labels, Bits) else labels.narrow(ring)
    values = (await weighted_channels(targets, None, weights, criterion))[None]
    if recipe.settings.takes_bootstrap:
        values = await multiply((await bootstrap(recipe, draws, trees, ring))[:, None], values)
    return InBits(pool, criterion, Paths(pool, root, values, criterion).sums)


async def _in_ring(prepared: Prepared, layout: Layout, draws: Draws, trees: range) -> InRing:
    recipe, (columns, grid, labels, weights) = layout.recipe, prepared
    weights = None if weights is None else weights.narrow(counting_ring(recipe.total_weight))
    assert isinstance(labels, Bits) and isinstance(columns, Bits)
    if recipe.settings.model == "dt":
        candidates = all_candidates(columns, grid, recipe)
    else:
        candidates, weights = await forest_candidates(columns, grid, weights, recipe, draws, trees)
    return InRing(candidates, labels, weights, layout.growth)
