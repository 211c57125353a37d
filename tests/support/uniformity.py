"""Looks for structure in bytes that should be uniformly random."""

import itertools
import math

import numpy as np

_FALSE_ALARM = 1e-18  # of one bit position, in one view of one opening
_MOST_WORDS = 512


def _words(payload):
    return np.frombuffer(payload, np.uint64, len(payload) // 8)


def _combinations(one, other, operation):
    """In each of the rings that the words might hold."""
    size = min(len(one), len(other))
    one, other = one[:size], other[:size]
    return [one ^ other, *(operation(one.view(t), other.view(t)).view(np.uint64) for t in ("u1", "u2", "u4", "u8"))]


def _biased(views):
    """Whether some bit position is further from fair than Hoeffding's inequality allows."""
    if not (count := min(len(views[0]), _MOST_WORDS)) > 2 * math.log(2 / _FALSE_ALARM):
        return False
    bits = np.unpackbits(np.stack([view[:count] for view in views]).view(np.uint8)).reshape(len(views), count, 64)
    return abs(bits.sum(1, np.uint16) - count / 2).max() > math.sqrt(count * math.log(2 / _FALSE_ALARM) / 2)


def _repeats(views):
    """Whether a word comes twice, or is constant. Among 2**20 random words, that has a chance of 2**-25."""
    words = np.sort(np.concatenate([np.array([0, 2**64 - 1], np.uint64), *views]))
    return (words[1:] == words[:-1]).any()


def flaws(first, second):
    """What is not uniform in two lists of payloads, alone or as the two halves of each opening."""
    found, streams = set(), {"first": list(map(_words, first)), "second": list(map(_words, second))}
    openings = [_combinations(*halves, np.add) for halves in zip(*streams.values(), strict=False)]
    streams |= {f"joined {i}": list(views) for i, views in enumerate(zip(*openings, strict=True))}
    for name, views in streams.items():
        if any(_biased([view]) for view in views):
            found.add(f"bias in {name}")
        if _repeats(views):
            found.add(f"repeat in {name}")
        # Sorting by size, which is stable, brings together the openings that could share a mask.
        neighbours = itertools.chain(itertools.pairwise(views), itertools.pairwise(sorted(views, key=len)))
        if any(_biased(_combinations(*pair, np.subtract)) for pair in neighbours if min(map(len, pair)) > 64):
            found.add(f"bias between openings in {name}")
    if _repeats(streams["first"] + streams["second"]):
        found.add("repeat across the two")
    counts = np.bincount(np.frombuffer(b"".join([*first, *second]), np.uint8), minlength=256)
    if counts.sum() > 2560 and ((counts - counts.mean()) ** 2).sum() / counts.mean() > 500:  # χ², 255 degrees
        found.add("uneven bytes")
    return found
