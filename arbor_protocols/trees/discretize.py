"""Cutting numeric columns into bins. Rows lie along the last axis."""

from collections.abc import Awaitable, Callable

import numpy as np

from arbor_net.scheduler import gather, protocol
from arbor_protocols.blocks.compare import geq
from arbor_protocols.blocks.encode import one_hot_of
from arbor_protocols.blocks.minmax import maximum, minimum, minmax
from arbor_protocols.blocks.sort import sort
from arbor_protocols.core.ring import Ring
from arbor_protocols.core.runtime import Secret
from arbor_protocols.core.shares import Bits, S, Shared, concatenate, stack
from arbor_protocols.gates.convert import convert, times
from arbor_protocols.gates.masked import mask
from arbor_protocols.gates.multiply import dot
from arbor_protocols.gates.pick import pick
from arbor_protocols.gates.truncate import lift, truncate
from arbor_protocols.trees.settings import QUANTILE_ROWS
from arbor_protocols.trees.table import Codes


async def in_parts(count: int, size: int, axis: int, part: Callable[[slice], Awaitable[S]]) -> S:
    """Works through `count` entries one slice after the other, which bounds memory, and joins the results."""
    size = max(size, 1)
    return concatenate([await part(slice(at, at + size)) for at in range(0, count, size)], axis)


def whole_words(rows: int) -> int:
    return max(64, rows - rows % 64)


@protocol
async def discretize(x: Shared, bins: int, *, bits: int = 32) -> Bits:
    """One-hot equal-width bins, of shape (columns, bins, rows) (the paper's π_DISC). x fits in `bits` signed bits."""
    codes = Codes(bits)
    low, high = await minmax(x.T.copy(), bits=codes.difference)
    cuts = await equal_width_cuts(low, high - low, bins, codes)
    return one_hot_of(await geq(x, cuts.T[:, :, None], bits=codes.difference)).transpose(1, 0, 2)


@protocol
async def equal_width_cuts(low: Shared, spread: Shared, bins: int, codes: Codes) -> Shared:
    """low + floor(i·spread / bins) for 0 < i < bins, of shape (columns, bins - 1)."""
    # With the ratios rounded up at this precision, the error stays below 1 / bins and cannot reach the next integer.
    shift = codes.bits + bins.bit_length()
    ratios = np.array([-((-i << shift) // bins) for i in range(1, bins)], object)
    bits = codes.difference + shift
    spread = await lift(spread, Ring(max(bits + 1, low.ring.bits)), bits=codes.difference)
    return low[:, None] + (await truncate(spread[:, None] * ratios, shift, bits=bits)).narrow(low.ring)


@protocol
async def ranges(x: Shared, missing: Bits, codes: Codes, cells: int) -> Shared:
    """Each column's least value and its distance to the greatest, of shape (columns, 2). At most `cells` at a time."""

    async def extremes(lows: Shared, highs: Shared) -> Shared:
        return stack(await gather(minimum(lows, bits=codes.difference), maximum(highs, bits=codes.difference)))

    async def of_rows(rows: slice) -> Shared:
        lows = await _missing_last(x[:, rows], missing[..., rows], codes)
        return (await extremes(lows, x[:, rows].T.copy()))[None]

    parts = await in_parts(x.shape[1], whole_words(cells // len(x) + 63), 0, of_rows)
    low, high = await extremes(parts[:, 0], parts[:, 1])
    return stack([low, await times(await geq(high, low, bits=codes.difference), high - low)]).T  # 0 if all are missing


@protocol
async def quantile_cuts(x: Shared, missing: Bits, bins: int, codes: Codes, sample: Secret) -> Shared:
    """Of the v values that a column has in the rows `sample()`, those of rank floor(i·v / bins) for 0 < i < bins."""
    values = await _missing_last(x, missing, codes)
    if len(values) > QUANTILE_ROWS:
        values = await pick(values, QUANTILE_ROWS, sample)
    values = await sort(values, bits=codes.difference)
    present = one_hot_of(~await geq(values, codes.highest, bits=codes.difference))  # of v, which is secret
    ranks = np.arange(len(values) + 1)[:, None] * np.arange(1, bins) // bins
    which, ordered = await gather(convert(present, values.ring), mask(values))
    return (await dot(which[:, None], ordered[ranks])).T


async def _missing_last(x: Shared, missing: Bits, codes: Codes) -> Shared:
    """Transposed, and with missing values above all others."""
    return (x + await convert(missing, x.ring) * (codes.highest - codes.lowest)).T.copy()
