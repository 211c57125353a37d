"""Figures as text and as JSON, and the notes that go with them."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

from arbor.job import Job
from arbor.job.metrics import TABLES
from arbor.reports.figures import Figures, metrics_in, spelled, why_none
from arbor.schema import Schema
from arbor.text import printable, quoted

Cells = list[list[str]]

CONFIDENCE = 0.95
MOST_COLUMNS_SHOWN = 30
_OF_A_COLUMN = {"missing": ".1%", "information": ".4f"}
_MOST_ACROSS = 4
MAJORITY = "the accuracy of always naming the commonest class"


def remarks(job: Job, figures: Figures) -> Iterator[str]:
    for name, value in metrics_in(figures).items():
        if value is None and name not in figures.get("withheld", ()):
            yield f"{name} has no value, as {why_none(name)}."
    yield from withholding(job, [figures, *figures.get("groups", {}).values()])


def folds_left_out(name: str, scored: int, folds: int) -> str:
    return f"{name} leaves out {folds - scored} of the {folds} folds, in which {why_none(name)}. Try fewer folds."


def withholding(job: Job, results: Sequence[Figures]) -> Iterator[str]:
    public = ", or with a public model too few that the partner has" * bool(job.id_columns and not job.exact_answers)
    few = f"too few rows whose labels we lack{public}"
    if names := dict.fromkeys(name for one in results for name in one.get("withheld", ())):
        yield (
            f"What is withheld ({', '.join(names)}) covers {few}. Or it would give such a figure away. `min_rows` "
            f"under [results] in the job is {job.min_rows}."
        )
    if any(one.get("bands") and len(one["bands"]) <= len(job.edges) for one in results):
        yield f"Some bands are joined, since they held {few}."


def as_text(figures: Figures, rows: int, schema: Schema) -> str:
    lines = []
    for name, value in metrics_in(figures).items():
        if isinstance(value, list | dict):
            lines += _table(name, value, schema)
        else:
            lines.append(f"{name:<9} {number(figures, name)}{_aside(figures, name, rows, schema)}")
    if groups := figures.get("groups"):
        names = [name for name in metrics_in(figures) if name not in TABLES]
        lines += ["", *aligned(group_cells(groups, figures["by"], names)), *_tables(groups, "group", schema)]
    return "\n".join(lines) + "\n"


def _aside(figures: Figures, name: str, rows: int, schema: Schema) -> str:
    if figures[name] is None:
        return "" if name in figures.get("withheld", ()) else f", as {why_none(name)}"
    if name == "accuracy":
        return f" (by the weights in {quoted(schema.weight)})" if schema.weight else (
            f" ({round(figures[name] * rows):,} of {rows:,} rows)"
        )  # fmt: skip
    return f" ({MAJORITY})" if name == "majority" else ""


def as_json(job: Job, result: Figures, rows: int) -> str:
    schema, beside = job.schema, dict[str, Any](rows=rows)
    if result.get("accuracy") is not None and not schema.weight:
        beside["correct"] = round(result["accuracy"] * rows)
    if schema.classes and result.keys() & {"confusion", "bands", "tries"}:
        beside["classes"] = schema.classes
    if "bands" in job.opened_metrics:
        beside["positive"] = schema.positive_class
    return json.dumps(beside | result) + "\n"


def tries_as_text(result: Figures, rows: int, schema: Schema) -> str:
    """One table of all the single numbers, one of the gains, and then each try's own tables."""
    tries, lines = result["tries"], []
    if tries[0]["spread"]:
        lines = [*aligned(try_cells(tries)), f"{what_tries_show(result, rows)}."]
    if gains := gain_cells(tries):
        lines += ["", *aligned(gains), f"{what_gains_show(result)}."]
    tables = _tables({one["try"]: one for one in tries}, "try", schema)
    return "\n".join([*lines, *(tables if lines else tables[1:])]) + "\n"


def columns_as_text(result: Figures, schema: Schema) -> str:
    """The most telling column comes first."""

    def row(name: str, one: Figures) -> list[str]:
        figures = (("-" if one[key] is None else f"{one[key]:{form}}") for key, form in _OF_A_COLUMN.items())
        return [printable(name), *(["withheld"] * len(_OF_A_COLUMN) if "withheld" in one else figures)]

    ranked = sorted(result["columns"].items(), key=lambda pair: -(pair[1]["information"] or 0))
    what = (
        "the information value of a column's bins"
        if schema.classes
        else "the share of the variance that its bins explain"
    )
    table = aligned([["column", *_OF_A_COLUMN], *(row(*pair) for pair in ranked)])
    return "\n".join([*table, f"The information is {what}.", ""])


def what_tries_show(result: Figures, rows: int) -> str:
    has_spread = any(spread is not None for one in result["tries"] for spread in one["spread"].values())
    return (
        f"Each is the mean{' ± the standard deviation' * has_spread} over {result['folds']} folds of the {rows:,} rows"
    )


def what_gains_show(result: Figures) -> str:
    has_interval = any(gain[0] is not None for one in result["tries"] for gain in one.get("gain", {}).values())
    interval = f", with a {CONFIDENCE:.0%} interval" * has_interval
    return f"A gain is how much better a try is than {quoted(result['tries'][0]['try'])}{interval}"


def number(figures: Figures, name: str) -> str:
    """With its spread, if it has one."""
    if name in figures.get("withheld", ()):
        return "withheld"
    spread = figures.get("spread", {}).get(name)
    return spelled(name, figures.get(name)) + ("" if spread is None else f" ± {spelled(name, spread)}")


def gain_text(name: str, gain: Sequence[float | None]) -> str:
    low, mean, high = (spelled(name, value, "+") for value in gain)
    return mean if gain[0] is None else f"{mean} ({low} to {high})"


def try_cells(tries: Sequence[Figures]) -> Cells:
    names = list(tries[0]["spread"])
    rows = ([printable(one["try"]), *(number(one, name) for name in names)] for one in tries)
    return _upright([["try", *names], *rows])


def gain_cells(tries: Sequence[Figures]) -> Cells:
    names = list(tries[-1].get("gain", ()))
    rows = ([printable(one["try"]), *(gain_text(name, one["gain"][name]) for name in names)] for one in tries[1:])
    return _upright([["gain", *names], *rows]) if names else []


def _upright(cells: Cells) -> Cells:
    """Many metrics of few tries would make a table too wide to read."""
    return [list(row) for row in zip(*cells, strict=True)] if len(cells[0]) > max(len(cells), _MOST_ACROSS) else cells


def group_cells(groups: dict[str, Figures], by: str, names: Sequence[str]) -> Cells:
    def row(group: str, one: Figures) -> list[str]:
        size = "" if one["rows"] is None else f"{one['rows']:,}"
        return [printable(group), size, *(number(one, name) if name in one else "" for name in names)]

    return [[printable(by), "rows", *names], *map(row, groups, groups.values())]


def _tables(results: dict[str, Figures], kind: str, schema: Schema) -> list[str]:
    lines = []
    for title, one in results.items():
        if tables := [name for name in TABLES if one.get(name)]:
            lines += ["", f"{kind:<9} {printable(title)}"]
            lines += (line for name in tables for line in _table(name, one[name], schema))
    return lines


def _table(name: str, value: Any, schema: Schema) -> list[str]:
    heading, cells = cells_of(name, value, schema)
    lead = f"{name:<9} "
    return [lead + heading, *(" " * len(lead) + line for line in aligned(cells, named=False))]


def cells_of(name: str, value: Any, schema: Schema) -> tuple[str, Cells]:
    """The heading and the rows of a metric that is no single number."""
    names = list(map(printable, schema.classes))
    if name == "confusion":
        heading, rows = "a row for each label, and a column for each prediction", zip(names, value, strict=True)
        cells = [["", *names], *([label, *map(counted, row)] for label, row in rows)]
    elif name == "bands":
        positive = quoted(schema.positive_class or "")
        heading = f"rows by their probability of {positive}; precision and recall take a band and all above"
        cells = [["from", "to", *names, "observed", "precision", "recall"], *map(_band_cells, value)]
    else:
        heading, ranked = "each column's share of all the contributions", sorted(value, key=value.get, reverse=True)
        cells = [[printable(column), f"{value[column]:.1%}"] for column in ranked[:MOST_COLUMNS_SHOWN]]
        if others := ranked[MOST_COLUMNS_SHOWN:]:
            cells.append([f"{len(others):,} more", f"{sum(map(value.get, others)):.1%}"])
    return heading, cells


def counted(rows: float) -> str:
    """With weights, a count need not be whole."""
    return f"{rows:,.2f}".removesuffix(".00")


def aligned(cells: Cells, *, named: bool = True) -> list[str]:
    """Numbers stand to the right, and names in the first column to the left."""
    first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    justified = str.ljust if named else str.rjust
    return ["  ".join([justified(row[0], first), *map(str.rjust, row[1:], widths)]).rstrip() for row in cells]


def _band_cells(band: Figures) -> list[str]:
    shares = ("-" if band[key] is None else f"{band[key]:.1%}" for key in ("observed", "precision", "recall"))
    return [f"{band['from']:g}", f"{band['to']:g}", *map(counted, band["rows"]), *shares]
