import csv
import gzip
import io
import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

from arbor.model.half import load_pair, reveal_pair, save_pair
from tests.support.commands import arbor, public_file, visits
from tests.support.world import write_table


@pytest.fixture(scope="module")
def clear(trained):
    return reveal_pair(load_pair([trained.model]))


@pytest.fixture(scope="module")
def clear_file(clear, tmp_path_factory):
    path = tmp_path_factory.mktemp("clear") / "model.json"
    path.write_text(clear.to_json())
    return path


@pytest.fixture(scope="module")
def strangers(tmp_path_factory):
    """Values past the bounds, a new category, gaps, a new column, and another order."""
    rows = visits(70, seed=9)
    for row, change in enumerate([{"age": 1e12}, {"age": -1e12}, {"dose": 1e300}, {"ward": "south"}, {"age": "?"}] * 4):
        rows[row] |= change
    columns = ["outcome", "ward", "remark", "cost", "dose", "age"]
    return write_table(tmp_path_factory.mktemp("new") / "strangers.csv", rows, columns)


def test_secure_predictions_are_the_revealed_models(trained, clear, clear_file, strangers):
    for model in (trained.model, clear_file):
        done = arbor("predict", model, strangers, "--proba")
        header, *rows = csv.reader(io.StringIO(done.stdout))
        assert header == ["prediction", "frail", "ill", "well"]
        assert [row[0] for row in rows] == clear.predict(strangers).tolist()
        np.testing.assert_allclose(np.array(rows)[:, 1:].astype(float), clear.predict_proba(strangers), atol=1e-4)
        assert 'has not seen match none of its own, in "ward"' in done.stderr


def test_one_row_without_a_label(trained, clear, tmp_path):
    path = write_table(tmp_path / "one.csv", visits(1), ["age", "dose", "ward", "cost"])
    assert arbor("predict", trained.model, path).stdout.split() == ["prediction", *clear.predict(path)]


def test_the_secure_score_is_the_revealed_models(trained, clear, clear_file, strangers):
    hits = int((clear.predict(strangers) == [row["outcome"] for row in visits(70, seed=9)]).sum())
    for model in (trained.model, clear_file):
        report = json.loads(arbor("evaluate", model, strangers, "--json").stdout)
        assert report == {"rows": 70, "correct": hits, "accuracy": hits / 70, "majority": 38 / 70}


def test_adults_dotted_labels_are_scored(tmp_path):
    for part in ("train", "test"):
        with gzip.open(public_file(f"adult-{part}.csv.gz"), "rt") as file:
            (tmp_path / part).write_text("".join(file.readlines()[:600]))
    arbor("train", "train", "--label", "last", "--trees", 2, "--depth", 3, "--seed", 1, "--out", ".", cwd=tmp_path)
    done = arbor("evaluate", ".", "test", "--json", cwd=tmp_path)
    assert json.loads(done.stdout)["accuracy"] > 0.7
    assert "spelt another way" in done.stderr


def test_reveal_takes_files_in_either_order_and_folders(trained, clear):
    for places in (["party1.model", "party0.model"], [".", "."]):
        assert arbor("reveal", *places, "--format", "text", cwd=trained.model).stdout == clear.export("text").decode()


def test_reveal_follows_the_ending_and_replaces_only_with_force(trained, clear, tmp_path):
    out = tmp_path / "new" / "model.svg"
    assert arbor("reveal", trained.model, "--out", out).stdout == ""
    assert "--force" in arbor("reveal", trained.model, "--out", out, "--format", "dot", status=2).stderr
    assert out.read_bytes() == clear.export("svg")
    arbor("reveal", trained.model, "--out", out, "--format", "dot", "--force")
    assert out.read_bytes() == clear.export("dot")


def test_trace_replaces_only_its_own_page(trained, tmp_path):
    page = tmp_path / "page.html"
    page.write_text("my notes")
    assert "--force" in arbor("trace", trained.trace, "--html", page, status=2).stderr
    arbor("trace", trained.trace, "--html", page, "--force")
    summary = arbor("trace", trained.trace, "--html", page).stdout
    assert "grow" in summary
    assert str(trained.report["rounds"]) in summary
    assert page.read_text().startswith("<!doctype html>")


def rewrite(change):
    return lambda model: (model / "party1.model").write_bytes(change((model / "party1.model").read_bytes()))


def restore(change):
    def damage(model):
        first, second = load_pair([model])
        save_pair([first, change(second)], model, force=True)

    return damage


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (rewrite(lambda content: content[:-1]), "party1.model: is cut short or has been altered"),
        (rewrite(lambda content: content[:99] + bytes([content[99] ^ 1]) + content[100:]), "has been altered"),
        (rewrite(lambda content: b"arbor model 5" + content[content.index(b"\n") :]), "has format 5.*Upgrade"),
        (rewrite(lambda _: b""), "is not half of a model"),
        (lambda model: shutil.copy(model / "party0.model", model / "party1.model"), "both party0's half"),
        (lambda model: (model / "party1.model").unlink(), "has no party1.model"),
        (restore(lambda half: replace(half, run=bytes(16))), "halves of different models"),
        (
            restore(lambda half: replace(half, forest=half.forest._replace(features=-half.forest.features))),
            "do not add up to a model",
        ),
    ],
)
def test_a_damaged_model_is_refused(trained, damage, message, tmp_path):
    damage(shutil.copytree(trained.model, tmp_path / "model"))
    done = arbor("reveal", tmp_path / "model", status=2)
    assert re.search(message, done.stderr)
    assert done.stdout == ""


def test_mixed_up_arguments_are_explained(trained, table, tmp_path):
    assert "folder first" in arbor("predict", table, trained.model, status=2).stderr
    assert "two halves" in arbor("predict", trained.model / "party0.model", table, status=2).stderr
    assert "has no party0.model or party1.model" in arbor("evaluate", tmp_path, table, status=2).stderr
    unlabelled = write_table(tmp_path / "rows.csv", visits(5), ["age", "dose", "ward"])
    assert '"cost", "outcome"' in arbor("evaluate", trained.model, unlabelled, status=2).stderr
