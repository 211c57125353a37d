"""A bit that one party knows, times values that the other knows: a correlated transfer.

See Asharov, Lindell, Schneider and Zohner, "More Efficient Oblivious Transfer and Extensions for Faster Secure
Computation". The sender's keys stretch to the pads p0 and p1. It sends v + p0 - p1 and keeps -p0. The chooser adds that
message to its pad if its bit c is 1, which gives it p0 + c·v. The pad that it lacks hides v.
"""

import numpy as np

from arbor_net.scheduler import gather
from arbor_protocols.core.hollow import Array, hollow
from arbor_protocols.core.ring import Ring
from arbor_protocols.core.runtime import runtime
from arbor_protocols.core.transfer.keys import Keys
from arbor_protocols.core.two_party import MOST_TRANSFERS, transfer
from arbor_protocols.gates.oblivious.pieces import Piece, Total, pieces

MOST_BYTES = 1 << 23  # of one message of one gate


async def product(
    chooser: int,
    bits: Array,
    values: Array,
    ring: Ring,
    *,
    summed: tuple[int, ...] = (),
    shared: bool = False,
    keys: Keys | None = None,
) -> Array:
    """Shares of the chooser's `bits` times the other party's `values`, which broadcast to (lanes, *bits.shape).

    The `summed` axes of `bits` are added up, and keep a length of 1. If `shared`, both parties' bits are XORed.
    Takes two rounds for each large piece, or one on `keys` that were made for these bits earlier.
    """
    lanes = len(values)
    total = Total(ring, lanes, bits.shape, summed)
    for piece in pieces(bits.shape, at_once(ring, lanes)) if lanes else ():
        some = await transfer(chooser, piece.of(bits)) if keys is None else keys[piece.flat]
        part = Total(ring, lanes, piece.shape, summed)
        if runtime().party == 1 - chooser:
            await _send(some, piece.of(bits) if shared else None, piece.of(values), ring, piece, part)
        else:
            await _receive(chooser, some, piece.of(bits), ring, lanes, part)
        total.add(piece, part.array)
    return total.array


async def shared_product(
    bits: Array,
    values: Array,
    ring: Ring,
    summed: tuple[int, ...] = (),
    keys: tuple[Keys | None, ...] = (None, None),
) -> Array:
    """Shares of XOR-shared bits times shared values: each party's bits choose for the other's share of the values."""
    halves = (product(p, bits, values, ring, summed=summed, shared=True, keys=keys[p]) for p in (0, 1))
    return ring.add(*await gather(*halves))


def at_once(ring: Ring, lanes: int) -> int:
    """How many transfers go into one message."""
    return min(MOST_TRANSFERS, MOST_BYTES // (max(lanes, 1) * ring.dtype.itemsize))


async def _send(keys: Keys, bits: Array | None, values: Array, ring: Ring, whole: Piece, total: Total) -> None:
    role, lanes = runtime(), len(values)
    pads, message = await keys.stretch(ring, lanes), np.empty((lanes, *whole.shape), ring.dtype)
    for piece in pieces(whole.shape, pads.at_once):
        zero, one = pads[piece.flat].reshape(2, lanes, *piece.shape)
        # With a bit b of the sender's own, the product is b·v for the choice 0, and v - b·v for the choice 1.
        value = piece.of(values)
        if_zero = ring.zeros_like(value) if bits is None else _where(piece.of(bits), value)
        share = ring.subtract(if_zero, zero)
        piece.of(message)[...] = ring.subtract(ring.subtract(value, if_zero), ring.add(share, one))
        total.add(piece, share)
    await role.swap([(ring, message)], role.party)


async def _receive(chooser: int, keys: Keys, bits: Array, ring: Ring, lanes: int, total: Total) -> None:
    role, pads = runtime(), await keys.stretch(ring, lanes)
    (message,) = await role.swap([(ring, hollow((lanes, *bits.shape)))], 1 - chooser)
    for piece in pieces(bits.shape, pads.at_once) if role.party == chooser else ():
        pad = pads[piece.flat].reshape(lanes, *piece.shape)
        total.add(piece, ring.add(pad, _where(piece.of(bits), piece.of(message))))


def _where(bits: Array, values: Array) -> Array:
    """The values where the bit is 1, and 0 elsewhere, with no branch on a bit."""
    if values.dtype.kind == "u":
        return np.asarray(values * bits.astype(values.dtype, copy=False))
    digits = values[..., None].view(np.uint32) * bits[..., None]  # of a wide ring
    return np.asarray(np.ascontiguousarray(digits).view(values.dtype)[..., 0])
