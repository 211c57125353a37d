"""The JSON form of a revealed model. Such files travel and get edited, so reading checks every field."""

import json
import sys
from collections.abc import Sequence
from typing import Any, get_args

from arbor.errors import InputError
from arbor.model.tree import Node, importances
from arbor.schema import Column, Kind, Schema
from arbor.text import printable

FORMAT = 1
_MAX_DEPTH = 100  # far past any tree that can be trained, and well within Python's recursion limit
_MAX_BITS = 128


class _Flaw(Exception):
    """What is wrong with the model, as a clause."""


def dumps(schema: Schema, trees: Sequence[Node]) -> str:
    """One line per key and one per tree, all in ASCII, so that no name can steer a terminal."""
    head = {
        "format": FORMAT,
        "features": [feature.name for feature in schema.features],
        "classes": schema.classes,
        "importances": importances(trees, len(schema.features)).tolist(),
        "schema": schema.to_dict(),
    }
    lines = "".join(f' "{key}": {json.dumps(value)},\n' for key, value in head.items())
    forest = ",\n".join(f"  {json.dumps(_fields(tree))}" for tree in trees)
    return f'{{\n{lines} "trees": [\n{forest}\n ]\n}}\n'


def _fields(node: Node) -> dict[str, Any]:
    if node.feature is None:
        return {"counts": node.counts}
    return {**vars(node), "children": [_fields(child) for child in node.children]}


def loads(text: str | bytes, name: str) -> tuple[Schema, tuple[Node, ...]]:
    try:
        fields = _parse(text)
        if fields["format"] > FORMAT:
            raise InputError(
                f"{printable(name)}: has format {fields['format']}, but this arbor reads format {FORMAT}. "
                "Upgrade arbor to read it."
            )
        schema = _schema(fields)
        return schema, _trees(fields.get("trees"), schema)
    except _Flaw as flaw:
        raise InputError(
            f"{printable(name)}: cannot be read as a revealed model: {flaw}. Write it again with `arbor reveal`."
        ) from None


def _parse(text: str | bytes) -> dict[str, Any]:
    try:
        fields = json.loads(text)
    except json.JSONDecodeError as error:
        raise _Flaw(f"it is cut short or is not JSON (line {error.lineno}, column {error.colno})") from None
    except (ValueError, RecursionError):
        raise _Flaw("it is not JSON") from None
    if not isinstance(fields, dict) or not _is_whole(fields.get("format"), 1, sys.maxsize):
        raise _Flaw('it has no "format" number')
    return fields


def _schema(fields: dict[str, Any]) -> Schema:
    features, classes = _texts(fields, "features"), _texts(fields, "classes")
    if "schema" in fields:
        schema = _stored_schema(fields["schema"])
        if features != tuple(feature.name for feature in schema.features) or classes != schema.classes:
            raise _Flaw('"features" and "classes" differ from those of "schema"')
    else:
        schema = Schema(tuple(map(Column, features)), label="", classes=classes)
    if not features or not classes:
        raise _Flaw("it needs at least one feature and one class")
    for what, names in (("columns", [column.name for column in schema.columns]), ("classes", classes)):
        if len(set(names)) < len(names):
            raise _Flaw(f"two {what} have the same name")
    return schema


def _stored_schema(fields: Any) -> Schema:
    if not isinstance(fields, dict) or not isinstance(fields.get("columns"), list):
        raise _Flaw('"schema" has no list of "columns"')
    if not _is_text(fields.get("label")) or not _is_whole(fields.get("bits"), 1, _MAX_BITS):
        raise _Flaw('"schema" needs a "label" and a number of "bits"')
    _texts(fields, "classes")
    for index, column in enumerate(fields["columns"]):
        if not (
            isinstance(column, dict)
            and _is_text(column.get("name"))
            and column.get("kind") in get_args(Kind)
            and _is_finite(column.get("bound"))
        ):
            raise _Flaw(f'schema.columns[{index}] needs a "name", a known "kind" and a finite "bound"')
        _texts(column, "categories")
    return Schema.from_dict(fields)


def _trees(forest: Any, schema: Schema) -> tuple[Node, ...]:
    if not isinstance(forest, list) or not forest:
        raise _Flaw('"trees" must list at least one tree')
    trees = tuple(_node(tree, schema, f"trees[{index}]", 0) for index, tree in enumerate(forest))
    for index, tree in enumerate(trees):
        if not any(tree.counts):
            raise _Flaw(f"trees[{index}] holds no rows")
    return trees


def _node(fields: Any, schema: Schema, place: str, depth: int) -> Node:
    if depth > _MAX_DEPTH:
        raise _Flaw(f"a tree is more than {_MAX_DEPTH} levels deep")
    counts = fields.get("counts") if isinstance(fields, dict) else None
    if not (
        isinstance(counts, list)
        and len(counts) == len(schema.classes)
        and all(_is_whole(count, 0, sys.maxsize) for count in counts)
    ):
        raise _Flaw(f'{place} needs "counts", one whole number per class')

    feature, thresholds, children = (fields.get(key) for key in ("feature", "thresholds", "children"))
    if feature is None and not thresholds and not children:
        return Node(tuple(counts))
    if not _is_whole(feature, 0, len(schema.features) - 1):
        raise _Flaw(f'{place} needs a "feature" from 0 to {len(schema.features) - 1}')
    if not (
        isinstance(thresholds, list)
        and thresholds
        and all(map(_is_finite, thresholds))
        and thresholds == sorted(thresholds)
    ):
        raise _Flaw(f'{place} needs "thresholds", finite numbers in ascending order')
    if not isinstance(children, list) or len(children) != len(thresholds) + 1:
        raise _Flaw(f'{place} needs {len(thresholds) + 1} "children", one more than it has thresholds')

    nodes = tuple(_node(child, schema, f"{place}.children[{i}]", depth + 1) for i, child in enumerate(children))
    if counts != [sum(column) for column in zip(*(node.counts for node in nodes), strict=True)]:
        raise _Flaw(f"the counts of {place} are not the sum of its children's")
    return Node(tuple(counts), feature, tuple(map(float, thresholds)), nodes)


def _texts(fields: dict[str, Any], key: str) -> tuple[str, ...]:
    texts = fields.get(key)
    if not isinstance(texts, list) or not all(map(_is_text, texts)):
        raise _Flaw(f'"{key}" must be a list of texts')
    return tuple(texts)


def _is_text(value: Any) -> bool:
    """JSON can spell half of a surrogate pair, which no output could encode."""
    return isinstance(value, str) and not any("\ud800" <= char <= "\udfff" for char in value)


def _is_whole(value: Any, least: int, most: int) -> bool:
    return type(value) is int and least <= value <= most


def _is_finite(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= sys.float_info.max
