"""Cutting a prediction into steps that fit a memory budget."""

import math
from collections.abc import Sequence

from arbor_protocols.core.forms import NEAR, Forms
from arbor_protocols.trees.forest import Shape, nodes
from arbor_protocols.trees.model import Outline
from arbor_protocols.trees.settings import VOTE_BITS
from arbor_protocols.trees.sizing.cutting import FEWEST_AT_HOME, comparisons
from arbor_protocols.trees.sizing.memory import FEWEST_CELLS, INTERPRETER, LOADING, TooLargeError, cells_within
from arbor_protocols.trees.table import Homes

# Bytes, as `tools/bench using` measures them.
_PER_CELL, _PER_CELL_IN_FEW_ROUNDS = 54, 76
_PER_LEAF, _PER_DIVISION = 32, 24 * VOTE_BITS
_PER_CELL_OF_WALK, _PER_CELL_OF_ANSWER = 14, 20  # without a dealer, where no masks are held
_PER_CELL_OF_FAR_WALK = 7  # the transfers' larger workspace holds the rest
_MORE_FOR_A_FEATURE = 10  # than for another cell of a walk, as `tools/bench answering` measures it
# The rounds of one level of a walk take as long as so many tests do on transfers.
_A_LEVEL, _A_FAR_LEVEL = 2 << 10, 12 << 10
_A_CUT, _A_FAR_CUT = 8, 32  # so many rows for each cut of a feature earn back finding the tests' cuts
_SAVED_A_STEP, _SAVED_A_LEVEL = 1e-11, 2e-7  # seconds a row: for each cut and test, and for each level of a walk
_FEATURES_A_TEST = 36  # choosing among so many sends as much as a walk's comparison does


def trees_at_once(cells: int, nodes: int, features: int, outputs: int) -> int:
    return max(1, cells // (nodes * max(features // 2, 8 * outputs, 64)))


def cells_to_answer(classes: int, proba: bool, boosted: bool) -> int:
    """Making one row's answer from its scores takes the memory of so many comparisons."""
    return classes * (4 if not proba else 4 * VOTE_BITS if boosted else VOTE_BITS)


def walks(shape: Shape, rows: int, forms: Forms) -> bool:
    """Whether, where bits are dear, so many rows are sooner done if each takes only the tests on its path."""
    spared = rows * shape.trees * (nodes(shape.depth - 1, shape.branches) - shape.depth) * (shape.branches - 1)
    return spared > shape.depth * (_A_FAR_LEVEL if forms.few_rounds else _A_LEVEL)


def cells_to_walk(shape: Shape, features: int, outputs: int) -> int:
    """A row holds half of its features for each tree, and then all branches but one of each tree."""
    below = shape.branches ** (shape.depth - 1) * (shape.branches - 1)
    return shape.trees * max(features // 2, below * (outputs + 1), 4)


def bins_first(
    shape: Shape, cuts: int, numeric: Sequence[bool], rows: int, homes: Homes, forms: Forms, dealer: bool
) -> bool:
    """Whether binning so many rows takes under half of the comparisons that the trees would make on their values."""
    at_home = sum(own for own in homes if own >= FEWEST_AT_HOME)
    binning = sum(numeric) * (at_home + (rows - at_home) * comparisons(cuts))
    a_tree = nodes(shape.depth - 1, 2) if dealer else shape.depth * (1 + len(numeric) / _FEATURES_A_TEST)
    return (
        cuts > 0
        and rows >= cuts * (_A_FAR_CUT if forms.few_rounds else _A_CUT)
        and 2 * binning < rows * shape.trees * a_tree
    )


def saved_by_compiling(
    outline: Outline, numeric: Sequence[bool], rows: int, homes: Homes, forms: Forms, dealer: bool
) -> float:
    """Roughly how many seconds compiled loops save a party: on choosing the rows' steps, or on the transfers."""
    if not dealer:
        levels = sum(shape.trees * shape.depth for shape in outline.shapes)
        return _SAVED_A_LEVEL * rows * levels * (1 + len(numeric) / _FEATURES_A_TEST)
    if (shape := outline.values) and bins_first(shape, outline.cuts[1], numeric, rows, homes, forms, dealer):
        return _SAVED_A_STEP * rows * math.prod(outline.cuts) * (shape.trees << shape.depth)
    return 0.0


def cells_from_bins(tests: int, cuts: int) -> int:
    """A row's steps and tests are bits, and its leaves are fetched by short indices."""
    return tests // 2 + cuts // 64 + 1


def bytes_kept(shape: Shape, features: int, outputs: int) -> int:
    """Of trees that stay open: their features one-hot, and their leaves, both under a mask."""
    inner, leaves = nodes(shape.depth - 1, shape.branches), int(shape.branches**shape.depth)
    return 16 * shape.trees * (inner * features + leaves * outputs)


def fit_voting(
    outline: Outline,
    rows: int,
    features: int,
    memory: int,
    forms: Forms = NEAR,
    proba: bool = False,
    *,
    dealer: bool = True,
) -> tuple[int, int]:
    """The comparisons at a time that predict `rows` rows within `memory` bytes, and the most that a party holds."""
    table, outputs = 8 * features * rows, max(1, outline.classes) * len(outline.shapes)
    held = INTERPRETER + table + 24 * outputs * rows + 2 * outline.bytes
    held += features * rows * outline.cuts[1] // 4  # the rows' steps, and the parts that they are joined from
    per_cell = _PER_CELL_IN_FEW_ROUNDS if forms.few_rounds else _PER_CELL
    answering = rows * cells_to_answer(outline.classes, proba, outline.values is not None)
    a_vote = _PER_LEAF if outline.has_ballots else _PER_DIVISION
    parts = (outline.forest, outline.classes, a_vote), (outline.values, outline.outputs, _PER_LEAF)
    least, per_walked = 0, _PER_CELL_OF_FAR_WALK if forms.few_rounds else _PER_CELL_OF_WALK
    for cells in (cells_within(memory - held), FEWEST_CELLS):
        steps = [(per_cell if dealer else _PER_CELL_OF_ANSWER) * min(cells, answering)]
        for shape, width, per_output in parts:
            if shape is None:
                continue
            trees = min(shape.trees, trees_at_once(cells, nodes(shape.depth, shape.branches), features, width))
            grove, leaves = shape._replace(trees=trees), per_output * width * trees * shape.branches**shape.depth
            if not dealer and walks(grove, rows, forms):
                a_row = cells_to_walk(grove, features, width)
                its_bytes = per_walked * a_row + _MORE_FOR_A_FEATURE * trees * (features // 2)
                steps += leaves, its_bytes * min(rows, max(64, cells // a_row))
            else:
                steps.append(_step(cells, grove, rows, features, per_cell, leaves))
        if (least := max(INTERPRETER + LOADING * table, held + max(steps))) <= memory:
            return cells, least
    raise TooLargeError(least)


def beside_shards(outline: Outline, rows: int, features: int, cells: int, proba: bool) -> int:
    """What a party's own process holds while its workers score the rows. It makes the answers of their scores."""
    table, outputs = 8 * features * rows, max(1, outline.classes) * len(outline.shapes)
    a_row = cells_to_answer(outline.classes, proba, outline.values is not None)
    answering = _PER_CELL_IN_FEW_ROUNDS * min(cells, rows * a_row)
    return INTERPRETER + max(LOADING * table, table + 24 * outputs * rows + 2 * outline.bytes + answering)


def _step(cells: int, grove: Shape, rows: int, features: int, per_cell: int, leaves: int) -> int:
    inner = grove.trees * nodes(grove.depth - 1, grove.branches)
    a_row, one_hot = inner * (grove.branches - 1) + features, inner * features
    comparing = 16 * one_hot + per_cell * a_row * min(rows, max(64, cells // a_row))
    return max(26 * one_hot + leaves, comparing)
