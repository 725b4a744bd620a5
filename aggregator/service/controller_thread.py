"""Keep the network running while a controller thinks.

The event loop gets a thread of its own and the controller keeps the caller's, so that Ctrl-C, a
debugger and thread-local settings reach it as they do in `simulate`.
"""

import asyncio
import queue
import threading
from collections.abc import Awaitable, Callable, Coroutine
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, TypeVar

from fleet_wire.mqtt.waiting import run_loop

T = TypeVar("T")
Think = Callable[[Callable[[], Any]], Awaitable[Any]]
"""Calls a function that runs a controller, and gives its result."""


async def think_in_place(work: Callable[[], T]) -> T:
    return work()


def run_beside_controller(main: Callable[[Think], Coroutine[Any, Any, T]]) -> T:
    """Run `main` on another thread. What it passes to its argument is called on this one."""
    jobs: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = queue.SimpleQueue()
    outcome: Future[T] = Future()
    interrupted: Future[None] = Future()

    async def think(work: Callable[[], Any]) -> Any:
        answer: Future[Any] = Future()
        jobs.put((work, answer))
        return await asyncio.wrap_future(answer)

    async def until_interrupted() -> T:
        task = asyncio.create_task(main(think))
        asyncio.wrap_future(interrupted).add_done_callback(lambda _: task.cancel())
        return await task

    def run_network() -> None:
        try:
            outcome.set_result(run_loop(until_interrupted))
        except BaseException as error:
            outcome.set_exception(error)
        jobs.put(None)

    network = threading.Thread(target=run_network, name="thermofleet-network", daemon=True)
    network.start()
    try:
        while not outcome.done():
            # With a timeout, because on Windows an endless wait does not hear Ctrl-C.
            with suppress(queue.Empty):
                if job := jobs.get(timeout=0.2):
                    _do(*job)
    except BaseException:
        interrupted.set_result(None)
        raise
    finally:
        network.join()
    return outcome.result()


def _do(work: Callable[[], Any], answer: Future[Any]) -> None:
    try:
        answer.set_result(work())
    except Exception as error:
        answer.set_exception(error)
