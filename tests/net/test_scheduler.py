"""Rounds and their order, under all that a protocol's author might await or get wrong."""

import asyncio
import functools
import random
import sys

import numpy as np
import pytest

from arbor_net import loop
from arbor_net.errors import MismatchError, NetError, UsageError
from arbor_net.link import memory_links
from arbor_protocols import dealt, eq, gather, geq, mask, matmul, multiply, protocol, reveal, simulate, sort, times
from arbor_protocols.core.runtime import runtime
from arbor_protocols.simulation import run_roles, split
from tests.support.roles import run_apart, run_over, socket_links, tapped

X = np.array([3, -1, 4, 1, -5])


@protocol
async def nested(x, pause, depth=2):
    """A call tree whose strands differ in length, and pause around every gate and fork."""
    await pause()
    if not depth:
        square = await multiply(x, x)
        await pause()
        return square + await dealt(lambda: np.arange(5), (5,))
    left, right, positive = await gather(nested(x, pause, depth - 1), nested(x + 1, pause, 0), geq(x, 0, bits=6))
    await pause()
    return await times(positive, left) + right


async def no_pause():
    pass


@pytest.mark.parametrize("seed", range(8))
def test_ordinary_awaits_change_nothing(seed):
    source = random.Random(seed)

    async def pause():
        for _ in range(source.randrange(3)):
            await source.choice([lambda: asyncio.sleep(source.choice([0, 0.002])), lambda: asyncio.to_thread(int)])()

    (calm, calm_tap), (jittery, tap) = tapped(nested, X, pause=no_pause), tapped(nested, X, pause=pause)
    square, next_square = X**2 + range(5), (X + 1) ** 2 + range(5)
    assert jittery.value.tolist() == calm.value.tolist() == ((X >= 0) * (square + next_square) + next_square).tolist()
    assert tap.outline() == calm_tap.outline()


@pytest.mark.parametrize("forked", [False, True])
@pytest.mark.parametrize("step", [1, -1])
def test_strands_may_wait_for_each_other_within_a_round(step, forked):
    async def main(x):
        event = asyncio.Event()

        async def waiter():
            await event.wait()
            return await multiply(x, x)

        async def setter():
            await asyncio.sleep(0)
            event.set()
            return await multiply(x, x + 1)

        async def maybe_forked(coroutine):
            return (await gather(coroutine))[0] if forked else await coroutine

        async with asyncio.timeout(10):
            return (await gather(*[maybe_forked(waiter()), maybe_forked(setter())][::step]))[::step]

    outcome = simulate(main, 5)
    assert (outcome.value, outcome.rounds) == ((25, 30), 1)


def test_a_strand_can_catch_the_error_of_an_ordinary_await():
    async def careful(x):
        try:
            await asyncio.to_thread(int, "no number")
        except ValueError:
            return await multiply(x, x)

    assert simulate(lambda x: gather(careful(x), careful(x + 1)), 2).value == (4, 9)


def test_gather_of_nothing_and_of_the_wrong_thing():
    assert simulate(gather).value == ()
    with pytest.raises(UsageError, match="not a list"):
        simulate(lambda: gather([]))


async def in_task_group(*coroutines):
    try:
        async with asyncio.TaskGroup() as group:
            for coroutine in coroutines:
                group.create_task(coroutine)
    except* UsageError as errors:
        raise errors.exceptions[0] from None


@pytest.mark.parametrize("gate", [mask, reveal, sort, lambda x: gather()])
@pytest.mark.parametrize("fork", [asyncio.gather, asyncio.create_task, in_task_group])
def test_bare_asyncio_forks_fail_and_point_to_gather(fork, gate):
    async def main(x):
        await fork(gate(x))

    with pytest.raises(UsageError, match=r"arbor_protocols\.gather"):
        simulate(main, X)


async def test_a_protocol_outside_a_run_points_to_simulate():
    with pytest.raises(UsageError, match="simulate"):
        await sort(split(X)[0])


@protocol
async def usual(x):
    return await geq(await multiply(x, x), 4)


@protocol
async def renamed(x):
    return await geq(await multiply(x, x), 4)


async def goes_on(x):
    await usual(x)
    return await sort(x)


DEVIATIONS = {
    "another protocol": lambda x: eq(x, 4),
    "another name": renamed,
    "another shape": lambda x: usual(x[:, None]),
    "stops early": lambda x: no_pause(),
    "goes on": goes_on,
}


@pytest.mark.parametrize("connect", [memory_links, functools.partial(memory_links, capacity=16), socket_links])
@pytest.mark.parametrize("deviation", DEVIATIONS)
@pytest.mark.parametrize("role", range(3))
async def test_roles_that_diverge_get_an_error(role, deviation, connect):
    protocols = [DEVIATIONS[deviation] if i == role else usual for i in range(3)]
    ends = await run_apart(protocols, X, connect=connect)
    assert all(isinstance(end, NetError) for end in ends[:2])
    mismatches = " ".join(str(end) for end in ends if isinstance(end, MismatchError))
    if (role, deviation) == (2, "goes on"):
        assert "dealer goes on computing" in mismatches
    else:
        assert any(f"which is in {name}" in mismatches for name in ("usual/multiply", "renamed/multiply", "eq", "sort"))


async def test_a_party_that_passes_over_more_corrections_than_a_link_holds_gets_an_error():
    async def with_corrections(x):
        for _ in range(3):
            await dealt(lambda: np.zeros(1 << 18, int), (1 << 18,))
        return await reveal(x)

    ends = await run_apart([with_corrections, reveal, with_corrections], 1)
    assert isinstance(ends[1], MismatchError)
    assert "which is in reveal" in str(ends[1])


@pytest.mark.parametrize("party", [0, 1])
@pytest.mark.parametrize("deviation", DEVIATIONS)
def test_simulate_names_the_protocol_in_which_the_parties_diverge(deviation, party):
    async def main(x):
        return await (DEVIATIONS[deviation] if runtime().party == party else usual)(x)

    with pytest.raises(MismatchError, match=r"which is in (usual|renamed|eq|sort)"):
        simulate(main, X)


@pytest.mark.parametrize(
    "use",
    [
        lambda opened: 1 if opened[0] > 0 else 2,
        lambda opened: range(opened[0]),
        lambda opened: opened.any(),
        lambda opened: float(opened[0]),
        lambda opened: X[opened[0]],
        lambda opened: np.argmax(opened),
        lambda opened: opened.argmax(),
        lambda opened: sorted(opened),
        lambda opened: {3: "three"}[opened[0]],
    ],
)
def test_branching_on_an_opened_value_is_explained(use):
    async def main(x):
        use(await reveal(x))

    with pytest.raises(UsageError, match="branches on an opened value"):
        simulate(main, X)


@pytest.mark.parametrize("place", range(3))
@pytest.mark.parametrize("pause", [no_pause, lambda: asyncio.sleep(0)])
async def test_an_exception_leaves_nothing_running(place, pause):
    running = set()

    async def watched(work):
        running.add(token := object())
        try:
            await work()
        finally:
            running.remove(token)

    async def fail():
        await pause()
        raise ZeroDivisionError

    def main(x):
        works = [asyncio.Event().wait, lambda: sort(x)]
        works.insert(place, lambda: gather(fail()))
        return gather(*map(watched, works))

    with pytest.raises(ZeroDivisionError):
        async with asyncio.timeout(5):
            await run_roles(main, [split(X)], {})
    assert not running
    assert asyncio.all_tasks() == {asyncio.current_task()}


async def test_cancelling_a_run_leaves_nothing_running():
    started = asyncio.Event()

    async def stuck():
        started.set()
        await asyncio.Event().wait()

    run = asyncio.create_task(run_roles(lambda: gather(stuck(), stuck()), [], {}))
    await started.wait()
    run.cancel()
    with pytest.raises(asyncio.CancelledError):
        await run
    assert asyncio.all_tasks() == {asyncio.current_task()}


async def test_simulate_under_a_running_loop():
    assert simulate(multiply, 6, -7).value == -42


def test_without_uvloop(monkeypatch):
    async def kind():
        return type(asyncio.get_running_loop())

    monkeypatch.setitem(sys.modules, "uvloop", None)
    assert issubclass(loop.run(kind()), asyncio.SelectorEventLoop)
    assert run_over(socket_links, multiply, 6, -7).value == -42


@pytest.mark.parametrize("capacity", [1, 7, 70_000])
def test_tiny_pipes_do_not_deadlock(capacity):
    x = np.arange(min(capacity * 30, 40_000)).reshape(-1, 10)

    def main(a):
        return gather(multiply(a, a + 1), matmul(a.T, a), geq(a, 9, bits=20))

    values = run_over(functools.partial(memory_links, capacity=capacity), main, x).value
    assert all(map(np.array_equal, values, (x * (x + 1), x.T @ x, x >= 9)))


def test_a_200_mb_round_in_both_directions():
    async def main(x):
        opened = await reveal(x.broadcast_to((25_000, 1000)))
        return runtime().party is None or bool((opened == np.arange(1000)).all())

    outcome = run_over(socket_links, main, np.arange(1000))
    assert (outcome.results, outcome.rounds) == ((True, True), 1)
    assert outcome.bits["party0"] == outcome.bits["party1"] == 8 * 200 * 10**6
