"""A model that both parties agreed to open. It predicts in the clear."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from arbor.errors import InputError
from arbor.model import revealed_json
from arbor.model.tree import LEAST_LOGIT, Ensemble, Floats, Node, sum_ballots
from arbor.text import printable

__all__ = ["Node", "RevealedModel"]


class RevealedModel(Ensemble):
    """Trees of any kind, for classes or for a number."""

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
        return cls(**vars(revealed_json.loads(text, name)))

    def to_json(self) -> str:
        return revealed_json.dumps(self)

    def export(self, format: str) -> bytes:
        """The model as "json", "text" (rules), "dot", "svg" or "onnx". All but the last are UTF-8."""
        from arbor.model.export import export

        return export(self, format)

    @property
    def features(self) -> tuple[str, ...]:
        return tuple(feature.name for feature in self.schema.features)

    @property
    def classes(self) -> tuple[str, ...]:
        """Empty if the model predicts a number."""
        return self.schema.classes

    def scores(self, matrix: ArrayLike) -> Floats:
        """For each row, its number, or each class's votes or log-odds.

        `matrix` has one column per feature, and NaN where a value is missing.
        """
        values = np.asarray(matrix, np.float64)
        if values.shape[1:] != (len(self.features),):
            raise InputError(
                f"The matrix has shape {values.shape}. Give it one column per feature: {len(self.features)}."
            )
        sums = sum_ballots(self.trees, values, self.outputs if self.has_values else len(self.classes))
        return np.hstack([-sums, sums]) if sums.shape[1] < len(self.classes) else sums

    def votes(self, matrix: ArrayLike) -> NDArray[np.int64]:
        """The `scores` of a forest of classes, which are whole numbers."""
        if self.has_values:
            raise InputError("This model adds up values, and casts no votes. Use `predict` or `scores`.")
        return self.scores(matrix).astype(np.int64)

    def answers(self, matrix: ArrayLike) -> tuple[NDArray[Any], Floats | None]:
        """For each row of a matrix as for `scores`, its number, or the index of its class and its probabilities."""
        scores = self.scores(matrix)
        if self.is_number:
            return scores[:, 0], None
        shares = 1 / (1 + np.exp(-np.maximum(scores, LEAST_LOGIT))) if self.boosted else scores
        return scores.argmax(axis=1), shares / shares.sum(axis=1, keepdims=True)

    def predict(self, data: Any) -> NDArray[Any]:
        """The label or the number of each row of a file, a DataFrame or an array. The lowest class wins a tie."""
        predicted, _ = self.answers(self._matrix(data))
        return predicted if self.is_number else np.array(self.classes)[predicted]

    def predict_proba(self, data: Any) -> Floats:
        """Each row's probabilities, in the order of `classes`."""
        _, probabilities = self.answers(self._matrix(data))
        if probabilities is None:
            raise InputError("This model predicts a number, which has no probabilities. Use `predict`.")
        return probabilities

    def _matrix(self, data: Any) -> Floats:
        from arbor.data import feature_matrix, read_table

        return feature_matrix(read_table(data, schema=self.schema), self.schema)
