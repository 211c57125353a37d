"""The event loop."""

import asyncio
from collections.abc import AsyncIterator, Coroutine, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from typing import Any, TypeVar

T = TypeVar("T")

_DEEPEST_NESTING = 8


def run(main: Coroutine[Any, Any, T]) -> T:
    """Runs `main` on a loop of its own: in another thread if this one already has a loop, as in Jupyter."""
    loop = _new_loop()
    task = loop.create_task(main)
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:
        with ThreadPoolExecutor(1) as thread:
            try:
                return thread.submit(_drive, loop, task).result()
            finally:  # an interrupt reaches this thread alone
                with suppress(RuntimeError):
                    loop.call_soon_threadsafe(task.cancel)
    return _drive(loop, task)


def _drive(loop: asyncio.AbstractEventLoop, task: asyncio.Task[T]) -> T:
    try:
        # Not asyncio.run: that defers Ctrl-C to the next await, and a role can compute for long without one.
        return loop.run_until_complete(task)
    finally:
        _unwind(task)
        loop.close()


def _unwind(task: asyncio.Task[Any]) -> None:
    """Lets the task clean up. An interrupt stops the loop anew in each of the nested tasks that it passes through."""
    task.cancel()
    ended = asyncio.gather(task, return_exceptions=True)
    for _ in range(_DEEPEST_NESTING):
        with suppress(KeyboardInterrupt):
            task.get_loop().run_until_complete(ended)
            return


def _new_loop() -> asyncio.AbstractEventLoop:
    try:
        import uvloop
    except ImportError:
        return asyncio.SelectorEventLoop()
    return uvloop.new_event_loop()


async def together(*coroutines: Coroutine[Any, Any, T]) -> list[T]:
    """Runs tasks side by side. The first failure cancels the rest and is raised as it is."""
    async with _tasks(coroutines) as tasks:
        return await asyncio.gather(*tasks)


async def first(*coroutines: Coroutine[Any, Any, T]) -> T:
    """The outcome of whichever ends first. The rest are cancelled."""
    async with _tasks(coroutines) as tasks:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        return next(task for task in tasks if task.done()).result()


@asynccontextmanager
async def _tasks(coroutines: Iterable[Coroutine[Any, Any, T]]) -> AsyncIterator[list[asyncio.Task[T]]]:
    tasks = [asyncio.create_task(coroutine) for coroutine in coroutines]
    try:
        yield tasks
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
