"""The cost of a run, without data: the dealer's program is played and only counted."""

from dataclasses import dataclass

from arbor.job import Job
from arbor.tasks.script import TASKS, Order, Script
from arbor_net import loop
from arbor_net.cost import Cost
from arbor_protocols.core.runtime import Runtime

# How fast the roles compute, fitted to `tools/bench links` on two cores.
_BYTES_A_SECOND, _SECONDS_A_ROUND = 220e6, 0.0004


@dataclass(frozen=True)
class Plan:
    cost: Cost
    memory: int
    waves: int
    workers: int

    def seconds(self, bandwidth: float, round_trip: float) -> float:
        """An estimate, for links of `bandwidth` bits a second each way. The dealer sends while the parties talk."""
        sent, rounds = self.cost.bytes, self.cost.rounds / self.workers
        computing = sum(sent.values()) / _BYTES_A_SECOND / self.workers + rounds * _SECONDS_A_ROUND
        talking = rounds * round_trip / 2 + 8 * max(sent["party0"], sent["party1"]) / bandwidth
        return computing + max(talking, 8 * sent["dealer"] / 2 / bandwidth)


def plan(job: Job, order: Order, asked_by_party1: int = 0) -> Plan:
    script = Script(job, order, asked_by_party1=asked_by_party1)
    memory, waves = script.memory, sum(isinstance(act, int) for act in script.acts)
    return Plan(loop.run(_count(script)), memory, waves, max(1, min(job.workers, waves)))


def count_rounds(job: Job, order: Order) -> int | None:
    """For a progress bar. A protocol of the user's own is not run twice."""
    return plan(job, order).cost.rounds if order.task in TASKS else None


async def _count(script: Script) -> Cost:
    total, known = Cost(), dict[object, Cost]()
    waves = script.layouts[0].waves if script.layouts else []
    for act in script.acts:
        kind = len(waves[act]) if isinstance(act, int) else act  # waves of one size cost the same
        if kind not in known:
            planner = Runtime()
            await planner.run(script.play(act))
            known[kind] = planner.cost
        total += known[kind]
    return total
