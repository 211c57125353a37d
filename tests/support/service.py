"""Services as processes on loopback, their clients, and what `arbor predict` would answer."""

import functools
import http.client
import json
import signal
import ssl
import threading
import time
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from arbor.job import Job
from arbor.launch.rehearsal import Rehearsal
from arbor.model.half import save_pair
from arbor.tasks import Asked, Predict
from arbor_protocols.trees.settings import Settings
from tests.support.forks import PATIENCE, until
from tests.support.world import NUMBERS, PARTIES, SCHEMA, encoded, only, patients, reserve

TWO = replace(SCHEMA, classes=("ill", "well"))
ASKED = ("age", "dose", "ward")
JSON = {"Content-Type": "application/json"}
INFER = "/v2/models/arbor/infer"
KINDS = {
    "boosted": (TWO, Settings.current(model="gb", trees=3, depth=2, bins=4, min_leaf=1)),
    "retrained": (TWO, Settings.current(model="gb", trees=1, depth=1, bins=4)),
    "forest": (SCHEMA, Settings.current(trees=2, depth=2, features=6)),
    "number": (NUMBERS, Settings.current(model="dt", depth=2, bins=4)),
}


@functools.cache
def halves(kind):
    schema, settings = KINDS[kind]
    rows = encoded(patients(50 if schema is not TWO else 60, more=True)[:50], schema)
    return Rehearsal(processes=False).train(Job(schema, settings), rows, seed=1).value


def name_of(kind):
    return halves(kind)[0].run.hex()[:12]


def predicted(kind, rows, asked=Asked(proba=True)):
    """By the task that `arbor predict` runs."""
    schema = KINDS[kind][0]
    rows = encoded(only(rows, *ASKED), schema, Predict.use)
    return Rehearsal(processes=False).use("predict", halves(kind), rows, asked).value.records(schema)


class Response(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)

    def refuses(self, status, *texts):
        assert (self.status, self.headers["Content-Type"]) == (status, JSON["Content-Type"]), self  # as KServe asks
        assert self.json["error"] and all(text in self.json["error"] for text in texts), self
        return self


def certify(folder):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "localhost")])
    made = x509.CertificateBuilder(name, name, key.public_key(), 1, now - timedelta(1), now + timedelta(1))
    (folder / "web.crt").write_bytes(made.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM))
    form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    (folder / "web.key").write_bytes(key.private_bytes(*form))
    trust = ssl.create_default_context(cafile=folder / "web.crt")
    trust.check_hostname = False
    return trust


class Client:
    def __init__(self, address, tls=None):
        self.address, self._tls = address, tls

    def connect(self):
        if self._tls:
            return http.client.HTTPSConnection(*self.address, timeout=PATIENCE, context=self._tls)
        return http.client.HTTPConnection(*self.address, timeout=PATIENCE)

    def call(self, path, body=None, headers=JSON):
        with closing(self.connect()) as connection:
            connection.request("GET" if body is None else "POST", path, body, headers)
            response = connection.getresponse()
            return Response(response.status, response.headers, response.read())

    def ask(self, rows, headers=JSON):
        return self.call("/predict", json.dumps({"rows": rows}), headers)

    def predictions(self, rows):
        response = self.ask(rows)
        assert response.status == 200, response
        return response.json["predictions"]

    def infer(self, *tensors, binary=False):
        """Each of the tensors is a name, a datatype of floats and the numbers."""
        inputs, tail = [], b""
        for name, datatype, data in tensors:
            raw = np.array(data, datatype.replace("FP", "float")).tobytes() * binary
            held = {"parameters": {"binary_data_size": len(raw)}} if binary else {"data": data}
            inputs.append({"name": name, "shape": [len(data)], "datatype": datatype} | held)
            tail += raw
        head = json.dumps({"inputs": inputs}).encode()
        return self.call(INFER, head + tail, {"Inference-Header-Content-Length": len(head)})

    def is_ready(self):
        try:
            return self.call("/v2/health/ready").status == 200
        except ConnectionError:
            return False

    def metric(self, name):
        lines = self.call("/metrics").body.decode().splitlines()
        return sum(float(line.rpartition(" ")[2]) for line in lines if line.startswith(name))

    def await_ready(self, *processes):
        def ready():
            assert all(process.running for process in processes), processes
            return self.is_ready() or time.sleep(0.03)

        until(ready, lambda: repr(processes))
        return self


def events(process, name=None):
    lines = [json.loads(line) for line in process.err.splitlines(keepends=True) if line.endswith("\n")]
    return [line for line in lines if name in (None, line["event"])]


class Deployment:
    """By columns, party 0 has the ages and the wards, and party 1 the doses."""

    def __init__(self, world, kind="boosted", *, by_columns=False, **terms):
        self.world, self.roles = world, {}
        self.clients = {party: Client(reserve(world)) for party in PARTIES}
        self.flags = {party: ["--proba"] * bool(KINDS[kind][0].classes) for party in PARTIES}
        self.flags["party0"] += ["--http", self.clients["party0"].address]
        split = {"id_column": "id", "predictions_to": "both"} if by_columns else {}
        world.agree(**{"schema": KINDS[kind][0]} | split | terms)
        self.give_halves(kind)
        if by_columns:
            world.give("party1", only(world.rows, "id", "dose"))
            self.flags["party1"] += ["--data", "data.csv", "--rows-a-day", 10**6]

    def give_halves(self, kind, parties=PARTIES):
        for party in parties:
            save_pair([halves(kind)[PARTIES.index(party)]], self.world.folder / party / "model", force=True)

    def start(self, *roles):
        for role in roles or self.world.job.roles:
            flags = ["--task", "serve", "--model", "model", *self.flags[role]] if role in PARTIES else []
            self.roles[role] = self.world.start(role, *flags)
        return self

    def ready(self, party="party0"):
        return self.clients[party].await_ready(*self.roles.values())

    def reload(self, party, outcome="loaded"):
        def outcomes():
            return [line for line in events(process) if line["event"] in ("loaded", "reload refused")]

        process = self.roles[party]
        before = len(outcomes())
        process.signal(signal.SIGHUP)
        (line,) = until(lambda: outcomes()[before:], process.__repr__)
        assert line["event"] == outcome, line
        return line

    def stop(self, *roles):
        for role in roles or list(self.roles):
            self.roles[role].signal(signal.SIGTERM)
            self.roles.pop(role).succeeds()


@contextmanager
def load(client, requests, clients, pause=0.0):
    """Gives a growing list of each request's number, and its response or None if the connection failed."""
    outcomes, done = [], threading.Event()

    def ask(first):
        for turn in range(10**9):
            number = (first + 7 * turn) % len(requests)
            try:
                outcomes.append((number, client.ask(requests[number])))
            except (ConnectionError, http.client.IncompleteRead):
                outcomes.append((number, None))
            except TimeoutError:
                hung.append(number)
            if done.wait(pause):
                return

    hung, threads = [], [threading.Thread(target=ask, args=(first,), daemon=True) for first in range(clients)]
    for thread in threads:
        thread.start()
    try:
        yield outcomes
    finally:
        done.set()
        for thread in threads:
            thread.join()
    assert not hung
