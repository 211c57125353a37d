"""Bits packed 64 to a word, and the transposition of integers into bit planes."""

import numpy as np

from arbor_protocols.core.hollow import Array, hollow, is_hollow

_BIT_OF_BYTE = (1 << np.arange(8, dtype=np.uint8))[:, None]
_CHUNK = 1 << 14  # values whose bits fit the cache


def words(length: int) -> int:
    return (length + 63) // 64


def pack(bits: Array) -> Array:
    """Packs the last axis. Spare bits in the last word are zero."""
    shape = (*bits.shape[:-1], words(bits.shape[-1]))
    if is_hollow(bits):
        return hollow(shape)
    if bits.size < _CHUNK or bits.strides[-1] == bits.itemsize:
        octets = np.packbits(bits, axis=-1, bitorder="little")
    else:  # numpy would walk along the slow axis
        octets = np.zeros_like(bits[..., ::8], np.uint8)
        for place in range(8):
            octets[..., : (bits.shape[-1] + 7 - place) // 8] |= (bits[..., place::8] != 0) * _BIT_OF_BYTE[place]
    packed = np.zeros(shape, np.uint64)
    packed.view(np.uint8)[..., : octets.shape[-1]] = octets
    return packed


def unpack(packed: Array, length: int) -> Array:
    if is_hollow(packed):
        return hollow((*packed.shape[:-1], length))
    return np.unpackbits(np.ascontiguousarray(packed).view(np.uint8), axis=-1, count=length, bitorder="little")


def bit_planes(values: Array, start: int, stop: int) -> Array:
    """Row i packs bit `start + i` of all the values, flattened. They are little-endian integers of any width."""
    if is_hollow(values):
        return hollow((stop - start, words(values.size)))
    first, last = start // 8, (stop + 7) // 8
    octets = np.ascontiguousarray(values).reshape(-1).view(np.uint8).reshape(-1, values.itemsize)[:, first:last]
    planes = np.empty((last - first, 8, words(values.size)), np.uint64)
    planes[..., -1:] = 0
    target = planes.view(np.uint8)
    for at in range(0, values.size, _CHUNK):
        rows = np.ascontiguousarray(octets[at : at + _CHUNK].T)
        packed = np.packbits(rows[:, None, :] & _BIT_OF_BYTE, axis=-1, bitorder="little")
        target[..., at // 8 : at // 8 + packed.shape[-1]] = packed
    return planes.reshape(8 * (last - first), words(values.size))[start - 8 * first : stop - 8 * first]
