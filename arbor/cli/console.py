"""The terminal: results go to stdout; notes, progress and errors go to stderr."""

import gc
import os
import signal
import sys
from collections.abc import Callable
from typing import Any, NoReturn

import click

from arbor.cli.streams import settle_streams
from arbor.job import Job
from arbor.processes.failures import explain
from arbor.roles.observer import Observer
from arbor.tasks import Order
from arbor.tasks.plan import count_rounds
from arbor.units import traffic_size
from arbor_net.cost import Cost


def run_command(command: click.Command, name: str) -> NoReturn:
    """Exits with 0, with 2 for bad input or usage, or with 1 for a failed run, and never with a traceback."""
    settle_streams()
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.default_int_handler)
    try:
        status = command.main(prog_name=name, standalone_mode=False, help_option_names=["-h", "--help"])
        sys.stdout.flush()
    except click.ClickException as error:
        error.show()
        status = error.exit_code
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 1
    except (Exception, KeyboardInterrupt) as error:
        status = complain(KeyboardInterrupt() if isinstance(error, click.Abort) else error)
    gc.freeze()  # spares the interpreter a last look at every object
    sys.exit(status or 0)


def complain(error: BaseException) -> int:
    """Says it once, although a party complains both before it withdraws and as it ends."""
    status, message = explain(error)
    if not vars(error).get("told"):
        note(f"error: {message}")
    vars(error)["told"] = True
    return status


def note(text: str) -> None:
    click.echo(text, err=True)


class Progress(Observer):
    """Notes, and on a terminal a bar that counts rounds."""

    def __init__(self) -> None:
        self._bar: Any = None

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        self.end()

    def note(self, text: str) -> None:
        if self._bar is None:
            note(text)
        else:
            self._bar.write(text, sys.stderr)

    def begin(self, job: Job, order: Order) -> None:
        self._show(order.task, lambda: count_rounds(job, order))

    def begin_matching(self, rounds: int) -> None:
        self._show("match ids", lambda: rounds)

    def _show(self, name: str, rounds: Callable[[], int | None]) -> None:
        self.end()
        if sys.stderr.isatty():
            from tqdm import tqdm

            self._bar = tqdm(desc=name, total=rounds(), unit=" rounds", leave=False)

    def advance(self, rounds: int = 1) -> None:
        if self._bar is not None:
            self._bar.update(rounds)

    def end(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None


def cost_lines(cost: Cost, seconds: float | None = None) -> list[tuple[str, str]]:
    each = ", ".join(f"{role} {traffic_size(size)}" for role, size in cost.bytes.items())
    lines = [("rounds", f"{cost.rounds:,}"), ("bytes", f"{traffic_size(sum(cost.bytes.values()))} ({each})")]
    return lines if seconds is None else [*lines, ("seconds", f"{seconds:.2f}")]


def show(lines: list[tuple[str, str]], *, err: bool = False) -> None:
    for name, value in lines:
        click.echo(f"{name:<9} {value}", err=err)
