"""`arbor.Party` in this process, against the commands in others."""

import asyncio
import json
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from arbor import InputError, Party, RunError
from arbor.job.matching import Matching
from arbor.launch import deployed_party
from arbor_protocols.trees.settings import Settings
from tests.support.docs import blocks
from tests.support.world import PARTIES, SEED, only, patients, succeed, write_table

TRAIN = "--data", "data.csv", "--out", "model"
USE = "--data", "data.csv", "--model", "model", "--json", "--task"
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def party(world, monkeypatch, capfd):
    """Party 0, in its own folder. Whatever a test does with it, it prints nothing."""
    world.agree(settings=Settings(trees=2, depth=2, features=4), wait=60)
    monkeypatch.chdir(world.folder / "party0")
    yield Party("job.toml", id=0)
    assert capfd.readouterr() == ("", "")


def others(world, *flags):
    return {role: world.start(role, *flags * (role == "party1")) for role in world.job.roles if role != "party0"}


def beside(world, flags, call):
    """What our call returns, and what party 1 prints."""
    roles = others(world, *flags)
    return call(), succeed(roles)["party1"].out


def frame(rows):
    return pd.DataFrame(rows).replace("", None)


def predicted(records):
    return [record["prediction"] for record in records]


def test_the_documented_code_gives_what_the_commands_give(world, party):
    new = patients(9, seed=1)
    for name, rows in (("visits", world.rows[:25]), ("held-out", world.rows[:25]), ("new", new)):
        world.give("party0", rows, f"{name}.csv")

    def partner():
        asking = "--model", "model", "--task", "predict", "--proba"
        return [succeed(others(world, *flags))["party1"].out for flags in (TRAIN, (*USE, "evaluate"), asking)]

    with ThreadPoolExecutor(1) as thread:
        printed = thread.submit(partner)
        exec(blocks("python.md", "python")[1], found := {})
    model = world.model()
    assert model == world.twin()
    assert found["figures"] == json.loads(printed.result()[1])
    assert predicted(found["answers"]) == model.predict(frame(new)).tolist()
    probabilities = [list(record["probabilities"].values()) for record in found["answers"]]
    np.testing.assert_allclose(probabilities, model.predict_proba(frame(new)), atol=1e-6)


async def test_without_a_dealer_under_a_running_loop_on_tables_in_the_order_given(world, party):
    await asyncio.sleep(0)
    world.drop_dealer()
    tables = [frame(world.rows[:10]), world.give("party0", world.rows[10:25], "more.csv")]
    figures, printed = beside(world, (*TRAIN, "--json"), lambda: party.train(tables, out="model", seed=np.int64(SEED)))
    assert world.model() == world.twin()
    assert figures | {"seconds": 0} == json.loads(printed) | {"seconds": 0}

    tables = [world.give("party0", world.rows[:5], "z.csv"), "more.csv", frame(world.rows[5:10])]
    records, _ = beside(world, (*USE, "predict"), lambda: party.predict(tables, model="model", id_column="id"))
    asked = frame(world.rows[:5] + world.rows[10:25] + world.rows[5:10])
    assert [record["ids"]["id"] for record in records] == asked.id.tolist()
    assert predicted(records) == world.model().predict(asked).tolist()


def test_reasons_and_a_threshold_are_those_of_the_command(world, party):
    schema = replace(world.job.schema, classes=("ill", "well"))
    world.agree(schema=schema, settings=Settings("gb", 2, 2, bins=4), predictions_to="both")
    world.split(world.rows[:50])
    world.run()
    asked = {"proba": True, "reasons": np.int64(2), "threshold": np.float64(0.35)}
    flags = *USE, "predict", "--proba", "--reasons", 2, "--threshold", 0.35
    records, printed = beside(world, flags, lambda: party.predict(frame(world.rows[:25]), model="model", **asked))
    assert records == json.loads(printed)["predictions"]
    assert any(record["reasons"] for record in records)
    assert predicted(records) == [schema.classes[record["probabilities"]["well"] >= 0.35] for record in records]


def test_counting_and_selecting_on_material_and_share_files(world, party):
    world.arbor("share", "job.toml", write_table(world.folder / "owner.csv", patients(12)), "--out", ".").succeeds()
    ours, theirs = ["data.csv", "../party0.share"], ("--data", "../party1.share", "--task", "select")
    counting = world.start("party1", *theirs, "--count")
    assert party.count(ours, task="select") == {"rows": 37, "ids": None}
    counting.succeeds()
    world.start("dealer", "--offline", ".", "--rows", 37, "--task", "select").succeeds()
    other = world.start("party1", *theirs, "--out", "model", "--material", "../dealer/party1.material")
    assert party.select(ours, out="model", material="../dealer/party0.material")["rows"] == 37
    other.succeeds()
    assert world.model().trees


def test_both_parties_in_threads_on_matched_columns(world, party):
    world.agree(id_column="id", predictions_to="party0", score_to="party1", ids=Matching("inner"))
    rows = [row | {"id": number} for number, row in enumerate(world.rows)]
    tables = frame(only(rows[:4:-1], "id", "age", "outcome")), frame(only(rows[:-3], "id", "dose", "ward"))
    parties = party, Party(world.folder / "party1/job.toml", 1)

    def both(method, dealt=True, **places):
        def call(number):
            own = {name: world.folder / f"party{number}" / place for name, place in places.items()}
            return getattr(parties[number], method)(tables[number], **own)

        dealer = {"dealer": world.start("dealer")} if dealt else {}
        with ThreadPoolExecutor(2) as threads:
            values = list(threads.map(call, (0, 1)))
        succeed(dealer)
        return values

    assert both("count", dealt=False) == [{"rows": 52, "ids": [55, 57], "matched": [52]}] * 2
    both("train", out="model")
    expected = world.model().predict(joined := tables[0].merge(tables[1], how="left"))
    with pytest.warns(UserWarning, match="3 of the 55 rows get no answer") as caught:
        records, nothing = both("predict", model="model")
    assert (predicted(records), nothing) == ([None] * 3 + expected.tolist()[3:], None)
    assert {warning.filename for warning in caught} == {__file__}
    nothing, figures = both("evaluate", model="model")
    assert (nothing, figures["rows"], figures["correct"]) == (None, 52, (expected == joined.outcome)[3:].sum())


def test_notes_go_to_the_caller_and_those_on_the_data_are_warnings(world, party):
    world.give("party0", [*world.rows[:24], world.rows[24] | {"outcome": ""}])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        noting = Party("job.toml", 0, on_note=(notes := []).append)
        beside(world, TRAIN, lambda: noting.train("data.csv", out="model"))
    assert [str(warning.message)[:30] for warning in caught] == ["Left out 1 row without a label"]
    for text in ("separated by commas", "without a label", "connected to party1", "about to send"):
        assert any(text in note for note in notes)


def test_bad_data_is_an_input_error_of_which_the_others_learn_nothing(world, party):
    roles = others(world)
    with pytest.raises(InputError, match=r"(?s)the DataFrame.*\"age\".*5000"):
        party.train(frame([*world.rows[:24], world.rows[24] | {"age": 5000}]), out="model")
    assert "5000" not in roles["party1"].fails("party0").err


def test_a_failed_run_is_a_run_error_and_the_party_can_try_again(world, party):
    roles = others(world, *TRAIN, "--task", "select")
    with pytest.raises(RunError, match="Both parties must ask for the same"):
        party.train("data.csv", out="model")
    for process in roles.values():
        process.fails()
    beside(world, TRAIN, lambda: party.train("data.csv", out="model"))
    assert world.model() == world.twin()


def test_an_unforeseen_error_shows_no_value_and_the_callers_own_passes(party, monkeypatch):
    with pytest.raises(ZeroDivisionError):
        Party("job.toml", 0, on_note=lambda _: 1 / 0).count("data.csv")
    monkeypatch.setattr(deployed_party, "read_holdings", lambda *_: {}["a secret"])
    with pytest.raises(RunError, match="unforeseen KeyError") as caught:
        party.count("data.csv")
    assert "secret" not in str(caught.value) and caught.value.__context__ is None


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: Party("job.toml", id=2), "no party 2"),
        (lambda _: Party("absent.toml", id=0), "absent.toml"),
        (lambda _: Party("job.toml", id=0, listen="7010"), "listen: .* HOST:PORT"),
        (lambda party: party.train("data.csv", out=None), "out: give a path"),
        (lambda party: party.train("data.csv", out="model", seed=1.5), "seed: give a whole number"),
        (lambda party: party.predict("data.csv", model="model", reasons=-1), "reasons"),
        (lambda party: party.predict("data.csv", model="model", threshold="high"), "threshold"),
        (lambda party: party.predict("data.csv", model="absent"), "absent"),
        (lambda party: party.count("data.csv", task="os:getcwd"), "no task"),
        (lambda party: party.count("data.csv", model="model"), "train uses none"),
        (lambda party: party.compare("data.csv", tries=[{"monotone": "age=1"}]), "write monotone like"),
        (lambda party: party.compare("data.csv", tries=[{"without": 1}]), "write without like"),
        (lambda party: party.compare("data.csv", tries=[{"monotone": "auto", "depth": 0}]), "depth must be"),
        (lambda party: party.count({"age": [1]}), "must be a file, a DataFrame"),
        (lambda party: party.count([frame(patients())] * 2), "table 2: is the same as table 1"),
    ],
)
def test_bad_arguments_are_input_errors(party, call, message, monkeypatch):
    monkeypatch.setattr(deployed_party, "_WITHDRAWAL_SECONDS", 0.01)
    with pytest.raises(InputError, match=message):
        call(party)


def test_compare_gives_what_the_command_prints(world, party):
    world.agree(folds=2, choices=world.job.choices[:1])
    others = {
        "dealer": world.start("dealer"),
        "party1": world.start("party1", "--task", "compare", "--data", "data.csv", "--json"),
    }
    found = party.compare(pd.DataFrame(world.rows[:25]))
    assert found == json.loads(succeed(others)["party1"].out)
    assert 0 < found["tries"][0]["accuracy"] <= 1


def test_a_private_training_warns_of_too_few_rows_and_publishes_the_model(world, party):
    world.agree(settings=Settings.current(model="gb", epsilon=1, trees=2, depth=2, bins=4), choices=())
    with pytest.warns(UserWarning, match="60 rows are too few"):
        beside(world, TRAIN, lambda: party.train("data.csv", out="model"))
    ours, theirs = ((world.folder / role / "model/model.json").read_text() for role in PARTIES)
    assert ours == theirs == world.model().to_json()
    assert json.loads(ours)["privacy"]["epsilon"] == 1
