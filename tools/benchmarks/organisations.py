"""Organisations that draft, merge and run a job with the commands alone, and so in any version of arbor."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from tests.support.world import PARTIES, reserve
from tools.benchmarks import common
from tools.benchmarks.common import BANDWIDTH, ROUND_TRIP, python
from tools.benchmarks.deployment import over_the_far_link


class Organisations(ExitStack):
    """The roles of one version, in one folder. `drafts` are the arguments of each holder's `arbor init`."""

    def __init__(self, root, drafts, dealer=True, far=False):
        super().__init__()
        self.root, self.folder = root, Path(self.enter_context(tempfile.TemporaryDirectory()))
        self.roles, self.job = [*PARTIES, *["dealer"] * dealer], self.folder / "job.toml"
        addresses = {role: reserve(self) for role in self.roles if role != "party1"}
        flags = [f"--{role}={address}" for role, address in addresses.items()] + ["--no-dealer"] * (not dealer)
        flags += [f"--latency={1000 * ROUND_TRIP}ms", f"--bandwidth={BANDWIDTH / 1e6}Mbit"] * far
        for at, draft in enumerate(drafts):
            self.arbor("init", *draft, *flags, "--out", self.folder / f"{at}.toml")
        self.arbor("merge", *(self.folder / f"{at}.toml" for at in range(len(drafts))), "--out", self.job)
        for role in self.roles:
            self.arbor("keygen", self.job, "--role", role)
            text = self.job.read_text()
            for listener, address in addresses.items():
                if far and role not in (listener, "dealer"):
                    text = text.replace(str(address), str(over_the_far_link(self, address)))
            (self.folder / f"{role}.toml").write_text(text)

    def arbor(self, *arguments):
        return python(self.root, "-m", "arbor", *arguments)

    def run(self, data, *flags, until=None):
        """Whole commands, or up to the moment when the file `until` is there. Also gives what party 0 printed."""
        environment, processes, began = os.environ | {"PYTHONPATH": str(self.root)}, [], time.perf_counter()
        for role, own in zip(self.roles[: 2 if "--count" in flags else 3], (*data, None), strict=False):
            command = ["party", f"{role}.toml", "--id", role[-1], *flags, *(f"--data={path}" for path in own or ())]
            command = command if own else ["dealer", "dealer.toml"]
            command += [f"--seed={common.SEED}"] * (role == self.roles[-1] or len(self.roles) == 2)
            log = self.enter_context((self.folder / f"{role}.log").open("w"))
            command = [sys.executable, "-P", "-m", "arbor", *map(str, command)]
            processes.append(subprocess.Popen(command, cwd=self.folder, env=environment, stdout=log, stderr=log))
            self.callback(processes[-1].kill)
        peaks = [0.0]
        while any(process.poll() is None for process in processes) and not (until and until.exists()):
            peaks += [common.peak(process.pid) / common.MIB for process in processes]
            common.check(not any(process.returncode for process in processes), self._logs())
            common.check(time.perf_counter() - began < common.LIMIT, "a run takes too long")
            time.sleep(0.02)
        seconds = time.perf_counter() - began
        common.check(not any(process.returncode for process in processes), self._logs())
        for process in processes:
            process.kill()
            process.wait()
        return seconds, max(peaks), (self.folder / "party0.log").read_text()

    def _logs(self):
        return "".join(path.read_text() for path in self.folder.glob("*.log"))
