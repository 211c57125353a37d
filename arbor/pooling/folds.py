"""The one way to make folds. Whoever holds a row's label gives it its fold at home, and only the folds' sizes show."""

import heapq
from collections.abc import Sequence

import numpy as np

from arbor.errors import InputError
from arbor.job import Job
from arbor.pooling.rows import Rows
from arbor.text import quoted
from arbor_protocols.core.hollow import Array
from arbor_protocols.trees.draws import Draws


def even_sizes(rows: int, count: int) -> tuple[int, ...]:
    """No fold shrinks when a row is added, so several holders' rows can fill them in turn."""
    return tuple((rows + count - 1 - fold) // count for fold in range(count))


def too_few(job: Job, rows: int) -> InputError:
    named = job.folds_after or job.folds_by
    cause = (
        f"{quoted(named)} has too few different values"
        if named
        else f"the {rows:,} rows are too few, or of too few ids"
    )
    return InputError(f"for {job.folds} folds, {cause}. Ask for fewer folds, with --cv or `folds` in a job.")


def stratified(sizes: Sequence[int], labels: Array, keys: Array | None, seed: int | None) -> Array:
    """Each row's fold, with the labels spread evenly. Rows with one key stay together, and the sizes come near.

    The largest groups go first, each to the fold that is the least full. So the sizes are met if the last are single.
    """
    group = np.arange(len(labels)) if keys is None else np.unique(keys, return_inverse=True)[1]
    members = np.bincount(group)
    order = np.lexsort((Draws(seed or 0).shuffle(len(members)), np.bincount(group, labels) / members, -members))
    emptiest, found = sorted((0.5 / size, fold, 0) for fold, size in enumerate(sizes) if size), []
    for count in members[order].tolist():
        _, fold, filled = emptiest[0]
        heapq.heapreplace(emptiest, ((filled + count + 0.5) / sizes[fold], fold, filled + count))
        found.append(fold)
    return np.array(found, int)[np.argsort(order)][group]


def in_time(sizes: Sequence[int], times: Array) -> Array:
    """Each row's fold, the earliest first. Rows of one time stay together, and no fold is empty if there are enough."""
    _, moment, counts = np.unique(times, return_inverse=True, return_counts=True)
    middles, starts = counts.cumsum() - counts / 2, [0]
    for left, end in enumerate(np.cumsum(sizes[:-1]), 1 - len(sizes)):
        starts.append(max(starts[-1] + 1, min(int(np.searchsorted(middles, end)), len(counts) + left)))
    return np.searchsorted(starts, moment, "right") - 1


def folds_of(sizes: Sequence[int], tables: Sequence[Rows], seed: int | None) -> Array:
    """For the rows of one holder's tables, by their times or their groups if they have those."""
    if times := [rows.times for rows in tables if rows.times is not None]:
        return in_time(sizes, np.concatenate(times))
    labels = np.concatenate([rows.outcomes for rows in tables if rows.labels is not None])
    return stratified(sizes, labels, _keys(tables), seed)


def evened(sizes: Sequence[int], folds: Array, tables: Sequence[Rows], seed: int | None) -> Array:
    """The rows with which the folds, of which none is empty, have just these sizes. No group is parted or lost.

    A fold takes a row of each of its groups in turn until it is full, and begins again if it has too few.
    """
    keys, shuffled = _keys(tables), Draws(seed or 0).shuffle(len(folds))
    by_key = shuffled[np.argsort(keys[shuffled], kind="stable")]
    in_turn = by_key[np.argsort(np.arange(len(keys)) - keys[by_key].searchsorted(keys[by_key]), kind="stable")]
    return np.sort(np.concatenate([np.resize(in_turn[folds[in_turn] == at], size) for at, size in enumerate(sizes)]))


def parted(sizes: Sequence[int], folds: Array, tables: Sequence[Rows]) -> Array:
    """Each row's fold, once the borders are moved to give these sizes. Each parts one group at most."""
    return np.arange(len(sizes)).repeat(sizes)[np.lexsort((_keys(tables), folds)).argsort()]


def in_order_of(folds: Array, rows: Rows, seed: int | None) -> Rows:
    """Within a fold too, so that a border which moves by some rows parts one group at most, and keeps to the time."""
    keys = Draws(seed or 0).shuffle(rows.size)[_keys([rows])] if rows.times is None else rows.times
    return rows.take(np.lexsort((keys, folds)))


def _keys(tables: Sequence[Rows]) -> Array:
    """The first row of each row's group. A row without one is alone."""
    firsts: dict[str, int] = {}
    groups = (group for rows in tables for group in rows.groups or [""] * rows.size)
    return np.array([firsts.setdefault(group, at) if group else at for at, group in enumerate(groups)])
