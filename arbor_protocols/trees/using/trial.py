"""What a model says of some rows, beside the truth; and the sums over those rows of which every metric is made."""

import functools
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from arbor_protocols.core.parts import by_rows
from arbor_protocols.core.ring import Ring
from arbor_protocols.core.shares import Bits, S, Shared, concatenate, constant_bits
from arbor_protocols.gates.bit_matrix import bit_matrix, bits_matmul
from arbor_protocols.gates.convert import convert, times
from arbor_protocols.gates.multiply import multiply
from arbor_protocols.gates.truncate import lift
from arbor_protocols.trees.losses import Poisson
from arbor_protocols.trees.settings import WEIGHT_BITS
from arbor_protocols.trees.table import AnyTable
from arbor_protocols.trees.using.decide import reaches, winners
from arbor_protocols.trees.using.scores import Scores

T = TypeVar("T")

# Of bands, unless others are given:
EDGES = (0.005, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)


class Ratio(NamedTuple):
    """A figure before its division. Neither term is negative or ever opened."""

    top: Shared
    bottom: Shared
    point: int = 0  # the fractional bits that the top has more than the bottom
    whole_bits: int = 1  # the figure is below 2**whole_bits


@dataclass(frozen=True, repr=False)
class Trial:
    """A sum has the *sets* of rows along its last axis: all the rows, and then each group. It leaves a spare bit."""

    found: Scores
    labels: Any  # a `Table`'s
    cells: int
    weights: Shared | None = None  # (rows,)
    groups: Bits | None = None  # (groups, rows). A row is in one at most.
    positive: int = 1  # of two classes
    edges: Sequence[float] = EDGES
    events: Poisson | None = None  # the loss, if the labels are those of counts or of survival
    rarest: int = 0  # if given, a row's log loss is at most that of a chance of 1 in so many
    known: dict[object, Any] = field(default_factory=dict)  # what several metrics need

    @classmethod
    def of(cls, found: Scores, table: AnyTable, cells: int, **more: Any) -> "Trial":
        return cls(found, table.labels, cells, None if table.weights is None else table.weights[0], **more)

    @property
    def scores(self) -> Shared:
        return self.found.total

    @property
    def rows(self) -> int:
        return self.scores.shape[1]

    @property
    def weight_bits(self) -> int:
        return 0 if self.weights is None else WEIGHT_BITS + 1

    @property
    def total_bits(self) -> int:
        """Of the sum of the rows' weights."""
        return self.rows.bit_length() + self.weight_bits

    async def by_rows(self, cells_a_row: int, part: Callable[[slice], Awaitable[S]], axis: int = 0) -> S:
        return await by_rows(self.rows, self.cells // cells_a_row, axis, part)

    async def sums(self, x: Shared, rows: slice = slice(None)) -> Shared:
        """Of x, with these rows along its last axis, each by its weight. The ring of x must hold them."""
        if self.weights is not None:
            bits = self.weight_bits + 1
            x = await multiply(await lift(self.weights[rows], x.ring, bits=bits), x, bits=bits)
        return await self._by_set(x, rows)

    async def counts(self, holds: Bits, ring: Ring | None = None) -> Shared:
        """The weight of the rows for which each of these bits, of shape (things, rows), holds."""
        ring = ring or Ring(self.total_bits + 2)

        async def of_rows(rows: slice) -> Shared:
            if self.weights is None:
                return (await self._by_set(await convert(holds[..., rows], ring), rows))[None]
            weights = await lift(self.weights[rows], ring, bits=self.weight_bits + 1)
            return (await self._by_set(await times(holds[..., rows], weights), rows))[None]

        return (await self.by_rows(len(holds), of_rows)).sum(0)

    async def _by_set(self, x: Shared, rows: slice) -> Shared:
        whole, groups = x.sum(x.ndim - 1)[..., None], self.groups
        if groups is None:
            return whole
        groups, flat = groups[..., rows], x.reshape(-1, x.shape[-1])

        async def of_rows(some: slice) -> Shared:
            return (await bits_matmul(await bit_matrix(groups[..., some].T, x.ring), flat[:, some].T))[None]

        each = (await by_rows(flat.shape[1], self.cells // len(groups), 0, of_rows)).sum(0)
        return concatenate([whole, each.T.reshape(*x.shape[:-1], len(groups))], axis=x.ndim - 1)


def once(work: Callable[[Trial], Awaitable[T]]) -> Callable[[Trial], Coroutine[Any, Any, T]]:
    """The first metric that needs it works it out. So metrics that share something must not run side by side."""

    @functools.wraps(work)
    async def remembered(trial: Trial) -> T:
        if work not in trial.known:
            trial.known[work] = await work(trial)
        known: T = trial.known[work]
        return known

    return remembered


@once
async def total_weight(trial: Trial) -> Shared:
    return (await trial.counts(constant_bits(True, (1, trial.rows))))[0]


@once
async def predicted(trial: Trial) -> Bits:
    """Each row's class, one-hot."""
    return await winners(trial.scores, trial.cells)


@once
async def reached(trial: Trial) -> Bits:
    """Whether each row's probability of the positive class is at least 0, and at least each edge."""
    edges, positive = trial.edges, trial.positive
    found = await trial.by_rows(2 * len(edges), lambda rows: reaches(trial.found.rows(rows), edges, positive), axis=1)
    return concatenate([constant_bits(True, (1, trial.rows)), found])
