import pytest
from hypothesis import given
from hypothesis import strategies as st

from arbor.job import Job
from arbor.tasks import Spec, task_of
from arbor.tasks.plan import expected_spec, plan
from arbor_protocols.core import compiled
from arbor_protocols.trees.forest import Shape
from arbor_protocols.trees.layout import fit
from arbor_protocols.trees.model import Outline
from arbor_protocols.trees.recipe import Recipe
from arbor_protocols.trees.settings import Settings
from arbor_protocols.trees.sizing.memory import TooLargeError
from arbor_protocols.trees.sizing.voting import fit_voting
from tests.support.strategies import examples
from tests.support.world import numeric_schema

seeded = examples(200)
budgets = st.integers(1, 4096).map(lambda mebibytes: mebibytes << 20)


@st.composite
def recipes(draw):
    model = draw(st.sampled_from(["xt", "rf", "dt"]))
    split = "binary" if model == "xt" else draw(st.sampled_from(["binary", "multiway"]))
    trees = None if model == "dt" else draw(st.integers(1, 1000))
    chosen = Settings(model, trees, draw(st.integers(1, 9)), bins=draw(st.integers(2, 16)), split=split)
    numeric = (True,) * draw(st.integers(1, 700)) + (False,) * draw(st.integers(0, 20))
    return Recipe(chosen, draw(st.integers(1, 10**6)), numeric, draw(st.integers(1, 10)))


@seeded
@given(recipes(), budgets, st.integers(1, 8))
def test_a_layout_fits_its_budget_or_the_least_that_would_is_named(recipe, budget, workers):
    try:
        layout = fit(recipe, budget, workers)
    except TooLargeError as error:
        assert error.least > budget
        with pytest.raises(TooLargeError):
            fit(recipe, error.least - 1, workers)
        budget = error.least
        layout = fit(recipe, budget, workers)
    assert layout.memory <= budget
    assert [tree for wave in layout.waves for tree in wave] == list(range(recipe.trees))
    assert layout.trees_at_once <= -(-recipe.trees // workers)


@seeded
@given(recipes(), budgets)
def test_a_prediction_fits_its_budget_or_the_least_that_would_is_named(recipe, budget):
    sizes = Outline.holding([recipe]), recipe.rows, recipe.features
    try:
        assert fit_voting(*sizes, budget)[1] <= budget
    except TooLargeError as error:
        assert error.least > budget
        assert fit_voting(*sizes, error.least)[1] <= error.least


def test_a_million_rows_and_a_thousand_trees_fit_the_default_budget():
    for chosen in (Settings(trees=1000), Settings("rf", 1000), Settings("dt")):
        assert fit(Recipe(chosen, 10**6, (True,) * 20, 2), 2 << 30).memory <= 2 << 30


def test_a_small_job_is_one_wave():
    assert fit(Recipe(Settings(), 455, (True,) * 30, 2), 2 << 30).waves == [range(50)]


def test_the_shape_that_holds_several_takes_the_most_of_each():
    assert Shape.holding([Shape(5, 2, 3, 10), Shape(1, 4, 2, 20)]) == Shape(5, 4, 3, 20)


def test_ample_memory_makes_no_opening_too_large_for_the_wire():
    schema = numeric_schema(200)
    assert (
        plan(Job(schema, Settings(trees=1100, depth=2), memory=24 << 30, latency=1.0), Spec("train", 16320)).waves == 2
    )


@pytest.mark.parametrize(("rows", "columns", "measured"), [(10_000, 20, 172), (1000, 200, 229)])
def test_a_walk_is_expected_to_take_the_mebibytes_that_the_benchmark_found(rows, columns, measured):
    schema = numeric_schema(columns)
    job = Job(schema, Settings.current(model="gb"), dealer=False)
    task = task_of(job, expected_spec(job, Spec("predict", rows, proba=True), 200))
    assert task.memory - compiled.MEMORY * task.compiles >> 20 == pytest.approx(measured, rel=0.15)
