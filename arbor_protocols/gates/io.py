"""Values into shares, and out of them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from arbor_net.scheduler import protocol
from arbor_protocols.core.hollow import Array, Dims, hollow
from arbor_protocols.core.prg import Prg, fresh_key
from arbor_protocols.core.ring import Z64, Ring, integers
from arbor_protocols.core.runtime import Secret, runtime
from arbor_protocols.core.shares import Bits, S, Shared
from arbor_protocols.core.unknown import Unknown


def checked(values: ArrayLike, ring: Ring) -> Array:
    """Encodes integers, and refuses those that the ring cannot hold, whether read as signed or as unsigned."""
    array = integers(values)
    if array.size and not -(1 << (ring.bits - 1)) <= int(array.min()) <= int(array.max()) < 1 << ring.bits:
        raise ValueError(f"an input does not fit {ring!r}. Use a wider ring.")
    return ring.encode(array)


@protocol
async def share_input(load: Callable[[], ArrayLike], *, owner: int, shape: int | Dims, ring: Ring = Z64) -> Shared:
    """Shares of the integers that `load` returns. Only party `owner` calls it.

    Takes no round: the other party's share is a random array that both know.
    """
    if owner not in (0, 1):
        raise ValueError(f"`owner` is party 0 or party 1, not {owner!r}.")
    role = runtime()
    shape = hollow(shape).shape
    noise = await role.random_in_common(ring, shape)
    if role.party != owner:
        return Shared(noise, ring)
    values = checked(load(), ring)
    if values.shape != shape:
        raise ValueError(f"party {owner}'s input has shape {values.shape}, but the protocol declares {shape}.")
    return Shared(ring.subtract(values, noise), ring)


@protocol
async def dealt(values: Secret, shape: Dims, ring: Ring = Z64) -> Shared:
    """Shares of integers that the dealer draws. Only the dealer calls `values`. Takes no round."""
    return Shared(await runtime().deal(ring, shape, lambda: ring.encode(values())), ring)


@protocol
async def reveal(x: Shared | Bits, *, to: int | None = None) -> Any:
    """Opens x to both parties, or to party `to`, in one round. The other gets None, and the dealer a placeholder."""
    if to not in (None, 0, 1):
        raise ValueError(f"`to` is party 0, party 1, or None for both, not {to!r}.")
    role, ring, shape = runtime(), x.ring, x.shape
    # Spare bits may hold leftovers of secrets, so they are cleared.
    x = Bits.packing(x.unpacked().reshape(-1)) if isinstance(x, Bits) else x.holding(ring.reduce(x.data))
    (theirs,) = await role.swap([(ring, x.data)], None if to is None else 1 - to)
    if role.party is None:
        return Unknown(shape)
    return joined(x, x.holding(theirs)).reshape(shape) if to in (None, role.party) else None


def split_in_two(whole: S) -> tuple[S, S]:
    """Fresh shares of what `whole` holds in the clear, made outside any run."""
    noise = Prg(fresh_key()).draw(whole.data.shape, whole.ring.dtype)
    return whole.holding(whole.ring.subtract(whole.data, noise)), whole.holding(noise)


def joined(one: Shared | Bits, other: Shared | Bits) -> Array:
    """The secret, from both its shares."""
    whole = one.holding(one.ring.add(one.data, other.data))
    return np.asarray(whole.unpacked(), bool) if isinstance(whole, Bits) else whole.ring.decode(whole.data)
