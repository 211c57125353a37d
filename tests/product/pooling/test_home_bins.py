"""In a split by columns each party bins its own numbers, and the model is the twin's on their cuts."""

import json
from dataclasses import replace

import numpy as np
import pytest

from arbor.job.matching import Holder, Matching
from arbor.model.traits import Traits
from arbor.model.twin import train_twin
from arbor.pooling.home_bins import own_cuts
from arbor.storage import container
from arbor.tasks import Train
from arbor.tasks.budget import recipe_of
from arbor_protocols.trees.draws import Draws
from arbor_protocols.trees.settings import Settings
from arbor_protocols.trees.table import Codes
from tests.support.columns import COLUMNS, beside, hold
from tests.support.world import PARTIES, SEED, TRAIN_JSON, cost, encoded, patients


def test_cuts_are_even_among_the_values_and_one_parts_the_rows_without_a_match():
    codes, column = Codes(16), np.arange(800)
    assert own_cuts(column[::-1], 8, codes, looked_up=False).tolist() == list(range(100, 800, 100))
    assert own_cuts(column, 9, codes, looked_up=True).tolist() == [codes.lowest + 1, *range(100, 800, 100)]
    mostly_zero = own_cuts(np.where(column < 700, 0, column), 8, codes, looked_up=False)
    assert mostly_zero.tolist() == [0, 0, 0, 700, 725, 750, 775]


def twin(world, joined, first, second):
    job, table, cuts = world.job, encoded(joined, world.job.schema), {}
    recipe, names = recipe_of(job, job.settings, table.size), [one.column.name for one in job.schema.features]
    for name, rows, looked_up in ("age", first, False), ("dose", second, job.ids.join == "left"):
        at = names.index(name)
        cuts[at] = own_cuts(encoded(rows, world.job.schema).values[at], recipe.bins, recipe.codes, looked_up=looked_up)
    clear = train_twin(table.values, table.labels, recipe, Draws(SEED), cuts=cuts)
    return clear.revealed(job.schema, Traits.of([recipe]))


def brought(world, match, holders, **settings):
    rows = patients(1300)
    ids = Matching(match, holders=tuple(map(Holder, COLUMNS)) * holders)
    world.agree(id_column="id", ids=ids, settings=Settings.current(**{"depth": 3, "bins": 12} | settings))
    first, second = hold(world, rows[:1100], rows[200:])
    joined = beside(first, second, COLUMNS[1]) if match == "left" else rows[200:1100]
    return joined, first, second


@pytest.mark.parametrize(("match", "holders", "dealer"), [("left", True, True), ("inner", False, False)])
def test_the_model_is_the_twins_and_the_cost_the_plans(world, match, holders, dealer):
    joined, *files = brought(world, match, holders, model="dt")
    if not dealer:
        world.drop_dealer()
    report = json.loads(world.run(*TRAIN_JSON)["party0"].out)
    assert world.model().trees == twin(world, joined, *files).trees
    assert cost(report) == cost(world.plan("--ids", "1100,1100", rows=len(joined)))
    world.agree(settings=replace(world.job.settings, binning="quantile"))
    searched = world.plan("--ids", "1100,1100", rows=len(joined))
    assert sum(report["bytes"].values()) < sum(searched["bytes"].values())


@pytest.mark.parametrize("stored", ["bins", "values, as by an earlier release"])
def test_a_training_goes_on_from_the_stored_table_and_a_share_of_its_cuts_is_noise(world, stored):
    joined, *files = brought(world, "left", True, model="gb", trees=12, depth=1)
    relay = world.relay("party1", "party0")
    relay.stall(after=world.plan("--ids", "1100,1100", rows=1100)["bytes"]["party1"] * 9 // 10)
    roles = world.start_all(*TRAIN_JSON)
    for role in PARTIES:
        roles[role].says("tree 2 of 12")
    relay.cut()
    for role, process in roles.items():
        process.fails() if role in PARTIES else process.end()
    whole = encoded(joined, world.job.schema).as_share(world.job.schema, Train.use)
    for role in PARTIES:
        path = world.folder / role / "model" / f"{role}.waves" / "joined.table"
        with container.reading(path, "table") as fields:
            assert (abs(fields.pop("cuts").data.view(np.int64)) > 1 << 32).all()
        if stored != "bins":
            table = whole if role == "party0" else [part.zeros() for part in whole]
            container.store(path, "table", fields | {"table": table})
            for wave in path.parent.glob("*.wave"):
                wave.unlink()
    world.give_job("party1")
    assert "going on from the matched rows" in world.run(*TRAIN_JSON)["party0"].err
    assert world.model().trees == (twin(world, joined, *files) if stored == "bins" else world.twin(joined)).trees
