"""Gathering rows of a shared array at indices that only the dealer knows, at linear cost.

Write down the differences of the rows, and one zero for each index. Permute so that each zero comes after the row it
wants; a running sum then turns it into that row, and a second permutation brings the results into order. Each party
holds one random factor of each permutation, and the array goes to and fro under masks that the dealer follows.
"""

import functools

import numpy as np
from numpy.typing import ArrayLike

from arbor_net.scheduler import protocol
from arbor_protocols.core.hollow import Array, hollow, is_hollow
from arbor_protocols.core.prg import Prg, fresh_key
from arbor_protocols.core.ring import Ring
from arbor_protocols.core.runtime import Secret, runtime
from arbor_protocols.core.shares import Bits, S

_INDEX = Ring(32)


@protocol
async def pick(x: S, count: int, indices: Secret) -> S:
    """x[indices()], for `count` indices that may repeat. It replaces the paper's selection matrices.

    Takes 3 rounds, and 3 * (len(x) + count) rows on all links together.
    """
    if isinstance(x, Bits) and x.ndim == 1:
        return (await pick(x[:, None], count, indices))[:, 0]
    role, ring, total = runtime(), x.ring, len(x) + count
    factors = functools.cache(lambda: _factors(len(x), _checked(indices(), count, len(x))))
    sort_0 = await role.tell(0, _INDEX, (total,), lambda: factors()[0])
    sort_1 = await role.tell(1, _INDEX, (total,), lambda: factors()[1])
    unsort_1 = await role.tell(1, _INDEX, (total,), lambda: factors()[2])
    unsort_0 = await role.tell(0, _INDEX, (count,), lambda: factors()[3])

    # `held` is the masked array at the party whose turn it is, and its mask at the dealer.
    if role.party is None:
        held = await _hand_over(ring, np.zeros(x.data.shape, ring.dtype), sender=1)
    else:
        held = ring.add(x.data, await _hand_over(ring, x.data, sender=1))
    zeros = ring.zeros_like(np.broadcast_to(held[:1], (count, *held.shape[1:])))
    held = _take(np.concatenate([held[:1], ring.subtract(held[1:], held[:-1]), zeros]), sort_0)
    held = await _hand_over(ring, held, sender=0)
    held = _take(ring.cumsum(_take(held, sort_1)), unsort_1)
    held = _take(await _hand_over(ring, held, sender=1), unsort_0)
    noise = await role.deal(ring, held.shape, lambda: held)
    return x.holding(ring.subtract(held if role.party == 0 else ring.zeros_like(noise), noise))


async def _hand_over(ring: Ring, held: Array, sender: int) -> Array:
    role = runtime()
    held = ring.add(held, await role.random_of(sender, ring, held.shape))
    (received,) = await role.swap([(ring, held)], sender)
    return held if role.party is None else received


def _take(array: Array, order: Array) -> Array:
    return hollow((len(order), *array.shape[1:])) if is_hollow(array) or is_hollow(order) else array.take(order, 0)


def _checked(indices: ArrayLike, count: int, rows: int) -> Array:
    """As int64, in which they can be doubled. No error shows one."""
    array = np.asarray(indices)
    if array.shape != (count,):
        raise ValueError(f"pick's indices have shape {array.shape}, but `count` declares ({count},).")
    if array.dtype.kind not in "biufO" or not ((array >= 0) & (array < rows)).all() or (array % 1).any():
        raise ValueError(f"pick takes whole numbers from 0 to {rows - 1} as indices into {rows} rows.")
    return array.astype(np.int64)


def _factors(rows: int, indices: Array) -> list[Array]:
    """Each party's factors are uniform, whatever the indices."""
    sort = np.argsort(np.concatenate([2 * np.arange(rows), 2 * indices + 1]), kind="stable")
    prg = Prg(fresh_key())
    sort_0, unsort_1 = prg.permutation(len(sort)), prg.permutation(len(sort))
    factors = sort_0, _inverse(sort_0)[sort], unsort_1, _inverse(unsort_1)[_inverse(sort)[rows:]]
    return [_INDEX.encode(factor) for factor in factors]


def _inverse(permutation: Array) -> Array:
    inverse = np.empty_like(permutation)
    inverse[permutation] = np.arange(len(permutation))
    return inverse
