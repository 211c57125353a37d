"""Storing a new model, so that neither party succeeds unless both hold their half."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from arbor.errors import InputError
from arbor.model.half import Half, half_path, load_half, write_half
from arbor.roles.checkpoints import discard_waves, waves_folder
from arbor.roles.messages import swap
from arbor.storage.files import atomic, check_free, make_folder, sync
from arbor.text import printable
from arbor_net.errors import PeerError
from arbor_net.link import Link

_ENDING = {"run": (None, bytes), "finished": bool, "all waves": bool}


@dataclass
class Earlier:
    """A half that is in the place of the new one. If the last exchange of its training failed, only one party knows."""

    half: Half
    out: Path
    refusal: InputError | None  # why we cannot train. It stands unless that training turns out to need concluding.

    @property
    def finished(self) -> bool:
        return not waves_folder(self.out, self.half.party).is_dir()


def check_model_place(out: Path, party: int, force: bool) -> None:
    """For a folder that takes both halves. Either party's waves show that the last training did not end."""
    check_free(half_path(out, party), force or any(waves_folder(out, either).is_dir() for either in (0, 1)))


def earlier_half(out: Path, party: int, force: bool) -> Earlier | None:
    """Refuses a place that is taken, unless by a half of ours: of that, the other party must be asked first."""
    path, refusal = half_path(out, party), None
    try:
        check_free(path, force or waves_folder(out, party).is_dir())
    except InputError as error:
        refusal = error
    with suppress(InputError):
        if not force and path.is_file() and (half := load_half(path)).party == party:
            return Earlier(half, out, refusal)
    if refusal:
        raise refusal
    return None


async def concluded(earlier: Earlier | None, all_waves: bool, peer: Link) -> Half | None:
    """Our half, if one party had finished its training and the other had all but cleared away the waves, as it now has.

    `all_waves` says that we hold each wave of today's job and data, so that the halves are the model that is asked for.
    """
    ours = {"run": earlier and earlier.half.run, "finished": bool(earlier and earlier.finished), "all waves": all_waves}
    theirs = await swap(peer, ours, _ENDING)
    if not earlier:
        return None
    unfinished = [side["all waves"] for side in (ours, theirs) if not side["finished"]]
    if theirs["run"] == earlier.half.run and unfinished == [True]:
        discard_waves(earlier.out, earlier.half.party)
        return earlier.half
    if earlier.refusal:
        raise earlier.refusal
    return None


async def commit(half: Half, out: Path, peer: Link) -> None:
    """Neither half takes its name before both are written, and neither party succeeds before both have."""
    path = half_path(out, half.party)
    make_folder(out)
    with atomic(path) as file:
        write_half(half, file)
        sync(file)
        await swap(peer, {"written": True}, {"written": bool})
        make_folder(waves_folder(out, half.party))  # even without waves, it shows that the end is not yet known
    try:
        await swap(peer, {"stored": True}, {"stored": bool})
    except PeerError as error:
        raise PeerError(
            error.role,
            f"{error}\n{printable(str(path))} is whole, but the other half may not be stored. "
            "Run the same commands again: they finish whatever is left.",
        ) from None
    discard_waves(out, half.party)
