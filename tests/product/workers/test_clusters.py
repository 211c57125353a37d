"""Workers on Dask: a cluster for each organisation."""

import signal
from collections import Counter

import psutil
import pytest

from tests.support.clusters import Cluster
from tests.support.forks import until
from tests.support.world import PARTIES, SPY, reserve, succeed

pytest.importorskip("distributed")


def start(world, clusters):
    roles = {}
    for role, cluster in clusters.items():
        flags = ("--data", "data.csv", "--out", "model", "--force") if role in PARTIES else ()
        roles[role] = world.start(role, *flags, "--cluster", cluster.address, environment=cluster.environment)
    return roles if "dealer" in roles else roles | {"dealer": world.start("dealer")}


def keys_of(cluster):
    return (cluster.folder / "keys").read_text().split()


def test_each_party_on_its_own_cluster_and_a_worker_killed_in_mid_wave(world):
    world.agree(workers=2)
    clusters = {role: world.enter_context(Cluster(world.folder / f"{role}.dask", 2, SPY)) for role in PARTIES}
    for cluster in clusters.values():
        cluster.await_workers()
        hosts = {link.laddr.ip for node in cluster.processes for link in psutil.Process(node.pid).net_connections()}
        assert hosts == {"127.0.0.1"}

    roles = start(world, dict.fromkeys(PARTIES, clusters["party0"]))
    for role in PARTIES:
        roles[role].fails("the same cluster")
    roles["dealer"].fails("withdrew")
    assert not (clusters["party0"].folder / "keys").exists()

    (clusters["party0"].folder / "doomed").write_text(str(int(signal.SIGKILL)))
    roles = succeed(start(world, clusters))
    assert "is grown again, under new masks: its worker on the cluster was lost" in roles["party0"].err
    assert world.model() == world.twin()
    assert sorted(node.poll() or 0 for node in clusters["party0"].processes) == [-9, 0, 0]
    # Two waves took three attempts. Each had a key of each party's own, and one that the two have in common.
    first, second = map(keys_of, clusters.values())
    assert len(first) == len(set(first)) == len(second) == len(set(second)) == 6
    assert Counter(Counter(first + second).values()) == {1: 6, 2: 3}


def test_the_dealer_on_a_cluster_and_a_scheduler_that_is_lost(world):
    world.agree(workers=2, timeout=5)
    cluster = world.enter_context(Cluster(world.folder / "dask", 1, SPY))
    cluster.await_workers()
    succeed(start(world, {"dealer": cluster}) | {role: world.start(role) for role in PARTIES})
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
