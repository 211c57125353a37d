"""Each party brings some of the columns, and an id for each of its rows."""

from collections.abc import Collection, Sequence
from itertools import zip_longest
from pathlib import Path

from arbor.data import Note, ReadOptions
from arbor.errors import InputError
from arbor.job import Job
from arbor.pooling.arrangement import Arrangement, Source
from arbor.pooling.column_shares import in_order, load_column_share
from arbor.pooling.holdings import Holdings, Statement
from arbor.pooling.joining import askers, label_holder
from arbor.pooling.rows import Use, has_weights
from arbor.pooling.share_files import is_share_file
from arbor.text import printable, quoted
from arbor_net.errors import MismatchError


class ByColumns(Arrangement):
    """`joining` makes the table."""

    def read(
        self, sources: Sequence[Source], party: int | None, reading: ReadOptions, note: Note, echoed: Sequence[str] = ()
    ) -> Holdings:
        from arbor.pooling.own_file import read_own  # slow to import

        files = [one for one in sources if isinstance(one, Path) and is_share_file(one)]
        tables = [one for one in sources if not (isinstance(one, Path) and one in files)]
        further = [(printable(str(path)), load_column_share(path, self.job, party, self.use)) for path in files]
        if len(tables) != 1 and not (self.alone and further):
            more = ", and its file from each further holder" * (len(self.job.ids.holders) > 2)
            raise InputError(
                f"this job's data is split by columns, so each party gives exactly one table as --data{more}."
            )
        own = [read_own(table, self.job, party, self.use, reading, note, echoed) for table in tables]
        return Holdings(own, further=[share for _, share in further] if self.alone else in_order(further, self.job))

    def check(self, statements: Sequence[Statement]) -> None:
        schema, held = self.job.schema, [set(statement.columns) for statement in statements]
        weights = [schema.weight] if schema.weight and has_weights(schema, self.use) else []
        check_columns(self.job, held, [schema.label] * self.use.labelled + weights)
        if self.job.ids.join == "left" and not held[label_holder(self.job, held)].issuperset(weights):
            raise MismatchError(
                f"the weights {quoted(weights[0])} are not with the label, so a row without a match would have none. "
                'Set `match` under [ids] in the job to "inner", or leave the weights out.'
            )
        if self.job.ids.holders[2:]:
            check_further(self.job, self.use, label_holder(self.job, held))
        for ours, theirs in zip_longest(*(statement.share_files for statement in statements)):
            if ours != theirs:
                raise stale((ours or theirs).name)


def check_columns(job: Job, held: Sequence[Collection[str]], targets: Sequence[str] = ()) -> None:
    """`held` has the names in each party's file."""
    further = {name for holder in job.ids.holders[2:] for name in holder.columns}
    for name in (*(column.name for column in job.schema.columns if column.name not in further), *targets):
        if (name in held[0]) == (name in held[1]):
            who = "both parties have" if name in held[0] else "neither party has"
            raise MismatchError(
                f"{who} the column {quoted(name)}. Each of the job's columns must be in exactly one file."
            )


def check_further(job: Job, use: Use, holder: int) -> None:
    """Only the party for which the further holders have made their keys can ask."""
    if holder != label_holder(job):
        raise MismatchError("with further holders, each party must take the number that the job gives it. Swap --id.")
    if not use.labelled and askers(job, holder) != [holder]:
        raise MismatchError(
            "only the label's holder can look up the further holders' columns, so only it can get predictions. "
            'Set `predictions_to` in the job to "asker".'
        )


def stale(holder: str) -> MismatchError:
    return MismatchError(
        f"the parties' share files from {quoted(holder)} come from different runs of `arbor share`, so one is stale. "
        "Each party needs its file from the newest."
    )


def different_ids() -> MismatchError:
    return MismatchError(
        "the sets of ids differ, and neither party has learnt how. Check that the ids are written the same "
        "way.\nTo go on with the ids that both have, without showing which they are, set "
        '`match = "left"` under [ids] in the job.'
    )
