"""The job, its file, and the keys beside it."""

import tomllib
from dataclasses import fields, replace

import msgpack
import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st

from arbor.errors import InputError
from arbor.job import Job
from arbor.job.matching import Holder, Matching
from arbor.job.read import load_job
from arbor.job.write import job_text
from arbor.schema import Column, Reading, Schema
from arbor.units import format_size, parse_size
from arbor_net.address import Address
from arbor_net.handshake import fingerprint
from arbor_protocols.privacy.budget import Spent
from arbor_protocols.trees.settings import Settings
from tests.support.strategies import examples

seeded = examples(100)

SCHEMA = Schema(
    (Column("dose", bound=4096.0), Column("sex", "text", categories=("f", "m")), Column("seen", "date", 32768.0)),
    "outcome",
    ("ill", "well"),
)
FULL = Job(
    replace(SCHEMA, bits=24),
    Settings(
        "rf", trees=7, depth=3, features=2, samples=100, bins=5, binning="width", split="multiway", min_fraction=0
    ),
    choices=(Settings(), Settings("dt", depth=2)),
    held_out=0.25,
    id_column="patient",
    memory=512 * 2**20,
    workers=3,
    timeout=0.5,
    wait=10,
    addresses={"dealer": Address("::1", 7002), "party1": Address("localhost", 7001)},
    worker_ports=7100,
    predictions_to="party1",
    score_to="party0",
    metrics=("confusion", "auc"),
    metric="auc",
    dealer=False,
    bandwidth=2.5e6,
    latency=0.0403,
    show_found=True,
    certificates={"party0": "MIIB+a/="},
    folds=3,
    min_rows=50,
    by="region",
    folds_by="household",
    bands=(0.05, 0.5),
    ids=Matching(
        "left", ("case",), (Holder(("dose", "outcome")), Holder(("sex", "seen"), ("no",), (("sex", "dose"),)))
    ),
)
WEIGHTED = Job(
    replace(SCHEMA, weight="w", weight_bound=0.5, reading=Reading(("999", "?"), ("sex",), ",", "dmy", 1930)),
    Settings.current(model="gb", learning_rate=0.1, min_leaf=5, class_weight=(9, 0.5)),
    choices=(Settings.current(model="rf", class_weight="balanced"), Settings("rf"), Settings.current()),
)
NUMBERS = Job(replace(SCHEMA, classes=(), label_bound=1e6), Settings.current(model="rf"), metrics=("mae",), metric="r2")
SHORT = """format = 4
[data]
label = "outcome"
classes = ["well", "ill"]
[columns]
dose = { bound = 4096 }
sex = { categories = ["f", "m"] }
seen = { kind = "date", bound = 32768 }
"""


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("job") / "job.toml"

    def load(content: str | bytes) -> Job:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_job(path)

    return load


def test_a_short_file_gets_the_defaults_and_sorted_classes(load):
    assert load(SHORT) == Job(SCHEMA)


def test_a_file_spells_out_what_its_model_uses_and_the_rest_follows_a_change_of_model(load):
    model = tomllib.loads(job_text(Job(SCHEMA, Settings.current(model="rf"))))["model"]
    assert (model["binning"], model["bins"], model["sampling"]) == ("capped", 32, "halves")
    edited = job_text(Job(SCHEMA)).replace('model = "xt"', 'model = "rf"')
    assert load(edited).settings == Settings.current(model="rf")


def test_a_class_that_is_not_named_weighs_1(load):
    assert load(SHORT + "[model]\nclass_weight = { well = 3 }").settings.class_weight == (1, 3)


def test_whole_columns_are_remembered_but_bind_nobody(load):
    job = load(SHORT.replace("bound = 4096", "bound = 4096, whole = true"))
    assert [column.whole for column in load(job_text(job)).schema.columns] == [True, False, False]
    assert job.terms() == load(SHORT).terms()


@pytest.mark.parametrize("job", [Job(SCHEMA), FULL, WEIGHTED, NUMBERS])
def test_a_job_survives_its_file_and_msgpack(load, job):
    assert load(job_text(job)) == job
    assert Job.from_dict(msgpack.unpackb(msgpack.packb(job.to_dict()))) == job
    assert fingerprint(msgpack.unpackb(msgpack.packb(job.terms()))) == fingerprint(job.terms())
    assert "PUBLIC" in job_text(job).splitlines()[0]


def test_the_lines_offered_as_comments_work(load):
    lines = [line.removeprefix("# ") if " = " in line else line for line in job_text(Job(SCHEMA)).splitlines()]
    job = load("\n".join(line for line in lines if not line.startswith("folds_by")))  # it excludes the next line
    assert (job.id_column, job.worker_ports, len(job.addresses), job.folds_after) == ("id", 7100, 3, "date")
    assert (job.schema.weight, job.schema.weight_bound) == ("weight", 16)


def test_each_try_overrides_the_model(load):
    job = load(SHORT + '[model]\ntrees = 9\n[[select.try]]\ndepth = 2\n[[select.try]]\nmodel = "dt"\ntrees = "auto"')
    assert job.choices == (Settings(trees=9, depth=2), Settings.current(model="dt"))
    job = load(SHORT + '[model]\nmodel = "dt"\nsplit = "multiway"\n[[select.try]]\nmodel = "xt"\nsplit = "auto"')
    assert job.choices == (Settings(),)


names = st.text(st.sampled_from("\"'\\#[]{}.,\n\r\t\0\x7f\x85\u2028\u202e\ufeff a") | st.characters(codec="utf-8"))
names |= st.sampled_from(["label", "bound", "auto", "depth", '"""'])


@seeded
@given(st.lists(names, min_size=6, max_size=6, unique=True), st.floats(0, exclude_min=True, allow_infinity=False))
def test_any_names_stay_text_on_their_own_line(load, words, bound):
    number, text, label, identifier, *values = words
    columns = Column(number, bound=bound), Column(text, "text", categories=tuple(values))
    job = Job(Schema(columns, label, tuple(sorted(values))), id_column=identifier)
    lines = job_text(job).splitlines()
    assert load("\n".join(lines)) == job
    assert len(lines) == len(job_text(Job(SCHEMA, id_column="id")).splitlines()) - 1
    assert all(line.isprintable() for line in [*lines, *job.terms()])


def test_a_wide_table_has_one_line_for_each_column(load):
    job = Job(replace(SCHEMA, columns=tuple(Column(f"gene {i}", bound=i + 0.5) for i in range(12_533))))
    text = job_text(job)
    assert text.count("\n") == job_text(Job(SCHEMA)).count("\n") - 3 + 12_533
    assert load(text) == job


@pytest.mark.parametrize(
    "text",
    [
        "\ufeff" + SHORT.replace("\n", "  # a remark\r\n"),
        SHORT.replace("4096", "4.096e3").replace('kind = "date", bound = 32768', 'bound = 32768.0, kind = "date"'),
        SHORT.replace("{ bound = 4096", '{ kind = "number", bound = 4096').replace('"well", "ill"', '"ill", "well"'),
        SHORT + '[model]\nfeatures = 128\ndepth = 5.0\ntrees = 50\n[run]\nmemory = "2048 MiB"\ntimeout = 60',
        SHORT + '[addresses]\ndealer = "localhost:1"\n[run]\nwait = 1\nworker_ports = 7100',
        SHORT
        + '[run]\nbandwidth = "1000 Mbit/s"\nlatency = "0.001s"\n[results]\nmetrics = ["auc", "majority", "accuracy"]',
        job_text(Job(SCHEMA)),
    ],
)
def test_spelling_and_local_matters_leave_the_terms_alone(load, text):
    assert msgpack.packb(load(text).terms()) == msgpack.packb(load(SHORT).terms())


@pytest.mark.parametrize(
    ("text", "term"),
    [
        (SHORT.replace("4096", "4097"), 'columns."dose".bound'),
        (SHORT.replace('"f", "m"', '"m", "f"'), 'columns."sex".categories'),
        (SHORT.replace('"date"', '"number"'), 'columns."seen".kind'),
        (SHORT.replace("dose = { bound = 4096 }\n", "") + "dose = { bound = 4096 }", "the name of column 1"),
        (SHORT + "age = { bound = 128 }", "the number of columns"),
        (SHORT.replace("well", "fine"), "data.classes"),
        (SHORT + "[model]\ndepth = 6", "model.depth"),
        (SHORT + "[model]\nclass_weight = { ill = 2 }", "model.class_weight"),
        (SHORT + '[reading]\nmissing = ["999"]', "reading.missing"),
        (SHORT.replace("[data]", '[data]\nweight = "w"\nweight_bound = 1'), "data.weight"),
        (SHORT + "[run]\ndealer = false", "run.dealer"),
        (SHORT + "[[select.try]]", "the number of select.try tables"),
    ],
)
def test_the_first_term_that_differs_names_the_change(load, text, term):
    ours, theirs = load(SHORT).terms(), load(text).terms()
    for one, other in ((ours, theirs), (theirs, ours)):
        assert next(name for name in one if one[name] != other[name]) == term


def test_every_field_is_a_term_except_the_local_ones():
    job = Job(SCHEMA)
    full = replace(FULL, exact_answers=True, spent=Spent(0.001, 1e-7))
    changed = {
        field.name: replace(job, **{field.name: getattr(full, field.name)}) for field in fields(Job) if field.compare
    } | {"folds_after": replace(job, folds_after="seen")}
    assert job not in changed.values()
    local = {name for name, other in changed.items() if other.terms() == job.terms()}
    assert local == {"addresses", "worker_ports", "wait", "certificates"}


def data(line: str) -> str:
    return SHORT.replace("[data]", f"[data]\n{line}")


NUMBER = SHORT.replace('classes = ["well", "ill"]', "label_bound = 100")
REFUSALS = [
    ("", "format: a job file starts with `format = 4`"),
    (SHORT.replace("format = 4", "format = 5\nnovelty = 1"), "format: is 5, but this arbor reads up to format 4. Up"),
    (data('target = "number"'), 'data.classes: does not apply where the target is "number". Give `label_bound`'),
    (data('weight = "w"'), "data.weight_bound: is missing"),
    (data('weight = "w"\nweight_bound = inf'), "data.weight_bound: must be a finite number above 0"),
    (data('weight = "dose"\nweight_bound = 1'), 'data.weight: "dose" is also a feature'),
    (data('weight = "outcome"\nweight_bound = 1'), 'data.weight: "outcome" is also the label'),
    (data('weight = "w"\nweight_bound = 1\nid_column = "w"'), 'data.id_column: "w" is also the weight'),
    (SHORT + "[model]\nclass_weight = { il = 2 }", 'model.class_weight: names "il", which is no class. Did you mean'),
    (SHORT + "[model]\nclass_weight = { ill = -1 }", "model.class_weight: must be"),
    (SHORT + "[model]\nclass_weight = [1, 2]", 'model.class_weight: must be "balanced", or like'),
    (SHORT + "[model]\nlearning_rate = 0", "model.learning_rate: must be a number from 0.001 to 1"),
    (NUMBER + '[model]\nclass_weight = "balanced"', "model.class_weight: needs classes"),
    (NUMBER + '[model]\nmodel = "dt"\nsplit = "multiway"', "model.split: must be binary where the label is a number"),
    (NUMBER + '[results]\nmetrics = ["auc"]', "results.metrics: auc does not suit a label that is a number"),
    (SHORT + '[results]\nmetrics = ["acuracy"]', 'no metric "acuracy". Did you mean "accuracy"?'),
    (SHORT + '[select]\nmetric = "confusion"', "select.metric: confusion is a table"),
    (SHORT.replace('"well"', '"well", "frail"') + '[select]\nmetric = "auc"', "auc needs two classes"),
    (SHORT + '[run]\nbandwidth = "0Mbit"', 'run.bandwidth: "0Mbit" is not a bandwidth'),
    (SHORT + "[run]\nlatency = 40", 'run.latency: must be a duration in quotes, like "40ms"'),
    (SHORT + "[run]\ndealer = 0", "run.dealer: must be true or false"),
    ("dealer = false\n" + SHORT, "dealer: belongs under [run]"),
    (SHORT.encode("utf-16"), "is not UTF-8"),
    (SHORT + "[model", "is not valid TOML"),
    (SHORT + "x = " + "[" * 5000, "too deeply nested"),
    (SHORT + "a." * 500 + "a = 1", "too deeply nested"),
    (SHORT + "x = { s = '''#\n''', " + '"=".' * 500 + "a = 1 }", "too deeply nested"),
    (SHORT + f'[modle]  # {"." * 99}\nx = "{"a." * 99}"', "modle: is not a known key"),
    (SHORT + "x = " + "9" * 5000, "too long"),
    (SHORT + "dose = { bound = 1 }\n", "given twice"),
    (SHORT + "[modle]", 'modle: is not a known key. Did you mean "model"?'),
    (SHORT + "[model]\nmin-fraction = 0", 'model.min-fraction: is not a known key. Did you mean "min_fraction"?'),
    (SHORT + '[model]\nbinning = "quantil"', 'model.binning: cannot be "quantil". Did you mean "quantile"?'),
    (SHORT + "[model]\ndepth = true", "model.depth: must be a whole number from 1 to 30, not true."),
    (SHORT + "[model]\nmin_fraction = nan", "model.min_fraction: must be a number from 0 to 1, not nan."),
    (SHORT + '[model]\nmodel = "rf"\nfeatures = 5', "model.features: is 5, but rf draws from 4"),
    (SHORT + '[model]\ntrees = 9\n[[select.try]]\nmodel = "dt"', 'to undo that here, add trees = "auto"'),
    (SHORT + "[[select.try]]\n[[select.try]]\ndeep = 1", "select.try[2].deep: is not a known key"),
    (SHORT + "[select.try]\ndepth = 1", "in double brackets"),
    (SHORT + "[select]\nheld_out = 1", "select.held_out: must be a number above 0 and below 1"),
    (SHORT + "timeout = 5", "columns.timeout: belongs under [run]"),
    ("depth = 3\n" + SHORT, "depth: belongs under [model]"),
    (SHORT + "age = 5", 'columns."age": must be a table'),
    (SHORT + "age = {}", 'columns."age".bound: is missing'),
    (SHORT + "age = { bonud = 1 }", 'Did you mean "bound"?'),
    (SHORT + 'age = { bound = 1, categories = ["a"] }', 'columns."age".bound: does not apply to a text column'),
    *((SHORT.replace("4096", bound), 'columns."dose".bound: must be') for bound in ("0", "-1", "inf", "nan", '"1"')),
    (SHORT.replace("4096", "9" * 400), "not a huge number"),
    (SHORT.replace('"f", "m"', '"f", "f"'), 'columns."sex".categories: lists "f" twice'),
    (SHORT + '"sex=f" = { bound = 1 }', 'two features would be named "sex=f"'),
    (SHORT + "outcome = { bound = 1 }", 'data.label: "outcome" is also a feature'),
    (SHORT[: SHORT.index("[columns]")], "columns: there are none"),
    (SHORT.replace('label = "outcome"', ""), "data.label: is missing"),
    (SHORT.replace("well", "ill"), 'data.classes: lists "ill" twice'),
    (SHORT.replace('"well", "ill"', "0, 1"), "data.classes: must be a list of 2 or more texts in quotes"),
    *((data(f"bits = {bits}"), "data.bits: must be a whole number from 8 to 48") for bits in (7, 49, 8.5)),
    (data('id_column = "dose"'), 'data.id_column: "dose" is also a feature'),
    (data('id_column = "outcome"'), 'data.id_column: "outcome" is also the label'),
    (SHORT + "[run]\nmemory = 2", "run.memory: must be a size in quotes"),
    (SHORT + '[run]\nmemory = "lots"', 'run.memory: "lots" is not a size'),
    (SHORT + "[run]\ntimeout = 0", "run.timeout: must be a number above 0"),
    (SHORT + "[run]\nworkers = 2\nworker_ports = 65533", "run.worker_ports: must be a whole number from 1 to 65,532"),
    (SHORT + '[results]\nscore_to = "asker"', 'results.score_to: cannot be "asker". Choose from party0, party1, both'),
    (SHORT + '[addresses]\ndealer = "localhost"', "addresses.dealer: 'localhost' is not HOST:PORT"),
    (SHORT + '[addresses]\ndealer = "0.0.0.0:1"', "addresses.dealer: nobody can dial 0.0.0.0:1"),
    (SHORT + '[addresses]\ndealer = "a:1"\nparty0 = "a:1"', "addresses.party0: a:1 is another role's too"),
]


@pytest.mark.parametrize(("content", "message"), REFUSALS, ids=[message[:40] for _, message in REFUSALS])
def test_bad_content_is_refused_by_name(load, content, message):
    with pytest.raises(InputError, match=r"job\.toml: ") as refusal:
        load(content)
    assert message in str(refusal.value)


def test_an_absent_job_points_to_init(tmp_path):
    for path in (tmp_path / "job.toml", tmp_path):
        with pytest.raises(InputError, match=r"cannot be read.*arbor init"):
            load_job(path)


def assert_usable_or_refused(load, content: str | bytes) -> None:
    try:
        job = load(content)
    except InputError as error:
        assert str(error).isprintable()
    else:
        assert load(job_text(job)) == job
        msgpack.packb([job.to_dict(), job.terms()])


def places(node):
    """Every (container, key) in a document."""
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, key
        if isinstance(value, dict | list):
            yield from places(value)


@pytest.mark.parametrize("value", [None, True, 0, -1, 2, 2**70, 0.5, float("nan"), "", "auto", "\x1b", [], [[]], {}])
@pytest.mark.parametrize("job", [replace(FULL, dealer=True), WEIGHTED])
def test_no_value_in_any_place_crashes_the_parser(load, job, value):
    document = tomllib.loads(job_text(job))
    for container, key in list(places(document)):
        original = container.copy()
        if value is None:
            del container[key]
        else:
            container[key] = value
        assert_usable_or_refused(load, tomli_w.dumps(document))
        container.clear()
        (container.update if isinstance(container, dict) else container.extend)(original)


@seeded
@given(st.data(), st.binary(max_size=8) | names.map(str.encode))
def test_no_damage_crashes_the_parser(load, draws, damage):
    content = tomli_w.dumps(tomllib.loads(job_text(FULL))).encode()  # without comments, which would absorb it
    start = draws.draw(st.integers(0, len(content)))
    assert_usable_or_refused(load, content[:start] + damage + content[start + draws.draw(st.integers(0, 20)) :])


def test_sizes():
    assert [parse_size(text) for text in ("512MiB", " 1.5 gib", "2GB", "7B")] == [2**29, 3 * 2**29, 2 * 10**9, 7]
    assert [format_size(size) for size in (2**31, 3 * 2**29, 5 * 10**8, 1025)] == ["2GiB", "1536MiB", "500MB", "1025B"]
    for text in ("", "512", "GiB", "0MiB", "-1GiB", "1e3MiB", "2 gigs", "9999999999TiB"):
        with pytest.raises(InputError, match="is not a size"):
            parse_size(text)


@seeded
@given(st.integers(1, 2**22), st.integers(0, 40))
def test_a_size_reads_back_exactly(count, shift):
    assert parse_size(format_size(count << shift)) == count << shift


def test_select_tries_three_depths_unless_it_is_given_choices():
    job = Job(Schema((), "", ()), Settings("rf", depth=4))
    assert job.tried == tuple(Settings("rf", depth=depth) for depth in (2, 3, 4))
    assert Job(job.schema, choices=job.tried[:2]).tried == job.tried[:2]
