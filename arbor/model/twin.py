"""The twin: a plain numpy trainer whose model equals the secure one's bit for bit, given the same draws.

It shares no arithmetic with the protocols, and is the shortest statement of what they compute.
"""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from arbor.model.clear import ClearForest
from arbor_protocols.core.hollow import Array
from arbor_protocols.trees.draws import Draws
from arbor_protocols.trees.forest import nodes
from arbor_protocols.trees.recipe import Recipe
from arbor_protocols.trees.settings import QUANTILE_ROWS, RATIO_BITS


def train_twin(values: Array, labels: Array, recipe: Recipe, draws: Draws) -> ClearForest:
    """`values` holds the codes, of shape (features, rows), and `labels` the index of each row's class."""
    depth, branches = recipe.settings.depth, recipe.branches
    inner = (recipe.trees, nodes(depth - 1, branches))
    forest = ClearForest(
        np.zeros((recipe.trees, nodes(depth, branches), recipe.classes), np.int64),
        np.zeros(inner, np.int64),
        np.zeros((*inner, branches - 1), np.int64),
    )
    one_hot = np.eye(recipe.classes)[labels]
    for tree, (features, thresholds, weights) in enumerate(_candidates(values, recipe, draws)):
        beyond = values[features][:, None] >= thresholds[:, :, None]
        members = one_hot * weights[:, None]  # floats, which are exact for counts and let BLAS add them
        pending = [(0, 0, np.flatnonzero(weights))]
        while pending:
            level, place, rows = pending.pop()
            node = nodes(level - 1, branches) + place
            totals = forest.counts[tree, node] = members[rows].sum(0)
            if (
                level == depth
                or totals.max() == totals.sum()
                or totals.sum() <= recipe.settings.small_node(recipe.rows)
            ):
                continue
            best = _best(beyond[:, :, rows], members[rows])
            forest.features[tree, node], forest.thresholds[tree, node] = features[best], thresholds[best]
            taken = beyond[best][:, rows].sum(0)
            pending += [(level + 1, place + b * branches**level, rows[taken == b]) for b in range(branches)]
    return forest


def _best(beyond: Array, members: Array) -> int:
    """The first candidate with the highest Σ over non-empty branches of (Σ count²) / size."""
    above = (beyond.reshape(-1, len(members)) @ members).reshape(*beyond.shape[:2], -1)
    counts = -np.diff(above, axis=1, prepend=np.tile(members.sum(0), (len(above), 1, 1)), append=0).astype(np.int64)
    squares, sizes = (counts**2).sum(2), np.maximum(counts.sum(2), 1)
    rough = (squares / sizes).sum(1)
    close = np.flatnonzero(rough >= rough.max() * (1 - 1e-9))
    return int(max(close, key=lambda i: sum(map(Fraction, squares[i].tolist(), sizes[i].tolist()))))


def _candidates(values: Array, recipe: Recipe, draws: Draws) -> Iterator[tuple[Array, Array, Array]]:
    """For each tree: its candidates' features and thresholds, and its rows' weights."""
    model, every_row = recipe.settings.model, np.ones(recipe.rows, int)
    if model == "xt":
        low, spread = np.array([_range(column, recipe) for column in values]).T
        low[recipe.indicators], spread[recipe.indicators] = 1, 0
    else:
        sample = draws.quantile_rows(recipe.rows, QUANTILE_ROWS)
        cuts = np.array([_cuts(values[feature], feature, sample, recipe) for feature in range(recipe.features)])
    for tree in (range(i, i + 1) for i in range(recipe.trees)):
        if model == "xt":
            (features,) = draws.features_with_replacement(tree, recipe.features, recipe.drawn)
            (ratios,) = draws.ratios(tree, recipe.drawn)
            yield features, (low[features] + (ratios * spread[features] >> RATIO_BITS))[:, None], every_row
            continue
        (features,) = draws.features_without_replacement(tree, recipe.features, recipe.drawn)
        (weights,) = draws.multiplicities(tree, recipe.rows, recipe.samples) if model == "rf" else [every_row]
        if recipe.settings.split == "multiway":
            yield features, cuts[features], weights
        else:
            yield features.repeat(recipe.bins - 1), cuts[features].reshape(-1, 1), weights


def _range(column: Array, recipe: Recipe) -> tuple[int, int]:
    present = column[column != recipe.codes.lowest]
    return (int(present.min()), int(np.ptp(present))) if len(present) else (recipe.codes.highest, 0)


def _cuts(column: Array, feature: int, sample: Array, recipe: Recipe) -> list[int]:
    bins, codes = recipe.bins, recipe.codes
    if not recipe.is_numeric[feature]:
        return [1] + [codes.never] * (bins - 2)
    if recipe.settings.binning == "width":
        low, spread = _range(column, recipe)
        return [low + i * spread // bins for i in range(1, bins)]
    present = np.sort(column[sample][column[sample] != codes.lowest]).tolist() or [codes.highest]
    return [present[i * len(present) // bins] for i in range(1, bins)]
