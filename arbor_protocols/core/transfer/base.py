"""Base transfers, from Chou and Orlandi, "The Simplest Protocol for Oblivious Transfer", under the paper's names.

The sender sends S = yB. For a choice c the receiver sends R = cS + xB, and its key is H(xS). The sender's keys are
H(yR) and H(yR - yS). `group.times` refuses a point that is not in the group, and every point passes through it.
"""

import hashlib
from collections.abc import Sequence

from arbor_protocols.core import group
from arbor_protocols.core.prg import KEY_BYTES


class BaseSender:
    def __init__(self) -> None:
        self._y = group.random_scalar()
        self.S = group.times_base(self._y)

    def keys(self, identity: bytes, replies: Sequence[bytes]) -> list[tuple[bytes, bytes]]:
        """Both keys of each transfer, from the receiver's points."""
        T, pairs = group.times(self._y, self.S), []
        for i, R in enumerate(replies):
            yR = group.times(self._y, R)
            pairs.append((_key(identity, i, self.S, R, yR), _key(identity, i, self.S, R, group.subtract(yR, T))))
        return pairs


def choose(identity: bytes, S: bytes, choices: Sequence[int]) -> tuple[list[bytes], list[bytes]]:
    """The receiver's points, and its key of each transfer."""
    replies, keys = [], []
    for i, c in enumerate(choices):
        x = group.random_scalar()
        xS, xB = group.times(x, S), group.times_base(x)
        R = (xB, group.add(S, xB))[c]  # both are computed, so that the time does not show the choice
        replies.append(R)
        keys.append(_key(identity, i, S, R, xS))
    return replies, keys


def _key(identity: bytes, index: int, S: bytes, R: bytes, shared: bytes) -> bytes:
    """Bound to its run, its place and its transcript, so that no two transfers share a key."""
    return hashlib.sha256(b"base" + identity + index.to_bytes(4, "little") + S + R + shared).digest()[:KEY_BYTES]
