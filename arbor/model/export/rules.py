"""A model as rules to read in a terminal."""

from collections.abc import Iterator, Sequence

from arbor.model.export.outline import Outline, amount, outline, ranking, tally
from arbor.model.tree import Node
from arbor.schema import Schema


def to_rules(schema: Schema, trees: Sequence[Node]) -> str:
    lines: list[str] = []
    for number, tree in enumerate(trees, 1):
        root = outline(schema, tree)
        lines.append(f"Tree {number} of {len(trees)}, {amount(sum(root.counts), 'row')}{_verdict(schema, root)}")
        lines += [*_branches(schema, root, ""), ""]
    lines.append("Feature importances (share of the decrease in Gini impurity)")
    lines += [f"{share:8.1%}  {name}" for name, share in ranking(schema, trees)] or ["  No split decreases it."]
    return "\n".join(lines) + "\n"


def _branches(schema: Schema, node: Outline, indent: str) -> Iterator[str]:
    for branch in node.branches:
        fork, rail = ("└─ ", "   ") if branch is node.branches[-1] else ("├─ ", "│  ")
        missing = " (or missing)" if branch is node.branches[0] else ""
        yield f"{indent}{fork}{node.title} {branch.test}{missing}{_verdict(schema, branch)}"
        yield from _branches(schema, branch, indent + rail)


def _verdict(schema: Schema, node: Outline) -> str:
    return "" if node.branches else f" → {node.title}  [{tally(schema, node)}]"
