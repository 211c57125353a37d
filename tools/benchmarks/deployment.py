"""The organisations on this machine: a job file, keys, and the commands that each would run."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from arbor.job.write import job_text
from arbor.pooling.share_files import write_shares
from arbor.storage.keys import write_keys
from arbor.tasks import Train
from arbor_net.address import Address
from tests.support.relay import Relay
from tools.benchmarks import common


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return Address(*listener.getsockname())


def over_the_far_link(cleanup, address):
    return cleanup.enter_context(Relay(address, common.ROUND_TRIP / 2, common.BANDWIDTH)).address


def agree(cleanup, path, job, far):
    """Writes the job and the keys. Gives the addresses to listen on."""
    listening = {role: free_address() for role in job.roles if role != "party1"}
    dialled = {role: over_the_far_link(cleanup, at) if far else at for role, at in listening.items()}
    path.write_text(job_text(replace(job, addresses=dialled)))
    for role in job.roles:
        write_keys(path, role, force=True)
    return listening


def deploy(folder, job, rows, *, offline=False, far=False, clusters=None, expected=None):
    """Trains under TLS and checks the model. Returns party 0's report, with the seconds of an offline dealer."""
    clusters = clusters or {}
    with ExitStack() as cleanup:
        listening = agree(cleanup, path := folder / "job.toml", job, far)
        write_shares(rows, job, Train.use, "all", folder)
        commands = {"dealer": ["arbor.dealer", path, f"--seed={common.SEED}", "--force"]} if job.dealer else {}
        for party in (0, 1):
            files = ["--data", folder / f"party{party}.share", "--out", folder]
            material = ["--material", folder / f"party{party}.material"] * offline
            commands[f"party{party}"] = ["arbor.party", path, f"--id={party}", *files, *material, "--force", "--json"]
            commands[f"party{party}"] += [] if job.dealer else [f"--seed={common.SEED}"]
        for role in job.roles:
            commands[role] += [f"--listen={listening[role]}"] if role in listening else []
            commands[role] += [f"--cluster={clusters[role].address}"] if role in clusters else []

        def start(role, *more):
            environment = os.environ | (clusters[role].environment if role in clusters else {})
            quiet = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "env": environment}
            process = cleanup.enter_context(
                subprocess.Popen([sys.executable, "-m", *commands.pop(role), *more], **quiet)
            )
            cleanup.callback(process.kill)
            return process

        began = time.perf_counter()
        if offline:
            common.check(start("dealer", "--offline", folder, f"--rows={rows.size}").wait(common.LIMIT) == 0, "dealing")
        dealing = time.perf_counter() - began
        processes = [start(role) for role in sorted(commands)]
        common.check(not any(process.wait(common.LIMIT) for process in processes), "a role failed")
        common.check_model(folder, expected or common.twin(job, rows))
        return json.loads(processes[-2].stdout.read()) | {"dealing": dealing}


def median(repeats, key, *arguments, **options):
    return float(np.median([deploy(*arguments, **options)[key] for _ in range(repeats)]))
