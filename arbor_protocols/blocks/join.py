"""Joining two parties' shared rows on their matched ids, while neither learns which rows were joined.

A *side* is a list of shares, with one party's rows along their last axis, in the order of its `own_shuffle`. Taking it
through the other party's second shuffle lines it up with the list of blinded ids, in which the matches are public.
"""

from collections.abc import Sequence

import numpy as np

from arbor_net.scheduler import gather, protocol
from arbor_protocols.blocks.match import Pairing
from arbor_protocols.core.benes import inverse
from arbor_protocols.core.hollow import Array, hollow, is_hollow
from arbor_protocols.core.shares import S, concatenate
from arbor_protocols.gates.permute import permute


@protocol
async def inner_join(sides: Sequence[Sequence[S]], pairing: Pairing) -> list[list[S]]:
    """Both sides, cut to the rows whose id both have, in one order that nobody knows. Takes one `permute`."""
    listed = await gather(*(_as_listed(sides[party], pairing, party) for party in (0, 1)))
    return [[_take(part, pairing.places[party]).T for part in listed[party]] for party in (0, 1)]


@protocol
async def left_join(sides: Sequence[Sequence[S]], pairing: Pairing, keeper: int) -> list[list[S]]:
    """Both sides, with a row for each of party `keeper`'s ids, in one order that nobody knows. Takes one `permute`.

    The other side is zero where it lacks the id. Nothing that is sent shows which party is the keeper.
    """
    listed = await gather(*(_as_listed(sides[party], pairing, party) for party in (0, 1)))
    aligned = [parts if p == keeper else _beside(parts, pairing, keeper) for p, parts in enumerate(listed)]
    return [[part.T for part in parts] for parts in aligned]


@protocol
async def look_up(side: Sequence[S], pairing: Pairing, asker: int) -> list[S]:
    """The other party's `side`, with a row for each of the asker's ids, in the order of the asker's `own_shuffle`.

    It is zero where the other party lacks the id. Takes two `permute`s.
    """
    found = _beside(await _as_listed(side, pairing, 1 - asker), pairing, asker)
    return [part.T for part in await permute(found, lambda: inverse(pairing.second_shuffle), owner=1 - asker)]


async def _as_listed(side: Sequence[S], pairing: Pairing, party: int) -> list[S]:
    """With the rows along the first axis."""
    return await permute([part.T for part in side], lambda: pairing.second_shuffle, owner=1 - party)


def _beside(listed: Sequence[S], pairing: Pairing, keeper: int) -> list[S]:
    """For each place in the keeper's list, the row of the other list that has the same id, or else zeros."""
    partners = hollow(pairing.sizes[keeper])
    if not is_hollow(pairing.places[keeper]):
        partners = np.full(pairing.sizes[keeper], pairing.sizes[1 - keeper])
        partners[pairing.places[keeper]] = pairing.places[1 - keeper]
    return [_take(concatenate([part, part[:1].zeros()]), partners) for part in listed]


def _take(part: S, rows: Array) -> S:
    return part[:1].broadcast_to((len(rows), *part.shape[1:])) if is_hollow(rows) else part[rows]
