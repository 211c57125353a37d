"""Products of shares. With a dealer, Beaver's method serves them all."""

from collections.abc import Callable

from arbor_net.scheduler import protocol
from arbor_protocols.core.hollow import Array
from arbor_protocols.core.ring import Z2, Ring
from arbor_protocols.core.runtime import runtime
from arbor_protocols.core.shares import Bits, S, Shared, aligned, common_ring
from arbor_protocols.gates.masked import Masked, mask_all, share_of
from arbor_protocols.gates.oblivious import arithmetic, boolean

Factor = Shared | Masked[Shared]
Form = Callable[[Ring, Array, Array], Array]  # linear in each array


async def _beaver(form: Form, x: S | Masked[S], y: S | Masked[S]) -> S:
    """With x = E + A and y = F + B, form(x, y) = form(x, F) + form(E, B) + form(A, B), which the dealer gives."""
    u, v = (await mask_all([x])) * 2 if x is y else await mask_all([x, y])
    ring = common_ring(u.mask, v.mask)
    local = ring.add_to(form(ring, u.share.data, v.opened.data), form(ring, u.opened.data, v.mask.data))
    dealt = await runtime().deal(ring, local.shape, lambda: form(ring, u.mask.data, v.mask.data))
    product: S = u.mask.holding(ring.add_to(local, dealt))
    return product


def _check_promise(bits: int | None) -> None:
    if bits is not None and bits < 1:
        raise ValueError(f"`bits` is how many signed bits x fits in, so it is at least 1, not {bits}.")


@protocol
async def multiply(x: Factor, y: Factor, *, bits: int | None = None) -> Shared:
    """x * y, elementwise (the paper's π_DM). Takes one round, or none if both are masked.

    `bits` promises that x fits in so many signed bits, which makes the product cheaper without a dealer.
    """
    _check_promise(bits)
    if not runtime().has_dealer:
        return await arithmetic.multiply(share_of(x), share_of(y), None, bits)
    return await _beaver(lambda ring, a, b: ring.multiply(a, b), x, y)


@protocol
async def matmul(x: Factor, y: Factor) -> Shared:
    """x @ y over the last two axes (the paper's π_DMM). Takes one round, or none if both are masked."""
    if not runtime().has_dealer:
        return await arithmetic.matmul(share_of(x), share_of(y))
    return await _beaver(lambda ring, a, b: ring.matmul(a, b), x, y)


@protocol
async def dot(x: Factor, y: Factor, axis: int = 0, *, bits: int | None = None) -> Shared:
    """(x * y).sum(axis), for one correction a sum. Takes one round, or none if both are masked."""
    _check_promise(bits)
    if not runtime().has_dealer:
        return await arithmetic.multiply(share_of(x), share_of(y), axis, bits)
    return await _beaver(lambda ring, a, b: ring.sum(ring.multiply(a, b), axis), x, y)


@protocol
async def and_(x: Bits, y: Bits) -> Bits:
    """x AND y, elementwise. Takes one round."""
    if not runtime().has_dealer:
        return await boolean.and_(share_of(x), share_of(y))
    x, y = aligned(x, y)
    if x.ndim > 1 and x.shape[-1] < 32:  # mostly padding
        shape = (x ^ y).shape
        x, y = x.broadcast_to(shape).reshape(-1), y.broadcast_to(shape).reshape(-1)
        return (await _beaver(lambda ring, a, b: ring.multiply(a, b), x, y)).reshape(shape)
    return await _beaver(lambda ring, a, b: ring.multiply(a, b), x, y)


async def cross_and(own: Bits) -> Bits:
    """Shares of the AND of the two parties' own bits. Takes one round."""
    return await (cross(Z2.multiply, own) if runtime().has_dealer else boolean.cross_and(own))


async def cross(form: Callable[[Array, Array], Array], own: Bits) -> Bits:
    """Shares of form(u, v), where party 0's `own` is u and party 1's is v, and `form` is bilinear over Z_2.

    Each party knows its operand, so only it sends: one round, and half the bits of an AND of shares. It needs a dealer.
    """
    role, shape = runtime(), own.data.shape
    a, b = await role.random_of(0, Z2, shape), await role.random_of(1, Z2, shape)
    (theirs,) = await role.swap([(Z2, Z2.add(own.data, b if role.party else a))])
    # form(u, v) = form(u, v + b) + form(u + a, b) + form(a, b)
    local = form(theirs, b) if role.party else form(own.data, theirs)
    return own.holding(Z2.add(local, await role.deal(Z2, local.shape, lambda: form(a, b))))
