"""Sorting with a fixed network of comparisons."""

from collections.abc import Iterator

import numpy as np

from arbor_net.scheduler import protocol
from arbor_protocols.blocks.minmax import order
from arbor_protocols.core.hollow import Array
from arbor_protocols.core.shares import Shared, concatenate


@protocol
async def sort(x: Shared, *, bits: int | None = None) -> Shared:
    """Ascending along the first axis.

    Every difference must fit in `bits` signed bits. With t = ceil(log2(n)), it takes t(t + 1)/2 layers of
    ceil(log2(bits - 1)) + 1 rounds, and about n·t²/4 comparisons.
    """
    for low, high in _layers(len(x)):
        source = np.arange(len(x))
        source[np.concatenate([low, high])] = len(x) + np.arange(2 * len(low))
        x = concatenate([x, *await order(x[low], x[high], bits)])[source]
    return x


def _layers(n: int) -> Iterator[tuple[Array, Array]]:
    """Batcher's merge exchange, which sorts any length (Knuth, The Art of Computer Programming, 5.2.2 M)."""
    powers = [1 << t for t in reversed(range(max(n - 1, 0).bit_length()))]
    for p in powers:
        for distance, residue in [(p, 0), *((q - p, p) for q in powers if q > p)]:
            low = np.flatnonzero(np.arange(n - distance) & p == residue)
            yield low, low + distance
