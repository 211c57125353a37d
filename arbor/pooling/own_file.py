"""A party's or an owner's own table under a job: which columns it must have, its ids, and all that does not fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from arbor.data import Encoded, Note, RawTable, ReadOptions, encode
from arbor.data.cells.naming import schema_names
from arbor.data.ids import Ids, as_written, read_with_ids
from arbor.data.limits import too_large
from arbor.data.misfits import misfits
from arbor.data.notes import listed, shown
from arbor.data.summary import summarised
from arbor.data.widening import renamed
from arbor.errors import InputError
from arbor.job import Job
from arbor.job.write import job_text
from arbor.pooling.arrangement import Source
from arbor.pooling.grouping import grouped
from arbor.pooling.hints import cut_hints
from arbor.pooling.rounding import Rounding
from arbor.pooling.rows import Rows, Use, check_room, one_row_each, rows_in_use
from arbor.schema import Reading, Schema
from arbor_protocols.core.hollow import Array


@dataclass(frozen=True)
class _Part:
    """What one file must hold, under the file's own names."""

    schema: Schema
    id_columns: tuple[str, ...]
    in_job: dict[str, str]  # the job's name for each
    partial: bool  # the job does not say who holds which column, so any will do
    raw: Schema | None = None  # the file's columns, if those of the schema are their summaries

    def fit(self, table: RawTable, use: Use) -> tuple[int, int]:
        """How many of its columns the table has, and minus how many it lacks."""
        targets = [self.schema.label, self.schema.span] * use.labelled + [self.schema.weight] * use.learns
        needed = [*self.id_columns, *self.features, *filter(None, targets)]
        found = sum(table.lexicon.find(name) is not None for name in needed)
        return found, found - len(needed)

    def has_label(self, table: RawTable) -> bool:
        return bool(self.schema.label) and (not self.partial or table.lexicon.find(self.schema.label) is not None)

    @property
    def features(self) -> set[str]:
        return {column.name for column in (self.raw or self.schema).columns}


def read_own(
    source: Source, job: Job, party: int | None, use: Use, reading: ReadOptions, note: Note, echoed: Sequence[str] = ()
) -> Rows:
    """The file's rows, with the job's features. `echoed` are columns to keep as written. The error lists every misfit.

    In a split by columns, `party` is 2 or more for a further holder, and None if the file may be anybody's.
    """
    parts, notes, use = _parts(job), list[str](), use._replace(private=use.learns and bool(job.budget))
    spelt = [*(name for part in parts for name in part.id_columns), *echoed]
    part, every_row = parts[(party or 0) % len(parts)], not use.labelled and not job.id_columns
    table = read_with_ids(source, reading, part.raw or part.schema, spelt, notes.append, every_row=every_row)
    if (better := _whose(table, parts, party, use)) is not part:
        part, notes = better, []
        table = read_with_ids(source, reading, part.raw or part.schema, spelt, notes.append, every_row=every_row)
    for text in notes:
        note(text)

    notes = []
    ids, faults, repeats = _ids(table, job, part, notes.append)
    if part.raw:
        if ids is None:
            raise _refusal(faults, [])
        table = summarised(table, ids, Ids.of(table, part.id_columns).columns, part.raw, note)
        ids, repeats = [name for name in dict.fromkeys(ids) if name], ""
        part = replace(part, schema=replace(part.schema, reading=Reading()))  # a sum of -1 is no marker of a gap
    check_room(table, job.schema, rows_in_use(table, part.schema, use), job.memory)
    flags = {"labels": use.labelled and bool(part.schema.label), "clamp": use.clamped, "partial": part.partial}
    flags["private"] = use.private
    if repeats and _is_looked_up(job, part, table, party, use):
        faults.append(repeats)
    elif repeats and use.private:
        faults.append(one_row_each(repeats, "An epsilon covers one row a person"))
    try:
        encoded = encode(table, part.schema, weights=use.labelled, note=notes.append, **flags)
    except InputError as error:
        messages, mended = misfits(table, part.schema, **flags)
        raise _refusal([*faults, *(messages or [str(error)])], _mending(job, part, mended)) from None
    except MemoryError:
        raise too_large(table.name) from None
    kept = np.arange(table.rows)[encoded.rows]
    if ids is not None and job.ids.join == "equal" and len(kept) < table.rows:
        faults.append(_unlabelled(table, part, kept))
    if faults:
        raise _refusal(faults, [])
    for text in notes:
        note(text)
    if rounding := Rounding.of(encoded, part.schema):
        if not use.learns:
            rounding.check_scorable(table.name)
        rounding.tell(note)
    rows = _with_all_features(encoded, job, part)
    if use.learns:
        for hint in cut_hints(rows, job.schema, job.tried if use.task == "select" else [job.settings]):
            note(hint)
    ids = ids if ids is None or len(kept) == len(ids) else [ids[row] for row in kept.tolist()]
    rows = replace(rows, ids=ids, echoed=as_written(table, echoed), repeats=repeats)
    return grouped(rows, table, kept, job, use.task, note)


def _parts(job: Job) -> list[_Part]:
    if not job.ids.holders:
        return [_Part(job.schema, job.id_columns, {n: n for n in schema_names(job.schema)}, bool(job.id_columns))]
    parts = []
    for holder in job.ids.holders:
        in_file = {name: holder.name_in_file(name) for name in holder.columns}
        in_job = {file_name: name for name, file_name in in_file.items()}
        raw = None if holder.summarised is None else Schema(holder.summarised, "", (), reading=job.schema.reading)
        parts.append(_Part(renamed(job.schema, in_file), holder.id_columns or job.id_columns, in_job, False, raw))
    return parts


def _whose(table: RawTable, parts: list[_Part], party: int | None, use: Use) -> _Part:
    """The parties may have changed places since the job was merged, if their files can always be told apart."""
    if len(parts) > 2 and party not in (0, 1):
        return parts[party] if party else max(parts, key=lambda part: part.fit(table, use)[::-1])
    own, other = parts[:2][(party or 0) % len(parts)], parts[:2][(1 - (party or 0)) % len(parts)]
    holds_both = not own.fit(table, use)[1] and own.features and own.features.isdisjoint(other.features)
    if other.fit(table, use) <= own.fit(table, use) or holds_both:
        return own
    if party is not None and own.features == other.features:
        raise InputError(
            f"{table.name} has the columns that the job expects of party {1 - party}.\nRun it with --id {1 - party}, "
            "or merge the jobs in the other order. The files' features have the same names, so the order counts."
        )
    return other


def _is_looked_up(job: Job, part: _Part, table: RawTable, party: int | None, use: Use) -> bool:
    """Whether it is sure to be. In a prediction, it may take the other party's file or the model to tell."""
    if use.labelled or job.predictions_to == "asker":
        return not part.has_label(table) and (use.labelled or not part.partial)
    return job.predictions_to == "both" or (party is not None and job.predictions_to != f"party{party}")


def _ids(table: RawTable, job: Job, part: _Part, note: Note) -> tuple[list[str] | None, list[str], str]:
    """Each row's id in the spelling that is compared, a message for each fault, and one for ids that repeat."""
    if not part.id_columns:
        return None, [], ""
    try:
        ids = Ids.of(table, part.id_columns)
    except InputError:
        lacks = f"{table.name} lacks the job's id, {listed(part.id_columns)}. It has {listed(table.names, 12)}."
        return None, [f"{lacks}\nRename it, or give this party an `id_column` of its own, as `arbor merge` does."], ""
    ignore, way_out = job.ids.ignore, "remove {} from `ignore` under [ids] in the job"
    compared = ids.compared(ignore)
    for text in ids.blanks(compared):
        note(text)
    return compared, list(ids.faults(ignore)), ids.repeats(compared, ignore, way_out, part.has_label(table))


def _unlabelled(table: RawTable, part: _Part, kept: Array) -> str:
    first = int(np.setdiff1d(np.arange(table.rows), kept)[0])
    return (
        f"{table.place(table.find(part.schema.label, 'the label'), first)}: the label is missing"
        f"{', or too far out in a row of weight 0' * bool(part.schema.weight and part.schema.label_bound)}.\n"
        "The job needs equal sets of ids, so fill it in, or have both parties remove the row."
    )


def _with_all_features(encoded: Encoded, job: Job, part: _Part) -> Rows:
    """The features that another party holds are zeros."""
    values, missing = encoded.values, encoded.missing
    held = tuple(part.in_job[name] for name in encoded.held)
    if len(values) < len(job.schema.features):
        own = [feature.column.name in held for feature in job.schema.features]
        shape = len(own), values.shape[1]
        values, missing = np.zeros(shape, np.int64), np.zeros(shape, np.bool_)
        values[own], missing[own] = encoded.values, encoded.missing
    labels = encoded.labels if job.schema.label in held else None
    return Rows(values, missing, labels, encoded.weights, columns=held if job.id_columns else ())


def _mending(job: Job, part: _Part, mended: Schema) -> list[str]:
    """The lines of the job file that change, under their sections' headings."""
    columns = {column.name: column for column in renamed(mended, part.in_job).columns}
    schema = replace(
        job.schema,
        columns=tuple(columns.get(column.name, column) for column in job.schema.columns),
        classes=mended.classes,
        label_bound=mended.label_bound,
        label_range=mended.label_range,
        weight_bound=mended.weight_bound,
        events=job.schema.events and replace(job.schema.events, bound=(mended.events or job.schema.events).bound),
    )
    before, after = (job_text(Job(one)).splitlines() for one in (job.schema, schema))
    lines, heading = list[str](), ""
    for old, new in zip(before, after, strict=True):
        if new.startswith("["):
            heading = new.partition(" ")[0]
        elif new != old:
            lines += [new] if heading in lines else [heading, new]
    return lines


def _refusal(messages: list[str], mending: list[str]) -> InputError:
    if len(messages) > 1:
        messages = [f"the data does not fit the job, in {len(messages):,} ways.", *messages]
    if mending:
        advice = "Correct the data, or replace these lines in the job file and give the new job to every role:"
        messages = [*messages, advice, "", *mending]
    return InputError("\n".join(messages))


def read_further(
    source: Source, job: Job, name: str | None, use: Use, reading: ReadOptions, note: Note
) -> tuple[int, Rows]:
    """A further holder's place among the job's holders, and its rows. Without a `name`, its columns must tell."""
    holders, parts = job.ids.holders, _parts(job)
    if not (places := {holder.name: place for place, holder in enumerate(holders) if place > 1}):
        raise InputError(
            "this job splits the data by columns between the two parties, who each give their table to `arbor party`.\n"
            "For a further holder, merge its draft into the job."
        )
    if name and name not in places:
        raise InputError(f"--name {shown(name)}: the job's further holders are {listed(list(places))}.")
    if not name and len(places) > 1:
        table = read_with_ids(source, reading, Schema((), "", ()), [])
        fits = {one: parts[place].fit(table, use)[::-1] for one, place in places.items()}
        if len(best := [one for one, fit in fits.items() if fit == max(fits.values())]) > 1:
            raise InputError(f"{table.name} may be the file of any of {listed(best)}. Say whose it is, with --name.")
        name = best[0]
    rows = read_own(source, job, place := places.get(name or "", 2), use, reading, note)
    if rows.repeats:
        raise InputError(rows.repeats)
    return place, rows
