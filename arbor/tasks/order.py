"""What the parties ask for in one run."""

from dataclasses import dataclass
from typing import Any

# Its form, as a message:
ORDER = {"task": str, "rows": int, "model": [int], "proba": bool, "finished": [int], "ids": [int], "joined": bool}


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
    ids: tuple[int, ...] = ()  # how many each party has, if their sets of ids differ
    joined: bool = False  # both parties hold the table of those ids already

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> "Order":
        given: dict[str, Any] = {name: tuple(one) if type(one) is list else one for name, one in fields.items()}
        return cls(**given)
