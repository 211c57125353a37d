"""The least and the greatest, by halving."""

from arbor_net.scheduler import gather, protocol
from arbor_protocols.blocks.argmax import PLAYERS, round_robin, seating
from arbor_protocols.blocks.compare import geq, group_size, not_negative
from arbor_protocols.core.shares import Shared, concatenate, stack
from arbor_protocols.gates.convert import times
from arbor_protocols.gates.masked import mask
from arbor_protocols.gates.tables import takes_tables
from arbor_protocols.gates.truncate import width


async def ramp(x: Shared, bits: int | None = None) -> Shared:
    """max(x, 0), for an x that fits in `bits` signed bits. Takes the rounds of `geq`, and one more."""
    if width(x, bits) > 2 and takes_tables(x.size):  # one opening serves the comparison and the product
        hidden = await mask(x)
        return await times(await not_negative(hidden, bits), hidden)
    return await times(await geq(x, 0, bits=bits), x)


async def absolute(x: Shared, bits: int | None = None) -> Shared:
    return (await ramp(x, bits) << 1) - x


async def order(x: Shared, y: Shared, bits: int | None) -> tuple[Shared, Shared]:
    """The lesser and the greater, elementwise."""
    excess = await ramp(x - y, bits)
    return x - excess, y + excess


async def clip(x: Shared, low: Shared | int, high: Shared | int, *, bits: int | None = None) -> Shared:
    """Elementwise, where `low` is not above `high`."""
    above, below = await ramp(stack([x - high, low - x]), bits)
    return x - above + below


async def _winners_of_groups(x: Shared, bits: int | None, greatest: bool) -> Shared:
    """Leaves as little as a sixth of the values, in one round more than it takes to leave half."""
    groups = (await mask(x.reshape(1, len(x), -1)))[:, seating(len(x), group_size(len(x), PLAYERS))]
    wins = await round_robin(groups, lambda a, b: not_negative(a[0] - b[0] if greatest else b[0] - a[0], bits))
    gains = await times(wins[1:], groups[0, 1:] - groups[0, :1])
    return (groups[0, 0].share + gains.sum(0)).reshape(-1, *x.shape[1:])


async def _halve_to_one(x: Shared, bits: int | None, *, greatest: bool) -> Shared:
    if not len(x):
        raise ValueError("no values have no minimum or maximum.")
    while half := len(x) // 2:
        if 4 <= len(x) <= PLAYERS**4 and takes_tables(2 * x.size):
            x = await _winners_of_groups(x, bits, greatest)
            continue
        winners = (await order(x[:half], x[half : 2 * half], bits))[greatest]
        x = concatenate([winners, x[-1:]]) if len(x) % 2 else winners
    return x[0]


@protocol
async def minimum(x: Shared, *, bits: int | None = None) -> Shared:
    """Along the first axis, under the terms of `minmax`."""
    return await _halve_to_one(x, bits, greatest=False)


@protocol
async def maximum(x: Shared, *, bits: int | None = None) -> Shared:
    """Along the first axis, under the terms of `minmax`."""
    return await _halve_to_one(x, bits, greatest=True)


@protocol
async def minmax(x: Shared, *, bits: int | None = None) -> tuple[Shared, Shared]:
    """The least and the greatest along the first axis (the paper's π_minmax), in 3n/2 comparisons.

    Every difference must fit in `bits` signed bits. Takes at most ceil(log2(n)) * (ceil(log2(bits - 1)) + 1) rounds.
    """
    lesser = greater = x
    if half := len(x) // 2:
        pairs = await order(x[:half], x[half : 2 * half], bits)
        lesser, greater = (concatenate([side, x[-1:]]) if len(x) % 2 else side for side in pairs)
    return await gather(minimum(lesser, bits=bits), maximum(greater, bits=bits))
