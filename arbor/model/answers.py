"""What a model has answered for some rows, whether it is in halves or revealed."""

import json
import operator
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from arbor.errors import InputError
from arbor.model.predictions import Columns, csv_of, harmless, spelled_number
from arbor.schema import Schema
from arbor.text import quoted
from arbor_protocols.core.hollow import Array
from arbor_protocols.trees.losses.survival import time_bins
from arbor_protocols.trees.using.decide import is_edge

NO_REASON = -1
MOST_REASONS = 100


class Asked(NamedTuple):
    """What is opened of each prediction. Both parties must ask for the same."""

    proba: bool = False
    reasons: int = 0  # how many columns are named
    threshold: float | None = None  # the positive class is predicted from this probability on
    horizon: float | None = None  # of survival: the chance of the event by this time takes the hazard's place

    @property
    def flags(self) -> dict[str, object]:
        return {f"--{name}": value for name, value in self._asdict().items()}

    @classmethod
    def for_reasons(cls, count: int, threshold: float | None = None) -> "Asked":
        if not isinstance(count, int | np.integer) or not 1 <= count <= MOST_REASONS:
            raise InputError(f"the count of reasons must be a whole number from 1 to {MOST_REASONS}, not {count!r}.")
        return cls(False, int(count), threshold)

    def remarks(self, schema: Schema) -> list[str]:
        if self.threshold is None:
            return []
        return [f"{quoted(schema.positive_class or '')} is predicted from a probability of {self.threshold:g} on."]

    def check(self, schema: Schema) -> None:
        """Refuses what a model of this schema cannot give."""
        if self.proba and not schema.classes:
            raise InputError("--proba: the model predicts a number, which has no probabilities. Leave the flag out.")
        if type(self.reasons) is not int or not 0 <= self.reasons <= MOST_REASONS:
            raise InputError(f"--reasons: must be a whole number from 1 to {MOST_REASONS}, not {self.reasons!r}.")
        if self.horizon is not None:
            bin_of_horizon(self.horizon, schema)
        if self.threshold is None:
            return
        if len(schema.classes) != 2:
            what = f"has {len(schema.classes)} classes" if schema.classes else "predicts a number"
            raise InputError(f"--threshold: it chooses between two classes, and the model {what}. Leave the flag out.")
        if not isinstance(self.threshold, float) or not is_edge(self.threshold):
            raise InputError(
                f"--threshold: must lie above 0 and below 1, with at most six decimals, and not be {self.threshold!r}."
            )


def bin_of_horizon(horizon: float, schema: Schema) -> int:
    if schema.events is None or schema.target != "survival":
        raise InputError("--horizon: it is for a model of --target survival, and this is none. Leave the flag out.")
    if not isinstance(horizon, float) or not 0 <= horizon <= schema.events.bound:
        raise InputError(f"--horizon: must be a time from 0 to the model's {schema.events.bound:g}, not {horizon!r}.")
    return int(time_bins(np.array(horizon), schema.events.bound))


def chance_of(hazards: Array) -> Array:
    """Of an event, from the cumulative hazard."""
    return np.asarray(-np.expm1(-hazards))


def reason_names(schema: Schema, reasons: Array | None) -> list[str]:
    """The columns, then that each holder has no record, and last the name of NO_REASON."""
    holders = range(0 if reasons is None else reasons.max(initial=0) + 1 - len(schema.columns))
    return [
        *(column.name for column in schema.columns),
        *(f"{'party' if at < 2 else 'holder'}{at} has no record" for at in holders),
        "",
    ]


class Answers(NamedTuple):
    predicted: Array  # (rows,): the index of each row's class, or its number
    probabilities: Array | None = None  # (rows, classes)
    reasons: Array | None = None  # (rows, N): indices among `reason_names`, strongest first, then NO_REASON
    given: Array | None = None  # (rows,): false where a row gets no answer, since the other party lacks its id

    @classmethod
    def joined(cls, parts: Sequence["Answers"]) -> "Answers":
        """The rows of one after those of the other."""
        predicted, *others = zip(*parts, strict=True)
        return cls(np.concatenate(predicted), *(None if ones[0] is None else np.concatenate(ones) for ones in others))

    def take(self, rows: Any) -> "Answers":
        return Answers(self.predicted[rows], *(None if part is None else part[rows] for part in self[1:]))

    def named_reasons(self, schema: Schema) -> list[list[str]]:
        assert self.reasons is not None
        names = reason_names(schema, self.reasons)
        return [[names[at] for at in row if at != NO_REASON] for row in self.reasons.tolist()]

    def records(self, schema: Schema) -> list[dict[str, Any]]:
        """One for each row, as JSON has them."""
        classes = schema.classes
        records = [{"prediction": classes[one] if classes else one} for one in self.predicted.tolist()]
        if self.probabilities is not None:
            for record, shares in zip(records, np.round(self.probabilities, 6).tolist(), strict=True):
                record["probabilities"] = dict(zip(classes, shares, strict=True))
        if self.reasons is not None:
            for record, names in zip(records, self.named_reasons(schema), strict=True):
                record["reasons"] = names
        return [record if given else dict.fromkeys(record) for record, given in zip(records, self._given, strict=True)]

    @property
    def _given(self) -> list[bool]:
        return [True] * len(self.predicted) if self.given is None else list(map(bool, self.given))

    @property
    def remarks(self) -> list[str]:
        if not (left_out := self._given.count(False)):
            return []
        return [
            f"{left_out:,} of the {len(self.predicted):,} rows get no answer: the other party lacks their ids, and the "
            "model was trained on no such row."
        ]

    def as_json(self, schema: Schema, ids: Mapping[str, Sequence[str]] | None = None) -> str:
        records = self.records(schema)
        for row, record in enumerate(records if ids else ()):
            record["ids"] = {name: cells[row] for name, cells in (ids or {}).items()}
        return json.dumps({"predictions": records}) + "\n"

    def as_csv(self, schema: Schema, ids: Mapping[str, Sequence[str]] | None = None, more: Columns = ()) -> str:
        """`more` columns come last."""
        classes, predicted = list(map(harmless, schema.classes)), self.predicted.tolist()
        digits, names = schema.label_digits, list(map(harmless, reason_names(schema, self.reasons)))
        own = [("prediction", [classes[one] if classes else spelled_number(one, digits) for one in predicted])]
        for name, shares in (
            () if self.probabilities is None else zip(schema.classes, self.probabilities.T, strict=True)
        ):
            own.append((name, [f"{share:.6f}" for share in shares.tolist()]))
        for place, reasons in enumerate([] if self.reasons is None else self.reasons.T.tolist(), 1):
            own.append((f"reason{place}", [names[at] for at in reasons]))
        if self.given is not None:
            own = [(name, list(map(operator.mul, cells, self._given))) for name, cells in own]
        before, behind = ([(name, [*map(harmless, cells)]) for name, cells in x] for x in ((ids or {}).items(), more))
        return csv_of([*before, *own, *behind])
