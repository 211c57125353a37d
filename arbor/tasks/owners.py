"""Predictions for data owners. Each party adds a pad that only it and the owner can make, and the sum is opened."""

import hashlib
import re
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np

from arbor.errors import InputError
from arbor.model.answers import Asked
from arbor.pooling.holdings import ShareFile
from arbor.pooling.share_files import secret_path
from arbor.schema import Schema
from arbor.storage import container
from arbor.storage.files import make_folder
from arbor.text import printable
from arbor_net.scheduler import gather
from arbor_protocols.core.hollow import Array
from arbor_protocols.core.prg import KEY_BYTES, Prg
from arbor_protocols.core.runtime import runtime
from arbor_protocols.core.shares import Shared, concatenate
from arbor_protocols.gates.io import reveal


class Owner(NamedTuple):
    name: str
    sharing: bytes
    rows: int
    key: bytes  # of our part of its pad

    @classmethod
    def of(cls, file: ShareFile) -> "Owner":
        return cls(file.name, file.sharing, file.table.values.shape[1], file.key)


class Owners:
    """Those whose rows end the table of one run."""

    def __init__(self, owners: Iterable[Owner], run: bytes) -> None:
        self._owners, self._run, self._padded = list(owners), run, list[Shared]()
        self.rows = sum(owner.rows for owner in self._owners)

    @classmethod
    def unknown(cls, rows: int) -> "Owners":
        """For the planner."""
        return cls([Owner("", b"", rows, bytes(KEY_BYTES))], b"")

    async def receive(self, parts: list[Shared]) -> None:
        """Opens the parts of their rows' answers to both parties, under the pads."""
        if not all(one.key for one in self._owners):
            return
        padded = []
        for number, part in enumerate(parts):
            pads = [_pad(owner.key, self._run, number, part[:, : owner.rows]) for owner in self._owners]
            padded.append(part + concatenate(pads, axis=1))
        opened = await gather(*map(reveal, padded))
        if runtime().party is not None:
            self._padded = [part.holding(part.ring.encode(values)) for part, values in zip(parts, opened, strict=True)]

    def write(self, folder: Path, schema: Schema, asked: Asked) -> list[Path]:
        make_folder(folder)
        paths, stop = [], 0
        for owner in self._owners if self._padded else ():
            rows = slice(stop, stop := stop + owner.rows)
            fields = {"sharing": owner.sharing, "run": self._run, "schema": asdict(schema), "asked": asked._asdict()}
            paths.append(answers_path(folder, owner, self._owners))
            container.store(paths[-1], "answers", fields | {"parts": [x[:, rows] for x in self._padded]})
        return paths


class OwnAnswers(NamedTuple):
    values: Array  # as `answer` gives them
    schema: Schema
    asked: Asked
    ids: dict[str, list[str]]


def answers_path(folder: Path, owner: Owner, owners: Sequence[Owner]) -> Path:
    """The name is the owner's choice, so it may not lead out of the folder. Two that are alike are told apart."""

    def safe(one: Owner) -> str:
        return re.sub(r"[^\w. -]|^\.", "_", one.name)[:60]

    is_unique = sum(safe(one).casefold() == safe(owner).casefold() for one in owners) == 1
    return folder / (f"{safe(owner)}.answers" if is_unique else f"{safe(owner)}.{owner.sharing.hex()[:8]}.answers")


def open_answers(path: Path, shares: Path) -> OwnAnswers:
    if not secret_path(shares).exists():
        raise InputError(
            f"--shares {printable(str(shares))}: has no {secret_path(shares).name}. Name the folder that your "
            "`arbor share --task predict --out DIR` wrote."
        )
    with container.reading(secret_path(shares), "secret") as secret:
        sharing, (first, second), ids = secret["sharing"], secret["keys"], dict(secret["ids"])
    with container.reading(path, "answers") as fields:
        if fields["sharing"] != sharing:
            raise InputError(
                f"{printable(str(path))}: holds the answers for another owner, or for another sharing than that in "
                f"{printable(str(shares))}. Name the folder whose share files the parties used, or ask for your file."
            )
        run, parts = fields["run"], list[Any](fields["parts"])
        parts = [x - _pad(first, run, number, x) - _pad(second, run, number, x) for number, x in enumerate(parts)]
        values = np.concatenate([part.ring.decode(part.data) for part in parts]).astype(np.int64)
        return OwnAnswers(values, msgspec.convert(fields["schema"], Schema), Asked(**fields["asked"]), ids)


def _pad(key: bytes, run: bytes, number: int, like: Shared) -> Shared:
    """Both parties have a hand in `run`, so no pad serves twice."""
    stream = Prg(hashlib.sha256(key + run + bytes([number])).digest()[:KEY_BYTES])
    return like.holding(stream.draw(like.data.shape, like.ring.dtype))
