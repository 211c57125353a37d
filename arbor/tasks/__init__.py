"""What a run can compute: one file a task."""

from dataclasses import replace

from arbor.errors import InputError
from arbor.job import Job
from arbor.job.settings import refuse_private_tries
from arbor.tasks.budget import ANY_MEMORY, OverBudgetError
from arbor.tasks.compare import Compare
from arbor.tasks.cost import count, seconds
from arbor.tasks.describe import Describe
from arbor.tasks.evaluate import Evaluate
from arbor.tasks.match import Match
from arbor.tasks.own_protocol import OwnProtocol, kind_of_protocol
from arbor.tasks.predict import Predict
from arbor.tasks.private import PrivateTrain
from arbor.tasks.select import Select
from arbor.tasks.spec import Asked, Spec
from arbor.tasks.task import State, Task
from arbor.tasks.train import Train
from arbor_protocols.core.forms import FAR
from arbor_protocols.core.hollow import hollow
from arbor_protocols.core.shares import Bits

__all__ = [
    "TASKS",
    "Asked",
    "Compare",
    "Describe",
    "Evaluate",
    "Predict",
    "Select",
    "Spec",
    "Task",
    "Train",
    "kind_for",
    "kind_of_task",
    "match_of",
    "protocol_named",
    "roomy",
    "task_of",
]

TASKS: dict[str, type[Task]] = {kind.use.task: kind for kind in (Train, Select, Predict, Evaluate, Compare, Describe)}


def kind_of_task(name: str) -> type[Task]:
    return TASKS.get(name) or kind_of_protocol(name)


def kind_for(job: Job, name: str) -> type[Task]:
    """In a job with an epsilon, nothing learns from the rows but a private training."""
    kind = kind_of_task(name)
    if kind is Train:
        return PrivateTrain if job.settings.budget else Train
    if kind.needs_table and issubclass(kind, OwnProtocol) and job.settings.budget:
        raise InputError("a protocol of your own has no noise, and so cannot have the table of a job with an epsilon.")
    if kind.needs_table and kind.use.learns:
        refuse_private_tries((job.settings, *job.choices))
    return kind


def match_of(job: Job, spec: Spec) -> Match | None:
    """What comes before the task, if ids have yet to be matched."""
    return Match(job, spec, kind_of_task(spec.task)) if spec.ids and not spec.joined else None


def protocol_named(task: str | None) -> str | None:
    """`task`, if it stands for a protocol of the user's own."""
    return None if task in TASKS else task


def task_of(job: Job, spec: Spec) -> Task:
    """In the forms that suit the job's link. Refuses what cannot fit, before memory is taken for it."""
    kind = kind_for(job := spec.wanted.of(job, spec.task), spec.task)
    task = kind(job, spec)
    try:
        _ = task.memory
    except OverBudgetError as error:
        raise OverBudgetError(job, error.least, error.advice, roomy(job, spec)) from None
    whole = replace(spec, finished=(), wave_size=0, surveyed=False)
    if job.is_far and (not kind.needs_table or _far_is_faster(kind, job, whole)):
        return kind(job, spec, FAR)
    return task


def roomy(job: Job, spec: Spec) -> int | None:
    """The memory in which the task runs at full speed. With the least that it fits in, it may take far longer."""
    try:
        return kind_for(job, spec.task)(replace(job, memory=ANY_MEMORY), spec).memory
    except OverBudgetError:
        return None


def _far_is_faster(kind: type[Task], job: Job, spec: Spec) -> bool:
    """By the plan of the whole task, so that every role finds the same, and so does a run that is resumed."""

    def planned(task: Task) -> float:
        _ = task.memory
        joined = State(found=Bits.packing(hollow((len(spec.ids) - 1, spec.rows))) if spec.ids else None)
        return seconds(count(task, task.own_stages(), joined), job.bandwidth, job.latency)

    try:
        return planned(kind(job, spec, FAR)) < planned(kind(job, spec))
    except InputError:  # the larger tournaments do not fit the memory
        return False
