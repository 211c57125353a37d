"""The public description of a table: its columns, their bounds and categories, the label and the rows' weights."""

import math
import sys
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from numpy.typing import ArrayLike, NDArray

from arbor_protocols.trees.losses import Loss, Poisson, Survival, loss_of
from arbor_protocols.trees.settings import LABEL_BITS, WEIGHT_BITS

MOST_LOG = 700.0  # above it, an exponential would overflow

Kind = Literal["number", "date", "text"]
Target = Literal["class", "number", "count", "survival"]
Decimal = Literal[".", ","]
DateOrder = Literal["dmy", "mdy"]
_Bound = Annotated[float, msgspec.Meta(ge=0, le=sys.float_info.max)]
_ANSWERS = ("0", "1"), ("no", "yes"), ("false", "true")


@dataclass(frozen=True)
class Column:
    """A number, or a date in days since 1970, lies within ±`bound`. Text is one of `categories`."""

    name: str
    kind: Kind = "number"
    bound: _Bound = 0.0
    categories: tuple[str, ...] = ()
    whole: bool = field(default=False, compare=False)
    """Whether the table behind the schema had only whole numbers here. It is a hint for display, and binds nobody."""
    others: bool = field(default=False, compare=False)
    """Whether text may also be none of the categories in training, as it always may in a prediction."""
    partner: Annotated[int, msgspec.Meta(ge=0, le=1000)] | None = field(default=None, compare=False)
    """In a split by columns, the number of its holder, unless that has the label. Such a one may lack a row."""

    @property
    def is_hidden(self) -> bool:
        """Whether noise left nothing of it in a draft. Another draft may yet describe it, and no model has it."""
        return self.kind == "text" and not self.categories


@dataclass(frozen=True)
class Feature:
    """What a tree can split on: a numeric column, or the 0/1 column of one category.

    A value x is held as the integer floor(x * 2**scale).
    """

    name: str
    column: Column
    category: str | None
    scale: int


@dataclass(frozen=True)
class Reading:
    """What the cells meant in the table behind a schema. Every table that is read under the schema follows it."""

    missing: tuple[str, ...] = ()
    """More words and numbers that stand for a missing value."""
    text: tuple[str, ...] = ()
    """The names of the columns whose cells are categories, exactly as written."""
    decimal: Decimal | None = None
    date_order: DateOrder | None = None
    """This and `decimal` settle only what a file leaves in doubt, since another party may write them otherwise."""
    years_from: Annotated[int, msgspec.Meta(ge=1, le=9900)] | None = None
    """The first of the hundred years in which a year of two digits lies."""
    units: tuple[str, ...] = ()
    """The columns whose numbers came with a unit, each like "weight [kg]" or "price [$]". Another there is refused."""

    @property
    def unit_of(self) -> dict[str, str]:
        """The `units`, by the column's name."""
        return {name: unit for name, _, unit in (entry.removesuffix("]").rpartition(" [") for entry in self.units)}


@dataclass(frozen=True)
class Events:
    """What makes a label a count, or says whether there was an event by some time."""

    target: Literal["count", "survival"]
    column: str | None = None
    """Of the exposures or the times, which lie from 0 to `bound`. Without one, every count has an exposure of 1."""
    bound: _Bound = 1.0

    @property
    def key(self) -> str:
        """The name of the `column` in a job file, and of its flag."""
        return "exposure" if self.target == "count" else "time"


AnyTarget = Target | Events | None
EVENT_BOUNDS = 1e-9, 1e13  # of an exposure or a time. A count's is from 1 to the same.


@dataclass(frozen=True)
class Schema:
    columns: tuple[Column, ...]
    label: str
    classes: tuple[str, ...]
    """Empty if the label is a number."""
    bits: Annotated[int, msgspec.Meta(ge=8, le=48)] = 32
    label_bound: _Bound = 0.0
    """A label that is a number lies within ± this of `label_middle`. It is 0 for classes."""
    weight: str | None = None
    """The column of the rows' weights, which lie from 0 to `weight_bound`."""
    weight_bound: _Bound = 0.0
    reading: Reading = Reading()
    label_range: tuple[float, float] | None = None
    """The least and the greatest label, if labels are not measured from 0. `with_label_range` sets it."""
    positive: str | None = field(default=None, compare=False)
    """Of two classes, the one that thresholds, bands and contributions are about. None is the `usual_positive`."""
    rarer: str | None = field(default=None, compare=False)
    """The class that was rarer in the table behind the schema, if the `usual_positive` depends on that."""
    events: Events | None = None

    def with_label_range(self, limits: Any) -> "Schema":
        """Raises ValueError unless `limits` are two finite numbers, the lower first."""
        numbers = isinstance(limits, list | tuple) and [type(limit) in (int, float) for limit in limits] == [True] * 2
        if not numbers or not -sys.float_info.max <= limits[0] < limits[1] <= sys.float_info.max:
            raise ValueError('"label_range" must be two finite numbers, the lower first')
        low, high = limits
        ranged = replace(self, label_range=(float(low), float(high)))
        return replace(ranged, label_bound=max(high - ranged.label_middle, ranged.label_middle - low))

    def without_hidden(self) -> "Schema":
        return replace(self, columns=tuple(column for column in self.columns if not column.is_hidden))

    def with_partners(self, held: Sequence[Collection[str]], label_holder: int) -> "Schema":
        """`held` has the names of each holder's columns."""
        partner = {name: at for at, names in enumerate(held) for name in names if at != label_holder}
        return replace(self, columns=tuple(replace(one, partner=partner.get(one.name)) for one in self.columns))

    @property
    def holders(self) -> int:
        """How many numbers the columns' partners take up."""
        return max((column.partner + 1 for column in self.columns if column.partner is not None), default=0)

    def held_by(self, holders: int) -> NDArray[np.bool_]:
        """Of shape (holders, columns): whether it is a partner's."""
        return np.array([[column.partner == at for column in self.columns] for at in range(holders)], bool)

    @property
    def needs_rarer(self) -> bool:
        return len(self.classes) == 2 and not self._affirmative

    @property
    def usual_positive(self) -> str | None:
        return (self._affirmative or self.rarer or self.classes[1]) if len(self.classes) == 2 else None

    @property
    def positive_class(self) -> str | None:
        return self.positive or self.usual_positive

    @property
    def positive_index(self) -> int:
        return int(self.classes[:1] != (self.positive_class,))

    @property
    def _affirmative(self) -> str | None:
        spelt = {name.casefold(): name for name in self.classes}
        return next((spelt[yes] for no, yes in _ANSWERS if spelt.keys() == {no, yes}), None)

    @cached_property
    def features(self) -> tuple[Feature, ...]:
        features: list[Feature] = []
        for column in self.columns:
            if column.kind == "text":
                features += (Feature(f"{column.name}={value}", column, value, 0) for value in column.categories)
            else:
                # The four outermost codes at each end stay free: they stand for missing values.
                features.append(Feature(column.name, column, None, _scale(column.bound, 2 ** (self.bits - 1) - 4)))
        return tuple(features)

    @cached_property
    def is_numeric(self) -> tuple[bool, ...]:
        """For each feature. The others are 0 or 1."""
        return tuple(feature.category is None for feature in self.features)

    def features_of(self, columns: Iterable[str]) -> list[int]:
        names = set(columns)
        return [at for at, feature in enumerate(self.features) if feature.column.name in names]

    @property
    def feature_columns(self) -> tuple[int, ...]:
        """The index of each feature's column."""
        widths = (len(column.categories) if column.kind == "text" else 1 for column in self.columns)
        return tuple(at for at, width in enumerate(widths) for _ in range(width))

    @property
    def target(self) -> Target:
        return self.events.target if self.events else "number" if self.label_bound else "class"

    @property
    def span(self) -> str | None:
        """The column of the exposures or the times."""
        return self.events.column if self.events else None

    @property
    def event_loss(self) -> Poisson | None:
        if self.events is None:
            return None
        if self.events.target == "survival":
            return Survival()
        most = math.ceil(math.ldexp(self.label_bound, self.label_scale))
        return Poisson(0, self.label_scale, _scale(self.events.bound, 2**LABEL_BITS), most)

    @property
    def loss(self) -> Loss:
        return self.event_loss or loss_of(len(self.classes))

    @property
    def label_limits(self) -> tuple[float, float]:
        return self.label_range or (-self.label_bound, self.label_bound)

    @property
    def label_middle(self) -> float:
        return sum(limit / 2 for limit in self.label_limits)

    @property
    def label_scale(self) -> int:
        """A label x that is a number is held as round((x - label_middle) * 2**label_scale), within ±2**LABEL_BITS."""
        return _scale(self.label_bound, 2**LABEL_BITS)

    @property
    def label_digits(self) -> int:
        """How many leading digits all labels may share. A prediction is shown with so many more."""
        return math.ceil(math.log10(abs(self.label_middle) / self.label_bound + 1)) if self.label_range else 0

    def decode_label(self, leaves: ArrayLike) -> NDArray[np.float64]:
        """The prediction in the label's units, from the opened sum of the leaves that a row reaches."""
        return self.linked(
            np.ldexp(np.asarray(leaves, float), -self.loss.leaf_scale(self.label_scale)) + self.label_middle
        )

    def linked(self, scores: NDArray[np.float64]) -> NDArray[np.float64]:
        """A number's score is the number itself, and that of a rate or a hazard is its logarithm."""
        return np.exp(np.minimum(scores, MOST_LOG)) if self.events else scores

    @property
    def weight_scale(self) -> int | None:
        """A weight w is held as round(w * 2**weight_scale), from 0 to 2**WEIGHT_BITS. None without weights."""
        return None if self.weight is None else _scale(self.weight_bound, 2**WEIGHT_BITS)

    @property
    def weight_of_one(self) -> int | None:
        """The code of a row that is scored without a weight, or the nearest that there is."""
        return None if self.weight_scale is None else 1 << min(max(self.weight_scale, 0), WEIGHT_BITS)

    def check(self) -> None:
        """Raises ValueError unless a model can have this schema. For one from a file, whose types are checked."""
        if not self.features or bool(self.classes) == (self.target != "class"):
            raise ValueError('it needs at least one feature, and either classes or a "label_bound" in its "schema"')
        for what, names in (("columns", [column.name for column in self.columns]), ("classes", self.classes)):
            if len(set(names)) < len(names):
                raise ValueError(f"two {what} have the same name")
        if not {self.positive, self.rarer} <= {None, *(self.classes if len(self.classes) == 2 else ())}:
            raise ValueError('its "positive" is not one of two classes')
        if self.weight is not None and not self.weight_bound:
            raise ValueError('its "weight" needs a "weight_bound"')
        if self.events and not (
            1 <= self.label_bound <= EVENT_BOUNDS[1] and EVENT_BOUNDS[0] <= self.events.bound <= EVENT_BOUNDS[1]
        ):
            raise ValueError('the bounds of its "events" are out of range')
        if self.label_range and self.with_label_range(self.label_range) != self:
            raise ValueError('its "label_bound" is not half of its "label_range"')


def _scale(bound: float, most: int) -> int:
    """The largest scale at which `bound` becomes a code of at most `most`."""
    scale = most.bit_length() - math.frexp(bound)[1]
    return scale if math.ldexp(bound, scale) <= most else scale - 1
