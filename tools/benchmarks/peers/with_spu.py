"""SPU, as two processes on loopback: SEMI2K in FM64, or CHEETAH in FM32. Compiling and sharing are not timed."""

import json
import multiprocessing
import statistics
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
from spu import api, libspu
from spu.utils import frontend

from tools.benchmarks.peers.workloads import REPEATS, inputs, loopback_bytes

jax.config.update("jax_enable_x64", True)
WORK = {"compare": lambda x, y: x >= y, "minmax": lambda x: jnp.stack([x.min(), x.max()]), "matmul": lambda x, y: x @ y}
WORK["compare_in_32"] = WORK["compare"]


def configuration(protocol):
    field = libspu.FieldType.FM32 if protocol == "CHEETAH" else libspu.FieldType.FM64
    return libspu.RuntimeConfig(protocol=getattr(libspu.ProtocolKind, protocol), field=field)


def party(rank, protocol, executable, shares, results):
    options = libspu.logging.LogOptions()
    options.enable_console_logger, options.system_log_path = False, f"{sys.prefix}/party{rank}.log"
    libspu.logging.setup_logging(options)
    description = libspu.link.Desc()
    for other in (0, 1):
        description.add_party(f"party{other}", f"127.0.0.1:{9100 + other}")
    link = libspu.link.create_brpc(description, rank)
    runtime, times = api.Runtime(link, configuration(protocol)), []
    for name, share in zip(executable.input_names, shares, strict=True):
        runtime.set_var(name, share)
    before = loopback_bytes()
    for _ in range(REPEATS):
        link.barrier()
        began = time.perf_counter()
        runtime.run(executable)
        times.append(time.perf_counter() - began)
    link.barrier()
    results.put((rank, statistics.median(times), (loopback_bytes() - before) / REPEATS, runtime.get_var("out")))
    link.stop_link()


def main(work, size, protocol="SEMI2K"):
    values, secret, io = inputs(work, size), libspu.Visibility.VIS_SECRET, api.Io(2, configuration(protocol))
    values = values if work == "matmul" else tuple(x.astype(np.int32) for x in values)
    names = [f"in{i}" for i in range(len(values))]
    executable, _ = frontend.compile(
        frontend.Kind.JAX, WORK[work], values, {}, names, [secret] * len(values), lambda _: ["out"]
    )
    shares, context = [io.make_shares(x, secret) for x in values], multiprocessing.get_context("spawn")
    results = context.Queue()
    for rank in (0, 1):
        context.Process(
            target=party, args=(rank, protocol, executable, [pair[rank] for pair in shares], results)
        ).start()
    _, times, sizes, outputs = zip(*sorted(results.get(timeout=600) for _ in range(2)), strict=True)
    assert np.array_equal(io.reconstruct(list(outputs)), WORK[work](*values))
    print(json.dumps({"seconds": max(times), "bytes": max(sizes)}))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), *sys.argv[3:])
