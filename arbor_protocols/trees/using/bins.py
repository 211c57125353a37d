"""Rows that are binned once, for a model whose thresholds are all among its cuts.

A value then takes a few comparisons, or none at home, however many trees test it.
"""

from typing import NamedTuple

import numpy as np

from arbor_net.scheduler import gather, protocol
from arbor_protocols.blocks.compare import geq
from arbor_protocols.blocks.encode import weighted_sum
from arbor_protocols.core.hollow import Array
from arbor_protocols.core.parts import by_rows
from arbor_protocols.core.ring import Ring
from arbor_protocols.core.runtime import runtime
from arbor_protocols.core.shares import Bits, Shared, concatenate, stack
from arbor_protocols.gates.bit_matrix import bit_matrix, bits_matmul
from arbor_protocols.gates.multiply import and_
from arbor_protocols.trees.cuts.features import lowest_bits
from arbor_protocols.trees.cuts.steps import steps_of_columns
from arbor_protocols.trees.table import Codes, Homes


class BinnedRows(NamedTuple):
    """The rows, in the form that is cheap. An indicator's only cut is 1."""

    cuts: Shared  # (features, cuts), ascending, in the ring of a comparison
    numeric: Array  # for each feature, whether it is no indicator
    rows: Bits | Shared  # (all cuts, rows), the numeric features' first; or (features, rows), how many are reached

    @protocol
    async def below(self, features: Bits, thresholds: Shared) -> Bits:
        """Which cuts of its feature lie below each test's threshold: (cuts, tests). `features` is one-hot."""
        own = await bits_matmul(await bit_matrix(features, self.cuts.ring), self.cuts)
        return ~await geq(own.T, thresholds)

    @protocol
    async def choice(self, features: Bits, thresholds: Shared) -> Bits:
        """Each test's cut, one-hot among all: (tests, all cuts). A threshold that nothing reaches may have none."""
        below = await self.below(features, thresholds)
        first = concatenate([~below[:1], below[:-1] ^ below[1:]])
        kinds = (features[np.flatnonzero(self.numeric)], first), (features[np.flatnonzero(~self.numeric)], first[:1])
        chosen = await gather(*(and_(some[:, None], cuts) for some, cuts in kinds if len(some)))
        return concatenate([part.reshape(-1, first.shape[1]) for part in chosen]).T

    @protocol
    async def ranks(self, features: Bits, thresholds: Shared) -> Shared:
        """How many cuts a value must reach to pass each test."""
        return await _count(await self.below(features, thresholds), self.rows.ring) + 1


@protocol
async def binned(x: Shared, cuts: Shared, numeric: Array, codes: Codes, cells: int, homes: Homes) -> BinnedRows:
    """Where bits are dear, the rows are their bins' numbers, so that they can walk. Elsewhere they are steps."""
    numbers, flags, ring = np.flatnonzero(numeric), np.flatnonzero(~numeric), Ring(cuts.shape[1].bit_length() + 1)
    narrow = cuts.narrow(Ring(codes.difference))

    found = [await steps_of_columns(x, numbers, codes, cuts[numbers], cells, homes)] if len(numbers) else []
    if not runtime().saves_bits:
        lines = [steps.reshape(-1, x.shape[1]) for steps in found]
        return BinnedRows(narrow, numeric, concatenate([*lines, lowest_bits(x.narrow(Ring(1))[flags])]))
    bins = [await _bins(steps.transpose(1, 0, 2), ring, cells) for steps in found]
    order = np.argsort(np.concatenate([numbers, flags]))
    return BinnedRows(narrow, numeric, concatenate([*bins, x.narrow(ring)[flags]])[order])


async def _bins(steps: Bits, ring: Ring, cells: int) -> Shared:
    return await by_rows(steps.shape[2], cells // steps.shape[1], 1, lambda rows: _count(steps[..., rows], ring))


async def _count(steps: Bits, ring: Ring) -> Shared:
    """Of the ones, which come first. Their number's binary digit d is the XOR of every 2**d-th, which is free."""
    weights = [1 << digit for digit in range(len(steps).bit_length())]
    digits = stack([steps[weight - 1 :: weight].parity() for weight in weights])
    return await weighted_sum(digits, weights, ring)
