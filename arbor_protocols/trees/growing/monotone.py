"""Monotone constraints. A split on such a column must go its way, and no leaf below it may cross to the other side."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from arbor_net.scheduler import gather, protocol
from arbor_protocols.blocks.compare import eq, geq
from arbor_protocols.blocks.minmax import clip
from arbor_protocols.core.ring import Ring
from arbor_protocols.core.shares import Bits, Shared, constant, stack
from arbor_protocols.gates.convert import times
from arbor_protocols.gates.masked import Masked
from arbor_protocols.gates.multiply import and_, dot
from arbor_protocols.gates.truncate import truncate
from arbor_protocols.trees.forest import Forest
from arbor_protocols.trees.sizing.widths import Criterion


class Ways(NamedTuple):
    """Of some splits: whether the score must not fall beyond the cut, and whether it must not rise."""

    up: Bits
    down: Bits


@protocol
async def ways_of(features: Shared, directions: Sequence[int]) -> Ways:
    """`directions` has 1, -1 or 0 for each feature. Which features a tree has drawn or chosen stays secret."""
    places, signs = np.flatnonzero(directions), np.array(directions)[np.flatnonzero(directions)]
    hits = await eq(features.reshape(1, -1), places[:, None], bits=len(directions).bit_length())
    return Ways(*((hits & (signs == sign)[:, None]).parity().reshape(features.shape) for sign in (1, -1)))


@protocol
async def goes_its_way(totals: Masked[Shared], beyond: Masked[Shared], ways: Ways, criterion: Criterion) -> Bits:
    """From sums with the channels first. The two steps are compared as fractions, so no division is needed."""
    ring = Ring((criterion.weight * criterion.target * (criterion.heaviest + criterion.penalty)).bit_length() + 1)
    node, far = (sums[:2].map(lambda part: part.narrow(ring)) for sums in (totals[:, None], beyond))
    crossed = await dot(
        node.map(lambda sums: stack([sums[1], -sums[0]])), far, bits=criterion.sum_bits(criterion.weight)
    )
    rises = await geq(crossed + ((far[0].share << 1) - node[0].share) * criterion.penalty, 0)
    return ~(await and_(rises, ways.up ^ ways.down) ^ ways.up)


@protocol
async def ways_of_splits(tree: Forest, directions: Sequence[int], never: int) -> Ways:
    """For each inner node. One that is not split has no way."""
    ways, is_idle = await gather(
        ways_of(tree.features[0], directions), eq(tree.thresholds[0, :, 0], never, bits=never.bit_length() + 1)
    )
    return Ways(*await and_(stack(ways), ~is_idle))


@protocol
async def within_bounds(steps: Shared, ways: Ways, levels: list[slice], digits: int) -> Shared:
    """The leaves' steps, from all nodes' of so many digits. As in XGBoost, two siblings' bounds meet halfway.

    A mean is kept as a sum, so each level has one more fractional bit.
    """
    low, high = (constant([bound], steps.ring) for bound in (-1 << digits, 1 << digits))
    bits, own = digits + len(levels) + 2, steps[levels[1], None]
    for depth, (parents, children) in enumerate(itertools.pairwise(levels)):
        if depth:
            own = await clip(steps[children].reshape(2, -1) << depth, low, high, bits=bits)
        middle, up, down = own.sum(0), ways.up[parents], ways.down[parents]
        limits = stack([low, high])[:, None] << 1
        moved = await times(stack([stack([down, up]), stack([up, down])]), middle - limits)
        low, high = (limits + moved).reshape(2, -1)
    return await truncate(await clip(own.reshape(-1) << 1, low, high, bits=bits), len(levels) - 1, bits=bits)
