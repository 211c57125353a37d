"""A model put into words and colours, once, for the rules and both pictures. Every name in it is printable."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

from arbor.data.notes import counted
from arbor.model.export.questions import question
from arbor.model.tree import Ensemble, Node, ballot, centre, pruned, walk
from arbor.text import printable
from arbor_protocols.trees.forest import tree_shares
from arbor_protocols.trees.settings import VALUE_BITS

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


class Stretch(NamedTuple):
    """Of a bar that runs from 0 to 1."""

    start: float
    stop: float
    colour: str


class Summary(NamedTuple):
    """What a node says about the rows that reach it."""

    verdict: str
    detail: str
    colour: str
    bar: Sequence[Stretch]


@dataclass(frozen=True)
class Sketch:
    """`title` is the column that a node tests, or a leaf's verdict. `test` leads here from the parent."""

    test: str
    title: str
    size: str
    summary: Summary
    branches: tuple["Sketch", ...]


class Wording(ABC):
    rule = ""  # how the trees make a prediction, unless they vote
    bars: str  # what they show
    measure = "squared error"  # whose decrease the importances share

    def __init__(self, model: Ensemble) -> None:
        self.model, self.names = model, [printable(label) for label in model.schema.classes]

    @staticmethod
    def of(model: Ensemble) -> "Wording":
        if model.boosted:
            return _Steps(model) if model.outputs == 1 else _Logits(model)
        return _Means(model) if model.is_number else _Votes(model)

    @property
    def explanation(self) -> list[str]:
        """The sentences that a reader needs beside the trees."""
        hessian = "A node's Hessian is the sum of p(1 - p) over its training rows: up to a quarter of their number."
        told = [self.rule] * bool(self.rule) + [hessian] * bool(self.model.boosted and self.names)
        if budget := self.model.privacy:
            told.append(f"The model is differentially private, with ε = {budget.epsilon:g} and δ = {budget.delta:g}.")
        return told

    @property
    def legend(self) -> list[tuple[str, str]]:
        """Names and their colours."""
        return [(name, _colour(index)) for index, name in enumerate(self.names)]

    @property
    def ranking(self) -> list[tuple[str, float]]:
        """The features that matter at all, with their importances, the most important first."""
        pairs = zip(self.model.schema.features, self.model.feature_importances.tolist(), strict=True)
        return sorted(((printable(feature.name), share) for feature, share in pairs if share), key=lambda p: -p[1])

    @property
    def sketches(self) -> list[Sketch]:
        """Branches between equal thresholds, which no value can take, are left out. Missing values take the first."""

        def sketch(tree: int, node: Node, test: str, above: Node) -> Sketch:
            above = node if node.values or any(node.counts) else above
            summary, size = self._summary(tree, node, above), self._size(node)
            if node.feature is None:
                return Sketch(test, summary.verdict, size, summary, ())
            subject, tests = question(self.model.schema.features[node.feature], node)
            branches = (sketch(tree, node.children[index], printable(test), above) for index, test in tests.items())
            return Sketch(test, printable(subject), size, summary, tuple(branches))

        return [sketch(tree, pruned(root), "", root) for tree, root in enumerate(self.model.trees)]

    def _size(self, node: Node) -> str:
        size = sum(node.counts)
        if self.model.schema.events:
            return f"{_short(size, 3)} expected"
        if self.model.boosted and self.names:
            return f"Hessian {_short(size, 3)}"
        return f"weight {_short(size, 4)}" if self.model.weighted else counted(round(size), "row")

    @abstractmethod
    def _summary(self, tree: int, node: Node, voter: Node) -> Summary:
        """`voter` is the node itself, or its nearest ancestor with rows if it has none."""


class _Votes(Wording):
    measure = "Gini impurity"

    def __init__(self, model: Ensemble) -> None:
        super().__init__(model)
        self.bars = f"Bars show the {'weight of the ' * model.weighted}training rows by class."

    def _summary(self, tree: int, node: Node, voter: Node) -> Summary:
        votes, shares = ballot(voter), centre(node)
        winner, ends = votes.index(max(votes)), list(accumulate(shares, initial=0.0))
        counts = zip(self.names, node.counts, strict=True)
        tally = ", ".join(f"{name}: {_short(count, 4).replace(',', '')}" for name, count in counts if count)
        bar = [Stretch(ends[index], ends[index + 1], _colour(index)) for index, share in enumerate(shares) if share]
        return Summary(self.names[winner], tally or "no rows; votes as its parent", _colour(winner), bar)


class _Signed(Wording):
    """A node holds one number, whose bar starts at the tree's mean or at 0."""

    def __init__(self, model: Ensemble) -> None:
        super().__init__(model)
        self._leaves = [[node.values[0] for node in walk(root) if node.values] for root in model.trees]

    def _label(self, value: float) -> str:
        """The trees measure a number from the middle of its range."""
        schema = self.model.schema
        return _short(value + schema.label_middle, min(17, 4 + schema.label_digits))

    def _signed(self, tree: int, node: Node, verdict: str, origin: float) -> Summary:
        reach = max(abs(value - origin) for value in self._leaves[tree]) or 1
        offset = (centre(node)[0] - origin) / reach / 2
        colour = _colour(offset > 0)
        bar = [Stretch(0.5 + min(offset, 0), 0.5 + max(offset, 0), colour)] if abs(offset) > 0.002 else []
        return Summary(verdict, self._size(node), colour, bar)


class _Means(_Signed):
    """Leaves hold their mean times the tree's share of the forest, and people want to see the mean."""

    rule = "The prediction is the mean, over the trees, of the leaves that a row reaches."
    bars = "Bars show how far a node's mean is from its tree's."

    def __init__(self, model: Ensemble) -> None:
        super().__init__(model)
        self._shares = [max(1, share) / 2**VALUE_BITS for share in tree_shares(len(model.trees))]
        self._origins = [centre(root)[0] for root in model.trees]
        if len(model.trees) == 1:
            self.rule = "The prediction is the mean of the training rows in the leaf that a row reaches."

    @property
    def legend(self) -> list[tuple[str, str]]:
        return [("below the mean", _colour(0)), ("above the mean", _colour(1))]

    def _summary(self, tree: int, node: Node, voter: Node) -> Summary:
        return self._signed(tree, node, self._label(centre(node)[0] / self._shares[tree]), self._origins[tree])


class _Steps(_Signed):
    bars = "Bars show what a node adds, on the scale of its tree."

    def __init__(self, model: Ensemble) -> None:
        super().__init__(model)
        self._mean = 0 if self.names else centre(model.trees[0])[0]  # which the first tree's leaves include
        self.rule = f"The prediction is the mean, {self._label(self._mean)}, plus the leaves that a row reaches."
        if model.schema.events:
            what = "rate" if model.schema.target == "count" else "hazard over the pooled one"
            self.rule = f"The logarithm of the {what} is {_short(self._mean, 4)} plus the leaves that a row reaches."
            self.measure = "loss"
        if self.names:
            self.rule = f"The leaves that a row reaches add up to the log-odds of the class {self.names[-1]}."
            self.measure = "loss"

    @property
    def legend(self) -> list[tuple[str, str]]:
        return super().legend or [("lowers it", _colour(0)), ("raises it", _colour(1))]

    def _summary(self, tree: int, node: Node, voter: Node) -> Summary:
        origin = 0 if tree else self._mean
        return self._signed(tree, node, _short(centre(node)[0] - origin, 4, "+"), origin)


class _Logits(Wording):
    rule = "The leaves that a row reaches add up to the log-odds of each class. The highest wins."
    bars = "Bars show which classes a node raises."
    measure = "loss"

    def _summary(self, tree: int, node: Node, voter: Node) -> Summary:
        steps = centre(node)
        winner, gains = steps.index(max(steps)), [max(step, 0) for step in steps]
        ends = [end / (sum(gains) or 1) for end in accumulate(gains, initial=0.0)]
        told = [f"{name}: {_short(step, 3, '+')}" for name, step in zip(self.names, steps, strict=True)]
        bar = [Stretch(ends[index], ends[index + 1], _colour(index)) for index, gain in enumerate(gains) if gain]
        return Summary(told[winner], ", ".join(told), _colour(winner), bar)


def _colour(index: int) -> str:
    return _PALETTE[index % len(_PALETTE)]


def _short(number: float, digits: int, sign: str = "") -> str:
    """Whole digits are never dropped."""
    return f"{number:{sign},.0f}" if 10 ** (digits - 1) <= abs(number) < 1e15 else f"{number:{sign},.{digits}g}"
