"""Rows that neither party holds whole: those of share files, and those of a split by columns."""

from collections.abc import Awaitable, Callable, Coroutine
from typing import Any

import numpy as np

from arbor_net.scheduler import gather, protocol
from arbor_protocols.blocks.compare import not_negative
from arbor_protocols.blocks.minmax import clip, maximum, ramp
from arbor_protocols.blocks.sigmoid import KNOTS, PROBABILITY_BITS, sigmoid, sigmoid_bits
from arbor_protocols.core.hollow import Array
from arbor_protocols.core.parts import by_rows, slices
from arbor_protocols.core.ring import Z64, Ring
from arbor_protocols.core.shares import Bits, Shared, concatenate, constant, constant_bits, stack
from arbor_protocols.gates.convert import convert, times
from arbor_protocols.gates.masked import mask
from arbor_protocols.gates.multiply import and_
from arbor_protocols.gates.truncate import lift, truncate
from arbor_protocols.trees.cuts.binned import binned_pool
from arbor_protocols.trees.cuts.features import in_feature_order, indicator_steps
from arbor_protocols.trees.cuts.steps import steps_of_columns
from arbor_protocols.trees.draws import Draws
from arbor_protocols.trees.layout import Layout
from arbor_protocols.trees.private.rules import (
    CLIP,
    LARGEST_LOGIT,
    LARGEST_START,
    MOST_ZOOM_BITS,
    ONE,
    ROW_WEIGHT,
    SLOPE_FACTOR,
    ZOOM_BITS,
    Rules,
    Start,
    zoomed,
)
from arbor_protocols.trees.settings import LABEL_BITS, SCORE_BITS
from arbor_protocols.trees.sizing.widths import MOST_ROWS_AT_ONCE
from arbor_protocols.trees.table import AnyTable

_DISTANCE_BITS = LABEL_BITS + 4  # signed, of a label less the mean or an edge


class OnShares:
    """`Summer`. The layout is that of plain boosting on them. Tests and steps are public, so a row moves by one AND."""

    scores: Shared  # (outputs, rows)

    def __init__(self, table: AnyTable, rules: Rules, layout: Layout) -> None:
        self._table, self._rules, self._layout, self._rows = table, rules, layout, layout.recipe.rows
        recipe = rules.recipe
        # Signed: of a score, and of one less a knot or a target.
        most = recipe.trees * LARGEST_LOGIT + LARGEST_START if recipe.classes else recipe.trees * CLIP
        beside = LARGEST_START if recipe.classes else (2 << LABEL_BITS + MOST_ZOOM_BITS) + 2 * CLIP
        self._stored_bits, self._score_bits = most.bit_length() + 1, (most + beside).bit_length() + 1
        self._sum_bits = (min(self._rows, MOST_ROWS_AT_ONCE) * ONE).bit_length() + 1  # of one chunk
        self._ring = Ring(max(self._sum_bits + 1, self._score_bits, sigmoid_bits(SCORE_BITS)))

    @protocol
    async def count(self, edges: Array) -> Shared:
        return await self._histogram(await self._on_steps(edges, self._summed))

    async def count_classes(self) -> Shared:
        assert isinstance(self._table.labels, Bits)
        return (await convert(self._table.labels)).sum(1)

    @protocol
    async def count_labels(self, edges: Array) -> Shared:
        async def of_rows(rows: slice) -> Shared:
            distances = (await mask(self._numbers[:, rows].narrow(Ring(_DISTANCE_BITS)))).less(edges[:, None])
            return await self._summed((await not_negative(distances, _DISTANCE_BITS))[None])

        sums = [await of_rows(rows) for rows in slices(self._rows, max(1, self._layout.cells // len(edges)))]
        return (await self._histogram(concatenate(sums, axis=2)))[0]

    async def _summed(self, steps: Bits) -> Shared:
        return (await convert(steps, Ring(self._rows.bit_length() + 2))).sum(2)[..., None]

    async def _histogram(self, sums: Shared) -> Shared:
        """From the rows beyond each edge, of shape (columns, edges, parts of the rows)."""
        beyond = await lift(sums.sum(2), Z64, bits=self._rows.bit_length() + 1)
        everyone = constant(np.full((len(sums), 1), self._rows), Z64)
        return concatenate([everyone, beyond], axis=1) - concatenate([beyond, everyone.zeros()], axis=1)

    @protocol
    async def settle(self, start: Start, scores: Shared | None) -> None:
        """Bins the rows. `scores` are those after the trees that there are already."""

        async def targets(rows: slice) -> Shared:
            product, bits = zoomed(self._numbers[:, rows], start), _DISTANCE_BITS + ZOOM_BITS + MOST_ZOOM_BITS
            return (await truncate(product, ZOOM_BITS, bits=bits)).narrow(self._ring)

        rules, layout, recipe, labels = self._rules, self._layout, self._layout.recipe, self._table.labels
        parts = [await self._on_steps(np.array(start.cuts))] if start.cuts else []
        parts.append(indicator_steps(self._table, recipe))
        self._steps = in_feature_order(parts, recipe)
        self._targets = labels[-recipe.outputs :] if isinstance(labels, Bits) else await self._in_parts(targets)
        del self._table, parts
        self._pool = await binned_pool(self._steps, constant(rules.thresholds(start), Z64), recipe, Draws(), range(1))
        await self._pool.open(self._ring, layout.rows_at_once, True, recipe.codes.never)
        first = constant(rules.first_scores(start), self._ring).broadcast_to((recipe.outputs, self._rows))
        # Stored scores may lie in a narrower ring, and the dealer does not know whether there are any.
        self.scores = await lift((first if scores is None else scores).narrow(Ring(self._stored_bits)), self._ring)

    @protocol
    async def begin_tree(self) -> None:
        self._g_and_h = await self._in_parts(self._of_classes if self._rules.recipe.classes else self._of_number)
        self._g = await mask(self._g_and_h[: len(self.scores)])
        self._reached = constant_bits(True, (1, self._rows))
        self._sums: Shared | None = None

    @protocol
    async def sum_gradients(self) -> Shared:
        """Only the nodes beyond the last test are summed. The others have what is left of their parents' sums."""
        pool, newest = self._pool, self._reached[len(self._reached) // 2 :]

        async def of_rows(rows: slice) -> Shared:
            g = self._g[:, rows]
            members = g.share.copy() if self._sums is None else await times(newest[:, None][..., rows], g)
            return await pool.tally(await pool.held(rows), members.reshape(1, -1, members.shape[-1]))

        sums = (await self._over_chunks(of_rows)).reshape(-1, len(newest), len(self.scores))
        self._sums = sums if self._sums is None else concatenate([self._sums - sums, sums], axis=1)
        return self._sums

    async def split(self, candidate: int) -> None:
        features, places = self._rules.recipe.cut_places
        passes = self._steps[int(features[candidate])][int(places[candidate])][None]
        beyond = passes if len(self._reached) == 1 else await and_(self._reached, passes)
        self._reached = concatenate([self._reached ^ beyond, beyond])

    @protocol
    async def sum_hessians(self) -> Shared:
        """Also brings the rows' leaves into the ring, for `add`. The first leaf has the rows that no other has."""
        self._members: dict[int, Shared] = {}

        async def of_rows(rows: slice) -> Shared:
            others, h = self._reached[1:][..., rows], self._g_and_h[-1, rows]
            if self._rules.recipe.classes:
                members, weighed = await times(others[None], stack([h.zeros() + 1, h])[:, None])
            else:
                members = await convert(others, self._ring)
                weighed = members * ROW_WEIGHT
            self._members[rows.start] = members.copy()
            return concatenate([(h.sum() - weighed.sum())[None], weighed.sum(1)])

        return await self._over_chunks(of_rows)

    def add(self, steps: Array) -> None:
        gains = [(steps[1:] - steps[0]).T @ self._members[start] for start in sorted(self._members)]
        self.scores += concatenate(gains, axis=1) + steps[0][:, None]
        del self._members, self._g, self._g_and_h

    @protocol
    async def sum_residuals(self, bound: int) -> Shared:
        async def of_rows(rows: slice) -> Shared:
            assert isinstance(self._targets, Shared)
            residuals = await lift(self._targets[:, rows] - self.scores[:, rows], Z64, bits=self._score_bits)
            return await clip(residuals, -bound, bound, bits=self._score_bits + 1)

        return (await self._in_parts(of_rows)).sum(1)

    async def _over_chunks(self, of_rows: Callable[[slice], Coroutine[Any, Any, Shared]]) -> Shared:
        return await self._pool.total(of_rows, self._rules.ring, self._sum_bits)

    @property
    def _numbers(self) -> Shared:
        assert isinstance(self._table.labels, Shared)
        return self._table.labels

    async def _of_classes(self, rows: slice) -> Shared:
        assert isinstance(self._targets, Bits)
        return await of_classes(self._targets[..., rows], self.scores[:, rows], self._score_bits)

    async def _of_number(self, rows: slice) -> Shared:
        assert isinstance(self._targets, Shared)
        return await of_number(self._targets[:, rows] - self.scores[:, rows], self._score_bits)

    async def _in_parts(self, of_rows: Callable[[slice], Awaitable[Shared]]) -> Shared:
        size = self._layout.cells // (self._rules.recipe.outputs * len(KNOTS))
        return await by_rows(self._rows, size, 1, of_rows)

    async def _on_steps(self, edges: Array, then: Callable[[Bits], Awaitable[Shared]] | None = None) -> Any:
        recipe, values = self._rules.recipe, self._table.values
        cuts, cells = constant(edges, Z64), self._layout.cells
        return await steps_of_columns(values, recipe.numeric, recipe.codes, cuts, cells, then=then)


@protocol
async def of_classes(labels: Bits, logits: Shared, bits: int) -> Shared:
    """Each output's g, and then h. The wrong classes' probabilities count until they add up to ONE."""
    p, slopes = await sigmoid(logits, fraction=SCORE_BITS, bits=bits)
    if len(p) == 1:
        return concatenate([await convert(labels, p.ring) * ONE - p, (slopes - 1) * SLOPE_FACTOR])
    (short, right), slope = await gather(times(labels, stack([ONE - p, p])), maximum(slopes, bits=PROBABILITY_BITS))
    excess = await ramp((p - right).cumsum(0) - ONE, (ONE * len(p)).bit_length() + 1)
    wrong = p - right - excess + concatenate([excess[:1].zeros(), excess[:-1]])
    return concatenate([short - wrong, (slope[None] - 1) * SLOPE_FACTOR])


@protocol
async def of_number(residuals: Shared, bits: int) -> Shared:
    """g, and then h."""
    return concatenate([await clip(residuals, -CLIP, CLIP, bits=bits), residuals.zeros() + ROW_WEIGHT])
