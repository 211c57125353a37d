"""Finding how many ids two parties share, and pairing them off, while neither learns which they are.

This is the Diffie-Hellman protocol of De Cristofaro, Gasti and Tsudik's "Fast and Private Computation of Cardinality of
Set Intersection and Union", in both directions. Each party shuffles its ids and blinds them; the other blinds them
again and shuffles them once more. Equal ids are then equal points, at places that mean nothing to either party.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from arbor_net.errors import PeerError
from arbor_net.scheduler import gather, protocol
from arbor_protocols.core import group
from arbor_protocols.core.hollow import Array, hollow, is_hollow
from arbor_protocols.core.prg import Prg, fresh_key
from arbor_protocols.core.ring import Ring
from arbor_protocols.core.runtime import runtime

_POINT = Ring(8 * group.POINT_BYTES)
_PURPOSE = b"arbor match ids"
_IDS_A_ROUND = 4096  # under a second of work, so that progress shows and a failure is noticed


@dataclass(frozen=True, repr=False)
class Pairing:
    """What one party knows after `match_ids`. A party's *list* is its ids after both shuffles."""

    sizes: tuple[int, int]
    places: tuple[Array, Array]  # public: the k-th shared id is at places[p][k] in party p's list
    own_shuffle: Array  # of our ids, before we sent them
    second_shuffle: Array  # of the other party's, before we sent them back

    @classmethod
    def unknown(cls, sizes: tuple[int, int], matches: int) -> "Pairing":
        """The dealer's placeholder."""
        return cls(sizes, (hollow(matches), hollow(matches)), hollow(0), hollow(0))

    @property
    def matches(self) -> int:
        return len(self.places[0])


@protocol
async def match_ids(ids: Sequence[bytes], sizes: tuple[int, int]) -> Pairing:
    """`ids` are this party's own, and distinct. `sizes` says how many each party has.

    Needs no dealer. Takes a round for each 4,096 ids of the longer list and one more, and 64 bytes for each id.
    """
    party = runtime().party
    if party is not None and not len(set(ids)) == len(ids) == sizes[party]:
        raise ValueError(f"party {party} must bring {sizes[party]} distinct ids.")
    key = group.random_scalar()
    own_shuffle = hollow(0) if party is None else _shuffle_own(sizes[party])

    rounds, theirs = rounds_to_match(sizes) - 1, list[bytes]()
    for step in range(rounds):
        spans = [range(size * step // rounds, size * (step + 1) // rounds) for size in sizes]
        rows = [] if party is None else own_shuffle[spans[party].start : spans[party].stop].tolist()
        ours = [group.blind(key, group.hash_to_montgomery(ids[row], _PURPOSE)) for row in rows]
        theirs += _blinded_again(key, await _swap_points(ours, [len(span) for span in spans]))

    second_shuffle = hollow(0) if party is None else _shuffle_theirs(len(theirs))
    theirs = [theirs[row] for row in second_shuffle.tolist()]
    ours = await _swap_points(theirs, sizes[::-1])
    if party is None:
        return Pairing.unknown(sizes, 0)
    return Pairing(sizes, _pair_off(*((theirs, ours) if party else (ours, theirs))), own_shuffle, second_shuffle)


def rounds_to_match(sizes: tuple[int, int]) -> int:
    return math.ceil(max(sizes) / _IDS_A_ROUND) + 1


def _shuffle_own(size: int) -> Array:
    """Without it, the other party would learn which lines of our file match."""
    return Prg(fresh_key()).permutation(size)


def _shuffle_theirs(size: int) -> Array:
    """Without it, the other party would learn which of its ids match."""
    return Prg(fresh_key()).permutation(size)


async def _swap_points(ours: list[bytes], counts: Sequence[int]) -> list[bytes]:
    """The other party's points, after one round in which party p sends counts[p]."""
    role = runtime()
    sent = [np.frombuffer(b"".join(ours), _POINT.dtype) if role.party == p else hollow(counts[p]) for p in (0, 1)]
    received = await gather(*(role.swap([(_POINT, sent[p])], p) for p in (0, 1)))
    return [point for (points,) in received if not is_hollow(points) for point in points.tolist()]


def _blinded_again(key: bytes, points: list[bytes]) -> list[bytes]:
    try:
        return [group.blind(key, point) for point in points]
    except group.InvalidPointError:
        raise _bad_points("is no point of the group") from None


def _pair_off(first: list[bytes], second: list[bytes]) -> tuple[Array, Array]:
    place_of = {point: place for place, point in enumerate(second)}
    if len(place_of) < len(second) or len(set(first)) < len(first):
        raise _bad_points("it had sent already")
    partners = np.array([place_of.get(point, -1) for point in first], np.int64)
    return np.flatnonzero(partners >= 0), partners[partners >= 0]


def _bad_points(fault: str) -> PeerError:
    peer = "party0" if runtime().party else "party1"
    return PeerError(peer, f"{peer} sent a blinded id that {fault}. Check that it runs the same arbor.")
