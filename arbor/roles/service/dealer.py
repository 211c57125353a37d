"""The dealer's part in one run of a service. It hears how many rows each party asks about, and deals for them."""

from collections.abc import Sequence

from arbor.job import Job
from arbor.roles.messages import receive
from arbor.roles.service.tables import Sizes
from arbor.roles.service.turns import Bid, Rests, between_rounds, granted, hurry, is_last
from arbor.tasks import Spec
from arbor.tasks.serve import Lookup, Serve
from arbor.tasks.task import State
from arbor_net.errors import MismatchError
from arbor_net.link import Link, flush_all
from arbor_protocols.core.runtime import Dealer


async def deal_service(job: Job, spec: Spec, parties: Sequence[Link], rests: Rests) -> None:
    hurry(parties, job)
    first, second = [(await receive(link, Sizes)).tables for link in parties]
    if first != second:
        raise MismatchError("the parties ask for different things. Check that they run the same arbor.")
    task, state, runtime = Serve(job, spec), State(), Dealer(parties)
    further = [Lookup(job.schema.features_of(holder.columns), holder=holder) for holder in job.ids.holders[2:]]
    lookups = [[_any_table(job, *sizes), *further] if job.id_columns else [] for sizes in first]

    async def take_turn() -> list[Bid]:
        await flush_all(parties)
        rests.begin()
        bids = [await receive(link, Bid) for link in parties]
        for bid, link in zip(bids, parties, strict=True):
            bid.check(spec.rows, link.peer)
        await rests.end()
        return bids

    async def deal() -> None:
        await task.prepare(state)
        while True:
            bids = await between_rounds(take_turn())
            for asker, rows in enumerate(granted(bids)):
                if rows:
                    await task.answer(state, asker, rows, lookups=lookups[1 - asker])
            if is_last(bids):
                return

    try:
        await runtime.run(deal(), task.forms)
    finally:
        rests.begin()
    await runtime.finish()


def _any_table(job: Job, numbers: int, features: int) -> Lookup:
    """The masks depend on how many features of each kind a table has, so the dealer need not know which."""
    kinds = job.schema.is_numeric
    numeric, others = ([at for at, kind in enumerate(kinds) if kind == wanted] for wanted in (True, False))
    return Lookup(numeric[:numbers] + others[: features - numbers])
