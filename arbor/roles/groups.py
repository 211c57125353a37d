"""How the two parties come to the groups of --by. Which row is in which stays with whoever holds its label."""

from collections import Counter
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from msgspec import Meta

from arbor.data import Note
from arbor.data.notes import counted
from arbor.errors import InputError
from arbor.pooling.groups import MOST_GROUPS, Groups, in_order
from arbor.pooling.holdings import Statement
from arbor.roles.messages import swap_one
from arbor.roles.request import Request
from arbor_net.link import Link
from arbor_protocols.core.shares import Bits
from arbor_protocols.trees.using.withholding import FEWEST_IN_A_BAND


async def make_groups(
    request: Request, statements: Sequence[Statement], holder: int | None, peer: Link, note: Note
) -> Groups:
    """`holder` has all the labels, in a split by columns.

    The other party is told our groups' names only if it has rows to put in them, or gets their figures. Then we keep
    back those of a few rows, since such a name can point to a person.
    """
    job, party = request.job, request.party
    if holder is None and statements[0].share_files:
        raise InputError("--by: a share file holds no groups. Score the data owners' rows in a run without it.")
    own = [group for rows in request.holdings.own for group in rows.groups or ()]
    tells = holder is None or job.scores_for(holder) != f"party{holder}"
    fewest = min(job.min_rows, FEWEST_IN_A_BAND) if tells and not request.rehearsed else 1
    # Under `inner`, a group's size tells how many of its rows matched. So does that of the rest, by subtraction.
    shows_matches = holder is not None and job.ids.join == "inner"
    fewest, sizes = job.min_rows if shows_matches else fewest, Counter(own)
    ours = [group for group, count in sizes.most_common() if count >= fewest]
    if shows_matches and 0 < len(own) - sum(map(sizes.__getitem__, ours)) < fewest:
        ours = ours[:-1]
    told = in_order(set(ours)) if tells else list(map(str, range(len(ours))))
    names = in_order({*ours, *await swap_one(peer, "groups", told, Annotated[list[str], Meta(max_length=MOST_GROUPS)])})
    places = {name: at for at, name in enumerate(names)}
    numbers = np.full(sum(one.rows for one in statements) if holder is None else statements[holder].rows, -1)
    first = statements[0].rows * party if holder is None else 0
    numbers[first : first + len(own)] = found = [places.get(group, -1) for group in own]
    if left_out := found.count(-1):
        note(f"Our smallest groups are not named, as they could point to a person. That is {counted(left_out, 'row')}.")
    return Groups(names, Bits.packing(numbers == np.arange(len(names))[:, None]))
