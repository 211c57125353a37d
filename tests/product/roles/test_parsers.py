"""Whatever is in a stored file or a peer's notice, the outcome is a value or an error of ours."""

import hashlib
from contextlib import suppress

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from arbor.data import ReadOptions
from arbor.errors import InputError
from arbor.job import Job
from arbor.pooling import arrangement_of, read_holdings
from arbor.pooling.holdings import Holdings
from arbor.pooling.share_files import write_shares
from arbor.roles.checkpoints import Origin, Waves
from arbor.roles.dealer import play_dealer
from arbor.roles.material import Material, write_material
from arbor.roles.observer import Observer
from arbor.roles.party import Request, play_party
from arbor.storage import container
from arbor.tasks import Spec, Train, task_of
from arbor_net import loop
from arbor_net.errors import NetError, PeerError
from arbor_net.handshake import agree
from arbor_net.link import memory_links
from arbor_protocols.simulation import split
from arbor_protocols.trees.draws import Draws
from arbor_protocols.trees.forest import Forest
from arbor_protocols.trees.settings import Settings
from tests.support.strategies import examples
from tests.support.world import SCHEMA, encoded, patients

JOB = Job(SCHEMA, Settings(trees=1, depth=1, features=1))
NAMES = {"share": "party0.share", "wave": "0.wave", "material": "party0.material"}
seeded = examples(150)
plain_data = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**63)
    | st.floats()
    | st.text(max_size=5)
    | st.binary(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=5), inner, max_size=3),
    max_leaves=5,
)


def ignore(_):
    pass


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    rows = encoded(patients(12), SCHEMA)
    write_shares(rows, JOB, Train.use, "rows", folder)
    loop.run(write_material(task_of(JOB, Spec("train", 12)), Draws(), folder))
    waves = Waves(1, ignore)
    waves.store_in(folder, Origin(b"source", b"", 1))
    waves.add(0, b"attempt", Forest(*(split(part)[0] for part in ([[[1, 2]] * 3], [[0]], [[[5]]]))))
    (folder / "trial").mkdir()
    return folder


def is_accepted(folder, kind, content):
    path = folder / "trial" / NAMES[kind]
    path.write_bytes(content)
    if kind == "wave":
        waves = Waves(1, ignore)
        waves.store_in(path.parent, Origin(b"source", b"", 1))
        return bool(waves.statement().waves)
    with suppress(InputError):
        if kind == "share":
            holdings = read_holdings([path], JOB, 0, Train.use, ReadOptions(), ignore)
            arrangement_of(JOB, Train.use).pool(holdings, 0, [holdings.statement()] * 2)
        else:
            Material(path, JOB, 0, folder / "ledger")
        return True
    return False


@pytest.mark.parametrize("kind", NAMES)
@seeded
@given(data=st.data())
def test_any_damage_is_refused(originals, kind, data):
    whole = (originals / NAMES[kind]).read_bytes()
    start = data.draw(st.integers(0, len(whole)))
    damaged = whole[:start] + data.draw(st.binary(max_size=4)) + whole[data.draw(st.integers(start, len(whole))) :]
    assert is_accepted(originals, kind, whole)
    assert is_accepted(originals, kind, damaged) == (damaged == whole)


@pytest.mark.parametrize("kind", NAMES)
@seeded
@given(back=st.integers(1, 250), byte=st.integers(0, 255))
def test_a_description_altered_under_a_true_checksum_raises_nothing_else(originals, kind, back, byte):
    content = bytearray((originals / NAMES[kind]).read_bytes()[:-32])
    content[-back % len(content)] = byte
    is_accepted(originals, kind, content + hashlib.sha256(content).digest())


@pytest.mark.parametrize("kind", NAMES)
@seeded
@given(data=st.data())
def test_a_field_of_any_form_raises_nothing_else(originals, kind, data):
    with container.reading(originals / NAMES[kind], kind) as fields:
        pass
    fields[data.draw(st.sampled_from(sorted(fields)))] = data.draw(plain_data)
    container.store(originals / "forged", kind, fields)
    is_accepted(originals, kind, (originals / "forged").read_bytes())


def altered(data, notice):
    """With one field, at any depth, replaced or left out."""
    name = data.draw(st.sampled_from(sorted(notice)))
    if isinstance(notice[name], dict) and data.draw(st.booleans()):
        return notice | {name: altered(data, notice[name])}
    rest = {other: value for other, value in notice.items() if other != name}
    return rest | data.draw(st.fixed_dictionaries({}, optional={name: plain_data}))


@seeded
@given(data=st.data())
def test_a_party_blames_a_peer_whose_notice_is_malformed(data):
    async def main():
        ours, theirs = memory_links("party0", "party1")

        async def peer():
            await agree([theirs], JOB.terms())
            await theirs.send_notice(altered(data, await theirs.receive_notice()))
            await theirs.receive_notice()
            await theirs.send_notice({"waves": None})

        await loop.together(play_party(Request(0, JOB, "train", Holdings()), ours, None, Observer()), peer())

    with pytest.raises((NetError, InputError)):
        loop.run(main())


@pytest.mark.parametrize("change", [{"rows": -1}, {"rows": "9"}, {"model": None}, {"finished": [[]]}])
async def test_the_dealer_blames_a_party_whose_spec_is_malformed(change):
    links = [memory_links("dealer", role) for role in ("party0", "party1")]

    async def party(link, spec):
        await agree([link], JOB.terms())
        await link.send_notice({"spec": spec})

    spec = msgspec.to_builtins(Spec("train", 9))
    dealer = play_dealer(JOB, [ours for ours, _ in links], None, Observer())
    with pytest.raises(PeerError, match="party1 sent a notice that is not the one due"):
        await loop.together(dealer, party(links[0][1], spec), party(links[1][1], spec | change))
