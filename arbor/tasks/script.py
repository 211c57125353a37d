"""What a run computes, as a list of *acts*. Each act is one protocol under fresh keys.

The parties play the script on their shares. The dealer plays it on placeholders, and so does the planner.
"""

import importlib
import math
import sys
from collections.abc import Callable, Coroutine
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from arbor.errors import InputError
from arbor.job import Job, format_size
from arbor.text import quoted
from arbor_net.scheduler import gather, protocol
from arbor_protocols.blocks.compare import all_
from arbor_protocols.core.hollow import hollow
from arbor_protocols.core.ring import Z64
from arbor_protocols.core.shares import Bits, Shared
from arbor_protocols.gates.io import reveal
from arbor_protocols.trees.draws import Draws
from arbor_protocols.trees.forest import Forest, Shape, nodes
from arbor_protocols.trees.layout import INTERPRETER, Layout, TooLargeError, fit
from arbor_protocols.trees.predict import Voting, predict, score
from arbor_protocols.trees.recipe import Recipe
from arbor_protocols.trees.select import select_model
from arbor_protocols.trees.settings import Settings
from arbor_protocols.trees.table import Codes, Prepared, Table
from arbor_protocols.trees.train import prepare, wave
from arbor_protocols.trees.voting_memory import fit_voting

TASKS = ("train", "select", "predict", "evaluate")
ID_BITS = 256
Act = str | int  # a name, or the number of a wave
Answer = tuple[int, int, int | None]  # rows from, rows to, and the party that learns their predictions; None is both


@dataclass(frozen=True)
class Order:
    """What the parties ask of the dealer. With the job, it is all that is public about a run."""

    task: str  # one of TASKS, or module:function
    rows: int = 0
    model: tuple[int, ...] = ()  # of a model in use: its `Shape`
    proba: bool = False
    finished: tuple[int, ...] = ()  # waves that both parties hold already

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> "Order":
        return cls(fields["task"], fields["rows"], tuple(fields["model"]), fields["proba"], tuple(fields["finished"]))


@dataclass
class Script:
    job: Job
    order: Order
    draws: Draws = field(default_factory=Draws)  # only the dealer's are ever used
    table: Table | None = None
    forest: Forest | None = None
    prepared: Prepared | None = None
    id_digest: Bits | None = None
    asked_by_party1: int = 0  # the last rows, which it brought to be predicted; the dealer need not know

    @cached_property
    def layouts(self) -> list[Layout]:
        """One for each setting that is trained. Refuses a job that cannot fit."""
        job, rows = self.job, self.order.rows
        if self.order.task == "train":
            return [_layout(job, job.settings, rows, 0, job.workers)]
        if self.order.task != "select":
            return []
        if len(job.tried) < 2:
            raise InputError("one [[select.try]] leaves nothing to choose from. Give at least two, or none.")
        if self._kept < 1:
            raise InputError(f"--held-out {job.held_out} leaves none of the {rows:,} rows to train on. Lower it.")
        return [_layout(job, choice, self._kept, self._beside, 1) for choice in job.tried]

    @property
    def shape(self) -> Shape:
        """Of the model that is made."""
        return Shape.holding(layout.recipe.shape for layout in self.layouts)

    @property
    def acts(self) -> list[Act]:
        task = self.order.task
        first: list[Act] = ["align"] if self.job.id_column is not None and task in TASKS else []
        if task != "train":
            return [*first, task]
        waves = [number for number in range(len(self.layouts[0].waves)) if number not in self.order.finished]
        return [*first, "prepare", *waves] if waves else first

    @property
    def memory(self) -> int:
        """An estimate for a party's process. Refuses a job that cannot fit."""
        if self.order.task in ("predict", "evaluate"):
            return self._voting[1]
        return max((layout.memory for layout in self.layouts), default=INTERPRETER) + self._beside

    @property
    def _kept(self) -> int:
        """The rows that `select` trains on."""
        return self.order.rows - max(1, round(self.order.rows * self.job.held_out))

    @property
    def _beside(self) -> int:
        """What `select` holds while it trains: the shuffled table, the best model, and room to swap it."""
        if self.order.task != "select":
            return 0
        shape = Shape.holding(recipe_of(self.job, choice, self._kept).shape for choice in self.job.tried)
        return 16 * self.order.rows * len(self.job.schema.features) + 6 * shape.bytes(len(self.job.schema.classes))

    @property
    def _voting(self) -> tuple[Voting, int]:
        schema, shape = self.job.schema, Shape(*self.order.model)
        sizes = self.order.rows, len(schema.features), len(schema.classes)
        try:
            return fit_voting(shape, *sizes, Codes(schema.bits), self.job.memory)
        except TooLargeError as error:
            raise _too_large(self.job, error.least, "Give fewer rows at a time") from None

    async def play(self, act: Act) -> Any:
        match act:
            case "align":
                return await same_ids(
                    self.id_digest if self.id_digest is not None else Bits.packing(hollow((ID_BITS,)))
                )
            case "prepare":
                self.prepared = await prepare(self._take_table(), self.layouts[0], self.draws)
                return None
            case int():
                assert self.prepared is not None
                return await wave(self.prepared, self.layouts[0], self.draws, self.layouts[0].waves[act])
            case "select":
                return await select_model(self._take_table(), self.layouts, self.draws)
            case "predict":
                found = await predict(
                    self._forest(), self._take_table().values, self._voting[0], proba=self.order.proba
                )
                answers = answers_of(self.job, self.order.rows, self.asked_by_party1)
                return await gather(*(reveal(found[:, start:stop], to=to) for start, stop, to in answers))
            case "evaluate":
                values, _, labels = self._take_table()
                hits = await score(self._forest(), values, labels, self._voting[0])
                return await reveal(hits, to=party_named(self.job.score_to))
            case _:
                return await load_protocol(act)()

    def _take_table(self) -> Table:
        """Hands the table over, so that its memory is freed with the act's."""
        table, self.table = self.table, None
        shape, classes = (len(self.job.schema.features), self.order.rows), len(self.job.schema.classes)
        return table or Table(
            _placeholder(*shape), Bits.packing(hollow(shape)), Bits.packing(hollow((classes, shape[1])))
        )

    def _forest(self) -> Forest:
        trees, depth, branches, _ = self.order.model
        inner = nodes(depth - 1, branches)
        counts = _placeholder(trees, nodes(depth, branches), len(self.job.schema.classes))
        return self.forest or Forest(counts, _placeholder(trees, inner), _placeholder(trees, inner, branches - 1))


@protocol
async def same_ids(digests: Bits) -> Any:
    """Opens only whether the parties' digests of their ids are equal. As shares, the two are their XOR."""
    return await reveal(await all_(~digests))


def recipe_of(job: Job, settings: Settings, rows: int) -> Recipe:
    numeric = tuple(feature.category is None for feature in job.schema.features)
    return Recipe(settings, rows, numeric, len(job.schema.classes), Codes(job.schema.bits))


def expected_order(job: Job, order: Order, model_rows: int | None = None, selected: bool = False) -> Order:
    """`order`, with the shape of the model that this job makes of `model_rows` rows, if the task uses one."""
    if order.task in ("predict", "evaluate"):
        training = Script(job, Order("select" if selected else "train", model_rows or order.rows))
        order = replace(order, model=training.shape)
    _ = Script(job, order).memory
    return order


def lasting_terms(job: Job) -> dict[str, object]:
    """What stored waves and dealer material depend on. After a stall, `timeout` may be raised without losing them."""
    return {name: value for name, value in job.terms().items() if name != "run.timeout"}


def answers_of(job: Job, rows: int, asked_by_party1: int) -> list[Answer]:
    """Who learns the predictions for which rows."""
    if job.predictions_to != "asker":
        return [(0, rows, party_named(job.predictions_to))]
    border = rows - asked_by_party1
    return [(start, stop, party) for party, (start, stop) in enumerate([(0, border), (border, rows)]) if start < stop]


def party_named(name: str) -> int | None:
    return {"party0": 0, "party1": 1}.get(name)


def load_protocol(name: str) -> Callable[[], Coroutine[Any, Any, Any]]:
    module, _, function = name.partition(":")
    if "" not in sys.path:
        sys.path.append("")
    try:
        found: Callable[[], Coroutine[Any, Any, Any]] = getattr(importlib.import_module(module), function)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(
            f"--protocol {quoted(name)}: {error}. Give module:function, as seen from this folder."
        ) from None
    return found


def _placeholder(*shape: int) -> Shared:
    return Shared(hollow(shape), Z64)


def _layout(job: Job, settings: Settings, rows: int, beside: int, workers: int) -> Layout:
    recipe = recipe_of(job, settings, rows)
    try:
        return fit(recipe, job.memory - beside, workers)
    except TooLargeError as error:
        flags = "--depth or --bins, use --split binary" if recipe.branches > 2 else "--depth"
        flags += "" if settings.model == "dt" else ", lower --features or --trees"
        leaves = f"A tree has {recipe.branches}^{settings.depth} leaves, on {rows:,} rows. Lower {flags}"
        raise _too_large(job, error.least + beside, leaves) from None


def _too_large(job: Job, least: int, advice: str) -> InputError:
    return InputError(
        f"this job needs at least {rough_size(least)} of memory in each process, and has {format_size(job.memory)}.\n"
        f"{advice}, or raise --memory (`memory` in a job file)."
    )


def rough_size(size: int) -> str:
    """Rounded up, in a form that --memory takes."""
    power = int(np.clip((size.bit_length() - 4) // 10, 2, 4))
    return f"{-(-size >> 10 * power)}{'MGT'[power - 2]}iB" if size < 2**62 else f"10^{int(math.log10(size))} bytes"
