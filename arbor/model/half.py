"""One party's half of a model. Alone it is noise."""

import hashlib
import re
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, BinaryIO

import msgspec
import numpy as np

from arbor import migrate
from arbor.errors import InputError
from arbor.job import Job
from arbor.job.matching import Join
from arbor.job.tries import in_full
from arbor.model.traits import Traits
from arbor.schema import Schema
from arbor.storage import container
from arbor.storage.files import check_free, write_output
from arbor.text import printable
from arbor_protocols.blocks.dither import PROBABILITY_BITS
from arbor_protocols.core.hollow import Array
from arbor_protocols.core.ring import Z64
from arbor_protocols.core.shares import Shared
from arbor_protocols.gates.io import joined
from arbor_protocols.privacy.budget import Budget
from arbor_protocols.trees.forest import AnyForest, Forest, ValueForest
from arbor_protocols.trees.model import Model, Outline, value_bits
from arbor_protocols.trees.recipe import Recipe
from arbor_protocols.trees.settings import TIME_BINS

if TYPE_CHECKING:
    from arbor.model.revealed import RevealedModel

_DATES = [f"M8[{unit}]" for unit in ("Y", "M", "D", "h", "m", "s", "ms", "us", "ns")]
LABEL_TYPES = {"str", "bool", *(np.dtype(code).name for code in [*"bhiqBHIQefd", *_DATES])}
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")


@dataclass(frozen=True, eq=False)
class Half:
    party: Annotated[int, msgspec.Meta(ge=0, le=1)]
    run: bytes  # the same in both halves, and in no other model
    schema: Schema
    samples: int  # the most rows that a tree was grown on; with weights, the most that their codes add up to
    forest: Forest | None
    # For an estimator, which must look the same after `save` and `load`:
    inputs: tuple[str, ...] = ()  # the columns that it was given, used or not
    label_type: str | None = None  # one of LABEL_TYPES
    # The other parts of a `Model`:
    values: ValueForest | None = None
    ballots: Shared | None = None
    cuts: Shared | None = None
    traits: Traits = Traits()  # noqa: RUF009 (it is immutable)
    match: Join | None = None  # how the ids of its training were matched, if the half says
    privacy: Budget | None = None  # of a private training
    baseline: Shared | None = None  # a `Model`'s
    label_holder: Annotated[int, msgspec.Meta(ge=0, le=1)] | None = None  # if it was trained on a split by columns
    settings: tuple[str, ...] = ()  # of its training, or of each try of its selection, in words

    @classmethod
    def trained(cls, party: int, run: bytes, job: Job, recipes: Sequence[Recipe], model: Model) -> "Half":
        """`recipes` is that of the training, or those between which a selection chose."""
        samples = Outline.holding(recipes).samples
        traits = Traits.of(recipes, by_columns=bool(job.id_columns))
        _, forest, values, ballots, cuts, baseline = model
        match = job.ids.join if job.id_columns else None
        half = cls(party, run, job.schema, samples, forest, values=values, ballots=ballots, traits=traits, match=match)
        settings = tuple(in_full(recipe.settings, job.schema) for recipe in recipes)
        return replace(half, cuts=cuts, baseline=baseline, privacy=job.budget, settings=settings)

    @property
    def model(self) -> Model:
        return Model(len(self.schema.classes), self.forest, self.values, self.ballots, self.cuts, self.baseline)

    @property
    def outline(self) -> Outline:
        return self.model.outline(self.samples)

    def typed_classes(self) -> Array:
        """The schema's classes, as they were before they became text. A file's whole numbers count as integers."""
        texts = np.array(self.schema.classes)
        kind = self.label_type or ("int64" if all(map(_INTEGER.fullmatch, self.schema.classes)) else "str")
        return np.asarray(texts == "True") if kind == "bool" else texts.astype(kind)

    def to_dict(self) -> dict[str, Any]:
        named = {name: value._asdict() for name, value in vars(self).items() if hasattr(value, "_asdict")}
        return vars(self) | named | {"schema": asdict(self.schema)}

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> "Half":
        """Raises ValueError, or whatever a malformed field provokes, unless `to_dict` could have made them."""
        kinds = {"forest": Forest, "values": ValueForest}
        named: dict[str, Any] = {name: kind(**fields[name]) for name, kind in kinds.items() if fields.get(name)}
        named["traits"] = tuple(Traits(**fields["traits"]))  # as a plain tuple, its fields are checked
        named["privacy"] = Budget.from_dict(fields["privacy"]) if fields.get("privacy") else None
        half = msgspec.convert(fields | named, cls, builtin_types=(bytes,))
        half.schema.check()
        _check_shapes(half)
        if not 0 < half.samples < 2 ** (63 if half.traits.weighted or half.schema.events else 31):
            raise ValueError
        if half.label_type not in (None, *LABEL_TYPES) or len(set(half.typed_classes())) != len(half.schema.classes):
            raise ValueError
        return half

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds what a file does, and so is migrated in the same way."""
        return self.to_dict() | {"format": container.FORMATS["model"]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(Half.from_dict(migrate.pickled_half(state))))


def _check_shapes(half: Half) -> None:
    forests = [forest for forest in (half.forest, half.values) if forest]
    if not forests or not all(forest.thresholds.size for forest in forests):
        raise ValueError
    if half.forest and not half.schema.classes:
        raise ValueError
    if half.cuts is not None and (half.forest or half.cuts.shape[:-1] != (len(half.schema.features),)):
        raise ValueError
    baseline = None if half.baseline is None else (half.baseline.shape, half.baseline.ring)
    if baseline != (((TIME_BINS,), Z64) if half.schema.target == "survival" else None):
        raise ValueError
    expected = [(part.shape, Z64) for part in _parts(half.outline.placeholder())]
    if [(part.shape, part.ring) for part in _parts(half.model)] != expected:
        raise ValueError


def _parts(model: Model) -> list[Shared]:
    return [
        *(model.forest or ()),
        *(model.values or ()),
        *(part for part in (model.ballots, model.cuts) if part is not None),
    ]


def model_name(model: "RevealedModel | Half | bytes") -> str:
    """Short enough for a log or a page. Bytes are the `run` of a half."""
    if isinstance(model, Half | bytes):
        return (model.run if isinstance(model, Half) else model).hex()[:12]
    return model_name(hashlib.sha256(model.to_json().encode()).digest())


def half_path(folder: Path, party: int) -> Path:
    return folder / f"party{party}.model"


def published_path(folder: Path) -> Path:
    """Of the model in the clear, which stands beside the halves if it is private."""
    return folder / "model.json"


def publish(model: "RevealedModel", folder: Path) -> None:
    write_output(published_path(folder), model.to_json().encode(), mode=0o644)


def load_half(path: Path) -> Half:
    with container.reading(path, "model") as fields:
        return Half.from_dict(migrate.half(fields, fields["format"]))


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
    return half.run, half.schema, half.outline, half.traits, half.privacy


def write_half(half: Half, file: BinaryIO) -> None:
    container.Writer(file, "model").finish(half.to_dict())


def save_pair(halves: Sequence[Half], folder: Path, force: bool) -> None:
    paths = [half_path(folder, half.party) for half in halves]
    for path in paths + [published_path(folder)] * bool(halves[0].privacy):
        check_free(path, force)
    with container.writing_together(paths, "model") as writers:
        for writer, half in zip(writers, halves, strict=True):
            writer.finish(half.to_dict())
    if halves[0].privacy:
        publish(reveal_pair((halves[0], halves[1])), folder)


def reveal_pair(halves: tuple[Half, Half], warn: Callable[[str], None] = lambda _: None) -> "RevealedModel":
    """Of a selection between the two kinds of model, the one that holds rows."""
    from arbor.model.clear import ClearForest, ClearValueForest
    from arbor.model.disclosure import warnings_of

    (first, second), opened = halves, list[ClearForest | ClearValueForest]()
    schema, top = first.schema, 1 << (first.schema.bits - 1)
    tests = (0, len(schema.features) - 1), (-top, top)
    if first.forest and second.forest:
        opened.append(ClearForest(*_joined(first.forest, second.forest, [(0, first.samples), *tests])))
    if first.values and second.values:
        largest = 1 << value_bits(len(first.values.values), len(schema.classes))
        leaves = (-largest, largest), (0, first.samples << PROBABILITY_BITS)
        opened.append(ClearValueForest(*_joined(first.values, second.values, [*leaves, *tests])))
    for clear in opened:
        if (model := clear.revealed(schema, first.traits)).trees:
            if first.privacy:
                return replace(model, privacy=first.privacy)
            if first.baseline is not None and second.baseline is not None:
                model = model.with_baseline(joined(first.baseline, second.baseline))
            for warning in warnings_of(first.traits, model):
                warn(warning)
            return model
    raise InputError("the model is empty, as no tree had a row with a weight above 0. Train it on more rows.")


def _joined(ours: AnyForest, theirs: AnyForest, ranges: Sequence[tuple[int, int]]) -> list[Array]:
    parts = list(map(joined, ours, theirs))
    if not all(low <= part.min() and part.max() <= high for part, (low, high) in zip(parts, ranges, strict=True)):
        raise InputError("the two halves do not add up to a model, so one has been altered. Restore it from a copy.")
    return parts
