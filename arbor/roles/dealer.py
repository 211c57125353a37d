"""The dealer's part in one run."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from arbor.job import Job
from arbor.roles.messages import receive
from arbor.roles.observer import Observer
from arbor.tasks.script import TASKS, Order, Script
from arbor_net.errors import MismatchError
from arbor_net.handshake import agree
from arbor_net.link import Link
from arbor_net.loop import together
from arbor_protocols.core.runtime import Dealer
from arbor_protocols.trees.draws import Draws

if TYPE_CHECKING:
    from arbor.workers.batches import Site

_ORDER = {"task": str, "rows": int, "model": [int], "proba": bool, "finished": [int]}


async def play_dealer(
    job: Job,
    parties: Sequence[Link],
    draws: Draws,
    observer: Observer,
    *,
    only: str | None = None,
    site: "Site | None" = None,
) -> None:
    await agree(parties, job.terms())
    first, second = await together(*(receive(link, _ORDER) for link in parties))
    order = Order.from_dict(first)
    # The dealer runs no code that its own user did not name.
    if first != second or order.task not in ([only] if only else TASKS):
        raise MismatchError("the parties ask for another task than the dealer's. Compare --task and --protocol.")
    script, runtime = Script(job, order, draws), Dealer(parties)
    observer.note(f"dealing for {order.task}" + (f" on {order.rows:,} rows" if order.rows else ""))
    for act in script.acts:
        if site and isinstance(act, int):
            from arbor.workers.batches import deal_on_workers

            await deal_on_workers(script, site, parties)
            break
        await runtime.run(script.play(act))
    await runtime.finish()
