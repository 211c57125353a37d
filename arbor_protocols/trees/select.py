"""Trying several settings and keeping the best, without anyone learning which it is (the paper's conclusion)."""

import functools
from collections.abc import Sequence

import numpy as np

from arbor_net.scheduler import gather, protocol
from arbor_protocols.blocks.compare import eq, geq
from arbor_protocols.core.ring import Z64, Ring
from arbor_protocols.core.shares import Shared, concatenate, constant
from arbor_protocols.gates.convert import convert, select
from arbor_protocols.gates.truncate import lift
from arbor_protocols.trees.draws import Draws
from arbor_protocols.trees.forest import AnyForest, Forest, Shape, ValueForest, nodes, some_trees
from arbor_protocols.trees.layout import Layout
from arbor_protocols.trees.losses import Survival
from arbor_protocols.trees.model import Model, Outline
from arbor_protocols.trees.predict import Voting, as_it_grows
from arbor_protocols.trees.recipe import Recipe
from arbor_protocols.trees.table import AnyTable, table_of
from arbor_protocols.trees.train import train
from arbor_protocols.trees.using.metrics import METRICS, check_suits, merit, usual_criterion
from arbor_protocols.trees.using.trial import Trial
from arbor_protocols.trees.using.tries import Kept, among_all_features, families, shuffled, with_features


@protocol
async def select_model(
    table: AnyTable, layouts: Sequence[Layout], draws: Draws, *, metric: str | None = None,
    features: Sequence[Kept] = (), share: bool = True, shuffle: bool = True,
) -> AnyForest | Model:  # fmt: skip
    """The model that scores best on the rows held out, the first on a tie, in a shape that fits any of them.

    With `shuffle`, the draws reorder the rows. Every layout trains on the first so many, and the rest are held out,
    with their weights. The metric is by default the `usual_criterion`. If the layouts give both kinds
    of forest, the result is a `Model` with one of each. `features` lists those of each layout, if it has only some.
    With `share`, layouts that differ only in their number of trees take one training.
    """
    recipes, features = [layout.recipe for layout in layouts], features or [None] * len(layouts)
    rows, codes, cells = recipes[0].rows, recipes[0].codes, min(layout.cells for layout in layouts)
    outline, unit = Outline.holding(recipes), max(recipe.unit for recipe in recipes)
    loss = recipes[0].loss
    check_suits(metric := metric or usual_criterion(loss), loss)
    if not METRICS[metric].better:
        raise ValueError(f"{metric!r} is no single number that ranks models.")

    table = await shuffled(table, draws, cells) if shuffle else table
    training, held_out = (table_of(part[..., some] for part in table) for some in (slice(rows), slice(rows, None)))
    kin = {at: family if share else [at] for family in families(recipes) for at in family}
    waiting: dict[int, tuple[AnyForest, Shared]] = {}

    async def train_family(family: list[int]) -> None:
        layout, kept, counts = layouts[family[-1]], features[family[-1]], [recipes[at].trees for at in family]
        trees = await among_all_features(await train(with_features(training, kept), layout, draws), kept)
        voting = Voting(codes, layout.recipe.heaviest_tree, cells, shards=layout.shards)
        stages = await as_it_grows(trees, outline.classes, counts, held_out.values, voting)
        for at, count, found in zip(family, counts, stages, strict=True):
            # A pure leaf gives the other classes no chance. At face value, its few misses would lose to a coin.
            trial = Trial.of(found, held_out, cells, events=layout.recipe.events, rarest=rows + 2)
            waiting[at] = some_trees(trees, slice(count)), await merit(trial, metric)

    best = top = None
    for at, recipe in enumerate(recipes):
        if at not in waiting:
            await train_family(kin[at])
        forest, own = waiting.pop(at)
        parts = await _fitted(forest, recipe, outline, int(unit / recipe.unit))
        if best is not None and top is not None:
            ring = Ring(max(top.ring.bits, own.ring.bits))
            if top.ring is not own.ring:
                top, own = await gather(lift(top, ring), lift(own, ring))
            stays = await geq(top, own)
            own, *parts = await gather(*map(functools.partial(select, stays), (top, *best), (own, *parts)))
        best, top = parts, own
    assert best is not None
    if isinstance(loss, Survival):
        baseline = await loss.baseline(await loss.totals(training.labels, training.weights), recipes[0].total_weight)
        return Model(0, values=ValueForest(*best), baseline=baseline)
    if not (outline.forest and outline.values):
        return Forest(*best) if outline.forest else ValueForest(*best)
    return Model(outline.classes, Forest(*best[: len(Forest._fields)]), ValueForest(*best[len(Forest._fields) :]))


async def _fitted(trees: AnyForest, recipe: Recipe, outline: Outline, finer: int) -> list[Shared]:
    """The parts of the outline's forest and then of its values, with weights in a unit that is so much `finer`."""
    blank, never = outline.placeholder(), recipe.codes.never
    if isinstance(trees, Forest):
        assert outline.forest is not None
        forest = await pad(trees._replace(counts=trees.counts * finer), *outline.forest[:3], never)
        return [*forest, *(_filled(part.shape, 0) for part in blank.values or ())]
    assert outline.values is not None
    values = pad_values(trees._replace(weights=trees.weights * finer), outline.values, never)
    return [*(_filled(part.shape, 0) for part in blank.forest or ()), *values]


def _filled(shape: tuple[int, ...], value: int) -> Shared:
    return constant(value, Z64).broadcast_to(shape)


def pad_values(forest: ValueForest, shape: Shape, never: int) -> ValueForest:
    """The same model in a larger shape. Branch 0 keeps a node's place in its level, so all that is new comes last."""

    def extended(part: Shared, size: int, value: int = 0) -> Shared:
        part = concatenate([part, _filled((len(part), size - part.shape[1], *part.shape[2:]), value)], axis=1)
        return concatenate([part, _filled((shape.trees - len(part), *part.shape[1:]), value)])

    leaves = 2**shape.depth
    return ValueForest(
        extended(forest.values, leaves),
        extended(forest.weights, leaves),
        extended(forest.features, leaves - 1),
        extended(forest.thresholds, leaves - 1, never),
    )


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
