"""The shared table that a join gives is the one that pandas gives in the clear."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from arbor.data import ReadOptions
from arbor.job import Job
from arbor.job.matching import Holder, Matching
from arbor.pooling import read_holdings
from arbor.pooling.column_shares import write_column_shares
from arbor.pooling.joining import Brought, Joining, digests_of
from arbor.pooling.own_file import read_further
from arbor.schema import Column, Schema
from arbor.tasks import Train
from arbor_protocols import simulate
from arbor_protocols.core.runtime import runtime
from arbor_protocols.gates.io import reveal
from tests.support.strategies import examples
from tests.support.world import encoded

QUIETLY = ReadOptions(), lambda _: None

ids = st.none() | st.integers(0, 12)
asked = st.lists(ids, min_size=1, max_size=40)
held = st.lists(st.integers(0, 12), min_size=1, unique=True).flatmap(lambda own: st.permutations([*own, None, None]))


def job_of(holders, asker, match):
    columns = [(Column(f"x{at}", bound=8), Column(f"w{at}", "text", categories=("a", "b"))) for at in range(holders)]
    names = [(f"x{at}", f"w{at}", *["y"] * (at == asker)) for at in range(holders)]
    held = tuple(Holder(own, name=f"holder{at}" * (at > 1)) for at, own in enumerate(names))
    return Job(Schema(sum(columns, ()), "y", ("no", "yes")), id_column="id", ids=Matching(match, holders=held))


def frame_of(at, ids, labelled):
    rng, rows = np.random.default_rng(at), len(ids)
    cells = {f"x{at}": rng.choice([-8, 8, -0.5, 0, 3.25, np.nan], rows), f"w{at}": rng.choice(["a", "b", None], rows)}
    labels = {"y": rng.choice(["no", "yes"], rows)} if labelled else {}
    return pd.DataFrame({"id": [None if one is None else f"c{one}" for one in ids]} | cells | labels)


def joined(folder, job, frames, asker, dealer=True):
    """What is opened, the table, the found bits, and what a count opens."""
    files = [[], []]
    for at, frame in enumerate(frames[2:], 2):
        place, rows = read_further(frame, job, None, Train.use, *QUIETLY)
        write_column_shares(rows, job, place, Train.use, folder / str(at))
        files = [[folder / str(at) / f"party{party}.share", *own] for party, own in enumerate(files)]
    holdings = [read_holdings([frames[party], *files[party]], job, party, Train.use, *QUIETLY) for party in (0, 1)]
    joining = Joining(job, Train.use, list(map(len, frames)), asker)
    brought = {at: Brought(one.own[0], digests_of(one.own[0].ids), one.further) for at, one in enumerate(holdings)}

    async def match():
        own = brought.get(runtime().party)
        matched[runtime().party] = await joining.count(own), *await joining.match(own)

    matched = {}
    simulate(match, dealer=dealer)
    (counted, opened, _), aligned = matched[asker], {party: matched[party][2] for party in (0, 1)}
    assert counted == matched[1 - asker][0]
    assert matched[1 - asker][1].counts is None or joining.drops_rows
    if not opened.rows:
        return opened, None, None, counted
    return (
        opened,
        *simulate(lambda: joining.join(aligned.get(runtime().party), opened.rows), dealer=dealer).value,
        counted,
    )


@examples(25)
@given(
    asked, st.lists(held, min_size=1, max_size=4), st.integers(0, 1), st.sampled_from(["left", "inner"]), st.just(True)
)
@example([3], [[3]], 0, "inner", False)
@example([5], [list(range(900)), [4]], 1, "left", True)
@example([None, *range(300), 7, 7], [[7], [7, 8]], 0, "inner", False)
@example([None, *range(70), 7, 7], [[7, None]], 1, "left", False)
def test_the_table_is_that_of_pandas(tmp_path, own, others, asker, match, dealer):
    lists = [*(([own, others[0]])[:: -1 if asker else 1]), *others[1:]]
    job, frames = job_of(len(lists), asker, match), [frame_of(at, ids, at == asker) for at, ids in enumerate(lists)]
    expected, theirs = frames[asker], [frame.dropna(subset="id") for frame in frames if frame is not frames[asker]]
    for frame in theirs:
        expected = expected.merge(frame, how=match, on="id")

    opened, table, found, counted = joined(tmp_path, job, frames, asker, dealer)
    counts = [int(frames[asker]["id"].isin(frame["id"]).sum()) for frame in theirs]
    assert (opened.rows, opened.counts) == (counted.rows, counted.counts) == (len(expected), counts)
    if len(expected):
        rows = encoded(expected, job.schema)
        assert (table.values == rows.values).all() and (table.missing == rows.missing).all()
        assert table.labels.tolist() == [(rows.labels == place).tolist() for place in (0, 1)]
        assert found.tolist() == [expected["id"].isin(frame["id"]).tolist() for frame in theirs]


@pytest.mark.parametrize(
    ("lists", "fits"),
    [
        ([[1, 2, 2], [2, 1], [1, 2]], True),
        ([[1, 2, 2], [2, 1, 3]], False),
        ([[1, 2], [2, 1], [1, 3]], False),
        ([[1, None], [1, None]], False),
    ],
)
def test_under_equal_only_that_is_opened(tmp_path, lists, fits):
    frames = [frame_of(at, ids, at == 0) for at, ids in enumerate(lists)]
    assert joined(tmp_path, job_of(len(lists), 0, "equal"), frames, 0)[0] == (len(lists[0]), None, fits)


@pytest.mark.parametrize("asker", [0, 1])
def test_the_size_of_a_match_is_not_even_opened_to_the_other_party(tmp_path, monkeypatch, asker):
    async def watched(x, **whom):
        opened = await reveal(x, **whom)
        seen[runtime().party].append(opened)
        return opened

    seen, frames = {0: [], 1: [], None: []}, [frame_of(at, [1, 2, 3 + at], at == asker) for at in (0, 1)]
    monkeypatch.setattr("arbor.pooling.joining.reveal", watched)
    joined(tmp_path, job_of(2, asker, "left"), frames, asker)
    assert seen[asker] == [2, 2] and seen[1 - asker] == [2, None]  # a count, and then the match
