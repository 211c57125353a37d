"""Public data sets as their users have them. They are no part of the project, so these tests skip without them."""

import numpy as np
import pytest

from arbor.data import encode, infer_schema, read_table
from tests.support.commands import public_file


@pytest.mark.parametrize(
    ("name", "label", "rows", "columns", "classes", "first"),
    [
        ("back.csv", "last", 310, 12, 2, 63.0278175),
        ("ecg5000.csv.gz", "last", 4998, 140, 2, -0.11252183),
        ("lung-genes.csv.gz", "class", 181, 12533, 2, 199.1),
        ("winequality-red.csv", "quality", 1599, 11, 6, 7.4),
        ("titanic.csv", "Survived", 891, 7, 2, 3),
        ("adult-train.csv.gz", "last", 32561, 14, 2, 39),
        ("car.csv", "last", 1728, 6, 4, 0),
    ],
)
def test_each_file_needs_only_its_label(name, label, rows, columns, classes, first):
    table = read_table(public_file(name))
    schema = infer_schema(table, label)
    encoded = encode(table, schema, labels=True, clamp=False)
    assert (len(encoded.labels), len(schema.columns), len(schema.classes)) == (rows, columns, classes)
    assert encoded.values[0, 0] == np.floor(first * 2.0 ** schema.features[0].scale)


def test_adult_test_matches_adult_train():
    schema = infer_schema(read_table(public_file("adult-train.csv.gz")), "last")
    encoded = encode(read_table(public_file("adult-test.csv.gz"), schema=schema), schema, labels=True, clamp=True)
    assert schema.classes == ("<=50K", ">50K")
    assert np.bincount(encoded.labels).tolist() == [12435, 3846]
