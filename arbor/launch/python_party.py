"""`arbor.Party`: a deployed party that takes and gives Python's values, where the command has flags and prints."""

import json
import numbers
import operator
import os
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import msgspec

from arbor.data import ReadOptions
from arbor.errors import InputError, RunError
from arbor.job import Job
from arbor.job.read import load_job
from arbor.job.wanted import Wanted
from arbor.launch.deployed_party import DeployedParty, counted_figures, training_figures
from arbor.pooling.arrangement import Source
from arbor.processes.failures import explain
from arbor.reports.figures import Figures
from arbor.reports.page import check_page_place
from arbor.roles.observer import Observer
from arbor.roles.party import Result
from arbor.storage.files import write_output
from arbor.tasks import TASKS, Asked, Task, kind_of_task
from arbor.tasks.forecast import forecast
from arbor.tasks.own_protocol import check_protocol
from arbor.tasks.plan import remaining
from arbor.text import printable
from arbor_net.address import Address

Place = str | os.PathLike[str]
Tries = Sequence[Mapping[str, Any]]


class Party:
    """One of the two computing parties of a job. Each call is one run, which the other party must start too.

    `data` is a DataFrame, a path, or a list of them. The other arguments are the flags of `arbor party`.
    `on_note` is given each note that the command would print, perhaps in another thread.
    """

    def __init__(
        self, job: Place, id: int, *, listen: str | None = None, cluster: str | None = None,
        read_options: ReadOptions | None = None, on_note: Callable[[str], object] | None = None,
    ) -> None:  # fmt: skip
        if id not in (0, 1):
            raise InputError(f"id: there is no party {id!r}. Give 0 or 1.")
        try:
            self._listen = None if listen is None else Address.parse(str(listen))
        except ValueError as error:
            raise InputError(f"listen: {error}") from None
        self._job, self._id = _path("job", job).absolute(), int(id)  # a notebook may change its folder
        self._cluster, self._reading, self._on_note = cluster, read_options or ReadOptions(), on_note
        load_job(self._job, needs_table=False)

    def __repr__(self) -> str:
        return f"Party({str(self._job)!r}, id={self._id})"

    def train(
        self, data: Any = None, *, out: Place, material: Place | None = None, seed: int | None = None,
        trace: Place | None = None, force: bool = False,
    ) -> Figures:  # fmt: skip
        """Stores this party's half of a new model in the folder `out`. Gives the numbers of rows, rounds and bytes."""
        return training_figures(*self._run("train", data, material, trace, force, seed, out=_path("out", out)))

    def select(
        self, data: Any = None, *, out: Place, material: Place | None = None, seed: int | None = None,
        trace: Place | None = None, force: bool = False, metric: str | None = None, tries: Tries = (),
        folds_by: str | None = None, folds_after: str | None = None,
    ) -> Figures:  # fmt: skip
        """As `train`, for the best of the tries. Each of `tries` is a dict of the settings that it changes."""
        wanted = _wanted(metric, tries=tries, folds_by=folds_by, folds_after=folds_after)
        flags: dict[str, Any] = {"out": _path("out", out), "wanted": wanted}
        return training_figures(*self._run("select", data, material, trace, force, seed, **flags))

    def predict(
        self, data: Any = None, *, model: Place, proba: bool = False, reasons: int = 0, threshold: float | None = None,
        id_column: str | Sequence[str] = (), material: Place | None = None, trace: Place | None = None,
        force: bool = False, answers: Place | None = None, horizon: float | None = None,
    ) -> list[dict[str, Any]] | None:  # fmt: skip
        """A record for each row, in order: its `prediction`, and if asked `probabilities`, `reasons` and `ids`."""
        job, result = self._run(
            "predict", data, material, trace, force, model=_path("model", model),
            asked=_asked(proba, reasons, threshold, horizon), answers=answers and _path("answers", answers),
            id_columns=[id_column] if isinstance(id_column, str) else id_column,
        )  # fmt: skip
        if result.value is None:
            return None
        for remark in result.value.remarks:
            _Listener(self._on_note).remark(remark)
        records: list[dict[str, Any]] = json.loads(result.value.as_json(job.schema, result.echoed))["predictions"]
        return records

    def evaluate(
        self, data: Any = None, *, model: Place, material: Place | None = None, trace: Place | None = None,
        force: bool = False, metric: str | Sequence[str] = (), bands: Sequence[float] = (), by: str | None = None,
        html: Place | None = None,
    ) -> Figures | None:  # fmt: skip
        """The metrics, and the number of `rows`. With `by`, those of each group stand under `groups`."""
        flags = {"model": _path("model", model), "wanted": _wanted(metric, bands=bands, by=by)}
        return self._figures("evaluate", html, data, material, trace, force, **flags)

    def compare(
        self, data: Any = None, *, material: Place | None = None, seed: int | None = None, trace: Place | None = None,
        force: bool = False, metric: str | Sequence[str] = (), bands: Sequence[float] = (), tries: Tries = (),
        cv: int | None = None, folds_by: str | None = None, folds_after: str | None = None, html: Place | None = None,
    ) -> Figures | None:  # fmt: skip
        """The metrics of each try, under `tries`, with its `gain` over the first. No model is kept."""
        wanted = _wanted(metric, bands=bands, tries=tries, folds=cv, folds_by=folds_by, folds_after=folds_after)
        return self._figures("compare", html, data, material, trace, force, seed, wanted=wanted)

    def describe(
        self, data: Any = None, *, material: Place | None = None, seed: int | None = None, trace: Place | None = None,
        force: bool = False,
    ) -> Figures | None:  # fmt: skip
        """Under `columns`, each one's share of `missing` values and its `information`."""
        return self._figures("describe", None, data, material, trace, force, seed)

    def run(
        self, protocol: str | Callable[..., Any], data: Any = None, *, material: Place | None = None,
        trace: Place | None = None, force: bool = False,
    ) -> Any:  # fmt: skip
        """What a protocol of your own returns. It is a function of a module, or is named as "module:function"."""
        name = protocol if isinstance(protocol, str) else f"{protocol.__module__}:{protocol.__name__}"
        if ":" not in name:
            raise InputError(f"protocol: give a function, or its name as module:function, and not {name!r}.")
        if data is not None and not kind_of_task(name).needs_table:
            check_protocol(name)
            raise InputError(f"data: {printable(name)} takes no table. Give its function one argument.")
        return self._run(name, data, material, trace, force)[1].value

    def count(
        self, data: Any = None, *, task: str = "train", by: str | None = None, cv: int | None = None,
        folds_by: str | None = None, folds_after: str | None = None, model: Place | None = None,
    ) -> Figures:  # fmt: skip
        """The `rows` and `ids` that an offline dealer must be told for this task, and how many `matched`."""
        if not isinstance(task, str) or not kind_of_task(task).needs_table:
            raise InputError(f"task: there is no task {task!r} with a table. Choose from {', '.join(TASKS)}.")
        if model and not kind_of_task(task).needs_model:
            raise InputError(f"model: the task {task} uses none. Leave it out, or name the task that does.")
        wanted = _wanted((), by=by, folds=cv, folds_by=folds_by, folds_after=folds_after)
        return counted_figures(*self._run(task, data, count=True, wanted=wanted, model=model and _path("model", model)))

    def _figures(self, task: str, html: Place | None, *arguments: Any, **flags: Any) -> Figures | None:
        if path := _path("html", html) if html else None:
            check_page_place(path)
        job, result = self._run(task, *arguments, paged=bool(path), **flags)
        if path and result.page:
            write_output(path, result.page.encode())
        if result.value is None:
            return None
        for remark in TASKS[task].remarks(job, result.value):
            _Listener(self._on_note).remark(remark)
        figures: Figures = json.loads(TASKS[task].report(job, result.value, result.rows, True))
        return figures

    def _run(
        self, task: str, data: Any, material: Place | None = None, trace: Place | None = None, force: bool = False,
        seed: int | None = None, **flags: Any,
    ) -> tuple[Job, Result]:  # fmt: skip
        flags |= {name: _path(name, given) for name, given in (("material", material), ("trace", trace)) if given}
        deployed = DeployedParty(
            self._job, self._id, task, _sources(data), self._reading, listen=self._listen, cluster=self._cluster,
            force=bool(force), seed=None if seed is None else _whole("seed", seed), **flags,
        )  # fmt: skip
        listener = _Listener(self._on_note, deployed.data)
        try:
            return deployed.run(listener)
        except Exception as error:
            if isinstance(error, InputError | RunError) or error is listener.raised:
                raise
            status, message = explain(error)
        # Out here the first error is not attached, whose text may hold a secret.
        raise (InputError if status == 2 else RunError)(message)


class _Listener(Observer):
    """Hands notes to the caller, and makes those that matter warnings of the line that called."""

    def __init__(self, on_note: Callable[[str], object] | None, data: Sequence[Source] = ()) -> None:
        self._layouts = tuple(f"{printable(str(one))}: " for one in data if isinstance(one, Path))
        self.raised: Exception | None = None  # by the caller's own function, or its filter of warnings
        self._on_note, frame = on_note, sys._getframe()
        while frame.f_globals is globals() and frame.f_back:
            frame = frame.f_back
        self._caller = frame.f_code.co_filename, frame.f_lineno  # found now, as the run may take another thread

    def note(self, text: str) -> None:
        self._tell(text, matters=text.startswith("warning: "))

    def remark(self, text: str) -> None:
        """All matter but the one that starts with a file's name, and says how it is laid out."""
        self._tell(text, matters=not text.startswith(self._layouts))

    def begin(self, task: Task, party: int | None) -> None:
        for line in forecast(task, remaining(task), party):
            self.note(line)

    def _tell(self, text: str, *, matters: bool) -> None:
        try:
            if self._on_note:
                self._on_note(text)
            if matters:
                warnings.warn_explicit(text.removeprefix("warning: "), UserWarning, *self._caller)
        except Exception as error:
            self.raised = error
            raise


def _sources(data: Any) -> list[Source]:
    """A list holds several tables, unless it is one table's rows."""
    if data is None:
        return []
    is_several = isinstance(data, list | tuple) and all(
        isinstance(one, str | os.PathLike) or len(getattr(one, "shape", ())) == 2 for one in data
    )
    return [Path(one) if isinstance(one, str | os.PathLike) else one for one in (data if is_several else [data])]


def _path(name: str, given: Any) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{name}: give a path, and not a {type(given).__name__}.")
    return Path(given)


def _whole(name: str, given: Any) -> int:
    try:
        return operator.index(given)
    except TypeError:
        raise InputError(f"{name}: give a whole number, and not a {type(given).__name__}.") from None


def _wanted(metric: Any, **given: Any) -> Wanted:
    """In Python's own types. The run checks the values."""

    def plain(value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else str(value)

    names = metric.lower().replace(",", " ").split() if isinstance(metric, str) else metric or ()
    try:
        return msgspec.convert(msgspec.to_builtins(given | {"metrics": names}, enc_hook=plain, str_keys=True), Wanted)
    except msgspec.ValidationError as error:
        raise InputError(f"an argument has the wrong type: {printable(str(error))}.") from None


def _asked(proba: Any, reasons: Any, threshold: Any, horizon: Any) -> Asked:
    """In Python's own types, which the parties can send and compare. The run checks the values."""
    threshold, horizon = (float(one) if isinstance(one, numbers.Real) else one for one in (threshold, horizon))
    return Asked(bool(proba), _whole("reasons", reasons), threshold, horizon)
