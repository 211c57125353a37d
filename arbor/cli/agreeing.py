"""`arbor init`, `merge` and `check`: how two organisations come to one job, without swapping any data."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np
from click.core import ParameterSource

from arbor.cli import next_steps, options, scoring
from arbor.cli.console import note, show
from arbor.cli.model_flags import ModelFlags, model_options
from arbor.cli.reading import read_options
from arbor.data import ReadOptions, encode, read_table
from arbor.data.infer.label import with_positive
from arbor.data.notes import counted, listed
from arbor.errors import InputError
from arbor.job import Job
from arbor.job.certificates import job_code, on_one_line
from arbor.job.choices import addresses_for, with_chosen
from arbor.job.consequences import consequences
from arbor.job.matching import JOINS, Holder, Join, Matching, id_column_of, usual_differences
from arbor.job.read import load_job, parse_job
from arbor.job.settings import settings_for
from arbor.job.wanted import Wanted
from arbor.job.write import PORTS, job_text
from arbor.pooling import arrangement_of, drafts
from arbor.pooling.describing import describe
from arbor.processes.memory import memory_share
from arbor.schema import AnyTarget, Column, Schema
from arbor.storage.files import check_free, write_output
from arbor.storage.keys import own_certificate
from arbor.tasks import TASKS, Spec, task_of
from arbor.tasks.budget import check_sampling
from arbor.tasks.capacity import capacity
from arbor.tasks.plan import expected_spec
from arbor.tasks.private import advice, rows_wanted
from arbor.text import printable
from arbor_net.address import Address
from arbor_net.link import ROLES

_out = click.option("--out", required=True, type=options.PATH, metavar="JOB", help="The job file to write.")


@click.command()
@click.argument("sample_paths", nargs=-1, type=options.PATH, metavar="[SAMPLE]...")
@options.label(required=False)
@model_options
@_out
@click.option(
    "--id-column",
    "id_names",
    multiple=True,
    metavar="COL,...",
    help="The parties hold different columns, joined on this id. Several columns may form it.",
)
@click.option(
    "--match",
    type=click.Choice(JOINS),
    help="Use all of the label holder's ids, or those that both have, or insist on equal sets.  [default: left]",
)
@click.option("--summarise", is_flag=True, help="This file has several rows for an id, which become one.")
@click.option(
    "--predictions-to",
    type=click.Choice(["asker", "party0", "party1", "both"]),
    help="Who learns predictions.  [default: the asker, which with --id-column is the label's holder]",
)
@click.option(
    "--score-to",
    type=click.Choice(["party0", "party1", "both"]),
    help="Who learns metrics.  [default: both; with --id-column, the label's holder]",
)
@scoring.wanting("metrics", "bands", "by", *scoring.FOLDS)
@options.folds
@options.address("--party0", f"Where party 1 dials party 0.  [default: 127.0.0.1:{PORTS['party0']}]")
@options.address("--party1", "Where party 0 dials party 1, if only party 1 can take calls.")
@options.address("--dealer", f"Where both dial the dealer.  [default: 127.0.0.1:{PORTS['dealer']}]")
@options.no_dealer
@click.option("--role", type=click.Choice(ROLES), help="Make this role's key, and put its certificate into the draft.")
@options.tries
@options.agreed_memory
@options.workers
@options.link()
@options.force
@read_options
def init(
    sample_paths: tuple[Path, ...], label: str | None, ignore: list[str], bits: int, reading: ReadOptions,
    target: AnyTarget, weight: str | None, bandwidth: float, latency: float, no_dealer: bool,
    flags: ModelFlags, tries: tuple[str, ...], id_names: tuple[str, ...], match: Join | None, memory: int,
    workers: int, party0: Address | None, party1: Address | None, dealer: Address | None, out: Path, force: bool,
    predictions_to: Any, score_to: Any, role: str | None, summarise: bool,
    wanted: Wanted, cv: int, positive: str | None,
) -> None:  # fmt: skip
    """Write a job file from your own data, or a sample of it.

    Each organisation can do so, with or without the label, and `arbor merge` then joins the two jobs. With --id-column,
    you may instead give a sample from each party, or one with all the columns. Without a sample, the job holds
    addresses alone, for --protocol.
    """
    check_free(out, force)
    if ((label or weight or id_names) and not sample_paths) or (len(sample_paths) > 1 and not id_names):
        raise click.UsageError("Give one SAMPLE and its --label; with --id-column, there may be one from each holder.")
    if (match or summarise) and not id_names:
        raise click.UsageError("--match and --summarise go with --id-column COL, which says what to match on.")
    if role == "dealer" and (sample_paths or no_dealer):
        raise click.UsageError(
            "--role dealer takes no SAMPLE and no --no-dealer. Give its address by --dealer HOST:PORT."
        )
    if dealer and no_dealer:
        raise click.UsageError("--dealer gives the dealer's address, and with --no-dealer there is none.")
    given = {role: at for role, at in (("dealer", dealer), ("party0", party0), ("party1", party1)) if at}
    job = Job(Schema((), "", (), bits), memory=memory, workers=workers, dealer=not no_dealer)
    job = replace(job, addresses=addresses_for(given, job.dealer))
    job, changes = replace(job, bandwidth=bandwidth, latency=latency), [flags.changed(text) for text in tries]

    given_names: dict[str, Any] = {"named": [label, weight], "ignored": [*ignore, *id_names]}
    samples = [read_table(path, reading, note=note, **given_names) for path in sample_paths]
    parts = []
    describing = {"label": label, "target": target, "weight": weight, "bits": bits}
    described = describe(samples, id_names, ignore, note, flags.budget, summarise, **describing)
    for sample, (schema, ids, spent, summarised) in zip(samples, described, strict=True):
        known = None
        if schema.label or (positive and not label):
            known = encode(sample, replace(schema, columns=()), labels=bool(schema.classes), clamp=True).labels
            schema = with_positive(schema, positive, None if flags.budget else known, note)
        own = replace(job, schema=schema, settings=settings_for(schema, {}), spent=spent, exact_bounds=not flags.budget)
        parts.append(drafts.Draft(sample.name, _with_ids(own, ids, match, reading, summarised)))
        if flags.budget and known is not None and len(schema.classes) > 1:
            wanted_rows = rows_wanted(flags.budget._replace(by_columns=bool(ids)), np.bincount(known))
            note(f"Classes as rare as those of {sample.name} call for {wanted_rows:,} rows.")
    if parts:
        job = drafts.merge(parts, note) if len(parts) > 1 else parts[0].job
        if not job.schema.columns and not job.schema.label:
            raise InputError(
                f"{parts[0].name} has no column to learn from, and no label.\n"
                "Give --label, or a sample with more columns or more rows."
            )
    job = replace(job, settings=flags.settings(job.schema), choices=tuple(one.settings(job.schema) for one in changes))
    job = wanted.of(replace(job, predictions_to=predictions_to or job.predictions_to, score_to=score_to, folds=cv))
    for settings in (job.settings, *job.choices):
        check_sampling(job, settings)
    for remark in flags.idle((job.settings, *job.choices)):
        note(remark)
    context = click.get_current_context()
    typed = [name for name in context.params if context.get_parameter_source(name) != ParameterSource.DEFAULT]
    typed = [{"cv": "folds", "dealer": "addresses.dealer"}.get(name, name) for name in typed]
    job = with_chosen(job, typed + ["run.dealer"] * (role == "dealer"))
    if role:
        job = replace(job, certificates={role: on_one_line(own_certificate(out, role))})
        note(f"Keep {printable(str(out.with_name(f'{role}.key')))} to yourself, and in the folder of the job.")
    _write(job, out, is_draft=bool(role))


def _with_ids(
    job: Job, ids: tuple[str, ...], match: Join | None, reading: ReadOptions, summarised: tuple[Column, ...] | None
) -> Job:
    if not ids:
        return job
    matching = Matching(match or Matching.join, usual_differences(ids, reading.text))
    if summarised is not None:
        holder = Holder(tuple(column.name for column in job.schema.columns), summarised=summarised)
        matching = replace(matching, holders=(holder,))
    return replace(job, id_column=id_column_of(ids), ids=matching)


@click.command()
@click.argument("job_paths", nargs=-1, required=True, type=options.PATH, metavar="JOB JOB...")
@_out
@options.force
def merge(job_paths: tuple[Path, ...], out: Path, force: bool) -> None:
    """Join the job files that each organisation made of its own data.

    What any of them chose holds, and two choices that conflict are refused. If the data is split by columns, give
    party 0's job first, unless `init --role` has said whose each is, and the further holders' last.
    """
    if len(job_paths) < 2:
        raise click.UsageError("Give two job files or more.")
    check_free(out, force)
    parts = [drafts.Draft(printable(str(path)), load_job(path, needs_table=False, draft=True)) for path in job_paths]
    _write(drafts.merge(parts, note), out)


@click.command()
@click.argument("job_path", metavar="JOB", type=options.PATH)
@click.argument("data", type=options.PATH)
@click.option("--task", type=click.Choice(TASKS), default="train", help="What the rows are for.  [default: train]")
@click.option("--id", "party", type=click.IntRange(0, 1), metavar="0|1", help="Whose file it is.  [default: either's]")
@read_options
def check(job_path: Path, data: Path, task: str, party: int | None, reading: ReadOptions) -> None:
    """List all that keeps DATA from fitting JOB, with the lines that would mend the job. It needs no network."""
    job = load_job(job_path, draft=True)
    spacious = replace(job, memory=max(job.memory, memory_share()))  # so that the task says what it needs
    held = replace(arrangement_of(spacious, TASKS[task].use), alone=True).read([data], party, reading, note).statement()
    count = held.rows + sum(share_file.rows for share_file in held.share_files)
    if _is_whole(job.schema):
        if count and (not job.id_columns or job.schema.label in held.columns):  # the run has these rows at least
            task_of(job, expected_spec(job, Spec(task, count)))
        if task == "train" and (room := capacity(job)):
            note(room)
    rows = counted(count, "row")
    columns = f", with {listed(held.columns, 12) or 'ids alone'}" if job.id_columns and held.rows else ""
    click.echo(f"{printable(str(data))} fits {printable(str(job_path))}: {rows}{columns}.")
    if job.certificates:
        note(f"The job's code is {job_code(job, job_path)}.")


def _is_whole(schema: Schema) -> bool:
    return bool(schema.columns and schema.label) and len(schema.classes) != 1


def _write(job: Job, out: Path, is_draft: bool = False) -> None:
    schema, text = job.schema, job_text(job)
    described = bool(schema.columns or schema.label)
    lacks = "the label" if not schema.label else "a second class" if len(schema.classes) == 1 else "features"
    whole = _is_whole(schema)
    parse_job(text, out, needs_table=described or bool(job.id_columns), draft=not whole)
    write_output(out, text.encode(), mode=0o644)
    contents = "its bounds, categories and classes" if described else "it"
    note(f"Wrote {printable(str(out))}. It is PUBLIC: read {contents} before you pass it on.")
    if job.budget:
        note(advice(job))
    if whole:
        note(consequences(job))
        if room := capacity(job):
            note(room)
    if is_draft or (described and not whole):
        cause = f"It lacks {lacks}, so it cannot run yet. " * (described and not whole)
        note(cause + next_steps.after_drafting(out))
        return
    if job.certificates:
        show([("job code", job_code(job, out))])
    note(next_steps.after_agreeing(job, out))
