"""The waves of trees that a party has finished, kept on disk so that a training can go on after a failure."""

import shutil
from collections.abc import Callable
from pathlib import Path

from arbor.errors import InputError
from arbor.storage import container
from arbor.storage.files import make_folder
from arbor_protocols.core.ring import Z64
from arbor_protocols.trees.forest import Forest, merge


def waves_folder(out: Path, party: int) -> Path:
    return out / f"party{party}.waves"


class Waves:
    """A training has `count` of them. Two halves of a wave fit together only if they come from the same attempt."""

    def __init__(self, count: int, note: Callable[[str], None]) -> None:
        self._count, self._note = count, note
        self._folder: Path | None = None
        self._source = b""
        self._forests: dict[int, Forest] = {}
        self._attempts: dict[int, bytes] = {}

    def store_in(self, folder: Path, source: bytes) -> None:
        """Takes up the waves there that were grown from `source`, which stands for the job and this party's data."""
        self._folder, self._source = folder, source
        if unusable := sum(not self._load(path) for path in folder.glob("*.wave")):
            self._note(f"stored waves that are damaged, or of other data or another job, are grown again: {unusable}")

    def statement(self) -> list[list[object]]:
        return [[number, attempt] for number, attempt in sorted(self._attempts.items())]

    def keep_common(self, theirs: list[object]) -> tuple[int, ...]:
        """Drops the waves whose other halves are not in the other party's statement, and names the rest."""
        common = tuple(sorted(number for number, attempt in self._attempts.items() if [number, attempt] in theirs))
        if lone := len(self._attempts) - len(common):
            self._note(f"stored waves that the other party does not hold are grown again: {lone}")
        if common:
            self._note(f"going on from {len(common)} of {self._count} waves that both parties hold")
        self._forests = {number: self._forests[number] for number in common}
        return common

    def add(self, number: int, attempt: bytes, forest: Forest) -> None:
        self._forests[number] = forest
        if self._folder:
            make_folder(self._folder)
            fields = {"source": self._source, "number": number, "attempt": attempt, "forest": forest._asdict()}
            container.store(self._folder / f"{number}.wave", "wave", fields)
        if self._count > 1:
            self._note(f"wave {number + 1} of {self._count} is grown")

    def merged(self) -> Forest:
        return merge([self._forests.pop(number) for number in sorted(self._forests)])

    def _load(self, path: Path) -> bool:
        try:
            with container.reading(path, "wave") as fields:
                number, attempt = range(self._count).index(fields["number"]), bytes.fromhex(fields["attempt"].hex())
                forest = Forest(**fields["forest"])
                if fields["source"] != self._source or any(part.ring != Z64 for part in forest):
                    return False
        except InputError:
            return False
        self._forests[number], self._attempts[number] = forest, attempt
        return True


def discard_waves(out: Path, party: int) -> None:
    shutil.rmtree(waves_folder(out, party), ignore_errors=True)
