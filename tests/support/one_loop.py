"""A run of the real roles in one event loop, and an observer that can stop it."""

from arbor.data import ReadOptions
from arbor.data.notes import silent
from arbor.pooling import read_holdings
from arbor.roles.dealer import play_dealer
from arbor.roles.observer import Observer
from arbor.roles.party import Request, play_party
from arbor.tasks import TASKS
from arbor_net.link import ROLES, memory_links, mesh
from arbor_net.loop import together
from arbor_protocols.trees.draws import Draws
from tests.support.world import PARTIES, SEED


class Stopped(Exception):
    pass


class Notes(Observer, list):
    """Stops the run once the note `stop_at` has come so many `times`."""

    def __init__(self, stop_at=None, times=1):
        self._stop = stop_at, times

    def __bool__(self):
        return True

    def note(self, text):
        self.append(text)
        if (text, self.count(text)) == self._stop:
            raise Stopped


def request_of(party, job, files, task="train", **fields):
    return Request(party, job, task, read_holdings(files, job, party, TASKS[task].use, ReadOptions(), silent), **fields)


async def play(requests, notes=None, connect=memory_links, seed=SEED):
    """Each party's result. The `seed` is the dealer's."""
    links = mesh(ROLES, connect)
    roles = [play_dealer(requests[0].job, list(links["dealer"].values()), Draws(seed), Observer())]
    for request, role in zip(requests, PARTIES, strict=True):
        roles.append(play_party(request, *links[role].values(), notes or Observer()))
    return (await together(*roles))[1:]
