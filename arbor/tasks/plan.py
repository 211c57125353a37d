"""What a run will need, found without data: its exact rounds and bytes, and estimates of its memory and time."""

from dataclasses import dataclass, replace

from arbor.errors import InputError
from arbor.job import Job
from arbor.pooling.joining import Joining, label_holder, needs_match
from arbor.tasks import Select, Spec, Task, Train, kind_for, kind_of_task, match_of, task_of
from arbor.tasks.cost import count, seconds
from arbor.tasks.private import PrivateTrain
from arbor.tasks.task import State
from arbor.tasks.with_model import suits
from arbor_net.cost import Cost


@dataclass(frozen=True)
class Plan:
    cost: Cost
    memory: int
    waves: int
    workers: int  # that grow waves
    cautions: list[str]
    worker_memory: int = 0  # of one that keeps a shard. `memory` is then that of a role's own process.

    def seconds(self, bandwidth: float, round_trip: float) -> float:
        return seconds(self.cost, bandwidth, round_trip, self.workers)


def plan(job: Job, spec: Spec, brought: State | None = None) -> Plan:
    """`brought` says whose the rows of a prediction are."""
    task = task_of(job, spec)
    role, worker = task.memories
    found = replace(remaining(task, brought), memory=role, worker_memory=worker)
    if match := match_of(job, spec):
        return replace(found, cost=remaining(match).cost + found.cost, memory=max(role, match.memory))
    return found


def remaining(task: Task, brought: State | None = None) -> Plan:
    """Of a task that is about to be played, once the ids are matched. Without its memory."""
    waves = sum(stage.wave is not None for stage in task.stages)
    workers = max(1, min(task.job.workers, waves)) if task.uses_workers(task.job) else 1
    return Plan(count(task, task.stages, replace(brought or State())), 0, waves, workers, task.cautions)


def expected_spec(
    job: Job, spec: Spec, model_rows: int | None = None, selected: bool = False, holder: int | None = None
) -> Spec:
    """`spec`, with the shape of the model that this job makes of `model_rows` rows, if the task uses one and has none.

    `holder` is the party with the label, if the user has said so.
    """
    if spec.shared_rows + (spec.party1_rows or 0) > spec.rows:
        raise InputError("--shared-rows and --party1-rows are parts of --rows, and cannot be more, alone or together.")
    kind, job = kind_of_task(spec.task), spec.wanted.of(job, spec.task)
    spec.wanted.check(spec.task, kind.wants + ("tries",) * selected)
    spec = replace(spec, wanted=spec.wanted.only(kind.wants))
    if spec.groups and not (job.by and "by" in kind.wants):
        raise InputError("--groups says how many groups --by has, in the task evaluate. Give both, or neither.")
    if spec.model and not (kind.needs_model and suits(spec.model, job.schema)):
        raise InputError("--model-shape does not fit this job and task. `arbor party --count --model DIR` prints it.")
    if kind.needs_model and not spec.model:
        making = Select if selected else PrivateTrain if job.settings.budget else Train
        spec = replace(spec, model=making(job, Spec(making.use.task, model_rows or spec.rows)).description)
    if not kind_for(job, spec.task).bins_at_home(job, spec):
        spec = replace(spec, party1_rows=None)
    if spec.party1_rows is None and (job.id_columns or not (job.settings.budget and spec.task == Train.use.task)):
        spec = replace(spec, shared_rows=0)
    if job.id_columns and kind.needs_table:
        spec = _joined_spec(job, spec, holder)
    elif spec.ids or holder is not None:
        raise InputError("--ids and --label-holder go with a job that matches ids. Leave them out.")
    if spec.folds and (len(spec.folds), sum(spec.folds)) != (len(kind.cut(job, spec.rows)), spec.rows):
        raise InputError("--fold-rows must give the rows of each fold. `arbor party --count` prints them.")
    return replace(spec, folds=()) if spec.folds == kind.cut(job, spec.rows) else spec


def likely_holder(job: Job, spec: Spec) -> int:
    """Of the label: the party that the job says, unless the lengths of the lists show that it is the other."""
    holder = label_holder(job)
    return holder if not spec.rows or _follows(job, spec, holder) or not _follows(job, spec, 1 - holder) else 1 - holder


def _follows(job: Job, spec: Spec, holder: int) -> bool:
    """Whether lists of these lengths can give that many rows."""
    joining = Joining(job, kind_of_task(spec.task).use, spec.ids, holder)
    return spec.rows <= joining.most_rows if joining.drops_rows else spec.rows == joining.most_rows


def _joined_spec(job: Job, spec: Spec, holder: int | None) -> Spec:
    """The rows follow from the lists' lengths, unless some are dropped. Without those, all lists have `rows` ids."""
    kind, tables = kind_of_task(spec.task), max(2, len(job.ids.holders))
    spec = replace(spec, ids=spec.ids or (spec.rows,) * tables)
    if len(spec.ids) != tables:
        raise InputError(f"--ids: this job has {tables} tables. Give party 0's ids, party 1's, and each further one's.")
    holder = likely_holder(job, spec) if holder is None else holder
    joining = Joining(job, kind.use, spec.ids, holder)
    if not joining.drops_rows and (not spec.rows or spec.ids == (spec.rows,) * tables):
        spec = replace(spec, rows=joining.most_rows)
    if not spec.rows:
        raise InputError('under `match = "inner"`, --ids needs --rows too. `arbor party --count` prints both flags.')
    if not _follows(job, spec, holder):
        raise InputError(
            f"--rows {spec.rows} does not follow from --ids {','.join(map(str, spec.ids))} in this job and task. "
            "`arbor party --count` prints both flags."
        )
    return replace(spec, label_holder=holder, matched_only=kind.answers and needs_match(job, None))
