"""The carries of whole digits from one table each: the first layer of the millionaires' protocol in Rathee et al.,
"CrypTFlow2: Practical 2-Party Secure Inference".

The sender tabulates its answer to each digit that the chooser might hold. Every bit of that digit makes one transfer,
and an entry is masked by one pad from each, as in Naor and Pinkas, "Oblivious Transfer and Polynomial Evaluation". Any
other entry differs from the chooser's in some bit, so a pad that the chooser lacks hides it.
"""

import numpy as np

from arbor_net.scheduler import gather
from arbor_protocols.core.hollow import Array, hollow
from arbor_protocols.core.ring import Ring
from arbor_protocols.core.runtime import runtime
from arbor_protocols.core.shares import Bits, concatenate
from arbor_protocols.core.two_party import most_transfers, transfer
from arbor_protocols.gates.oblivious.pieces import in_halves, pieces

DIGIT_BITS = 4  # sends the fewest bytes for each bit, with the gates that join the digits

_FEW = 1 << 16  # bits. For fewer, filling up a short digit costs less time than treating it apart.
_TABLES = Ring(32)  # holds two signals for each of 16 digits
# For each bit of a digit, the places in a table of the entries that have it set.
_WITH_ONE = np.array([0xAAAAAAAA, 0xCCCCCCCC, 0xF0F0F0F0, 0xFF00FF00], np.uint32)[:, None]


async def runs_of_digits(own: Bits) -> Bits:
    """Whether each digit of the two parties' bit planes generates a carry, and whether it propagates one.

    Of shape (2, digits, values), lowest digit first. Takes two rounds, and one transfer for each bit.
    """
    if own.size < _FEW and (spare := -len(own) % DIGIT_BITS):  # zeros below the lowest bit change no carry
        own = concatenate([own[[0] * spare].zeros(), own])
    whole = len(own) - len(own) % DIGIT_BITS
    groups = [(own[:whole], DIGIT_BITS), (own[whole:], len(own) - whole)]
    return concatenate(await gather(*(_signals(planes, width) for planes, width in groups if len(planes))), axis=1)


async def _signals(planes: Bits, width: int) -> Bits:
    digits = len(planes) // width
    count = planes.size // len(planes)
    flat, parts = planes.reshape(len(planes), count), []
    step = max(64, 2 * most_transfers(runtime().forms) // len(planes) // 64 * 64)
    for at in range(0, max(count, 1), step):
        some = flat[..., at : at + step].unpacked()
        bits = some.reshape(digits, width, some.shape[1]).swapaxes(0, 1).reshape(width, -1)
        parts.append(Bits.packing((await in_halves(_look_up, bits)).reshape(2, digits, some.shape[1])))
    return concatenate(parts, axis=2).reshape(2, digits, *planes.shape[1:])


async def _look_up(chooser: int, bits: Array) -> Array:
    """Shares of both signals, (2, count), for digits of shape (width, count)."""
    role, (width, count) = runtime(), bits.shape
    ring, entries = Ring(2 << width), 1 << width  # a table has a bit for each entry's generate, then for its propagate
    keys = await transfer(chooser, bits)
    pads = await keys.stretch(_TABLES, 1)
    coins = await role.random_of(1 - chooser, Ring(8), (2, count))
    if role.party is None:
        await role.swap([(ring, hollow((count,)))], 1 - chooser)
        return coins

    digit = np.bitwise_or.reduce(bits * (1 << np.arange(width, dtype=np.uint8))[:, None]).astype(np.uint32)
    mask, sends = np.zeros(count, np.uint32), role.party != chooser
    for piece in pieces(bits.shape, pads.at_once):
        pad = pads[piece.flat].reshape(-1, *piece.shape)
        with_one = piece.of(_WITH_ONE[:width])
        part = piece.of(mask[None])
        part ^= np.bitwise_xor.reduce(pad[0] & ~with_one | pad[1] & with_one if sends else pad[0])
    if sends:
        coins &= 1
        await role.swap([(ring, ring.cast(_tables(digit, coins, entries) ^ mask))], role.party)
        return coins
    (tables,) = await role.swap([(ring, hollow((count,)))], 1 - chooser)
    entry = (tables ^ mask) >> digit
    return np.stack([entry & 1, entry >> entries & 1], dtype=np.uint8)


def _tables(digit: Array, coins: Array, entries: int) -> Array:
    """Each entry is XORed with the coins, which the sender keeps as its shares."""
    ones = np.uint32((1 << entries) - 1)
    propagates = np.uint32(1 << (entries - 1)) >> digit  # the one entry that fills the digit up
    generates = ones & -(propagates << 1)  # those above it
    return np.asarray((generates ^ coins[0] * ones) | (propagates ^ coins[1] * ones) << entries)
