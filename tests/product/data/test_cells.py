"""A cell is read as what it says, or with a note on what was assumed, or not at all."""

from datetime import date, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from arbor.data.cells.dates import parse_dates
from arbor.data.cells.numerals import parse_numbers
from arbor.errors import InputError
from tests.support.strategies import examples


def column(*cells, name="x", separator="\t"):
    return f"{name}{separator}y\n" + "".join(f"{cell}{separator}{'ab'[i % 2]}\n" for i, cell in enumerate(cells))


def day(*parts):
    return (datetime(*parts) - datetime(1970, 1, 1)) / timedelta(days=1)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["12 kg", "13.5kg", "0"], [12, 13.5, 0]),
        (["1 year", "2 years", "NA"], [1, 2, None]),
        (["10,50 CHF", "CHF 20", "30"], [10.5, 20, 30]),
        (["7%", "0.08", "0"], [0.07, 0.08, 0]),
        (["06:00", "12:00:00", "6:00 PM"], [0.25, 0.5, 0.75]),
        (["2024-01", "2024-02", "Mar 2024"], [day(2024, 1, 1), day(2024, 2, 1), day(2024, 3, 1)]),
        (["1.1.24", "2.1.24", "2024-01-03"], [day(2024, 1, 1), day(2024, 1, 2), day(2024, 1, 3)]),
        (
            ["01JAN2024:10:30:00", "02-JAN-24 01.30.00.500000 PM"],
            [day(2024, 1, 1, 10, 30), day(2024, 1, 2, 13, 30, 0, 500000)],
        ),
        (["0,125", "1,250", "2,500"], [0.125, 1.25, 2.5]),
    ],
)
def test_amounts_times_and_dates_are_read(learn, cells, values):
    assert learn(column(*cells)).values == {"x": values}


@pytest.mark.parametrize(
    "cells",
    [["< 1 year", "1 year", "2 years"], ["2010-11", "2011-12", "2012-13"], ["1", "2", ">2"], ["1 a", "1 b", "2 c"]],
)
def test_a_few_words_with_digits_stay_categories(learn, cells):
    assert learn(column(*cells * 4)).schema.columns[0].categories == tuple(sorted(cells))


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["7%", "8", "40%", "45"], 'line 3, column "x": "8" stands among values like "7%".*\n.*--ignore'),
        (["0.5%", "0.7"], '"0.7" stands among'),
        (["$1", "$2", "3 €"], 'line 4, column "x": "3 €" stands among values like "\\$1"'),
        ([*(f"{i} kg" for i in range(30)), "500 g"], '"500 g" is not a number like the others.\nCorrect it. If'),
        (["800", "950", "5 million"], '"5 million" is not a number'),
        (["1", "2", "10²"], "is not a number"),
        (["2024-01-01", "2024-01-02", "2024-02-30"], '"2024-02-30" is not a date'),
    ],
)
def test_a_cell_on_another_scale_or_in_no_calendar_is_refused(learn, cells, message):
    with pytest.raises(InputError, match=message):
        learn(column(*cells))


def test_a_limit_is_read_as_its_number(learn):
    found = learn(column(30, 40, 70, ">89"))
    assert found.values["x"] == [30, 40, 70, 89]
    assert 'line 5, column "x": a limit such as ">89"' in found.notes


@pytest.mark.parametrize("separator", ["\t", ","])
def test_a_point_that_may_mark_thousands_gets_a_note_whatever_the_separator(learn, separator):
    text = column(800, 950, "1.200", "12.500", separator=separator)
    assert (
        learn(text).notes.count('line 4, column "x": "1.200" was read as 1.2. If it is 1200, add --decimal comma') == 1
    )
    assert learn(text, decimal=",").values["x"] == [800, 950, 1200, 12500]
    assert "--decimal" not in learn(text.replace("950", "9.5")).notes + learn(text, decimal=".").notes


@pytest.mark.parametrize(
    "others", [["192.168.100.201", "10.0.0.1"], ["192.168.100.201", "10.100.100.100"], ["1,5", "ward", "home"]]
)
def test_only_columns_of_numbers_prove_a_decimal_mark(learn, others):
    text = "x\tz\ty\n" + "".join(f"1.020\t{other}\ta\n" for other in others)
    assert set(learn(text).values["x"]) == {1.02}


def test_two_digit_years_follow_a_stated_rule(learn):
    text = column("3/14/55", "12/25/39")
    found = learn(text)
    assert found.values["x"] == [day(1955, 3, 14), day(2039, 12, 25)]
    assert "from 1940 to 2039, which gives 1955-03-14 to 2039-12-25. --years-from" in found.notes
    assert learn(text, years_from=1920).values["x"][1] == day(1939, 12, 25)


def test_point_zero_drops_only_from_a_whole_number(learn):
    assert learn(column(*["E11", "E11.0", "7", "7.0", "V4"] * 2)).schema.columns[0].categories == (
        "7",
        "E11",
        "E11.0",
        "V4",
    )


def test_a_count_of_calls_is_no_telephone_number(learn):
    assert learn(column(*range(9), name="phone_calls")).values == {"phone_calls": [*range(9)]}
    with pytest.raises(InputError, match="identifiers"):
        learn(column(*range(9), name="phone_home"))


@pytest.mark.parametrize(
    "cells", [["120/80", "130/85", "110/70"], ["12 kg", "500 g", "3 lb"], ["2024-W01", "2024-W02", "2024-W03"]]
)
def test_what_cannot_be_read_is_left_out_under_its_true_cause(learn, cells):
    with pytest.raises(InputError, match="in a form that arbor does not read, or in several units"):
        learn(column(*cells))


@examples(50)
@given(st.lists(st.datetimes(datetime(1700, 1, 1), datetime(2250, 1, 1)), min_size=1), st.dates(date(1000, 1, 1)))
def test_dates_agree_with_pythons_calendar(moments, far):
    words = [moment.isoformat() for moment in moments] + [far.strftime("%m/%d/%Y")]
    expected = [(moment - datetime(1970, 1, 1)) / timedelta(days=1) for moment in moments]
    assert parse_dates(words, 1940).values["mdy"].tolist() == [*expected, (far - date(1970, 1, 1)).days]


@examples(50)
@given(st.lists(st.decimals(-(10**9), 10**9, places=2), min_size=1))
def test_grouped_amounts_agree_with_pythons_floats(amounts):
    words = [f"{amount:,} €".translate(str.maketrans(",.", ".,")) for amount in amounts]
    assert parse_numbers(words).values[","].tolist() == list(map(float, amounts))
