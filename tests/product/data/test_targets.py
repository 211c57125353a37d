"""Labels that are numbers, weights, and what a schema stores of them."""

import math
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from arbor.data import ReadOptions, encode, infer_schema, read_table
from arbor.errors import InputError
from arbor.schema import Column, Schema
from tests.support.strategies import examples

SCHEMA = Schema((Column("x", bound=10),), "y", (), label_bound=100, weight="w", weight_bound=5)


def infer(labels, **settings):
    notes = []
    table = read_table([["x", "y"], *([i % 3, label] for i, label in enumerate(labels))], ReadOptions(header=True))
    return infer_schema(table, "y", note=notes.append, **settings), "\n".join(notes)


@pytest.mark.parametrize(
    ("labels", "bound", "why"),
    [
        ([0.5, 1, -7.25] * 9, 10, "fractions"),
        (["$1.50", "$2", "$3"], 5, "fractions"),
        (range(30), 50, "30 different"),
        ([0] * 360 + [*range(1, 41)], 50, "40 values with a single row"),
        ([0] * 360 + [500, 500, 2927, 3804, 4538], 5000, "3 values with a single row"),
    ],
)
def test_fractions_or_too_many_values_make_a_number(labels, bound, why):
    schema, notes = infer(labels)
    assert (schema.target, schema.classes, schema.label_bound) == ("number", (), bound)
    assert why in notes and "--target class" in notes
    assert len(infer(labels, target="class")[0].classes) == len(set(labels))


def test_many_whole_numbers_stay_classes_with_a_note():
    schema, notes = infer([*range(15)] * 3)
    assert (schema.target, len(schema.classes)) == ("class", 15)
    assert "15 classes" in notes and "--target number" in notes
    assert infer([*range(15)] * 3, target="number") == (Schema((Column("x", bound=2),), "y", (), label_bound=20), "")
    assert infer([*range(6)] * 3)[1] == infer([100, 2500, 7300] * 3)[1] == ""


@examples(100)
@given(st.floats(1e-300, 1e300))
def test_the_scales_are_the_largest_that_fit(bound):
    schema = replace(SCHEMA, label_bound=bound, weight_bound=bound)
    assert 2**16 < math.ldexp(bound, schema.label_scale) <= 2**17
    assert 2**9 < math.ldexp(bound, schema.weight_scale) <= 2**10


@pytest.fixture
def run(write):
    def run(rows, clamp=False, header="x,y,w\n", **settings):
        return encode(read_table(write(header + rows), schema=SCHEMA), SCHEMA, labels=True, clamp=clamp, **settings)

    return run


def test_labels_and_weights_are_rounded_to_their_codes(run):
    encoded = run("1,-100,5\n2,,\n3,0.0006,0.3\n4,-0.0009765625,0\n")
    assert (encoded.labels.tolist(), encoded.weights.tolist()) == ([-102400, 1, -1], [640, 38, 0])
    assert (encoded.exact_labels[1], encoded.held) == (0.0006, ("x", "y", "w"))


def test_evaluation_needs_no_weights_and_takes_the_labels_that_the_codes_hold(run):
    encoded = run("1,128\n", clamp=True, header="x,y\n")
    assert (encoded.labels.tolist(), encoded.weights) == ([2**17], None)
    with pytest.raises(InputError, match="the label 129 is past the model's bound"):
        run("1,129,1\n", clamp=True)


def test_a_party_without_the_label_and_the_weights_brings_zeros(run):
    encoded = run("7,1\n", header="id,x\n", partial=True)
    assert (encoded.labels.tolist(), encoded.weights.tolist(), encoded.held) == ([0], [0], ("x",))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1,100.5,1", '"y": the label 100.5 is past the job\'s bound of 100'),
        ("1,1,-1", '"w": the weight is negative'),
        ("1,1,", '"w": the weight is missing'),
        ("1,1,inf", '"w": the weight is infinite'),
        ("1,1,6", '"w": the weight 6 is past the job\'s bound of 5'),
    ],
)
def test_a_bad_label_or_weight_is_refused_with_its_line(run, row, message):
    with pytest.raises(InputError, match=f"line 4, column {message}"):
        run(f"1,,1\n1,1,1\n{row}\n")


def test_weights_that_vanish_or_are_too_light_get_notes(run):
    notes = []
    run("1,1,0.001\n1,1,0.05\n", note=notes.append)
    assert "1 row round to 0" in notes[0] and "line 2" in notes[0] and "boosting" in notes[1]


def test_the_weights_are_no_feature(write):
    table = read_table(write("x,w,y\n1,2.5,a\n2,,\n3,1,b\n"))
    schema = infer_schema(table, "y", weight="w", headroom=2)
    assert (schema.columns, schema.weight, schema.weight_bound) == ((Column("x", bound=10),), "w", 5)
    with pytest.raises(InputError, match="both --weight and --label"):
        infer_schema(table, "y", weight="y")
