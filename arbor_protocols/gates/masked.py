"""Opening a value under a fresh mask: the first half of every product."""

from collections.abc import Callable, Sequence
from typing import Any, Generic

from arbor_protocols.core import shares
from arbor_protocols.core.hollow import Array, hollow
from arbor_protocols.core.runtime import runtime
from arbor_protocols.core.shares import S, Share, Shared, common_ring


class Masked(Generic[S]):
    """A secret, held as `opened + mask`: both parties know the first, and they share the second.

    The dealer knows the whole mask, so a product of two masked values takes one correction and no round. A value that
    goes into several products is therefore opened only once. Linear maps keep the form.

    Without a dealer nothing is opened: `mask` is the share itself, and `opened` is a placeholder.
    """

    __slots__ = ("mask", "opened")

    def __init__(self, opened: S, mask: S) -> None:
        self.opened, self.mask = opened, mask

    @property
    def share(self) -> S:
        if (role := runtime()).party == 1 or not role.has_dealer:
            return self.mask
        return self.mask.holding(self.mask.ring.add(self.opened.data, self.mask.data))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.mask.shape

    def map(self, linear: Callable[[S], S]) -> "Masked[S]":
        """Applies a local function that adds no constant."""
        return Masked(linear(self.opened), linear(self.mask))

    def reshape(self, *shape: Any) -> "Masked[S]":
        return self.map(lambda part: part.reshape(*shape))

    def __getitem__(self, key: Any) -> "Masked[S]":
        return Masked(self.opened[key], self.mask[key])

    def __sub__(self, other: "Masked[S]") -> "Masked[S]":
        subtract = common_ring(self.mask, other.mask).subtract
        return Masked(
            self.opened.holding(subtract(self.opened.data, other.opened.data)),
            self.mask.holding(subtract(self.mask.data, other.mask.data)),
        )

    def less(self: "Masked[Shared]", public: Array) -> "Masked[Shared]":
        """Subtracts public values, to whose shape the secret broadcasts."""
        if not runtime().has_dealer:
            share = self.mask - public
            return Masked(share.holding(hollow(share.shape)), share)
        ring = self.mask.ring
        opened = self.opened.holding(ring.subtract(self.opened.data, ring.encode(public)))
        return Masked(opened, self.mask.broadcast_to(opened.shape))

    def __repr__(self) -> str:
        return f"Masked({self.mask!r})"

    @staticmethod
    def concatenate(parts: Sequence["Masked[S]"], axis: int = 0) -> "Masked[S]":
        opened, masks = [part.opened for part in parts], [part.mask for part in parts]
        return Masked(shares.concatenate(opened, axis), shares.concatenate(masks, axis))


def share_of(x: S | Masked[S]) -> S:
    if not isinstance(x, Share | Masked):
        raise TypeError("this takes shares. A product with a public value is local: write `x * 2`, with no await.")
    return x.share if isinstance(x, Masked) else x


async def mask(x: S | Masked[S]) -> Masked[S]:
    """Takes one round, in which each party sends its share under a mask. Without a dealer it is free."""
    values: list[Any] = [x]
    del x
    masked: Masked[S] = (await mask_all(values))[0]
    return masked


async def mask_spent(x: Shared) -> Masked[Shared]:
    """`mask`, for a large share that was just computed and is not needed again: its memory is used for the message."""
    values: list[Any] = [x]
    del x
    return (await mask_all(values, spent=True))[0]


async def mask_all(values: list[Any], *, spent: bool = False) -> list[Masked[Any]]:
    """Masks, in place and in one round, those of the values that are not masked yet."""
    role = runtime()
    fresh = [i for i, value in enumerate(values) if not isinstance(value, Masked)]
    if not fresh:
        return values
    if not role.has_dealer:
        for i in fresh:
            share = share_of(values[i])
            values[i] = Masked(share.holding(hollow(share.data.shape)), share)
        return values
    outgoing = []
    for i in fresh:
        ring = share_of(values[i]).ring
        noise = values[i].holding(await role.random(ring, values[i].data.shape))
        outgoing.append((ring, (ring.take_from if spent else ring.subtract)(values[i].data, noise.data)))
        values[i] = noise
    for i, (ring, ours), theirs in zip(fresh, outgoing, await role.swap(outgoing), strict=True):
        values[i] = Masked(values[i].holding(ring.add_to(theirs, ours)), values[i])
    return values
