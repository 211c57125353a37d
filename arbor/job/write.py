"""Writing a job file for people to read. Names and labels stand in strings alone, never in comments."""

from arbor.job.agreement import Job
from arbor.job.keys import FORMAT, keys_of
from arbor.job.matching import Matching, id_column_of
from arbor.job.settings import spelled_settings
from arbor.job.tries import OF_GB
from arbor.schema import Column, Reading
from arbor_protocols.privacy.budget import USUAL_DELTA
from arbor_protocols.trees.settings import Settings

PORTS = {"dealer": 7012, "party0": 7010, "party1": 7011}  # macOS keeps 7000 for itself

_MODEL_NOTES = {
    "model": "xt: extra-trees, rf: random forest, dt: one tree, gb: boosting",
    "trees": "auto: 50, or 1 for dt",
    "features": "drawn for each tree; auto: 128 for xt; half of them for rf, or all for a number",
    "samples": "rows drawn for each bootstrap; auto: as many as there are",
    "bins": "auto: 32 capped bins, or 16 others",
    "binning": "capped, quantile or width; auto: capped, but xt cuts at random",
    "split": "binary or multiway",
    "min_fraction": "a node with at most this share of the rows is not split",
    "sampling": "for rf: halves or bootstrap; auto: halves, unless samples is given",
    "learning_rate": "for gb; auto: 0.25, or 0.1 for counts and survival",
    "subsample": "for gb: the share of the rows that each tree draws",
    "colsample": "for gb: the share of the features that each tree draws",
    "cutsample": "for gb: the share of the cuts that each tree tries; auto: 0.5, or 1 for numbers, few trees, few bins",
    "l2": "for gb: a leaf's step is damped as if it had so many more rows, or so much more Hessian",
    "monotone": 'for gb: like { "debt" = 1, "income" = -1 }, with which the prediction only rises or falls',
    "min_leaf": "the fewest rows in a branch; auto: no limit but the model's own",
    "class_weight": '"balanced", or like { "no" = 1, "yes" = 9 }; auto: all weigh 1',
}
_BUDGET = {
    "epsilon": (1, 'for a model that may be published; best with depth and learning_rate on "auto"'),
    "delta": (USUAL_DELTA, "with epsilon: about the chance that its guarantee fails"),
    "total_epsilon": (2, "what all trainings in the job's folder may come to; else epsilon"),
}
_PRIVATE_NOTES = dict.fromkeys(("trees", "depth"), "auto: as epsilon and the rows afford") | {
    "learning_rate": "auto: 0.6"
}


def job_text(job: Job) -> str:
    """A commented job.toml, from which `load_job` gives `job` back."""
    schema = job.schema
    lines = [
        "# This file is PUBLIC: every role and every data owner reads all of it.",
        "# Check that its names, bounds, categories and classes give nothing away, then send each a copy.",
        _line("format", FORMAT),
        *([_line("chosen", job.chosen, "defaults that `arbor merge` takes for choices")] if job.chosen else []),
        "",
        "[addresses]  # where the others dial a role; party1 needs one only if party0 has none",
        *(_address(job, role, port) for role, port in PORTS.items() if role in (*job.roles, *job.addresses)),
        *(_learning(job) if schema.columns or schema.label else ()),
        "",
        "[run]",
        *_keys(job, "run"),
    ]
    if job.certificates:
        lines += ["", "[certificates]  # by which the roles know each other; each keeps its key beside the job"]
        lines += (_line(role, certificate) for role, certificate in sorted(job.certificates.items()))
    if schema.columns:
        lines += ["", "[columns]  # their order counts; a number, or a date in days since 1970, lies within ±bound"]
        lines += (column_line(column) for column in schema.columns)
    return "\n".join(lines) + "\n"


def _learning(job: Job) -> list[str]:
    model = spelled_settings(job.settings, job.schema)
    of_gb = () if job.settings.model == "gb" else (*_BUDGET, *OF_GB)
    lines = [
        "",
        "[data]",
        *_data(job),
        *(_ids(job.ids) if job.id_columns else ()),
        *_reading(job.schema.reading),
        "",
        "[model]",
        *(_setting(key, value, job.settings) for key, value in model.items() if key not in {"without", *of_gb}),
        "",
        "[select]  # select and compare try each [[select.try]] table, which holds the keys that differ from [model]",
        *_keys(job, "select"),
    ]
    for choice in job.choices:
        lines += ["", "[[select.try]]"]
        lines += (
            _line(key, value) for key, value in spelled_settings(choice, job.schema).items() if value != model[key]
        )
    return [*lines, "", "[results]  # who learns them: party0, party1 or both", *_keys(job, "results")]


def _setting(key: str, value: object, settings: Settings) -> str:
    if key in _BUDGET:
        return _optional(key, value, *_BUDGET[key])
    return _line(key, value, (_MODEL_NOTES | _PRIVATE_NOTES if settings.budget else _MODEL_NOTES).get(key))


def _data(job: Job) -> list[str]:
    schema = job.schema
    lines = _label(job) if schema.label or schema.classes else ["# No label yet: `arbor merge` takes the other job's."]
    lines.append(_optional("weight", schema.weight, "weight", "a column; a row of weight 2 counts as two rows"))
    lines.append(_optional("weight_bound", schema.weight_bound or None, 16, "a weight lies from 0 to this"))
    return [*lines, *_keys(job, "data"), _line("bits", schema.bits, "the precision of a number")]


def _label(job: Job) -> list[str]:
    schema = job.schema
    lines = [_line("label", schema.label)]
    lines.append(_line("target", schema.target, "class, number, count or survival"))
    if events := schema.events:
        lines += [_line("label_bound", schema.label_bound, "no count is larger")] * (events.target == "count")
        lines.append(_optional(events.key, events.column, "years", "a column, which the label's holder has"))
        return [
            *lines,
            _optional(f"{events.key}_bound", events.bound if events.column else None, 2, "its largest value"),
        ]
    if schema.label_range:
        return [*lines, _line("label_range", schema.label_range, "in place of `label_bound`, for labels far from 0")]
    if schema.target == "number":
        return [*lines, _line("label_bound", schema.label_bound, "the label lies within ± this")]
    lines.append(_line("classes", schema.classes))
    if schema.positive_class:
        lines.append(_line("positive", schema.positive_class, "the class that thresholds and bands are about"))
    return lines + [_line("rarer", schema.rarer, "in the sample, and so the default of `positive`")] * bool(
        schema.rarer
    )


def _ids(matching: Matching) -> list[str]:
    lines = [
        "",
        "[ids]  # the label's holder learns how many ids match, and nobody which",
        _line("match", matching.join, "left: all of the label holder's ids; inner: those that both have; or equal"),
        _line("min_match", matching.min_match, "a training stops unless over this share of the shorter list matches"),
        _line("ignore", matching.ignore, "so P1 is p1, 12 34 is 1234, 007 is 7, and 1.0 is 1"),
    ]
    for party, holder in enumerate(matching.holders):
        whose = "a further holder's" if holder.name else f"party {party}'s"
        lines += ["", "[[ids.holder]]" + f"  # {whose} file" * (len(matching.holders) > 1)]
        lines += [_line("name", holder.name)] * bool(holder.name) + [_line("columns", holder.columns)]
        if holder.summarised is not None:
            lines.append(_line("summarise", holder.summarise, "the file's columns, of which an id's rows become one"))
        if own := holder.id_columns:
            lines.append(_line("id_column", id_column_of(own)))
        if holder.renamed:
            lines.append(_line("renamed", dict(holder.renamed), "each name in this job, and the name in the file"))
    return lines


def _reading(reading: Reading) -> list[str]:
    lines = [_line(key, value) for key, value in vars(reading).items() if value]
    return (
        ["", "[reading]  # what the cells of every table mean, as the flags of these names say", *lines]
        if lines
        else []
    )


def _keys(job: Job, section: str) -> list[str]:
    lines = []
    for key in keys_of(section):
        if key.quiet and getattr(job, key.name) == getattr(Job, key.name):
            continue
        value = None if (field := getattr(job, key.name)) is None else key.spell(field)
        example = key.example
        lines.append(
            _line(key.name, value, key.note) if example is None else _optional(key.name, value, example, key.note)
        )
    return lines


def _address(job: Job, role: str, port: int) -> str:
    address = job.addresses.get(role)
    return _optional(role, str(address) if address else None, f"{role}.example.org:{port}")


def column_line(column: Column) -> str:
    fields = [_line("kind", column.kind)] if column.kind == "date" else []
    fields.append(_line("categories", column.categories) if column.kind == "text" else _line("bound", column.bound))
    if column.whole:
        fields.append(_line("whole", True))
    if column.others:
        fields.append(_line("others", True))
    return f"{toml_value(column.name)} = {{ {', '.join(fields)} }}"


def _optional(key: str, value: object, example: object, note: str | None = None) -> str:
    return f"# {_line(key, example, note)}" if value is None else _line(key, value, note)


def _line(key: str, value: object, note: str | None = None) -> str:
    return f"{key} = {toml_value(value)}" + (f"  # {note}" if note else "")


def toml_value(value: object) -> str:
    """`value` in TOML, on one line."""
    import tomli_w

    if isinstance(value, tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, dict):
        return f"{{ {', '.join(_line(toml_value(name), item) for name, item in value.items())} }}"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    text = tomli_w.dumps({"v": "auto" if value is None else value}).removeprefix("v = ").removesuffix("\n")
    # TOML lets a string hold invisible characters, with which an editor may break or reorder the line.
    return "".join(char if char.isprintable() else f"\\U{ord(char):08x}" for char in text)
