"""Gates that do the work of several rounds in one, from tables that the dealer makes of its masks.

Once a value is open under a mask, any function of it is a public choice among functions of the mask alone (Ishai et
al., "On the Power of Correlated Randomness in Secure Computation"). A table doubles with each bit, so it covers few.
"""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from arbor_protocols.core.hollow import Array, hollow, is_hollow
from arbor_protocols.core.ring import Z2
from arbor_protocols.core.runtime import runtime
from arbor_protocols.core.shares import Bits, Shared
from arbor_protocols.gates.masked import Masked, mask

Term = tuple[int, ...]


def takes_tables() -> bool:
    return runtime().forms.few_rounds and runtime().has_dealer


async def conjunctions(x: Bits, terms: Sequence[Term]) -> Bits:
    """For each term, the AND of those rows of x. Takes one round, and a dealt bit for each subset of a term."""
    role, hidden = runtime(), await mask(x)
    e, r = hidden.opened.data, hidden.mask.data
    subsets = _larger_subsets(tuple(terms))

    def products() -> Array:
        found: dict[Term, Array] = {(i,): row for i, row in enumerate(r)}
        for subset in subsets:
            found[subset] = found[subset[:-1]] & r[subset[-1]]
        return np.stack([found[subset] for subset in subsets])

    dealt = await role.deal(Z2, (len(subsets), *r.shape[1:]), products)
    if is_hollow(dealt):
        return x.holding(hollow((len(terms), *r.shape[1:])))
    shares: dict[Term, Array] = dict(zip(subsets, dealt, strict=True)) | {(i,): row for i, row in enumerate(r)}

    def product(of_values: Term, of_masks: Term) -> Array:
        """Each value is e XOR r, so its factor is taken apart in turn."""
        if not of_values:
            return shares[of_masks]
        first, rest = of_values[0], of_values[1:]
        if rest or of_masks:
            return np.asarray(product(rest, (*of_masks, first)) ^ (e[first] & product(rest, of_masks)))
        return np.asarray(r[first] if role.party else r[first] ^ e[first])

    return x.holding(np.stack([product(term, ()) for term in terms]))


@functools.cache
def _larger_subsets(terms: tuple[Term, ...]) -> list[Term]:
    """Of two or more rows, the smaller first. Each term is ascending."""
    sizes = range(2, max(map(len, terms)) + 1)
    return list(dict.fromkeys(s for size in sizes for term in terms for s in itertools.combinations(term, size)))


async def runs_of_masked(x: Masked[Shared], bits: int, digit: int) -> tuple[Bits, Bits]:
    """Of the sum `opened + mask`: the carry signals of each `digit` positions below the top one, and that one's XOR.

    Takes no round. For each digit of the mask, the dealer shares whether it is at least 1, 2, and so on.
    """
    role, count, steps = runtime(), -(-(bits - 1) // digit), (1 << digit) - 1
    opened = x.opened.own_bits(0, bits)
    words = opened.data.shape[1]

    def thermometers() -> Array:
        planes = x.mask.own_bits(0, bits).data
        first, *higher = _digits(planes[:-1], digit)
        at_least = first[None]
        for plane in higher:
            at_least = np.concatenate([at_least | plane, plane[None], at_least & plane])
        return np.concatenate([at_least.reshape(-1, words), planes[-1:]])

    dealt = await role.deal(Z2, (steps * count + 1, words), thermometers)
    if is_hollow(dealt):
        return opened.holding(hollow((2, count, words))), opened[-1]
    # Entry c says whether c + the mask's digit carries: c generates if it is set, and propagates if only the next is.
    table = np.zeros((steps + 2, count, words), Z2.dtype)
    table[1:-1], table[-1] = dealt[:-1].reshape(steps, count, words)[::-1], 0 if role.party else ~table[0]
    for plane in _digits(opened.data[:-1], digit)[::-1]:
        low, high = table[: len(table) // 2 + 1], table[len(table) // 2 :]
        table = low ^ ((low ^ high) & plane)
    table[1] ^= table[0]
    return opened.holding(table), opened[-1].holding(dealt[-1] if role.party else dealt[-1] ^ opened.data[-1])


def _digits(planes: Array, digit: int) -> Array:
    """Of shape (digit, digits, words). The lowest digit is filled up from below with zeros, which carry nothing."""
    filled = np.concatenate([np.zeros((-len(planes) % digit, planes.shape[1]), Z2.dtype), planes])
    return filled.reshape(-1, digit, planes.shape[1]).transpose(1, 0, 2)
