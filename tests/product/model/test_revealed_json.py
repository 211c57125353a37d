import contextlib
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from arbor.errors import InputError
from arbor.model.export import FORMATS
from arbor.model.revealed import RevealedModel
from arbor.schema import Reading
from tests.product.model.samples import clinic_model, leaf, random_model, random_value_model, split, value_model, valued
from tests.support.strategies import examples

BARE = """{"format": 1, "features": ["age", "dose"], "classes": ["ill", "well"],
 "trees": [{"counts": [7, 5], "feature": 1, "thresholds": [0.25],
            "children": [{"counts": [6, 0]}, {"counts": [1, 5]}]}]}"""


NUMBERS = value_model(split(0, [1], valued(3, -0.125), valued(0.5, 2)))
WEIGHTED = RevealedModel(
    replace(clinic_model().schema, weight="w", weight_bound=2.0, reading=Reading(missing=("999",))),
    (split(0, [1], leaf(0.5, 0), leaf(0.25, 3)),),
    weighted=True,
)


def edited(place, value, model=None):
    fields = holder = json.loads((model or clinic_model()).to_json())
    for key in place[:-1]:
        holder = holder[key]
    holder[place[-1]] = value
    return json.dumps(fields)


def places(value):
    children = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    for key, child in children:
        yield (key,)
        yield from ((key, *place) for place in places(child))


def test_a_file_without_a_schema_has_numeric_columns():
    model = RevealedModel.from_json(BARE, "m.json")
    assert (model.features, model.classes) == (("age", "dose"), ("ill", "well"))
    assert model.trees == (split(1, [0.25], leaf(6, 0), leaf(1, 5)),)
    assert [column.kind for column in model.schema.columns] == ["number", "number"]
    written = json.loads(model.to_json())
    assert written == json.loads(BARE) | {
        "format": 4,
        "positive": "well",
        "boosted": False,
        "weighted": False,
        "importances": [0, 1],
        "schema": written["schema"],
    }
    assert RevealedModel.from_json(model.to_json(), "m.json") == model


def test_a_file_without_a_schema_predicts():
    assert RevealedModel.from_json(BARE, "m.json").predict(np.array([[70, 0], [70, 9]])).tolist() == ["ill", "well"]


def test_a_model_survives_its_file(tmp_path):
    path = tmp_path / "m.json"
    for model in [clinic_model(), *(random_model(np.random.default_rng(seed)) for seed in range(5))]:
        path.write_bytes(model.export("json"))
        assert RevealedModel.load(path) == model


def test_every_kind_of_model_survives_its_text():
    first = clinic_model()
    later = [NUMBERS, WEIGHTED, replace(first, schema=replace(first.schema, reading=WEIGHTED.schema.reading))]
    later += [random_value_model(np.random.default_rng(0), classes) for classes in (0, 2, 3)]
    assert [RevealedModel.from_json(model.to_json()) for model in later] == later


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        (["boosted"], 1, "got `int` - at `$.boosted`"),
        (["schema", "label_bound"], 0, 'either classes or a "label_bound"'),
        (["schema", "reading"], {"missing": 9}, "$.schema.reading.missing"),
        (["trees", 0, "weight"], 4, "the weight of trees[0] is not the sum"),
        (["trees", 0, "children", 0, "weight"], -1, "$.trees[0].children[0].weight"),
        (["trees", 0, "children", 1, "values"], [1, 2], 'trees[0].children[1] needs "values"'),
    ],
)
def test_a_flaw_in_a_model_of_values_is_named(place, value, message):
    with pytest.raises(InputError, match=re.escape(message)):
        RevealedModel.from_json(edited(place, value, NUMBERS))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_reads_what_a_windows_shell_redirects(tmp_path, encoding):
    (tmp_path / "m.json").write_text(clinic_model().to_json(), encoding)
    assert RevealedModel.load(tmp_path / "m.json") == clinic_model()


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        (["format"], 5, "has format 5, but this arbor reads up to format 4"),
        (["format"], True, "$.format"),
        (["features", 0], "age", 'differ from those of "schema"'),
        (["classes", 0], "\ud800", "it is not JSON"),
        (["schema", "columns", 1, "kind"], "blob", "schema.columns[1]"),
        (["trees"], [], "length >= 1 - at `$.trees`"),
        (["trees", 0], {"counts": [0, 0]}, "trees[0] holds no rows"),
        (["trees", 0, "feature"], 4, '"feature" from 0 to 3'),
        (["trees", 0, "feature"], -1, '"feature" from 0 to 3'),
        (["trees", 0, "thresholds"], [3, 2, 1], "ascending"),
        (["trees", 0, "thresholds", 0], float("nan"), "$.trees[0].thresholds[0]"),
        (["trees", 0, "thresholds"], [1], 'needs 2 "children"'),
        (["trees", 0, "children", 2, "counts"], [3], 'trees[0].children[2] needs "counts"'),
        (["trees", 0, "children", 2, "counts"], [3, 4], "not the sum of its children's"),
    ],
)
def test_a_flaw_is_named(place, value, message):
    with pytest.raises(InputError, match=rf"^m\.json: .*{re.escape(message)}"):
        RevealedModel.from_json(edited(place, value), "m.json")


def test_every_truncation_is_refused():
    text = clinic_model().to_json().rstrip()
    for length in range(len(text)):
        with pytest.raises(InputError, match="cut short"):
            RevealedModel.from_json(text[:length], "m.json")


def test_other_files_are_refused(tmp_path):
    deep = '{"counts":[1,0],"feature":0,"thresholds":[0],"children":[' * 200 + "0" + ",0]}" * 200
    too_deep = BARE[: BARE.index('"trees"')] + f'"trees": [{deep}]}}'
    twins = BARE.replace("age", "dose")
    for content in (b"\x89\xff\xfe", b"[" * 100_000, b"9" * 5000, b"[]", too_deep.encode(), twins.encode()):
        with pytest.raises(InputError):
            RevealedModel.from_json(content, "m.json")
    with pytest.raises(InputError, match=r"absent\.json: cannot be read"):
        RevealedModel.load(tmp_path / "absent.json")


EDITS = [(m, place) for m in (clinic_model(), NUMBERS, WEIGHTED) for place in places(json.loads(m.to_json()))]
SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3) | st.just(10**400)
VALUES = SCALARS | st.lists(SCALARS, max_size=3) | st.dictionaries(st.sampled_from(["counts", "name"]), SCALARS)


@examples(400)
@given(st.sampled_from(EDITS), VALUES)
def test_any_edit_is_refused_or_leaves_a_model_that_works(edit, value):
    try:
        model = RevealedModel.from_json(edited(edit[1], value, edit[0]), "m.json")
    except InputError:
        return
    predicted, probabilities = model.answers(np.zeros((1, len(model.features))))
    assert np.isfinite(predicted if probabilities is None else probabilities).all()
    assert all(model.export(format) for format in FORMATS if model.has_values or format != "xgboost")
    assert RevealedModel.from_json(model.to_json(), "m.json") == model


@examples(200)
@given(st.integers(0, len(BARE)), st.integers(0, 5), st.binary(max_size=5))
def test_damaged_bytes_raise_nothing_but_input_errors(start, length, patch):
    with contextlib.suppress(InputError):
        RevealedModel.from_json(BARE[:start].encode() + patch + BARE[start + length :].encode(), "m.json")
