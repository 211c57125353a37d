"""The random choices of learning, which the dealer makes and neither party sees."""

import hashlib

import numpy as np

from arbor_protocols.core.hollow import Array
from arbor_protocols.core.prg import KEY_BYTES, Prg, fresh_key
from arbor_protocols.trees.settings import RATIO_BITS


class Draws:
    """Each tree has streams of its own, so its draws do not depend on its wave or worker. No mask comes from here."""

    def __init__(self, seed: int | bytes | None = None) -> None:
        self.key = fresh_key() if seed is None else seed if isinstance(seed, bytes) else str(seed).encode()

    def features_with_replacement(self, trees: range, available: int, count: int) -> Array:
        return np.stack([self._stream("features", tree).below(available, count) for tree in trees])

    def features_without_replacement(self, trees: range, available: int, count: int) -> Array:
        return np.stack([np.sort(self._stream("features", tree).permutation(available)[:count]) for tree in trees])

    def ratios(self, trees: range, count: int) -> Array:
        return np.stack([1 + self._stream("ratios", tree).below(2**RATIO_BITS - 1, count) for tree in trees])

    def multiplicities(self, trees: range, rows: int, samples: int) -> Array:
        """How often each row is in each tree's bootstrap."""
        return np.stack(
            [np.bincount(self._stream("rows", tree).below(rows, samples), minlength=rows) for tree in trees]
        )

    def quantile_rows(self, rows: int, count: int) -> Array:
        return self._stream("quantiles", 0).permutation(rows)[:count]

    def shuffle(self, rows: int) -> Array:
        return self._stream("shuffle", 0).permutation(rows)

    def _stream(self, purpose: str, tree: int) -> Prg:
        return Prg(hashlib.sha256(f"{purpose} {tree} ".encode() + self.key).digest()[:KEY_BYTES])
