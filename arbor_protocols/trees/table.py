"""A shared table, and the codes that its values use."""

from typing import NamedTuple

from arbor_protocols.core.shares import Bits, Share, Shared


class Table(NamedTuple):
    """Rows lie along the last axis. A missing value is flagged, and holds `Codes.lowest`."""

    values: Shared  # (features, rows), in Z_2**64
    missing: Bits  # (features, rows)
    labels: Bits  # (classes, rows), one-hot


class Prepared(NamedTuple):
    """What all the trees of a model are grown from. Features lie along the first axis of `columns` and `grid`."""

    columns: Share
    grid: Shared
    labels: Bits


class Codes(NamedTuple):
    """Values take `bits` signed bits. Those that are present in training keep clear of the codes named here."""

    bits: int

    @property
    def lowest(self) -> int:
        """Below every threshold, so a missing value takes the first branch."""
        return -(1 << (self.bits - 1))

    @property
    def highest(self) -> int:
        """What a missing value stands as where it must move no minimum or quantile."""
        return (1 << (self.bits - 1)) - 2

    @property
    def never(self) -> int:
        """A threshold that no value reaches, for a node with fewer branches than the others."""
        return 1 << (self.bits - 1)

    @property
    def difference(self) -> int:
        """The width of a comparison: a difference of values with opposite signs needs one bit more."""
        return self.bits + 1
