"""One party's record of its rounds, as JSON lines. It holds names, sizes and times, and never a value."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from time import perf_counter
from typing import Any, TextIO

from arbor_net import wire

FORMAT = 1
_FIELDS = ("openings", "sent_bits", "received_bits", "dealer_bits", "compute")


class Trace:
    """If the file cannot be written, the trace ends and `on_failure` hears why. The run is worth more, and goes on."""

    def __init__(self, file: TextIO, role: str, on_failure: Callable[[OSError], None] = lambda _: None) -> None:
        import structlog  # slow to import, and most runs write no trace

        self._log = structlog.wrap_logger(
            structlog.WriteLogger(file), [structlog.processors.JSONRenderer()], structlog.BoundLogger
        )
        self._on_failure, self._ended = on_failure, False
        self._spans: dict[str, dict[str, float]] = defaultdict(lambda: dict.fromkeys(_FIELDS, 0))
        self._rounds = 0
        self._origin = self._round_began = perf_counter()
        self._write("trace", format=FORMAT, role=role)

    def count(self, span: str, **amounts: float) -> None:
        for name, amount in amounts.items():
            self._spans[span][name] += amount

    def close_round(self, openings: Sequence[tuple[str, int, int]], wait: float) -> None:
        """Logs a round, given each opening's span and its bytes out and in."""
        for span, sent, received in openings:
            self.count(span, openings=1, sent_bits=8 * sent, received_bits=8 * received)
        totals = {name: sum(span[name] for span in self._spans.values()) for name in _FIELDS}
        now, framing = perf_counter(), 8 * wire.framing(len(openings))
        self._write(
            "round",
            round=self._rounds,
            start=round(self._round_began - self._origin, 6),
            compute=round(totals["compute"], 6),
            wait=round(max(wait, now - self._round_began - totals["compute"]), 6),  # for the dealer too
            openings=len(openings),
            sent_bits=totals["sent_bits"] + framing,
            received_bits=totals["received_bits"] + framing,
            dealer_bits=totals["dealer_bits"],
            spans={path: {**span, "compute": round(span["compute"], 6)} for path, span in self._spans.items()},
        )
        self._spans.clear()
        self._rounds += 1
        self._round_began = now

    def _write(self, event: str, **fields: Any) -> None:
        if self._ended:
            return
        try:
            self._log.msg(event, **fields)
        except OSError as error:
            self._ended = True
            self._on_failure(error)
