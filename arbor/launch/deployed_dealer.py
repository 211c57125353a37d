"""The dealer of a run between organisations, live or offline."""

from pathlib import Path

from arbor.errors import InputError
from arbor.job import Job
from arbor.job.read import load_job
from arbor.launch.post import Post
from arbor.roles.dealer import play_dealer
from arbor.roles.material import material_paths, write_material
from arbor.roles.observer import Observer
from arbor.storage.files import check_free
from arbor.tasks import Order, kind_of_task, protocol_named, task_of
from arbor.tasks.own_protocol import check_protocol, showing_faults
from arbor.tasks.plan import expected_order
from arbor.text import printable
from arbor_net import loop
from arbor_net.address import Address
from arbor_protocols.trees.draws import Draws


def deal_live(
    job_path: Path,
    observer: Observer,
    *,
    seed: int | None = None,
    only: str | None = None,
    listen: Address | None = None,
    cluster: str | None = None,
) -> None:
    """Serves one run of any task, or `only` of that task or module:function."""
    job = _load(job_path, only)
    post = Post.of(job_path, job, "dealer", [role for role in job.roles if role != "dealer"], listen)
    crew = post.site(cluster)

    async def deal() -> None:
        async with post.meet(job.wait, observer.note) as links:
            parties = [links["party0"], links["party1"]]
            await play_dealer(job, parties, Draws(seed), observer, only=only, crew=crew)
            await loop.together(*(link.await_hang_up() for link in parties))

    with showing_faults(protocol_named(only)):
        loop.run(deal())


def deal_offline(
    job_path: Path,
    order: Order,
    folder: Path,
    *,
    seed: int | None = None,
    model_rows: int | None = None,
    selected: bool = False,
    force: bool = False,
) -> list[Path]:
    """Writes one file of material for each party, and names them."""
    job, paths = _load(job_path, order.task), material_paths(folder)
    if kind_of_task(order.task).uses_workers(job):
        raise InputError("workers need a live dealer. Set `workers` in the job to 1.")
    for path in paths:
        check_free(path, force)
    task = task_of(job, expected_order(job, order, model_rows, selected))
    with showing_faults(protocol_named(order.task)):
        loop.run(write_material(task, Draws(seed), folder))
    return paths


def _load(job_path: Path, task: str | None) -> Job:
    job = load_job(job_path, needs_table=task is None or kind_of_task(task).needs_table)
    if not job.dealer:
        raise InputError(
            f"{printable(str(job_path))}: has `dealer = false`, so the two parties run alone. Start no dealer."
        )
    check_protocol(protocol_named(task))
    return job
