"""Training a model of any kind: prepare the columns once, then grow the trees in waves."""

from arbor_net.scheduler import protocol
from arbor_protocols.trees.binned import bin_columns, forest_candidates, tree_candidates
from arbor_protocols.trees.draws import Draws
from arbor_protocols.trees.extra_trees import measure_columns, random_candidates
from arbor_protocols.trees.forest import Forest, merge
from arbor_protocols.trees.grow import Candidates, grow
from arbor_protocols.trees.layout import Layout
from arbor_protocols.trees.table import Prepared, Table


@protocol
async def prepare(table: Table, layout: Layout, draws: Draws) -> Prepared:
    if layout.recipe.settings.model == "xt":
        return await measure_columns(table, layout.recipe, layout.cells)
    return await bin_columns(table, layout.recipe, draws, layout.cells)


@protocol
async def wave(prepared: Prepared, layout: Layout, draws: Draws, trees: range) -> Forest:
    """These of the model's trees, in rounds that do not depend on how many they are."""
    return await grow(await _candidates(prepared, layout, draws, trees), prepared.labels, layout.growth)


async def _candidates(prepared: Prepared, layout: Layout, draws: Draws, trees: range) -> Candidates:
    match layout.recipe.settings.model:
        case "xt":
            return await random_candidates(prepared, layout.recipe, draws, trees, layout.cells)
        case "rf":
            return await forest_candidates(prepared, layout.recipe, draws, trees)
        case _:
            return await tree_candidates(prepared, layout.recipe)


@protocol
async def train(table: Table, layout: Layout, draws: Draws) -> Forest:
    prepared = await prepare(table, layout, draws)
    return merge([await wave(prepared, layout, draws, trees) for trees in layout.waves])
