"""Which of several equivalent forms the protocols take. Rounds, bytes and time depend on it, and no result does."""

from typing import NamedTuple


class Forms(NamedTuple):
    """All roles of a run take the same. The defaults give the gates of job format 1, as stored material needs."""

    lean: bool = False  # trees hold their candidates as bits, find bins by search, and score in the narrowest ring
    packed: bool = False  # ring elements travel at their true width, and not at that of their storage
    digits: int = 1  # of a quotient, found in one step
    fan_in: int = 2  # bits that one round can AND, and runs of carries that it can join
    players: int = 2  # in a group of a large tournament


FIRST = Forms()
NEAR = Forms(lean=True, packed=True)  # the least work and bytes
FAR = Forms(lean=True, packed=True, digits=3, fan_in=4, players=6)  # the fewest rounds
