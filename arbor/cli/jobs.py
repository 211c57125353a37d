"""`arbor keygen`, `share` and `plan`: what comes before a run between organisations."""

from dataclasses import replace
from pathlib import Path

import click

from arbor.cli import next_steps, options, scoring
from arbor.cli.console import note, show
from arbor.cli.plans import show_plans
from arbor.cli.reading import read_options
from arbor.cli.sizes import Sizes, sizing
from arbor.data import ReadOptions
from arbor.data.ids import likely_ids
from arbor.job.certificates import job_code, replace_certificate
from arbor.job.read import load_job
from arbor.job.wanted import Wanted
from arbor.pooling.column_shares import write_column_shares
from arbor.pooling.own_file import read_further, read_own
from arbor.pooling.share_files import secret_path, share_paths, write_shares
from arbor.storage.files import check_free
from arbor.storage.keys import write_keys
from arbor.tasks import TASKS, Asked, kind_of_task
from arbor.tasks.own_protocol import check_protocol, showing_faults
from arbor.tasks.owners import Owners
from arbor.tasks.plan import expected_spec
from arbor.tasks.spec import SERVE
from arbor.tasks.task import State
from arbor.text import printable
from arbor_net.link import ROLES
from arbor_net.tls import fingerprint

_job = click.argument("job_path", metavar="JOB", type=options.PATH)


@click.command()
@_job
@click.option("--role", required=True, type=click.Choice(ROLES))
@options.force
def keygen(job_path: Path, role: str, force: bool) -> None:
    """Make one role's key and certificate, beside the job."""
    paths = write_keys(job_path, role, force)
    key, certificate = (printable(str(path)) for path in paths)
    if replace_certificate(job_path, role, paths[1].read_bytes()):
        note(f"Keep {key} to yourself. Send the others {printable(str(job_path))}, which has the new certificate.")
        note(f"Or send them {certificate} to put beside their copies, and read them its fingerprint by telephone.")
        show([("job code", job_code(load_job(job_path, needs_table=False, draft=True), job_path))])
    else:
        note(f"Keep {key} to yourself. Send {certificate} to the other roles, to put beside their job files.")
        note("Read its fingerprint to them by telephone. They see it when they connect to you.")
    show([("fingerprint", fingerprint(paths[1].read_bytes()))])


@click.command()
@_job
@click.argument("data", type=options.PATH)
@click.option("--out", required=True, type=options.PATH, metavar="DIR", help="For party0.share and party1.share.")
@click.option(
    "--task", type=click.Choice([*TASKS, SERVE]), default="train", help="What the rows are for.  [default: train]"
)
@click.option("--name", help="What the parties call these rows, or a further holder's name.  [default: DATA's]")
@options.protocol
@options.echoed_ids
@options.force
@read_options
def share(
    job_path: Path, data: Path, out: Path, task: str, name: str | None, protocol: str | None,
    id_columns: tuple[str, ...], force: bool, reading: ReadOptions,
) -> None:  # fmt: skip
    """Split a data owner's table, or a further holder's columns, into one file for each party."""
    job, paths = load_job(job_path), share_paths(out)
    for path in paths:
        check_free(path, force)
    check_protocol(protocol)
    task = "predict" if task == SERVE else task
    if not (kind := kind_of_task(protocol or task)).needs_table:
        raise click.UsageError(
            f"--protocol {printable(protocol or task)} takes no table, so there is nothing to share."
        )
    if job.id_columns:
        place, rows = read_further(data, job, name, kind.use, reading, note)
        write_column_shares(rows, job, place, kind.use, out)
        note(_send(paths))
        return
    if kind.answers:
        check_free(secret_path(out), force)
    rows = read_own(data, job, None, kind.use, reading, note, id_columns)
    if kind.answers and not id_columns:
        rows = replace(rows, echoed=likely_ids(data, reading, job.schema))
    if kind.cut(job, 0) and rows.labels is not None:  # so that the folds spread the labels evenly
        rows = rows.take(rows.outcomes.argsort(kind="stable"))
    write_shares(rows, job, kind.use, name or data.name, out)
    note(_send(paths))
    if kind.answers:
        note(next_steps.after_sharing(name or data.name, out))


def _send(paths: list[Path]) -> str:
    first, second = (printable(str(path)) for path in paths)
    return f"Send {first} to party 0 and {second} to party 1. Whoever has both has the data."


@click.command()
@_job
@sizing
@click.option("--task", type=click.Choice(TASKS), default="train", help="[default: train]")
@options.protocol
@options.asking
@scoring.wanting()
@options.link(defaults=False)
@options.as_json
def plan(
    job_path: Path, sizes: Sizes, task: str, protocol: str | None, asked: Asked, wanted: Wanted,
    bandwidth: float | None, latency: float | None, as_json: bool,
) -> None:  # fmt: skip
    """Give a job's cost with a dealer and without one. It needs no data.

    Rounds and bytes are exact. Memory and time are estimates. Another link changes only the time: the protocols
    take the form that suits the link in the job.
    """
    check_protocol(protocol)
    task, rows, shared_rows, party1_rows = protocol or task, sizes.rows, sizes.shared_rows, sizes.party1_rows
    if (needs_table := kind_of_task(task).needs_table) and not (rows or sizes.ids):
        raise click.UsageError("Give --rows N, or for a split by columns --ids N0,N1.")
    job = load_job(job_path, needs_table=needs_table)
    bandwidth, latency = bandwidth or job.bandwidth, job.latency if latency is None else latency
    half = max(0, rows - shared_rows + 1) // 2 * (task != "predict") if party1_rows is None else party1_rows
    spec = sizes._replace(party1_rows=half).spec(task, asked, wanted)
    spec = expected_spec(job, spec, sizes.model_rows, sizes.selected, sizes.label_holder)
    if task == "evaluate" and (wanted.by or job.by) and not sizes.groups:
        note("This leaves out the groups of --by. To count them in, give --groups N.")
    if party1_rows is None and spec.party1_rows:
        note(f"This assumes that party 1 has {half:,} of the rows. If it has another number, give --party1-rows.")
    owners = Owners.unknown(shared_rows) if shared_rows and task == "predict" and not job.id_columns else None
    with showing_faults(protocol):
        show_plans(job, spec, State(asked_by_party1=party1_rows or 0, owners=owners), (bandwidth, latency), as_json)
