"""The public agreement between the two parties and the dealer."""

import re
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, Literal

from arbor.errors import InputError
from arbor.schema import Schema
from arbor.text import quoted
from arbor_net.address import Address
from arbor_protocols.trees.settings import Settings

_UNITS = {"TiB": 2**40, "TB": 10**12, "GiB": 2**30, "GB": 10**9, "MiB": 2**20, "MB": 10**6, "KiB": 2**10, "kB": 1000}


@dataclass(frozen=True)
class Job:
    schema: Schema
    settings: Settings = field(default_factory=Settings)
    choices: tuple[Settings, ...] = ()  # what `select` tries
    held_out: float = 0.2  # the share of the rows on which `select` scores them
    id_column: str | None = None  # if given, the data is split by columns, and rows align on this one
    memory: int = 2 * 2**30  # bytes a process
    workers: int = 1
    timeout: float = 60.0  # seconds of silence after which a peer counts as stalled
    wait: float = 3600.0  # seconds that a role waits for the others to start
    addresses: dict[str, Address] = field(default_factory=dict)  # party1's is dialled only if party0 has none
    worker_ports: int | None = None  # a party's workers listen from here up, then the dealer's; None for any
    predictions_to: Literal["asker", "party0", "party1", "both"] = "asker"  # the asker is who brought the rows
    score_to: Literal["party0", "party1", "both"] = "both"

    @property
    def tried(self) -> tuple[Settings, ...]:
        """What `select` trains: the choices, or else the model at its depth and at the two below."""
        depths = range(max(1, self.settings.depth - 2), max(2, self.settings.depth) + 1)
        return self.choices or tuple(replace(self.settings, depth=depth) for depth in depths)

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {
            "schema": self.schema.to_dict(),
            "settings": dict(vars(self.settings)),
            "choices": [dict(vars(choice)) for choice in self.choices],
            "addresses": {role: list(address) for role, address in self.addresses.items()},
        }

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> "Job":
        nested: dict[str, Any] = {
            "schema": Schema.from_dict(fields["schema"]),
            "settings": Settings(**fields["settings"]),
            "choices": tuple(Settings(**choice) for choice in fields["choices"]),
            "addresses": {role: Address(*address) for role, address in fields["addresses"].items()},
        }
        return cls(**(fields | nested))

    def terms(self) -> dict[str, object]:
        """All that the roles must agree on, by its name in the file and in one spelling, with defaults filled in.

        What decides which terms follow comes before them, so two jobs first differ at a name that both have.
        """
        schema = self.schema
        terms: dict[str, object] = {
            "data.label": schema.label,
            "data.classes": list(schema.classes),
            "data.id_column": self.id_column,
            "data.bits": schema.bits,
            "the number of columns": len(schema.columns),
        }
        for position, column in enumerate(schema.columns, 1):
            name = f"columns.{_key(column.name)}"
            terms[f"the name of column {position}"] = column.name
            terms[f"{name}.kind"] = column.kind
            if column.kind == "text":
                terms[f"{name}.categories"] = list(column.categories)
            else:
                terms[f"{name}.bound"] = float(column.bound)
        terms |= self._model_terms("model", self.settings)
        terms["select.held_out"] = float(self.held_out)
        terms["the number of select.try tables"] = len(self.choices)
        for position, choice in enumerate(self.choices, 1):
            terms |= self._model_terms(f"select.try[{position}]", choice)
        return terms | {
            "results.predictions_to": self.predictions_to,
            "results.score_to": self.score_to,
            "run.memory": format_size(self.memory),
            "run.workers": self.workers,
            "run.timeout": float(self.timeout),
        }

    def _model_terms(self, table: str, settings: Settings) -> dict[str, object]:
        values = vars(settings) | {
            "trees": settings.tree_count,
            "features": settings.features_per_tree(len(self.schema.features)),
            "samples": settings.samples or "auto",
            "min_fraction": abs(float(settings.min_fraction)),  # -0.0 has other bytes than 0.0
        }
        return {f"{table}.{name}": value for name, value in values.items()}


def _key(name: str) -> str:
    """`name` in quotes, escaped so that no two names look alike."""
    return quoted(name.replace("\\", "\\\\").replace('"', '\\"'))


def parse_size(text: str) -> int:
    """The bytes in a size such as "512MiB" or "1.5 GB"."""
    units = {unit.lower(): size for unit, size in _UNITS.items()} | {"b": 1}
    match = re.fullmatch(r"(\d{1,19}(?:\.\d{1,19})?) *([a-z]+)", text.strip().lower(), re.ASCII)
    size = int(Fraction(match[1]) * units.get(match[2], 0)) if match else 0
    if not 0 < size < 2**63:
        raise InputError(f"{quoted(text)} is not a size. Write a positive number and a unit, like 512MiB or 2GiB.")
    return size


def format_size(size: int) -> str:
    """`size` in the largest unit that divides it, so that `parse_size` gives it back exactly."""
    return next((f"{size // step}{unit}" for unit, step in _UNITS.items() if size and size % step == 0), f"{size}B")
