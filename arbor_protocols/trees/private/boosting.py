"""Private boosting, over rows that are summed at home, on shares, or some each way."""

from collections.abc import Coroutine, Iterable, Sequence
from typing import Any, Protocol

import numpy as np

from arbor_net.scheduler import gather, protocol
from arbor_protocols.blocks.minmax import absolute
from arbor_protocols.core.hollow import Array
from arbor_protocols.core.shares import Shared, concatenate, stack
from arbor_protocols.privacy.mechanisms import Noise, noisy_sums, noisy_winner
from arbor_protocols.trees.private.histograms import NoisyLabels, around
from arbor_protocols.trees.private.rules import Rules, Start, Tree


class Summer(Protocol):
    """Some of the table's rows. The sums of a survey are in Z_2**64, and those of a tree in the rules' ring."""

    async def count(self, edges: Array) -> Shared:
        """For each numeric feature, the rows below, between and above its edges."""

    async def count_classes(self) -> Shared: ...

    async def count_labels(self, edges: Array) -> Shared:
        """As `count`, for a label that is a number."""

    async def begin_tree(self) -> None:
        """Puts every row in the root, with the g and h that its scores give it."""

    async def sum_gradients(self) -> Shared:
        """Of shape (candidates + 1, nodes, outputs): over the rows beyond each candidate, and then over all."""

    async def split(self, candidate: int) -> None:
        """The nodes beyond it follow the others."""

    async def sum_hessians(self) -> Shared:
        """Of each leaf."""

    def add(self, steps: Array) -> None:
        """To each row's scores, those of its leaf."""

    async def sum_residuals(self, bound: int) -> Shared:
        """Of a number, each clipped at ±`bound`, in Z_2**64."""


@protocol
async def survey(parts: Sequence[Summer], rules: Rules, noise: Noise) -> Start:
    """Opens two histograms of each numeric feature, and the classes' counts or two histograms of a number."""
    recipe, edges = rules.recipe, rules.first_edges
    for _ in range(2 if len(edges) else 0):
        counts = await _total(rows.count(edges) for rows in parts)
        edges = rules.cuts(edges, await noisy_sums(counts, rules.histogram, noise))
    if recipe.classes:
        counts = await _total(rows.count_classes() for rows in parts)
        return Start(edges.tolist(), rules.logits((await noisy_sums(counts, rules.labels, noise)).tolist()))

    async def seen_from(centre: int) -> NoisyLabels:
        counts = await _total(rows.count_labels(np.array(around(centre))) for rows in parts)
        return NoisyLabels.seen(around(centre), (await noisy_sums(counts, rules.labels, noise)).tolist(), rules.labels)

    return rules.start_of_number(edges.tolist(), await seen_from((await seen_from(0)).median))


@protocol
async def private_tree(parts: Sequence[Summer], rules: Rules, noise: Noise, start: Start, number: int) -> Tree:
    """Opens each level's test, which is the one with the highest Σ|Σg| over the new nodes, and each leaf's G and H.

    Trees and levels that only the run has, and not the model, get no noise and so open zeros.
    """
    await gather(*(rows.begin_tree() for rows in parts))
    recipe, depth = rules.recipe, rules.depth * (number < rules.trees)
    tests: list[int] = []
    for level in range(recipe.settings.depth):
        sums = await _total(rows.sum_gradients() for rows in parts)
        below = concatenate([sums[-1:] - sums[:-1], sums[:-1]], axis=1)
        scores = (await absolute(below.reshape(len(below), -1))).sum(1)
        tests.append(await noisy_winner(scores, rules.split, noise if level < depth else None))
        await gather(*(rows.split(tests[-1]) for rows in parts))
    hessians = await _total(rows.sum_hessians() for rows in parts)
    leaves = concatenate([below[tests[-1]], hessians[:, None]], axis=1)
    leaves = concatenate([leaves.reshape(-1, 2**depth, recipe.outputs + 1).sum(0), leaves[2**depth :].zeros()])
    noisy = await noisy_sums(leaves, rules.leaves, noise if depth else None)
    tree = rules.tree(tests[:depth], noisy[: 2**depth], start) if depth else rules.idle_tree(number)
    for rows in parts:
        rows.add(np.resize(tree.steps, (len(noisy), recipe.outputs)))
    if recipe.classes or number < recipe.trees - 1:
        return tree
    residuals = await _total(rows.sum_residuals(start.wide_clip) for rows in parts)
    total = await noisy_sums(residuals * rules.scale_of_residuals(start), rules.residuals, noise)
    return tree._replace(shift=rules.shift(total.item(), start))


async def _total(sums: Iterable[Coroutine[Any, Any, Shared]]) -> Shared:
    return stack(await gather(*sums)).sum(0)
