"""scikit-learn estimators. They run the real protocol, but on one machine that sees all the data: a rehearsal."""

import math
import os
import warnings
from dataclasses import replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import assert_all_finite, check_array, check_consistent_length, check_random_state, column_or_1d
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from arbor.data import (
    RawTable,
    ReadOptions,
    cell_text,
    infer_schema,
    is_positional,
    positional_name,
    read_table,
)
from arbor.data.limits import MAX_CLASSES
from arbor.data.notes import listed
from arbor.errors import InputError
from arbor.job import Job
from arbor.launch.rehearsal import Rehearsal
from arbor.model.half import LABEL_TYPES, Half, load_pair, reveal_pair, save_pair
from arbor.model.revealed import RevealedModel
from arbor.pooling.rows import Rows, rows_of
from arbor.schema import Schema
from arbor.tasks import Predict, Train
from arbor.tasks.budget import recipe_of
from arbor.tasks.predict import probabilities
from arbor.text import printable
from arbor.units import parse_size
from arbor_protocols.trees.forest import nodes
from arbor_protocols.trees.settings import Settings, SettingsError

__all__ = ["SecureDecisionTreeClassifier", "SecureExtraTreesClassifier", "SecureRandomForestClassifier"]

_SMALL_JOB = 1 << 22  # tests of a row against a cut that take about as long as starting three processes
_PARAMETERS = {
    "trees": "n_estimators",
    "depth": "max_depth",
    "features": "max_features",
    "samples": "max_samples",
    "bins": "max_bins",
    "binning": "binning",
    "split": "split",
}


class _SecureClassifier(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """A fitted estimator holds the model's two halves, and joins them only in `reveal`."""

    _model: ClassVar[str]
    min_samples_split: int | float | None
    random_state: int | np.random.RandomState | None
    memory: str
    bits: int
    read_options: ReadOptions | None

    def fit(self, X: Any, y: ArrayLike) -> Self:
        """Trains on secret shares of X, a DataFrame or a 2-D array, of which each party gets half the rows."""
        self.__dict__.pop("halves_", None)  # a failure must not leave the old model under the new names
        table = self._read(X)
        validate_data(self, X, y, skip_check_array=True)
        if not hasattr(self, "feature_names_in_"):
            table = replace(table, names=tuple(map(positional_name, range(len(table.names)))))
        classes, indices = _classes(y)
        check_consistent_length(range(table.rows), indices)

        texts = [cell_text(label) for label in classes]
        schema = infer_schema(table, None, bits=_plain(self.bits), keep_all=True)
        schema = replace(schema, label=_label_name(y, table, schema), classes=tuple(sorted(texts)))
        if unused := sorted(set(table.names) - {column.name for column in schema.columns}):
            warnings.warn(f"Left out as empty, identifiers or free text: {listed(unused)}.", stacklevel=2)
        rows = rows_of(table, schema, Train.use._replace(labelled=False))
        places = np.array([schema.classes.index(text) for text in texts])
        halves = self._train(schema, replace(rows, labels=places[indices]))

        label_type = classes.dtype.name if classes.dtype.name in LABEL_TYPES else "str"
        self._keep([replace(half, inputs=table.names, label_type=label_type) for half in halves], classes)
        return self

    def predict(self, X: Any) -> NDArray[Any]:
        """Each row's class, from the shared model. The class that comes first as text wins a tie."""
        winners = self._ask(X, proba=False)[0]
        return np.asarray(self.classes_[self._places.argsort()[winners]])

    def predict_proba(self, X: Any) -> NDArray[np.float64]:
        """Each row's probabilities, in the order of `classes_`. They are within 1e-4 of the revealed model's."""
        opened = self._ask(X, proba=True)
        winners = self._places.argsort()[opened[0]]
        shares: NDArray[np.float64] = probabilities(opened)[:, self._places]
        # The last bit settles a tie as `predict` does, so that argmax agrees with it.
        tied = np.flatnonzero(shares.argmax(1) != winners)
        shares[tied, winners[tied]] = np.nextafter(shares[tied].max(1), 1)
        return shares

    def reveal(self) -> RevealedModel:
        """The model in the clear. Its classes are text."""
        check_is_fitted(self)
        return reveal_pair(self.halves_)

    def save(self, folder: str | os.PathLike[str], force: bool = False) -> None:
        """Writes the two halves as `arbor train --out` does. Only with `force` do they replace another model."""
        check_is_fitted(self)
        save_pair(self.halves_, Path(folder), force)

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> Self:
        """The model that `save` or `arbor train --out` wrote. Of its parameters, only its shape is stored."""
        halves = load_pair([Path(folder)])
        half, estimator = halves[0], cls()
        trees, schema = len(half.forest.counts), half.schema
        if cls._model != "dt":
            estimator.set_params(n_estimators=trees)
        elif trees > 1:
            raise InputError(f"{printable(str(folder))}: holds {trees} trees. Load it with one of the forest classes.")
        estimator.set_params(max_depth=len(half.forest.levels) - 1, bits=schema.bits)
        inputs = half.inputs or tuple(column.name for column in schema.columns)
        estimator.n_features_in_ = len(inputs)
        if not is_positional(schema):
            estimator.feature_names_in_ = np.array(inputs, object)
        estimator._keep([replace(half, inputs=inputs) for half in halves], np.sort(half.typed_classes()))
        return estimator

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "halves_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _keep(self, halves: list[Half], classes: NDArray[Any]) -> None:
        self.halves_, self.classes_ = (halves[0], halves[1]), classes
        self._places = np.array([halves[0].schema.classes.index(cell_text(label)) for label in classes])

    def _read(self, X: Any) -> RawTable:
        if not _is_frame(X):
            cells = check_array(X, dtype=None, ensure_all_finite=False, estimator=self)
            if cells.dtype == object and any(isinstance(cell, dict | list | set | tuple) for cell in cells.flat):
                raise TypeError("Each cell of the X argument must be a string, a date or a number, not a collection.")
        return read_table(X, self.read_options or ReadOptions())

    def _train(self, schema: Schema, rows: Rows) -> tuple[Half, Half]:
        seed = _plain(self.random_state)
        if seed is not None and not isinstance(seed, int):
            seed = int(check_random_state(seed).randint(2**63, dtype=np.int64))
        try:
            settings = self._settings(rows.size, len(schema.features))
            job = Job(schema, settings, memory=parse_size(str(self.memory)), workers=self._workers())
            recipe = recipe_of(job, settings, rows.size)
            work = recipe.trees * recipe.candidates * (rows.size + 10 * nodes(settings.depth, recipe.branches))
            with Rehearsal(processes=work > _SMALL_JOB or job.workers > 1) as roles:
                halves: tuple[Half, Half] = roles.train(job, rows, seed=seed).value
        except SettingsError as error:
            raise InputError(f"{_PARAMETERS[error.setting]} {error.problem}") from None
        return halves

    def _settings(self, rows: int, features: int) -> Settings:
        given = {name: _plain(getattr(self, ours)) for name, ours in _PARAMETERS.items() if hasattr(self, ours)}
        if "features" in given:
            named = {None: features, "half": None, "sqrt": math.isqrt(features), "log2": int(math.log2(features)) or 1}
            given["features"] = named.get(given["features"], _count(given["features"], features))
        settings = Settings(self._model, **given | {"samples": _count(given.get("samples"), rows)})
        if self.min_samples_split is None:
            return settings
        return replace(settings, min_fraction=_fraction(_plain(self.min_samples_split), settings.rows_per_tree(rows)))

    def _workers(self) -> int:
        jobs = _plain(getattr(self, "n_jobs", None))
        if jobs is None:
            return 1
        if type(jobs) is not int or not jobs:
            raise InputError(f"n_jobs must be None, or a whole number other than 0, not {jobs!r}.")
        return jobs if jobs > 0 else max(1, (os.cpu_count() or 1) + 1 + jobs)

    def _ask(self, X: Any, *, proba: bool) -> NDArray[np.int64]:
        """Each row's index in the schema's classes, and then perhaps their probabilities in fixed point."""
        check_is_fitted(self)
        table, half = self._read(X), self.halves_[0]
        if not (_has_names(X) and (hasattr(self, "feature_names_in_") or set(half.inputs) <= set(table.names))):
            if len(table.names) != self.n_features_in_:
                raise InputError(
                    f"X has {len(table.names)} features, but {type(self).__name__} is expecting "
                    f"{self.n_features_in_} features as input."
                )
            table = replace(table, names=half.inputs)
        rows, memory = rows_of(table, half.schema, Predict.use), parse_size(str(self.memory))
        with Rehearsal(processes=(rows.size + 100) * half.forest.thresholds.size > _SMALL_JOB) as roles:
            return np.asarray(roles.use("predict", self.halves_, rows, memory=memory, proba=proba).value)


class SecureExtraTreesClassifier(_SecureClassifier):
    """Extra-trees (`arbor train --model xt`). Each tree draws `max_features` random cuts, and splits on the best."""

    _model = "xt"

    def __init__(
        self,
        n_estimators: int = 50,
        *,
        max_depth: int = 5,
        max_features: int | float | str | None = 128,
        min_samples_split: int | float | None = None,
        random_state: int | np.random.RandomState | None = None,
        n_jobs: int | None = None,
        memory: str = "2GiB",
        bits: int = 32,
        read_options: ReadOptions | None = None,
    ) -> None:
        self.n_estimators, self.max_depth, self.max_features = n_estimators, max_depth, max_features
        self.min_samples_split, self.random_state, self.n_jobs = min_samples_split, random_state, n_jobs
        self.memory, self.bits, self.read_options = memory, bits, read_options


class SecureRandomForestClassifier(_SecureClassifier):
    """A random forest (`arbor train --model rf`). Each tree draws `max_features` features and `max_samples` rows."""

    _model = "rf"

    def __init__(
        self,
        n_estimators: int = 50,
        *,
        max_depth: int = 5,
        max_features: int | float | str | None = "half",
        max_samples: int | float | None = None,
        max_bins: int = 16,
        binning: str = "quantile",
        split: str = "binary",
        min_samples_split: int | float | None = None,
        random_state: int | np.random.RandomState | None = None,
        n_jobs: int | None = None,
        memory: str = "2GiB",
        bits: int = 32,
        read_options: ReadOptions | None = None,
    ) -> None:
        self.n_estimators, self.max_depth, self.max_features = n_estimators, max_depth, max_features
        self.max_samples, self.max_bins, self.binning, self.split = max_samples, max_bins, binning, split
        self.min_samples_split, self.random_state, self.n_jobs = min_samples_split, random_state, n_jobs
        self.memory, self.bits, self.read_options = memory, bits, read_options


class SecureDecisionTreeClassifier(_SecureClassifier):
    """One tree (`arbor train --model dt`), which tries the cuts between `max_bins` bins of every feature."""

    _model = "dt"

    def __init__(
        self,
        *,
        max_depth: int = 5,
        max_bins: int = 16,
        binning: str = "quantile",
        split: str = "binary",
        min_samples_split: int | float | None = None,
        random_state: int | np.random.RandomState | None = None,
        memory: str = "2GiB",
        bits: int = 32,
        read_options: ReadOptions | None = None,
    ) -> None:
        self.max_depth, self.max_bins, self.binning, self.split = max_depth, max_bins, binning, split
        self.min_samples_split, self.random_state = min_samples_split, random_state
        self.memory, self.bits, self.read_options = memory, bits, read_options


def _is_frame(X: Any) -> bool:
    return hasattr(X, "columns")


def _has_names(X: Any) -> bool:
    return _is_frame(X) and all(isinstance(name, str) for name in getattr(X, "column_names", X.columns))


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


def _label_name(y: ArrayLike, table: RawTable, schema: Schema) -> str:
    """Where `arbor evaluate` will look for the label: under y's own name, or else in a last column."""
    if is_positional(schema):
        return positional_name(len(table.names))
    name = given if isinstance(given := getattr(y, "name", None), str) and given else "label"
    while name in table.names:
        name += "_"
    return name


def _plain(value: Any) -> Any:
    """Parameter grids are often made of numpy's numbers."""
    if isinstance(value, bool) or not isinstance(value, Real):
        return value
    return int(value) if isinstance(value, Integral) else float(value)


def _count(value: Any, whole: int) -> Any:
    """A float up to 1 is a share of the whole."""
    return max(1, int(value * whole)) if isinstance(value, float) and 0 < value <= 1 else value


def _fraction(min_samples_split: Any, rows: int) -> float:
    """The `min_fraction` that splits just the nodes that scikit-learn's parameter does."""
    if isinstance(min_samples_split, float) and 0 < min_samples_split <= 1:
        min_samples_split = max(2, math.ceil(min_samples_split * rows))
    if type(min_samples_split) is not int or min_samples_split < 2:
        raise InputError(f"min_samples_split must be a count from 2, or a share up to 1.0, not {min_samples_split!r}.")
    return min(1.0, (min_samples_split - 0.5) / rows)
