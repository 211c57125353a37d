"""Splitting a world's rows by columns, and joining them in the clear."""

import random

from tests.support.world import PARTIES, only

COLUMNS = ("age", "outcome"), ("dose", "ward")


def hold(world, first, second, columns=COLUMNS):
    """Gives each party its columns of these rows, shuffled unless it has the label. Returns them as written."""
    files = [
        rows if {"outcome", "stay"} & set(names) else random.Random(0).sample(rows, len(rows))
        for rows, names in zip((first, second), columns, strict=True)
    ]
    for role, rows, names in zip(PARTIES, files, columns, strict=True):
        world.give(role, only(rows, "id", *names))
    return files


def beside(rows, others, columns):
    """A left join in the clear: `columns` are blank in the rows that `others` lack."""
    return [row if row in others else row | dict.fromkeys(columns, "") for row in rows]
