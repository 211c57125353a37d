"""Older halves, pickles and revealed models."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import msgspec

FIRST_YEARS_FROM = 1969  # how the first release read a year of two digits, which its files do not record


def reaches_2040(columns: Iterable[dict[str, Any]]) -> bool:
    """Whether some dates may lie where the first release's years of two digits differ from today's."""
    return any(column.get("kind") == "date" and column.get("bound", 0) > (2040 - 1970) * 365 for column in columns)


def keep_second_class(fields: dict[str, Any], classes: Sequence[str]) -> None:
    """Up to format 3, thresholds and bands were about the second of two classes."""
    if len(classes) == 2:
        fields["positive"] = fields.get("positive") or classes[1]


def half(fields: dict[str, Any], version: int) -> dict[str, Any]:
    if version < 4:
        fields = {"traits": {"verbatim": True}} | fields  # the first release had no traits, and pruned no tree
        keep_second_class(fields["schema"], fields["schema"]["classes"])
        if fields["traits"].get("verbatim"):
            _keep_first_years(fields["schema"])
    return fields


def pickled_half(state: dict[str, Any]) -> dict[str, Any]:
    """Up to format 3, a pickle held the half's attributes as they were, and no version."""
    if "format" not in state:
        named = {name: value._asdict() for name, value in state.items() if hasattr(value, "_asdict")}
        state = state | named | {"schema": msgspec.to_builtins(state["schema"]), "format": 3}
    return half(state, state["format"])


def pickled_forest(state: dict[str, Any]) -> dict[str, Any]:
    """The first release's estimator knew no other sampling."""
    return {"sampling": "bootstrap"} | state


def pickled_revealed(state: dict[str, Any]) -> dict[str, Any]:
    if "positive" not in (schema := vars(state["schema"])):
        keep_second_class(schema, schema["classes"])
    return state


def revealed(fields: dict[str, Any], version: int) -> dict[str, Any]:
    """The fields are yet unchecked."""
    if version == 1:
        with suppress(AttributeError, LookupError, TypeError):  # reading them then says what is wrong
            _keep_first_years(fields["schema"])
    if version < 4:
        with suppress(LookupError, TypeError):
            keep_second_class(fields, fields["classes"])
    return fields


def _keep_first_years(schema: dict[str, Any]) -> None:
    if reaches_2040(schema["columns"]) and not schema.setdefault("reading", {}).get("years_from"):
        schema["reading"]["years_from"] = FIRST_YEARS_FROM
