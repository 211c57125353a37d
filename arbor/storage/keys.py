"""The files beside a job by which the roles know each other: ROLE.key, which is secret, and ROLE.crt."""

import os
from collections.abc import Iterable
from pathlib import Path

from arbor.errors import InputError
from arbor.storage.files import atomic
from arbor_net.tls import Identity, IdentityError, generate


def write_keys(job_path: Path, role: str, force: bool = False) -> tuple[Path, Path]:
    """Make a key and a certificate for `role`, and return their paths."""
    if job_path.is_dir() or not job_path.parent.is_dir():
        raise InputError(f"{job_path}: is not a job file. Name the job.toml beside which the key is to be kept.")
    key_path, certificate_path = job_path.parent / f"{role}.key", job_path.parent / f"{role}.crt"
    for path in (key_path, certificate_path):
        if os.path.lexists(path) and not force:
            raise InputError(f"{path}: exists already. To replace it, add --force, and send the others the new .crt.")
    key, certificate = generate(role)
    with atomic(certificate_path, mode=0o644) as certificate_file, atomic(key_path) as key_file:
        certificate_file.write(certificate)
        certificate_file.flush()  # a full disk must show before the old key is replaced
        key_file.write(key)
    return key_path, certificate_path


def load_identity(job_path: Path, role: str, peers: Iterable[str]) -> Identity:
    """The key of `role`, with its own and its peers' certificates, checked."""
    folder = job_path.parent
    ours = f"Make it with `arbor keygen {job_path} --role {role}`."
    key = _read(folder / f"{role}.key", ours)
    certificates = {role: _read(folder / f"{role}.crt", "Restore it, or make a new pair with `arbor keygen --force`.")}
    for peer in peers:
        theirs = f"Ask {peer} for the {peer}.crt that `arbor keygen` made there, and put it beside the job."
        certificates[peer] = _read(folder / f"{peer}.crt", theirs)
    identity = Identity(role, key, certificates)
    try:
        identity.check()
    except IdentityError as error:
        raise InputError(f"{folder / error.file}: {error.problem}") from None
    return identity


def _read(path: Path, advice: str) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. {advice}") from None
