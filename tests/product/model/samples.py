"""Models to test with."""

from dataclasses import replace

import numpy as np

from arbor.model.revealed import Node, RevealedModel
from arbor.schema import Column, Schema

GRID = [-1e13, -1.0, 0.0, 1e-12, 0.1, float(np.nextafter(0.1, 1)), 0.25, 3.0]  # float32 cannot tell two of these apart


def leaf(*counts: int) -> Node:
    return Node(counts)


def split(feature: int, thresholds: list[float], *children: Node) -> Node:
    counts = tuple(map(sum, zip(*(child.counts for child in children), strict=True)))
    return Node(counts, feature, tuple(thresholds), children)


def numeric_model(*trees: Node, features: int = 1) -> RevealedModel:
    classes = tuple(f"c{index}" for index in range(len(trees[0].counts)))
    return RevealedModel(
        Schema(tuple(Column(f"x{index}", bound=1e14) for index in range(features)), "y", classes), trees
    )


def clinic_model() -> RevealedModel:
    """Every kind of column, a multiway node with a repeated threshold, and an empty leaf."""
    columns = (
        Column("dose", bound=8),
        Column("Sex", "text", categories=("female", "male")),
        Column("seen", "date", 32768),
    )
    by_sex = split(2, [1.0], leaf(6, 0), leaf(1, 2))
    by_date = split(3, [18690.0, 18700.0], leaf(0, 0), leaf(0, 1), leaf(1, 4))
    tree = split(0, [0.0999999996, 0.0999999996, 2.5], by_sex, leaf(0, 0), leaf(3, 3), by_date)
    return RevealedModel(Schema(columns, "health", ("ill", "well")), (tree,))


def random_model(rng: np.random.Generator) -> RevealedModel:
    """Counts are small and thresholds lie on `GRID`, so that ties, empty leaves and repeated thresholds are common."""
    classes = int(rng.integers(1, 5))

    def grow(depth: int) -> Node:
        if depth == 0 or rng.random() < 0.2:
            return leaf(*rng.integers(0, 2, classes).tolist())
        width = int(rng.choice([2, 2, 3, 5, 256] if depth == 1 else [2, 2, 3]))
        thresholds = sorted(rng.choice(GRID, width - 1).tolist())
        return split(int(rng.integers(3)), thresholds, *(grow(depth - 1) for _ in range(width)))

    trees = [tree for tree in (grow(3) for _ in range(rng.integers(1, 5))) if any(tree.counts)]
    return numeric_model(*trees or [leaf(*[1] * classes)], features=3)


def valued(weight: float, *values: float) -> Node:
    return Node((weight,), values=values)


def value_model(*trees: Node, classes: int = 0, boosted: bool = True) -> RevealedModel:
    schema = numeric_model(leaf(*[1] * classes), features=3).schema
    return RevealedModel(replace(schema, label_bound=0 if classes else 100.0), trees, boosted)


def random_value_model(rng: np.random.Generator, classes: int) -> RevealedModel:
    """Values are few, so that ties are common, and some are far out."""

    def grow(depth: int) -> Node:
        if depth == 0 or rng.random() < 0.2:
            values = rng.choice([-400, -0.5, 0, 2**-10, 0.5, 3], classes if classes > 2 else 1)
            return valued(int(rng.integers(1, 40)) / 4, *values.tolist())
        return split(int(rng.integers(3)), [float(rng.choice(GRID))], grow(depth - 1), grow(depth - 1))

    return value_model(*(grow(3) for _ in range(rng.integers(1, 5))), classes=classes)


def random_rows(rng: np.random.Generator, rows: int) -> np.ndarray:
    return rng.choice([*GRID, *np.nextafter(GRID, -np.inf), np.nan, np.inf, -np.inf], (rows, 3))
