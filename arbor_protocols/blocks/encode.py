"""Between the ways of writing a small number in bits: binary, one-hot, and as steps.

Step i of a number says whether it is above i, so a number below p has p - 1 steps. All lie along the first axis.
"""

import numpy as np

from arbor_net.scheduler import protocol
from arbor_protocols.core.ring import Z2, Ring
from arbor_protocols.core.shares import Bits, Shared, concatenate
from arbor_protocols.gates.convert import convert
from arbor_protocols.gates.multiply import and_


@protocol
async def one_hot(binary: Bits, size: int) -> Bits:
    """From the binary digits, lowest first, of a number below `size`. Takes len(binary) - 1 rounds."""
    hot = concatenate([~binary[:1], binary[:1]])
    for digit in binary[1:]:
        upper = await and_(hot[: size - len(hot)], digit[None]) if size > len(hot) else hot[:0]
        hot = concatenate([hot[: len(upper)] ^ upper, hot[len(upper) :], upper])
    return hot[:size]


def steps_of(hot: Bits) -> Bits:
    """Free: a running XOR from the top."""
    above = hot[:0:-1]
    return above.holding(Z2.cumsum(above.data))[::-1]


def one_hot_of(steps: Bits) -> Bits:
    """Free: steps are monotone, so an XOR of neighbours does the work of the paper's AND."""
    return concatenate([~steps[:1], steps[:-1] ^ steps[1:], steps[-1:]])


async def weighted_sum(bits: Bits, weights: list[int], ring: Ring) -> Shared:
    """The sum of the weights whose bit is set. Takes one round."""
    return (await convert(bits, ring) * np.array(weights, object).reshape(-1, *[1] * (bits.ndim - 1))).sum(0)
