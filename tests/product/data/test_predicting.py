"""Categories do not make a small file take gigabytes, and Python's predictions say what they assumed."""

import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest

from arbor import SecureDecisionTreeClassifier
from arbor.data import ReadOptions, infer_schema, read_table
from arbor.errors import InputError
from arbor.job import Job
from arbor.model import revealed
from arbor.pooling.own_file import read_own
from arbor.pooling.rows import check_room, rows_in_use
from arbor.tasks import Train

UNDER_A_CAP = """
import resource, runpy, psutil, numpy
resource.setrlimit(resource.RLIMIT_DATA, (psutil.Process().memory_info().data + (300 << 20),) * 2)
runpy.run_module("arbor", run_name="__main__")
"""


def wards(rows, labelled):
    return "ward,y\n" + "".join(f"w{i % 1000},{'ab'[i % 2] * (i < labelled)}\n" for i in range(rows))


@pytest.fixture(scope="module")
def fitted():
    frame = pd.DataFrame({"age": [20, 30, 70, 80] * 2, "ward": list("ppppqqqq")})
    return SecureDecisionTreeClassifier(max_depth=2).fit(frame, list("aaaaaabb"))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_training_refuses_many_categories_before_it_takes_their_memory(write):
    command = [sys.executable, "-c", UNDER_A_CAP, "train", write(wards(100_000, 100_000)), "--label", "y"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.returncode == 2, done.stderr
    assert "100,000 rows of 1,000 features needs at least" in done.stderr and '"ward" has 1,000' in done.stderr


def test_a_party_and_an_estimator_refuse_them_too(write):
    path = write(wards(10_000, 10_000))
    job = Job(infer_schema(read_table(path), "y"), memory=200 << 20)
    with pytest.raises(InputError, match="10,000 rows of 1,000 features"):
        read_own(path, job, 0, Train.use, ReadOptions(), print)
    frame = pd.read_csv(path)
    with pytest.raises(InputError, match="10,000 rows of 1,000 features"):
        SecureDecisionTreeClassifier(memory="200MiB").fit(frame[["ward"]], frame.y)


def test_rows_without_a_label_need_no_room(write):
    table = read_table(write(wards(10_000, 5_000)))
    schema = infer_schema(table, "y")
    assert rows_in_use(table, schema, Train.use) == 5_000
    check_room(table, schema, 5_000, 200 << 20)


def test_a_revealed_model_takes_the_rows_in_pieces(fitted, monkeypatch):
    frame = pd.DataFrame({"age": [80, 20, 80, 80, 20], "ward": list("qqpqp")})
    monkeypatch.setattr(revealed, "_CELLS_AT_ONCE", 6)
    assert fitted.reveal().predict(frame).tolist() == list("baaba")


def test_a_clamped_value_and_a_new_category_give_warnings(fitted):
    for model in (fitted, fitted.reveal()):
        with pytest.warns(UserWarning) as caught:
            model.predict(pd.DataFrame({"age": [30, 999], "ward": ["new", "p"]}))
        unseen, clamped = (str(warning.message) for warning in caught)
        assert "has not seen" in unseen and 'row 2, column "age": 999 is past' in clamped
        assert {warning.filename for warning in caught} == {__file__}


def test_a_file_gives_a_warning_only_if_something_was_assumed(fitted, write):
    model = fitted.reveal()
    with warnings.catch_warnings(action="error"):
        assert np.array_equal(model.predict(write("age,ward\n80,q\n")), ["b"])
    with pytest.warns(UserWarning, match="Skipped the text below the table"):
        model.predict(write("age,ward\n80,q\n20,p\nSource: the clinic\n"))
