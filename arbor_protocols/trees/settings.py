"""The hyperparameters of a model."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

VOTE_BITS = 24  # fractional bits of a leaf's vote
RATIO_BITS = 8  # extra-trees cut a column at r / 2**8 of its range, for a random r > 0
QUANTILE_ROWS = 256  # how many rows are sorted to find quantiles

CHOICES = {"model": ("xt", "rf", "dt"), "binning": ("quantile", "width"), "split": ("binary", "multiway")}
RANGES = {"trees": (1, 100_000), "depth": (1, 30), "features": (1, 10**6), "samples": (1, 10**7), "bins": (2, 256)}


class SettingsError(ValueError):
    """A setting that is out of range, or that does not suit the model or the table."""

    def __init__(self, setting: str, problem: str) -> None:
        super().__init__(f"{setting} {problem}")
        self.setting, self.problem = setting, problem


@dataclass(frozen=True)
class Settings:
    """`None` stands for the default that suits the model and the table."""

    model: str = "xt"
    trees: int | None = None
    depth: int = 5
    features: int | None = None
    samples: int | None = None
    bins: int = 16
    binning: str = "quantile"
    split: str = "binary"
    min_fraction: float = 0.01

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) not in choices:
                raise SettingsError(name, f"must be one of {', '.join(choices)}, not {getattr(self, name)!r}.")
        for name, (least, most) in RANGES.items():
            value: Any = getattr(self, name)
            if value is None and name in ("trees", "features", "samples"):
                continue
            if type(value) is not int or not least <= value <= most:
                raise SettingsError(name, f"must be a whole number from {least} to {most:,}, not {value!r}.")
        if type(self.min_fraction) not in (int, float) or not 0 <= self.min_fraction <= 1:
            raise SettingsError("min_fraction", f"must be a number from 0 to 1, not {self.min_fraction!r}.")
        if self.model == "dt" and self.trees not in (None, 1):
            raise SettingsError("trees", "must be 1 for the model dt. For more trees, choose rf or xt.")
        if self.model == "dt" and self.features is not None:
            raise SettingsError("features", "does not apply to the model dt, which tries them all. Leave it out.")
        if self.model != "rf" and self.samples is not None:
            raise SettingsError("samples", "applies to the model rf alone. Leave it out, or choose rf.")
        if self.model == "xt" and self.split != "binary":
            raise SettingsError("split", "must be binary for the model xt. For multiway splits, choose dt or rf.")

    @property
    def tree_count(self) -> int:
        return self.trees or (1 if self.model == "dt" else 50)

    def features_per_tree(self, available: int) -> int:
        if self.model == "xt":
            return self.features or 128
        if self.model == "dt":
            return available
        if self.features and self.features > available:
            raise SettingsError("features", f"is {self.features}, but rf draws from {available}. Ask for no more.")
        return self.features or min(available, max(2, min(available // 2, 128)))

    def rows_per_tree(self, rows: int) -> int:
        return self.samples or rows

    def small_node(self, rows: int) -> int:
        """The largest node that classifies for its size alone. As a decimal, 0.29 of 100 rows is 29 and not 28."""
        return int(Fraction(str(self.min_fraction)) * self.rows_per_tree(rows))
