"""What a party says of a run's size before it begins, and of the time that is left while it goes on."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from arbor.errors import InputError
from arbor.job import Job
from arbor.tasks import Task, task_of
from arbor.tasks.plan import Plan, remaining
from arbor.tasks.train import Train
from arbor.units import format_bandwidth, format_latency, traffic_size
from arbor_protocols.trees.settings import SHARES, Settings, SettingsError

_LONG_SECONDS, _MANY_BYTES = 900, 10**10  # from either on, a run is worth shrinking
_FEWER = "Fewer rows or columns would shrink it."


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"about {seconds / size:,.0f} {unit}"
    return f"about {seconds:.0f} seconds" if seconds >= 2 else "a second or two"


def forecast(task: Task, plan: Plan, party: int | None) -> Iterator[str]:
    """`party` is None where one user plays all the roles."""
    job, sent = task.job, plan.cost.bytes
    seconds, total = plan.seconds(job.bandwidth, job.latency), sum(sent.values())
    ours = "the roles are about to send" if party is None else f"about to send {traffic_size(sent[f'party{party}'])} of"
    link = f"{format_bandwidth(job.bandwidth)}/s, with a round trip of {format_latency(job.latency)}"
    yield (
        f"{ours} {traffic_size(total)} in all, in {plan.cost.rounds:,} rounds. "
        f"That should take {duration(seconds)} on the job's link of {link}."
    )
    if seconds >= _LONG_SECONDS or total >= _MANY_BYTES:
        remedies = "".join(f"\n  {remedy}" for remedy in _remedies(task, seconds))
        yield f"warning: this is a very large run. {'These would shrink it:' + remedies if remedies else _FEWER}"


def _remedies(task: Task, seconds: float) -> list[str]:
    """Each is planned. Those that save a tenth of the time or more are named, the quickest first."""
    found = []
    for line, job in _alternatives(task):
        with suppress(InputError, SettingsError):  # it does not suit the model, or does not fit
            plan = remaining(task_of(job(), task.spec))
            found.append((plan.seconds(task.job.bandwidth, task.job.latency), sum(plan.cost.bytes.values()), line))
    return [
        f"{line}: {traffic_size(sent)} and {duration(less)}"
        for less, sent, line in sorted(found)
        if less <= 0.9 * seconds
    ]


def _alternatives(task: Task) -> Iterator[tuple[str, Callable[[], Job]]]:
    """A line of the job file, and what makes the job that has it."""
    job, settings = task.job, task.job.settings
    if not job.dealer:
        yield "`dealer = true`", partial(replace, job, dealer=True)
    # Other settings would lose what is stored or spent, and the tries of a job have their own.
    if not task.use.learns or job.choices or task.spec != task.spec.from_the_start:
        return

    def changed(name: str, value: float) -> Job:
        return replace(job, settings=Settings(**vars(settings) | dict[str, Any]({name: value})))

    sized, schema = task.recipe.settings if isinstance(task, Train) else settings, job.schema
    lower = {"trees": sized.tree_count // 2, "depth": sized.depth - 1, "bins": sized.bins // 2}
    lower["features"] = sized.features_per_tree(len(schema.features), schema.target != "class") // 2
    for name, value in (lower | {name: (getattr(sized, name) or 1) / 2 for name in SHARES}).items():
        yield f"`{name} = {value:g}`", partial(changed, name, value)
