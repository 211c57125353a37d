"""Keys, certificates and the contexts made of them, with handshakes in memory."""

import ssl
import tempfile
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import msgpack
import pytest
from cryptography import x509

from arbor_net import tls
from arbor_net.errors import NetError
from arbor_net.tls import Identity, IdentityError, generate

PAIRS = {role: generate(role) for role in ("party0", "party1", "dealer")}


def identity(role: str, **certificates: bytes) -> Identity:
    return Identity(role, PAIRS[role][0], {name: pair[1] for name, pair in PAIRS.items()} | certificates)


def shake(client: ssl.SSLContext, server: ssl.SSLContext) -> tuple[ssl.SSLObject, ssl.SSLObject, int]:
    """Both ends after their handshake, and how many bytes are still on their way."""
    up, down = ssl.MemoryBIO(), ssl.MemoryBIO()
    ends = client.wrap_bio(down, up), server.wrap_bio(up, down, server_side=True)
    for end in ends * 2:
        with suppress(ssl.SSLWantReadError):
            end.do_handshake()
    return *ends, up.pending + down.pending


def test_a_handshake_is_mutual_and_nothing_follows_it():
    party, dealer = identity("party1"), identity("dealer")
    client, server, left = shake(party.context(["dealer"], server=False), dealer.context(PAIRS, server=True))
    assert (client.version(), party.role_of(client), dealer.role_of(server), left) == ("TLSv1.3", "dealer", "party1", 0)


def test_an_older_tls_is_refused():
    client = identity("party0").context(["dealer"], server=False)
    client.minimum_version = client.maximum_version = ssl.TLSVersion.TLSv1_2
    with pytest.raises(ssl.SSLError, match="UNSUPPORTED_PROTOCOL"):
        shake(client, identity("dealer").context(["party0"], server=True))


def test_a_client_without_a_certificate_is_refused():
    client = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    client.check_hostname = False
    client.load_verify_locations(cadata=PAIRS["dealer"][1].decode())
    with pytest.raises(ssl.SSLError, match="PEER_DID_NOT_RETURN_A_CERTIFICATE"):
        shake(client, identity("dealer").context(["party0"], server=True))


def test_a_certificate_lasts_as_long_as_asked_and_allows_for_a_slow_clock():
    certificate, now = x509.load_pem_x509_certificate(generate("dealer", days=30)[1]), datetime.now(UTC)
    assert round((certificate.not_valid_after_utc - now) / timedelta(days=1)) == 30
    assert round((certificate.not_valid_before_utc - now) / timedelta(days=1)) == -1


def test_an_identity_is_plain_data_and_does_not_show_its_key():
    ours = identity("party0")
    assert Identity(**msgpack.unpackb(msgpack.packb(vars(ours)))) == ours
    assert repr(ours) == "Identity(role='party0')"


def test_a_certificate_survives_mail_and_windows():
    dealer = identity("dealer", party0=b"\xef\xbb\xbf" + PAIRS["party0"][1].replace(b"\n", b"\r\n") + b"\r\nRegards")
    dealer.check()
    _, server, _ = shake(identity("party0").context(["dealer"], server=False), dealer.context(PAIRS, server=True))
    assert dealer.role_of(server) == "party0"


@pytest.mark.parametrize(
    ("broken", "message"),
    [
        (replace(identity("party0"), key=PAIRS["party1"][0]), "party0.key: does not belong to party0.crt"),
        (replace(identity("party0"), key=b""), "party0.key: is not an unencrypted PEM key"),
        (identity("party0", dealer=PAIRS["dealer"][1][:200]), "dealer.crt: is not a PEM certificate"),
        (identity("party0", dealer=PAIRS["dealer"][0]), "dealer.crt: is not a PEM certificate"),
        (identity("party0", party1=generate("party1", days=-1)[1]), r"party1.crt: expired on .* --role party1 --force"),
        (identity("party0", dealer=PAIRS["party1"][1]), "dealer.crt: is the same certificate as party1.crt"),
    ],
)
def test_the_check_names_the_file_and_the_problem(broken, message):
    with pytest.raises(IdentityError, match=message):
        broken.check()


def test_the_check_suspects_the_clock_if_a_certificate_is_from_the_future(monkeypatch):
    class LastWeek:
        @staticmethod
        def now(zone):
            return datetime.now(zone) - timedelta(days=7)

    monkeypatch.setattr(tls, "datetime", LastWeek)
    with pytest.raises(IdentityError, match=r"party0\.crt: is not valid until .* clock"):
        identity("party0").check()


def test_the_key_is_never_on_disk_in_the_clear(tmp_path, monkeypatch):
    load, seen = ssl.SSLContext.load_cert_chain, []

    def watch(context, path, **options):
        seen.extend(file.read_bytes() for file in tmp_path.iterdir())
        load(context, path, **options)

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(ssl.SSLContext, "load_cert_chain", watch)
    identity("party0").context(["dealer"], server=False)
    (content,) = seen
    assert b"BEGIN ENCRYPTED PRIVATE KEY" in content
    assert b"BEGIN PRIVATE KEY" not in content
    assert not list(tmp_path.iterdir())


def test_no_room_for_the_temporary_file_is_a_clear_error(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    with pytest.raises(NetError, match="TMPDIR"):
        identity("party0").context(["dealer"], server=False)
