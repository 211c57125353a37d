"""`arbor predict`, `evaluate`, `reveal` and `trace`."""

import sys
from pathlib import Path

import click

from arbor.cli import options
from arbor.cli.console import Progress, note
from arbor.cli.reading import read_options
from arbor.data import ReadOptions, encode, feature_matrix, read_table
from arbor.errors import InputError
from arbor.job import Job
from arbor.launch.rehearsal import Rehearsal
from arbor.model.export import FORMATS
from arbor.model.half import load_pair, reveal_pair
from arbor.model.predictions import predictions_csv
from arbor.model.revealed import RevealedModel
from arbor.pooling.rows import read_rows
from arbor.storage import container
from arbor.storage.files import check_free, is_replaceable, write_output
from arbor.tasks import Evaluate, Predict, Task

_model_and_data = options.stacked(
    click.argument("model", type=options.PATH, metavar="DIR"), click.argument("data", type=options.PATH)
)


@click.command()
@_model_and_data
@options.proba
@options.memory
@read_options
def predict(model: Path, data: Path, proba: bool, memory: int, reading: ReadOptions) -> None:
    """Predict without opening the model, as CSV.

    DIR holds the model's two halves. The JSON file of a revealed model may stand in its place.
    """
    _check_order(model, data)
    if not _is_revealed(model):
        _in_secret(Predict, model, data, reading, memory, proba=proba)
        return
    clear = RevealedModel.load(model)
    table = read_table(data, reading, schema=clear.schema, note=note)
    votes = clear.votes(feature_matrix(table, clear.schema, note))
    shares = votes / votes.sum(1, keepdims=True) if proba else None
    click.echo(predictions_csv(clear.classes, votes.argmax(1), shares), nl=False)


@click.command()
@_model_and_data
@options.as_json
@options.memory
@read_options
def evaluate(model: Path, data: Path, as_json: bool, memory: int, reading: ReadOptions) -> None:
    """Score a model on labelled rows, and open only the score.

    DIR holds the model's two halves. The JSON file of a revealed model may stand in its place.
    """
    _check_order(model, data)
    if not _is_revealed(model):
        _in_secret(Evaluate, model, data, reading, memory, as_json=as_json)
        return
    clear = RevealedModel.load(model)
    table = read_table(data, reading, schema=clear.schema, note=note)
    labelled = encode(table, clear.schema, labels=True, clamp=True, note=note)
    predicted = clear.votes(feature_matrix(table, clear.schema)).argmax(1)[labelled.rows]
    hits = int((predicted == labelled.labels).sum())
    click.echo(Evaluate.report(Job(clear.schema), hits, len(predicted), as_json), nl=False)


def _check_order(model: Path, data: Path) -> None:
    if model.is_file() and data.is_dir():
        raise click.UsageError("Give the model's folder first, and then the data.")


def _is_revealed(model: Path) -> bool:
    return model.is_file() and not container.kind_of(model) and model.suffix != ".model"


def _in_secret(
    kind: type[Task],
    model: Path,
    data: Path,
    reading: ReadOptions,
    memory: int,
    *,
    proba: bool = False,
    as_json: bool = False,
) -> None:
    halves = load_pair([model])
    with Progress() as progress, Rehearsal(progress) as roles:
        rows = read_rows(data, halves[0].schema, kind.use, reading, note)
        result = roles.use(kind.use.task, halves, rows, memory=memory, proba=proba)
    click.echo(kind.report(Job(halves[0].schema), result.value, result.rows, as_json), nl=False)


@click.command()
@click.argument("halves", nargs=-1, required=True, type=options.PATH, metavar="DIR | FILE FILE")
@click.option("--format", "form", type=click.Choice(FORMATS), help="[default: as --out ends, else json]")
@click.option("--out", type=options.PATH, metavar="FILE", help="Instead of stdout.")
@options.force
def reveal(halves: tuple[Path, ...], form: str | None, out: Path | None, force: bool) -> None:
    """Join a model's two halves, and show it.

    Given the JSON file of a revealed model, it converts that.
    """
    if len(halves) > 2:
        raise click.UsageError("Give one folder, or the two files of a model.")
    ending = out.suffix.lower().replace("txt", "text")[1:] if out else ""
    if not form and ending in ("png", "jpg", "jpeg", "pdf", "html"):
        raise InputError(f"arbor writes no .{ending} file. For a picture, let --out end in .svg.")
    form = form or (ending if ending in FORMATS else "json")
    if out:
        check_free(out, force or not out.is_file())
    elif form == "onnx" and sys.stdout.isatty():
        raise InputError("ONNX is not text. Add --out model.onnx.")
    model = (
        RevealedModel.load(halves[0])
        if len(halves) == 1 and _is_revealed(halves[0])
        else reveal_pair(load_pair(halves))
    )
    if out:
        write_output(out, model.export(form))
    else:
        click.echo(model.export(form), nl=False)


@click.command()
@click.argument("file", type=options.PATH)
@click.option("--html", type=options.PATH, metavar="FILE", help="Also write a timeline, as one page.")
@options.force
def trace(file: Path, html: Path | None, force: bool) -> None:
    """Show the rounds, bytes and time of each protocol in a trace."""
    from arbor.traces import read_trace, summary, timeline

    recorded = read_trace(file)
    if html:
        check_free(html, force or is_replaceable(html, b"<title>arbor"))
        write_output(html, timeline(recorded).encode(), mode=0o644)
    click.echo(summary(recorded), nl=False)
