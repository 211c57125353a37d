"""Summing any channels over binary candidates, which stay bits. Nothing here touches a row: `Paths` does that."""

from collections.abc import Awaitable, Callable

from arbor_net.scheduler import gather
from arbor_protocols.core.shares import Bits, Shared, concatenate
from arbor_protocols.gates.convert import times
from arbor_protocols.gates.masked import Masked, mask
from arbor_protocols.gates.truncate import lift
from arbor_protocols.trees.cuts.pool import Pool
from arbor_protocols.trees.growing.criterion import best_cut
from arbor_protocols.trees.growing.monotone import Ways
from arbor_protocols.trees.sizing.widths import Criterion


class InBits:
    """A `Counter`, on a pool whose tests are masked. `sums` is that of `Paths`, or adds up those of all shards."""

    ways: Ways | None = None  # of the candidates, under monotone constraints

    def __init__(
        self, pool: Pool, criterion: Criterion, sums: Callable[[Bits | None, bool], Awaitable[Shared]]
    ) -> None:
        self._pool, self._criterion, self._sums = pool, criterion, sums

    async def start(self) -> Masked[Shared]:
        sums = await self._tally(None, False)
        self._root = self._criterion.weights(sums[-1, 0]).share
        return sums

    async def choose(self, sums: Masked[Shared]) -> Bits:
        self._choice = await best_cut(sums[-1, 0], sums[:-1, 0], self._root, self._criterion, self.ways)
        return self._choice

    async def record(self, choice: Bits, sums: Masked[Shared]) -> tuple[Shared, Shared]:
        splits = choice.parity()[None]
        if self._criterion.target:  # the rows of a node that is not split go on, to its first leaf
            splits = ~splits.zeros()
        tests, below = await gather(self._pool.tests(choice), times(concatenate([choice, splits])[:, None], sums[:, 0]))
        beyond = below[:-1].sum(0)
        return tests, concatenate([below[-1] - beyond, beyond], axis=1)

    async def descend(self, choice: Bits, last: bool) -> Masked[Shared]:
        return await self._tally(await self._pool.spread(choice), last)

    async def last_choice(self) -> Bits:
        """For `Paths.leaves`."""
        return await self._pool.spread(self._choice)

    async def _tally(self, choice: Bits | None, last: bool) -> Masked[Shared]:
        pool, criterion = self._pool, self._criterion
        total = await pool.own(await self._sums(choice, last))
        total = await lift(total, criterion.ring, bits=total.ring.bits - 1)
        by_channel = total.reshape(len(total), 1, -1, criterion.channels, pool.trees).transpose(0, 1, 3, 2, 4)
        return await mask(by_channel.copy())
