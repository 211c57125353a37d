"""What crosses the links tells nothing of the data. The last tests show that a lost or reused mask would be noticed."""

import io
import itertools
import re
import traceback
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest

import arbor_protocols as mpc
from arbor_net.trace import Trace
from arbor_protocols.core import prg
from arbor_protocols.simulation import split
from arbor_protocols.trees.layout import Layout
from arbor_protocols.trees.settings import Settings
from tests.support.masks import (
    PARTIES,
    assert_each_mask_is_needed,
    between_parties,
    corrections,
    is_indices,
    reusing_masks,
    spoil_masks,
)
from tests.support.roles import counted, held_by, run_apart, tapped
from tests.support.tables import assert_same_forest, sample, train_table
from tests.support.trust import WITH_DEALER, in_turn, in_ways
from tests.support.uniformity import flaws
from tools.reference import CASES

BY_NAME = {case.name: case for case in CASES}  # of the trainings, the last
SECRET = 1_234_567_891


def on_zeros(case, party):
    return tapped(case.protocol, *case.zeros(), share=held_by(party))[1]


def test_every_public_protocol_is_a_case():
    helpers = {"concatenate", "constant", "gather", "protocol", "simulate", "stack"}
    assert {name for name in mpc.__all__ if name.islower()} - helpers <= set(BY_NAME)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
@in_ways(*WITH_DEALER)
def test_the_links_show_sizes_and_noise(case, fixed_keys):
    values = np.random.default_rng(0)
    data = [values.integers(0, 2 if kind is bool else 2**31, shape).astype(kind) for shape, kind in case.inputs]
    outcome, busy = tapped(case.protocol, *data)
    taps = [on_zeros(case, 0), on_zeros(case, 1)]

    assert taps[0].outline() == taps[1].outline() == busy.outline()
    cost = counted(case.protocol, *data)
    assert (cost.rounds, cost.bits, cost.bytes) == (outcome.rounds, outcome.bits, outcome.bytes)
    assert not any(tap.sent(party, "dealer") for party in PARTIES for tap in (busy, *taps))
    if case.name != "reveal":
        assert not flaws(*between_parties(*taps))
    assert not flaws(corrections(*taps), [])


@pytest.mark.parametrize("party", PARTIES)
@pytest.mark.parametrize("index", [0, 1])
def test_a_partys_permutations_are_uniform_whatever_is_picked(party, index, fixed_keys):
    def many(x):
        return mpc.gather(*(mpc.pick(x, 1, lambda: np.array([index])) for _ in range(720)))

    told = list(filter(is_indices, tapped(many, [5, 6])[1].payloads("dealer", party)))
    seen = Counter(zip(told[::2], told[1::2], strict=True))
    assert len(seen) == (6 * 3 if party == "party0" else 6 * 6)
    assert max(seen.values()) < 2 * 720 / len(seen)


def test_the_other_partys_share_of_an_input_is_noise(fixed_keys):
    def inputs():
        return mpc.gather(*(mpc.share_input(lambda: [0] * 500, owner=0, shape=(500,)) for _ in range(2)))

    assert not flaws([share.data.tobytes() for share in mpc.simulate(inputs).results[1]], [])


@pytest.mark.parametrize("model", ["xt", "rf"])
def test_one_seed_gives_one_model_under_other_masks(model):
    table = sample(20)
    layout = Layout(table.recipe(Settings(model, trees=2, depth=2, features=3, binning="width")), 2)
    (one, first), (other, second) = (
        tapped(train_table, *table.inputs, share=held_by(0), layout=layout) for _ in range(2)
    )
    assert_same_forest(one.value, other.value)
    for link in [PARTIES, PARTIES[::-1], *(("dealer", party) for party in PARTIES)]:
        pairs = zip(first.payloads(*link), second.payloads(*link), strict=True)
        assert all(ours != theirs for ours, theirs in pairs if len(ours) >= 8 and not is_indices(ours))


async def test_a_trace_differs_between_data_in_its_times_alone():
    traces = []
    for values in ([0, 0, 0], [SECRET, -SECRET, 5]):
        file = io.StringIO()
        await run_apart([lambda x: mpc.sort(x, bits=33)] * 3, values, trace=Trace(file, "party0"))
        traces.append(re.sub(r'"(start|compute|wait)": [-\d.e]+', "", file.getvalue()))
    assert traces[0] == traces[1]
    assert "sort/times" in traces[0]


def test_no_repr_holds_a_value():
    async def shown(x, flags):
        return repr((x, flags, await mpc.mask(x))), str(x), f"{flags}"

    outcomes = [tapped(shown, [value], [value > 0], share=held_by(0))[0] for value in (SECRET, 0)]
    assert len({*outcomes[0].results, *outcomes[1].results}) == 1
    assert repr(split(SECRET)[0]) == "Shared(shape=(), ring=Ring(64))"


@pytest.mark.parametrize(
    "mistake",
    [
        lambda x: mpc.share_input(lambda: SECRET, owner=0, shape=(), ring=mpc.Ring(8)),
        lambda x: mpc.share_input(lambda: [SECRET], owner=0, shape=()),
        lambda x: mpc.share_input(lambda: SECRET + 0.5, owner=0, shape=()),
        lambda x: mpc.share_input(lambda: [SECRET, None], owner=0, shape=(2,)),
        lambda x: mpc.multiply(x, x.narrow(mpc.Ring(40))),
        lambda x: mpc.geq(x, 0) if x else None,
        lambda x: mpc.FixedPoint().encode(SECRET),
    ],
)
def test_no_error_holds_a_value(mistake):
    with pytest.raises((TypeError, ValueError)) as caught:
        tapped(mistake, SECRET, share=held_by(0))
    assert str(SECRET)[:6] not in "".join(traceback.format_exception(caught.value))


def noticed(case):
    return flaws(*between_parties(on_zeros(case, 0), on_zeros(case, 1)))


@pytest.mark.parametrize("name", ["multiply", "matmul", "and_", "convert", "select", "lift", "pick", "geq", "eq"])
@in_ways(*WITH_DEALER)
def test_removing_any_one_mask_is_noticed(name, monkeypatch, fixed_keys):
    assert_each_mask_is_needed(monkeypatch, lambda: noticed(BY_NAME[name]))


@in_turn("name", ["multiply", "geq", "and_", "divide", "sid3t", "train", "predict", "select_model"], WITH_DEALER)
def test_reusing_masks_is_noticed(name, monkeypatch, fixed_keys):
    reusing_masks(monkeypatch)
    assert noticed(BY_NAME[name])


def test_a_mask_that_is_reused_for_other_values_is_noticed(monkeypatch, fixed_keys):
    spoil_masks(monkeypatch, lambda masks: masks[0][1])
    _, tap = tapped(mpc.multiply, np.arange(200), np.arange(200) * 7 + 1)
    assert "bias between openings in joined 4" in flaws(*between_parties(tap))


def test_a_key_that_serves_two_runs_is_noticed(monkeypatch):
    keys = itertools.cycle([bytes([i] * 16) for i in range(4)])  # one run takes three, and its input one
    monkeypatch.setattr(prg, "os", SimpleNamespace(urandom=lambda size: next(keys)))
    assert noticed(BY_NAME["mask"])


@pytest.mark.parametrize("name", ["dealt", "multiply", "convert"])
def test_a_correction_without_its_mask_is_noticed(name, monkeypatch):
    monkeypatch.setattr(prg.Prg, "draw", lambda _, shape, dtype: np.zeros(shape, dtype))
    assert flaws(corrections(on_zeros(BY_NAME[name], 0)), [])
