"""A further holder's columns, as one share file for each party: the key for the label's holder, and the table."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from arbor.errors import InputError
from arbor.job import Job
from arbor.pooling.blocks import Blocks
from arbor.pooling.holdings import ColumnShare
from arbor.pooling.joining import digests_of, label_holder
from arbor.pooling.rows import Rows, Use, sharing_flag
from arbor.pooling.share_files import check_privacy, columns_of, privacy_of, share_paths
from arbor.storage import container
from arbor.text import printable, quoted
from arbor_net.handshake import fingerprint
from arbor_protocols.blocks.hosted import hide
from arbor_protocols.core import records
from arbor_protocols.core.prg import KEY_BYTES

KIND = "columns"

_NO_ROWS = np.empty((0, 2), np.uint64)


def write_column_shares(rows: Rows, job: Job, place: int, use: Use, folder: Path) -> None:
    """`place` is the holder's among the job's."""
    holder = job.ids.holders[place]
    blocks = Blocks.of(job.schema, holder.columns).of_rows(rows, job.schema)
    key, pseudonyms, table = hide(digests_of(rows.ids or []), blocks)
    fields = {"name": holder.name, "sharing": os.urandom(16), "rows": rows.size, "terms": _terms(job, place)}
    fields |= {"purpose": _purpose(use, bool(job.budget)), "privacy": privacy_of(job)}
    halves: list[dict[str, Any]] = [{"key": key}, {"pseudonyms": pseudonyms, "table": table}]
    with container.writing_together(share_paths(folder), KIND) as writers:
        for party, writer in enumerate(writers):
            writer.finish(fields | {"party": party} | halves[party != label_holder(job)])


def load_column_share(path: Path, job: Job, party: int | None, use: Use) -> ColumnShare:
    name, places = printable(str(path)), {holder.name: at for at, holder in enumerate(job.ids.holders) if at > 1}
    with container.reading(path, KIND) as fields:
        holder, rows = str(fields["name"]), int(fields["rows"])
        again = f"The holder {quoted(holder)} must run `arbor share"
        if party is not None and fields["party"] != party:
            raise InputError(f"{name}: is the other party's file. Ask {quoted(holder)} for party{party}.share.")
        if holder not in places or fields["terms"] != _terms(job, places[holder]):
            raise InputError(f"{name}: was made for another job, with other columns or ids. {again}` with this one.")
        if fields["purpose"] != (purpose := _purpose(use, bool(fields["privacy"]))):
            raise InputError(f"{name}: was not shared for this task. {again} {sharing_flag(purpose)}`.")
        check_privacy(name, fields["privacy"], job)
        sharing = bytes.fromhex(fields["sharing"].hex())
        if fields["party"] == label_holder(job):
            if len(key := bytes.fromhex(fields["key"].hex())) != KEY_BYTES:
                raise ValueError
            return ColumnShare(holder, sharing, rows, key, _NO_ROWS, _NO_ROWS)
        arrays = fields["pseudonyms"], fields["table"]
        words = records.words(Blocks.of(job.schema, job.ids.holders[places[holder]].columns).placeholders(0))
        if [(one.shape, one.dtype) for one in arrays] != [((rows, 2), np.uint64), ((rows, words), np.uint64)]:
            raise ValueError
        return ColumnShare(holder, sharing, rows, b"", *arrays)


def in_order(shares: list[tuple[str, ColumnShare]], job: Job) -> list[ColumnShare]:
    """One for each of the job's further holders, from those that a party was given under these names."""
    ordered = []
    for holder in job.ids.holders[2:]:
        match [(name, share) for name, share in shares if share.name == holder.name]:
            case []:
                raise InputError(f"the job has columns of {quoted(holder.name)}. Add its share file with --data.")
            case [(_, share)]:
                ordered.append(share)
            case [(one, _), (other, _), *_]:
                raise InputError(f"both {one} and {other} come from {quoted(holder.name)}. Give only the newest.")
    return ordered


def _purpose(use: Use, private: bool) -> str:
    """The holder is not there to agree to a run, so it agrees to one of two kinds, or to a protocol.

    A score has no noise, so a holder that was promised an epsilon must agree to it separately.
    """
    if ":" in use.task or (private and use.labelled and not use.learns):
        return use.task
    return "train" if use.labelled else "predict"


def _terms(job: Job, place: int) -> bytes:
    """All that the meaning of the files depends on, and who holds the key."""
    ids = {name: value for name, value in job.ids.terms().items() if name.startswith(f"ids.holder[{place + 1}]")}
    return fingerprint(
        ids | {"all": columns_of(job.schema), "ignore": sorted(job.ids.ignore), "key": label_holder(job)}
    )
