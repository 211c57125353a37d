"""One party's half of a model. Alone it is noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from arbor import stored
from arbor.errors import InputError
from arbor.schema import Schema
from arbor.text import printable
from arbor_protocols.core.ring import Z64
from arbor_protocols.gates.io import joined
from arbor_protocols.trees.forest import Forest

if TYPE_CHECKING:
    from arbor.model.revealed import RevealedModel


@dataclass(frozen=True, eq=False)
class Half:
    party: int
    run: bytes  # the same in both halves, and in no other model
    schema: Schema
    samples: int  # the most rows that a tree was grown on
    forest: Forest

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {"schema": self.schema.to_dict(), "forest": self.forest._asdict()}

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> "Half":
        schema, forest = Schema.from_dict(fields["schema"]), Forest(**fields["forest"])
        trees, inner, cuts = forest.thresholds.shape
        shapes = (trees, inner * (cuts + 1) + 1, len(schema.classes)), (trees, inner), forest.thresholds.shape
        if not (trees and inner and cuts and schema.features) or fields["party"] not in (0, 1):
            raise ValueError
        if [(part.shape, part.ring) for part in forest] != [(shape, Z64) for shape in shapes]:
            raise ValueError
        if forest.levels[-1].stop != forest.counts.shape[1]:
            raise ValueError
        return cls(fields["party"], bytes.fromhex(fields["run"].hex()), schema, int(fields["samples"]), forest)


def half_path(folder: Path, party: int) -> Path:
    return folder / f"party{party}.model"


def load_half(path: Path) -> Half:
    with stored.reading(path, "model") as fields:
        return Half.from_dict(fields)


def load_pair(places: Sequence[Path]) -> tuple[Half, Half]:
    """From one folder, or from two files or folders in either order."""
    if len(places) == 1 and not places[0].is_dir():
        problem = "is one file, and a model has two halves" if places[0].exists() else "does not exist"
        raise InputError(f"{printable(str(places[0]))}: {problem}. Name the folder of party0.model and party1.model.")
    if len(places) == 1:
        paths = [half_path(places[0], party) for party in (0, 1)]
    else:
        paths = [next(place.glob("party[01].model"), place) if place.is_dir() else place for place in places]
    one, other = map(load_half, paths)
    names = " and ".join(printable(str(path)) for path in paths)
    if one.run != other.run or one.schema != other.schema or one.forest.counts.shape != other.forest.counts.shape:
        raise InputError(f"{names}: are halves of different models. Name the two files that one training wrote.")
    if one.party == other.party:
        raise InputError(f"{names}: are both party{one.party}'s half. Get the other from party{1 - one.party}.")
    return (other, one) if one.party else (one, other)


def reveal_pair(halves: tuple[Half, Half]) -> "RevealedModel":
    from arbor.model.clear import ClearForest

    return ClearForest(*map(joined, halves[0].forest, halves[1].forest)).revealed(halves[0].schema)
