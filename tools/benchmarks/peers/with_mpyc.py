"""MPyC: three parties, as three processes. Sharing is not timed."""

import json
import statistics
import subprocess
import sys
import time

from tools.benchmarks.peers.workloads import REPEATS, inputs


async def party(mpc, work, size):
    await mpc.start()
    secint, (xs, ys), times = mpc.SecInt(32), inputs(work, size), []
    left, right = (mpc.input([secint(int(value)) for value in values.flat], senders=0) for values in (xs, ys))
    for _ in range(REPEATS):
        await mpc.gather(left + right)
        await mpc.transfer(None)
        began = time.perf_counter()
        if work == "chain":
            result = left
            for sign in right:
                result = [result[0] * sign]
        else:
            result = [x * y for x, y in zip(left, right, strict=True)]
        await mpc.gather(result)
        times.append(time.perf_counter() - began)
        assert await mpc.output(result) == ([xs * ys.prod()] if work == "chain" else (xs * ys).tolist())
    await mpc.shutdown()
    if mpc.pid == 0:
        print(json.dumps({"seconds": statistics.median(times)}))


if len(sys.argv) == 3:
    command = [sys.executable, "-m", __spec__.name, *sys.argv[1:], "-M3", "--no-log"]
    parties = [subprocess.Popen([*command, f"-I{index}"]) for index in range(3)]
    sys.exit(max(abs(process.wait(300)) for process in parties))
else:
    work, size = sys.argv[1], int(sys.argv[2])
    from mpyc.runtime import mpc  # it reads the command line on import

    mpc.run(party(mpc, work, size))
