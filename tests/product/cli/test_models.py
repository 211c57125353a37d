"""Boosting, numbers, weights and capped bins on one machine."""

import json
import tomllib

import numpy as np
import pytest

from arbor import RevealedModel
from arbor.data import infer_schema, read_table
from arbor.pooling.hints import cut_hints
from arbor.pooling.rows import rows_of
from arbor.tasks import Train
from arbor_protocols.trees.settings import Settings
from tests.support.commands import arbor, twin
from tests.support.world import only, patients, write_table

OUTLIER = [{"x": x, "y": int(x >= 3000)} for x in [*range(0, 5900, 100), 9999999]]
RARE_FLAG = [{"x": int(row % 20 == 0), "y": int(row % 20 == 0)} for row in range(100)]


@pytest.fixture
def stays(tmp_path):
    return write_table(tmp_path / "stays.csv", only(patients(more=True), "age", "dose", "ward", "share", "stay"))


def test_boosted_numbers_from_training_to_the_revealed_model(stays, tmp_path):
    flags = "--label stay --weight share --model gb --trees 2 --depth 2 --learning-rate 0.5 --min-leaf 4 --seed 1"
    assert "predicted as a number" in arbor("train", stays, *flags.split(), "--out", tmp_path).stderr
    arbor("reveal", tmp_path, "--out", tmp_path / "model.json")
    model = RevealedModel.load(tmp_path / "model.json")
    settings = Settings.current(model="gb", trees=2, depth=2, learning_rate=0.5, min_leaf=4)
    assert model == twin(stays, "stay", settings, 1, weight="share")
    secret, clear = (arbor("predict", place, stays).stdout for place in (tmp_path, tmp_path / "model.json"))
    assert secret == clear
    assert secret.startswith("prediction\n")
    np.testing.assert_allclose(np.array(secret.split()[1:], float), model.predict(stays), rtol=1e-7)


def test_init_writes_the_flags_out_and_plan_takes_the_link_from_the_job(stays, tmp_path):
    flags = "--label age --target number --weight share --model gb --try model=rf --try depth=2 --latency 40ms"
    arbor("init", stays, *flags.split(), "--bandwidth", "100Mbit", "--trees", 1, "--out", tmp_path / "job.toml")
    job = tomllib.loads((tmp_path / "job.toml").read_text())
    assert (job["format"], job["data"]["target"], job["data"]["weight"]) == (4, "number", "share")
    assert {"binning": "capped", "bins": 32, "learning_rate": 0.25}.items() <= job["model"].items()
    assert job["select"]["try"][0]["sampling"] == "halves"
    assert (job["run"]["bandwidth"], job["run"]["latency"]) == ("100Mbit", "40ms")
    planned = json.loads(arbor("plan", tmp_path / "job.toml", "--rows", 60, "--json").stdout)
    assert planned["seconds"] > planned["rounds"] * 0.02


@pytest.mark.parametrize(
    ("rows", "blind"),
    [
        (OUTLIER, {"trees": 3}),
        (OUTLIER, {"model": "dt", "binning": "width"}),
        (RARE_FLAG, {"model": "dt", "binning": "quantile"}),
    ],
)
def test_columns_that_the_cuts_miss_get_a_note_whose_advice_works(rows, blind, tmp_path):
    path, labels = write_table(tmp_path / "rows.csv", rows), [str(row["y"]) for row in rows]
    table = read_table(path)
    schema = infer_schema(table, "y")
    for given, right in ((blind, False), (blind | {"binning": "capped"}, True)):
        settings = Settings.current(depth=2, **given)
        hints = list(cut_hints(rows_of(table, schema, Train.use), schema, [settings]))
        assert (twin(path, "y", settings, 1).predict(path).tolist() == labels) == right
        assert ['"x"' in hint and "--binning capped" in hint for hint in hints] == [True] * (not right)


def test_the_commands_show_that_note_only_where_it_applies(stays, tmp_path):
    path, flags = write_table(tmp_path / "rows.csv", OUTLIER), ["--label", "last", "--trees", 1, "--depth", 1]
    assert "--binning capped" in arbor("train", path, *flags).stderr
    assert "--binning capped" not in arbor("train", stays, *flags).stderr
