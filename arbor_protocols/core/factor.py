"""A large matrix that takes part in many exact products, kept in the form that BLAS reads fastest."""

import itertools

import numpy as np

from arbor_protocols.core.hollow import Array, hollow, is_hollow
from arbor_protocols.core.ring import Ring

_EXACT_BITS = 53  # of a float64
_FEWEST_TERMS, _MOST_TERMS = 9, 12  # as powers of two: of a sum that stays in floats
_THIN = 8  # bytes in a column of the left factor, up to which integers are faster than converting to floats
_TILE = 1 << 17  # entries whose floats fit the cache; with many rows on the left, a larger tile pays


class Factor:
    """A stack of matrices in a ring of at most 64 bits, cut into signed limbs. It takes over `matrices`' memory."""

    def __init__(self, matrices: Array, ring: Ring) -> None:
        self.shape, self._ring = matrices.shape, ring
        self._width = ring.bits if ring.bits <= 32 else -(-ring.bits // 2)
        self._limbs = [] if is_hollow(matrices) else _limbs(matrices, ring.bits, self._width)

    def after(self, left: Array) -> Array:
        """`left` times the transpose, in the ring: (groups, m, terms) and (groups, n, terms) give (groups, m, n)."""
        shape = (*left.shape[:2], self.shape[1])
        if is_hollow(left) or not self._limbs:
            return hollow(shape)
        if left.shape[1] * left.itemsize <= _THIN and len(self._limbs) == 1:
            return np.asarray(np.einsum("gmt,gnt->gmn", left, self._limbs[0].view(left.dtype)))
        total = np.zeros(shape, np.int64)
        for place, limb in enumerate(self._limbs):
            shift = place * self._width
            total += _product(left, self._ring.bits - shift, limb, self._width) << shift
        return total.astype(self._ring.dtype)


def _limbs(matrices: Array, bits: int, width: int) -> list[Array]:
    """Lowest first, each from -2**(width - 1) to 2**(width - 1)."""
    limbs, spare = [], 8 * matrices.itemsize - width
    signed, stored = np.dtype(f"i{matrices.itemsize}"), np.dtype(f"i{Ring(width).dtype.itemsize}")
    for _ in range(width, bits, width):
        limbs.append(((matrices << spare).view(signed) >> spare).astype(stored, copy=False))
        matrices += 1 << (width - 1)
        matrices >>= width
    top = matrices.view(signed)
    if spare:
        matrices <<= spare
        top >>= spare
    return [*limbs, top.astype(stored, copy=False)]


def _product(left: Array, bits: int, right: Array, right_bits: int) -> Array:
    """Right in its low `bits` bits. `left` is cut into limbs so narrow that every sum of products is exact."""
    room = _EXACT_BITS + 2 - right_bits
    count = -(-bits // (room - _FEWEST_TERMS))
    width = 8 * left.itemsize if 8 * left.itemsize <= room - _MOST_TERMS else -(-bits // count)
    (groups, m, terms), n = left.shape, right.shape[1]
    limbs = _limbs(left if width == 8 * left.itemsize else left.copy(), bits, width)
    # A tile of `right` is turned into floats and used at once, while it is still in the cache.
    tile = max(_TILE, 1024 * count * m)
    step = min(terms, 1 << min(_MOST_TERMS, room - width), max(1 << _FEWEST_TERMS, tile // n))
    band = min(n, max(1, tile // step))
    across = count * m + -(count * m) % 4  # BLAS takes less time for 8 columns than for 7
    ours, theirs, sums = np.zeros((across, step)), np.empty((band, step)), np.empty((n, across))
    total = np.zeros((groups, n, across), np.int64)
    for group, at in itertools.product(range(groups), range(0, terms, step)):
        size = min(step, terms - at)
        for place, limb in enumerate(limbs):
            ours[place * m : place * m + m, :size] = limb[group, :, at : at + step]
        for top in range(0, n, band):
            part = theirs[: min(band, n - top), :size]
            part[...] = right[group, top : top + band, at : at + step]
            np.matmul(part, ours[:, :size].T, out=sums[top : top + band])
        total[group] += sums.astype(np.int64)
    weighted: Array = total[..., : count * m].reshape(groups, n, count, m) << (width * np.arange(count))[:, None]
    return np.asarray(weighted.sum(2).transpose(0, 2, 1))
