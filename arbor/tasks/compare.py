"""Cross-validating several settings on the same folds. Only each metric's mean and spread are opened.

On each fold, the tries that one training serves are trained as `Train` would, and scored as `Evaluate` would.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

from arbor.job import Job
from arbor.job.metrics import TABLES
from arbor.job.tries import alone, compared, kept_features, name_of
from arbor.pooling.folds import even_sizes, too_few
from arbor.pooling.rows import Use
from arbor.reports import printing
from arbor.reports.figures import Figures, with_names
from arbor.reports.verdict import verdict
from arbor.tasks.budget import recipe_of
from arbor.tasks.evaluate import Evaluate
from arbor.tasks.scoring import WITHHELD, figure, lacking, marked, ours, receivers, trial_of
from arbor.tasks.spec import Spec
from arbor.tasks.task import Stage, State, Task
from arbor.tasks.train import Train
from arbor_net.scheduler import gather
from arbor_protocols.blocks.compare import all_
from arbor_protocols.core.runtime import runtime
from arbor_protocols.core.shares import Bits, Shared, concatenate, stack
from arbor_protocols.trees.forest import merge
from arbor_protocols.trees.predict import as_it_grows
from arbor_protocols.trees.settings import Settings
from arbor_protocols.trees.sizing import footprint
from arbor_protocols.trees.table import AnyTable, table_of
from arbor_protocols.trees.train import Cut, cut_columns, prepare, way_of_cutting
from arbor_protocols.trees.using.folds import FEWEST_FOR_A_SPREAD, Folded, of_fold, over_folds, read_folds
from arbor_protocols.trees.using.metrics import METRICS, measure
from arbor_protocols.trees.using.tries import among_all_features, families, with_features
from arbor_protocols.trees.using.withholding import Cover, allowed, covers, reveal_where


class _Fold(NamedTuple):
    number: int
    scored: slice
    end: int  # of the rows that are trained on, which are all the others up to here

    @property
    def sizes(self) -> tuple[int, int]:
        """Of the rows that are trained on, and of those that are scored."""
        size = self.scored.stop - self.scored.start
        return self.end - size, size


class _Family(NamedTuple):
    """Tries that one training serves, on folds of the same sizes."""

    tries: list[int]  # the longest comes last
    features: list[int]
    training: Train
    scoring: Evaluate


class _Score(NamedTuple):
    """Of one try on one fold."""

    figures: list[Shared]  # for each metric
    covers: list[Cover]  # for each party that gets them


@dataclass(repr=False)
class _Bench:
    """What a role holds from the first fold to the opening."""

    table: AnyTable
    scores: dict[tuple[int, int], _Score] = field(default_factory=dict)  # by fold and try
    grown: list[Any] = field(default_factory=list)  # the waves of the training that is under way
    cut: tuple[object, list[int], Cut] | None = None  # the last: for which fold and in which way, of which features


class Compare(Task):
    use = Use("compare", labelled=True, clamped=False, also=("train", "select"))
    wants = "metrics", "bands", "tries", "folds", "folds_by", "folds_after"

    @cached_property
    def tried(self) -> tuple[Settings, ...]:
        return compared(self.job)

    @cached_property
    def folds(self) -> list[_Fold]:
        """The table comes in the order of its folds."""
        if not all(sizes := self.spec.folds or self.cut(self.job, self.spec.rows)):
            raise too_few(self.job, self.spec.rows)
        ends = list(itertools.accumulate(sizes, initial=0))
        parts = list(map(slice, ends, ends[1:]))
        if self.job.folds_after:
            return [_Fold(number, part, part.stop) for number, part in enumerate(parts[1:])]
        return [_Fold(number, part, self.spec.rows) for number, part in enumerate(parts)]

    @classmethod
    def cut(cls, job: Job, rows: int) -> tuple[int, ...]:
        return even_sizes(rows, job.folds + bool(job.folds_after))

    @property
    def memories(self) -> tuple[int, int]:
        role, worker = map(max, zip(*(part.memories for part in self._parts), strict=True))
        return role + self._beside, worker

    @property
    def cautions(self) -> list[str]:
        if not self.job.id_columns or self.job.choices or self.job.ids.holders:
            return []
        return [
            "The job does not say who holds which columns. To learn what some are worth, add --try without=COL+COL."
        ]

    def own_stages(self) -> list[Stage]:
        return [Stage("begin", self._begin), *self._stages_of_folds(), Stage("open", self._open)]

    def result(self, state: State, value: Any) -> Figures | None:
        """Under `tries`, each one's figures, with their `spread`. `scored` says how many folds gave one a value."""
        job, tries, scored = self.job, [], dict[str, int]()
        opened = {name: ours(self, state, each) for name, each in zip(job.opened_metrics, value, strict=True)}
        if state.party not in receivers(self):
            return None
        first: dict[str, Folded] = {}
        for at, settings in enumerate(self.tried):
            figures, folded = dict.fromkeys(opened, WITHHELD), {}
            for name, sums in opened.items():
                if METRICS[name].bits is None:
                    figures[name] = figure(job, name, sums, at)
                elif sums[0].allowed[at]:
                    folded[name] = read_folds(name, sums[0], sums[1], at, job.schema.label_scale)
                    figures[name] = with_names(name, folded[name].mean, job.schema, job.edges)
            figures, first = marked(figures), first or folded
            numbers = [name for name in opened if name in figures and name not in TABLES]
            figures["spread"] = {name: folded[name].spread if name in folded else None for name in numbers}
            if at:
                ranking = (name for name in numbers if METRICS[name].better and figures[name] is not None)
                figures["gain"] = {name: self._gain(name, folded[name], first[name]) for name in ranking}
            tries.append({"try": name_of(job, settings)} | figures)
            scored |= {name: one.folds for name, one in folded.items() if one.folds != job.folds}
        return {"folds": job.folds, "tries": tries} | ({"scored": scored} if scored else {})

    def _gain(self, name: str, own: Folded, first: Folded) -> list[float | None]:
        mean = METRICS[name].better * (own.mean - first.mean)
        if own.spread_of_gain is None:
            return [None, mean, None]
        reach = margin(own.spread_of_gain, own.folds, [fold.sizes for fold in self.folds])
        return [mean - reach, mean, mean + reach]

    @classmethod
    def report(cls, job: Job, result: Any, rows: int, as_json: bool) -> str:
        return (
            printing.as_json(job, result, rows)
            if as_json
            else printing.tries_as_text(result, rows, job.schema) + _said(job, result)
        )

    @classmethod
    def remarks(cls, job: Job, result: Any) -> list[str]:
        folds, scored, first = result["folds"], result.get("scored", {}), result["tries"][0]
        remarks = [printing.folds_left_out(name, count, folds) for name, count in scored.items()]
        if any(first[name] is not None and spread is None for name, spread in first["spread"].items()):
            remarks.append(
                f"A spread or an interval can give single folds away. So it takes {FEWEST_FOR_A_SPREAD} folds, and in "
                f"each of them {job.min_rows} rows whose labels we lack, or none."
            )
        return [*remarks, *printing.withholding(job, result["tries"])]

    @cached_property
    def _families(self) -> dict[tuple[int, int], list[_Family]]:
        """For the sizes of each fold. Those that cut their columns alike follow each other, the widest first."""
        job, found = self.job, dict[tuple[int, int], list[_Family]]()
        for rows, size in sorted({fold.sizes for fold in self.folds}):
            alike = found[rows, size] = []
            jobs = [replace(alone(job, settings), memory=max(1, job.memory - self._beside)) for settings in self.tried]
            for tries in families([recipe_of(own, own.settings, rows) for own in jobs]):
                own = jobs[tries[-1]]
                training = Train(own, Spec("train", rows), self.forms)
                spec = Spec("evaluate", size, training.description)
                scoring = Evaluate(replace(own, schema=job.schema, workers=job.workers), spec, self.forms)
                features = kept_features(job, own.settings) or list(range(len(job.schema.features)))
                alike.append(_Family(tries, features, training, scoring))
            alike.sort(key=lambda one: (repr(way_of_cutting(one.training.recipe)), -len(one.features)))
        return found

    @property
    def _parts(self) -> list[Task]:
        return [part for ones in self._families.values() for one in ones for part in (one.training, one.scoring)]

    @cached_property
    def _beside(self) -> int:
        """The table, a copy of the rows that are trained on, and the columns as they were last cut."""
        job, rows = self.job, self.spec.rows
        cut = max(footprint.prepared(recipe_of(alone(job, settings), settings, rows)) for settings in self.tried)
        return 16 * rows * len(job.schema.features) + cut

    def _stages_of_folds(self) -> Iterator[Stage]:
        for fold in self.folds:
            for family in self._families[fold.sizes]:
                name, like = f"fold {fold.number + 1}, try {family.tries[-1] + 1}", (fold.sizes, family.tries[-1])
                yield Stage(f"{name}: prepare", partial(self._prepare, fold, family), (*like, "prepare"))
                for stage in family.training.own_stages()[1:]:
                    yield Stage(f"{name}: wave {stage.name}", partial(_grow, stage), (*like, stage.like))
                yield Stage(f"{name}: score", partial(self._score, fold, family), (*like, "score"))

    async def _begin(self, state: State) -> None:
        state.kept = _Bench(self.take_table(state))

    async def _prepare(self, fold: _Fold, family: _Family, state: State) -> None:
        bench, layout, features, (_, scored, end) = state.kept, family.training.layout, family.features, fold
        others = table_of(concatenate([x[..., : scored.start], x[..., scored.stop : end]], 1) for x in bench.table)
        others, way = with_features(others, features), (fold, way_of_cutting(layout.recipe))
        if not (bench.cut and bench.cut[0] == way and set(features) <= set(bench.cut[1])):
            bench.cut = None  # its memory is needed
            bench.cut = way, features, await cut_columns(others, layout, state.draws)
        _, held, (columns, grid) = bench.cut
        if features != held:
            places = {feature: place for place, feature in enumerate(held)}
            columns, grid = (part[[places[feature] for feature in features]] for part in (columns, grid))
        state.prepared, state.carried = await prepare(others, layout, state.draws, (columns, grid)), None

    async def _score(self, fold: _Fold, family: _Family, state: State) -> None:
        job, bench, voting = self.job, state.kept, family.scoring.voting
        trees, bench.grown, state.prepared = merge(bench.grown), [], None
        counts = [self.tried[at].tree_count for at in family.tries]
        if runtime().party is None:  # the planner has played only one of the waves that are alike
            trees = type(trees)(*(part[:1].broadcast_to((counts[-1], *part.shape[1:])) for part in trees))
        rows = table_of(part[..., fold.scored] for part in bench.table)
        columns = job.schema.feature_columns if "importance" in job.opened_metrics else None
        trees = await among_all_features(trees, family.features)
        stages = await as_it_grows(trees, len(job.schema.classes), counts, rows.values, voting, columns)
        for at, found in zip(family.tries, stages, strict=True):
            trial = trial_of(job, found, rows, voting.cells)
            figures = await gather(*map(of_fold, job.opened_metrics, await measure(trial, job.opened_metrics)))
            lacked = await covers(trial, job.opened_metrics, lacking(self, state, fold.scored))
            bench.scores[fold.number, at] = _Score(list(figures), lacked)

    async def _open(self, state: State) -> Any:
        job, to, known = self.job, receivers(self), state.kept.scores
        # The planner has played only one of the folds that are alike.
        scores = [[known.get((fold.number, at), known[0, at]) for at in range(len(self.tried))] for fold in self.folds]
        lacked = [concatenate([tries[0].covers[side].rows for tries in scores]) for side in range(len(to))]

        async def allowed_of(side: int, at: int) -> Any:
            cover = reduce(Cover.plus, (tries[at].covers[side] for tries in scores))
            return await allowed(cover, job.opened_metrics, job.min_rows, job.schema.positive_index)

        may = await gather(
            *(gather(*(allowed_of(side, at) for at in range(len(self.tried)))) for side in range(len(to)))
        )

        async def opened(place: int, name: str) -> Any:
            figures = stack([stack([score.figures[place] for score in tries]) for tries in scores])
            by_try = [stack([one[name][..., 0] for one in side]) for side in may]
            if METRICS[name].bits is None:
                sums = figures.sum(0).transpose(1, 2, 0)
                return await gather(
                    *(reveal_where(_last(one), sums, party) for one, party in zip(by_try, to, strict=True))
                )
            together = await gather(*(all_(one[:, None]) for one in by_try))  # a gain is of two tries
            return await over_folds(name, figures, together, lacked, job.min_rows, to)

        return await gather(*itertools.starmap(opened, enumerate(job.opened_metrics)))


def _said(job: Job, result: Figures) -> str:
    return f"\n{verdict(job, result)}\n" * (len(result["tries"]) > 1)


def _last(by_try: Bits) -> Bits:
    return by_try.transpose(*range(1, by_try.ndim), 0)


def margin(spread: float, folds: int, sizes: Sequence[tuple[int, int]]) -> float:
    """Half the width of the interval around a mean gain, whose standard deviation over the folds is `spread`.

    The folds' trainings overlap, so their gains are alike by more than chance. This is the correction of Nadeau and
    Bengio, "Inference for the Generalization Error".
    """
    from scipy.special import stdtrit  # slow to import

    overlap = math.fsum(scored / trained for trained, scored in sizes) / len(sizes)
    variance = spread**2 * folds / (folds - 1) * (1 / folds + overlap)
    return float(stdtrit(folds - 1, (1 + printing.CONFIDENCE) / 2)) * math.sqrt(variance)


async def _grow(stage: Stage, state: State) -> None:
    state.kept.grown.append(await stage.play(state))
