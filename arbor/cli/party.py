"""`arbor party`, which is also `python -m arbor.party`."""

import json
from pathlib import Path
from typing import Any

import click

from arbor.cli import next_steps, options, scoring
from arbor.cli.console import Progress, complain, cost_lines, note, show
from arbor.cli.options import refuse_flags
from arbor.cli.privacy import published
from arbor.cli.reading import read_options
from arbor.cli.roles import role_options, set_up, tasks_that
from arbor.cli.serve import party_service_options, serve_as_party
from arbor.data import ReadOptions
from arbor.job import Job
from arbor.job.wanted import Wanted
from arbor.launch.deployed_party import DeployedParty, counted_figures, training_figures
from arbor.model.answers import Answers
from arbor.model.half import half_path
from arbor.processes import signals
from arbor.roles.party import Result
from arbor.tasks import Asked, Predict, kind_of_task
from arbor.tasks.own_protocol import check_protocol
from arbor.tasks.spec import SERVE
from arbor.text import printable
from arbor_net.address import Address


@click.command()
@click.option("--id", "number", required=True, type=click.IntRange(0, 1), metavar="0|1", help="Which party.")
@click.option("--data", multiple=True, type=options.PATH, metavar="FILE", help="A table or a share file. Repeatable.")
@click.option("--out", type=options.PATH, metavar="DIR", help="For this party's half of a new model.")
@click.option("--model", type=options.PATH, metavar="DIR", help="Holds this party's half, for a task that uses one.")
@click.option("--material", type=options.PATH, metavar="FILE", help="From an offline dealer. It can be used once.")
@click.option(
    "--seed",
    type=int,
    help="Fixes our coins for each tree's rows: keep it secret. Without a dealer, one that both give fixes all draws.",
)
@click.option(
    "--answers", type=options.PATH, metavar="DIR", help="For each data owner's predictions, which it alone can open."
)
@click.option("--count", is_flag=True, help="Only count the rows and the matches. It needs no dealer.")
@party_service_options
@options.echoed_ids
@role_options
@options.trace
@options.as_json
@scoring.html
@read_options
def party(
    job_path: Path, number: int, data: tuple[Path, ...], reading: ReadOptions, task: str, protocol: str | None,
    out: Path | None, model: Path | None, asked: Asked, material: Path | None, force: bool,
    listen: Address | None, cluster: str | None, trace: Path | None, as_json: bool, seed: int | None,
    answers: Path | None, count: bool, id_columns: tuple[str, ...], html: Path | None, wanted: Wanted,
    **service: Any,
) -> None:  # fmt: skip
    """Be one of the two computing parties of JOB."""
    if task != SERVE:
        signals.release()
    set_up(protocol)
    if html and (protocol or count or task not in ("evaluate", "compare")):
        raise click.UsageError("--html goes with --task evaluate or compare.")
    if task == SERVE:
        wanted.check(task, ())
        serve_as_party(job_path, number, model, data, reading, asked, listen, id_columns, **service)
        return
    refuse_flags(service, "goes with --task serve")
    kind = kind_of_task(task := protocol or task)
    if protocol and data and not kind.needs_table:
        check_protocol(protocol)
        raise click.UsageError(f"--data: {printable(protocol)} takes no table. Give its function one argument.")
    if protocol and out:
        note("--out is not used with --protocol. The protocol's result is printed, and nothing is stored.")
        out = None
    if count and (not kind.needs_table or out or material):
        raise click.UsageError("--count takes --data and a task that has a table, and no --out or --material.")
    if id_columns and kind is not Predict:
        raise click.UsageError("--id-column prints ids beside the predictions of --task predict. The job names the id.")
    if bool(out) != kind.makes_model and not count:
        raise click.UsageError(f"--out DIR goes with the tasks {tasks_that('makes_model', 'and')}, which need it.")
    if bool(model) != kind.needs_model and (model or not count):
        raise click.UsageError(f"--model DIR goes with --task {tasks_that('needs_model', 'or')} or {SERVE}.")
    if asked != Asked() and not kind.answers:
        flag = next(flag for flag, value in asked.flags.items() if value or flag == "--horizon")
        raise click.UsageError(f"{flag} goes with --task {tasks_that('answers', 'or')} or {SERVE}.")
    deployed = DeployedParty(
        job_path, number, task, sorted(data), reading, out=out, model=model, asked=asked, material=material,
        listen=listen, cluster=cluster, trace=trace, force=force, seed=seed, count=count, id_columns=id_columns,
        answers=answers, wanted=wanted, paged=bool(html),
    )  # fmt: skip
    with Progress() as progress:
        job, result = deployed.run(progress, on_refusal=complain)
    if count:
        _report_count(counted_figures(job, result), as_json)
        return
    if kind.makes_model and out:
        _report_training(job, result, as_json)
        note(f"Both halves are stored. Ours is {printable(str(half_path(out, number)))}.")
        if job.settings.budget:
            note(published(out))
        note(next_steps.after_training(job_path, number, out))
        return
    show(cost_lines(result.cost, result.seconds), err=True)
    if result.value is None:
        note("Done. This party does not learn the result.")
    elif isinstance(result.value, Answers):
        for remark in (*asked.remarks(job.schema), *result.value.remarks):
            note(remark)
        click.echo((Answers.as_json if as_json else Answers.as_csv)(result.value, job.schema, result.echoed), nl=False)
    else:
        for remark in kind.remarks(job, result.value):
            note(remark)
        click.echo(kind.report(job, result.value, result.rows, as_json), nl=False)
        scoring.write_page(html, lambda: result.page)
    if task == "compare":
        note(next_steps.after_comparing(job_path, number, data))


def _report_count(figures: dict[str, Any], as_json: bool) -> None:
    if as_json:
        click.echo(json.dumps(figures))
        return
    matched = [("matched", ", ".join(f"{count:,}" for count in figures.pop("matched")))] if "matched" in figures else []
    figures |= {name: ",".join(map(str, value)) for name, value in figures.items() if isinstance(value, list)}
    flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in figures.items() if value is not None)
    show([("rows", f"{figures['rows']:,}"), *matched, ("dealer", flags)])


def _report_training(job: Job, result: Result, as_json: bool) -> None:
    if as_json:
        click.echo(json.dumps(training_figures(job, result)))
    else:
        show([("rows", f"{result.rows:,}"), *cost_lines(result.cost, result.seconds)])
