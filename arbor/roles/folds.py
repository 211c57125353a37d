"""How the two parties come to the folds of a run: each makes those of the labels that it holds, and they swap sizes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from arbor.data.notes import Note, counted
from arbor.errors import InputError
from arbor.pooling.folds import evened, folds_of, in_order_of, parted, stratified, too_few
from arbor.pooling.holdings import Count, Statement
from arbor.roles.messages import swap_one
from arbor.roles.request import Request
from arbor.tasks import kind_of_task
from arbor_net.errors import PeerError
from arbor_net.link import Link
from arbor_protocols.core.hollow import Array

_NEIGHBOURS = 20  # so many rows of a share file count as alike, which spreads the labels if it is in their order


class Folds(NamedTuple):
    sizes: tuple[int, ...]  # none if they are those that the task cuts
    order: Array | None = None  # in a split by rows. Our share of the other's rows is zeros, so any serves for them.


async def make_folds(
    request: Request, statements: Sequence[Statement], holder: int | None, peer: Link, note: Note
) -> Folds:
    """The holders of labels fill the task's folds in turn: party 0, party 1, and then the data owners.

    In a split by columns, `holder` puts its own rows in order, which the join keeps. If that drops rows, or needs
    every id, the task cuts the rows as they come.
    """
    job, party, kind, own = request.job, request.party, kind_of_task(request.task), request.holdings.own
    counts = [one.rows * (holder in (None, at)) for at, one in enumerate(statements)]
    counts.append(sum(one.rows for one in statements[0].share_files) * (holder is None))
    if counts[2] and (job.folds_by or job.folds_after):
        raise InputError("a share file holds no groups or times for the folds. Leave out --folds-by and --folds-after.")
    wanted = np.diff([kind.cut(job, int(end)) for end in np.cumsum([0, *counts])], axis=0).tolist()
    ours = folds_of(wanted[party], own, request.seed) if counts[party] else np.zeros(0, int)
    numbers, taken = np.arange(len(wanted[0])), np.arange(len(ours))
    join, own_sizes = None if holder is None else job.ids.join, np.bincount(ours, minlength=len(numbers))
    # Uneven sizes would hint at how often an id repeats, which only a column that the parties have named may do.
    may_show = job.folds_by or job.folds_after or request.rehearsed
    task_cuts = join == "inner" or (join == "equal" and not may_show)
    if not (may_show or task_cuts) and (excess := int((own_sizes - wanted[party]).clip(0).sum())):
        if not own_sizes.all():
            raise too_few(job, counts[party])
        # Copies hide nobody, so they may not be what brings a fold, or all folds, to `min_rows`.
        distinct, due = (np.append(one, sum(one)) for one in (np.minimum(own_sizes, wanted[party]), wanted[party]))
        if ((distinct < job.min_rows) & (due >= job.min_rows)).any():
            ours = parted(wanted[party], ours, own)
            note("To keep the folds even, the rows at each border are parted (--folds-by overrides).")
        else:
            ours = ours[taken := evened(wanted[party], ours, own, request.seed)]
            note(f"To keep the folds even, {counted(excess, 'row')} made way for copies (--folds-by overrides).")
    if holder == party:
        own[0] = in_order_of(ours, own[0].take(taken), request.seed)
    if task_cuts:
        return Folds(())
    told = await swap_one(peer, "folds", np.bincount(ours, minlength=len(numbers)).tolist(), list[Count])
    if len(told) != len(numbers) or sum(told) != counts[1 - party]:
        raise PeerError(peer.peer, f"{peer.peer} sent folds of other rows. Check that it runs the same arbor.")
    theirs, owners = np.repeat(numbers, told), stratified(wanted[2], np.arange(counts[2]) // _NEIGHBOURS, None, None)
    folds = np.concatenate([*((theirs, ours) if party else (ours, theirs)), owners])
    sizes = tuple(np.bincount(folds, minlength=len(numbers)).tolist())
    places, first = np.arange(len(folds)), counts[0] * party
    places[first : first + len(taken)] = first + taken
    order = places[np.argsort(folds, kind="stable")] if holder is None else None
    return Folds(() if sizes == kind.cut(job, len(folds)) else sizes, order)
