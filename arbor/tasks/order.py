"""What the parties ask for in one run."""

from dataclasses import dataclass
from typing import Any

ORDER = {"task": str, "rows": int, "model": [int], "proba": bool, "finished": [int]}  # its form, as a message


@dataclass(frozen=True)
class Order:
    """With the job, it is all that is public about a run, and all that the dealer is told.

    Dealer material stores one, so a new field needs a default that means what was done without it.
    """

    task: str  # a task's name, or module:function
    rows: int = 0
    model: tuple[int, ...] = ()  # the shape of a model in use
    proba: bool = False
    finished: tuple[int, ...] = ()  # waves that both parties hold already

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> "Order":
        given: dict[str, Any] = {name: tuple(one) if type(one) is list else one for name, one in fields.items()}
        return cls(**given)
