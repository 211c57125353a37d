"""The waves of trees that a party has finished, kept on disk so that a training can go on after a failure."""

import shutil
from collections.abc import Callable
from pathlib import Path

from arbor import stored
from arbor.errors import InputError
from arbor.files import make_folder
from arbor_protocols.trees.forest import Forest, merge


def waves_folder(out: Path, party: int) -> Path:
    return out / f"party{party}.waves"


class Waves:
    """`fingerprint` stands for the job and this party's data. Waves that were grown from others are dropped."""

    def __init__(self, folder: Path | None, fingerprint: bytes, note: Callable[[str], None]) -> None:
        self._folder, self._fingerprint = folder, fingerprint
        self._forests: dict[int, Forest] = {}
        self._attempts: dict[int, bytes] = {}  # halves fit together only if they come from the same attempt
        unusable = [path for path in (folder.glob("*.wave") if folder else ()) if not self._load(path)]
        if unusable:
            note(f"{len(unusable)} stored waves are damaged, or of other data or another job. They are grown again.")

    def statement(self) -> list[list[object]]:
        return [[number, attempt] for number, attempt in sorted(self._attempts.items())]

    def keep_common(self, theirs: list[list[object]]) -> tuple[int, ...]:
        self._attempts = {number: attempt for number, attempt in self._attempts.items() if [number, attempt] in theirs}
        self._forests = {number: self._forests[number] for number in self._attempts}
        return tuple(sorted(self._attempts))

    def add(self, number: int, attempt: bytes, forest: Forest) -> None:
        self._forests[number] = forest
        if self._folder:
            make_folder(self._folder)
            fields = {
                "fingerprint": self._fingerprint,
                "number": number,
                "attempt": attempt,
                "forest": forest._asdict(),
            }
            stored.store(self._folder / f"{number}.wave", "wave", fields)

    def merged(self) -> Forest:
        return merge([self._forests.pop(number) for number in sorted(self._forests)])

    def _load(self, path: Path) -> bool:
        try:
            with stored.reading(path, "wave") as fields:
                if fields["fingerprint"] != self._fingerprint:
                    return False
                self._forests[fields["number"]] = Forest(**fields["forest"])
                self._attempts[fields["number"]] = fields["attempt"]
        except InputError:
            return False
        return True


def discard_waves(out: Path, party: int) -> None:
    shutil.rmtree(waves_folder(out, party), ignore_errors=True)
