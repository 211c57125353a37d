"""Writing a job file for people to read. Names and labels stand in strings alone, never in comments."""

from arbor.job import Job, format_size
from arbor.job.read import FORMAT
from arbor.schema import Column

_MODEL_NOTES = {
    "model": "xt: extra-trees, rf: random forest, dt: one tree",
    "trees": "auto: 50, or 1 for dt",
    "features": "drawn for each tree; auto: 128 for xt, half of them for rf",
    "samples": "rows drawn for each tree of rf; auto: as many as there are",
    "bins": "dt and rf",
    "binning": "quantile or width",
    "split": "binary or multiway",
    "min_fraction": "a node with at most this share of the rows is not split",
}


def job_text(job: Job) -> str:
    """A commented job.toml, from which `load_job` gives `job` back."""
    schema = job.schema
    lines = [
        "# This file is PUBLIC: both parties, the dealer and every data owner read all of it.",
        "# Check that its names, bounds, categories and classes give nothing away, then send each a copy.",
        _line("format", FORMAT),
        "",
        "[addresses]  # where the others dial a role; party1 needs one only if party0 has none",
        *(_address(job, role, port) for role, port in (("dealer", 7002), ("party0", 7000), ("party1", 7001))),
        *(_learning(job) if schema.columns else ()),
        "",
        "[run]",
        _line("memory", format_size(job.memory), "for each process"),
        _line("workers", job.workers),
        _optional("worker_ports", job.worker_ports, 7100, "the first of 2 x workers ports; else any free ones"),
        _line("timeout", job.timeout, "seconds of silence after which a peer counts as stalled"),
        _line("wait", job.wait, "seconds to wait for the others to start"),
    ]
    if schema.columns:
        lines += ["", "[columns]  # their order counts; a number, or a date in days since 1970, lies within ±bound"]
        lines += map(_column, schema.columns)
    return "\n".join(lines) + "\n"


def _learning(job: Job) -> list[str]:
    schema = job.schema
    return [
        "",
        "[data]",
        _line("label", schema.label),
        _line("classes", schema.classes),
        _optional("id_column", job.id_column, "id", "only if the parties hold different columns of the same rows"),
        _line("bits", schema.bits, "the precision of a number"),
        "",
        "[model]",
        *(_line(key, value, _MODEL_NOTES.get(key)) for key, value in vars(job.settings).items()),
        *_select(job),
        "",
        "[results]  # who learns them: party0, party1 or both",
        _line("predictions_to", job.predictions_to, "asker: the party that brought the rows"),
        _line("score_to", job.score_to),
    ]


def _address(job: Job, role: str, port: int) -> str:
    address = job.addresses.get(role)
    return _optional(role, str(address) if address else None, f"{role}.example.org:{port}")


def _select(job: Job) -> list[str]:
    lines = [
        "",
        "[select]  # tries each [[select.try]] table, which holds the keys that differ from [model]",
        _line("held_out", job.held_out, "the share of the rows on which they are scored"),
    ]
    for choice in job.choices:
        lines += ["", "[[select.try]]"]
        lines += (_line(key, value) for key, value in vars(choice).items() if value != getattr(job.settings, key))
    return lines


def _column(column: Column) -> str:
    if column.kind == "text":
        fields = _line("categories", column.categories)
    elif column.kind == "date":
        fields = f"{_line('kind', column.kind)}, {_line('bound', column.bound)}"
    else:
        fields = _line("bound", column.bound)
    return f"{_value(column.name)} = {{ {fields} }}"


def _optional(key: str, value: object, example: object, note: str | None = None) -> str:
    return f"# {_line(key, example, note)}" if value is None else _line(key, value, note)


def _line(key: str, value: object, note: str | None = None) -> str:
    return f"{key} = {_value(value)}" + (f"  # {note}" if note else "")


def _value(value: object) -> str:
    """`value` in TOML, on one line."""
    import tomli_w

    if isinstance(value, tuple):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    text = tomli_w.dumps({"v": "auto" if value is None else value}).removeprefix("v = ").removesuffix("\n")
    # TOML lets a string hold invisible characters, with which an editor may break or reorder the line.
    return "".join(char if char.isprintable() else f"\\U{ord(char):08x}" for char in text)
