"""The inner loops, compiled by numba. Each has a plain form where it is used, and `compiled` chooses between the two.

No loop branches on, or indexes by, the content of a share or a key.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from arbor_protocols.core.hollow import Array

_TERMS, _LINES = 2048, 64  # of a product's left factor, which stay in the cache while the right one passes by


def _cached(compiler: Any, *signatures: list[str], **options: bool) -> Callable[[Callable[..., Any]], Any]:
    def compile(function: Callable[..., Any]) -> Any:
        try:
            return compiler(*signatures, cache=True, **options)(function)
        except RuntimeError:  # neither this folder nor the user's cache can be written
            return compiler(*signatures, **options)(function)

    return compile


_loop = _cached(numba.njit, nogil=True)


@_loop
def product(left: Array, right: Array, lines: Array, out: Array) -> None:
    """Adds `right[lines] @ left.T` to `out`, two lines by four at a time. At an edge, the last line is taken again."""
    word, m, n = out.dtype.type, len(left), len(lines)
    stretch = _TERMS if m > 8 else left.shape[1]  # a few lines fit whole, and long reads are the fastest
    for top in range(0, m, _LINES):
        for at in range(0, left.shape[1], stretch):
            to = at + stretch
            for j in range(0, n, 4):
                p, q = right[lines[j], at:to], right[lines[min(j + 1, n - 1)], at:to]
                r, s = right[lines[min(j + 2, n - 1)], at:to], right[lines[min(j + 3, n - 1)], at:to]
                for i in range(top, min(m, top + _LINES), 2):
                    a, b = left[i, at:to], left[min(i + 1, m - 1), at:to]
                    # numba widens all arithmetic to 64 bits. Narrowed at each step, many words share a register.
                    ap = aq = ar = as_ = bp = bq = br = bs = word(0)
                    for t in range(len(a)):
                        ap, aq = word(ap + a[t] * p[t]), word(aq + a[t] * q[t])
                        ar, as_ = word(ar + a[t] * r[t]), word(as_ + a[t] * s[t])
                        bp, bq = word(bp + b[t] * p[t]), word(bq + b[t] * q[t])
                        br, bs = word(br + b[t] * r[t]), word(bs + b[t] * s[t])
                    sums = (ap, bp), (aq, bq), (ar, br), (as_, bs)
                    for down in range(min(4, n - j)):
                        for across in range(min(2, m - i)):
                            out[j + down, i + across] += sums[down][across]


@_loop
def xor_of_chosen(chosen: Array, matrix: Array, lines: Array, out: Array) -> None:
    """XORs into each line of `out` those of `matrix[lines]` that its line of bits has `chosen`, four at a time."""
    last = len(lines) - 1
    for j in range(0, len(lines), 4):
        p, q = matrix[lines[j]], matrix[lines[min(j + 1, last)]]
        r, s = matrix[lines[min(j + 2, last)]], matrix[lines[min(j + 3, last)]]
        for i in range(len(out)):
            target, bits = out[i], chosen[i]
            a, b = -np.uint64(bits[j]), -np.uint64(bits[j + 1] if j < last else 0)
            c, d = -np.uint64(bits[j + 2] if j + 1 < last else 0), -np.uint64(bits[j + 3] if j + 2 < last else 0)
            for t in range(len(target)):
                target[t] ^= p[t] & a ^ q[t] & b ^ r[t] & c ^ s[t] & d


@_loop
def transpose(planes: Array, keys: Array) -> None:
    """Eklundh's method, on as many squares of 64 by 64 bits at once as the cache holds."""
    width = 32
    squares = np.zeros(128 * width, np.uint64)
    for at in range(0, planes.shape[1], width):
        count = min(width, planes.shape[1] - at)
        for row in range(128):
            source, target = planes[row, at : at + count], squares[row * width :]
            for word in range(count):
                target[word] = source[word]
        size, mask = 32, np.uint64(0xFFFFFFFF)
        while size:
            shift, span = np.uint64(size), size * width
            for start in range(0, len(squares), 2 * span):
                upper, lower = squares[start : start + span], squares[start + span : start + 2 * span]
                for i in range(span):
                    swapped = (upper[i] >> shift ^ lower[i]) & mask
                    lower[i] ^= swapped
                    upper[i] ^= swapped << shift
            size >>= 1
            mask ^= mask << np.uint64(size)
        for word in range(count):
            some, column = keys[64 * (at + word) :], squares[word:]
            for row in range(64):
                some[row, 0], some[row, 1] = column[row * width], column[(64 + row) * width]


@_loop
def highest_in_cycle(successor: Array, highest: Array) -> None:
    """Of a permutation. `highest` begins as the places themselves."""
    for start in range(len(successor) - 1, -1, -1):
        if highest[start] == start:
            place = successor[start]
            while place != start:
                highest[place], place = start, successor[place]


@_loop
def merge(blocks: Array, starts: Array, at: int, merged: Array) -> None:
    """Fills each line of `merged` with the XOR of the lines of `blocks` between two `starts`, from column `at` on."""
    for i in range(len(merged)):
        target = merged[i]
        target[:] = 0
        for line in range(starts[i], starts[i + 1]):
            source = blocks[line, at:]
            for t in range(len(target)):
                target[t] ^= source[t]


@_loop
def tweak(blocks: Array, firsts: Array, tweaked: Array) -> None:
    """tweaked[s, b] is blocks[s, 0], with firsts[s, b] + n XORed into both words of its n-th block."""
    for s in range(len(tweaked)):
        for b in range(tweaked.shape[1]):
            source, target, first = blocks[s, 0], tweaked[s, b], firsts[s % len(firsts), b]
            for t in range(len(target)):
                target[t] = source[t] ^ first + np.uint64(t >> 1)


@_loop
def add_both_ways(pads: Array, down: Array, across: Array) -> None:
    """Adds the lines of `pads` to `down`, and folds each into its own shorter line of `across`."""
    for i in range(len(pads)):
        folded = across[i]
        for at in range(0, pads.shape[1], len(folded)):
            source, target = pads[i, at : at + len(folded)], down[at:]
            for t in range(len(source)):
                target[t] += source[t]
                folded[t] += source[t]


def _on_128_bits(operation: str) -> Any:
    """One of LLVM's operations on integers. numpy's only numbers of that size are complex, so they carry the bits."""

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        place = numba.core.cgutils.alloca_once(builder, operands[0].type)  # type: ignore[no-untyped-call]
        integer, values = builder.bitcast(place, ir.IntType(128).as_pointer()), []
        for operand in operands:
            builder.store(operand, place)
            values.append(builder.load(integer, align=8))
        builder.store(getattr(builder, operation)(*values), integer, align=8)
        return builder.load(place)

    return intrinsic(lambda context, a, b: (a(a, b), generate))


_add, _subtract, _multiply = map(_on_128_bits, ("add", "sub", "mul"))


def _ufunc(second: str = "complex128") -> Callable[[Callable[..., Any]], np.ufunc]:
    return lambda function: _cached(numba.vectorize, [f"complex128(complex128, {second})"])(function).ufunc


@_ufunc()
def add(a: complex, b: complex) -> Any:
    return _add(a, b)


@_ufunc()
def subtract(a: complex, b: complex) -> Any:
    return _subtract(a, b)


@_ufunc()
def multiply(a: complex, b: complex) -> Any:
    return _multiply(a, b)


@_ufunc("uint64")
def where(a: complex, bit: int) -> Any:
    return _multiply(a, complex(np.uint64(bit).view(np.float64), 0.0))
