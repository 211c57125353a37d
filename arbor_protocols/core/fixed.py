"""Real numbers as integers."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from arbor_protocols.core.hollow import Array


@dataclass(frozen=True)
class FixedPoint:
    """The paper's Q(x), with a = `fraction` bits after the point and b = `integer` bits before it."""

    fraction: int = 10
    integer: int = 22

    def __post_init__(self) -> None:
        if min(self.fraction, self.integer) < 0 or self.fraction + self.integer > 62:
            raise ValueError("fixed point takes at most 62 bits before and after the point together.")

    @property
    def difference_bits(self) -> int:
        """The `bits` with which to compare two such numbers: one for the sign, and one as their signs may differ."""
        return self.fraction + self.integer + 2

    def encode(self, values: ArrayLike) -> Array:
        """Rounds towards zero, as the paper does."""
        reals = np.asarray(values, np.float64)
        if not (np.abs(reals) < 2.0**self.integer).all():
            raise ValueError(f"a value is not within ±2**{self.integer}. Give FixedPoint more integer bits.")
        return np.asarray(np.ldexp(reals, self.fraction)).astype(np.int64)

    def decode(self, codes: Array) -> Array:
        if isinstance(codes, np.ndarray | np.integer | int) and np.size(codes):
            needed = max(int(np.max(codes)), -int(np.min(codes))).bit_length() - self.fraction
            if needed > self.integer:
                advice = "Give it more, or `truncate` a product first."
                message = f"a value needs {needed} integer bits, and overflows {self}. {advice}"
                warnings.warn(message, RuntimeWarning, stacklevel=2)
        return codes / (1 << self.fraction)
