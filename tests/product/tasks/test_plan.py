"""`arbor plan` against real runs, in one event loop over plain links that a relay records."""

import socket
from contextlib import ExitStack
from dataclasses import replace

import msgpack
import pytest

from arbor.tasks import Asked
from arbor_net import loop
from arbor_net.address import Address
from arbor_net.link import Link
from arbor_net.streams import SocketStream
from arbor_protocols.trees.settings import Settings
from tests.support.one_loop import play, request_of
from tests.support.relay import Relay
from tests.support.world import PARTIES, in_waves, only, write_table


def recorded(world, files, task, models=(None, None), proba=False):
    """Each party's result, and the messages that went from each role to each other."""
    traffic = {}
    with ExitStack() as cleanup:

        def connect(one, other):
            listener = cleanup.enter_context(socket.create_server(("127.0.0.1", 0)))
            relay = cleanup.enter_context(Relay(Address(*listener.getsockname()), record=True))
            traffic[one, other], traffic[other, one] = relay.to_target, relay.from_target
            ends = socket.create_connection(relay.address), listener.accept()[0]
            for end, peer in zip(ends, (other, one), strict=True):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                yield Link(SocketStream(cleanup.enter_context(end)), peer)

        requests = [request_of(at, world.job, files[at], task, model=models[at], asked=Asked(proba)) for at in (0, 1)]
        results = loop.run(play(requests, connect=connect))
    return results, {pair: list(messages(way.recording)) for pair, way in traffic.items()}


def messages(recording):
    """Each with its size on the wire. A frame is a list."""
    unpacker, start = msgpack.Unpacker(ext_hook=lambda _, body: msgpack.unpackb(body)), 0
    unpacker.feed(recording)
    for message in unpacker:
        yield message, unpacker.tell() - start
        start = unpacker.tell()


def assert_planned(plan, results, sent):
    frames = {pair: [size for message, size in way if isinstance(message, list)] for pair, way in sent.items()}
    seen = {role: sum(sum(sizes) for pair, sizes in frames.items() if pair[0] == role) for role in plan["bytes"]}
    assert plan["bytes"] == seen == results[0].cost.bytes == results[1].cost.bytes
    assert plan["rounds"] == len(frames["party0", "party1"]) == results[0].cost.rounds
    for role in PARTIES:
        (handshake, _), *before_a_match, (asked, _) = sent[role, "dealer"]
        assert [notice for notice, _ in before_a_match] == [asked] * bool(asked["spec"]["ids"])
        assert list(handshake) == ["digest"]
        fields = "task rows model proba finished ids joined unbinned reasons at_threshold wave_size shared_rows"
        fields += " party1_rows surveyed added_row label_holder matched_only folds groups wanted source"
        assert {name: list(spec) for name, spec in asked.items()} == {"spec": fields.split()}


def arranged(world, arrangement, task="train"):
    if arrangement == "columns":
        world.agree(id_column="id", predictions_to="both", score_to="party1")
        world.give("party0", only(world.rows, "id", "age", "outcome"))
        world.give("party1", only(world.rows, "id", "dose", "ward"))
    if arrangement == "shares":
        world.agree(predictions_to="party1", score_to="party0")
        table = write_table(world.folder / "all.csv", world.rows)
        world.arbor("share", "job.toml", table, "--out", ".", "--task", task, "--force").succeeds()
        return [[world.folder / f"{role}.share"] for role in PARTIES]
    return [[world.folder / role / "data.csv"] for role in PARTIES]


@pytest.mark.parametrize(("arrangement", "making"), [("rows", "select"), ("columns", "train"), ("shares", "train")])
def test_the_plan_is_exact_and_the_dealer_hears_only_the_handshake(world, arrangement, making):
    files = arranged(world, arrangement)
    results, sent = recorded(world, files, making)
    assert_planned(world.plan("--task", making), results, sent)
    whose = ("--shared-rows", 60) if arrangement == "shares" else ("--party1-rows", 35)
    models, flags = [result.value for result in results], [*whose, *["--selected"] * (making == "select")]
    for task, proba in (("evaluate", False), ("predict", making == "train")):
        plan = world.plan("--task", task, *flags, *["--proba"] * proba)
        assert_planned(plan, *recorded(world, arranged(world, arrangement, task), task, models, proba))


def test_the_plan_is_exact_in_waves_and_for_other_rows_than_the_models(world):
    in_waves(world)
    files = arranged(world, "rows")
    results, sent = recorded(world, files, "train")
    assert_planned(world.plan(), results, sent)
    world.agree(memory=2**31)
    plan = world.plan("--task", "predict", "--proba", "--model-rows", 60, rows=25)
    assert_planned(plan, *recorded(world, [files[0], []], "predict", [result.value for result in results], True))


def test_the_plan_of_binning_at_home_is_exact_once_it_is_told_who_has_the_rows(world):
    world.agree(settings=Settings.current(model="dt", depth=1, bins=8))
    files = [[write_table(world.folder / f"{times}.csv", world.rows * times)] for times in (18, 20)]
    results, sent = recorded(world, files, "train")
    assert_planned(world.plan("--party1-rows", 1200, rows=2280), results, sent)
    searched = world.plan("--party1-rows", 0, "--shared-rows", 2280, rows=2280)
    assert sum(searched["bytes"].values()) > sum(results[0].cost.bytes.values())
    assert "assumes that party 1 has 1,140" in world.arbor("plan", "job.toml", "--rows", 2280).succeeds().err
    world.arbor("plan", "job.toml", "--rows", 9, "--party1-rows", 5, "--shared-rows", 5).fails("parts of", status=2)


@pytest.mark.parametrize(("rows", "trees"), [(1_000_000, 2), (1000, 1000)])
def test_large_jobs_are_planned_without_data(world, rows, trees):
    world.agree(settings=Settings(trees=trees, depth=4))
    near, far = world.plan(rows=rows), world.plan("--bandwidth", "100Mbit", "--latency", "40ms", rows=rows)
    assert near["memory"] <= world.job.memory and near["bytes"] == far["bytes"]
    assert far["seconds"] > max(near["seconds"], 8 * far["bytes"]["party0"] / 100e6)


def test_a_job_that_cannot_fit_is_refused_by_the_plan_and_by_both_parties(world):
    world.agree(settings=replace(world.job.settings, depth=28))
    world.arbor("plan", "job.toml", "--rows", 60).fails("needs at least", status=2)
    roles = world.start_all()
    for role in PARTIES:
        roles[role].fails("needs at least", status=2)
    roles["dealer"].fails("withdrew")
