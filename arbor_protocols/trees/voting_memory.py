"""Cutting a prediction into steps that fit a memory budget."""

from arbor_protocols.trees.forest import Shape, nodes
from arbor_protocols.trees.layout import FEWEST_CELLS, INTERPRETER, LOADING, TooLargeError, cells_within
from arbor_protocols.trees.model import Outline
from arbor_protocols.trees.predict import Voting
from arbor_protocols.trees.settings import VOTE_BITS
from arbor_protocols.trees.table import Codes


def fit_voting(outline: Outline, rows: int, features: int, codes: Codes, memory: int) -> tuple[Voting, int]:
    """How to predict for `rows` rows within `memory` bytes, and an estimate of the most that a party then holds."""
    table, outputs = 8 * features * rows, max(1, outline.classes) * len(outline.shapes)
    held = INTERPRETER + table + 24 * outputs * rows + 2 * outline.bytes
    least = 0
    for cells in (cells_within(memory - held), FEWEST_CELLS):
        voting = Voting(codes, outline.samples, cells)
        steps = []
        if outline.forest:
            steps.append(_step(voting, outline.forest, rows, features, outline.classes, not outline.has_ballots))
        if outline.values:
            steps.append(_step(voting, outline.values, rows, features, outline.outputs, divides=False))
        if (least := max(INTERPRETER + LOADING * table, held + max(steps))) <= memory:
            return voting, least
    raise TooLargeError(least)


def _step(voting: Voting, shape: Shape, rows: int, features: int, outputs: int, divides: bool) -> int:
    inner = nodes(shape.depth - 1, shape.branches)
    trees = min(shape.trees, voting.trees_at_once(nodes(shape.depth, shape.branches), features, outputs))
    a_row, one_hot = trees * inner * (shape.branches - 1) + features, trees * inner * features
    comparing = 16 * one_hot + 45 * a_row * min(rows, max(64, voting.cells // a_row))
    leaves = (24 * VOTE_BITS if divides else 32) * outputs * trees * shape.branches**shape.depth
    return max(26 * one_hot + leaves, comparing)
