"""Cutting a prediction into steps that fit a memory budget."""

from arbor_protocols.trees.forest import Shape, nodes
from arbor_protocols.trees.layout import FEWEST_CELLS, INTERPRETER, LOADING, TooLargeError, cells_within
from arbor_protocols.trees.predict import Voting
from arbor_protocols.trees.settings import VOTE_BITS
from arbor_protocols.trees.table import Codes


def fit_voting(shape: Shape, rows: int, features: int, classes: int, codes: Codes, memory: int) -> tuple[Voting, int]:
    """How to predict for `rows` rows within `memory` bytes, and an estimate of the most that a party then holds."""
    table, inner = 8 * features * rows, nodes(shape.depth - 1, shape.branches)
    held = INTERPRETER + table + 24 * classes * rows + 2 * shape.bytes(classes)
    least = 0
    for cells in (cells_within(memory - held), FEWEST_CELLS):
        voting = Voting(codes, shape.samples, cells)
        trees = min(shape.trees, voting.trees_at_once(nodes(shape.depth, shape.branches), features, classes))
        a_row, one_hot = trees * inner * (shape.branches - 1) + features, trees * inner * features
        comparing = 16 * one_hot + 45 * a_row * min(rows, max(64, cells // a_row))
        dividing = 24 * VOTE_BITS * classes * trees * shape.branches**shape.depth
        if (least := max(INTERPRETER + LOADING * table, held + max(26 * one_hot + dividing, comparing))) <= memory:
            return voting, least
    raise TooLargeError(least)
