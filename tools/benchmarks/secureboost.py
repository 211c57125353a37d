"""A further boosted tree beside one of SecretFlow's SecureBoost, which opens far more and sends far less."""

from arbor.launch.rehearsal import Rehearsal
from tools.benchmarks import common
from tools.benchmarks.boosting import boosted, check_learning, further_tree
from tools.benchmarks.peers.launch import measure_peer

OPENED = (
    "SecureBoost shows the label's holder the sums of gradients in every bin of the other party's columns, and both "
    "parties the rows in each node. Each party learns the splits on its own columns. arbor opens none of these."
)


def main(trees=6):
    theirs = measure_peer("secretflow", "SecureBoost", trees, "default")
    check_learning(*boosted(trees, "default"), theirs, "default")
    lines = [["SecureBoost, on keys of 2,048 bits", f"{theirs['seconds']:.2f}", f"{theirs['bytes'] / 1e6:.1f}", ""]]
    for name, dealer, count in ("arbor", True, 50), ("arbor, no dealer", False, trees):
        with Rehearsal(dealer=dealer) as roles:
            (seconds, sent), _ = further_tree(roles, dealer, count, "default")
        lines.append([name, f"{seconds:.3f}", f"{sent / 1e6:.1f}", f"{theirs['seconds'] / seconds:.1f}x"])
    common.table(["a further tree, 10,000 x 20, depth 5, 32 bins", "seconds", "MB", "faster by"], lines)
    print(f"\n{OPENED}")
