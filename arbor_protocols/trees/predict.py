"""The one way from rows to answers, on a model and rows that both stay shared.

A `Predictor` gives the rows' `Scores`, `decide` makes of those what is asked, and `answer` opens that.
"""

import functools
import itertools
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from arbor_net.scheduler import gather, protocol
from arbor_protocols.core.hollow import Array
from arbor_protocols.core.parts import slices
from arbor_protocols.core.ring import Z64, Ring
from arbor_protocols.core.runtime import runtime
from arbor_protocols.core.shards import Rowwise, Shards, shard, spans
from arbor_protocols.core.shares import Bits, Shared, concatenate
from arbor_protocols.gates.convert import convert
from arbor_protocols.gates.io import reveal
from arbor_protocols.gates.multiply import and_
from arbor_protocols.gates.truncate import lift
from arbor_protocols.trees.forest import AnyForest, Forest, some_trees
from arbor_protocols.trees.model import Model
from arbor_protocols.trees.settings import VOTE_BITS
from arbor_protocols.trees.sizing.voting import bins_first, bytes_kept, trees_at_once
from arbor_protocols.trees.table import Codes, Homes, homes_within
from arbor_protocols.trees.using.bins import BinnedRows, binned
from arbor_protocols.trees.using.decide import decide, decide_in_the_clear, winners
from arbor_protocols.trees.using.paths import Grove
from arbor_protocols.trees.using.reasons import CELLS_A_MEAN, ExplainedGrove, Records
from arbor_protocols.trees.using.scores import Scores

# Which party learns the answers for which rows. None is both, and a function is given their shares to pass on.
Receiver = int | Callable[[list[Shared]], Awaitable[None]] | None
Audience = Sequence[tuple[slice, Receiver]]


class Voting(NamedTuple):
    """The public bounds of a prediction."""

    codes: Codes
    samples: int  # the most rows that a tree was grown on; with weights, the most that their codes add up to
    cells: int  # comparisons at a time
    numeric: tuple[bool, ...] = ()  # for each feature, whether it is no indicator. With it, rows may be binned.
    homes: Homes = (0, 0)
    shards: int = 1  # into which the rows are cut, at most


class Predictor:
    """A model, cut into groves that fit in memory. To give reasons it needs `columns`, which has each feature's."""

    def __init__(self, model: Model, voting: Voting, features: int, columns: Sequence[int] | None = None) -> None:
        self.model, self.cells, self._features, self._voting = model, voting.cells, features, voting
        self._columns = columns
        self._explaining = len(set(columns or ())) * model.loss.outputs  # a leaf's first outputs
        self._outputs = self._explaining + max(1, model.classes)
        grove = functools.partial(ExplainedGrove, columns) if columns else Grove

        def groves(trees: AnyForest) -> list[Grove]:
            width = self._outputs + CELLS_A_MEAN if columns else trees[0].shape[2]
            size = trees_at_once(voting.cells, trees.levels[-1].stop, features, width)
            return [grove(model, trees, some, features, *voting[:3]) for some in slices(len(trees.features), size)]

        self._parts = [groves(trees) if trees else [] for trees in (model.forest, model.values)]

    @protocol
    async def keep(self, room: int = 1 << 28) -> None:
        """Does once all that needs no row, for as many trees as take `room` bytes. Each batch opens the others.

        Every role keeps its own, and the dealer's holds masks. So if one role loses it, all start again.
        """
        for grove in itertools.chain(*self._parts):
            if (size := bytes_kept(grove.shape, self._features, self._outputs)) <= room:
                room -= size
                await grove.keep()

    @protocol
    async def scores(self, x: Shared) -> Scores:
        """For the rows `x`, of shape (features, rows)."""
        voting = self._voting
        if len(rows := spans(x.shape[1], voting.shards)) > 1:
            like = functools.partial(homes_within, voting.homes)
            shards = Shards(AskedRows, rows, Rowwise(x), self.model, voting, self._columns, like=like)
            return Scores.joined(await shards.each(AskedRows.scores))
        model, count = self.model, self._explaining
        totals = [await _total(self._parts[0], x), await _total(self._parts[1], await self._binned(x) or x)]
        votes, values = (None if total is None else total[count:].narrow(model.score_ring) for total in totals)
        found = Scores(votes, None if values is None else model.loss.scores(values))
        if not count:
            return found
        first, *other = (total[:count] for total in totals if total is not None)  # of two parts, one is all zeros
        return found._replace(contributions=sum(other, first).reshape(-1, model.loss.outputs, x.shape[1]))

    async def _binned(self, x: Shared) -> BinnedRows | None:
        """If the model has its cuts, and it pays."""
        (codes, samples, cells, numeric, homes), cuts, role = self._voting[:5], self.model.cuts, runtime()
        shape, rows = self.model.outline(samples).values, x.shape[1]
        if cuts is None or not shape or not numeric:
            return None
        if not bins_first(shape, cuts.shape[1], numeric, rows, homes, role.forms, not role.saves_bits):
            return None
        return await binned(x, cuts, np.array(numeric), codes, cells, homes)


@shard
class AskedRows:
    def __init__(self, rows: slice, x: Shared, model: Model, voting: Voting, columns: Sequence[int] | None) -> None:
        own = voting._replace(homes=homes_within(voting.homes, rows), shards=1)
        self._x, self._predictor = x, Predictor(model, own, len(x), columns)

    async def scores(self) -> Scores:
        return await self._predictor.scores(self._x)


async def _total(groves: list[Grove], x: Shared | BinnedRows) -> Shared | None:
    total = None
    for grove in groves:
        sums = await (grove.sums_from_bins(x) if isinstance(x, BinnedRows) else grove.sums(x))
        total = sums if total is None else total + sums
    return total


@protocol
async def answer(
    predictor: Predictor, x: Shared, to: Audience, *,
    proba: bool = False, reasons: int = 0, threshold: float | None = None, by_logit: bool = False,
    positive: int = 1, records: Records | None = None, offset: Shared | None = None,
) -> Array | None:  # fmt: skip
    """The parts that `decide` gives, one under the other, for the rows that are opened to this party, if any are.

    `by_logit` opens the logit of two boosted classes in place of their probabilities, which saves most of the rounds.
    Up to about ±10 they would show it in any case. An `offset` in Z_2**64 is added to a number.
    """
    model, scores = predictor.model, await predictor.scores(x)
    if offset is not None:
        scores = scores._replace(values=scores.total + offset.narrow(model.score_ring))
    by_logit = by_logit and proba and model.classes == 2 and not model.forest
    parts = [scores.total[1:]]
    if reasons or not by_logit:
        decided = await decide(
            scores, model.loss, predictor.cells, proba=proba and not by_logit, reasons=reasons, threshold=threshold,
            positive=positive, records=records,
        )  # fmt: skip
        parts = parts + decided[1:] if by_logit else decided
    told = await gather(*(_tell([part[:, rows] for part in parts], receiver) for rows, receiver in to))
    if runtime().party is None or not (ours := [np.concatenate(one) for one in told if one[0] is not None]):
        return None
    opened = np.hstack(ours).astype(np.int64)
    if by_logit:
        decision = decide_in_the_clear(opened[:1], model.loss, model.score_ring, threshold, positive)
        return np.concatenate([decision, opened[1:]])
    return opened


async def _tell(parts: list[Shared], receiver: Receiver) -> Sequence[Any]:
    if callable(receiver):
        return [await receiver(parts)]  # type: ignore[func-returns-value]
    return await gather(*(reveal(part, to=receiver) for part in parts))


@protocol
async def predict(forest: Forest | Model, x: Shared, voting: Voting, *, proba: bool = False) -> Shared:
    """Of shape (1, rows), each row's class. With `proba`, then each class's probability times 2**VOTE_BITS.

    If the model predicts a number, that takes the place of the class, in units of 2**-VALUE_BITS of the label's code.
    """
    model = Model.of(forest)
    parts = await decide(await Predictor(model, voting, len(x)).scores(x), model.loss, voting.cells, proba=proba)
    if not model.classes:
        return parts[0]
    ring = Ring(model.score_ring.bits + VOTE_BITS + 1)
    return concatenate(await gather(*(lift(part, ring, bits=part.ring.bits - 1) for part in parts)))


@protocol
async def score(forest: Forest | Model, x: Shared, labels: Bits, voting: Voting) -> Shared:
    """How many of the rows the model gets right."""
    scores = await Predictor(Model.of(forest), voting, len(x)).scores(x)
    hits = (await and_(await winners(scores.total, voting.cells), labels)).parity()
    return (await convert(hits, Z64)).sum()


@protocol
async def as_it_grows(
    trees: AnyForest,
    classes: int,
    counts: Sequence[int],
    x: Shared,
    voting: Voting,
    columns: Sequence[int] | None = None,
) -> list[Scores]:
    """What the first so many trees say of the rows, for each of the ascending `counts`. Each tree is asked once."""
    found: dict[int, Scores] = {}
    for start, stop in itertools.pairwise([0, *sorted(set(counts))]):
        more = await Predictor(
            Model.of(some_trees(trees, slice(start, stop)), classes), voting, len(x), columns
        ).scores(x)
        ring = Model.of(some_trees(trees, slice(stop)), classes).score_ring
        found[stop] = await found[start].plus(more, ring) if start else more
    return [found[count] for count in counts]
