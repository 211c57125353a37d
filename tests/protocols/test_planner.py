"""The planner's memory against playing every call."""

import dataclasses

import numpy as np
import pytest

from arbor_net import loop
from arbor_net.scheduler import gather, protocol
from arbor_protocols import convert, geq, multiply
from arbor_protocols.core import compiled
from arbor_protocols.core.forms import FAR, NEAR
from arbor_protocols.core.hollow import hollow
from arbor_protocols.core.ring import Z64, Ring
from arbor_protocols.core.runtime import Runtime
from arbor_protocols.core.shares import Bits, Shared
from arbor_protocols.core.two_party import TwoPartyPlanner
from arbor_protocols.planner import planner
from arbor_protocols.trees.draws import Draws
from arbor_protocols.trees.layout import Layout
from arbor_protocols.trees.recipe import Recipe
from arbor_protocols.trees.settings import Settings
from arbor_protocols.trees.table import Table
from arbor_protocols.trees.train import train


def nothing(*shape):
    return Shared(hollow(shape), Z64)


def assert_exact(program, dealer=True, forms=NEAR):
    remembering, plain = planner(dealer, {}), Runtime() if dealer else TwoPartyPlanner()
    for role in (remembering, plain):
        loop.run(role.run(program(), forms))
    assert remembering.cost == plain.cost


@protocol
async def product_of(x, y, times):
    return await multiply(await multiply(x, y), x) if np.all(times) else x


@pytest.mark.parametrize("dealer", [True, False])
def test_calls_are_told_apart_by_all_that_a_cost_depends_on(dealer):
    async def program():
        x, y = nothing(300), nothing(300)
        for _ in range(40):  # without a dealer, the stocks are at other levels each time
            one, other = await product_of(x, y, 1), await product_of(x, y, 1)
            await multiply(one, other)  # they are two values
            await multiply(x, await product_of(x, x, np.array([1, 0])))  # and these are one
            await product_of(x, x, np.array([1, 1]))
            await product_of(x.narrow(Ring(9)), y.narrow(Ring(9)), 1)
            await gather(product_of(x, y, 1), geq(x, y))  # these share their rounds

    assert_exact(program, dealer)


def test_a_call_that_changes_its_arguments_is_played_every_time():
    @protocol
    async def append(found, x):
        found.append(await convert(await geq(x, 0)))

    async def program():
        for _ in range(2):
            await append(found := [], nothing(5))
            await multiply(*found * 2)

    assert_exact(program)


def test_planning_a_large_job_gives_no_reason_to_compile(monkeypatch):
    monkeypatch.setattr(compiled, "_expected", 0.0)
    with compiled.barred():
        compiled.expect(100)
        assert compiled.loops() is None
    assert compiled.loops() is None


def test_a_call_is_played_once():
    played = []

    @dataclasses.dataclass(frozen=True)
    class Count:
        def __call__(self):
            played.append(1)

    @protocol
    async def part(x, count):
        count()
        return await geq(x, 0)

    async def program():
        return [await part(nothing(size), Count()) for size in (64, 64, 64, 7)]

    assert [bits.shape for bits in loop.run(planner(True, {}).run(program()))] == [(64,), (64,), (64,), (7,)]
    assert len(played) == 2


@pytest.mark.parametrize(("dealer", "forms"), [(True, NEAR), (True, FAR), (False, NEAR)])
@pytest.mark.parametrize("given", [{"model": "gb"}, {"model": "gb", "subsample": 0.6}, {"model": "rf"}])
def test_trees_and_chunks_that_are_said_to_be_alike_are(given, dealer, forms):
    rows, numeric = 9000, (True, True, True, False)
    recipe = Recipe(Settings.current(trees=5, depth=2, bins=8, **given), rows, numeric, 2)
    table = Table(nothing(4, rows), Bits.packing(hollow((4, rows))), Bits.packing(hollow((2, rows))))
    layout = Layout(recipe, 2, 1 << 16, 1024, forms=forms, dealer=dealer)
    assert_exact(lambda: train(table, layout, Draws(1)), dealer, forms)
