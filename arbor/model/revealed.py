"""A model that both parties agreed to open. It predicts in the clear."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from arbor.errors import InputError
from arbor.model import revealed_json
from arbor.model.tree import Node, importances, sum_votes
from arbor.schema import Schema
from arbor.text import printable

__all__ = ["Node", "RevealedModel"]


@dataclass(frozen=True, repr=False)
class RevealedModel:
    """Trees without dummy nodes, whose thresholds are in the units of the training file."""

    schema: Schema
    trees: tuple[Node, ...]

    def __repr__(self) -> str:
        return f"<RevealedModel trees={len(self.trees)} features={len(self.features)} classes={len(self.classes)}>"

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "RevealedModel":
        """The model in a file that `arbor reveal` wrote as JSON."""
        try:
            content = Path(path).read_bytes()
        except OSError as error:
            raise InputError(
                f"{printable(str(path))}: cannot be read: {error.strerror}. Name a file that `arbor reveal` wrote."
            ) from None
        return cls.from_json(content, str(path))

    @classmethod
    def from_json(cls, text: str | bytes, name: str = "the model") -> "RevealedModel":
        """`name` says, in an error, where the text came from."""
        return cls(*revealed_json.loads(text, name))

    def to_json(self) -> str:
        return revealed_json.dumps(self.schema, self.trees)

    def export(self, format: str) -> bytes:
        """The model as "json", "text" (rules), "dot", "svg" or "onnx". All but the last are UTF-8."""
        from arbor.model.export import export

        return export(self.schema, self.trees, format)

    @property
    def features(self) -> tuple[str, ...]:
        return tuple(feature.name for feature in self.schema.features)

    @property
    def classes(self) -> tuple[str, ...]:
        return self.schema.classes

    @property
    def feature_importances(self) -> NDArray[np.float64]:
        """Each feature's share of the decrease in Gini impurity. They sum to 1, unless no split decreases it."""
        return importances(self.trees, len(self.features))

    def votes(self, matrix: ArrayLike) -> NDArray[np.int64]:
        """Fixed-point votes by row and class. `matrix` has one column per feature, and NaN where a value is missing."""
        values = np.asarray(matrix, np.float64)
        if values.shape[1:] != (len(self.features),):
            raise InputError(
                f"The matrix has shape {values.shape}. Give it one column per feature: {len(self.features)}."
            )
        return sum_votes(self.trees, values)

    def predict(self, data: Any) -> NDArray[np.str_]:
        """The label of each row of a file, a DataFrame or an array. The lowest class wins a tie."""
        winners: NDArray[np.intp] = self._table_votes(data).argmax(axis=1)
        return np.array(self.classes)[winners]

    def predict_proba(self, data: Any) -> NDArray[np.float64]:
        """Each row's probabilities, in the order of `classes`."""
        votes = self._table_votes(data)
        probabilities: NDArray[np.float64] = votes / votes.sum(axis=1, keepdims=True)
        return probabilities

    def _table_votes(self, data: Any) -> NDArray[np.int64]:
        from arbor.data import feature_matrix, read_table

        return self.votes(feature_matrix(read_table(data, schema=self.schema), self.schema))
