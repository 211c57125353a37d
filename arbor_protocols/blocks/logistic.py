"""The logistic function and the exponential, for predictions. Training takes coarser and cheaper ones."""

import functools
from decimal import Decimal

import numpy as np

from arbor_net.scheduler import gather, protocol
from arbor_protocols.blocks.compare import decompose
from arbor_protocols.blocks.divide import quotient
from arbor_protocols.blocks.encode import one_hot, weighted_sum
from arbor_protocols.blocks.minmax import clip
from arbor_protocols.core.hollow import Array
from arbor_protocols.core.ring import Z64, Ring
from arbor_protocols.core.shares import Shared, concatenate
from arbor_protocols.gates.convert import convert, select
from arbor_protocols.gates.multiply import multiply
from arbor_protocols.gates.truncate import lift, truncate

LOGISTIC_BITS = 30  # fractional bits of the result. A product of two such numbers leaves Z_2**64 its spare bit.
_LEAST, _MOST = -16, 30  # the powers of two between which an exponential is held
_LOG2_BITS, _DIGITS = 26, 20  # fractional, of log2(e) and of an exponent in base 2
EXP_POINT = LOGISTIC_BITS - _LEAST
EXP_BITS = EXP_POINT + _MOST + 1


@protocol
async def logistic(z: Shared, *, fraction: int, bits: int) -> Shared:
    """2**LOGISTIC_BITS / (1 + exp(-z / 2**fraction)) in Z_2**64, to within `bits` + 1. z fits in `bits` signed bits.

    exp(-|z|) is the product of one public factor for each set bit of |z|.
    """
    one, binary = 1 << LOGISTIC_BITS, await decompose(z, bits=bits)
    negative = binary[-1]
    is_set = await convert(concatenate([binary[:-1] ^ negative[None], negative[None]]))
    power = await _product(one - is_set * _losses(fraction, bits).reshape(-1, *[1] * z.ndim))
    upper = await select(negative, power, one)
    digits = LOGISTIC_BITS + 1
    return await quotient(upper << LOGISTIC_BITS, power + one, digits=digits, divisor_bits=digits + 1, least=one)


@protocol
async def exponential(z: Shared, ring: Ring, *, fraction: int) -> Shared:
    """2**EXP_POINT · exp(z / 2**fraction) in `ring`, to five digits, and within 2**-16 and 2**30. z has a spare bit.

    In base 2 the exponent's whole part is a shift, and each other bit a public factor.
    """
    ln2, point = Decimal(2).ln(), fraction + _LOG2_BITS
    z = await clip(z, int(_LEAST * ln2 * 2**fraction), int(_MOST * ln2 * 2**fraction) - 1)
    exponent = await lift(z, Z64, bits=fraction + 6) * round(2**_LOG2_BITS / ln2) - (_LEAST << point)
    binary = (await decompose(exponent, bits=point + (_MOST - _LEAST).bit_length()))[point - _DIGITS :]
    halvings, hot = await gather(convert(~binary[:_DIGITS]), one_hot(binary[_DIGITS:], _MOST - _LEAST))
    losses = [round((1 - (-ln2 / 2**place).exp()) * 2**LOGISTIC_BITS) for place in range(_DIGITS, 0, -1)]
    mantissa, shift = await gather(
        _product((1 << LOGISTIC_BITS) - halvings * np.reshape(losses, (-1, *[1] * z.ndim))),
        weighted_sum(hot, [2 << place for place in range(_MOST - _LEAST)], ring),
    )
    return await multiply(await lift(mantissa, ring, bits=LOGISTIC_BITS + 2), shift, bits=LOGISTIC_BITS + 2)


async def _product(factors: Shared) -> Shared:
    """Along the first axis, of numbers from 0 to 1."""
    while half := len(factors) // 2:
        products = await multiply(factors[:half], factors[half : 2 * half], bits=LOGISTIC_BITS + 2)
        factors = concatenate(
            [await truncate(products, LOGISTIC_BITS, bits=2 * LOGISTIC_BITS + 2), factors[2 * half :]]
        )
    return factors[0]


def logistic_in_the_clear(z: Array, *, fraction: int, bits: int) -> Array:
    """The same integers, for whoever may know z."""
    one, spread, negative = 1 << LOGISTIC_BITS, (-1, *[1] * z.ndim), z < 0
    is_set = np.concatenate([z >> np.arange(bits - 1).reshape(spread) & 1 ^ negative, negative[None]])
    factors = one - is_set * _losses(fraction, bits).reshape(spread)
    while half := len(factors) // 2:
        factors = np.concatenate([factors[:half] * factors[half : 2 * half] >> LOGISTIC_BITS, factors[2 * half :]])
    return np.asarray((np.where(negative, factors[0], one) << LOGISTIC_BITS) // (factors[0] + one))


@functools.cache
def _losses(fraction: int, bits: int) -> Array:
    """1 - exp(-worth) for each bit of |z|. Where z is negative, |z| is its bits turned over, and 1 more."""
    one, places = 1 << LOGISTIC_BITS, [*(1 << place for place in range(bits - 1)), 1]
    # Unlike a float's, a decimal's exp is the same on both parties' machines.
    return np.array([one - round(one * (Decimal(-place) / 2**fraction).exp()) for place in places])
