"""Waiting on the event loop, and running one."""

import asyncio
import gc
import socket
import sys
import time
from collections.abc import Callable, Coroutine, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

T = TypeVar("T")

# A stopwatch is read at least every 0.2 s, so a longer gap means that this process was stalled.
_LONGEST_COUNTED_GAP_S = 0.25


class Event:
    """An event that wakes one waiter and then clears itself. If nobody waits, it stays set for the next."""

    def __init__(self) -> None:
        self._event = asyncio.Event()

    def set(self) -> None:
        self._event.set()

    async def wait(self, longest_s: float) -> None:
        timer = asyncio.get_running_loop().call_later(longest_s, self._event.set)
        try:
            if self._event.is_set():
                await asyncio.sleep(0)
            await self._event.wait()
        finally:
            timer.cancel()
            self._event.clear()


class Stopwatch:
    """Measures time spent listening. It leaves out stalls of this process, in which nobody could be heard."""

    def __init__(self) -> None:
        self._read_at = time.monotonic()
        self.elapsed_s = 0.0

    def read(self, running: bool = True) -> float:
        """Call it at least five times a second."""
        now = time.monotonic()
        self.elapsed_s += min(now - self._read_at, _LONGEST_COUNTED_GAP_S) * running
        self._read_at = now
        return self.elapsed_s


class IdleTimeout:
    """A timeout that expires after `limit_s` of listening without progress."""

    def __init__(self, limit_s: float) -> None:
        self.limit_s = limit_s
        self._watch = Stopwatch()
        self._progress: object = None

    def has_expired(self, progress: object = None) -> bool:
        """Any change in `progress` starts the wait afresh."""
        if progress != self._progress:
            self._watch, self._progress = Stopwatch(), progress
        return self._watch.read() >= self.limit_s


@contextmanager
def seldom_collecting() -> Iterator[None]:
    """Collect garbage less often. Scanning thousands of long-lived clients would only stall rounds."""
    thresholds = gc.get_threshold()
    gc.set_threshold(200_000, 20, 20)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def run_loop(main: Callable[[], Coroutine[Any, Any, T]]) -> T:
    """Run to the end on the fastest loop there is, also from a notebook, whose own loop is running."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:
        return _run_on_a_thread(main)
    with seldom_collecting(), asyncio.Runner(loop_factory=_new_loop) as runner:
        runner.get_loop().set_exception_handler(_report_unless_a_lookup)
        return runner.run(main())


def _report_unless_a_lookup(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """A name lookup that outlasts its attempt to connect fails with nobody waiting, and harmlessly."""
    if not isinstance(context.get("exception"), socket.gaierror):
        loop.default_exception_handler(context)


def _new_loop() -> asyncio.AbstractEventLoop:
    if sys.platform == "win32":
        return asyncio.SelectorEventLoop()
    import uvloop

    return uvloop.new_event_loop()


def _run_on_a_thread(main: Callable[[], Coroutine[Any, Any, T]]) -> T:
    tasks: list[asyncio.Task[T]] = []

    async def cancellable() -> T:
        tasks.append(asyncio.create_task(main()))
        return await tasks[0]

    with ThreadPoolExecutor(1) as thread:
        outcome = thread.submit(run_loop, cancellable)
        try:
            return outcome.result()
        except KeyboardInterrupt:
            for task in tasks:
                task.get_loop().call_soon_threadsafe(task.cancel)
            raise
