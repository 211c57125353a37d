"""The settings that `select` and `compare` try: what each is called, and which columns it has."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from arbor.errors import InputError
from arbor.job.agreement import Job
from arbor.job.section import shown, suggestion
from arbor.job.settings import idle_settings, spelled_settings
from arbor.schema import Schema
from arbor_protocols.trees.settings import SHARES, Settings

_PARTIES = ("party0", "party1")
OF_GB = (*SHARES, "l2", "monotone")
_NOT_FOR = {
    "xt": ("samples", "split", *OF_GB),
    "rf": OF_GB,
    "dt": ("trees", "features", "samples", *OF_GB),
    "gb": ("features", "samples", "split"),
}


def changed(given: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The settings of a try. Those that were given, and do not apply to another model, are dropped."""
    dropped = _NOT_FOR.get(changes.get("model", ""), ()) + ("samples",) * (changes.get("sampling") == "halves")
    return {name: value for name, value in given.items() if name not in dropped} | dict(changes)


def alone(job: Job, settings: Settings) -> Job:
    """The job that trains just this try, on a table of just its columns."""
    unwanted = {name for word in settings.without for name in _named_by(word, job)}
    columns = tuple(column for column in job.schema.columns if column.name not in unwanted)
    if not columns:
        raise InputError(f"without = {shown('+'.join(settings.without))}: leaves no column to learn from. Keep one.")
    workers = job.workers if settings.model == "gb" else 1  # its shards; a try's waves are grown in place
    return replace(job, schema=replace(job.schema, columns=columns), settings=settings, choices=(), workers=workers)


def compared(job: Job) -> tuple[Settings, ...]:
    """What `compare` tries: the choices, or else the model, and the model without each holder but the label's."""
    features = {column.name for column in job.schema.columns}
    others = (
        holder.name or _PARTIES[at]
        for at, holder in enumerate(job.ids.holders)
        if job.schema.label not in holder.columns and set() < features & set(holder.columns) < features
    )
    return job.choices or (job.settings, *(replace(job.settings, without=(name,)) for name in others))


def kept_features(job: Job, settings: Settings) -> list[int] | None:
    """Their indices among the job's, or None if the try has them all."""
    if not settings.without:
        return None
    return job.schema.features_of(column.name for column in alone(job, settings).schema.columns)


def check_tries(job: Job) -> None:
    """One party's part of a job does not know the other's columns yet."""
    if job.settings.without:
        raise InputError("model.without: belongs in a [[select.try]]. To do without a column for good, remove it.")
    for settings in job.choices if len(job.ids.holders) > 1 or not job.id_columns else ():
        alone(job, settings)


def name_of(job: Job, settings: Settings) -> str:
    """What differs from the job's model, as --try takes it. A default that follows from another model is not named."""
    usual, own = (spelled_settings(one, job.schema) for one in (job.settings, settings))
    implied = spelled_settings(Settings.current(model=settings.model), job.schema) | {"model": None}
    names = [name for name in own if own[name] != usual[name]]
    names = [name for name in names if own[name] != implied[name]] if "model" in names else names
    return ",".join(f"{name}={_spelled(own[name])}" for name in names) or "the model"


def in_full(settings: Settings, schema: Schema) -> str:
    """All the settings and constraints that have an effect, for a record."""
    spelled, idle = spelled_settings(settings, schema), idle_settings(settings)
    given = (name for name, value in spelled.items() if value not in (None, ()) and name not in idle)
    return ", ".join(f"{name}={_spelled(spelled[name])}" for name in given)


def _spelled(value: object) -> str:
    if isinstance(value, dict):
        return ",".join(f"{name}={weight:g}" for name, weight in value.items())
    return "+".join(value) if isinstance(value, tuple) else "auto" if value is None else str(value)


def _named_by(word: str, job: Job) -> list[str]:
    names, holders = [column.name for column in job.schema.columns], job.ids.holders
    if word in names:
        return [word]
    holding = [*_PARTIES, *(holder.name for holder in holders[2:])]
    if word not in holding:
        known = [shown(name)[1:-1] for name in names[:200]] + holding[2:]
        raise InputError(f"without: there is no column {shown(word)} among the features. {suggestion(word, known)}")
    if not holders:
        raise InputError(
            f"without = {shown(word)}: this job does not say which columns are a party's. Name them, as in "
            "without=COL+COL, or make the job of one file from each party."
        )
    return list(holders[holding.index(word)].columns)
