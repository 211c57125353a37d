"""The logistic function to eight decimals, for predictions. Training takes a coarser and cheaper one."""

from decimal import Decimal

import numpy as np

from arbor_net.scheduler import protocol
from arbor_protocols.blocks.compare import decompose
from arbor_protocols.blocks.divide import quotient
from arbor_protocols.core.shares import Shared, concatenate
from arbor_protocols.gates.convert import convert, select
from arbor_protocols.gates.multiply import multiply
from arbor_protocols.gates.truncate import truncate

LOGISTIC_BITS = 30  # fractional bits of the result. A product of two such numbers leaves Z_2**64 its spare bit.


@protocol
async def logistic(z: Shared, *, fraction: int, bits: int) -> Shared:
    """2**LOGISTIC_BITS / (1 + exp(-z / 2**fraction)) in Z_2**64, to within `bits` + 1. z fits in `bits` signed bits.

    exp(-|z|) is the product of one public factor for each set bit of |z|.
    """
    one, binary = 1 << LOGISTIC_BITS, await decompose(z, bits=bits)
    negative = binary[-1]
    # Where z is negative, |z| is its bits turned over, and 1 more.
    places = [*(1 << place for place in range(bits - 1)), 1]
    # Unlike a float's, a decimal's exp is the same on both parties' machines.
    losses = [one - round(one * (Decimal(-place) / 2**fraction).exp()) for place in places]
    is_set = await convert(concatenate([binary[:-1] ^ negative[None], negative[None]]))
    factors = one - is_set * np.array(losses).reshape(-1, *[1] * z.ndim)
    while half := len(factors) // 2:
        products = await multiply(factors[:half], factors[half : 2 * half], bits=LOGISTIC_BITS + 2)
        factors = concatenate(
            [await truncate(products, LOGISTIC_BITS, bits=2 * LOGISTIC_BITS + 2), factors[2 * half :]]
        )
    upper = await select(negative, factors[0], one)
    digits = LOGISTIC_BITS + 1
    return await quotient(upper << LOGISTIC_BITS, factors[0] + one, digits=digits, divisor_bits=digits + 1)
