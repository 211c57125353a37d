"""Whatever is opened, no subtraction leaves a thin piece of the rows whose labels a party lacks."""

import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from arbor_protocols import simulate
from arbor_protocols.trees.using.withholding import COUNTS, Cover, allowed
from tests.support.strategies import examples

LEAST, FEW = 20, 5
# The rows of three groups and of none, in four bands. The decision lies between the second and the third.
tables = st.lists(st.sampled_from([0, 0, 1, 3, 5, 9, 30]), min_size=16, max_size=16).map(
    lambda x: np.reshape(x, (4, 4))
)


@examples(60)
@given(tables)
def test_no_difference_of_opened_counts_is_thin(table):
    sets = np.vstack([table.sum(0), table[:3]])
    reaching = sets[:, ::-1].cumsum(1)[:, ::-1].T
    predicted = np.stack([reaching[0] - reaching[2], reaching[2]])

    def main(*cover):
        return allowed(Cover(*cover), ["auc", "confusion", "bands"], LEAST)

    may = simulate(main, reaching[0], predicted, reaching, ring=COUNTS).value
    shown, edges = may["auc"], may["bands"][:, 0]
    edges[2] |= may["confusion"]
    groups = [1 + at for at in np.flatnonzero(shown[1:])]
    pieces = [(reaching[:, at], edges[:, at]) for at in np.flatnonzero(shown)]
    if shown[0]:
        pieces.append((reaching[:, 0] - reaching[:, groups].sum(1), edges[:, [0, *groups]].all(1)))
    for above, opened in pieces:
        assert not 0 < above[0] < LEAST
        assert not any(0 < low - high < FEW for low, high in itertools.combinations([*above[opened], 0], 2))
    if all(sum(rows) >= LEAST and min(rows) >= FEW for rows in table):
        assert edges.all()
    assert shown[0] == (not 0 < table.sum() < LEAST)
