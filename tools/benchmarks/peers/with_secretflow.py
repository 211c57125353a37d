"""SecretFlow's SS-XGB on SPU, as two processes on loopback. Each has half of the columns, and the first the label.

A party bins its own columns in the clear, and both learn every split. The times include JAX's compilation.
"""

import json
import logging
import multiprocessing
import os
import sys
import time

import numpy as np
from sklearn.metrics import roc_auc_score

from tools.benchmarks.peers.workloads import BOOSTING, boosting_table, loopback_bytes

NAMES = ("alice", "bob")


def party(name, protocol, trees, results):
    os.dup2(2, 1)  # its logs must not mix with the result
    import secretflow as sf
    from secretflow.data import FedNdarray, PartitionWay
    from secretflow.ml.boost.ss_xgb_v import Xgb

    patience = {"connect_retry_times": 300, "recv_timeout_ms": 1_200_000}
    parties = {one: dict.fromkeys(("address", "listen_addr"), f"127.0.0.1:{9100 + i}") for i, one in enumerate(NAMES)}
    sf.init(
        ray_mode=False,
        logging_level="info",
        cross_silo_comm_backend="brpc_link",
        cross_silo_comm_options={**patience, "connect_retry_interval_ms": 500},
        cluster_config={"self_party": name, "parties": parties},
    )
    nodes = [{"party": one, "address": f"127.0.0.1:{9200 + i}"} for i, one in enumerate(NAMES)]
    spu = sf.SPU({"nodes": nodes, "runtime_config": {"protocol": protocol, "field": "FM64"}}, link_desc=patience)
    homes = [sf.PYU(one) for one in NAMES]

    def spread(*parts):
        placed = {home: home(lambda part: part)(part) for home, part in zip(homes, parts, strict=False)}
        sf.wait(list(placed.values()))
        return FedNdarray(placed, PartitionWay.VERTICAL)

    table = boosting_table()
    x, y, marks = spread(*np.hsplit(table[:, :-1], 2)), spread(table[:, -1]), []

    def mark():
        marks.append((time.perf_counter(), loopback_bytes()))

    class EachTree(logging.Handler):
        def emit(self, record):
            if record.getMessage().split()[:3:2] == ["epoch", "time"]:
                mark()

    logging.getLogger().addHandler(EachTree())
    settings = {"max_depth": BOOSTING["depth"], "sketch_eps": 1 / BOOSTING["bins"], "reg_lambda": 1.0}
    mark()
    model = Xgb(spu).train({"num_boost_round": trees, "objective": "logistic", "learning_rate": 0.25, **settings}, x, y)
    results.put((np.diff(marks, axis=0), roc_auc_score(table[:, -1], np.ravel(sf.reveal(model.predict(x))))))
    sf.shutdown()


def main(protocol, trees):
    context = multiprocessing.get_context("spawn")
    results = context.Queue()
    for name in NAMES:
        context.Process(target=party, args=(name, protocol, trees, results), daemon=True).start()
    (one, auc), (other, _) = (results.get(timeout=900) for _ in NAMES)
    first, *later = np.maximum(one, other)
    assert len(later) == trees - 1
    (seconds, size), first = np.mean(later, axis=0), {"seconds": first[0], "bytes": first[1]}
    print(json.dumps({"seconds": seconds, "bytes": size, "first": first, "auc": auc}))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
