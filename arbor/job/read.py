"""Reading a job file, and refusing whatever in it the roles could not run."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from arbor.errors import InputError
from arbor.job import Job, format_size, parse_size
from arbor.job.table import Table, repeated, shown
from arbor.schema import Column, Schema
from arbor.text import printable, quoted
from arbor_net.address import Address
from arbor_protocols.trees.settings import CHOICES, RANGES, Settings, SettingsError

FORMAT = 1

_MOST_BYTES = 64 * 2**20
_MOST_WORKERS = 1024
_MOST_SECONDS = 10**8  # three years: far past any use, and within what the system's timers hold
_KEYS = {
    "addresses": ("dealer", "party0", "party1"),
    "data": ("label", "classes", "id_column", "bits"),
    "model": tuple(vars(Settings())),
    "select": ("held_out", "try"),
    "results": ("predictions_to", "score_to"),
    "run": ("memory", "workers", "worker_ports", "timeout", "wait"),
}


def load_job(path: Path, *, needs_table: bool = True) -> Job:
    """The job in the file at `path`. One for a protocol of the user's own need not describe a table."""
    with _at(path):
        text = _text(path)
    return parse_job(text, path, needs_table=needs_table)


def parse_job(text: str, path: Path, *, needs_table: bool = True) -> Job:
    with _at(path):
        return _job(_document(text), needs_table)


@contextmanager
def _at(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{printable(str(path))}: {error}") from None


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}. Name a job file, or make one with `arbor init`.") from None
    if len(content) > _MOST_BYTES:
        raise InputError(f"is larger than {format_size(_MOST_BYTES)}. Name a job file, as made by `arbor init`.")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        raise InputError("is not UTF-8 text. If it is a job file, save it again as UTF-8.") from None


def _document(text: str) -> dict[str, Any]:
    import tomllib

    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        # The line itself is not shown: a file named by mistake may be private.
        if re.match("Cannot (overwrite|declare|mutate|redefine)|Duplicate", str(error)):
            advice = "A column, key or table is given twice: remove one"
        else:
            advice = "Mend that line, or make a new job file with `arbor init`"
        raise InputError(f"is not valid TOML: {printable(str(error))}. {advice}.") from None
    except (ValueError, RecursionError):
        raise InputError("holds a value too long or too deeply nested to read. Remove it.") from None


def _job(document: dict[str, Any], needs_table: bool) -> Job:
    _check_format(document)
    _check_places(document)
    root = Table("", document, ("format", *_KEYS, "columns"))
    addresses, data, model, select, results, run = (root.table(name, keys) for name, keys in _KEYS.items())
    described = needs_table or "data" in root or "columns" in root
    schema = _schema(data, root.table("columns", None)) if described else Schema((), "", ())
    settings = _settings(model, Settings(), schema)
    workers = run.whole("workers", 1, _MOST_WORKERS, Job.workers)
    return Job(
        schema,
        settings,
        choices=_choices(select, settings, schema),
        held_out=select.positive("held_out", Job.held_out, below=1),
        id_column=_id_column(data, schema),
        memory=_memory(run),
        workers=workers,
        timeout=run.positive("timeout", Job.timeout, below=_MOST_SECONDS),
        wait=run.positive("wait", Job.wait, below=_MOST_SECONDS),
        addresses=_addresses(addresses),
        worker_ports=run.whole("worker_ports", 1, 65536 - 2 * workers) if "worker_ports" in run else None,
        predictions_to=results.choice("predictions_to", ("asker", "party0", "party1", "both"), Job.predictions_to),
        score_to=results.choice("score_to", ("party0", "party1", "both"), Job.score_to),
    )


def _check_format(document: dict[str, Any]) -> None:
    """Before all else, since a newer format may have keys that would pass for misspellings."""
    version = document.get("format")
    if isinstance(version, int) and version > FORMAT:
        raise InputError(f"format: is {shown(version)}, but this arbor reads format {FORMAT}. Upgrade arbor.")
    if version != FORMAT or version is True:
        raise InputError(f"format: a job file starts with `format = {FORMAT}`. Add that, or use `arbor init`.")


def _check_places(document: dict[str, Any]) -> None:
    """A line added in the wrong place is spelt correctly, so it needs other advice than a misspelt one."""
    homes = {key: name for name, keys in _KEYS.items() for key in keys}
    for name, table in document.items():
        if name in homes and not isinstance(table, dict):
            raise InputError(f"{name}: belongs under [{homes[name]}]. Move it there.")
        if isinstance(table, dict) and (name in _KEYS or name == "columns"):
            for key, value in table.items():
                if homes.get(key, name) != name and not isinstance(value, dict):
                    raise InputError(f"{name}.{key}: belongs under [{homes[key]}]. Move it there.")


def _schema(data: Table, columns: Table) -> Schema:
    schema = Schema(
        tuple(_column(name, values) for name, values in columns.values.items()),
        label=data.text("label"),
        classes=tuple(sorted(data.texts("classes", least=2))),
        bits=data.whole("bits", 8, 48, Schema.bits),
    )
    if not schema.columns:
        raise InputError('columns: there are none. Under [columns], add a line like "age" = { bound = 128 } for each.')
    if schema.label in columns:
        raise data.error("label", f"{shown(schema.label)} is also a feature. Remove it from [columns].")
    if (twice := repeated(feature.name for feature in schema.features)) is not None:
        raise InputError(f"columns: two features would be named {shown(twice)}. Rename a column or a category.")
    return schema


def _column(name: str, values: object) -> Column:
    table = Table(f"columns.{quoted(name)}", values, ("kind", "bound", "categories"))
    kind = table.choice("kind", ("number", "date", "text"), "text" if "categories" in table else "number")
    if (unused := "bound" if kind == "text" else "categories") in table:
        raise table.error(unused, f"does not apply to a {kind} column. Give either `bound` or `categories`.")
    if kind == "text":
        return Column(name, kind, categories=table.texts("categories", least=1))
    return Column(name, kind, table.positive("bound"))


def _id_column(data: Table, schema: Schema) -> str | None:
    if "id_column" not in data:
        return None
    name = data.text("id_column")
    if name == schema.label:
        raise data.error("id_column", f"{shown(name)} is also the label. Name the column that identifies a row.")
    if any(name == column.name for column in schema.columns):
        raise data.error("id_column", f"{shown(name)} is also a feature. Remove it from [columns].")
    return name


def _settings(table: Table, base: Settings, schema: Schema) -> Settings:
    changes: dict[str, Any] = {}
    for key, value in table.values.items():
        if value == "auto":
            changes[key] = getattr(Settings(), key)
        elif key in CHOICES:
            changes[key] = table.choice(key, CHOICES[key])
        elif key in RANGES:
            changes[key] = table.whole(key, *RANGES[key])
        elif type(value) in (int, float) and 0 <= value <= 1:
            changes[key] = float(value)
        else:
            raise table.error(key, f"must be a number from 0 to 1, not {shown(value)}.")
    try:
        settings = replace(base, **changes)
        settings.features_per_tree(len(schema.features))
    except SettingsError as error:
        inherited = f' It comes from [model]: to undo that here, add {error.setting} = "auto".'
        raise table.error(error.setting, error.problem + ("" if error.setting in table else inherited)) from None
    return settings


def _choices(select: Table, base: Settings, schema: Schema) -> tuple[Settings, ...]:
    tries = select.values.get("try", [])
    if not isinstance(tries, list):
        raise select.error("try", "must be a list of tables. Start each with [[select.try]], in double brackets.")
    tables = (Table(f"select.try[{position}]", values, _KEYS["model"]) for position, values in enumerate(tries, 1))
    return tuple(_settings(table, base, schema) for table in tables)


def _memory(run: Table) -> int:
    value = run.values.get("memory", format_size(Job.memory))
    if not isinstance(value, str):
        raise run.error("memory", f'must be a size in quotes, like "2GiB", not {shown(value)}.')
    try:
        return parse_size(value)
    except InputError as error:
        raise run.error("memory", str(error)) from None


def _addresses(table: Table) -> dict[str, Address]:
    addresses: dict[str, Address] = {}
    for role in table.values:
        text = table.text(role)
        try:
            address = Address.parse(text)
        except ValueError as error:
            raise table.error(role, str(error)) from None
        if address.port == 0 or address.host in ("0.0.0.0", "::"):
            raise table.error(role, f"nobody can dial {address}. Give the address that the others see; see `--listen`.")
        if address in addresses.values():
            raise table.error(role, f"{address} is another role's too. Give each role a port of its own.")
        addresses[role] = address
    return addresses
