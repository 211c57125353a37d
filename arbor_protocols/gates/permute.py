"""Bringing the rows of shared arrays into an order that one party knows, and that the other does not learn.

The dealer gives a random permutation to the first party, a mask to the second, and shares of the permuted mask to both
(the share translation of Chase, Ghosh and Poburinnaya's "Secret-Shared Shuffle"). None of it depends on the order.
"""

from collections.abc import Callable, Sequence

import numpy as np

from arbor_net.errors import PeerError
from arbor_net.scheduler import gather, protocol
from arbor_protocols.core import benes
from arbor_protocols.core.hollow import Array, hollow, is_hollow
from arbor_protocols.core.prg import KEY_BYTES, Prg
from arbor_protocols.core.ring import Ring
from arbor_protocols.core.runtime import runtime
from arbor_protocols.core.shares import Bits, S
from arbor_protocols.gates.oblivious.switching import through_switches

_INDEX, _BYTE = Ring(32), Ring(8)


@protocol
async def permute(parts: Sequence[S], order: Callable[[], Array], *, owner: int) -> list[S]:
    """x[order()] for each x in `parts`. Only party `owner` calls `order`, which gives a permutation of the rows.

    Takes one round, in which the other party and the dealer each send the rows once. Without a dealer it takes
    about 4·log2(rows) rounds, and the other party sends the rows log2(rows) times.
    """
    if owner not in (0, 1):
        raise ValueError(f"`owner` is party 0 or party 1, not {owner!r}.")
    rows = len(parts[0])
    if any(len(part) != rows for part in parts):
        raise ValueError(f"the parts must have equally many rows, not {[len(part) for part in parts]}.")
    wanted = np.asarray(order()) if runtime().party == owner else hollow(rows)
    if not is_hollow(wanted) and not _is_permutation(wanted, rows):
        raise ValueError(f"party {owner}'s order does not name each of the {rows} rows once.")
    # Bits are packed along their last axis, which must not be the rows'.
    unpacked = [part[:, None] if isinstance(part, Bits) and part.ndim == 1 else part for part in parts]
    form = _with_dealer if runtime().has_dealer else through_switches
    moved = await form([(part.ring, part.data) for part in unpacked], wanted, owner)
    return [like.holding(data).reshape(part.shape) for part, like, data in zip(parts, unpacked, moved, strict=True)]


async def _with_dealer(arrays: list[tuple[Ring, Array]], order: Array, owner: int) -> list[Array]:
    """The rows go through the dealer's permutation, then through the rest of `order`, which is uniform and opened."""
    role, rows = runtime(), len(order)
    key = await role.random_of(owner, _BYTE, (KEY_BYTES,))
    random = hollow(rows) if is_hollow(key) else Prg(key.tobytes()).permutation(rows)

    async def shuffled(ring: Ring, own: Array) -> Array:
        noise = await role.random_of(1 - owner, ring, own.shape)
        share = await role.deal(ring, own.shape, lambda: noise[random])
        (theirs,) = await role.swap([(ring, ring.subtract(own, noise))], 1 - owner)
        return ring.add(share, ring.add(own, theirs)[random]) if role.party == owner else share

    async def the_rest() -> Array:
        rest = order if is_hollow(order) else _INDEX.encode(benes.inverse(random)[order])
        (told,) = await role.swap([(_INDEX, rest)], owner)
        if not is_hollow(told) and not _is_permutation(told, rows):
            raise PeerError(f"party{owner}", f"party{owner} sent an order of rows that is no permutation.")
        return rest if role.party == owner else told

    rest, *moved = await gather(the_rest(), *(shuffled(ring, array) for ring, array in arrays))
    return moved if is_hollow(rest) else [array.take(rest, 0) for array in moved]


def _is_permutation(order: Array, rows: int) -> bool:
    return order.dtype.kind in "iu" and order.shape == (rows,) and bool((np.sort(order) == np.arange(rows)).all())
