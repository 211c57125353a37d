"""What both parties may change of a job for one run: what is measured and tried, but never who learns it."""

import json
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import msgspec

from arbor.errors import InputError, blaming
from arbor.job.agreement import Job
from arbor.job.choices import fewest_settings
from arbor.job.metrics import checked_criterion, checked_edges, checked_metrics, suitable_metrics
from arbor.job.section import shown, suggestion
from arbor.job.settings import settings_for
from arbor.job.tries import changed, check_tries
from arbor_protocols.trees.settings import Settings, SettingsError
from arbor_protocols.trees.using.folds import MOST_FOLDS

_FLAGS = {"metrics": "--metric", "tries": "--try", "folds": "--cv"}
_KINDS: dict[str, tuple[Any, str]] = {  # of what is taken apart before the settings can check it
    "model": (str, '"gb"'),
    "monotone": (dict[str, Any], '{"debt": 1, "income": -1}'),
    "without": (str | list[str], '["age", "ward"]'),
}


def flag_of(name: str) -> str:
    return _FLAGS.get(name, f"--{name.replace('_', '-')}")


@dataclass(frozen=True)
class Wanted:
    """Each field that is given takes the place of the job's."""

    metrics: tuple[str, ...] = ()
    bands: tuple[float, ...] = ()
    by: str | None = None
    tries: tuple[dict[str, Any], ...] = ()  # each with the settings that differ from the job's model
    folds: int | None = None
    folds_by: str | None = None
    folds_after: str | None = None

    def __post_init__(self) -> None:
        """In one spelling, since the roles compare theirs."""
        vars(self).update(
            metrics=tuple(sorted(set(self.metrics))), tries=tuple(json.loads(json.dumps(self.tries, sort_keys=True)))
        )

    @property
    def flags(self) -> dict[str, Any]:
        return {flag_of(name): list(value) if type(value) is tuple else value for name, value in asdict(self).items()}

    def only(self, names: Collection[str]) -> "Wanted":
        return Wanted(**{name: getattr(self, name) for name in names})

    def check(self, task: str, names: Collection[str]) -> None:
        for name, value in asdict(self).items():
            if value and name not in names:
                raise InputError(f"{flag_of(name)} does not go with the task {task}. Leave it out.")

    def of(self, job: Job, task: str = "", for_page: bool = False) -> Job:
        """To name bands is to ask for them. A page takes all the metrics that suit the label, unless some are named."""
        if self.folds_by and self.folds_after:
            raise InputError("--folds-by and --folds-after are two ways to make the folds. Give one.")
        if self.folds is not None and not 2 <= self.folds <= MOST_FOLDS:
            raise InputError(f"--cv: must be a whole number from 2 to {MOST_FOLDS}.")
        job = replace(job, by=self.by or job.by, folds=self.folds or job.folds)
        if self.folds_by or self.folds_after:
            job = replace(job, folds_by=self.folds_by, folds_after=self.folds_after)
        if self.tries:
            check_tries(job := replace(job, choices=tuple(_tried(job, changes) for changes in self.tries)))
        if self.bands:
            with blaming("--bands"):
                job = replace(job, bands=checked_edges(self.bands))
        names = self.metrics or (suitable_metrics(job.schema) if for_page else ())
        with blaming("--bands" if self.bands and not self.metrics else "--metric"):
            if task == "select" and names:
                if names[1:]:
                    raise InputError("`select` chooses by one metric. Name one.")
                return replace(job, metric=checked_criterion(names[0], job.schema))
            names = (*(names or job.opened_metrics), "bands") if self.bands else names
            return replace(job, metrics=checked_metrics(names, job.schema)) if names else job


def _tried(job: Job, changes: Mapping[str, Any]) -> Settings:
    with blaming("--try"):
        for name in changes.keys() - (known := vars(job.settings).keys()):
            raise InputError(f"there is no setting {shown(name)}. {suggestion(name, list(known))}")
        changes = {name: None if value == "auto" and name != "without" else value for name, value in changes.items()}
        for name, (kind, example) in _KINDS.items():
            try:
                msgspec.convert(changes.get(name), kind | None)
            except msgspec.ValidationError:
                raise InputError(f"write {name} like {example}.") from None
        given = changed(fewest_settings(job.settings, job.schema), changes)
        if without := given.get("without"):
            given["without"] = tuple(without.split("+") if isinstance(without, str) else without)
        try:
            return settings_for(job.schema, {name: value for name, value in given.items() if value not in (None, [])})
        except SettingsError as error:
            raise InputError(str(error)) from None
