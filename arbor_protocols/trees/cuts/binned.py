"""Candidates that are the cuts between bins: all of them, or those that a tree draws (the paper's π_RF)."""

import functools

import numpy as np

from arbor_net.scheduler import gather, protocol
from arbor_protocols.core.hollow import Array
from arbor_protocols.core.ring import Z64
from arbor_protocols.core.runtime import Secret, runtime
from arbor_protocols.core.shares import Bits, S, Shared, concatenate, constant
from arbor_protocols.trees.cuts.columns import CandidateBins, ColumnPool, counts_columns
from arbor_protocols.trees.cuts.pool import Candidates, Pool
from arbor_protocols.trees.draws import Draws, drawn, pick_drawn, tried_cuts
from arbor_protocols.trees.recipe import Recipe
from arbor_protocols.trees.sizing.widths import counting_ring
from arbor_protocols.trees.weights import sampled


def all_candidates(steps: Bits, cuts: Shared, recipe: Recipe) -> Candidates:
    """Every feature, for one tree. In binary splits a 0/1 feature is one candidate."""
    steps, tests = _arranged(steps[None], constant(np.arange(recipe.features)[None], Z64), cuts[None], recipe)
    if recipe.settings.split == "binary" and len(recipe.indicators):
        useful = np.flatnonzero(recipe.is_cut)
        steps, tests = steps[:, useful], tests[:, useful]
    return Candidates(steps, tests)


@protocol
async def forest_candidates(
    steps: Bits, cuts: Shared, weights: Shared | None, recipe: Recipe, draws: Draws, trees: range
) -> tuple[Candidates, Shared]:
    """Each tree's own copy of the features that it draws, and its rows' weights in the `counting_ring`."""
    shape, count = (len(trees), recipe.drawn), len(trees) * recipe.drawn

    def features() -> Array:
        return draws.features_without_replacement(trees, recipe.features, recipe.drawn).reshape(-1)

    steps, cuts = await gather(pick_drawn(steps, count, features), pick_drawn(cuts, count, features))
    indices = (await drawn(features, (count,))).reshape(shape)
    arranged = _arranged(steps.reshape(*shape, -1, recipe.rows), indices, cuts.reshape(*shape, -1), recipe)
    return Candidates(*arranged), await sampled(weights, recipe, draws, trees, counting_ring(recipe.total_weight))


@protocol
async def binned_pool(steps: Bits, cuts: Shared, recipe: Recipe, draws: Draws, trees: range) -> Pool:
    """All the cuts in common, of which each tree has some, or on a wide table each tree's own copy of those.

    Boosting gets all of them, and draws as it goes.
    """
    steps, tests = all_candidates(steps, cuts, recipe)
    steps, count = steps[:, :, 0], recipe.distinct_candidates
    if recipe.boosted or not recipe.draws_cuts:
        return pool_of(steps, tests.broadcast_to((len(trees), *tests.shape[1:])), recipe)
    indices = functools.cache(lambda: _drawn_cuts(recipe, draws, trees))

    async def of_each_tree(x: S) -> S:
        return (await pick_drawn(x[0], len(trees) * count, lambda: indices().ravel())).reshape(len(trees), count, -1)

    if recipe.shares_cuts(runtime().saves_bits):
        return pool_of(steps, await of_each_tree(tests), recipe, drawn=indices)
    steps, tests = await gather(of_each_tree(steps), of_each_tree(tests))
    return pool_of(steps, tests, recipe, held=indices)


def pool_of(
    matrix: Bits, tests: Shared, recipe: Recipe, *, held: Secret | None = None, drawn: Secret | None = None
) -> Pool:
    """The matrix has every cut, or those that are `held`."""
    if not counts_columns(recipe):
        return Pool([matrix], tests, drawn)
    (features, ranks), cuts = recipe.cut_places, held() if held else np.arange(recipe.cuts)[None]
    return ColumnPool(matrix, tests, CandidateBins(recipe, features[cuts], ranks[cuts]), drawn)


@protocol
async def candidates_of(pool: Pool, recipe: Recipe, draws: Draws, tree: int) -> Pool:
    """Of the pool of boosting, the cuts that one tree tries, of the features that it draws."""
    tried, indices = _lines(recipe, draws, tree)
    return pool if tried is None else await pool.among(tried, recipe.distinct_candidates, indices)


def lines_of(pool: Pool, recipe: Recipe, draws: Draws, tree: int) -> Pool:
    """`candidates_of`, for a shard, which counts and does not choose."""
    tried, indices = _lines(recipe, draws, tree)
    return pool if tried is None else pool.only(tried, indices)


def _lines(recipe: Recipe, draws: Draws, tree: int) -> tuple[Array | None, Secret | None]:
    if not recipe.draws_cuts and recipe.distinct_candidates == recipe.cuts:
        return None, None
    indices = functools.cache(lambda: _drawn_cuts(recipe, draws, range(tree, tree + 1)))
    return np.flatnonzero(_is_tried(recipe, tree)[recipe.is_cut]), indices if recipe.draws_cuts else None


def _drawn_cuts(recipe: Recipe, draws: Draws, trees: range) -> Array:
    """Each tree's candidates, as indices among the cuts that it tries. A tree that has too few repeats its last."""
    widths = _is_tried(recipe, trees.start).sum(1)
    starts = np.cumsum(widths) - widths
    if recipe.settings.model == "xt":
        features = draws.features_with_replacement(trees, recipe.features, recipe.drawn)
        return np.asarray(starts[features] + draws.cuts(trees, recipe.bins - 1, recipe.drawn) % widths[features])
    owners = np.repeat(np.arange(recipe.features), widths)
    features = draws.features_without_replacement(trees, recipe.features, recipe.drawn)
    each = (np.flatnonzero(np.isin(owners, own)) for own in features)
    return np.stack([np.pad(own, (0, recipe.distinct_candidates - len(own)), "edge") for own in each])


def _is_tried(recipe: Recipe, tree: int) -> Array:
    tried = tried_cuts(tree, recipe.features, recipe.bins - 1, recipe.cuts_per_tree)
    return np.where(np.array(recipe.is_numeric)[:, None], tried, recipe.is_cut)


def _arranged(steps: Bits, features: Shared, cuts: Shared, recipe: Recipe) -> tuple[Bits, Shared]:
    """A feature is one multiway candidate, or one binary candidate for each of its cuts."""
    if recipe.settings.split == "binary":
        features = features[:, :, None].broadcast_to(cuts.shape).reshape(len(cuts), -1)
        steps, cuts = steps.reshape(len(cuts), -1, 1, recipe.rows), cuts.reshape(len(cuts), -1, 1)
    return steps, concatenate([features[:, :, None], cuts], axis=2)
