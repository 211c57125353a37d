"""Which lines are rows: nothing else reaches a schema, and prediction has one line for each."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from arbor.data import ReadOptions, read_table
from arbor.data.ids import read_with_ids
from arbor.data.read import bulk, charset, delimited
from arbor.errors import InputError
from arbor.schema import Column, Schema
from tests.support.files import xlsx
from tests.support.strategies import examples

NUMBERS = Schema((Column("age", bound=100), Column("w", bound=5)), "y", ("a", "b"))
WORDS = Schema((Column("ward", "text", categories=("Total", "red")), Column("w", bound=5)), "y", ("a", "b"))
GAP = [None, None]


@pytest.mark.parametrize(
    "rows",
    ['40,"ok,b\n50,ok,a\n60,"bad",b\n', '40,"ok,b\n50,ok,a\n60,5",b\n', '40,"ok,b\n60,5",b\n', '40,ok,"b\n'],
)
def test_stray_quotes_do_not_swallow_rows(learn, rows):
    with pytest.raises(InputError, match="line 3: a quote is not closed"):
        learn("age,note,y\n30,ok,a\n" + rows + "70,ok,a\n")


@pytest.mark.parametrize(
    "cell", ["two\nlines", "12 Main St, Apt 4, rear\nSpringfield, IL", 'a ""b""\n\nc,d,e\nf,g,h\n']
)
def test_a_true_cell_of_several_lines_is_read(write, cell):
    table = read_table(write(f'age,note,y\n30,ok,a\n40,"{cell}" ,b\n50,ok,a\n'))
    assert table.lines.tolist() == [2, 3, 4 + cell.count("\n")]


def test_a_row_of_sums_is_named_as_a_class_with_a_single_row(learn):
    assert (
        'single row, perhaps misspelt or no data: "2" on line 6'
        in learn("age,y\n30,0\n40,1\n50,0\n60,1\n180,2\n").notes
    )


def test_a_second_header_gives_the_schema_no_word(learn):
    body = "m,yes,a\nf,no,b\nm,no,a\nf,yes,b\n"
    found = learn("sex,smoker,y\nSex of patient,Smokes,Outcome\n" + body)
    assert found.schema == learn("sex,smoker,y\n" + body).schema
    assert 'line 2 as a second header, since "Sex of patient", "Smokes", "Outcome"' in found.notes
    assert "c" in learn("sex,smoker,y\nx,ex,c\n" + body).schema.classes


@pytest.mark.parametrize("label", ["y", None])
@pytest.mark.parametrize(
    "foot", [["Jane Doe"], ["Checked by Jane Doe on Monday"], ["Source:", "Jane Doe"], ["Total", 12, "Jane"]]
)
def test_a_footnote_gives_the_schema_no_word(learn, label, foot):
    rows = [["ward", "w", "y"], *([ward, 1.5, y] for ward in ("red", "blue") for y in "abab")]
    text = "".join(",".join(map(str, [*row, "", ""][:3])) + "\n" for row in [*rows, foot])
    for found in (learn(text, label), learn(xlsx([*rows, foot]), label)):
        assert "Jane" not in repr(found.schema) and "line 10" in found.notes


def test_a_row_without_a_label_gives_the_schema_no_word(learn):
    found = learn("ward,w,y\nred,1,a\nred,2,b\nPatients of Jane,,\nblue,1,a\nblue,2,b\n")
    assert found.schema.columns[0].categories == ("blue", "red")


@pytest.mark.parametrize(
    ("schema", "text", "rows"),
    [
        (NUMBERS, "age,w\n30,1\n,\n70,3\n", [[30, 1], GAP, [70, 3]]),
        (NUMBERS, "age,w\n,\n30,1\n,\n\n", [GAP, [30, 1], GAP]),
        (NUMBERS, "age,w\n,\n", [GAP]),
        (NUMBERS, "age,w\nNA,NA\n30,1\n\n70,3\nNA,\n", [GAP, [30, 1], [70, 3], GAP]),
        (NUMBERS, "Visits\nage,w\nyears,kg\n30,1\n70,3\n9,2\n,\nSource: us,\n", [[30, 1], [70, 3], [9, 2]]),
        (NUMBERS, "name,age,w\nAl,30,1\nBo Li,,\nCy Young,,\n", [[30, 1], GAP, GAP]),
        (NUMBERS, "name,age,w\nAl,30,1\n,,\nBo,,\n", [[30, 1], GAP, GAP]),
        (NUMBERS, xlsx([["age", "w"], [], [30, 1], [], [70, 3]]), [GAP, [30, 1], GAP, [70, 3]]),
        (NUMBERS, "name,age,w\nAl,30,1\nBo,70,3\nTotal,100,4\n", [[30, 1], [70, 3]]),
        (WORDS, "ward,w\nred,1\nred,2\ngreen,\n", [[0, 1, 1], [0, 1, 2], [0, 0, None]]),
        (WORDS, "ward,w\nred,1\nred,2\nTotal,3\n", [[0, 1, 1], [0, 1, 2], [1, 0, 3]]),
        (Schema((Column("age", bound=100),), "", ()), 'age\n\n30\n \n70\n""\n', [[None], [30], [None], [70], [None]]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_prediction_has_a_line_for_each_row(ask, schema, text, rows):
    assert ask(schema, text).rows == rows


@pytest.mark.parametrize("last", [",c\n", "Total,a\nTotal,b\n", "Note: late,a\n"])
def test_last_rows_that_only_resemble_a_foot_are_data(write, last):
    assert read_table(write("ward,y\nred,a\nblue,b\nred,a\n" + last)).rows == 3 + last.count("\n")


def test_a_last_row_with_just_an_id_is_a_row(write):
    assert read_table(write("id,age\nP1,30\nP2,40\nP3,\n"), schema=NUMBERS, every_row=False).rows == 3


def test_a_row_with_an_id_is_neither_units_nor_a_footnote(write):
    path = write("id,age,w\nAB 1,unknown,unknown\nAB 2,30,1\nAB 3,40,2\nAB 4,50,3\nAB 5,60,4\nAB 6,,\n")
    assert read_with_ids(path, ReadOptions(), NUMBERS, ["id"], every_row=False).rows == 6


def test_prediction_keeps_the_first_rows_of_a_file_without_a_header(learn, ask):
    schema = learn("p,1,2,a\nq,3,4,b\np,5,6,a\n", "last").schema
    assert ask(schema, ",,\nq,,\np,1,2\np,3,4\n").rows == [[0, 0, *GAP], [0, 1, *GAP], [1, 0, 1, 2], [1, 0, 3, 4]]


@pytest.mark.parametrize(
    ("schema", "text", "message"),
    [
        (NUMBERS, "age,w\nunknown,unknown\n30,2\n70,3\n", 'line 2, column "age".*\n.*--missing "unknown"'),
        (WORDS, "ward,w\nred,1\nred,2\nred\n", "line 4: 1 field"),
        (Schema((Column("column1", "text", categories=("p",)),), "", ()), "r\np\np\n", "--header or --no-header"),
    ],
)
def test_prediction_stops_at_a_line_that_may_be_a_row(ask, schema, text, message):
    with pytest.raises(InputError, match=message):
        ask(schema, text)


@pytest.mark.parametrize(("zone", "odd"), [("", ""), ("Z", "-"), ("", "31/01/1970 00:00"), ("+02:00", "1970-01-31")])
def test_many_timestamps_are_read_as_a_few_are(learn, monkeypatch, zone, odd):
    for module, name, value in ((charset, "_BLOCK", 2000), (delimited, "_BULK", 1)):
        monkeypatch.setattr(module, name, value)
    cells = [f"1970-01-02 {i // 60 + 2:02}:{i % 60:02}:01.5{zone}" for i in range(600)]
    days = [(86400 + (i + 120 * ("+" not in zone)) * 60 + 1.5) / 86400 for i in range(600)]
    cells[400], days[400] = odd, 30 if len(odd) > 1 else None
    assert learn("seen,y\n" + "".join(f"{cell},a\n" for cell in cells)).values == {"seen": days}


@pytest.mark.parametrize("foot", ["\n\n", "Total,45.0\n", "Total,45.0\n\n", "Total,45.0\nSource: us\n"])
def test_the_foot_of_a_large_file_is_no_data(write, monkeypatch, foot):
    monkeypatch.setattr(delimited, "_BULK", 1)
    monkeypatch.setattr(delimited, "_FIRST_CELLS", 1)
    for block in (30, 41, 1000):
        monkeypatch.setattr(charset, "_BLOCK", block)
        notes = []
        assert read_table(write("ward,w\n" + "red,1.5\n" * 30 + foot), note=notes.append).rows == 30
        assert len(notes) == 1 + len(foot.split(",")[1:]) + foot.count("Source")


ODD_CELLS = [
    "",
    " ",
    "NA",
    " n/a",
    "-",
    "1_0",
    "0x1",
    "1,5",
    "1.5",
    '"2"',
    ' "a;b"',
    '"a\nb"',
    'a"',
    "9" * 17,
    "inf",
    "é",
]
ODD_LINES = ["", " ", ";;", "x;n;w", "Note: a;;", "Total;1;", "1;2", "1;2;a;;", "1;2;a;b", '1;2;"a']


@examples(150)
@given(
    st.sampled_from(["{}.5;{};w", "{},5;{};w", "a{};b{};w", "{};{};w;"]),
    st.dictionaries(
        st.integers(15, 119),
        st.tuples(st.integers(0, 3), st.sampled_from(ODD_CELLS), st.sampled_from(ODD_LINES)),
        max_size=3,
    ),
    st.booleans(),
)
def test_the_quick_way_changes_nothing(write, monkeypatch, form, oddities, every_row):
    rows = [form.format(i % 7, i % 5).split(";") for i in range(120)]
    for i, (place, cell, line) in oddities.items():
        rows[i] = [line] if place == 3 else [*rows[i][:place], cell, *rows[i][place + 1 :]]
    path = write("x;n;w\n" + "".join(";".join(row) + "\n" for row in rows))

    def outcome(least_bulk):
        monkeypatch.setattr(delimited, "_BULK", least_bulk)
        notes = []
        try:
            table = read_table(path, ReadOptions(header=True), every_row=every_row, note=notes.append)
        except InputError as error:
            return str(error)
        cells = [(type(table.columns[j]), table.words(j)) for j in range(3)]
        return notes, table.lines.tolist(), [(kind, [*map(words.word, range(table.rows))]) for kind, words in cells]

    taken = []
    monkeypatch.setattr(delimited, "add_block", lambda *given: taken.append(bulk.add_block(*given)) or taken[-1])
    for module, name, value in ((charset, "_BLOCK", 80), (delimited, "SAMPLE_ROWS", 10)):
        monkeypatch.setattr(module, name, value)
    quick = outcome(1)
    assert any(taken) or oddities
    assert quick == outcome(10**9)
