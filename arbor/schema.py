"""The public description of a table: its columns, their bounds and categories, and the classes."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

Kind = Literal["number", "date", "text"]


@dataclass(frozen=True)
class Column:
    """A number, or a date in days since 1970, lies within ±`bound`. Text is one of `categories`."""

    name: str
    kind: Kind = "number"
    bound: float = 0.0
    categories: tuple[str, ...] = ()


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
class Schema:
    columns: tuple[Column, ...]
    label: str
    classes: tuple[str, ...]
    bits: int = 32

    @cached_property
    def features(self) -> tuple[Feature, ...]:
        features: list[Feature] = []
        for column in self.columns:
            if column.kind == "text":
                features += (Feature(f"{column.name}={value}", column, value, 0) for value in column.categories)
            else:
                features.append(Feature(column.name, column, None, _scale(column.bound, self.bits)))
        return tuple(features)

    def to_dict(self) -> dict[str, Any]:
        columns = [dict(vars(column)) for column in self.columns]
        return {"columns": columns, "label": self.label, "classes": self.classes, "bits": self.bits}

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> "Schema":
        columns = tuple(Column(c["name"], c["kind"], c["bound"], tuple(c["categories"])) for c in fields["columns"])
        return cls(columns, fields["label"], tuple(fields["classes"]), fields["bits"])


def _scale(bound: float, bits: int) -> int:
    """The largest scale that leaves the four outermost codes at each end free: they stand for missing values."""
    scale = bits - 1 - math.frexp(bound)[1]
    return scale if math.ldexp(bound, scale) <= 2 ** (bits - 1) - 4 else scale - 1
