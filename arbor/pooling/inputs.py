"""A party's files, and a data owner's: tables in the clear, and share files."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from arbor.data import Encoded, Note, ReadOptions, encode, read_table
from arbor.errors import InputError
from arbor.job import Job
from arbor.pooling.holdings import Holdings, Lot, Rows
from arbor.schema import Schema
from arbor.storage import container
from arbor.text import printable
from arbor_net.handshake import fingerprint
from arbor_protocols.core.ring import Z2, Z64
from arbor_protocols.gates.io import split_in_two
from arbor_protocols.trees.table import Table


def read_rows(source: Any, schema: Schema, task: str, reading: ReadOptions, note: Note) -> Rows:
    encoded = _encoded(source, schema, task, reading, note, None)
    return Rows(encoded.values, encoded.missing, encoded.labels)


def _encoded(source: Any, schema: Schema, task: str, reading: ReadOptions, note: Note, ids: str | None) -> Encoded:
    table = read_table(source, reading, schema=schema, note=note)
    labels, clamp = task != "predict", task in ("predict", "evaluate")
    return encode(table, schema, labels=labels, clamp=clamp, partial=ids is not None, id_column=ids, note=note)


def read_holdings(paths: Sequence[Path], job: Job, party: int, task: str, reading: ReadOptions, note: Note) -> Holdings:
    paths = sorted(paths)
    if job.id_column is not None:
        if len(paths) != 1 or container.kind_of(paths[0]):
            raise InputError("this job's data is split by columns, so each party gives exactly one table as --data.")
        part = _encoded(paths[0], job.schema, task, reading, note, job.id_column)
        rows = Rows(part.values, part.missing, part.labels if job.schema.label in part.held else None)
        return Holdings([rows], columns=part.held, ids=part.ids)
    holdings, seen = Holdings(), dict[bytes | Path, Path]()
    for path in paths:
        lot = _load_lot(path, job, party, task) if container.kind_of(path) or path.suffix == ".share" else None
        if (identity := lot.sharing if lot else path.resolve()) in seen:
            raise InputError(f"{printable(str(path))}: is the same as {printable(str(seen[identity]))}. Give it once.")
        seen[identity] = path
        if lot:
            holdings.lots.append(lot)
        else:
            holdings.own.append(read_rows(path, job.schema, task, reading, note))
    holdings.lots.sort(key=lambda lot: lot[:2])
    return holdings


def share_paths(folder: Path) -> list[Path]:
    return [folder / f"party{party}.share" for party in (0, 1)]


def write_shares(rows: Rows, job: Job, task: str, name: str, folder: Path) -> None:
    tables = zip(*map(split_in_two, rows.as_share(len(job.schema.classes))), strict=True)
    fields = {"name": name, "sharing": os.urandom(16), "job": _consent(job), "task": task}
    with container.writing_together(share_paths(folder), "share") as writers:
        for party, table in enumerate(tables):
            writers[party].finish(fields | {"party": party, "table": table})


def _load_lot(path: Path, job: Job, party: int, task: str) -> Lot:
    name = printable(str(path))
    with container.reading(path, "share") as fields:
        if fields["party"] != party:
            raise InputError(f"{name}: is the other party's half. Ask its owner for party{party}.share.")
        if fields["job"] != _consent(job):
            raise InputError(f"{name}: was made for another job. Its owner must run `arbor share` with this one.")
        if task != fields["task"] and {task, fields["task"]} != {"train", "select"}:
            raise InputError(f"{name}: was not shared for this task. Its owner must run `arbor share --task {task}`.")
        table = Table(*fields["table"])
        features, classes, rows = len(job.schema.features), len(job.schema.classes), table.values.shape[1]
        expected = [((features, rows), Z64), ((features, rows), Z2), ((classes, rows), Z2)]
        if [(part.shape, part.ring) for part in table] != expected:
            raise ValueError
        return Lot(str(fields["name"]), bytes.fromhex(fields["sharing"].hex()), table)


def _consent(job: Job) -> bytes:
    """An owner agrees to what is computed and who learns it, but not to the machines that do it."""
    return fingerprint({name: value for name, value in job.terms().items() if not name.startswith("run.")})
