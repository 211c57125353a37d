"""One party's half of a model. Alone it is noise."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import numpy as np

from arbor.errors import InputError
from arbor.schema import Kind, Schema
from arbor.storage import container
from arbor.storage.files import check_free
from arbor.text import printable
from arbor_protocols.core.hollow import Array
from arbor_protocols.core.ring import Z64
from arbor_protocols.gates.io import joined
from arbor_protocols.trees.forest import Forest

if TYPE_CHECKING:
    from arbor.model.revealed import RevealedModel

_DATES = [f"M8[{unit}]" for unit in ("Y", "M", "D", "h", "m", "s", "ms", "us", "ns")]
LABEL_TYPES = {"str", "bool", *(np.dtype(code).name for code in [*"bhiqBHIQefd", *_DATES])}
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")


@dataclass(frozen=True, eq=False)
class Half:
    party: int
    run: bytes  # the same in both halves, and in no other model
    schema: Schema
    samples: int  # the most rows that a tree was grown on
    forest: Forest
    # For an estimator, which must look the same after `save` and `load`:
    inputs: tuple[str, ...] = ()  # the columns that it was given, used or not
    label_type: str | None = None  # one of LABEL_TYPES

    def typed_classes(self) -> Array:
        """The schema's classes, as they were before they became text. A file's whole numbers count as integers."""
        texts = np.array(self.schema.classes)
        kind = self.label_type or ("int64" if all(map(_INTEGER.fullmatch, self.schema.classes)) else "str")
        return np.asarray(texts == "True") if kind == "bool" else texts.astype(kind)

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {"schema": self.schema.to_dict(), "forest": self.forest._asdict()}

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> "Half":
        schema, forest = Schema.from_dict(fields["schema"]), Forest(**fields["forest"])
        trees, inner, cuts = forest.thresholds.shape
        shapes = (trees, inner * (cuts + 1) + 1, len(schema.classes)), (trees, inner), forest.thresholds.shape
        if not (trees and inner and cuts and schema.features) or not schema.classes or fields["party"] not in (0, 1):
            raise ValueError
        if [(part.shape, part.ring) for part in forest] != [(shape, Z64) for shape in shapes]:
            raise ValueError
        if forest.levels[-1].stop != forest.counts.shape[1]:
            raise ValueError
        run, samples = fields["run"], fields["samples"]
        inputs, label_type = tuple(fields.get("inputs", ())), fields.get("label_type")
        if type(run) is not bytes or type(samples) is not int or not 0 < samples < 2**31:
            raise ValueError
        _check_schema(schema, inputs)
        half = cls(fields["party"], run, schema, samples, forest, inputs, label_type)
        if label_type not in (None, *LABEL_TYPES) or len(set(half.typed_classes())) != len(schema.classes):
            raise ValueError
        return half


def _check_schema(schema: Schema, inputs: tuple[str, ...]) -> None:
    texts = [schema.label, *schema.classes, *inputs]
    for column in schema.columns:
        texts += (column.name, *column.categories)
        if column.kind not in get_args(Kind) or not 0 <= column.bound < math.inf:
            raise ValueError
    if not all(type(text) is str for text in texts) or type(schema.bits) is not int or not 8 <= schema.bits <= 48:
        raise ValueError


def half_path(folder: Path, party: int) -> Path:
    return folder / f"party{party}.model"


def load_half(path: Path) -> Half:
    with container.reading(path, "model") as fields:
        return Half.from_dict(fields)


def load_pair(places: Sequence[Path]) -> tuple[Half, Half]:
    """From one folder, or from two files or folders in either order."""
    if len(places) == 1 and not places[0].is_dir():
        problem = "is one file, and a model has two halves" if places[0].exists() else "does not exist"
        raise InputError(f"{printable(str(places[0]))}: {problem}. Name the folder of party0.model and party1.model.")
    if len(places) == 1:
        paths = [half_path(places[0], party) for party in (0, 1)]
        if absent := [path.name for path in paths if not path.exists()]:
            way_out = "Name the folder that `arbor train --out` wrote" if len(absent) == 2 else "Both halves are needed"
            raise InputError(f"{printable(str(places[0]))}: has no {' or '.join(absent)}. {way_out}.")
    else:
        paths = [_half_in(place, party) if place.is_dir() else place for party, place in enumerate(places)]
    one, other = map(load_half, paths)
    names = " and ".join(printable(str(path)) for path in paths)
    if _public(one) != _public(other):
        raise InputError(f"{names}: are halves of different models. Name the two files that one training wrote.")
    if one.party == other.party:
        raise InputError(f"{names}: are both party{one.party}'s half. Get the other from party{1 - one.party}.")
    return (other, one) if one.party else (one, other)


def _half_in(folder: Path, likely: int) -> Path:
    paths = half_path(folder, likely), half_path(folder, 1 - likely)
    return next((path for path in paths if path.exists()), paths[0])


def _public(half: Half) -> tuple[object, ...]:
    return half.run, half.schema, half.samples, [part.shape for part in half.forest]


def save_pair(halves: Sequence[Half], folder: Path, force: bool) -> None:
    paths = [half_path(folder, half.party) for half in halves]
    for path in paths:
        check_free(path, force)
    with container.writing_together(paths, "model") as writers:
        for writer, half in zip(writers, halves, strict=True):
            writer.finish(half.to_dict())


def reveal_pair(halves: tuple[Half, Half]) -> "RevealedModel":
    from arbor.model.clear import ClearForest

    clear, schema = ClearForest(*map(joined, halves[0].forest, halves[1].forest)), halves[0].schema
    top = 1 << (schema.bits - 1)
    ranges = (0, halves[0].samples), (0, len(schema.features) - 1), (-top, top)
    if not all(low <= part.min() and part.max() <= high for part, (low, high) in zip(clear, ranges, strict=True)):
        raise InputError("the two halves do not add up to a model, so one has been altered. Restore it from a copy.")
    return clear.revealed(schema)
