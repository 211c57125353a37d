"""What the commands store and send, looked at as an outsider would. Each test fails if one guard is taken away."""

import re
import shutil
from dataclasses import replace

import pytest

from arbor.job.matching import Matching
from arbor.storage import container
from arbor_net.tls import generate
from arbor_protocols.core.shares import Share
from arbor_protocols.trees.settings import Settings
from tests.support.uniformity import flaws
from tests.support.world import PARTIES, SMALL, in_waves, only, succeed

TRAIN = "--data", "data.csv", "--out", "model"


def shares_in(path):
    def within(part):
        if isinstance(part, Share):
            return [part.data.tobytes()]
        parts = part.values() if isinstance(part, dict) else part if isinstance(part, list) else ()
        return [share for inner in parts for share in within(inner)]

    with container.reading(path, container.kind_of(path)) as fields:
        return within(fields)


def assert_unrelated(one, other):
    """No word is in both, or twice in either, and their differences are noise too."""
    assert one and not flaws(one, other)


def keep_waves(world):
    """A folder of waves that is a link is not cleared away."""
    for role in PARTIES:
        shutil.rmtree(world.folder / role / "model", ignore_errors=True)
        shutil.rmtree(world.folder / role / "kept", ignore_errors=True)
        for name in ("model", "kept"):
            (world.folder / role / name).mkdir()
        (world.folder / role / "model" / f"{role}.waves").symlink_to("../kept")


def stored(world, role):
    return [world.folder / role / "model" / f"{role}.model", *sorted((world.folder / role / "kept").iterdir())]


@pytest.mark.parametrize(
    ("task", "settings"), [("train", SMALL), ("train", Settings("gb", 3, 2, bins=4)), ("select", SMALL)]
)
def test_two_runs_on_copies_of_one_material_store_unrelated_shares_of_one_model(world, task, settings):
    world.agree(settings=settings)
    world.start("dealer", "--offline", ".", "--rows", len(world.rows), "--task", task).succeeds()
    models, shares = [], []
    for _ in range(2):
        keep_waves(world)
        for role in PARTIES:
            shutil.rmtree(world.folder / role / f"{role}.spent", ignore_errors=True)
            shutil.copy(world.folder / "dealer" / f"{role}.material", world.folder / role / "material")
        world.run_parties(*TRAIN, "--task", task, "--material", "material")
        models.append(world.model())
        shares.append({role: [shares_in(path) for path in stored(world, role)] for role in PARTIES})
    assert models[0] == models[1]
    for role in PARTIES:
        assert (len(shares[0][role]) > 1) == (task == "train")
        for one, other in zip(shares[0][role], shares[1][role], strict=True):
            assert_unrelated(one, other)


def test_workers_that_are_dealt_the_same_masks_twice_store_unrelated_waves(world):
    world.agree(workers=2, settings=replace(SMALL, trees=1))
    (world.folder / "dealer/sitecustomize.py").write_text("import tests.support.predictable")
    dealer = "tests.support.predictable", "job.toml", "--seed", 1
    waves = []
    for _ in range(2):
        keep_waves(world)
        roles = {"dealer": world.python(*dealer, at="dealer", environment={"PYTHONPATH": str(world.folder / "dealer")})}
        succeed(roles | world.start_parties())
        waves.append([shares_in(world.folder / role / "kept/0.wave") for role in PARTIES])
    for one, other in zip(*waves, strict=True):
        assert_unrelated(one, other)


def test_the_dealer_makes_new_keys_for_every_stage(world):
    waves = in_waves(world)
    world.start("dealer", "--offline", ".", "--rows", len(world.rows)).succeeds()
    material = [(world.folder / "dealer" / f"{role}.material").read_bytes() for role in PARTIES]
    own = [key for file in material for key in re.findall(rb"(?s)\xa3own\xc4\x10(.{16})", file)]
    common = re.findall(rb"(?s)\xa6common\xc4\x10(.{16})", material[0])
    assert len(own) == 2 * len(common) > 2 * waves
    assert len({*own, *common}) == len(own) + len(common)


def test_an_owners_shares_are_new_noise_each_time(world):
    for out in ("first", "second"):
        world.arbor("share", "job.toml", "party1/data.csv", "--out", out).succeeds()
    for role in PARTIES:
        assert_unrelated(*(shares_in(world.folder / out / f"{role}.share") for out in ("first", "second")))


@pytest.mark.parametrize("match", ["equal", "inner"])
def test_nothing_that_the_check_of_ids_opens_follows_from_the_ids(world, match):
    """A digest, or the XOR of two, would let a party test a guess at the other's ids. It would come again."""
    world.agree(id_column="id", ids=Matching(match))
    world.give("party0", only(world.rows[1:], "id", "age", "outcome"))
    world.give("party1", only(world.rows[:-1], "id", "dose", "ward"))

    def overheard():
        flags = "tests.support.overheard", "job.toml", *TRAIN, "--force", "--id"
        roles = [world.start("dealer"), *(world.python(*flags, role[-1], at=role) for role in PARTIES)]
        assert {process.status for process in roles} in ({0}, {1})
        sent = [(world.folder / role / "sent").read_text().splitlines() for role in PARTIES]
        pairs = [(int(a, 16), int(b, 16)) for a, b in zip(*sent, strict=True) if min(len(a), len(b)) >= 32]
        assert pairs
        return {value for a, b in pairs for value in (a, b, a ^ b)}

    assert overheard().isdisjoint(overheard())


def test_the_fingerprint_in_a_wave_cannot_be_recomputed_without_the_partys_key(world):
    def fingerprint():
        keep_waves(world)
        world.run()
        with container.reading(world.folder / "party0/kept/0.wave", "wave") as fields:
            return fields["source"]

    first = fingerprint()
    assert fingerprint() == first
    key, certificate = generate("party0")
    (world.folder / "party0/party0.key").write_bytes(key)
    for role in world.job.roles:
        (world.folder / role / "party0.crt").write_bytes(certificate)
    assert fingerprint() != first


@pytest.mark.parametrize("dealer", ["live", "offline", "rehearsed"])
def test_without_a_seed_the_draws_are_new_each_time(world, dealer):
    def model():
        if dealer == "rehearsed":
            flags = "--label", "outcome", "--trees", 4, "--depth", 2, "--out", "model", "--force"
            world.arbor("train", "party1/data.csv", *flags).succeeds()
            return world.arbor("reveal", "model").succeeds().out
        offline = ("--offline", ".", "--rows", len(world.rows), "--force") if dealer == "offline" else ()
        roles = {"dealer": world.python("arbor.dealer", "job.toml", *offline, at="dealer")}
        for role in PARTIES:
            material = ("--material", f"../dealer/{role}.material") if offline and roles["dealer"].succeeds() else ()
            roles[role] = world.start(role, *TRAIN, "--force", *material)
        succeed(roles)
        return world.model()

    assert model() != model()
