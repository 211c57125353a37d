"""A model in Graphviz's DOT language: one graph, with a cluster per tree."""

from collections.abc import Iterator, Sequence

from arbor.model.export.outline import Outline, amount, colour, outline, tally
from arbor.model.tree import Node
from arbor.schema import Schema

# Graphviz gives a meaning to backslashes and to HTML entities, even in a quoted string.
_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;"})


def to_dot(schema: Schema, trees: Sequence[Node]) -> str:
    lines = [
        "digraph model {",
        '  graph [rankdir=LR, fontname="Helvetica", color="#cbd5e1"];',
        '  node [shape=box, style="rounded,filled", fillcolor=white, fontname="Helvetica"];',
        '  edge [fontname="Helvetica"];',
    ]
    for number, tree in enumerate(trees, 1):
        lines += [f"  subgraph cluster_{number} {{", f'    label="Tree {number}";']
        lines += (f"    {statement};" for statement in _statements(schema, outline(schema, tree), f"t{number}"))
        lines.append("  }")
    return "\n".join([*lines, "}\n"])


def _statements(schema: Schema, node: Outline, name: str) -> Iterator[str]:
    if node.branches:
        yield f"{name} [label={_label(node.title, amount(sum(node.counts), 'row'))}]"
    else:
        yield f'{name} [label={_label(node.title, tally(schema, node))}, fillcolor="{colour(node.winner)}40"]'
    for index, branch in enumerate(node.branches):
        test = _label(branch.test) if index else _label(branch.test, "(or missing)")
        yield f"{name} -> {name}_{index} [label={test}]"
        yield from _statements(schema, branch, f"{name}_{index}")


def _label(*lines: str) -> str:
    return '"' + "\\n".join(line.translate(_ESCAPES) for line in lines) + '"'
