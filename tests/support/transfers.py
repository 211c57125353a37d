"""Ways to take a guard from the oblivious transfers, and to see what then shows on the link."""

import numpy as np

from arbor_protocols.core import group
from arbor_protocols.core.runtime import Runtime
from arbor_protocols.core.transfer import base, extension
from arbor_protocols.core.transfer.hash import Hash

LINKS = [("party0", "party1"), ("party1", "party0")]
FIELD = 2**255 - 19
ORDER_TWO = (FIELD - 1).to_bytes(32, "little")
INVALID_POINTS = {
    "zero": (1).to_bytes(32, "little"),
    "of order 2": ORDER_TWO,
    "of order 4": bytes(32),
    "off the curve": (2).to_bytes(32, "little"),
    "not canonical": (FIELD + 3).to_bytes(32, "little"),
    "outside the subgroup": group.add(group.times_base((5).to_bytes(32, "little")), ORDER_TWO),
}


def as_integers(rows):
    return [int.from_bytes(row.tobytes(), "little") for row in rows]


def without_the_hash(monkeypatch):
    monkeypatch.setattr(Hash, "__call__", lambda _, keys, tweaks: keys[:, None].repeat(len(tweaks), 1))


def without_delta(monkeypatch):
    """The sender chooses 1 in every base transfer, so both keys of each later transfer are the same."""
    choose, sender = base.choose, extension.Sender.__init__
    monkeypatch.setattr(base, "choose", lambda identity, point, _: choose(identity, point, [1] * 128))
    monkeypatch.setattr(extension.Sender, "__init__", lambda self, _, *rest: sender(self, [1] * 128, *rest))


def without_streams(monkeypatch):
    def restock(vole, words):
        vole._stock, vole._taken = np.zeros((extension.BLOCKS, 1 + extension.K, words), np.uint64), 0

    monkeypatch.setattr(extension._Vole, "_restock", restock)


def without_coins(monkeypatch):
    async def zeros(role, party, ring, shape):
        return np.zeros(shape, ring.dtype)

    monkeypatch.setattr(Runtime, "random_of", zeros)


def without_new_tweaks(monkeypatch):
    monkeypatch.setattr(Hash, "reserve", lambda _, count: 0)


def on_the_link(*taps):
    return [[payload for tap in taps for payload in tap.payloads(*link) if payload] for link in LINKS]


def relations(*columns):
    """How many independent affine relations over GF(2) hold among the bits of each row of these arrays."""
    rows = np.hstack([np.ascontiguousarray(column).reshape(len(column), -1).view(np.uint8) for column in columns])
    basis = {}
    for row in rows:
        vector = int.from_bytes(row.tobytes()) << 1 | 1
        while vector and (pivot := basis.get(vector.bit_length())):
            vector ^= pivot
        if vector:
            basis[vector.bit_length()] = vector
    return 8 * rows.shape[1] + 1 - len(basis)
