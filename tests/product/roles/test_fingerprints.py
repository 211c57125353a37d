import re
import shutil

from arbor_net.link import ROLES
from arbor_net.tls import fingerprint, generate


def test_a_role_shows_the_fingerprints_that_its_peers_read_out(world):
    printed = world.arbor("keygen", "party0/job.toml", "--role", "party0", "--force").succeeds().out
    (read_out,) = re.findall(r"\b[0-9a-f]{4}(?:-[0-9a-f]{4}){5}\b", printed)
    for role in ROLES[1:]:
        shutil.copy(world.folder / "party0/party0.crt", world.folder / role)
    roles = world.run()
    for role in ROLES[1:]:
        assert f"connected to party0, whose fingerprint is {read_out}" in roles[role].err


def test_a_fingerprint_follows_the_certificate_and_not_its_line_ends():
    one, other = generate("party0")[1], generate("party0")[1]
    assert fingerprint(one) == fingerprint(one.replace(b"\n", b"\r\n")) != fingerprint(other)
