"""What a computation costs."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from arbor_net import wire
from arbor_net.link import ROLES

_BYTES_A_PAD = 0.6


@dataclass
class Cost:
    """`bits` is the payload that each role sends. `bytes` is what its sockets carry, framing included."""

    rounds: int = 0
    bits: dict[str, int] = field(default_factory=lambda: dict.fromkeys(ROLES, 0))
    bytes: dict[str, int] = field(default_factory=lambda: dict.fromkeys(ROLES, 0))
    pads: int = 0  # blocks that each party hashes to count by column, which takes time and shows in no bytes
    spread: float = 0.0  # of the `work`, that which shards save by running side by side

    def count_frame(self, role: str, payloads: int, size: int) -> None:
        self.bits[role] += 8 * size
        self.bytes[role] += size + wire.framing(payloads)

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(
            self.rounds + other.rounds,
            {role: self.bits[role] + other.bits[role] for role in ROLES},
            {role: self.bytes[role] + other.bytes[role] for role in ROLES},
            self.pads + other.pads,
            self.spread + other.spread,
        )

    @property
    def work(self) -> float:
        """How much the roles compute, in the bytes that they would send meanwhile."""
        return sum(self.bytes.values()) + _BYTES_A_PAD * self.pads

    @staticmethod
    def side_by_side(costs: Sequence["Cost"]) -> "Cost":
        """On links and cores of their own."""
        total, spread = sum(costs, Cost()), sum(cost.work for cost in costs) - max(cost.work for cost in costs)
        return replace(total, rounds=max(cost.rounds for cost in costs), spread=spread)
