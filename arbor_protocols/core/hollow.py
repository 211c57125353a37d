"""Placeholders: arrays with a shape and no content.

Their elements take zero bytes, so numpy indexes, reshapes and joins them at no cost. The dealer's shares are hollow.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Shape = tuple[int, ...]
Owner = TypeVar("Owner")

_NOTHING = np.dtype([])


def hollow(shape: int | Shape) -> Array:
    return np.empty(shape, _NOTHING)


def is_hollow(array: Array) -> bool:
    return array.itemsize == 0


def broadcast(one: Shape, other: Shape) -> Shape:
    return one if one == other or not other else np.broadcast_shapes(one, other)


def elementwise(method: Callable[[Owner, Array, Array], Array]) -> Callable[[Owner, Array, Array], Array]:
    """Lets a binary operation skip its work when an operand is hollow."""

    @functools.wraps(method)
    def unless_hollow(self: Owner, a: Array, b: Array) -> Array:
        return method(self, a, b) if a.itemsize and b.itemsize else hollow(broadcast(a.shape, b.shape))

    return unless_hollow
