"""Three organisations on loopback, each with a folder of its own, and a small table to learn from."""

import csv
import itertools
import json
import socket
import tempfile
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

from arbor.data import read_table
from arbor.errors import InputError
from arbor.job import Job
from arbor.job.write import job_text
from arbor.model.half import load_pair, reveal_pair
from arbor.model.traits import Traits
from arbor.model.twin import train_twin
from arbor.pooling.rows import rows_of
from arbor.schema import Column, Schema
from arbor.tasks import Spec, Train, task_of
from arbor.tasks.budget import recipe_of
from arbor.tasks.plan import plan
from arbor_net.address import Address
from arbor_net.link import ROLES
from arbor_net.tls import generate
from arbor_protocols.trees.draws import Draws
from arbor_protocols.trees.settings import Settings
from tests.support.forks import Process, until
from tests.support.relay import Relay

SEED = 11
PARTIES = ROLES[:2]
PAIRS = {role: generate(role) for role in ROLES}
SCHEMA = Schema(
    (Column("age", bound=128), Column("dose", bound=16), Column("ward", "text", categories=("east", "north", "west"))),
    "outcome",
    ("ill", "rare", "well"),
)
NUMBERS = replace(SCHEMA, label="stay", classes=(), label_bound=32.0, weight="share", weight_bound=4.0)
SMALL = Settings(trees=4, depth=3, features=6)
CHOICES = Settings(trees=2, depth=1, features=4), Settings(model="dt", depth=2, bins=4)
TRAIN_JSON = "--data", "data.csv", "--out", "model", "--json"

# For workers: logs each mask key. If there is a file named "doomed", one of them signals itself in mid-wave.
SPY = """
import os
from arbor_protocols.core import prg, runtime, two_party
from arbor_protocols.core.transfer import extension

def strike():
    try:
        os.rename("doomed", "struck")
        os.kill(os.getpid(), int(open("struck").read()))
    except FileNotFoundError:
        pass

class Prg(prg.Prg):
    def __init__(self, key):
        super().__init__(key)
        self.draws = 0
        if any(key):  # zeros stand in for the seeds that a sender of transfers lacks
            with open("keys", "a") as keys:
                print(key.hex(), file=keys)

    def draw(self, shape, dtype):
        self.draws += 1
        if self.draws == 20:
            strike()
        return super().draw(shape, dtype)

class Sender(extension.Sender):
    def extend(self, *arguments):
        super().extend(*arguments)
        strike()

runtime.Prg = two_party.Prg = extension.Prg = Prg
two_party.Sender = Sender
"""


def numeric_schema(columns):
    """With two classes, for jobs that are only planned."""
    return Schema(tuple(Column(f"x{at}", bound=8) for at in range(columns)), "y", ("no", "yes"))


def patients(count=60, seed=0, more=False):
    """Only the last ten have the class "rare" or the ward "north". `more` adds a number to predict, and weights."""
    random, rows = np.random.default_rng(seed), []
    for i in range(count):
        age, dose, late = int(random.integers(18, 90)), round(float(random.normal(0, 3)), 2), i >= count - 10
        outcome = "rare" if late and i % 2 else "ill" if age + 8 * dose > 55 else "well"
        ward = "north" if late and i % 3 else ("east", "west")[int(random.integers(2))]
        rows.append({"id": f"P{i:05}", "age": age, "dose": dose if i % 7 else "", "ward": ward, "outcome": outcome})
        rows[-1] |= {"stay": round(age / 10 - dose, 2), "share": (1, 0.5, 3, 0, 2)[i % 5]} if more else {}
    return rows


def only(rows, *columns):
    return [{name: row[name] for name in columns} for row in rows]


def write_table(path, rows, columns=None):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, columns or list(rows[0]), extrasaction="ignore" if columns else "raise")
        writer.writeheader()
        writer.writerows(rows)
    return path


def encoded(table, schema, use=Train.use):
    """As the commands on one machine read it. A list of rows is saved as a file first."""
    if isinstance(table, list):
        with tempfile.TemporaryDirectory() as folder:
            return encoded(write_table(Path(folder, "rows.csv"), table), schema, use)
    return rows_of(read_table(table, schema=schema, every_row=not use.labelled), schema, use)


def reserve(cleanup, port=0):
    """A free port that stays ours: calls to it are refused until a role listens there."""
    holder = cleanup.enter_context(socket.socket())
    holder.bind(("127.0.0.1", port))
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # only now, or it might be another test's
    return Address(*holder.getsockname())


def workers_of(process):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(process.pid).children(recursive=True)
    return []


def assert_gone(processes):
    def gone(process):
        with suppress(psutil.NoSuchProcess):
            return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
        return True

    until(lambda: all(map(gone, processes)))


class World(ExitStack):
    def __init__(self, folder, server):
        super().__init__()
        self.folder, self.rows = folder, patients()
        self._server, self._numbers = server, itertools.count()
        self.job = Job(SCHEMA, SMALL, CHOICES, addresses={role: reserve(self) for role in ("dealer", "party0")})
        for role in ROLES:
            (folder / role).mkdir()
            (folder / role / f"{role}.key").write_bytes(PAIRS[role][0])
            for other in ROLES:
                (folder / role / f"{other}.crt").write_bytes(PAIRS[other][1])
        self.agree()
        self.split(self.rows)

    def agree(self, **changes):
        self.job = replace(self.job, **changes)
        for role in ROLES:
            self.give_job(role)
        (self.folder / "job.toml").write_text(job_text(self.job))

    def drop_dealer(self):
        """Leaves two keys and one address."""
        self.agree(dealer=False, addresses={"party0": self.job.addresses["party0"]})
        for role in PARTIES:
            (self.folder / role / "dealer.crt").unlink()

    def give_job(self, role, **changes):
        (self.folder / role / "job.toml").write_text(job_text(replace(self.job, **changes)))

    def give(self, role, rows, name="data.csv"):
        return write_table(self.folder / role / name, rows)

    def split(self, rows):
        self.rows = rows
        self.give("party0", rows[:25])
        self.give("party1", rows[25:])

    def relay(self, caller, listener, **options):
        """Sends one role's calls to another through a relay."""
        relay = self.enter_context(Relay(self.job.addresses[listener], **options))
        self.give_job(caller, addresses=self.job.addresses | {listener: relay.address})
        return relay

    def python(self, *command, at="", **options):
        log = self.folder / f"log{next(self._numbers)}"
        process = Process(self._server, list(map(str, command)), self.folder / at, log, **options)
        self.callback(process.end)
        return process

    def arbor(self, *arguments):
        return self.python("arbor", *arguments)

    def start(self, role, *flags, **options):
        """Without flags, a party trains on its table. The seed is the dealer's, or without one both parties'."""
        if role == "dealer":
            return self.python("arbor.dealer", "job.toml", "--seed", SEED, *flags, at=role, **options)
        flags = flags or ("--data", "data.csv", "--out", "model")
        seed = () if self.job.dealer else ("--seed", SEED)
        return self.python("arbor.party", "job.toml", "--id", role[-1], *seed, *flags, at=role, **options)

    def start_all(self, *flags, **own):
        """`flags` go to both parties, unless one has its `own`."""
        return {role: self.start(role, *own.get(role, flags if role in PARTIES else ())) for role in self.job.roles}

    def run(self, *flags, **own):
        return succeed(self.start_all(*flags, **own))

    def start_parties(self, *flags, material=None):
        """With no live dealer. `material` is the folder of an offline one's, as the parties see it."""
        own = {role: ("--material", f"{material}/{role}.material") * bool(material) for role in PARTIES}
        return {role: self.start(role, *flags, *own[role]) for role in PARTIES}

    def run_parties(self, *flags, material=None):
        return succeed(self.start_parties(*flags, material=material))

    def plan(self, *flags, rows=None):
        planning = self.arbor("plan", "job.toml", "--rows", rows or len(self.rows), "--json", *flags)
        return json.loads(planning.succeeds().out)

    def halves(self):
        return load_pair([self.folder / role / "model" / f"{role}.model" for role in PARTIES])

    def model(self):
        return reveal_pair(self.halves())

    def twin(self, rows=None):
        return twin_of(self.job, encoded(rows or self.rows, self.job.schema))

    def stored(self, role):
        folder = self.folder / role / "model"
        return sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file())


def twin_of(job, rows, draws=None):
    recipe = recipe_of(job, job.settings, rows.size)
    clear = train_twin(rows.values, rows.labels, recipe, draws or Draws(SEED), rows.weights)
    return clear.revealed(job.schema, Traits.of([recipe]))


def cost(report):
    """What the JSON of a run and that of its plan have in common."""
    return {name: report[name] for name in ("rows", "rounds", "bytes")}


def succeed(roles):
    """Stops at the first role that fails, for which the others might wait."""
    until(lambda: not any(p.running for p in roles.values()) or any(not p.running and p.status for p in roles.values()))
    for process in sorted(roles.values(), key=lambda process: process.running):
        assert process.status == 0, list(roles.values())
        process.succeeds()
    return roles


def tight_memory(job, rows):
    """The least budget that holds the job, and so the one that gives the most waves."""
    low, high = 1, job.memory
    while low < high:
        try:
            task_of(replace(job, memory=(middle := (low + high) // 2)), Spec("train", rows))
            high = middle
        except InputError:
            low = middle + 1
    return low


def in_waves(world):
    """Gives the world a small job of several waves, and returns how many."""
    for features in (4**power for power in range(2, 8)):
        job = replace(world.job, settings=Settings(trees=4, depth=2, features=features))
        job = replace(job, memory=tight_memory(job, len(world.rows)))
        if (waves := plan(job, Spec("train", len(world.rows))).waves) >= 3:
            world.agree(settings=job.settings, memory=job.memory)
            return waves
    raise AssertionError("no budget gives several waves")


def interrupt(world, victim, start=World.start_all):
    """Kills a role when both parties hold a wave, while a relay keeps them from the last."""
    whole, rest = (plan(world.job, Spec("train", len(world.rows), finished=done)).cost for done in ((), (0,)))
    relay = world.relay("party1", "party0")
    relay.stall(after=rest.bytes["party1"] + (whole.bytes["party1"] - rest.bytes["party1"]) // 2)
    roles = start(world)
    for role in PARTIES:
        roles[role].says("wave 1 of")
    roles.pop(victim).end()
    relay.cut()
    for process in roles.values():
        process.fails()
    world.agree()
