"""Every kind of model shows its links only sizes and noise, in all forms and under either trust."""

from functools import partial

import numpy as np
import pytest

import arbor_protocols as mpc
from arbor_protocols.core.forms import FAR, NEAR
from arbor_protocols.gates.held import choose, hold, tally
from arbor_protocols.trees.layout import Layout
from arbor_protocols.trees.settings import Settings
from tests.support.masks import assert_each_mask_is_needed, between_parties, corrections, reusing_masks
from tests.support.roles import held_by, tapped
from tests.support.tables import sample, train_table
from tests.support.transfers import without_the_hash
from tests.support.trust import WITH_DEALER, WITHOUT_DEALER, default_forms, has_dealer, within_trust
from tests.support.uniformity import flaws
from tools.reference import CASES

pytestmark = pytest.mark.usefixtures("fixed_keys")

TABLE = sample(10, ["gaps", "flag"], classes=3, bits=8)
TRAININGS = {
    "gb, classes, balanced weights": (TABLE.with_weights(), {"model": "gb", "trees": 1, "class_weight": "balanced"}),
    "gb, numbers": (TABLE.with_numbers(), {"model": "gb", "trees": 1, "bins": 8}),
    "gb, counts, monotone": (TABLE.with_counts()._replace(directions=(1, -1)), {"model": "gb", "trees": 1}),
    "gb, survival": (TABLE.with_times().with_weights(), {"model": "gb", "trees": 1, "depth": 1}),
    "rf, halves": (TABLE, {"model": "rf", "trees": 2, "features": 1, "min_leaf": 2}),
    "rf, numbers, weights": (TABLE.with_numbers().with_weights(), {"model": "rf", "trees": 2, "sampling": "bootstrap"}),
    "xt": (TABLE, {"model": "xt", "trees": 2, "features": 2, "class_weight": (1, 2, 3)}),
    "xt, capped": (TABLE, {"model": "xt", "trees": 2, "features": 2, "binning": "capped"}),
}
USES = [case for case in CASES if case.name in ("measure", "ballots") or "a choice between" in case.work]


def with_ways(cases):
    """Without a dealer the ways differ less, so there the cases take them in turn."""
    return pytest.mark.parametrize(
        ("case", "way"),
        [
            pytest.param(case, way, id=f"{name}, {way}")
            for place, (name, case) in enumerate(cases.items())
            for way in (*WITH_DEALER, WITHOUT_DEALER[place % 3])
        ],
        indirect=["way"],
    )


def on_zeros(protocol, data, **options):
    """Each party in turn holds all of it, so that an opening without a mask would be plain."""
    return [tapped(protocol, *map(np.zeros_like, data), share=held_by(party), **options)[1] for party in (0, 1)]


def assert_sizes_and_noise(protocol, data, **options):
    busy = tapped(protocol, *data, share=held_by(1), **options)[1]
    idle = tapped(protocol, *map(np.zeros_like, data), share=held_by(0), **options)[1]
    assert busy.outline() == idle.outline()
    assert not flaws(*between_parties(busy, idle))
    if has_dealer():
        assert not flaws(corrections(busy, idle), [])
        assert not any(tap.sent(party, "dealer") for tap in (busy, idle) for party in ("party0", "party1"))


def assert_secret_training(table, options):
    settings = within_trust(Settings.current(**{"depth": 2, "bins": 3} | options))
    layout = Layout(table.recipe(settings), 2, forms=default_forms(), dealer=has_dealer())
    assert_sizes_and_noise(train_table, table.inputs, layout=layout)


@with_ways(TRAININGS)
def test_a_training(case, way):
    assert_secret_training(*case)


def test_a_training_that_reuses_its_masks_or_leaves_its_pads_unhashed_is_noticed(way, monkeypatch):
    if has_dealer():
        reusing_masks(monkeypatch)
    else:
        without_the_hash(monkeypatch)
    with pytest.raises(AssertionError, match=r"(repeat|bias) in"):
        assert_secret_training(*TRAININGS["rf, halves"])


@with_ways({case.work.split(", ")[-1]: case for case in USES})
def test_a_model_in_use(case, way):
    values = np.random.default_rng(0)
    data = [values.integers(0, 2 if kind is bool else 4, shape).astype(kind) for shape, kind in case.inputs]
    assert_sizes_and_noise(case.protocol, [array[:, :4] if array.shape[-1] == 64 else array for array in data])


async def held_twice(bits, values, choice):
    held = await hold(bits, mpc.Ring(16))
    for _ in range(2):
        await mpc.gather(tally(held, values.narrow(mpc.Ring(16))), choose(held, choice))


NUMBERS = np.zeros(512, int)
GATES = {
    "held": (held_twice, [np.zeros((1, 4, 128), bool), np.zeros((1, 2, 128), int), np.zeros((1, 2, 4), bool)]),
    "geq": (partial(mpc.geq, bits=33), [NUMBERS, NUMBERS]),
    "eq": (partial(mpc.eq, bits=12), [NUMBERS, NUMBERS]),
    "truncate": (partial(mpc.truncate, shift=10, bits=32), [NUMBERS]),
}


@pytest.mark.parametrize("gate", GATES)
def test_removing_any_one_mask_of_a_table_or_a_held_matrix_is_noticed(gate, monkeypatch):
    def noticed():
        return flaws(*between_parties(*on_zeros(*GATES[gate], forms=FAR)))

    assert_each_mask_is_needed(monkeypatch, noticed)


@pytest.mark.parametrize("bits", [3, 11, 37])
def test_the_spare_bits_of_the_last_packed_elements_are_masked_or_cleared(bits):
    """Those travel to the whole byte. After `narrow`, a party's own value is still in the bits above the ring's."""

    def sent(protocol):
        def many(x):
            return mpc.gather(*(protocol(element.narrow(mpc.Ring(bits))) for element in x))

        payloads = tapped(many, np.full(64, -1), share=held_by(0), forms=NEAR)[1].payloads("party0", "party1")
        return np.frombuffer(b"".join(payloads), np.uint8).reshape(64, -1)[:, -1] >> bits % 8

    assert len(set(sent(mpc.mask).tolist())) > 2 ** (7 - bits % 8)
    assert not sent(mpc.reveal).any()
