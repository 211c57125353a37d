"""Exact division: one bit of the quotient at a time, or by iteration with a correction at the end."""

import math

import numpy as np

from arbor_net.scheduler import gather, protocol
from arbor_protocols.blocks.compare import geq
from arbor_protocols.blocks.encode import weighted_sum
from arbor_protocols.core.ring import Ring
from arbor_protocols.core.shares import Bits, Shared, stack
from arbor_protocols.gates.convert import convert, select, times
from arbor_protocols.gates.masked import mask
from arbor_protocols.gates.multiply import multiply
from arbor_protocols.gates.truncate import lift

_FEW_DIGITS = 4  # up to here, long division takes no more rounds than the iteration
_GUARD_BITS = 6  # keep the roundings of all the steps together under a third of the quotient's last place
_GUESS, _GUESS_BITS = 4 * (math.sqrt(3) - 1), 3.79  # from 1/2 to 1, d·(_GUESS - 2d) is within 2**-_GUESS_BITS of 1


@protocol
async def divide(x: Shared, y: Shared, *, digits: int, bits: int) -> Shared:
    """floor(x / y), clamped to the range from 0 to 2**digits - 1.

    y is not negative, and x - r·y fits in `bits` signed bits for every r in that range. Takes two
    comparisons and 14 rounds for up to 27 digits, or for up to four a comparison and a round each.
    """
    if digits <= _FEW_DIGITS:
        binary = await long_division(x, y, digits=digits, bits=bits)
        return await weighted_sum(binary, [1 << digit for digit in range(digits)], x.ring)
    top = (1 << digits) - 1
    found, (from_zero, from_top) = await gather(
        quotient(x, y, digits=digits, divisor_bits=max(1, bits - digits + 1)),
        gather(geq(x, 0, bits=bits), geq(x, y * top, bits=bits)),
    )
    within, beyond = await gather(times(from_zero ^ from_top, found), convert(from_top, x.ring))
    return within + beyond * top


@protocol
async def signed_divide(x: Shared, y: Shared, *, digits: int, bits: int) -> Shared:
    """x // y as in Python, for any signs, clamped to the range from -2**digits to 2**digits - 1.

    y is not 0, and |x| + |y|·2**digits fits in `bits` signed bits. Takes a comparison and a round more than `divide`.
    """
    negative = ~await geq(y, 0, bits=bits)
    x, y = await gather(*(select(negative, -part, part) for part in (x, y)))
    return await divide(x + (y << digits), y, digits=digits + 1, bits=bits) - (1 << digits)


@protocol
async def nearest(x: Shared, y: Shared, *, digits: int, x_bound: int, y_bound: int, scale: tuple[int, int]) -> Shared:
    """x·scale[0] / (y·scale[1]), rounded half up, and clamped from -2**digits to 2**digits - 1.

    x and y are in Z_2**64 with a spare bit, and within their bounds. y is positive.
    """
    bits = (2 * x_bound * scale[0] + (y_bound * scale[1] << (digits + 3))).bit_length() + 1
    ring = Ring(max(bits, x.ring.bits))
    x, y = await lift(x, ring, bits=x.ring.bits - 1) * scale[0], await lift(y, ring, bits=y.ring.bits - 1) * scale[1]
    raised = (x << 1) + y * ((2 << digits) + 1)
    found = await divide(raised, (y << 1).broadcast_to(raised.shape), digits=digits + 1, bits=bits)
    return found.narrow(Ring(64)) - (1 << digits)


@protocol
async def long_division(x: Shared, y: Shared, *, digits: int, bits: int) -> Bits:
    """The binary digits, lowest first, of how many r from 1 to 2**digits - 1 have r·y <= x.

    That is floor(x / y), clamped to the digits' range. y is not negative, and x - r·y fits in `bits` signed bits.
    Takes digits * (ceil(log2(bits - 1)) + 1) rounds.
    """
    divisor, found = await mask(y), []
    for digit in reversed(range(digits)):
        found.append(await geq(x, y << digit, bits=bits))
        if digit:
            x = x - (await times(found[-1], divisor) << digit)
    return stack(found[::-1])


@protocol
async def quotient(x: Shared, y: Shared, *, digits: int, divisor_bits: int, least: int = 1) -> Shared:
    """floor(x / y), for `least` <= y < 2**divisor_bits and 0 <= x < y·2**digits. For other values it is meaningless.

    Goldschmidt's iteration, as in Catrina and Saxena, "Secure Computation with Fixed-Point Numbers", comes within 1/2
    of x / y, and the remainder then settles the last place. Takes two comparisons and 13 rounds for up to 27 digits,
    and two rounds more whenever the digits double.
    """
    home, point = x.ring, digits + _GUARD_BITS
    ring = Ring(max(home.bits, 2 * point + 2, divisor_bits + digits + 2))
    x, y, scale = await gather(_rescaled(x, 0, ring), _rescaled(y, 0, ring), _normaliser(y, least, divisor_bits, ring))

    async def scaled(value: Shared, bits: int) -> Shared:
        return await _rescaled(await multiply(scale, value, bits=divisor_bits + 1), bits - point, ring)

    # Two fractions of `point` bits. Each step multiplies both by the same factor, which brings the lower nearer to 1.
    upper, lower = await gather(scaled(x, divisor_bits + digits), scaled(y, divisor_bits))
    start, slope = int(_GUESS * 2**32) << point >> 32, 2
    for _ in range(max(0, math.ceil(math.log2((digits + 3) / _GUESS_BITS)))):
        upper, lower = await _step(upper, lower, start, slope, point + 2)
        upper, lower = await gather(_rescaled(upper, point, ring), _rescaled(lower, point, ring))
        start, slope = 2 << point, 1
    last = 2 * point - digits
    above = await multiply(start - lower * slope, upper, bits=point + 2)
    above = await _rescaled(above + (1 << last - 1), last, ring)

    narrow = Ring(divisor_bits + 2)  # `above` is too large by 0, 1 or 2
    rest = x.narrow(narrow) - await multiply(above.narrow(narrow), y.narrow(narrow))
    excess = await convert(~await geq(stack([rest, rest + y.narrow(narrow)]), 0), home)
    return above.narrow(home) - excess.sum(0)


async def _step(upper: Shared, lower: Shared, start: int, slope: int, bits: int) -> tuple[Shared, Shared]:
    """Both, times start - slope·lower. `lower` fits in `bits` signed bits."""
    u, v = await gather(mask(upper), mask(lower))
    cross, square = await gather(multiply(v, u, bits=bits), multiply(v, v, bits=bits))
    return upper * start - cross * slope, lower * start - square * slope


async def _normaliser(y: Shared, least: int, bits: int, ring: Ring) -> Shared:
    """The power of two that moves the highest bit of y to place `bits` - 1."""
    first = least.bit_length()
    powers = [1 << place for place in range(first, max(first + 1, min(bits, y.ring.bits - 1)))]
    reaches = await geq(y[None], np.array(powers, object).reshape(-1, *[1] * y.ndim), bits=min(bits + 1, y.ring.bits))
    return (1 << bits - first) - await weighted_sum(reaches, [(1 << bits - 1) // power for power in powers], ring)


async def _rescaled(x: Shared, shift: int, ring: Ring) -> Shared:
    """x / 2**shift in a ring that is no narrower, rounded up or down by chance. The top bit of x is 0. One round."""
    if shift <= 0 and ring is x.ring:
        return x << -shift
    bits = x.ring.bits - 1
    low, top = (x - (1 << bits - 1)).unwrapped(bits, ring)
    wraps = Shared(ring.cast((await convert(top, Ring(ring.bits - bits + shift))).data), ring)
    return low.holding(ring.shift_right(low.data, shift)) - (wraps << bits - shift) + int(shift > 0)
