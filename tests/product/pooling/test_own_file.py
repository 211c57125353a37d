"""What a party finds out at home: its ids, and every misfit between its file and the job."""

import re
from dataclasses import replace

import pytest
from click.testing import CliRunner

from arbor.cli import arbor
from arbor.data import ReadOptions
from arbor.data.ids import spelling
from arbor.errors import InputError
from arbor.job import Job
from arbor.job.matching import DIFFERENCES, Holder, Matching
from arbor.job.read import load_job
from arbor.job.write import job_text
from arbor.pooling.own_file import read_own
from arbor.schema import Column, Schema
from arbor.tasks import Predict, Train
from arbor_protocols.trees.settings import Settings
from tests.support.world import NUMBERS, PARTIES, SCHEMA

BY_ID = Job(SCHEMA, id_column="id")
TWINS = Job(
    Schema((Column("x", bound=10), Column("x (2)", bound=10)), "y", ("a", "b")),
    id_column="id",
    ids=Matching(holders=(Holder(("y", "x")), Holder(("x (2)",), (), (("x (2)", "x"),)))),
)
MISFITS = """age,dose,ward,outcome
30,1,east,ill
300,1,south,well
500,lots,east,gone
9000,1,mars,
20,2,south,well
"""


@pytest.fixture
def read(tmp_path):
    def read(content, job=BY_ID, party=0, use=Train.use, **options):
        (tmp_path / "data.csv").write_text(content)
        return read_own(tmp_path / "data.csv", job, party, use, ReadOptions(**options), lambda _: None)

    return read


def refusal(read, *arguments, **options):
    with pytest.raises(InputError) as caught:
        read(*arguments, **options)
    return str(caught.value)


@pytest.mark.parametrize(
    ("difference", "one", "other"),
    [
        ("case", "P1", "p1"),
        ("spaces", "DE12 3456", "DE123456"),
        ("leading-zeros", "007", "7"),
        ("trailing-zeros", "1.0", "1"),
        ("trailing-zeros", "1.10", "1.1"),
        ("trailing-zeros", "1e+05", "100000"),
    ],
)
def test_each_difference_is_ignored_only_if_the_job_says_so(difference, one, other):
    assert spelling(one, [difference]) == spelling(other, [difference])
    assert spelling(one, DIFFERENCES) == spelling(other, DIFFERENCES)
    rest = set(DIFFERENCES) - {difference}
    assert spelling(one, rest) != spelling(other, rest)


def test_ids_that_merely_look_alike_stay_apart(read):
    ids = ["10", "100", "1", "-1", "a7", "a007", "e11", "e11.0", "1e3", "1000", *(str(10**20 + n) for n in (1, 2))]
    assert read("id,age\n" + "".join(f"{name},1\n" for name in ids)).ids == ids


def test_long_ids_stay_exact_far_down_a_file(read):
    ids = [*map(str, range(300)), str(2**53), str(2**53 + 1)]
    assert read("id,dose\n" + "".join(f"{name},1\n" for name in ids)).ids == ids


def test_the_parts_of_an_id_do_not_run_together(read):
    assert len(set(read("a,b,age\n1,23,1\n12,3,1\n", replace(BY_ID, id_column=("a", "b"))).ids)) == 2


def test_the_job_and_no_flag_says_how_ids_are_compared(read):
    text = "id,age\n00001,1\n2,1\n"
    assert read(text).ids == read(text, text=("id",)).ids == ["1", "2"]
    assert read(text, replace(BY_ID, ids=Matching(ignore=()))).ids == ["00001", "2"]


@pytest.mark.parametrize(
    ("one", "other", "difference"),
    [("7", "007", "leading-zeros"), ("1.1", "1.10", "trailing-zeros"), ("a", "A", "case")],
)
def test_a_duplicate_is_shown_in_both_spellings_with_the_way_out(read, one, other, difference):
    message = refusal(read, f"id,age\n{one},1\n9,1\n{other},1\n")
    assert f'line 4, column "id": the id "{other}" counts as the same as "{one}" on line 2' in message
    assert f'remove "{difference}" from `ignore`' in message


def test_repeated_ids_are_listed_with_their_lines_unless_their_file_asks(read):
    rows = "1,ill\n,ill\n1,ill\nNA,ill\n2,ill\n2,ill\n"
    message = refusal(read, "id,age\n" + rows.replace("ill", "9"))
    assert 'line 4, column "id": the id "1" is also on line 2.' in message
    assert 'line 7, column "id": the id "2" is also on line 6.' in message
    assert "--summarise" in message and "line 5" not in message
    assert read("id,outcome\n" + rows).ids == ["1", "", "1", "", "2", "2"]


def test_the_labels_file_is_not_told_to_summarise_when_it_is_looked_up(read):
    message = refusal(read, "id,age,outcome\n1,9,ill\n1,9,ill\n", replace(BY_ID, predictions_to="both"), 0, Predict.use)
    assert message.endswith("or keep one row of those of an id.") and "--summarise" not in message


def test_blank_ids_are_counted_in_a_note(tmp_path):
    (path := tmp_path / "data.csv").write_text("a,b,age\n1,,1\n1,2,1\nNA,2,1\n")
    rows = read_own(path, replace(BY_ID, id_column=("a", "b")), 0, Train.use, ReadOptions(), (notes := []).append)
    assert rows.ids == ["", "1\n2", ""]
    assert "the id is missing in 2 rows, which will match nothing: line 2, line 4." in "".join(notes)


@pytest.mark.parametrize(
    "dates",
    [
        ["1970-01-13 00:00:00", "1982-11-01T00:00:00Z"],
        ["13/01/1970", "1/11/1982"],
        ["01/13/70", "11/01/82"],
        ["13JAN1970", "Nov 1982"],
    ],
)
def test_a_date_within_an_id_is_the_same_however_it_is_spelt(read, dates):
    def ids(dates):
        rows = "".join(f"Ng,{date},1\n" for date in dates)
        return read("name,born,age\n" + rows, replace(BY_ID, id_column=("name", "born"))).ids

    assert ids(dates) == ids(["1970-01-13", "1982-11-01"]) != ids(["1970-01-13 08:00", "1982-11-01"])


def test_a_date_that_may_be_read_in_two_ways_needs_its_order(read):
    text = "id,age\n01/02/1970,1\n"
    assert "Add --date-order" in refusal(read, text)
    assert read(text, date_order="mdy").ids == ["1970-01-02"]
    assert read(text, replace(BY_ID, ids=Matching(ignore=()))).ids == ["01/02/1970"]


def test_many_ids_at_once_are_spelt_like_each_alone(read):
    words = ["+5", "-0.50", ".5", "5.", "1E7", "1.0E7", "1e+07", "0x", "Ａ 1", "Straße", "-", "00", "1.2.3", "-007"]
    for ignore in [DIFFERENCES, *([one] for one in DIFFERENCES)]:
        rows = read(
            "id,outcome\n" + "".join(f"{one},ill\n" for one in words), replace(BY_ID, ids=Matching(ignore=ignore))
        )
        assert rows.ids == [spelling(word, ignore) for word in words]


def test_a_file_without_the_id_column_is_told_the_way_out(read):
    assert "an `id_column` of its own" in refusal(read, "customer,age\n1,1\n")


def test_a_missing_label_is_refused_only_where_the_sets_must_be_equal(read):
    text = "id,outcome\n1,ill\n2,\n3,well\n"
    assert read(text).ids == ["1", "3"]
    assert 'line 3, column "outcome": the label is missing' in refusal(
        read, text, replace(BY_ID, ids=Matching("equal"))
    )


def test_a_name_in_both_files_goes_to_the_partys_own_feature(read):
    for party in (0, 1):
        rows = read("id,x\n1,5\n", TWINS, party, Predict.use)
        assert (rows.columns, (rows.values[:, 0] != 0).tolist()) == ((("x", "x (2)")[party],), [not party, bool(party)])


def test_files_that_a_prediction_could_not_tell_apart_must_not_change_places(read):
    assert "Run it with --id 0" in refusal(read, "id,x,y\n1,5,a\n", TWINS, 1)
    assert "Run it with --id 1" in refusal(read, "id,x\n1,5\n", TWINS, 0)


def test_a_mending_line_has_the_jobs_name_for_the_column(read):
    assert refusal(read, "id,x\n1,50\n", TWINS, 1).endswith('[columns]\n"x (2)" = { bound = 100 }')


def check(folder):
    arguments = ["check", str(folder / "job.toml"), str(folder / "data.csv")]
    return CliRunner().invoke(arbor, arguments, catch_exceptions=False).stdout


def mend(path, message):
    """Replaces the job's lines as a user would."""
    text = path.read_text()
    for line in message.partition("\n\n")[2].splitlines():
        if not line.startswith("["):
            text, count = re.subn(rf"^{re.escape(line.partition(' = ')[0])} = .*", line, text, flags=re.MULTILINE)
            assert count == 1
    path.write_text(text)


def test_check_lists_every_misfit_with_the_lines_that_mend_it(tmp_path):
    (tmp_path / "job.toml").write_text(job_text(Job(SCHEMA)))
    (tmp_path / "data.csv").write_text(MISFITS)
    message = refusal(check, tmp_path)
    assert "in 4 ways" in message
    assert 'line 3, column "age": 300 is past the job\'s bound of 128; likewise line 4.' in message
    assert 'line 3, column "ward": "south" is not among the job\'s categories; likewise line 6.' in message
    assert 'line 4, column "outcome": "gone" is not among the job\'s classes' in message
    assert 'line 4, column "dose": "lots" is not a number' in message
    assert "mars" not in message  # its row has no label, and is left out

    mend(tmp_path / "job.toml", message)
    (tmp_path / "data.csv").write_text(MISFITS.replace("lots", "1"))
    assert "fits" in check(tmp_path)
    assert load_job(tmp_path / "job.toml").schema.columns[0].bound == 1000


def test_numbers_and_weights_past_their_bounds_are_mended_too(tmp_path):
    (tmp_path / "job.toml").write_text(job_text(Job(NUMBERS)))
    (tmp_path / "data.csv").write_text("age,dose,ward,stay,share\n1,1,east,99.5,1\n1,1,east,1,7\n")
    mend(tmp_path / "job.toml", refusal(check, tmp_path))
    assert "fits" in check(tmp_path)


def test_absent_columns_are_listed_beside_the_other_misfits(read):
    message = refusal(read, "age,outcome\n300,ill\n", Job(SCHEMA))
    assert '"dose", "ward"' in message and '"age" = { bound = 1000 }' in message


def test_a_models_classes_are_not_offered_for_mending(read):
    message = refusal(read, "age,dose,ward,outcome\n1,1,east,gone\n", Job(SCHEMA), use=Train.use._replace(clamped=True))
    assert '"gone"' in message and "[data]" not in message


def test_a_party_starts_with_the_same_list(world):
    (world.folder / "party0/data.csv").write_text(MISFITS)
    world.start("party0").says('[columns]\n"age" = { bound = 1000 }\n"ward" = { categories = ').says("in 4 ways")


def test_a_share_file_depends_on_the_columns_and_classes_alone(world):
    world.arbor("share", "job.toml", "party1/data.csv", "--out", "owner").succeeds()
    flags = {role: ("--data", f"../owner/{role}.share", "--out", "model") for role in PARTIES}
    world.agree(settings=Settings(trees=2, depth=1, features=3), choices=(), score_to="party0")
    world.run(**flags)
    assert world.model() == world.twin(world.rows[25:])
    world.agree(schema=replace(SCHEMA, columns=(Column("age", bound=999), *SCHEMA.columns[1:])))
    world.start("party0", *flags["party0"], "--force").says("other columns or classes")
