"""Arrays that are shared between the two parties, with all that can be done to them without a round."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NoReturn, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from arbor_protocols.core import planes
from arbor_protocols.core.hollow import Array, Dims, broadcast, hollow, is_hollow
from arbor_protocols.core.ring import Z2, Z64, Ring
from arbor_protocols.core.runtime import runtime
from arbor_protocols.core.unknown import Unknown

Public = ArrayLike | Unknown


class Share:
    """This role's part of a secret array. `data` is hollow at the dealer."""

    __slots__ = ("data", "ring", "shape")
    __array_ufunc__ = None  # makes numpy leave `array + share` to us

    data: Array
    ring: Ring
    shape: Dims

    def holding(self, data: Array) -> Self:
        """A share of the same kind, with other content."""
        raise NotImplementedError

    def rearranged(self, move: Callable[[Array], Array]) -> Self:
        """Applies a numpy function that only moves or copies elements."""
        raise NotImplementedError

    def __getitem__(self, key: Any) -> Self:
        return self.rearranged(lambda array: array[key])

    def reshape(self, *shape: Any) -> Self:
        return self.rearranged(lambda array: array.reshape(*shape))

    def transpose(self, *axes: int) -> Self:
        return self.rearranged(lambda array: array.transpose(*axes))

    def broadcast_to(self, shape: Dims) -> Self:
        return self if shape == self.shape else self.rearranged(lambda array: np.broadcast_to(array, shape))

    def zeros(self) -> Self:
        return self.holding(self.ring.zeros_like(self.data))

    def copy(self) -> Self:
        """Frees the larger array of which this may be a view."""
        return self.holding(self.data.copy())

    @property
    def T(self) -> Self:
        return self.transpose()

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("a scalar share has no length.")
        return self.shape[0]

    def __iter__(self) -> Iterator[Self]:
        return (self[i] for i in range(len(self)))

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("a share has no value to test. Compare with `geq` or `eq`, and choose with `select`.")

    def __array__(self, *_: object, **__: object) -> NoReturn:
        raise TypeError(
            "a share has no value for numpy to work on. Use its own `sum`, `cumsum`, `reshape` and indexing, or "
            "`concatenate`, `stack`, `select`, `minimum` and the like from arbor_protocols. Bits need `convert` first."
        )

    __bool__ = __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = _refuse

    def _plus_public(self, value: Array) -> Self:
        """Party 0 alone adds a public value; the other's share only broadcasts to its shape."""
        if runtime().party == 0:
            return self.holding(self.ring.add(self.data, value))
        shape = broadcast(self.data.shape, value.shape)
        # Never `self`: a gate opens x once if `x is y`, and all roles must find the same.
        return self.holding(self.data if shape == self.data.shape else np.broadcast_to(self.data, shape))


S = TypeVar("S", bound=Share)


class Shared(Share):
    """Additive shares of integers in a ring."""

    __slots__ = ()

    def __init__(self, data: Array, ring: Ring) -> None:
        self.data, self.ring = np.asanyarray(data), ring
        self.shape = self.data.shape

    def holding(self, data: Array) -> Self:
        return type(self)(data, self.ring)

    def rearranged(self, move: Callable[[Array], Array]) -> Self:
        return type(self)(move(self.data), self.ring)

    def __repr__(self) -> str:
        return f"Shared(shape={self.shape}, ring={self.ring!r})"

    def __add__(self, other: "Shared | Public") -> "Shared":
        if isinstance(other, Share):
            return Shared(common_ring(self, other).add(self.data, other.data), self.ring)
        return self._plus_public(self._encode(other))

    def __sub__(self, other: "Shared | Public") -> "Shared":
        if isinstance(other, Share):
            return Shared(common_ring(self, other).subtract(self.data, other.data), self.ring)
        if type(other) is int:
            return self + -other if other else self.holding(self.data)
        return self._plus_public(self.ring.subtract(self._encode(0), self._encode(other)))

    def __rsub__(self, other: Public) -> "Shared":
        return -self + other

    def __neg__(self) -> "Shared":
        return Shared(self.ring.subtract(self._encode(0), self.data), self.ring)

    def __mul__(self, other: Public) -> "Shared":
        return Shared(self.ring.multiply(self.data, self._encode(other)), self.ring)

    def __matmul__(self, other: Public) -> "Shared":
        return Shared(self.ring.matmul(self.data, self._encode(other)), self.ring)

    def __rmatmul__(self, other: Public) -> "Shared":
        return Shared(self.ring.matmul(self._encode(other), self.data), self.ring)

    def __lshift__(self, shift: int) -> "Shared":
        return self * (1 << shift)

    __radd__, __rmul__ = __add__, __mul__

    def sum(self, axis: int | None = None, dtype: None = None, out: None = None) -> "Shared":
        """`np.sum` calls this, with its own `dtype` and `out`."""
        _stays_in_its_ring(dtype, out)
        return self.reshape(-1).sum(0) if axis is None else Shared(self.ring.sum(self.data, axis), self.ring)

    def cumsum(self, axis: int | None = None, dtype: None = None, out: None = None) -> "Shared":
        _stays_in_its_ring(dtype, out)
        if axis is None:
            return self.reshape(-1).cumsum(0)
        return Shared(np.moveaxis(self.ring.cumsum(np.moveaxis(self.data, axis, 0)), 0, axis), self.ring)

    def narrow(self, ring: Ring) -> "Shared":
        """The same values modulo a smaller ring's size."""
        if ring.bits > self.ring.bits:
            raise ValueError(f"{ring!r} is wider than {self.ring!r}: that takes `await lift(x, ring)`.")
        return Shared(ring.cast(self.data), ring)

    def own_bits(self, start: int, stop: int) -> "Bits":
        """The bit planes of this party's own share, flattened. As a sharing, they are the XOR of the two shares."""
        if not 0 <= start <= stop <= self.ring.bits:
            raise ValueError(f"{stop} bits do not fit {self.ring!r}. Use a wider ring.")
        return Bits(planes.bit_planes(self.data, start, stop), (stop - start, self.size))

    def unwrapped(self, bits: int, ring: Ring) -> tuple["Shared", "Bits"]:
        """`low` in any ring, and a bit `top`, such that x + 2**(bits - 1) = low - 2**bits·top, with no round.

        x must fit in `bits` signed bits, and leave a spare one. Then that bit of the sum is 0, so the carry into it is
        the XOR of the shares' own bits there. The shares of `low` are the parties' own bits below it.
        """
        own = (self + (1 << (bits - 1))).data
        low, top = Ring(bits), Ring(1).cast(self.ring.shift_right(own, bits))
        return Shared(ring.cast(low.reduce(low.cast(own))), ring), Bits.packing(Ring(1).reduce(top))

    def _encode(self, value: Public) -> Array:
        if isinstance(value, Share):
            raise TypeError(
                "a product of two shares takes a round: use `await multiply(x, y)` or `await matmul(x, y)`."
            )
        return hollow(value.shape) if isinstance(value, Unknown) else self.ring.encode(value)


def _stays_in_its_ring(dtype: object, out: object) -> None:
    if dtype is not None or out is not None:
        raise TypeError("a sum of shares is a new share in the same ring. Leave out `dtype` and `out`.")


class Bits(Share):
    """XOR shares of bits, packed along the last axis. Work is fastest when that axis is the long one."""

    __slots__ = ()

    def __init__(self, data: Array, shape: Dims) -> None:
        self.data, self.ring, self.shape = data, Z2, shape

    @classmethod
    def packing(cls, bits: Array) -> Self:
        return cls(planes.pack(np.atleast_1d(bits)), np.shape(bits))

    def unpacked(self) -> Array:
        return planes.unpack(self.data, self.shape[-1] if self.shape else 1).reshape(self.shape)

    def holding(self, data: Array) -> Self:
        return type(self)(data, (*data.shape[:-1], *self.shape[-1:]))

    def rearranged(self, move: Callable[[Array], Array]) -> Self:
        return self.packing(move(self.unpacked()))

    def __getitem__(self, key: Any) -> Self:
        if len(self.shape) > 1 and (key is None or type(key) in (int, slice)):  # the usual cases
            return self.holding(self.data[key])
        keys = key if type(key) is tuple else (key,)
        if sum(map(_axes_indexed, keys)) < self.ndim:
            return self.holding(self.data[key])
        if len(keys) == 2 and keys[0] is ... and isinstance(keys[1], slice):
            start, stop, step = keys[1].indices(self.shape[-1])
            if step == 1 and start % 64 == 0 and start <= stop:
                return type(self)(self.data[..., start // 64 : planes.words(stop)], (*self.shape[:-1], stop - start))
        return super().__getitem__(key)

    def reshape(self, *shape: Any) -> Self:
        target = hollow(self.shape).reshape(*shape).shape
        if target and self.shape and (target[-1] == self.shape[-1] or target[-1] % 64 == self.shape[-1] % 64 == 0):
            return type(self)(self.data.reshape(*target[:-1], planes.words(target[-1])), target)
        return super().reshape(target)

    def transpose(self, *axes: int) -> Self:
        if axes and axes[-1] == self.ndim - 1:
            return self.holding(self.data.transpose(*axes))
        return super().transpose(*axes)

    def broadcast_to(self, shape: Dims) -> Self:
        if shape[-1:] == self.shape[-1:]:
            return self.holding(np.broadcast_to(self.data, (*shape[:-1], self.data.shape[-1])))
        if self.shape[-1:] == (1,) and not is_hollow(self.data):  # a word of copies is all zeros or all ones
            return type(self)(np.broadcast_to(-(self.data & 1), (*shape[:-1], planes.words(shape[-1]))), shape)
        return super().broadcast_to(shape)

    def __repr__(self) -> str:
        return f"Bits(shape={self.shape})"

    def __xor__(self, other: "Bits | Public") -> "Bits":
        x, y = aligned(self, other if isinstance(other, Bits) else _public_bits(other))
        return x.holding(Z2.add(x.data, y.data)) if isinstance(other, Bits) else x._plus_public(y.data)

    def __and__(self, other: Public) -> "Bits":
        if isinstance(other, Share):
            raise TypeError("an AND of two shares takes a round: use `await and_(x, y)`.")
        x, y = aligned(self, _public_bits(other))
        return x.holding(Z2.multiply(x.data, y.data))

    __rxor__, __rand__ = __xor__, __and__

    def sum(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("to count bits takes a round: write `(await convert(bits)).sum()`, or `.cumsum()`.")

    cumsum = sum

    def parity(self, axis: int = 0) -> "Bits":
        """The XOR along any axis but the last. Where at most one bit is set, that is whether any is."""
        return self.holding(Z2.sum(self.data, axis))

    def __invert__(self) -> "Bits":
        return self._plus_public(_ONES)


_ONES = np.array(2**64 - 1, np.uint64)


def _axes_indexed(key: Any) -> float:
    if key is None or key is ...:
        return 0 if key is None else math.inf
    return 1 if isinstance(key, int | slice) or np.asarray(key).dtype != bool else np.ndim(key)


def _public_bits(value: Public) -> Bits:
    return Bits.packing(hollow(value.shape) if isinstance(value, Unknown) else np.asarray(value, bool))


def aligned(x: Bits, y: Bits) -> tuple[Bits, Bits]:
    """Broadcasts along the packed axis, after which numpy can broadcast the words."""
    if x.shape[-1:] == y.shape[-1:]:
        return x, y
    last = np.broadcast_shapes(x.shape[-1:], y.shape[-1:])
    return x.broadcast_to((*x.shape[:-1], *last)), y.broadcast_to((*y.shape[:-1], *last))


def common_ring(x: Share, y: Share) -> Ring:
    if x.ring is not y.ring:
        raise TypeError(f"{x!r} and {y!r} are in different rings. Use `await lift(x, ring)`, or `convert` for bits.")
    return x.ring


def concatenate(parts: Sequence[S], axis: int = 0) -> S:
    """The parts joined along an axis that they have, as in numpy."""
    first = parts[0]
    if len(parts) == 1:
        return first
    for part in parts:
        common_ring(first, part)
    if not isinstance(first, Bits):
        return first.holding(np.concatenate([part.data for part in parts], axis))
    if axis % first.ndim < first.ndim - 1 and all(part.shape[-1:] == first.shape[-1:] for part in parts):
        return first.holding(np.concatenate([part.data for part in parts], axis))
    shape = np.concatenate([hollow(part.shape) for part in parts], axis).shape
    if all(part.shape[-1] % 64 == 0 for part in parts[:-1]):
        return type(first)(np.concatenate([part.data for part in parts], axis), shape)
    return first.packing(np.concatenate([planes.unpack(part.data, part.shape[-1]) for part in parts], axis))


def stack(parts: Sequence[S]) -> S:
    """Along a new first axis."""
    return concatenate([part[None] for part in parts])


def sums_in_runs(x: S, starts: Array) -> S:
    """Along the first axis, from each of `starts` to the next. For bits they are XORs."""
    before = x.ring.cumsum(concatenate([x[:1].zeros(), x]).data)[starts]
    return x.holding(x.ring.subtract(before[1:], before[:-1]))


def placeholder(*shape: int) -> Shared:
    """What the dealer and the planner hold in place of a share in Z_2**64."""
    return Shared(hollow(shape), Z64)


def constant(values: ArrayLike, ring: Ring) -> Shared:
    """A sharing of public values."""
    data = ring.encode(values)
    party = runtime().party
    return Shared(hollow(data.shape) if party is None or is_hollow(data) else ring.zeros_like(data), ring) + values


def constant_bits(value: bool, shape: Dims) -> Bits:
    """A sharing of all zeros or all ones."""
    zeros = Bits.packing(hollow(shape))
    if runtime().party is not None:
        zeros = zeros.holding(np.zeros(zeros.data.shape, Z2.dtype))
    return ~zeros if value else zeros
