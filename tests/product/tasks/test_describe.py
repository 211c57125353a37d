"""`describe`, against pandas on the bins that a training takes."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from arbor.job import Job
from arbor.job.matching import Holder, Matching
from arbor.launch.rehearsal import Rehearsal
from arbor.schema import Column, Schema
from arbor.tasks import Describe, Spec
from arbor.tasks.plan import expected_spec, plan
from arbor_protocols.trees.settings import Settings
from arbor_protocols.trees.sizing.cutting import FEWEST_AT_HOME
from tests.support.commands import arbor
from tests.support.world import NUMBERS, SCHEMA, encoded, numeric_schema, only, patients, write_table

PEOPLE = [row | {"ward": row["ward"] if at % 11 else ""} for at, row in enumerate(patients(90, more=True))]
WEIGHTED_TWO = replace(SCHEMA, classes=("ill", "well"), weight="share", weight_bound=4.0)


def by_pandas(rows, schema):
    """Four bins of equal width, of which the first has the missing values."""
    frame = pd.DataFrame(rows).replace("", np.nan)
    y, weights = frame[schema.label], frame[schema.weight] if schema.weight else pd.Series(1, frame.index)
    for name in ("age", "dose", "ward"):
        bins = (
            frame[name].fillna("")
            if name == "ward"
            else pd.cut(frame[name].astype(float), 4, right=False, labels=False)
        )
        bins, values = bins.fillna(0), []
        for label in schema.classes:
            own, rest = (weights.where(side, 0).groupby(bins).sum() for side in (y == label, y != label))
            evidence = np.log((own.replace(0, 0.5) / own.sum()) / (rest.replace(0, 0.5) / rest.sum()))
            values.append(((own / own.sum() - rest / rest.sum()) * evidence).sum())
        if not schema.classes:
            means = (y * weights).groupby(bins).transform("sum") / weights.groupby(bins).transform("sum")
            values = [
                1 - (weights * (y - means) ** 2).sum() / (weights * (y - np.average(y, weights=weights)) ** 2).sum()
            ]
        yield name, {"missing": np.average(frame[name].isna(), weights=weights), "information": max(values)}


@pytest.mark.parametrize(
    ("schema", "dealer"), [(SCHEMA, True), (WEIGHTED_TWO, False), (NUMBERS, True), (NUMBERS, False)]
)
def test_every_figure_is_that_of_pandas_and_the_plan_is_exact(schema, dealer):
    people = [row for row in PEOPLE if row["outcome"] in (schema.classes or SCHEMA.classes)]
    job = Job(schema, Settings.current(model="gb", bins=4, binning="width"), dealer=dealer)
    rows = encoded(people, schema, Describe.use)
    with Rehearsal(processes=False, dealer=dealer) as roles:
        result = roles.run(job, "describe", rows.halved())[0]
    for name, expected in by_pandas(people, schema):
        assert result.value["columns"][name] == pytest.approx(expected, abs=2e-5)
    assert plan(job, Spec("describe", rows.size)).cost == result.cost


def test_the_command_ranks_the_columns(tmp_path):
    data = write_table(tmp_path / "all.csv", only(PEOPLE, "ward", "dose", "age", "stay"))
    lines = arbor("describe", data, "--label", "stay", "--bins", 4, "--binning", "width").stdout.splitlines()
    expected = sorted(by_pandas(PEOPLE, replace(NUMBERS, weight=None)), key=lambda pair: -pair[1]["information"])
    rows = [[name, f"{one['missing']:.1%}", f"{one['information']:.4f}"] for name, one in expected]
    assert [line.split() for line in lines[:4]] == [["column", "missing", "information"], *rows]


def test_a_partner_with_one_value_in_a_column_reads_no_label_from_it(world):
    """That row has a bin to itself, so the column's figure tells whether its class is the rare one."""
    schema = Schema((Column("age", bound=128), Column("flag", "text", categories=("on",))), "y", ("no", "yes"))
    world.agree(schema=schema, id_column="id", score_to="both", choices=())
    world.give("party0", [{"id": at, "age": 20 + at, "y": "yes" if at < 6 else "no"} for at in range(60)])

    def seen(at):
        world.give("party1", [{"id": at, "flag": "on"}])
        roles = world.run("--task", "describe", "--data", "data.csv", "--json")
        assert json.loads(roles["party0"].out)["columns"]["flag"]["missing"] == pytest.approx(59 / 60, abs=1e-6)
        return json.loads(roles["party1"].out)["columns"]["flag"]

    assert seen(0) == {"missing": None, "information": None, "withheld": ["missing", "information"]}
    world.agree(min_rows=1)
    assert seen(0)["information"] > 0.3 > 0.1 > seen(59)["information"]


def test_columns_that_their_holders_bin_before_the_join(world):
    random, rows = np.random.default_rng(0), FEWEST_AT_HOME + 100
    frame = pd.DataFrame({"id": range(rows), "age": random.integers(0, 3, rows), "dose": random.integers(0, 4, rows)})
    frame["y"] = np.where(random.random(rows) < 0.1 + 0.1 * frame.age + 0.1 * frame.dose, "yes", "no")
    schema = Schema((Column("age", bound=4), Column("dose", bound=4)), "y", ("no", "yes"))
    world.agree(
        schema=schema, id_column="id", choices=(), ids=Matching(holders=(Holder(("age", "y")), Holder(("dose",))))
    )
    world.give("party0", frame[["id", "age", "y"]].to_dict("records"))
    world.give("party1", frame[["id", "dose"]][100:].to_dict("records"))
    frame.loc[:99, "dose"] = -1  # the rows that the partner lacks have a bin of their own
    columns = json.loads(world.run("--task", "describe", "--data", "data.csv", "--json")["party0"].out)["columns"]
    for name, missing in (("age", 0), ("dose", 100 / rows)):
        no, yes = pd.crosstab(frame[name], frame.y, normalize="columns").to_numpy().T
        assert columns[name] == pytest.approx(
            {"missing": missing, "information": (yes - no) @ np.log(yes / no)}, abs=1e-5
        )


@pytest.mark.parametrize("dealer", [True, False])
def test_it_costs_about_as_much_as_a_stump(dealer):
    job = Job(numeric_schema(20), Settings.current(model="dt", depth=1), dealer=dealer)
    specs = (expected_spec(job, Spec(task, 10_000, party1_rows=5000)) for task in ("train", "describe"))
    stump, described = (sum(plan(job, spec).cost.bytes.values()) for spec in specs)
    assert described <= 1.05 * stump
