"""The cost of a run, without data: its acts are played on placeholders, and only counted."""

from dataclasses import dataclass, replace

from arbor.job import Job
from arbor.tasks import Order, Select, Task, Train, kind_of_task, task_of
from arbor.tasks.task import Hand
from arbor_net import loop
from arbor_net.cost import Cost
from arbor_protocols.core.runtime import Runtime
from arbor_protocols.core.two_party import TwoPartyPlanner

# How fast the roles compute on two cores: bytes a second, and seconds a round. `tools/bench links` checks it.
_WITH_DEALER, _WITHOUT_DEALER = (220e6, 0.0004), (100e6, 0.001)


@dataclass(frozen=True)
class Plan:
    cost: Cost
    memory: int
    waves: int
    workers: int
    chained: bool  # each wave needs the one before it

    def seconds(self, bandwidth: float, round_trip: float) -> float:
        """An estimate, for links of `bandwidth` bits a second each way. The dealer sends while the parties talk."""
        sent, rounds = self.cost.bytes, self.cost.rounds / self.workers
        bytes_a_second, seconds_a_round = _WITH_DEALER if sent["dealer"] else _WITHOUT_DEALER
        computing = sum(sent.values()) / bytes_a_second / self.workers + rounds * seconds_a_round
        talking = rounds * round_trip / 2 + 8 * max(sent["party0"], sent["party1"]) / bandwidth
        return computing + max(talking, 8 * sent["dealer"] / 2 / bandwidth)


def plan(job: Job, order: Order, asked_by_party1: int = 0) -> Plan:
    task = task_of(job, order)
    waves = sum(act.wave is not None for act in task.acts)
    cost = loop.run(_count(task, Hand(asked_by_party1=asked_by_party1)))
    return Plan(
        cost, task.memory, waves, max(1, min(job.workers, waves)) if task.uses_workers(job) else 1, task.chained
    )


def count_rounds(job: Job, order: Order) -> int | None:
    """For a progress bar. A protocol of the user's own is not run twice."""
    return plan(job, order).cost.rounds if kind_of_task(order.task).needs_table else None


def expected_order(job: Job, order: Order, model_rows: int | None = None, selected: bool = False) -> Order:
    """`order`, with the shape of the model that this job makes of `model_rows` rows, if the task uses one."""
    if not kind_of_task(order.task).needs_model:
        return order
    making = Select if selected else Train
    return replace(order, model=making(job, Order(making.use.task, model_rows or order.rows)).description)


async def _count(task: Task, hand: Hand) -> Cost:
    total, known = Cost(), dict[object, Cost]()
    for act in task.acts:
        kind = act.name if act.like is None else ("like", act.like)
        if kind not in known:
            await task.perform(act, hand, planner := Runtime() if task.job.dealer else TwoPartyPlanner())
            known[kind] = planner.cost
        total += known[kind]
    return total
