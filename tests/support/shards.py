"""A small job of boosting on two shards, and workers that are watched, or lost while they keep one."""

import random

from arbor_protocols.trees.settings import Settings
from tests.support.world import PARTIES, SPY, patients

BOOSTED = Settings(model="gb", trees=2, depth=2, bins=4)
_ROUNDS = 14  # a worker plays more than these for one tree

# Added to the SPY, whose own strike then finds no file.
_STRIKING = """
import functools, inspect
from arbor_net.scheduler import Scheduler
from arbor_protocols.trees.growing.boosted_rows import BoostedRows

left, (begin, close) = [], map(inspect.unwrap, (BoostedRows.root, Scheduler._close_round))  # Dask loads this twice

@functools.wraps(begin)
def root(self, tree, scores):
    left[:] = [{rounds}] if tree == {tree} and self._rows.start == 0 else []
    return begin(self, tree, scores)

@functools.wraps(close)
def close_round(self, openings):
    if left:
        left[0] -= 1
        if left[0] < 0 and os.path.exists("fated"):
            if not {always}:
                os.remove("fated")
            os.kill(os.getpid(), {how})
    return close(self, openings)

BoostedRows.root, Scheduler._close_round = root, close_round
"""


def in_shards(world, **terms):
    world.split(patients(128))
    world.agree(workers=2, settings=BOOSTED, **terms)


def striking(folder, how, tree=None, always=False):
    """Source for workers that run in `folder`. That of the first shard signals itself at a random moment of a tree."""
    folder.mkdir(exist_ok=True)
    (folder / "fated").touch()
    moment = random.SystemRandom()
    tree, rounds = moment.randrange(BOOSTED.trees) if tree is None else tree, moment.randrange(_ROUNDS)
    print(f"the worker is struck after {rounds} rounds of tree {tree}")
    return SPY + _STRIKING.format(rounds=rounds, tree=tree, how=int(how), always=always)


def keys_of(folder):
    return (folder / "keys").read_text().split()


def start_with(world, spied, source, *flags):
    """The workers of one role run `source` as they start."""
    (world.folder / spied / "sitecustomize.py").write_text(source)
    environment = {"PYTHONPATH": str(world.folder / spied)}
    return {
        role: world.start(role, *flags * (role in PARTIES), environment=environment if role == spied else None)
        for role in world.job.roles
    }
