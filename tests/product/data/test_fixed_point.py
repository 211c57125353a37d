import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from arbor.data import ReadOptions, encode, feature_matrix, infer_schema, read_table
from arbor.errors import InputError
from arbor.schema import Column, Schema
from tests.support.strategies import examples

# At 8 bits, a dose is counted in sixteenths.
SCHEMA = Schema((Column("dose", bound=5), Column("ward", "text", categories=("01", "2", "x"))), "y", ("1", "ill"), 8)


@pytest.fixture
def run(write):
    def run(text, *, labels=False, clamp=False, **settings):
        return encode(read_table(write(text), schema=SCHEMA), SCHEMA, labels=labels, clamp=clamp, **settings)

    return run


@examples(100)
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=8), st.integers(8, 48))
def test_a_number_is_scaled_and_rounded_down_exactly(numbers, bits):
    table = read_table([[number] for number in numbers])
    schema = infer_schema(table, None, bits=bits)
    codes = encode(table, schema, labels=False, clamp=False).values[0].tolist()
    assert codes == [math.floor(Fraction(number) * Fraction(2) ** schema.features[0].scale) for number in numbers]
    assert max(map(abs, codes)) <= 2 ** (bits - 1) - 4


def test_tiny_and_huge_columns_side_by_side_lose_nothing(write):
    table, notes = read_table(write("a,b\n1e-12,1e13\n2e-12,9e12\n-3e-12,1e7\n")), []
    values = encode(table, infer_schema(table, None), labels=False, clamp=False, note=notes.append).values
    assert np.argsort(values).tolist() == [[2, 0, 1], [2, 1, 0]]
    assert not notes


def test_columns_match_by_name_in_any_order(run):
    encoded = run("extra,WARD,y,dose\nu,2,ill,-0.01\nv,,1,\nw,01,1,5\n", labels=True)
    assert encoded.values.tolist() == [[-1, -128, 80], [0, 0, 1], [1, 0, 0], [0, 0, 0]]
    assert encoded.values.dtype == np.int64 and encoded.values.flags.c_contiguous
    assert np.argwhere(encoded.missing).tolist() == [[0, 1]]
    assert (encoded.labels.tolist(), encoded.held) == ([1, 0, 0], ("dose", "ward", "y"))


def test_absent_columns_are_named(run):
    with pytest.raises(InputError, match='lacks 2 columns: "ward", "y"'):
        run("dose\n1\n", labels=True)


def test_training_refuses_what_the_job_does_not_allow(run):
    with pytest.raises(
        InputError, match=r'visits.csv, line 4, column "dose": 5.01 is past the job.s bound of 5.\nRaise'
    ):
        run("dose,ward,y\n99,x,\n1,x,1\n5.01,x,1\n", labels=True)
    with pytest.raises(InputError, match=r'line 3, column "ward": "\\x07z" is not among'):
        run("dose,ward\n1,x\n1,\az\n")


def test_prediction_clamps_and_lets_an_unseen_category_match_none(run):
    encoded = run("dose,ward\n6,z\n1e300,x\n-inf,x\n", clamp=True)
    assert encoded.values.tolist() == [[96, 127, -128], [0, 0, 0], [0, 0, 0], [0, 1, 1]]
    assert not encoded.missing.any()


def test_values_lost_to_rounding_are_reported(run):
    notes = []
    run("dose,ward\n1,x\n1.01,x\n", note=notes.append)
    assert notes == ['At 8 bits, rounding makes some different values equal (raise --bits) in "dose".']


def test_sums_that_differ_only_as_floats_are_not_reported(run):
    notes = []
    run(f"dose,ward\n0.3,x\n{0.1 + 0.2},x\n-0.3,x\n{-0.1 - 0.2},x\n", note=notes.append)
    assert notes == []


def test_labels_match_in_other_spellings_and_blank_ones_are_dropped(run):
    text, notes = "dose,ward,y\n1,x, ILL \n2,x,\n3,x,1.0\n4,x,ill.\n", []
    encoded = run(text, labels=True, note=notes.append)
    assert (encoded.labels.tolist(), encoded.values[0].tolist()) == ([1, 0, 1], [16, 48, 64])
    assert notes == [
        'Matched 3 labels to a class spelt another way, as "ILL" to "ill".',
        "Left out 1 row without a label, the first on line 3.",
    ]
    assert run(text).values[0].tolist() == [16, 32, 48, 64]


def test_an_unknown_label_is_refused(run):
    with pytest.raises(InputError, match='line 2, column "y": the label "well" is not one of the classes'):
        run("dose,ward,y\n1,x,well\n", labels=True, clamp=True)


def test_a_party_may_hold_only_some_columns(run):
    encoded = run("id,ward\n7.0,x\n 12345678901234567891 ,2\n", labels=True, partial=True)
    assert encoded.values.tolist() == [[0, 0], [0, 0], [0, 1], [1, 0]]
    assert not encoded.missing.any()
    assert (encoded.labels.tolist(), encoded.held) == ([0, 0], ("ward",))


@pytest.mark.parametrize("text", ["ill,3,b\n", "3,b\n", "p,q\n3,b\n"])
def test_one_row_lines_up_with_a_file_that_had_no_header(write, text):
    schema = infer_schema(read_table(write("ill,1,a\nwell,2,b\nill,4,a\n")), "1")
    assert feature_matrix(read_table(write(text), schema=schema), schema).tolist() == [[3, 0, 1]]


def test_a_table_without_names_takes_the_schemas_in_order(write):
    for table in (
        read_table([[1.5, 2]], schema=SCHEMA),
        read_table(write("1.5,2\n"), ReadOptions(header=False), schema=SCHEMA),
    ):
        assert feature_matrix(table, SCHEMA).tolist() == [[1.5, 0, 1, 0]]


def test_numbers_are_not_taken_for_dates(write):
    schema = Schema((Column("seen", "date", 20_000),), "", ())
    with pytest.raises(InputError, match="must hold dates"):
        feature_matrix(read_table(write("seen\n45306\n"), schema=schema), schema)
