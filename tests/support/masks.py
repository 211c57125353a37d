"""What a `Tap` has heard that should be noise, and a way to spoil the masks that make it so."""

import itertools

import numpy as np

from arbor_protocols.core.runtime import Runtime

PARTIES = ("party0", "party1")


def between_parties(*taps):
    return [[payload for tap in taps for payload in tap.payloads(*link)] for link in itertools.permutations(PARTIES)]


def is_indices(payload):
    indices = np.frombuffer(payload, np.uint32, len(payload) // 4).tolist()
    return 4 * len(set(indices)) == len(payload) and max(indices, default=0) < 1 << 16


def corrections(*taps):
    """All but the permutations of `pick`, which are no noise and have a test of their own."""
    payloads = [payload for party in PARTIES for tap in taps for payload in tap.payloads("dealer", party)]
    return list(itertools.filterfalse(is_indices, payloads))


def spoil_masks(monkeypatch, spoil):
    """Each role masks with `spoil(its requests and masks so far)`. Gives those lists."""
    drawn = {}

    def spoiled(original):
        async def draw(role, *arguments):
            noise, earlier = await original(role, *arguments), drawn.setdefault(role, [])
            earlier.append((arguments, noise))
            return spoil(earlier)

        return draw

    for name in ("random", "random_of"):
        monkeypatch.setattr(Runtime, name, spoiled(getattr(Runtime, name)))
    return drawn


def without_masks(monkeypatch):
    spoil_masks(monkeypatch, lambda masks: np.zeros_like(masks[-1][1]))


def reusing_masks(monkeypatch):
    spoil_masks(monkeypatch, lambda masks: next(noise for request, noise in masks if request == masks[-1][0]))


def assert_each_mask_is_needed(monkeypatch, noticed, how_many=len):
    """Takes one away at a time: the first `how_many(requests)` of the role that asks for most."""
    lost = 0
    drawn = spoil_masks(monkeypatch, lambda masks: np.zeros_like(masks[-1][1]) if len(masks) == lost else masks[-1][1])
    assert not noticed()
    count = how_many([request for request, _ in max(drawn.values(), key=len)])
    assert count
    for lost in range(1, count + 1):
        assert noticed(), lost
