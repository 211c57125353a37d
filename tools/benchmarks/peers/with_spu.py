"""SPU: SEMI2K, two parties, FM64, as two processes on loopback. Compiling and sharing are not timed."""

import multiprocessing
import statistics
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
from spu import api, libspu
from spu.utils import frontend

from tools.benchmarks.peers.workloads import REPEATS, inputs

jax.config.update("jax_enable_x64", True)
WORK = {"compare": lambda x, y: x >= y, "minmax": lambda x: jnp.stack([x.min(), x.max()]), "matmul": lambda x, y: x @ y}


def configuration():
    return libspu.RuntimeConfig(protocol=libspu.ProtocolKind.SEMI2K, field=libspu.FieldType.FM64)


def party(rank, executable, shares, results):
    options = libspu.logging.LogOptions()
    options.enable_console_logger, options.system_log_path = False, f"{sys.prefix}/party{rank}.log"
    libspu.logging.setup_logging(options)
    description = libspu.link.Desc()
    for other in (0, 1):
        description.add_party(f"party{other}", f"127.0.0.1:{9100 + other}")
    link = libspu.link.create_brpc(description, rank)
    runtime, times = api.Runtime(link, configuration()), []
    for name, share in zip(executable.input_names, shares, strict=True):
        runtime.set_var(name, share)
    for _ in range(REPEATS):
        link.barrier()
        began = time.perf_counter()
        runtime.run(executable)
        times.append(time.perf_counter() - began)
    results.put((rank, statistics.median(times), runtime.get_var("out")))
    link.stop_link()


def main(work, size):
    values, secret, io = inputs(work, size), libspu.Visibility.VIS_SECRET, api.Io(2, configuration())
    values = values if work == "matmul" else tuple(x.astype(np.int32) for x in values)
    names = [f"in{i}" for i in range(len(values))]
    executable, _ = frontend.compile(
        frontend.Kind.JAX, WORK[work], values, {}, names, [secret] * len(values), lambda _: ["out"]
    )
    shares, context = [io.make_shares(x, secret) for x in values], multiprocessing.get_context("spawn")
    results = context.Queue()
    for rank in (0, 1):
        context.Process(target=party, args=(rank, executable, [pair[rank] for pair in shares], results)).start()
    _, times, outputs = zip(*sorted(results.get(timeout=120) for _ in range(2)), strict=True)
    assert np.array_equal(io.reconstruct(list(outputs)), WORK[work](*values))
    print(max(times))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
