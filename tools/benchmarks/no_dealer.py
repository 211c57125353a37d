"""Two parties alone, beside the peers that need no dealer, and beside arbor with one."""

from dataclasses import replace

from arbor.launch.rehearsal import Rehearsal
from arbor_protocols.trees.settings import Settings
from tools.benchmarks import common
from tools.benchmarks.boosting import boosted, check_learning, further_tree
from tools.benchmarks.peers.launch import measure_peer
from tools.benchmarks.primitives import measure

TREES = 3
FOLDS = [Settings("dt", depth=4, bins=16), Settings.current(), Settings.current(model="gb", trees=5)]


def beside(work, seconds, sent, name, theirs):
    peer = [name, f"{theirs['seconds']:.1f}", f"{theirs['bytes'] / 1e6:,.0f}", f"{theirs['seconds'] / seconds:.1f}x"]
    return [work, f"{seconds:.2f}", f"{sent / 1e6:,.0f}", *peer]


def comparisons():
    seconds, cost = measure("compare_in_32", 10**6, repeats=3, dealer=False)
    theirs = measure_peer("spu", "compare_in_32", 10**6, "CHEETAH")
    return [beside("10^6 comparisons, 32-bit", seconds, sum(cost["bytes"].values()), "SPU's CHEETAH", theirs)]


def boosting(roles):
    (each, first), peer = further_tree(roles, False, TREES), "SS-XGB on CHEETAH"
    theirs = measure_peer("secretflow", "CHEETAH", TREES)
    check_learning(*boosted(TREES), theirs)
    return [
        beside("a boosted tree, 10,000 x 10, depth 4, 16 bins", *each, peer, theirs),
        beside("the first such tree, with the binning", *first, peer, theirs["first"]),
    ]


def main():
    with Rehearsal(dealer=False) as two:
        rows = comparisons() + boosting(two)
        common.table(["work", "seconds", "MB", "peer", "its seconds", "its MB", "arbor is faster by"], rows)

        (job, data), rows = common.load(*common.source("breast-cancer")), []
        with Rehearsal() as three:
            for settings in FOLDS:
                rows.append([common.described(settings)])
                for roles, dealer in ((two, False), (three, True)):
                    result = common.train(
                        roles, replace(job, settings=settings, dealer=dealer), common.sample(data, 455)
                    )
                    rows[-1] += [
                        f"{result.seconds:.2f}",
                        f"{result.cost.rounds:,}",
                        common.megabytes(result.cost.bytes),
                    ]
    common.table(["455 rows of breast-cancer", "seconds", "rounds", "MB", "with a dealer: s", "rounds", "MB"], rows)
