"""From shares of bits to shares in a ring."""

import numpy as np

from arbor_net.scheduler import protocol
from arbor_protocols.core.hollow import Array, broadcast, is_hollow
from arbor_protocols.core.ring import Z64, Ring
from arbor_protocols.core.runtime import runtime
from arbor_protocols.core.shares import Bits, Public, Shared
from arbor_protocols.gates.masked import Masked, mask, mask_all, share_of
from arbor_protocols.gates.oblivious import boolean

_PIECE = 1 << 16  # elements that fit the cache


def _in_ring(flat: Bits, shape: tuple[int, ...], ring: Ring) -> Array:
    return ring.encode(flat.unpacked().reshape(shape))


@protocol
async def convert(bit: Bits | Masked[Bits], ring: Ring = Z64) -> Shared:
    """The bits as 0 and 1 in `ring` (the paper's π_2toQ). Takes one round, in which a party sends one bit each."""
    if not runtime().has_dealer:
        return await boolean.convert(share_of(bit), ring)
    shape, hidden = bit.shape, await mask(bit if bit.shape[-1:] >= (64,) else bit.reshape(-1))
    r = Shared(await runtime().deal(ring, shape, lambda: _in_ring(hidden.mask, shape, ring)), ring)
    e = hidden.opened.unpacked().reshape(shape)
    if is_hollow(e):
        return r
    if ring.bits > 64:
        return r * (1 - 2 * e.view(np.int8)) + e  # e XOR r
    own, e, ones = r.data.reshape(-1), e.reshape(-1), 2 if runtime().party == 0 else 1
    for at in range(0, len(own), _PIECE):  # the same in place: -r is NOT r + 1, and party 0 adds e itself
        piece, flip = own[at : at + _PIECE], e[at : at + _PIECE].astype(ring.dtype)
        piece ^= -flip
        piece += ones * flip
    return r


@protocol
async def times(bit: Bits, x: Shared | Masked[Shared]) -> Shared:
    """x where the bit is 1, and 0 elsewhere. Takes one round: the conversion and the product share it."""
    if not runtime().has_dealer:
        return await boolean.times(bit, share_of(x))
    role, shape, operands = runtime(), bit.shape, [bit.reshape(-1), x]
    del x
    hidden, value = await mask_all(operands)
    ring = value.mask.ring

    def noise() -> Array:
        return _in_ring(hidden.mask, shape, ring)

    r = await role.deal(ring, shape, noise)
    r_x = await role.deal(ring, broadcast(shape, value.shape), lambda: ring.multiply(noise(), value.mask.data))
    r_x = ring.add_to(r_x, ring.multiply(r, value.opened.data))
    # The bit is e XOR r, so the product is r·x where e is 0, and x - r·x where e is 1.
    flip = ring.subtract(value.share.data, ring.add(r_x, r_x))
    e = hidden.opened.unpacked().reshape(shape)
    return Shared(r_x if is_hollow(e) else ring.add_to(r_x, ring.where(e, flip)), ring)


@protocol
async def select(bit: Bits, if_one: Shared | Public, if_zero: Shared | Public) -> Shared:
    """Chooses elementwise. At least one of the two choices is a share. Takes one round."""
    if isinstance(if_one, Shared):
        return await times(bit, if_one - if_zero) + if_zero
    if isinstance(if_zero, Shared):
        return await times(bit, -if_zero + if_one) + if_zero
    raise TypeError("select needs a share among its choices. Between public values, use `await convert(bit) * ...`.")
