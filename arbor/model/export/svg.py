"""A model as one SVG picture: the classes, the feature importances, then each tree.

Trees grow from left to right and stand below one another, so the picture is about as wide as a screen however many
leaves and trees there are.
"""

import unicodedata
from collections.abc import Iterator
from html import escape

from arbor.data.notes import counted
from arbor.model.export.sketch import Sketch, Wording
from arbor.model.tree import Ensemble
from arbor.text import printable

_MARGIN = 28
_LEAST_WIDTH = 640
_CARD_HEIGHT = 42
_CARD_PADDING = 9
_LEAST_CARD_WIDTH = 104
_LEAF_PITCH = 50
_FORK = 14  # from a card to the line that joins its branches
_TEST_GAP = 8  # on either side of a test
_BOLD = 1.15  # how much wider a bold text is
_LONGEST_NAME = 44
_LONGEST_TEST = 64  # a range between two times of day fits
_TOP_FEATURES = 10

_STYLE = """
text { font: 12px Helvetica, Arial, "Liberation Sans", sans-serif; fill: #1e293b; white-space: pre }
.heading { font-size: 19px; font-weight: bold }
.section { font-size: 14px; font-weight: bold }
.name { font-weight: bold }
.note { fill: #64748b }
.size { fill: #64748b; font-size: 10px }
.edge { fill: none; stroke: #94a3b8; stroke-width: 1.2; stroke-linejoin: round }
"""


def to_svg(model: Ensemble) -> str:
    picture, wording, trees = _Picture(), Wording.of(model), len(model.trees)
    size = counted(trees, "boosted tree" if model.boosted else "tree")
    heading = f"{_shorten(printable(model.schema.label)) or 'Model'}: {size}"
    picture.add_heading(heading, [*wording.explanation, f"{wording.bars} Missing values take the top branch."])
    picture.add_legend(wording.legend)
    if trees > 1:  # a single tree speaks for itself
        picture.add_importances(wording.ranking[:_TOP_FEATURES])
    for number, root in enumerate(wording.sketches, 1):
        if trees > 1:
            picture.add_section(f"Tree {number} of {trees}")
        picture.add_tree(root)
    return picture.finish()


class _Picture:
    """Grows downward from `bottom`, and widens to fit."""

    def __init__(self) -> None:
        self.shapes: list[str] = []
        self.right: float = _LEAST_WIDTH
        self.bottom: float = _MARGIN

    def finish(self) -> str:
        width, height = round(self.right + _MARGIN), round(self.bottom + _MARGIN)
        opening = (
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}">'
        )
        background = f'<rect width="{width}" height="{height}" fill="white"/>'
        return "\n".join([opening, f"<style>{_STYLE}</style>", background, *self.shapes, "</svg>\n"])

    def add_heading(self, heading: str, notes: list[str]) -> None:
        self._text(_MARGIN, self.bottom + 14, heading, "heading")
        self.right = max(self.right, _MARGIN + 1.6 * _BOLD * _width(heading))
        self.bottom += 18
        for note in filter(None, notes):
            self.bottom += 18
            self._text(_MARGIN, self.bottom, note, "note")
            self.right = max(self.right, _MARGIN + _width(note))
        self.bottom += 12

    def add_legend(self, legend: list[tuple[str, str]]) -> None:
        x: float = _MARGIN
        for label, colour in legend:
            name = _shorten(label)
            if x + _width(name) > _LEAST_WIDTH:
                x, self.bottom = _MARGIN, self.bottom + 20
            self._box(x, self.bottom, 12, 12, f'rx="3" fill="{colour}"')
            self._text(x + 17, self.bottom + 10, name)
            x += _width(name) + 32
        self.bottom += 26

    def add_section(self, title: str) -> None:
        self._text(_MARGIN, self.bottom + 30, title, "section")
        self.bottom += 42

    def add_importances(self, ranked: list[tuple[str, float]]) -> None:
        if not ranked:
            return
        self.add_section("Most important features")
        left = _MARGIN + max(_width(_shorten(name)) for name, _ in ranked) + 8
        for name, share in ranked:
            length = 260 * share / ranked[0][1]
            self._text(_MARGIN, self.bottom + 10, _shorten(name))
            self._box(left, self.bottom, length, 12, 'rx="2" fill="#94a3b8"')
            self._text(left + length + 6, self.bottom + 10, f"{share:.1%}", "note")
            self.right = max(self.right, left + length + 44)
            self.bottom += 19

    def add_tree(self, root: Sketch) -> None:
        """Each level is a column of cards, with room on its left for the tests that lead to them."""
        columns: list[tuple[float, float]] = []
        x = _MARGIN
        for level in _levels(root):
            if columns:
                x += _FORK + 2 * _TEST_GAP + max(_width(_shorten(node.test, _LONGEST_TEST)) for node in level)
            width = max(_LEAST_CARD_WIDTH, *map(_card_width, level))
            columns.append((x, width))
            x += width
        self.right = max(self.right, x)
        self._subtree(root, columns)

    def _subtree(self, node: Sketch, columns: list[tuple[float, float]]) -> float:
        """Draws `node` in the first of `columns`, level with the middle of its branches, and returns that height."""
        x, width = columns[0]
        if node.branches:
            heights = [self._subtree(branch, columns[1:]) for branch in node.branches]
            y = (heights[0] + heights[-1]) / 2
            fork = x + width + _FORK
            for branch, height in zip(node.branches, heights, strict=True):
                self.shapes.append(f'<path class="edge" d="M{x + width} {y:.1f}H{fork}V{height:.1f}H{columns[1][0]}"/>')
                self._text(fork + _TEST_GAP, height - 5, _shorten(branch.test, _LONGEST_TEST))
        else:
            y = self.bottom + _CARD_HEIGHT / 2
            self.bottom += _LEAF_PITCH
        self._card(node, x, y - _CARD_HEIGHT / 2, width)
        return y

    def _card(self, node: Sketch, x: float, y: float, width: float) -> None:
        tint = node.summary.colour
        paint = (
            'fill="white" stroke="#94a3b8"' if node.branches else f'fill="{tint}" fill-opacity=".14" stroke="{tint}"'
        )
        lines = node.test, node.title, node.summary.verdict, node.summary.detail
        tooltip = "\n".join(dict.fromkeys(filter(None, lines)))
        self.shapes.append(f"<g><title>{escape(tooltip)}</title>")
        self._box(x, y, width, _CARD_HEIGHT, f'rx="6" {paint}')
        left, bar = x + _CARD_PADDING, width - 2 * _CARD_PADDING
        self._text(left, y + 15, _shorten(node.title), "name")
        self._text(left, y + 28, node.size, "size")
        self._box(left, y + 32, bar, 5, 'fill="#e2e8f0"')
        for start, stop, colour in node.summary.bar:
            self._box(left + bar * start, y + 32, bar * (stop - start), 5, f'fill="{colour}"')
        self.shapes.append("</g>")

    def _text(self, x: float, y: float, text: str, style: str = "plain") -> None:
        self.shapes.append(f'<text class="{style}" x="{x:.1f}" y="{y:.1f}">{escape(text)}</text>')

    def _box(self, x: float, y: float, width: float, height: float, paint: str) -> None:
        self.shapes.append(f'<rect x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height}" {paint}/>')


def _levels(root: Sketch) -> Iterator[list[Sketch]]:
    level = [root]
    while level:
        yield level
        level = [branch for node in level for branch in node.branches]


def _card_width(node: Sketch) -> int:
    return round(max(_BOLD * _width(_shorten(node.title)), _width(node.size) * 10 / 12)) + 2 * _CARD_PADDING


def _shorten(text: str, longest: int = _LONGEST_NAME) -> str:
    """Long names mostly differ at their ends, so the middle goes."""
    half = longest // 2
    return text if len(text) <= longest else f"{text[:half]}…{text[1 - half :]}"


def _width(text: str) -> int:
    """In pixels. Only the viewer knows its fonts, so this is enough for DejaVu Sans, the widest in common use."""
    return sum(map(_char_width, text))


def _char_width(char: str) -> int:
    if char in "mwMW@%…" or unicodedata.east_asian_width(char) in "WF":
        return 12
    if char in "<>≥≤=+#&^~" or char.isupper() or not char.isascii():
        return 10
    return 4 if char in " .,:;'ijl" else 5 if char in "frt-()" else 8
