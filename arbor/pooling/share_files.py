"""A data owner's rows, split into one file for each party."""

import math
import operator
import os
from dataclasses import astuple
from pathlib import Path

from arbor import migrate
from arbor.errors import InputError
from arbor.job import Job
from arbor.pooling.holdings import ShareFile
from arbor.pooling.rows import Rows, Use, sharing_flag
from arbor.pooling.tables import checked_table
from arbor.schema import Schema
from arbor.storage import container
from arbor.storage.files import make_folder
from arbor.text import printable
from arbor_net.handshake import fingerprint
from arbor_protocols.core.prg import fresh_key
from arbor_protocols.gates.io import split_in_two


def share_paths(folder: Path) -> list[Path]:
    return [folder / f"party{party}.share" for party in (0, 1)]


def secret_path(folder: Path) -> Path:
    return folder / "owner.secret"


def is_share_file(path: Path) -> bool:
    """Or any other container, which `load_share_file` then refuses under its own name."""
    return bool(container.kind_of(path)) or path.suffix == ".share"


def write_shares(rows: Rows, job: Job, use: Use, name: str, folder: Path) -> None:
    tables = zip(*map(split_in_two, rows.as_share(job.schema, use)), strict=True)
    name = name.encode(errors="backslashreplace").decode()  # that of a file need not be UTF-8
    fields = {"name": name, "sharing": os.urandom(16), "columns": columns_of(job.schema), "task": use.task}
    keys = [b"", b""] if use.labelled else [fresh_key(), fresh_key()]
    if not use.labelled:
        fields["predictions_to"] = job.predictions_to
        make_folder(folder)
        container.store(secret_path(folder), "secret", {"sharing": fields["sharing"], "keys": keys, "ids": rows.echoed})
    with container.writing_together(share_paths(folder), "share") as writers:
        for party, table in enumerate(tables):
            writers[party].finish(
                fields | {"privacy": privacy_of(job), "party": party, "table": table, "key": keys[party]}
            )


def load_share_file(path: Path, job: Job, party: int | None, use: Use) -> ShareFile:
    name = printable(str(path))
    with container.reading(path, "share") as fields:
        if party is not None and fields["party"] != party:
            raise InputError(f"{name}: is the other party's half. Ask its owner for party{party}.share.")
        fields = migrate.share(fields, job.terms(), columns_of(job.schema), job.schema.weight_of_one)
        if fields["columns"] != columns_of(job.schema):
            raise InputError(
                f"{name}: was made for another job, with other columns or classes. Its owner must run `arbor share` "
                "with this one."
            )
        if fields["task"] not in (use.task, *use.also):
            flag = sharing_flag(use.task)
            raise InputError(f"{name}: was not shared for this task. Its owner must run `arbor share {flag}`.")
        if not use.labelled and job.predictions_to not in ("asker", fields["predictions_to"] or job.predictions_to):
            raise InputError(
                f"{name}: its owner has not agreed that its predictions go to {job.predictions_to}. Set "
                '`predictions_to` in the job to "asker" and give --answers DIR, or have it shared again under this job.'
            )
        if not use.labelled and job.predictions_to == "asker" and not fields["key"]:
            raise InputError(f"{name}: has no pad for its owner's answers. Its owner must run `arbor share` again.")
        check_privacy(name, fields["privacy"], job)
        table = checked_table(fields["table"], job.schema, use)
        return ShareFile(
            str(fields["name"]), bytes.fromhex(fields["sharing"].hex()), table, bytes.fromhex(fields["key"].hex())
        )


def check_privacy(name: str, promised: list[float] | None, job: Job) -> None:
    if promised and not all(map(operator.le, privacy_of(job) or [math.inf], promised)):
        epsilon, delta, total = map(float, promised)
        raise InputError(
            f"{name}: was shared for ε = {epsilon:g} at δ = {delta:g}, and for ε = {total:g} in all trainings. "
            "This job promises less.\nUse a job that keeps to those, or ask its owner to share for this one."
        )


def privacy_of(job: Job) -> list[float] | None:
    """What the owner is promised: ε, δ and the total. A job in which one is higher is weaker."""
    budget = job.budget
    return [budget.epsilon, budget.delta, job.settings.total_epsilon or budget.epsilon] if budget else None


def columns_of(schema: Schema) -> bytes:
    """All that the meaning of a share depends on."""
    columns = [[one.name, one.kind, float(one.bound), list(one.categories)] for one in schema.columns]
    label = [schema.label, list(schema.classes), float(schema.label_bound), *(schema.label_range or ())]
    label += astuple(schema.events) if schema.events else ()
    weights = [schema.weight, float(schema.weight_bound)]
    return fingerprint({"columns": columns, "label": label, "weights": weights, "bits": schema.bits})
