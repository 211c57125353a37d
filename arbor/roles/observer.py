"""How a role tells its user what it is doing."""

from arbor.job import Job
from arbor.tasks import Order


class Observer:
    """This one ignores everything."""

    def note(self, text: str) -> None:
        pass

    def begin(self, job: Job, order: Order) -> None:
        pass

    def begin_matching(self, rounds: int) -> None:
        pass

    def advance(self, rounds: int = 1) -> None:
        pass
