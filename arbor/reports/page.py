"""Figures as one HTML page that can be filed. It needs no network and no script, and shows only what was opened."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from html import escape
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

from arbor.data.notes import counted
from arbor.errors import InputError
from arbor.job import Job
from arbor.job.certificates import job_code
from arbor.job.metrics import TABLES, suitable_metrics
from arbor.job.tries import compared, in_full, name_of
from arbor.model.half import Half, model_name
from arbor.model.revealed import RevealedModel
from arbor.reports import printing
from arbor.reports.charts import Line, Point, band_chart, line_chart
from arbor.reports.figures import Figures, metrics_in
from arbor.reports.verdict import verdict
from arbor.storage.files import check_free, is_replaceable
from arbor.text import printable, quoted
from arbor_net.handshake import VERSION

_MARK = b"<title>arbor"  # by which an earlier page is known

_HEAD = '<meta charset="utf-8"><meta name="viewport" content="width=device-width"><link rel="icon" href="data:,">'
_NO_IMPORTANCE = 0.0005  # a share that reads 0.0%


class Occasion(NamedTuple):
    """What a page says of its run, beside the job and the figures."""

    rows: int
    model: Half | RevealedModel | None = None
    matched: Sequence[str] = ()  # how many ids matched, as far as this party was told
    notes: Sequence[str] = ()
    agreed: Job | None = None  # the job file between organisations, before the flags of this run changed it
    job_path: Path | None = None


def check_page_place(path: Path) -> None:
    """Only an earlier page is replaced."""
    if path.is_file() and not is_replaceable(path, _MARK):
        raise InputError(
            f"--html: {printable(str(path))} exists, and is no page of arbor's. Name another, or remove it."
        )
    check_free(path, force=True)


def page(job: Job, result: Figures, occasion: Occasion) -> str:
    """Of the result of `evaluate` or of `compare`."""
    tries = result.get("tries") or [{"try": "the model"} | result]
    title = escape(f"{'Comparison' if 'tries' in result else 'Evaluation'} of predicting {printable(job.schema.label)}")
    facts = "".join(f"<dt>{name}</dt><dd>{escape(text)}</dd>" for name, text in _record(job, result, occasion))
    parts = [f'<h1>{title}</h1><p class="verdict">{escape(verdict(job, result))}</p><dl>{facts}</dl>']
    parts += *_numbers(result, occasion.rows), *map(_said, occasion.notes)
    if "tries" in result:
        parts += _learning_curves(job, tries)
    parts += *_curves(job, tries), *_importances(tries), *_tables(job, tries), *_of_groups(job, result)
    if more := [name for name in ("bands", "importance") if name in {*suitable_metrics(job.schema)} - {*tries[0]}]:
        parts.append(_said(f"For more charts, name {' and '.join(more)} among the metrics."))
    style, body = (resources.files(__package__) / "page.css").read_text(), "\n".join(parts)
    return f'<!DOCTYPE html>\n<html lang="en">{_HEAD}<title>arbor: {title}</title><style>{style}</style>\n{body}\n'


def _record(job: Job, result: Figures, occasion: Occasion) -> Iterator[tuple[str, str]]:
    schema = job.schema
    yield "Date", f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC, by arbor {VERSION}"
    code = job_code(occasion.agreed or job, occasion.job_path)
    yield "Job", code + ("" if occasion.agreed else ", made of the flags and run on one machine")
    yield "Model", _of_model(occasion.model)
    kept = occasion.model.settings if isinstance(occasion.model, Half) else ()
    if "tries" in result or (occasion.agreed and not kept):
        yield "Settings of the job", in_full(job.settings, schema)
    else:
        yield "Settings", "; or ".join(kept) or "the model does not record them"
    positive = f", whose positive class is {quoted(schema.positive_class)}" if schema.positive_class else ""
    yield "Label", f"{quoted(schema.label)}{positive}, from {counted(len(schema.columns), 'column')}"
    weights = f", each by its weight in {quoted(schema.weight)}" if schema.weight else ""
    yield "Rows", "; ".join([f"{occasion.rows:,}{weights}", *occasion.matched])
    if "tries" in result:
        together = f", with the rows of one {quoted(job.folds_by)} together" if job.folds_by else ""
        order = f"in the order of {quoted(job.folds_after)}" if job.folds_after else "stratified"
        yield "Folds", f"{result['folds']}, {order}{together}"


def _of_model(model: Half | RevealedModel | None) -> str:
    if model is None:
        return "none is kept"
    if isinstance(model, Half):
        boosted = model.traits.boosted
        shape = " or ".join(f"{counted(one.trees, 'tree')} of depth {one.depth}" for one in model.outline.shapes)
    else:
        boosted = model.boosted
        shape = f"{counted(len(model.trees), 'tree')}, revealed"
    private = f", private at ε = {model.privacy.epsilon:g}" if model.privacy else ""
    return f"{model_name(model)}: {shape}{', boosted' * boosted}{private}"


def _numbers(result: Figures, rows: int) -> Iterator[str]:
    if (tries := result.get("tries")) and tries[0]["spread"]:
        yield f"<h2>Figures</h2>{_said(printing.what_tries_show(result, rows) + '.')}"
        yield _table(printing.try_cells(tries))
        if gains := printing.gain_cells(tries):
            yield f"<h2>Gains</h2>{_said(printing.what_gains_show(result) + '.')}"
            yield _table(gains)
    elif names := [name for name in metrics_in(result) if name not in TABLES]:
        whole = ["all", f"{rows:,}", *(printing.number(result, name) for name in names)]
        head, *groups = printing.group_cells(result.get("groups", {}), result.get("by", ""), names)
        yield f"<h2>Figures</h2>{_table([head, whole, *groups])}"


def _learning_curves(job: Job, tries: Sequence[Figures]) -> Iterator[str]:
    """A line for each run of tries that differ only in their number of trees."""
    families: dict[str, list[tuple[int, Figures]]] = {}
    for settings, one in zip(compared(job), tries, strict=True):
        alike = replace(settings, trees=job.settings.trees if settings.model != "dt" else None)
        families.setdefault(name_of(job, alike), []).append((settings.tree_count, one))
    if not any(len({trees for trees, _ in family}) > 1 for family in families.values()):
        return

    def line(name: str, family: str) -> Line:
        members = sorted(families[family], key=lambda member: member[0])
        points = (
            Point(trees, one[name], f"{trees} trees: {printing.number(one, name)}", one["spread"][name] or 0)
            for trees, one in members
        )
        return Line(printable(family), list(points))

    moved = [name for name in tries[-1]["gain"] if any(one["gain"][name][1] for one in tries[1:])]
    names = [name for name in moved if name != "gini" or "auc" not in moved]
    if charts := [line_chart([line(name, family) for family in families], "trees", name) for name in names]:
        yield "<h2>Learning curve</h2><p>Where a curve has flattened, further trees add cost and little else.</p>"
        yield _side_by_side(charts)


def _curves(job: Job, tries: Sequence[Figures]) -> Iterator[str]:
    if not (tries := [one for one in tries if one.get("bands")]):
        return
    positive = quoted(job.schema.positive_class or "")
    roc = [Line(printable(one["try"]), _roc(one["bands"], 1 - job.schema.positive_index)) for one in tries]
    charts = [line_chart(roc, "false positive rate", f"recall of {positive}", unit_square=True)]
    for one in tries:
        filled = [band for band in one["bands"] if band["observed"] is not None]
        bands = [(band["from"], band["to"], band["observed"], printing.counted(sum(band["rows"]))) for band in filled]
        caption = f'<p class="key">{escape(printable(one["try"]))}</p>' * (len(tries) > 1)
        charts += [band_chart(bands, f"share of {positive}") + caption] if bands else []
    yield (
        "<h2>ROC curve and calibration</h2><p>Each point of the ROC curve is a threshold at the edge of a band. The "
        "probabilities are well calibrated where each band's dot lies within its bar, or has too few rows to tell.</p>"
    )
    yield _side_by_side(charts)


def _roc(bands: Sequence[Figures], negative: int) -> list[Point]:
    negatives = [band["rows"][negative] for band in bands]
    if not sum(negatives) or bands[0]["recall"] is None:
        return []
    rates = (sum(negatives[at:]) / sum(negatives) for at in range(len(bands)))
    points = (Point(x, band["recall"], f"threshold {band['from']:g}") for x, band in zip(rates, bands, strict=True))
    return [*points, Point(0, 0, "threshold 1")]


def _importances(tries: Sequence[Figures]) -> Iterator[str]:
    if not (known := [one for one in tries if one.get("importance")]):
        return
    most = {column: max(one["importance"][column] for one in known) for column in known[0]["importance"]}
    ranked, longest = sorted(most, key=lambda column: -most[column]), max(12 / len(known), 3) / max(most.values())

    def table(columns: Sequence[str]) -> str:
        rows = [["column", *(escape(printable(one["try"])) for one in known)]]
        for column in columns:
            shares = (one["importance"][column] for one in known)
            bars = (f'<span class="bar" style="width:{share * longest:.2f}rem"></span>{share:.1%}' for share in shares)
            rows.append([escape(printable(column)), *bars])
        return _table(rows, escaped=True)

    used = [column for column in ranked if most[column] >= _NO_IMPORTANCE]
    yield "<h2>Importance</h2><p>Each column's share of all that the columns add to or take from the scores.</p>"
    yield table(used[: printing.MOST_COLUMNS_SHOWN])
    if lesser := used[printing.MOST_COLUMNS_SHOWN :]:
        yield _folded(f"Lesser columns: {len(lesser):,}", table(lesser), filed=True)
    if idle := ranked[len(used) :]:
        yield _folded(f"Columns of no importance: {len(idle):,}", _said(", ".join(map(printable, idle))))


def _tables(job: Job, tries: Sequence[Figures]) -> Iterator[str]:
    for name, title in (("bands", "Choosing a threshold"), ("confusion", "Confusion")):
        for at, one in enumerate(one for one in tries if one.get(name)):
            if not at:
                heading, _ = printing.cells_of(name, one[name], job.schema)
                yield f"<h2>{title}</h2>{_said(f'The table has {heading}.')}"
            yield f"<h3>{escape(printable(one['try']))}</h3>" * (len(tries) > 1) + _counts(job, name, one[name])


def _of_groups(job: Job, result: Figures) -> Iterator[str]:
    groups = {name: one for name, one in result.get("groups", {}).items() if any(map(one.get, TABLES))}
    if groups:
        yield f"<h2>Tables by {escape(printable(result['by']))}</h2>"
    for group, one in groups.items():
        tables = (f"<h3>{name.capitalize()}</h3>{_counts(job, name, one[name])}" for name in TABLES if one.get(name))
        yield _folded(escape(printable(group)), "".join(tables), filed=True)


def _counts(job: Job, name: str, value: Any) -> str:
    if name == "importance":
        used = {column: share for column, share in value.items() if share >= _NO_IMPORTANCE}
        return _table([["column", "share"], *printing.cells_of(name, used, job.schema)[1]])
    if name != "bands" or not (empty := [band for band in value if not any(band["rows"])]):
        return _table(printing.cells_of(name, value, job.schema)[1])
    table = _table(printing.cells_of(name, [band for band in value if any(band["rows"])], job.schema)[1])
    spans = ", ".join(f"{band['from']:g} to {band['to']:g}" for band in empty)
    return table + _folded(f"Empty bands: {len(empty)}", _said(spans))


def _said(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def _folded(summary: str, content: str, *, filed: bool = False) -> str:
    """What is `filed` unfolds in print."""
    return f"<details{' class=filed' * filed}><summary>{summary}</summary>{content}</details>"


def _side_by_side(charts: Iterable[str]) -> str:
    return f'<div class="charts">{"".join(f"<div>{chart}</div>" for chart in charts)}</div>'


def _table(cells: Sequence[Sequence[str]], escaped: bool = False) -> str:
    head, *rows = cells if escaped else ([escape(cell) for cell in row] for row in cells)
    body = "".join(f"<tr><th>{row[0]}</th>{''.join(f'<td>{cell}</td>' for cell in row[1:])}</tr>" for row in rows)
    top = "".join(f"<th>{cell}</th>" for cell in head)
    return f'<div class="wide"><table><thead><tr>{top}</tr></thead><tbody>{body}</tbody></table></div>'
