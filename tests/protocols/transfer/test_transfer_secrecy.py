"""Without a dealer, too, a party sees nothing but noise. Each check must fail once its guard is removed."""

from collections import defaultdict

import numpy as np
import pytest

import arbor_protocols as mpc
from arbor_net import wire
from arbor_protocols import Ring
from arbor_protocols.core.runtime import END, runtime
from arbor_protocols.core.transfer import extension, puncture
from arbor_protocols.core.transfer.keys import Pads
from arbor_protocols.core.two_party import transfer
from arbor_protocols.gates.oblivious import digits
from arbor_protocols.trees.layout import Layout
from arbor_protocols.trees.settings import Settings
from tests.support import trust
from tests.support.roles import counted, held_by, tapped
from tests.support.tables import sample, train_table
from tests.support.transfers import (
    LINKS,
    on_the_link,
    relations,
    without_coins,
    without_delta,
    without_streams,
    without_the_hash,
)
from tests.support.uniformity import flaws
from tools.reference import CASES

BY_NAME = {case.name: case for case in CASES}
GATES = ["multiply", "matmul", "dot", "and_", "convert", "times", "lift", "truncate", "geq", "eq", "decompose"]


@pytest.fixture(autouse=True)
def fixed_keys(fixed_keys, monkeypatch):
    """Nor does a test go on with the streams of another."""
    monkeypatch.setattr(trust, "_spare", {})


def assert_sizes_and_noise(protocol, data, **options):
    outcome, busy = tapped(protocol, *data, **options)
    taps = [tapped(protocol, *map(np.zeros_like, data), share=held_by(party), **options)[1] for party in (0, 1)]
    assert taps[0].outline() == taps[1].outline() == busy.outline()
    cost = counted(protocol, *data, **options)
    assert (cost.rounds, cost.bits, cost.bytes) == (outcome.rounds, outcome.bits, outcome.bytes)
    assert all(len(busy.sent(*link)) == cost.bytes[link[0]] + len(wire.notice(END)) for link in LINKS)
    assert not flaws(*on_the_link(*taps))


@pytest.mark.parametrize("name", GATES)
@trust.in_ways(*trust.WITHOUT_DEALER)
def test_the_link_shows_sizes_and_noise_and_the_plan_is_exact(name):
    values, case = np.random.default_rng(0), BY_NAME[name]
    data = [values.integers(0, 2 if kind is bool else 2**15, shape).astype(kind) for shape, kind in case.inputs]
    assert_sizes_and_noise(case.protocol, [array[:8, :8] if array.ndim > 1 else array[:300] for array in data])


@trust.in_turn("model", ["xt", "rf", "gb"], trust.WITHOUT_DEALER)
def test_so_it_does_in_training(model):
    table = sample(12, ["gaps", "flag", "spread"], classes=2, bits=8)
    settings = Settings.current(
        model=model, trees=1 if model == "gb" else 2, depth=2, bins=3, **{"features": 3} if model == "xt" else {}
    )
    assert_sizes_and_noise(
        train_table, table.inputs, layout=Layout(table.recipe(settings), 2, forms=trust.default_forms())
    )


def test_the_base_transfers_are_noise_and_cost_what_is_planned():
    assert_sizes_and_noise(mpc.gather, [], dealer=False)


@pytest.mark.parametrize("remove", [without_the_hash, without_delta, without_streams])
@pytest.mark.parametrize("name", ["multiply", "times"])
@pytest.mark.parametrize("long", [False, True])
def test_a_link_without_its_masks_is_noticed(name, remove, long, monkeypatch):
    if long:
        trust.as_on_long_arrays(monkeypatch)
    remove(monkeypatch)
    case = BY_NAME[name]
    assert flaws(*on_the_link(tapped(case.protocol, *case.zeros(), share=held_by(0), dealer=False)[1]))


@pytest.mark.parametrize("remove", [None, without_the_hash, without_delta])
def test_the_unchosen_pad_is_unrelated_to_all_that_the_chooser_holds(remove, monkeypatch):
    """A chance relation among 400 bits on 512 transfers has a probability of 2**-100."""
    choices = np.random.default_rng(0).integers(0, 2, 512, np.uint8)

    async def main():
        keys = await transfer(0, choices)
        return keys.rows, (await keys.stretch(Ring(64), 2))[slice(0, 512)].transpose(0, 2, 1)

    if remove:
        remove(monkeypatch)
    (keys, (chosen,)), (_, both) = mpc.simulate(main, dealer=False).results
    assert (chosen == both[choices, range(512)]).all()
    unchosen = both[1 - choices, range(512)]
    assert (relations(keys, chosen, choices, unchosen) - relations(keys, chosen, choices) == 0) == (remove is None)


@pytest.mark.parametrize("remove", [None, without_the_hash, without_delta, without_coins])
def test_a_table_shows_its_chooser_nothing_of_the_senders_digit(remove, monkeypatch):
    """Both digits are fixed. Then any part of the table that the chooser could unmask would give a relation."""
    seen, pads_of = defaultdict(list), Pads.__getitem__

    def recorded(pads, piece):
        seen[runtime().party].append(pads_of(pads, piece))
        return seen[runtime().party][-1]

    def main():
        digit = [[1], [0], [1], [0]] if runtime().party else [[0], [1], [1], [0]]
        return digits._look_up(0, np.tile(np.array(digit, np.uint8), 320))

    if remove:
        remove(monkeypatch)
    monkeypatch.setattr(Pads, "__getitem__", recorded)
    _, tap = tapped(main, dealer=False)
    held, tables = seen[0][0].reshape(4, 320).T, np.frombuffer(tap.payloads("party1", "party0")[-1], np.uint32)
    if remove is without_the_hash:  # then the unchosen pads are the chosen ones plus a constant
        assert relations(held, tables) >= 30
    assert (relations(held, tables) == 0) == (remove is None)


def test_the_sender_lacks_the_stream_that_hides_the_choices(monkeypatch):
    built, known = [], []
    build, rebuild = puncture.build, puncture.rebuild
    monkeypatch.setattr(puncture, "build", lambda pairs: built.append(build(pairs)) or built[-1])
    monkeypatch.setattr(puncture, "rebuild", lambda *parts: known.append(rebuild(*parts)) or known[-1])
    _, tap = tapped(mpc.gather, dealer=False)
    given = {leaf for leaves in known for leaf in leaves.values()}
    hidden = [[leaf for leaf in leaves if leaf not in given] for leaves, _ in built]
    assert [len(leaves) for leaves in hidden] == [1] * 2 * extension.BLOCKS
    assert not any(leaf in tap.sent(*link) for leaves, _ in built for leaf in leaves for link in LINKS)
    assert len({leaves.index(hole) for (leaves, _), (hole,) in zip(built, hidden, strict=True)}) > 8
