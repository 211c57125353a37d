"""SoftSpokenOT and its hash again, straight from their definitions, one bit and one block at a time.

It shares no code with the real one. Keys are Python integers.
"""

import hashlib

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

K, BLOCKS = 4, 32


def aes(key, block):
    return int.from_bytes(Cipher(algorithms.AES(key), modes.ECB()).encryptor().update(block), "little")


def leaf(first_keys, x):
    node = first_keys[x & 1]
    for level in range(1, K):
        node = hashlib.sha256(b"child" + node + bytes([x >> level & 1])).digest()[:16]
    return node


def stream(seed, length):
    """AES in counter mode, as a list of bits."""
    blocks = [aes(seed, counter.to_bytes(16, "big")) for counter in range(length // 128 + 1)]
    return [blocks[i // 128] >> i % 128 & 1 for i in range(length)]


def extend(base_pairs, delta, choices):
    """The chooser's message as rows of bits, its keys, and the sender's keys for the choice 0."""
    message, chosen, zeros = [], [0] * len(choices), [0] * len(choices)
    for block in range(BLOCKS):
        streams = [stream(leaf(base_pairs[K * block], x), len(choices)) for x in range(2**K)]
        hole, row = delta >> K * block & 2**K - 1, []
        for i, choice in enumerate(choices):
            u = v = w = 0
            for x in range(2**K):
                u ^= streams[x][i]
                v ^= x * streams[x][i]
                if x != hole:
                    w ^= (x ^ hole) * streams[x][i]
            row.append(u ^ choice)
            chosen[i] |= v << K * block
            zeros[i] |= (w ^ hole * row[i]) << K * block
        message.append(row)
    return message, chosen, zeros


def hashed(key, x, i):
    inner = aes(key, x.to_bytes(16, "little"))
    return aes(key, (inner ^ (i << 64 | i)).to_bytes(16, "little")) ^ inner
