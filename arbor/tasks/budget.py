"""Fitting a training into the job's memory, or saying why it does not fit."""

import itertools

from arbor.errors import InputError
from arbor.job import Job
from arbor.job.keys import MOST_WORKERS
from arbor.job.settings import directions_of
from arbor.units import format_size, rough_size
from arbor_protocols.core.forms import Forms
from arbor_protocols.trees.layout import Layout, fewest_workers, fit
from arbor_protocols.trees.recipe import Recipe
from arbor_protocols.trees.settings import Settings
from arbor_protocols.trees.sizing.memory import TooLargeError
from arbor_protocols.trees.table import Codes

ANY_MEMORY = 1 << 61


class OverBudgetError(InputError):
    """The job does not fit its memory. `advice` says how to shrink it."""

    def __init__(self, job: Job, least: int, advice: str, enough: int | None = None) -> None:
        self.least, self.advice, enough = least, advice, enough or least
        more = f", or {what_to_write(enough)} (on one machine, --memory {rough_size(enough)})" * (enough < ANY_MEMORY)
        super().__init__(
            f"this job needs at least {rough_size(least)} of memory in each process, and has "
            f"{format_size(job.memory)}.\n{advice}{more}."
        )


def what_to_write(memory: int) -> str:
    return f'write `memory = "{rough_size(memory)}"` under [run] in the job'


def recipe_of(job: Job, settings: Settings, rows: int) -> Recipe:
    schema = job.schema
    sizes = tuple(len(list(run)) for _, run in itertools.groupby(schema.features, lambda feature: feature.column.name))
    shape = rows, schema.is_numeric, len(schema.classes), Codes(schema.bits), schema.weight_scale, sizes
    return Recipe(settings, *shape, directions_of(settings, schema), schema.event_loss)


def check_sampling(job: Job, settings: Settings) -> None:
    if settings.takes_bootstrap and not job.dealer:
        raise InputError(
            "a bootstrap needs a dealer: without one, both parties would know each tree's rows, and could work out "
            "the labels from a revealed forest.\nUse --sampling halves, with no --samples (`sampling` in a job file)."
        )


def layout_of(job: Job, settings: Settings, rows: int, forms: Forms, *, beside: int = 0, workers: int = 1) -> Layout:
    """`beside` is the memory that the task holds for something else meanwhile."""
    check_sampling(job, settings)
    recipe = recipe_of(job, settings, rows)
    try:
        return fit(recipe, job.memory - beside, workers, forms, job.dealer)
    except TooLargeError as error:
        flags = "--depth or --bins, use --split binary" if recipe.branches > 2 else "--depth"
        flags += {"dt": "", "gb": " or --bins"}.get(settings.model, ", lower --features or --trees")
        leaves = f"A tree has {recipe.branches}^{settings.depth} leaves, on {rows:,} rows. Lower {flags}"
        if recipe.boosted and not job.settings.budget:
            needed = fewest_workers(recipe, job.memory - beside, MOST_WORKERS, forms, job.dealer)
            leaves = f"It fits with `workers = {needed}` under [run] (--workers {needed}). " * bool(needed) + leaves
        raise OverBudgetError(job, error.least + beside, leaves) from None
