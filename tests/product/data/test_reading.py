"""A file as people save it gives what the clean one gives, or a message that names the way out."""

import bz2
import csv
import gzip
import io
import lzma
import re
import subprocess
import sys
from dataclasses import replace
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from arbor.data import ReadOptions, encode, feature_matrix, infer_schema, limits, read_table
from arbor.data.read import charset
from arbor.errors import InputError
from arbor.schema import Column, Reading, Schema
from tests.support.files import zipped
from tests.support.strategies import examples

CLEAN = """\
age,dose,income,seen,city,smoker,outcome
34,0.25,52000.5,2024-01-15,Köln,true,1
51,1.5,1234.75,2024-02-03,Paris,false,0
29,-2.125,61000,2023-12-25,Paris,true,1
62,,7400.25,2024-03-09,Köln,false,0
45,0.75,3300,2024-04-21,Köln,false,0
"""
ROWS = [line.split(",") for line in CLEAN.splitlines()]
SCHEMA = Schema(
    (
        Column("age", bound=100),
        Column("dose", bound=5),
        Column("income", bound=100_000),
        Column("seen", "date", 20_000),
        Column("city", "text", categories=("Köln", "Paris")),
        Column("smoker", bound=1),
    ),
    "outcome",
    ("0", "1"),
)
MATRIX = [
    [34, 0.25, 52000.5, 19737, 1, 0, 1],
    [51, 1.5, 1234.75, 19756, 0, 1, 0],
    [29, -2.125, 61000, 19716, 0, 1, 1],
    [62, np.nan, 7400.25, 19791, 1, 0, 0],
    [45, 0.75, 3300, 19834, 1, 0, 0],
]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def saved(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(rows)
    return text.getvalue()


def dated(form):
    return re.sub(r"\d{4}-\d\d-\d\d", lambda date: datetime.fromisoformat(date[0]).strftime(form), CLEAN)


MESSY = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "padded with zeros": CLEAN.replace("Paris", "Paris\0\0\0"),
    "cp1252": CLEAN.encode("cp1252"),
    "utf-32": CLEAN.encode("utf-32"),
    "decomposed accent": CLEAN.replace("ö", "o\u0308", 1),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped({"data/visits.csv": CLEAN, "__MACOSX/._visits.csv": "junk"}),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": SEMICOLONS,
    "thousands points": SEMICOLONS.replace("61000", "61.000").replace("1234,75", "1.234,75"),
    "thousands spaces": SEMICOLONS.replace("61000", "61\u00a0000"),
    "thousands commas": CLEAN.replace("61000", '"61,000"').replace("1234.75", '"$1,234.75"'),
    "accountant's minus": CLEAN.replace("-2.125", "(2.125)"),
    "percent": CLEAN.replace("0.25", "25%", 1),
    "sep line": "sep=;\n" + SEMICOLONS,
    "title": "Visits, spring 2024\n\n" + CLEAN,
    "padded title": "Visits,,,,,,\nExported,2024-05-01,,,,,\n,,,,,,\n" + CLEAN,
    "group names": "person,person,person,visit,visit,visit,visit\n" + CLEAN,
    "units": saved([ROWS[0], ["years", "-", "-", "-", "-", "-", "-"], *ROWS[1:]]),
    "totals": CLEAN + "Total,0.375,124935.5,,,,\n",
    "footnote": CLEAN + "\nSource: the clinic\n",
    "padded footnotes": CLEAN + ",,,,,,\nSource: the clinic,,,,,,\nPrepared by,,,,Jane Doe,,\n",
    "footnote with a comma": CLEAN + "Source: the clinic, 2024\n",
    "remark among the rows": CLEAN.replace("\n29", "\nNote: the scale was changed,,,,,,\n29"),
    "joined exports": "\ufeff" + saved(ROWS[:3]) + "\ufeff" + saved([ROWS[0], *ROWS[3:]]),
    "joined quoted exports": "".join("\ufeff" + saved(r, quoting=1) for r in (ROWS[:3], [ROWS[0], *ROWS[3:]])),
    "currency codes": re.sub(r"(?m)^(\d+,[^,]*,)([^,]*)", r"\1\2 CHF", CLEAN),
    "Swiss prices": CLEAN.replace("61000", "CHF 61'000.-"),
    "repeated header": saved([*ROWS[:3], ROWS[0], *ROWS[3:]]),
    "empty rows": CLEAN.replace("\n51", "\n\n  \n,,,,,,\n51") + ",,,,,,\n\n",
    "empty columns": saved([["", *row[:2], "", *row[2:], ""] for row in ROWS]),
    "separators after the rows": saved([ROWS[0], *([*row, "", ""] for row in ROWS[1:])]),
    "stray spaces": CLEAN.replace(",", " , "),
    "quotes after spaces": saved(ROWS, quoting=csv.QUOTE_ALL).replace('","', '", "'),
    "label as a float": CLEAN.replace("true,1\n", "true,1.0\n"),
    "label with a decimal comma": SEMICOLONS.replace("true;1\n", "true;1,0\n"),
    "letter case": CLEAN.replace("Köln", "KÖLN", 1).replace("true", "TRUE"),
    "pandas index": saved([[i - 1 if i else "", *row] for i, row in enumerate(ROWS)]),
    "R row names": saved([ROWS[0], *([i, *row] for i, row in enumerate(ROWS[1:], 1))]),
    "day first": dated("%d/%m/%Y"),
    "month first": dated("%m/%d/%y"),
    "month names": dated("%d %b %Y"),
    "short dotted dates": dated("%d.%m.%y").replace(".0", "."),
    "SAS": dated("%d%b%Y:00:00:00"),
    "Oracle": dated("%d-%b-%y 12.00.00.000000 AM"),
    "e-mail dates": dated("%a %d %b %Y 00:00:00 GMT"),
    "time zone": dated("%Y-%m-%dT02:00:00+02:00"),
    **{f"missing as {word}": CLEAN.replace(",,", f",{word},") for word in ("NA", "#DIV/0!", "-")},
}


def check(source, options=None):
    options = options or ReadOptions()
    assert replace(infer_schema(read_table(source, options), "last"), reading=Reading()) == SCHEMA
    for schema in (None, SCHEMA):
        table = read_table(source, options, schema=schema, every_row=False)
        np.testing.assert_array_equal(feature_matrix(table, SCHEMA), MATRIX)
        assert encode(table, SCHEMA, labels=True, clamp=False).labels.tolist() == [1, 0, 1, 0, 0]


def matrix(source, **options):
    table = read_table(source, ReadOptions(**options))
    return feature_matrix(table, infer_schema(table, None))


@pytest.mark.parametrize("kind", MESSY)
def test_a_messy_file_reads_as_the_clean_one(write, kind):
    check(write(MESSY[kind]))


@pytest.fixture
def frame():
    return pd.read_csv(io.StringIO(CLEAN), parse_dates=["seen"])


def test_dataframes(frame):
    check(frame)
    check(frame.convert_dtypes().astype({"city": "category"}))
    check(frame.assign(seen=frame.seen.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")))


def test_parquet(frame, tmp_path):
    frame.set_axis([7, 3, 9, 1, 4]).astype({"city": "category"}).to_parquet(tmp_path / "visits.parquet")
    check(tmp_path / "visits.parquet")


def test_workbook(frame, tmp_path):
    path = tmp_path / "visits.xlsx"
    frame.to_excel(path, startrow=2, startcol=1)
    check(path)
    np.testing.assert_array_equal(matrix(path, decimal=",")[:, :-1], MATRIX)
    with pd.ExcelWriter(path) as book:
        frame.head(2).to_excel(book, sheet_name="old")
        frame.to_excel(book, sheet_name="new")
    with pytest.raises(InputError, match=r'"old", "new".\n.*--sheet'):
        read_table(path)
    check(path, ReadOptions(sheet="new"))


def test_arrays_and_lists():
    check(ROWS, ReadOptions(header=True))
    np.testing.assert_array_equal(matrix([[1, "a"], [None, "b"], [2.5, "a"]]), [[1, 1, 0], [np.nan, 0, 1], [2.5, 1, 0]])
    np.testing.assert_array_equal(matrix(np.ma.masked_equal([[1, 2], [3, 4]], 3)), [[1, 2], [np.nan, 4]])


@pytest.mark.parametrize("source", [[1, 2], [[1, 2], [3]], np.zeros((0, 2)), np.ones((2, 2), complex), None])
def test_what_is_no_table_is_refused(source):
    with pytest.raises(InputError):
        read_table(source)


@pytest.mark.parametrize(
    ("content", "message", "options", "values"),
    [
        ("x;y\n1.234;1\n2.500;2\n", 'line 2, column "x".*\n.*--decimal', {"decimal": ","}, [1234, 2500]),
        ("x\ty\n1,234\t1\n2,500\t2\n", "--decimal", {"decimal": ","}, [1.234, 2.5]),
        ('x,y\n1.234,"1,2"\n2.500,3\n', "--decimal", {"decimal": ".", "text": ("y",)}, [1.234, 2.5]),
        ("x\n01/02/1970\n01/03/1970\n", "--date-order", {"date_order": "mdy"}, [1, 2]),
        ("x\n1\n2\nlost\n", 'line 4, column "x": "lost".*\n.*--missing', {"missing": ("lost",)}, [1, 2, np.nan]),
        ("x\n1\n2\n1_2\n", "--text", {"text": ("x",)}, [1, 0, 0]),
        ("x\n1\n-inf\n", "line 3.*infinite", {"missing": ("inf",)}, [1, np.nan]),
        ("x\nДа\nНет\nДа\n".encode("cp1251"), "arbor can tell.\n.*--encoding", {"encoding": "cp1251"}, [1, 0, 1]),
    ],
)
def test_doubt_names_the_flag_that_settles_it(write, content, message, options, values):
    with pytest.raises(InputError, match=message):
        matrix(write(content))
    np.testing.assert_array_equal(matrix(write(content), **options)[:, 0], values)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,b\n", "no rows"),
        ("a,b,c\n1,2,3\n4,5\n6,7,8\n", "line 3: 2 fields, where the table has 3 columns"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "line 3: 3 fields"),
        ("a,b\n0.5,2,x\n1.5,4,y\n", "line 2: 3 fields"),
        ('a,b\n1,x\n2,"y\n3,x\n4,y\n', "line 3: a quote is not closed"),
        ("0.5,lost,2.5,0.1\n1,2,3,4\n5,6,7,8\n2,1,4,3\n", 'line 1, column "column2": "lost"'),
        ('{"a": 1, "b": 2}\n', "JSON"),
        (gzip.compress(CLEAN.encode())[:-20], "incomplete gzip"),
        (lzma.compress(CLEAN.encode())[:-20] + bytes(20), "incomplete xz"),
        (bz2.compress(CLEAN.encode())[:-20], "incomplete bz2"),
        (b"PK\x03\x04", "incomplete zip"),
        (b"PAR1\x15", "incomplete Parquet"),
        (b"\xd0\xcf\x11\xe0", "damaged, or is not a workbook"),
        (zipped({"a.csv": CLEAN, "b.csv": CLEAN}), 'zip archive of "a.csv", "b.csv"'),
        (gzip.compress(gzip.compress(CLEAN.encode())), "compressed twice"),
        ('[\n  {\n    "age": 28\n  }\n]', "JSON"),
        ('<table border="1">\n<tr><td>1</td></tr>', "HTML"),
        (bytes(range(256)), "is not Parquet or a workbook, nor plainly text"),
    ],
)
def test_a_broken_file_is_refused(write, content, message):
    with pytest.raises(InputError, match=message):
        matrix(write(content))


def test_an_absent_file_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"nowhere\.csv cannot be read"):
        read_table(tmp_path / "nowhere.csv")


@pytest.mark.parametrize(
    ("content", "names", "rows"),
    [
        ("1,2\n3,4\n", ("column1", "column2"), 2),
        ("1,5;2,5\n3,5;4,5\n", ("column1", "column2"), 2),
        ("1.5  2\n 3.5 4\n", ("column1", "column2"), 2),
        ("?,x\n1,y\n2,x\n", ("column1", "column2"), 3),
        ("x,o\no,o\nx,x\n", ("column1", "column2"), 3),
        ("left,right\no,o\nx,x\n", ("left", "right"), 2),
        ("0,1,2\n0.5,0.1,1\n0.7,0.2,0\n", ("0", "1", "2"), 2),
        ("400,450,500,kind\n3,1,2,a\n5,4,6,a\n", ("400", "450", "500", "kind"), 2),
        ("# a,b\n1,2\n", ("a", "b"), 1),
        ("{3F25-01},30\n{3F25-02},40\n", ("column1", "column2"), 2),
        ("1 10:30 11:45\n2 10:40 11:50\n", ("column1", "column2", "column3"), 2),
        ("2024-01,2024-02,30 days\n1,2,3\n", ("2024-01", "2024-02", "30 days"), 1),
        ("a,a,\n1,2,3\n", ("a", "a (2)", "column3"), 1),
    ],
)
def test_the_header_is_told_from_the_data(write, content, names, rows):
    table = read_table(write(content))
    assert (table.names, table.rows) == (names, rows)


def test_notes_say_what_was_assumed(write):
    notes = []
    path = write(("Visits\n" + SEMICOLONS).encode("utf-16"))
    read_table(path, note=notes.append)
    assert notes == [
        f"{path}: names on line 2, skipped what is above line 2, separated by semicolons, decimal commas, utf-16."
    ]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
@pytest.mark.parametrize(
    "words", ["São Belém", "Besançon Nîmes", "Tromsø Bærum", "£a 5°C", "Tarif-5€ Tarif-9€", "don’t a–b"]
)
def test_western_text_is_not_taken_for_another_alphabet(write, encoding, words):
    table = read_table(write(saved([["x", "city"], *enumerate(words.split() * 50)]).encode(encoding)))
    assert table.words(1).words == words.split()


@pytest.mark.parametrize(
    ("encoding", "word"), [("utf-8", "東京😀"), ("utf-16", "東京😀"), ("utf-32", "東京😀"), ("cp1252", "Köln")]
)
def test_a_character_may_come_late_or_be_cut_by_a_block(write, monkeypatch, encoding, word):
    monkeypatch.setattr(charset, "_BLOCK", 200)
    for rows in range(1, 60):
        table = read_table(write(("x,city\r\n" + "1,a\r\n" * rows + f"2,{word}\r\n").encode(encoding)))
        assert (table.words(1).words, table.lines[-1]) == (["a", word], rows + 2)


def test_utf_8_is_read_as_such_however_odd_its_words(write):
    for word in ("CbŪaaa", "Чμ", "b俍b1", "1Cو"):
        assert read_table(write("x,code\n" + f"1,{word}\n" * 9)).words(1).words == [word]


@pytest.mark.parametrize("block", [200, 2000])
def test_a_change_of_encoding_is_refused_with_its_line(write, monkeypatch, block):
    monkeypatch.setattr(charset, "_BLOCK", block)
    content = ("x,city\n" + "1,Köln\n" * 99).encode() + "2,Köln\n".encode("cp1252")
    for source in (content, gzip.compress(content)):
        with pytest.raises(InputError, match='line 101: this is not "utf-8" text'):
            read_table(write(source))


def test_what_turns_up_in_a_late_block_is_read_like_the_rest(write, monkeypatch):
    monkeypatch.setattr(charset, "_BLOCK", 100)
    rows = [[i / 4, i, "ab"[i % 2]] for i in range(400)]
    rows[250][0], rows[300][1], rows[350][2] = "", "300.0 €", "c\nd"
    text = saved([["x", "y", "z"], *rows[:320], ["", "", ""], *rows[320:]])
    expected = np.array([[i / 4, i, i % 2 == 0, i % 2, 0] for i in range(400)])
    expected[250, 0], expected[350, 2:] = np.nan, [0, 0, 1]
    np.testing.assert_array_equal(matrix(write(text)), expected)
    with pytest.raises(InputError, match='line 404, column "x"'):
        matrix(write(text + "lost,1,a\n"))


@pytest.mark.parametrize(("limit", "unit"), [("MAX_ROWS", "rows"), ("MAX_COLUMNS", "columns"), ("MAX_CELLS", "cells")])
def test_limits(write, monkeypatch, limit, unit):
    monkeypatch.setattr(limits, limit, 4)
    for source in (write(CLEAN), ROWS):
        with pytest.raises(InputError, match=f"more than 4 {unit}"):
            read_table(source)


def test_csv_needs_no_heavy_import(write):
    script = "import sys, arbor.data; arbor.data.read_table(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script, write(CLEAN)], capture_output=True, text=True, check=True)
    assert not {"charset_normalizer", "pandas", "pyarrow", "python_calamine", "sklearn"} & set(loaded.stdout.split())


PIECES = [*',,,;\t\n\n\n\r" .-%()#aé\0²', "1", "0", "2.5", "1e999", "NA", "true", "1/2/2024", "Total", "age", "sep="]


@examples(150)
@given(st.lists(st.sampled_from(PIECES), max_size=40).map("".join) | st.binary(max_size=40))
def test_any_file_is_read_or_refused(write, content):
    try:
        table = read_table(write(content))
        schema = infer_schema(table, "last")
    except InputError:
        return
    assert len(encode(table, schema, labels=True, clamp=False).labels) <= table.rows


def test_two_years_can_be_the_names_of_columns(tmp_path):
    (path := tmp_path / "years.csv").write_text(
        "2020,2021,y\n" + "".join(f"{i}.5,{i % 3},{'pq'[i > 9]}\n" for i in range(20))
    )
    table = read_table(path)
    assert (table.names, table.rows) == (("2020", "2021", "y"), 20)
