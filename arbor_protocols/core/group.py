"""The subgroup of prime order on Curve25519, from libsodium. Points and scalars are 32 bytes each.

A point has two forms. The Edwards form can be added. The Montgomery form, X25519's, can only be multiplied, at a third
of the cost. A point from a peer that is not fit for an operation raises `InvalidPointError`.
"""

import hashlib

from nacl import bindings as sodium
from nacl.exceptions import CryptoError

from arbor_protocols.core.prg import fresh_key

POINT_BYTES = 32


class InvalidPointError(ValueError):
    """Bytes that are no point of the group."""


def random_scalar() -> bytes:
    return sodium.crypto_core_ed25519_scalar_reduce(b"".join(fresh_key() for _ in range(4)))


def times_base(scalar: bytes) -> bytes:
    return sodium.crypto_scalarmult_ed25519_base_noclamp(scalar)


def times(scalar: bytes, point: bytes) -> bytes:
    """libsodium refuses all but the canonical Edwards form of a point of the group, other than zero."""
    try:
        return sodium.crypto_scalarmult_ed25519_noclamp(scalar, point)
    except CryptoError:
        raise InvalidPointError from None


def add(one: bytes, other: bytes) -> bytes:
    """Of two valid points."""
    return sodium.crypto_core_ed25519_add(one, other)


def subtract(one: bytes, other: bytes) -> bytes:
    """Of two valid points."""
    return sodium.crypto_core_ed25519_sub(one, other)


def hash_to_montgomery(message: bytes, purpose: bytes) -> bytes:
    """A point of the group whose logarithm nobody knows: Elligator 2 on a hash, with the cofactor cleared.

    A raw hash would not do. It lies on the curve or on its twist, and that bit of the message survives `blind`.

    It is BLAKE2b that is taken as the random oracle, and not this whole function: one Elligator map reaches only half
    of the curve, and anyone can tell which half. That is enough here, since a point is sent only once it is blinded.
    """
    digest = hashlib.blake2b(message, digest_size=POINT_BYTES, person=purpose).digest()
    return sodium.crypto_sign_ed25519_pk_to_curve25519(sodium.crypto_core_ed25519_from_uniform(digest))


def blind(scalar: bytes, point: bytes) -> bytes:
    """X25519 on a point in Montgomery form. Blinding by two scalars gives the same in either order."""
    try:
        return sodium.crypto_scalarmult(scalar, point)
    except CryptoError:  # the point has small order
        raise InvalidPointError from None
