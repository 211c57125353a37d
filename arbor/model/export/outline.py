"""A tree put into words, once, for the rules and both pictures. Every name in it is printable."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import ROUND_CEILING, Decimal

from arbor.model.tree import Node, importances, vote
from arbor.schema import Feature, Schema
from arbor.text import printable

_DIGITS = 6
_PALETTE = (
    "#3b7dd8",
    "#ee8434",
    "#2fa37c",
    "#d9487d",
    "#8d6bd1",
    "#d4b106",
    "#35b5cf",
    "#9c6644",
    "#7fb23a",
    "#64748b",
)


@dataclass(frozen=True)
class Outline:
    """`title` is the column that a node tests, or the class that a leaf favours. `test` leads here from the parent."""

    test: str
    title: str
    counts: tuple[int, ...]
    winner: int
    branches: tuple["Outline", ...]


def outline(schema: Schema, node: Node, test: str = "", parent_vote: Sequence[int] = ()) -> Outline:
    """Branches between equal thresholds, which no value can take, are left out. Missing values take the first."""
    votes = vote(node, parent_vote)
    winner = votes.index(max(votes))
    if node.feature is None:
        return Outline(test, printable(schema.classes[winner]), node.counts, winner, ())
    subject, tests = _question(schema.features[node.feature], node.thresholds)
    branches = tuple(outline(schema, node.children[index], printable(test), votes) for index, test in tests.items())
    return Outline(test, printable(subject), node.counts, winner, branches)


def tally(schema: Schema, node: Outline) -> str:
    """Such as "ill: 6, well: 1"."""
    pairs = zip(schema.classes, node.counts, strict=True)
    return (
        ", ".join(f"{printable(label)}: {count}" for label, count in pairs if count) or "no rows; votes as its parent"
    )


def ranking(schema: Schema, trees: Sequence[Node]) -> list[tuple[str, float]]:
    """The features that matter at all, with their importances, the most important first."""
    pairs = zip(schema.features, importances(trees, len(schema.features)).tolist(), strict=True)
    return sorted(((printable(feature.name), share) for feature, share in pairs if share), key=lambda pair: -pair[1])


def amount(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def colour(class_index: int) -> str:
    return _PALETTE[class_index % len(_PALETTE)]


def _question(feature: Feature, thresholds: tuple[float, ...]) -> tuple[str, dict[int, str]]:
    """What a node asks about, and the answer that leads to each child that a value can reach."""
    if feature.category is not None and 0 < thresholds[0] <= 1:
        present = sum(threshold <= 1 for threshold in thresholds)
        return feature.column.name, {0: f"is not {feature.category}", present: f"is {feature.category}"}

    child_from = {threshold: index + 1 for index, threshold in enumerate(thresholds)}  # the last of equal ones stays
    dates = _dates(list(child_from)) if feature.column.kind == "date" else None
    cuts = dates or _numbers(list(child_from))
    below, above = ("before", "on or after") if dates else ("<", "≥")
    tests = {0: f"{below} {cuts[0]}"}
    for child, low, high in zip(child_from.values(), cuts, [*cuts[1:], None], strict=True):
        tests[child] = f"{above} {low} and {below} {high}" if high else f"{above} {low}"
    return feature.name, tests


def _numbers(cuts: list[float]) -> list[str]:
    """As short as they can be while they still differ."""
    digits = _DIGITS
    while len(set(texts := [_round_up(cut, digits) for cut in cuts])) < len(cuts):
        digits += 1
    return texts


def _round_up(cut: float, digits: int) -> str:
    """Rounded up, a threshold still splits all values of `digits` digits as before. Whole digits are never dropped."""
    exact = Decimal(repr(float(cut)))
    if abs(exact) >= 10**17:
        return f"{exact:e}"
    last_place = Decimal(1).scaleb(min(exact.adjusted() - digits + 1, 0))
    short = exact.quantize(last_place, ROUND_CEILING).normalize() + 0  # adding 0 turns -0 into 0
    return f"{short:e}" if 0 < abs(short) < Decimal("1e-5") else f"{short:f}"


def _dates(cuts: list[float]) -> list[str] | None:
    """Rounded up to a second, since a column may hold times of day. None if the calendar cannot show them."""
    try:
        moments = [datetime(1970, 1, 1) + timedelta(seconds=math.ceil(round(cut * 86400, 3))) for cut in cuts]
    except OverflowError:
        return None
    return [str(moment).removesuffix(" 00:00:00") for moment in moments]
