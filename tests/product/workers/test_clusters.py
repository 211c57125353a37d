"""Workers on Dask: a cluster for each organisation."""

import signal
from collections import Counter

import psutil
import pytest

from tests.support.clusters import Cluster
from tests.support.forks import until
from tests.support.shards import in_shards, keys_of, striking
from tests.support.world import PAIRS, PARTIES, SPY, reserve, succeed

distributed = pytest.importorskip("distributed")

# Dask versions differ in how much of a failed task's arguments they log. This worker logs them all.
FAILING = """
import sys
from arbor.workers import cluster

def fail(*arguments):
    print("given:", arguments, file=sys.stderr, flush=True)
    raise RuntimeError

cluster._attempt = fail
"""


def start(world, clusters):
    roles = {}
    for role, cluster in clusters.items():
        flags = ("--data", "data.csv", "--out", "model", "--force") if role in PARTIES else ()
        roles[role] = world.start(role, *flags, "--cluster", cluster.address, environment=cluster.environment)
    return roles if "dealer" in roles else roles | {"dealer": world.start("dealer")}


def queues_of(cluster):
    key, certificate = (str(cluster.folder / name) for name in ("dask.key", "dask.crt"))
    tls = distributed.Security(True, tls_ca_file=certificate, tls_client_cert=certificate, tls_client_key=key)
    with distributed.Client(cluster.address, security=tls, set_as_default=False) as client:
        return client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.extensions["queues"].queues))


def test_each_party_on_its_own_cluster_and_a_worker_killed_in_mid_wave(world):
    world.agree(workers=2)
    clusters = {role: world.enter_context(Cluster(world.folder / f"{role}.dask", 2, SPY)) for role in PARTIES}
    for cluster in clusters.values():
        cluster.await_workers()
        hosts = {link.laddr.ip for node in cluster.processes for link in psutil.Process(node.pid).net_connections()}
        assert hosts == {"127.0.0.1"}

    roles = start(world, dict.fromkeys(PARTIES, clusters["party0"]))
    for process in roles.values():
        process.fails("the same cluster")
    assert not (clusters["party0"].folder / "keys").exists()

    (clusters["party0"].folder / "doomed").write_text(str(int(signal.SIGKILL)))
    roles = succeed(start(world, clusters))
    assert "is grown again, under new masks: its worker on the cluster was lost" in roles["party0"].err
    assert world.model() == world.twin()
    assert sorted(node.poll() or 0 for node in clusters["party0"].processes) == [-9, 0, 0]
    # Two waves took three attempts. Each had a key of each party's own, and one that the two have in common.
    first, second = (keys_of(cluster.folder) for cluster in clusters.values())
    assert len(first) == len(set(first)) == len(second) == len(set(second)) == 6
    assert Counter(Counter(first + second).values()) == {1: 6, 2: 3}
    for cluster in clusters.values():
        until(lambda cluster=cluster: not queues_of(cluster))


def test_shards_on_a_cluster_that_loses_a_machine_share_the_one_that_is_left(world):
    in_shards(world)
    folder = world.folder / "dask"
    cluster = world.enter_context(Cluster(folder, 2, striking(folder, signal.SIGKILL)))
    cluster.await_workers()
    roles = succeed(start(world, {"party0": cluster}) | {"party1": world.start("party1")})
    assert "shard 1 gets a new worker, under new masks: its worker on the cluster was lost" in roles["party0"].err
    assert world.model() == world.twin()
    assert sorted(node.poll() or 0 for node in cluster.processes) == [-9, 0, 0]
    assert len(keys := keys_of(folder)) == len(set(keys)) > 40
    until(lambda: not queues_of(cluster))


def test_a_task_that_fails_logs_no_key(world):
    world.agree(workers=2)
    cluster = world.enter_context(Cluster(world.folder / "dask", 1, FAILING))
    cluster.await_workers()
    (start(world, {"party0": cluster}) | {"party1": world.start("party1")})["party0"].fails("failed 4 times")
    log = (cluster.folder / "log").read_text()
    assert "Compute Failed" in log and log.count("given: ") == 4
    assert PAIRS["party0"][0].decode().splitlines()[1] not in log


def test_the_dealer_on_a_cluster_and_a_scheduler_that_is_lost(world):
    world.agree(workers=2, timeout=5)
    cluster = world.enter_context(Cluster(world.folder / "dask", 1, SPY))
    cluster.await_workers()
    succeed(start(world, {"dealer": cluster}) | world.start_parties())
    assert world.model() == world.twin()

    (cluster.folder / "doomed").write_text(str(int(signal.SIGSTOP)))
    roles = start(world, {"party0": cluster}) | {"party1": world.start("party1", "--out", "other")}
    until((cluster.folder / "struck").exists)
    cluster.processes[0].kill()
    roles.pop("party0").fails(cluster.address, "cannot be reached")
    for process in roles.values():
        process.fails("party0")


@pytest.mark.parametrize(("scheme", "message"), [("tcp", "must be tls://"), ("tls", "needs Dask's TLS settings")])
def test_a_cluster_without_tls_is_refused(world, scheme, message):
    world.agree(workers=2)
    world.start("dealer", "--cluster", f"{scheme}://{reserve(world)}").fails(message, status=2)
