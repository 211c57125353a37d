"""Exact division, one bit of the quotient at a time."""

from arbor_net.scheduler import protocol
from arbor_protocols.blocks.compare import geq
from arbor_protocols.blocks.encode import weighted_sum
from arbor_protocols.core.shares import Bits, Shared, stack
from arbor_protocols.gates.convert import times
from arbor_protocols.gates.masked import mask


@protocol
async def long_division(x: Shared, y: Shared, *, digits: int, bits: int) -> Bits:
    """The binary digits, lowest first, of how many r from 1 to 2**digits - 1 have r·y <= x.

    That is floor(x / y), clamped to the digits' range. y is not negative, and x - r·y fits in `bits` signed bits.
    Takes digits * (ceil(log2(bits - 1)) + 1) rounds.
    """
    divisor, quotient = await mask(y), []
    for digit in reversed(range(digits)):
        quotient.append(await geq(x, y << digit, bits=bits))
        if digit:
            x = x - (await times(quotient[-1], divisor) << digit)
    return stack(quotient[::-1])


@protocol
async def divide(x: Shared, y: Shared, *, digits: int, bits: int) -> Shared:
    """floor(x / y), clamped to the range from 0 to 2**digits - 1.

    y is not negative, and x - r·y fits in `bits` signed bits for every r in that range. Takes
    digits * (ceil(log2(bits - 1)) + 1) + 1 rounds.
    """
    quotient = await long_division(x, y, digits=digits, bits=bits)
    return await weighted_sum(quotient, [1 << digit for digit in range(digits)], x.ring)
