"""From k base transfers, 2**k seeds of which the receiver learns all but one (SoftSpokenOT's punctured PRF).

The seeds are the leaves of a tree in which each node derives its two children. The two keys of the first transfer are
the first level. For each later level, the builder sends the XOR of the left children under one key of a transfer, and
that of the right children under the other. Bit j of a leaf's number says which way it went at level j.
"""

import functools
import hashlib
from collections.abc import Iterable, Sequence

from arbor_protocols.core.prg import KEY_BYTES


def build(pairs: Sequence[tuple[bytes, bytes]]) -> tuple[list[bytes], list[bytes]]:
    """All the leaves, and the two masked sums of each level but the first."""
    nodes, sums = list(pairs[0]), []
    for keys in pairs[1:]:
        sides = [[_child(node, side) for node in nodes] for side in (0, 1)]
        sums += [_xor([key, *children]) for key, children in zip(keys, sides, strict=True)]
        nodes = sides[0] + sides[1]
    return nodes, sums


def rebuild(choices: Sequence[int], keys: Sequence[bytes], sums: Sequence[bytes]) -> dict[int, bytes]:
    """The leaves by number, but for the one that goes against every choice."""
    nodes, hole = {choices[0]: keys[0]}, 1 - choices[0]
    for level in range(1, len(choices)):
        choice = choices[level]
        nodes = {x | side << level: _child(node, side) for x, node in nodes.items() for side in (0, 1)}
        known = [node for x, node in nodes.items() if x >> level == choice]
        nodes[hole | choice << level] = _xor([sums[2 * (level - 1) + choice], keys[level], *known])
        hole |= (1 - choice) << level
    return nodes


def _child(node: bytes, side: int) -> bytes:
    return hashlib.sha256(b"child" + node + bytes([side])).digest()[:KEY_BYTES]


def _xor(seeds: Iterable[bytes]) -> bytes:
    return functools.reduce(int.__xor__, map(int.from_bytes, seeds)).to_bytes(KEY_BYTES)
