"""The estimators that predict a class."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import ClassifierMixin
from sklearn.utils import assert_all_finite, check_consistent_length, column_or_1d
from sklearn.utils.multiclass import check_classification_targets

from arbor import migrate
from arbor.data import cell_text
from arbor.data.infer.label import with_positive
from arbor.data.limits import MAX_CLASSES
from arbor.data.notes import listed
from arbor.errors import InputError
from arbor.estimators.base import Labels, SecureEstimator
from arbor.estimators.parameters import USUAL_DEPTH, DecisionTree, ExtraTrees, GradientBoosting, RandomForest, plain
from arbor.model.half import LABEL_TYPES, Half
from arbor.pooling.rows import Rows
from arbor.schema import Schema
from arbor.tasks import Asked
from arbor_protocols.trees.settings import CLASS_WEIGHT_RATIO


@dataclass(kw_only=True, repr=False, eq=False)
class _Classifier(ClassifierMixin, SecureEstimator):  # type: ignore[misc]
    _target = "class"

    class_weight: str | Mapping[Any, float] | None = None
    positive: Any = None

    def predict(self, X: Any) -> NDArray[Any]:
        """Each row's class, from the shared model. The class that comes first as text wins a tie."""
        winners = self._ask(X).predicted
        return np.asarray(self.classes_[self._places.argsort()[winners]])

    def predict_proba(self, X: Any) -> NDArray[np.float64]:
        """Each row's probabilities, in the order of `classes_`. They are within 1e-4 of the revealed model's."""
        predicted, probabilities = self._ask(X, Asked(proba=True))[:2]
        assert probabilities is not None
        winners, shares = self._places.argsort()[predicted], probabilities[:, self._places]
        # The last bit settles a tie as `predict` does, so that argmax agrees with it.
        tied = np.flatnonzero(shares.argmax(1) != winners)
        shares[tied, winners[tied]] = np.nextafter(shares[tied].max(1), 1)
        return shares

    def _labels(self, y: ArrayLike, schema: Schema, counting: NDArray[np.bool_]) -> Labels:
        classes, indices = _classes(y)
        check_consistent_length(counting, indices)
        texts = [cell_text(label) for label in classes]
        schema = replace(schema, classes=tuple(sorted(texts)))
        places = np.array([schema.classes.index(text) for text in texts])
        self.classes_ = classes
        dtype = classes.dtype.name
        labels, chosen = places[indices[counting]], None if self.positive is None else cell_text(self.positive)
        if chosen is not None or not getattr(self, "epsilon", None):  # else the rarer class is drawn under noise
            schema = with_positive(schema, chosen, labels)
        return Labels(schema, labels, dtype if dtype in LABEL_TYPES else "str")

    def _given(self, schema: Schema, rows: Rows) -> dict[str, Any]:
        weights = self.class_weight
        if isinstance(weights, Mapping):
            spellings = {label: cell_text(label) for label in self.classes_}
            named = {spellings[label]: plain(weight) for label, weight in weights.items() if label in spellings}
            # As in scikit-learn, a fold may lack a class, but a stray key beside a class without one is a mistake.
            if len(named) < min(len(weights), len(spellings)):
                named = {spellings.get(label, str(label)): weight for label, weight in weights.items()}
            weights = _within_ratio(dict.fromkeys(schema.classes, 1.0) | named)
        elif not (weights is None or isinstance(weights, str)):
            raise InputError(f'class_weight must be None, "balanced" or a dict, not a {type(weights).__name__}.')
        return super()._given(schema, rows) | {"class_weight": weights}

    def _keep(self, halves: Sequence[Half]) -> None:
        super()._keep(halves)
        if not hasattr(self, "classes_"):
            self.classes_ = np.sort(halves[0].typed_classes())
        self._places = np.array([halves[0].schema.classes.index(cell_text(label)) for label in self.classes_])


@dataclass(kw_only=True, repr=False, eq=False)
class SecureExtraTreesClassifier(_Classifier, ExtraTrees):
    """Extra-trees (`arbor train --model xt`). Each tree draws `max_features` random cuts, and splits on the best."""


@dataclass(kw_only=True, repr=False, eq=False)
class SecureRandomForestClassifier(_Classifier, RandomForest):
    """A random forest (`arbor train --model rf`). Each tree draws `max_features` features, and half of the rows."""

    split: str = "binary"

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(migrate.pickled_forest(state))


@dataclass(kw_only=True, repr=False, eq=False)
class SecureDecisionTreeClassifier(_Classifier, DecisionTree):
    """One tree (`arbor train --model dt`), which tries the cuts between `max_bins` bins of every feature."""

    split: str = "binary"


@dataclass(kw_only=True, repr=False, eq=False)
class SecureGradientBoostingClassifier(_Classifier, GradientBoosting):
    """Boosted trees (`arbor train --model gb`). Each corrects the log-odds that the earlier ones add up to."""

    max_depth: int = USUAL_DEPTH


def _classes(y: ArrayLike) -> tuple[NDArray[Any], NDArray[np.intp]]:
    """The distinct labels in scikit-learn's order, and each row's index among them."""
    labels = column_or_1d(y, warn=True)
    if labels.dtype == object and any(label is None for label in labels):
        raise InputError("y has a row without a label. Fill it in, or leave the row out.")
    assert_all_finite(labels, input_name="y")
    check_classification_targets(labels)
    classes, indices = np.unique(labels, return_inverse=True)
    if len(classes) > MAX_CLASSES:
        raise InputError(f"y has {len(classes):,} classes, which is past the limit of {MAX_CLASSES:,}. Group them.")
    return classes, indices


def _within_ratio(weights: dict[str, Any]) -> dict[str, Any]:
    """Programs written for scikit-learn give a tiny weight for none. What is no number is refused later."""
    sizes = {name: weight for name, weight in weights.items() if type(weight) in (int, float) and 0 < weight < np.inf}
    lost = [name for name, weight in sizes.items() if weight * CLASS_WEIGHT_RATIO < max(sizes.values())]
    if lost:
        limit = f"One class weighs at most {CLASS_WEIGHT_RATIO:,} times another"
        warnings.warn(f"{limit}, so the rows of {listed(lost)} count for nothing.", stacklevel=6)
    return weights | dict.fromkeys(lost, 0)
