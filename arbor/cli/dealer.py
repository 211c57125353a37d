"""`python -m arbor.dealer`."""

from pathlib import Path

import click

from arbor.cli import options
from arbor.cli.console import Progress, note
from arbor.cli.options import refuse_flags
from arbor.cli.roles import role_options, set_up, tasks_that
from arbor.cli.sizes import Sizes, sizing
from arbor.job.wanted import Wanted
from arbor.launch.deployed_dealer import deal_live, deal_offline
from arbor.processes import signals
from arbor.tasks import Asked, Spec, kind_of_task
from arbor.tasks.spec import SERVE
from arbor.text import printable
from arbor_net.address import Address


@click.command()
@options.seed
@click.option("--offline", type=options.PATH, metavar="DIR", help="Write one file for each party, and leave.")
@sizing
@role_options
def dealer(
    job_path: Path, seed: int | None, protocol: str | None, listen: Address | None, cluster: str | None,
    offline: Path | None, sizes: Sizes, task: str, asked: Asked, wanted: Wanted, force: bool,
) -> None:  # fmt: skip
    """Be the dealer of JOB. It hands out random masks, and sees no data.

    A live dealer learns the task and the number of rows from the parties, and with --task deals for no other. If they
    serve, it stays up until it is stopped. An offline one must be told both: `arbor party --count` prints its flags.
    """
    if task != SERVE or protocol:
        signals.release()
    set_up(protocol)
    if not offline:
        refuse_flags(
            [*Sizes._fields, *Asked._fields], "goes with --offline DIR. A live dealer learns it from the parties"
        )
        if wanted != Wanted():
            raise click.UsageError("A live dealer learns the metrics, tries, groups and folds from the parties.")
        named = click.get_current_context().get_parameter_source("task") != click.core.ParameterSource.DEFAULT
        only = protocol or (task if named else None)
        with Progress() as progress:
            deal_live(job_path, progress, seed=seed, only=only, listen=listen, cluster=cluster)
        note("All is dealt.")
        return
    if task == SERVE:
        raise click.UsageError("--task serve needs a live dealer, or a job with `dealer = false`. Drop --offline.")
    kind = kind_of_task(protocol or task)
    if (kind.needs_table and not (sizes.rows or sizes.ids)) or bool(
        sizes.model_rows or sizes.model_shape
    ) != kind.needs_model:
        using = tasks_that("needs_model", "and")
        raise click.UsageError(f"--offline needs --rows N or --ids, and for the tasks {using} --model-rows N too.")
    spec = sizes.spec(protocol or task, asked, wanted) if kind.needs_table else Spec(protocol or task)
    paths = deal_offline(
        job_path, spec, offline, seed=seed, model_rows=sizes.model_rows, selected=sizes.selected,
        holder=sizes.label_holder, force=force,
    )  # fmt: skip
    first, second = (printable(str(path)) for path in paths)
    note(f"Send {first} to party 0 and {second} to party 1, each in private, and keep no copy.")
