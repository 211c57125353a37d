"""What stages cost, without data: they are played on placeholders, and only counted."""

from collections.abc import Iterable

from arbor.tasks.task import Stage, State, Task
from arbor_net import loop
from arbor_net.cost import Cost
from arbor_protocols.core import compiled
from arbor_protocols.planner import Memory, planner

# How fast the roles compute on two cores: bytes a second, and seconds a round. `tools/bench links` checks both.
_WITH_DEALER, _WITHOUT_DEALER = (300e6, 0.00035), (200e6, 0.0005)
_PADS_A_SECOND = 350e6


def count(task: Task, stages: Iterable[Stage], state: State) -> Cost:
    async def play() -> Cost:
        total, known, memory = Cost(), dict[object, Cost](), Memory()
        for stage in stages:
            kind = stage.name if stage.like is None else ("like", stage.like)
            if kind not in known:
                with compiled.barred():
                    await task.perform(stage, state, role := planner(task.job.dealer, memory))
                known[kind] = role.cost
            total += known[kind]
        return total

    return loop.run(play())


def seconds(cost: Cost, bandwidth: float, round_trip: float, workers: int = 1) -> float:
    """An estimate, for links of `bandwidth` bits a second each way. The dealer sends while the parties talk."""
    sent, rounds = cost.bytes, cost.rounds / workers
    bytes_a_second, seconds_a_round = _WITH_DEALER if sent["dealer"] else _WITHOUT_DEALER
    computing = (sum(sent.values()) / bytes_a_second + cost.pads / _PADS_A_SECOND) / workers
    computing = computing * (1 - cost.spread / (cost.work or 1)) + rounds * seconds_a_round
    talking = rounds * round_trip / 2 + 8 * max(sent["party0"], sent["party1"]) / bandwidth
    return computing + max(talking, 8 * sent["dealer"] / 2 / bandwidth)
