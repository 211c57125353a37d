"""Storing a new model, so that neither party succeeds unless both hold their half."""

from pathlib import Path

from arbor.errors import RunError
from arbor.model.half import Half, half_path, write_half
from arbor.roles.checkpoints import discard_waves, waves_folder
from arbor.roles.messages import swap
from arbor.storage.files import atomic, check_free, make_folder, sync
from arbor.text import printable
from arbor_net.errors import PeerError
from arbor_net.link import Link


def check_model_place(out: Path, party: int, force: bool) -> None:
    """Waves that are still there show that the last training did not end, and may be taken up again."""
    check_free(half_path(out, party), force or waves_folder(out, party).is_dir())


async def commit(half: Half, out: Path, peer: Link) -> None:
    """Neither half takes its name before both are written, and neither party succeeds before both have."""
    path = half_path(out, half.party)
    make_folder(out)
    with atomic(path) as file:
        write_half(half, file)
        sync(file)
        await swap(peer, {"written": True}, {"written": bool})
    try:
        await swap(peer, {"stored": True}, {"stored": bool})
    except PeerError as error:
        raise RunError(
            f"{error}\n{printable(str(path))} is whole, but the other half may not be stored. Ask, or train again."
        ) from None
    discard_waves(out, half.party)
