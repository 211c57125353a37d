"""One party's part in one run, from the handshake to its result."""

import time
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from arbor import migrate
from arbor.errors import InputError
from arbor.job import Job
from arbor.model.half import Half
from arbor.pooling import arrangement_of
from arbor.pooling.by_rows import ByRows
from arbor.pooling.groups import Groups
from arbor.pooling.holdings import label_holders
from arbor.pooling.joining import Joining, label_holder, needs_match
from arbor.pooling.rows import one_row_each
from arbor.roles.checkpoints import Origin, Stored, Waves, stored_terms, stored_wave_size, waves_folder
from arbor.roles.commit import commit, concluded
from arbor.roles.dealer import MasksWanted
from arbor.roles.draws import own_draws, tossed_draws, warn_of_seed
from arbor.roles.folds import Folds, make_folds
from arbor.roles.groups import make_groups
from arbor.roles.matching import Join, Place
from arbor.roles.messages import plain, send, swap, swap_one
from arbor.roles.observer import Observer
from arbor.roles.refresh import refreshed
from arbor.roles.request import Request, negotiate
from arbor.roles.runtimes import party_runtime
from arbor.roles.spending import Spending
from arbor.roles.tracing import tracing
from arbor.tasks import Spec, Task, kind_for, kind_of_task, protocol_named, task_of
from arbor.tasks.match import Match
from arbor.tasks.own_protocol import protocol_spec
from arbor.tasks.owners import Owner, Owners
from arbor.tasks.predict import hides_exact_answers
from arbor.tasks.private import PrivateTrain
from arbor.tasks.task import JOIN, State
from arbor.text import printable
from arbor_net.cost import Cost
from arbor_net.handshake import agree, fingerprint
from arbor_net.link import Link
from arbor_protocols.core.runtime import Runtime
from arbor_protocols.trees.draws import Draws
from arbor_protocols.trees.table import table_of


@dataclass
class Result:
    value: Any  # the task's result, or None for a party that is not to learn it
    rows: int
    cost: Cost
    seconds: float
    echoed: dict[str, list[str]] = field(default_factory=dict)  # our own columns, to print beside predictions
    matched: list[int] | None = None  # the asker's rows that each table has, if they were counted
    page: str | None = None  # of the figures, if one is asked for


async def play_party(request: Request, peer: Link, dealer: Link | None, observer: Observer) -> Result:
    """`dealer` is the link to a live one."""
    with Run(request, peer, dealer, observer) as run:
        await run.meet()
        spec = await run.size()
        if half := await run.conclude():
            return Result(half, spec.rows, Cost(), 0.0)
        spec = await run.match(spec)
        if request.count_only:
            return Result(spec, spec.rows, run.cost, run.seconds, matched=run.matched)
        task = await run.take_up(spec)
        await run.resume(task)
        state = await run.pool(task)
        await run.engage(task)
        value = await run.finish(task, state, await run.play(task, state))
        return Result(value, spec.rows, run.cost, run.seconds, run.echoed, run.matched)


class Run(ExitStack):
    """The phases of a run, in their order. Both parties go through each together. `match` and `play` send shares."""

    def __init__(self, request: Request, peer: Link, dealer: Link | None, observer: Observer) -> None:
        super().__init__()
        self.request, self.job, self.peer, self.dealer, self.observer = request, request.job, peer, dealer, observer
        self.cost, self.seconds = Cost(), 0.0
        self.echoed: dict[str, list[str]] = {}
        self.matched: list[int] | None = None
        self._spending: Spending | None = None
        self._folds = Folds(())
        self._groups: Groups | None = None
        self._join: Join | None = None
        self._folder = request.out and waves_folder(request.out, request.party)

    async def meet(self) -> None:
        """Compares the jobs and the flags, and learns the size of the other party's data."""
        path, party = self.request.trace, self.request.party
        await agree(self._links, (self.request.agreed or self.job).terms())
        self._trace = self.enter_context(tracing(path, party, self.observer.note)) if path else None
        self.identity, self.statements = await negotiate(self.request, self.peer)
        columns = [statement.columns for statement in self.statements]
        self._holder = label_holder(self.job, columns, self.request.model) if self.job.id_columns else None
        if self._holder is not None:
            columns += [list(holder.columns) for holder in self.job.ids.holders[2:]]
            self.job = replace(self.job, schema=self.job.schema.with_partners(columns, self._holder))

    async def size(self) -> Spec:
        """What the parties ask for, with all the rows that they bring."""
        request, statements, kind = self.request, self.statements, kind_of_task(self.request.task)
        if not kind.needs_table:
            return protocol_spec(request.task)
        (arrangement := arrangement_of(self.job, kind.use)).check(statements)
        self.echoed = arrangement.echo(request.holdings, request.party, statements)
        if kind.cut(self.job, 0):
            self._folds = await make_folds(request, statements, self._holder, self.peer, self.observer.note)
        if self.job.by and "by" in kind.wants:
            groups = await make_groups(request, statements, self._holder, self.peer, self.observer.note)
            self._groups = groups if groups.names else None
        if request.out:
            data = self._data | {"salt": request.former_salt or request.salt}
            migrate.upgrade_run(request.out, request.party, self.job.terms(), data, self._source)
        spec = Spec(request.task, model=kind.describe(request.model) if request.model else ()).asking(request.asked)
        if request.material and request.material.spec == request.material.spec.without_cuts:
            spec = spec.without_cuts
        groups_named = len(self._groups.names) if self._groups else 0
        spec = replace(spec, wanted=request.wanted, folds=self._folds.sizes, groups=groups_named)
        if protocol_named(request.task):
            spec = replace(spec, source=protocol_spec(request.task).source)
        shared = tuple(share_file.rows for share_file in statements[0].share_files)
        if self._holder is not None:
            ids = statements[0].rows, statements[1].rows, *shared
            joining = Joining(self.job, kind.use, ids, self._holder, groups=spec.groups)
            self._join = Join(joining, request.party, self.peer, self.observer)
            spec = replace(spec, rows=self._join.joining.most_rows, ids=ids, label_holder=self._holder)
            return replace(spec, matched_only=kind.answers and needs_match(self.job, request.model))
        spec = replace(spec, rows=ByRows(self.job, kind.use).count_rows(statements))
        # Material that was dealt without knowing who has how many rows is for the search, which fits any split.
        at_home = kind_for(self.job, request.task).bins_at_home(self.job, spec)
        if at_home and (not request.material or request.material.spec.party1_rows is not None):
            spec = replace(spec, party1_rows=statements[1].rows)
        if spec.party1_rows is not None or (self.job.settings.budget and kind.use.learns):
            spec = replace(spec, shared_rows=sum(shared))
        return spec

    async def conclude(self) -> Half | None:
        """Our half, if an earlier run has stored both, and only failed to clear up."""
        if self.request.count_only or not kind_of_task(self.request.task).makes_model:
            return None
        half = await concluded(self.request.earlier, lambda: self._source, self.peer)
        if half:
            self.observer.note(
                "the stored halves belong together, so their training is complete. To train anew, add --force."
            )
            if self.dealer:
                await send(self.dealer, MasksWanted(None))
        return half

    async def match(self, spec: Spec) -> Spec:
        """In a split by columns, matches the ids, which may leave fewer rows."""
        request, join, counting = self.request, self._join, self.request.count_only
        if not join or (counting and self.job.ids.join == "equal"):
            return spec
        bins = bool(kind_for(self.job, spec.task).joined_bins(self.job, spec))  # for which material has been dealt
        if self._folder:
            await join.take_up(Place(self._folder, self._source), only_bins=bins and bool(request.material))
        if join.stored:
            request.holdings.hand_over()
            return replace(spec, rows=join.stored.values.shape[1], joined=True, unbinned=bins and join.cuts is None)
        job, kind = replace(self.job, dealer=False) if counting else self.job, kind_for(self.job, spec.task)
        task = Match(job, spec, kind, counting=counting)
        _ = task.memory, counting or join.joining.drops_rows or kind(job, spec).memory  # a refusal costs no masks yet
        if (repeats := request.holdings.own[0].repeats) and 1 - request.party in join.joining.askers:
            raise InputError(repeats)
        if repeats and kind.use.labelled and hides_exact_answers(job, request.model):
            raise InputError(one_row_each(repeats, "A figure of a public model must cover several people"))
        await self._call_dealer(task)
        rows = await join.match(
            task, request.holdings, self._runtime(job), self.identity, self._groups and self._groups.rows
        )
        self.cost, self.seconds, self.matched = join.cost, join.seconds, join.counts
        return replace(spec, rows=rows)

    async def take_up(self, spec: Spec) -> Task:
        """The task, with the waves that we have stored of it. Their size stands, whatever today's estimates say."""
        if kind_for(self.job, spec.task) is PrivateTrain:
            self._spending = Spending(self.request, self._source, self.observer.note)
            spec = replace(spec, added_row=self._spending.added_row)
        material, task = self.request.material, task_of(self.job, spec)
        if task.waves and not (material or task.chained):
            size = self._folder and stored_wave_size(self._folder, self._source)
            theirs = await swap_one(self.peer, "wave size", size, int | None)
            if size and size == theirs and size != len(task.waves[0]):
                task = task_of(self.job, replace(spec, wave_size=size))
        regrown = not self._spending
        self._waves = Waves(
            len(task.waves), self.observer.note, kind=task.wave_type, chained=task.chained, regrown=regrown
        )
        if self._folder and task.waves:
            joined_in = self._join.attempt if self._join else b""
            self._waves.store_in(self._folder, Origin(self._source, joined_in, len(task.waves[0])))
        return task

    async def resume(self, task: Task) -> None:
        """Strikes from the task the waves that both parties hold."""
        spec = task.spec
        if self._spending:
            await self._spending.compare(task, self.identity, self.peer)
        theirs = await swap(self.peer, self._waves.statement(), Stored)
        task.spec = replace(spec, finished=self._waves.keep_common(theirs))
        if self._spending:
            await self._spending.resume(self._waves, self.identity, self.peer)

    async def pool(self, task: Task) -> State:
        """Moves all that we hold into a state."""
        request, statements = self.request, self.statements
        state = State(await self._draws(task), request.party, self.identity, model=request.model)
        state.carried, state.threshold = self._waves.carried, request.asked.threshold
        state.horizon = request.asked.horizon
        state.label_holder, state.groups = self._holder, self._groups
        if self._spending:
            self._spending.equip(state)
        if not task.needs_table:
            return state
        if task.answers and request.holdings.share_files:
            state.owners = Owners(map(Owner.of, request.holdings.share_files), self.identity)
        if self._join:
            self._join.hand_over(state)
        else:
            state.table = ByRows(self.job, task.use).pool(request.holdings, request.party, statements)
        state.asked_by_party1 = statements[1].rows
        if task.use.labelled and not request.rehearsed:
            # The score of a few rows would give their exact answers, so then they count as neither party's.
            holder = -1 if hides_exact_answers(self.job, request.model) else self._holder
            state.label_holders = label_holders(task.spec.rows, statements, holder)
        if self._folds.order is not None and state.table:
            state.table = table_of(part[..., self._folds.order] for part in state.table)
            state.label_holders = None if state.label_holders is None else state.label_holders[self._folds.order]
        return state

    async def engage(self, task: Task) -> None:
        await self._call_dealer(task)
        for caution in task.cautions:
            self.observer.note(caution)
        self.observer.begin(task, None if self.request.rehearsed else self.request.party)

    async def play(self, task: Task, state: State) -> Any:
        """Plays the task's stages, and stores what can be resumed. Gives the last stage's value."""
        workers, runtime, began = self.request.workers, self._runtime(self.job), time.perf_counter()
        async with workers.for_shards(self.job, self._links, self.observer) if workers else nullcontext() as keeping:
            runtime.workers = keeping
            value = await self._play_stages(task, state, runtime)
            await runtime.finish()
        self.cost, self.seconds = self.cost + runtime.cost, self.seconds + time.perf_counter() - began
        return value

    async def _play_stages(self, task: Task, state: State, runtime: Runtime) -> Any:
        workers, observer, waves, value = self.request.workers, self.observer, self._waves, None
        for stage in task.stages:
            if workers and stage.wave is not None and task.uses_workers(self.job):
                self.cost += await workers.grow(task, state, self._links, waves, observer)
                break
            if self._spending:
                self._spending.begin(stage)
            value = await task.perform(stage, state, runtime)
            if self._spending:
                self._spending.end(stage, value)
            if self._join and stage.name == JOIN:
                await self._join.keep(state)
            if stage.wave is not None:
                waves.add(stage.wave, self.identity, *await refreshed((value, state.carried), self.peer))
        return value

    async def finish(self, task: Task, state: State, value: Any) -> Any:
        """The result. A model is refreshed, and stored if there is a place for it."""
        for remark in self._join.remarks() if self._join else ():
            self.observer.note(remark)
        if state.owners and self.request.answers:
            for path in state.owners.write(self.request.answers, self.job.schema, self.request.asked):
                self.observer.note(f"Send {printable(str(path))} to its owner, who alone can open it.")
        if not task.makes_model:
            return task.result(state, value)
        if self._spending:
            value = self._spending.publish(state)
        elif task.waves:
            value = self._waves.merged()
        value, state.carried = await refreshed((value, state.carried), self.peer)
        half = task.result(state, value)
        if self.request.out:
            await commit(half, self.request.out, self._source, self.peer)
        return half

    @property
    def _links(self) -> list[Link]:
        return [self.peer, self.dealer] if self.dealer else [self.peer]

    @cached_property
    def _data(self) -> dict[str, Any]:
        """It is first read before the holdings are pooled."""
        request = self.request
        return {"statements": plain(self.statements), "salt": request.salt, "own": request.holdings.fingerprint()}

    @cached_property
    def _source(self) -> bytes:
        """Stands for all that must be the same for stored work to be used."""
        return fingerprint(stored_terms(self.job) | self._data)

    async def _call_dealer(self, task: Task) -> None:
        """Gives the dealer the spec, or spends the material that stands in for it."""
        if self.request.material:
            self.dealer = self.request.material.spend(task)
            self.callback(self.dealer.close)
        if self.dealer:
            await send(self.dealer, MasksWanted(task.spec))

    def _runtime(self, job: Job) -> Runtime:
        party, advance = self.request.party, self.observer.advance
        return party_runtime(job, party, self.peer, self.dealer, trace=self._trace, after_round=advance)

    async def _draws(self, task: Task) -> Draws:
        job, seed, note = self.job, self.request.seed, self.observer.note
        if not task.needs_table or not task.use.learns:
            return own_draws(seed)
        draws = own_draws(seed) if job.dealer else await tossed_draws(seed, self.peer, note)
        samples = any(settings.takes_halves or settings.subsample < 1 for settings in (job.settings, *job.choices))
        if seed is not None and samples and not self.request.rehearsed:
            warn_of_seed(draws, seed, note)
        return draws
