"""Trying several settings and keeping the best, without anyone learning which it is (the paper's conclusion)."""

import functools
from collections.abc import Sequence

import numpy as np

from arbor_net.scheduler import gather, protocol
from arbor_protocols.blocks.compare import eq, geq
from arbor_protocols.core.shares import S, Shared, concatenate
from arbor_protocols.gates.convert import convert, select
from arbor_protocols.gates.pick import pick
from arbor_protocols.trees.discretize import in_parts
from arbor_protocols.trees.draws import Draws
from arbor_protocols.trees.forest import Forest, Shape, nodes
from arbor_protocols.trees.layout import Layout
from arbor_protocols.trees.predict import Voting, score
from arbor_protocols.trees.table import Table
from arbor_protocols.trees.train import train


@protocol
async def select_model(table: Table, layouts: Sequence[Layout], draws: Draws) -> Forest:
    """The model that scores best on the rows held out, the first on a tie, in a shape that fits any of them.

    The rows are shuffled in secret. Every layout trains on the same number of them, and the rest are held out.
    """
    recipes = [layout.recipe for layout in layouts]
    rows, codes, cells = recipes[0].rows, recipes[0].codes, min(layout.cells for layout in layouts)
    trees, depth, branches, _ = Shape.holding(recipe.shape for recipe in recipes)

    table = await _shuffled(table, draws, cells)
    training = Table(table.values[:, :rows], table.missing[..., :rows], table.labels[..., :rows])
    values, labels = table.values[:, rows:], table.labels[..., rows:]

    best = top = None
    for layout in layouts:
        forest = await train(training, layout, draws)
        hits = await score(forest, values, labels, Voting(codes, layout.recipe.samples, cells))
        forest = await pad(forest, trees, depth, branches, codes.never)
        if best is not None and top is not None:
            stays = await geq(top, hits, bits=values.shape[1].bit_length() + 1)
            hits, *parts = await gather(*map(functools.partial(select, stays), (top, *best), (hits, *forest)))
            forest = Forest(*parts)
        best, top = forest, hits
    assert best is not None
    return best


async def _shuffled(table: Table, draws: Draws, cells: int) -> Table:
    rows = table.values.shape[1]
    order = functools.cache(lambda: draws.shuffle(rows))

    async def shuffle(part: S) -> S:
        async def of_columns(some: slice) -> S:
            return (await pick(part[some].T, rows, order)).T.copy()

        return await in_parts(len(part), cells // (2 * rows), 0, of_columns)

    return Table(await shuffle(table.values), await shuffle(table.missing), await shuffle(table.labels))


@protocol
async def pad(forest: Forest, trees: int, depth: int, branches: int, never: int) -> Forest:
    """The same model in a larger shape. What is added holds no rows, and so casts no vote."""
    places, level = [np.zeros(1, int)], np.zeros(1, int)
    for above in range(len(forest.levels) - 1):
        level = (np.arange(forest.branches)[:, None] * branches**above + level).reshape(-1)
        places.append(nodes(above, branches) + level)

    def spread(part: Shared, size: int) -> Shared:
        source = np.full(size, part.shape[1])
        source[np.concatenate(places)[: part.shape[1]]] = np.arange(part.shape[1])
        part = concatenate([part, part[:, :1].zeros()], axis=1)[:, source]
        return concatenate([part, part[:1].zeros().broadcast_to((trees - len(part), *part.shape[1:]))])

    # Only a node that splits gets thresholds for its unused branches: the others must stay zero.
    sizes = forest.counts.sum(2)
    below = [sizes[:, level].reshape(len(sizes), forest.branches, -1).sum(1) for level in forest.levels[1:]]
    splits = await convert(~await eq(concatenate(below, axis=1), 0))
    unused = splits[:, :, None] * np.full(branches - forest.branches, never)
    thresholds = concatenate([forest.thresholds, unused], axis=2)
    inner = nodes(depth - 1, branches)
    return Forest(
        spread(forest.counts, nodes(depth, branches)), spread(forest.features, inner), spread(thresholds, inner)
    )
