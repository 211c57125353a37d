"""Exact matrix products of unsigned integers, which numpy's own `@` computes slowly."""

import math

import numpy as np

from arbor_protocols.core.hollow import Array

_EXACT_BITS = 53  # of a float64
_CHUNK = 1 << 17  # entries of the product that fit the cache
_TERMS = 1 << 10  # of a sum at a time


def matmul(a: Array, b: Array, bits: int) -> Array:
    """`a @ b`, right in its low `bits` bits."""
    rows, inner, columns = *a.shape[-2:], b.shape[-1]
    # For a thin matrix, converting to floats costs more than BLAS saves.
    if min(rows, inner, columns) < 16 or rows * inner * columns < 1 << 18:
        thin: Array = np.einsum("...ij,...jk->...ik", a, b)
        return thin
    batch = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    a, b = np.broadcast_to(a, (*batch, rows, inner)), np.broadcast_to(b, (*batch, inner, columns))
    product = np.zeros((*batch, rows, columns), a.dtype)
    for index in np.ndindex(batch):
        for at in range(0, inner, _TERMS):
            _add_product(a[index][:, at : at + _TERMS], b[index][at : at + _TERMS], bits, product[index])
    return product


def _add_product(a: Array, b: Array, bits: int, product: Array) -> None:
    """Splits the entries into limbs so narrow that every sum of their products is exact."""
    inner, count = len(b), 1
    while 2 * math.ceil(bits / count) + (count * inner).bit_length() > _EXACT_BITS:
        count += 1
    width = math.ceil(bits / count)
    left = _limbs(a.T, width, range(count)).T
    step = max(64, _CHUNK // max(len(a), inner))
    for at in range(0, b.shape[1], step):
        right = _limbs(b[:, at : at + step], width, range(count)[::-1])
        # Limb i of the product pairs the lowest i + 1 limbs of one factor with those of the other, in reverse.
        total = (left @ right).astype(np.int64)
        for terms in range(count - 1, 0, -1):
            total <<= width
            total += (left[:, : terms * inner] @ right[-terms * inner :]).astype(np.int64)
        product[:, at : at + step] += total.astype(product.dtype)


def _limbs(matrix: Array, width: int, which: range) -> Array:
    if len(which) == 1 and width > 8 * matrix.itemsize - 1:
        return matrix.astype(np.float64)
    limbs = [(matrix >> (width * i)) & ((1 << width) - 1) for i in which]
    return np.concatenate(limbs, dtype=np.float64)
