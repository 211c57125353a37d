"""A protocol of one's own on the job's table: the two examples, in each arrangement and through each interface."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import StandardScaler

from arbor import Party
from arbor.job.matching import Matching
from arbor_protocols.trees.settings import Settings
from tests.support.world import PARTIES, SCHEMA, only, patients, write_table

EXAMPLES = Path(__file__).parents[3] / "examples"
MEANS = "--protocol", "mean_by_group:main"
ROWS = patients(110)


@pytest.fixture
def world(world):
    for name in ("mean_by_group.py", "logistic_regression.py"):
        for place in ("", *world.job.roles):
            shutil.copy(EXAMPLES / name, world.folder / place)
    return world


def means(rows):
    doses = pd.DataFrame(rows).replace("", np.nan).astype({"dose": float}).groupby("outcome").dose
    return pytest.approx(
        doses.mean().where(doses.count() >= 20, 0).reindex(SCHEMA.classes, fill_value=0).tolist(), abs=0.01
    )


def printed(process):
    return [float(word) for word in process.out.strip("[]\n").split()]


def run(world, *flags, **own):
    return world.run(*flags, "--data", "data.csv", dealer=flags, **own)


def test_the_examples_are_short():
    assert all(
        len((EXAMPLES / name).read_text().splitlines()) < 40 for name in ("mean_by_group.py", "logistic_regression.py")
    )


def test_by_rows_with_an_owner_that_shared_for_this_protocol(world):
    world.split(ROWS[:80])
    sharing = "share", "job.toml", write_table(world.folder / "owner.csv", ROWS[80:]), "--out", "shares", "--force"
    own = {role: (*MEANS, "--data", "data.csv", "--data", f"../shares/{role}.share") for role in PARTIES}
    world.arbor(*sharing).succeeds()
    (refusing := world.start("party0", *own["party0"])).says("`arbor share --protocol mean_by_group:main`")
    refusing.end()
    world.arbor(*sharing, *MEANS).succeeds()
    assert printed(run(world, *MEANS, **own)["party1"]) == means(ROWS)


def test_on_a_join_with_an_offline_dealer_at_the_planned_cost(world):
    world.agree(id_column="id", ids=Matching("inner"))
    world.give("party0", only(ROWS[:100], "id", "age", "outcome"))
    world.give("party1", only(ROWS[5:], "id", "dose", "ward"))
    counted = world.run_parties(*MEANS, "--data", "data.csv", "--count")
    sizes = counted["party0"].out.partition("dealer")[2].split()
    world.start("dealer", *MEANS, "--offline", ".", *sizes).succeeds()
    flags = *MEANS, "--data", "data.csv"
    ours = world.run_parties(*flags, material="../dealer")["party0"]
    assert printed(ours) == means(ROWS[5:100])
    planned = json.loads(world.arbor("plan", "job.toml", *MEANS, *sizes, "--json").succeeds().out)
    assert f"rounds    {planned['rounds']:,}\n" in ours.err


def test_through_party_without_a_dealer(world, monkeypatch):
    world.drop_dealer()
    monkeypatch.syspath_prepend(world.folder)
    import mean_by_group

    parties = [Party(world.folder / role / "job.toml", number) for number, role in enumerate(PARTIES)]
    with ThreadPoolExecutor() as threads:
        tables = pd.DataFrame(ROWS[:50]), pd.DataFrame(ROWS[50:])
        results = list(threads.map(Party.run, parties, [mean_by_group.main, "mean_by_group:main"], tables))
    assert results[0].tolist() == results[1].tolist() == means(ROWS)


def test_the_logistic_regression_on_a_split_by_columns_is_scikit_learns(world):
    table = pd.DataFrame(ROWS).replace("", 0.0).astype({"dose": float})
    table["outcome"] = np.where(table.age + 5 * table.dose + np.random.default_rng(0).normal(0, 25, 110) > 60, "b", "a")
    world.agree(id_column="id", schema=replace(SCHEMA, classes=("a", "b")))
    world.give("party0", only(table.to_dict("records"), "id", "age", "outcome"))
    world.give("party1", only(table.to_dict("records"), "id", "dose", "ward"))
    fitted = LogisticRegression().fit(StandardScaler().fit_transform(table[["age", "dose"]]), table.outcome)
    found = printed(run(world, "--protocol", "logistic_regression:main")["party0"])
    assert found == pytest.approx([*fitted.coef_[0], *fitted.intercept_], abs=0.005)


def test_a_job_with_an_epsilon_gives_its_table_to_no_protocol(world):
    world.agree(settings=Settings.current(model="gb", epsilon=1), choices=())
    world.arbor("plan", "job.toml", *MEANS, "--rows", 9).fails("has no noise", status=2)
