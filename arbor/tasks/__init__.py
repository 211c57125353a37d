"""What a run can compute: one file a task."""

from arbor.job import Job
from arbor.tasks.evaluate import Evaluate
from arbor.tasks.order import Order
from arbor.tasks.own_protocol import OwnProtocol
from arbor.tasks.predict import Predict
from arbor.tasks.select import Select
from arbor.tasks.task import Task
from arbor.tasks.train import Train

__all__ = [
    "TASKS",
    "Evaluate",
    "Order",
    "Predict",
    "Select",
    "Task",
    "Train",
    "kind_of_task",
    "protocol_named",
    "task_of",
]

TASKS: dict[str, type[Task]] = {kind.use.task: kind for kind in (Train, Select, Predict, Evaluate)}


def kind_of_task(name: str) -> type[Task]:
    return TASKS.get(name, OwnProtocol)


def protocol_named(task: str | None) -> str | None:
    """`task`, if it stands for a protocol of the user's own."""
    return None if task in TASKS else task


def task_of(job: Job, order: Order) -> Task:
    """Refuses what cannot fit, before memory is taken for it."""
    task = kind_of_task(order.task)(job, order)
    _ = task.memory
    return task
