import csv

import numpy as np
import pytest

from arbor.model.answers import Answers
from arbor.schema import Schema


def predictions_csv(classes, predicted, probabilities=None):
    answers = Answers(np.array(predicted), None if probabilities is None else np.array(probabilities))
    return answers.as_csv(Schema((), "label", tuple(classes)))


def test_labels_alone():
    assert predictions_csv(["ill", "well"], np.array([1, 0]), None) == "prediction\nwell\nill\n"


def test_numbers_keep_eight_digits():
    lines = predictions_csv((), [-2.0, 1 / 3, 123456789012.0, 3e-9]).split()
    assert lines == ["prediction", "-2", "0.33333333", "123456790000", "3e-09"]


def test_one_column_per_class():
    text = predictions_csv(["ill", "well"], [1], np.array([[1 / 3, 2 / 3]]))
    assert text == "prediction,ill,well\nwell,0.333333,0.666667\n"


@pytest.mark.parametrize(
    ("label", "cell"),
    [
        *((plain, plain) for plain in ["-1", "+1", "-0.5", "-1e-3", "<=50K", "a-b", 'a, "b"', "é"]),
        *((live, f"'{live}") for live in ["=1+1", "+A1", "-1+A1", "@SUM(A1)", " =1", "＝1"]),
        ("a;=1+1", "a;'=1+1"),
        ("\t=1", r"\t=1"),
        ("\x1b[2J\n", r"\x1b[2J\n"),
    ],
)
def test_labels_stay_text(label, cell):
    rows = list(csv.reader(predictions_csv([label], [0], [[1.0]]).splitlines()))
    assert rows == [["prediction", cell], [cell, "1.000000"]]
