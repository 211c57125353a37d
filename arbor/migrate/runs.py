"""What an earlier release left of an interrupted training.

Its files name their job and data by a hash. Those that are recognised are written again under today's.
"""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from arbor.errors import InputError
from arbor.migrate.jobs import Terms, former_terms
from arbor.storage import container
from arbor.storage.files import atomic
from arbor.text import printable
from arbor_net.handshake import fingerprint
from arbor_protocols.core.shares import Shared
from arbor_protocols.trees.recipe import Recipe
from arbor_protocols.trees.settings import SCORE_BITS, Settings

_KINDS = {".table": "table", ".record": "begun", ".wave": "wave", ".carry": "carry"}


def former_salt(key: bytes) -> str:
    """What a deployed party's key added to the hash."""
    return key.hex()


def upgrade_run(out: Path, party: int, terms: Terms, data: dict[str, Any], source: bytes) -> None:
    """`source` is today's hash of the job's `terms` and of the `data`: the `statements`, the `salt` and our `own`."""
    folder, mark = out / f"party{party}.waves", out / f"party{party}.ending"
    older = [path for path in folder.glob("*") if path.suffix in _KINDS and container.head_of(path)[1] == 1]
    if not older and not mark.is_file():
        return
    statements = [{"rows": s["rows"], "lots": s["share_files"], "columns": s["columns"]} for s in data["statements"]]
    rest = {"data": statements, "waves": None, "salt": data["salt"], "own": data["own"]}
    formers = {fingerprint(former | rest): former | rest for former in former_terms(terms)}
    if terms["model.epsilon"] and terms["data.id_column"] and terms["ids.match"] == "left":
        matched = {fingerprint(former | rest) for former in former_terms(terms | {"ids.match": "inner"})}
        if any(fields["source"] in matched for _, fields in _opened(older)):
            raise InputError(
                f"{printable(str(folder))}: holds a private training that was begun on the ids that both parties have, "
                'which is no longer the default.\nTo go on with it, write `match = "inner"` under [ids] in the job.'
            )
    if mark.is_file() and (content := mark.read_bytes())[-32:] in formers:
        with atomic(mark) as file:
            file.write(content[:-32] + source)
    # A private training may leave its number of trees to the budget, and its record narrows the search.
    totals = range(10, 101) if terms["model.trees"] == "auto" else [terms["model.trees"]]
    named = formers.keys() & {fields["source"] for _, fields in _opened(older)}
    found: dict[bytes, dict[str, Any]] = {name: {} for name in formers}
    cuts = [(trees, size) for trees in totals for size in _wave_sizes(older, trees)]
    for name, joined, (trees, size) in itertools.product(named or formers, {b"", _joined_in(folder)}, cuts):
        grown = {"waves": [min(size, trees - at) for at in range(0, trees, size)]}
        found[fingerprint(formers[name] | grown | ({"joined": joined} if joined else {}))] = {
            "joined": joined,
            "size": size,
        }
    for path, fields in _opened(older):
        if (more := found.get(fields["source"])) is not None:
            if "counts" in fields.get("forest", ()):
                fields["forest"].setdefault("ballots", None)  # under job format 1, a forest had none
            if path.suffix == ".carry" and terms["model.epsilon"] is None:
                if (scores := _scores(fields["carried"], terms)) is None:  # so the trees are grown again
                    continue
                fields["carried"] = (scores,)
            if path.suffix == ".record":  # the model followed from the exact rows, and ε was for an added row
                fields |= {"surplus": 0, "added_row": True}
            if terms["model.epsilon"] and terms["data.label_bound"]:
                _in_finer_steps(fields)
            container.store(path, _KINDS[path.suffix], fields | more | {"source": source})


def begun_on_exact_bounds(out: Path) -> bool:
    """Whether `arbor train` was stopped there in a private training whose bounds and categories had no noise."""
    record = out / "party0.waves" / "begun.record"
    return container.head_of(record)[1] == 1 and any(fields["begun"] for _, fields in _opened([record]))


def ledgers(folder: Path) -> list[Path]:
    """Each party had its own. They are read where they lie."""
    return [folder / f"party{party}.ledger" for party in (0, 1)]


def _in_finer_steps(fields: dict[str, Any]) -> None:
    """A private training learnt a number in steps 16 times as large."""
    if start := fields.get("start"):
        fields["start"] = [*start[:2], 16 * start[2]]
    if "carried" in fields:
        trees, scores = fields["carried"]
        finer = [[tests, [[16 * step] for (step,) in steps], weights] for tests, steps, weights in trees]
        fields["carried"] = finer, scores if scores is None else scores << 4


def _scores(scores: Shared, terms: Terms) -> Shared | None:
    """A number's scores were whole codes. Those of classes had no room for a start, which a few rings now lack.

    Under a subsample, rows now lie in an order that nobody knows, into which no party can bring its shares alone.
    """
    if terms["model.subsample"] < 1:
        return None
    if terms["data.label_bound"]:
        return scores << SCORE_BITS
    recipe = Recipe(Settings("gb", terms["model.trees"], learning_rate=terms["model.learning_rate"]), 1, (True,), 2)
    return scores if recipe.loss.ring(recipe.score_bound).bits <= scores.ring.bits else None


def grew_on_sorted_ids(folder: Path, source: bytes) -> bool:
    """Where both parties had the same ids, each sorted its rows by them, and the waves name no join."""
    waves = _opened(list(folder.glob("*.wave")))
    return any(fields["source"] == source and fields.get("joined") == b"" for _, fields in waves)


def _opened(paths: list[Path]) -> Iterator[tuple[Path, dict[str, Any]]]:
    """Those that are damaged are left for the run to tell of."""
    for path in paths:
        with suppress(InputError):
            with container.reading(path, _KINDS[path.suffix]) as fields:
                fields["source"] = bytes(fields["source"])
            yield path, fields


def _joined_in(folder: Path) -> bytes:
    return next((fields["attempt"] for _, fields in _opened([folder / "joined.table"])), b"")


def _wave_sizes(paths: list[Path], trees: int) -> set[int]:
    """How many trees a wave may have had. The last may have fewer than the others."""
    sizes = {1}
    for _, fields in _opened([path for path in paths if path.suffix == ".wave"]):
        held = len(fields["forest"]["features"])
        sizes |= {held, max(1, (trees - held) // max(1, fields["number"]))}
    return sizes
