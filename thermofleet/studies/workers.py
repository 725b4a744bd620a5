"""Work through tasks in several processes, none of which outlives the call or the caller.

The standard pools fall short of that: one cannot end a busy worker, and the other hangs if one dies.
"""

import logging
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

from fleet_core.errors import BadInputError, RunFailedError
from thermofleet.studies.cluster import Cluster

AnswerT = TypeVar("AnswerT")
Workers = int | Cluster
"""A number of local processes, or a Dask cluster."""

# A worker that is told to stop has this long to end its broker and remove its scratch folder.
_GRACE_S = 5.0


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def work_through(
    tasks: Sequence[Callable[[], AnswerT]], jobs: Workers, finished: Callable[[int, AnswerT], None]
) -> None:
    """Call `finished` with each task's place and answer, as they come. The first failure ends all.

    `finished` may append to `tasks`.
    """
    if isinstance(jobs, Cluster):
        jobs.work_through(tasks, finished)
        return
    workers: dict[Connection, BaseProcess] = {}
    try:
        begun, busy = 0, dict[Connection, int]()
        while begun < len(tasks) or busy:
            while len(workers) < min(jobs, len(busy) + len(tasks) - begun):
                _start_worker(workers)
            for pipe in [pipe for pipe in workers if pipe not in busy][: len(tasks) - begun]:
                busy[pipe], begun = begun, begun + 1
                # A worker that has died shows when its answer is read.
                with suppress(OSError):
                    pipe.send(tasks[busy[pipe]])
            ready = wait(list(busy))
            for pipe in [pipe for pipe in busy if pipe in ready]:
                finished(busy.pop(pipe), _answer(pipe, workers[pipe]))
    finally:
        _end(list(workers.values()))


def _start_worker(workers: dict[Connection, BaseProcess]) -> None:
    context = multiprocessing.get_context("spawn")
    # Or a signal.py in the user's folder would shadow the standard library's as the worker starts.
    os.environ.setdefault("PYTHONSAFEPATH", "1")
    try:
        ours, theirs = context.Pipe()
        worker = context.Process(target=_serve, args=(theirs,))
        # The worker inherits this, so that Ctrl-C reaches it only as the caller's order to stop.
        with _ignoring_ctrl_c(), theirs:
            worker.start()
            workers[ours] = worker
    except OSError as error:
        raise RunFailedError(f"cannot start a worker: {error.strerror}. Lower --jobs") from error


def _answer(pipe: Connection, worker: BaseProcess) -> Any:
    try:
        answer = pipe.recv()
    except (EOFError, OSError) as error:
        worker.join(_GRACE_S)
        raise RunFailedError(
            f"a worker process died with status {worker.exitcode}. If memory ran out, lower --jobs"
        ) from error
    if isinstance(answer, Exception):
        raise answer
    return answer


def _end(workers: Sequence[BaseProcess]) -> None:
    with _ignoring_ctrl_c():
        for worker in workers:
            worker.terminate()
        give_up_at = time.monotonic() + _GRACE_S
        for worker in workers:
            worker.join(max(give_up_at - time.monotonic(), 0))
            worker.kill()
            worker.join()


@contextmanager
def _ignoring_ctrl_c() -> Iterator[None]:
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def _serve(pipe: Connection) -> None:
    # The caller has already given the notes on the inputs, which every run would repeat.
    logging.getLogger().addHandler(logging.NullHandler())
    with suppress(KeyboardInterrupt, EOFError, ConnectionError):
        signal.signal(signal.SIGTERM, _stop_once)
        threading.Thread(target=_stop_with_parent, daemon=True).start()
        try:
            while True:
                pipe.send(_attempt(pipe.recv()))
        finally:
            signal.signal(signal.SIGTERM, signal.SIG_IGN)


def _attempt(task: Callable[[], object]) -> object:
    try:
        return task()
    except (BadInputError, RunFailedError, MemoryError) as error:
        return error


def _stop_once(*_: object) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    raise KeyboardInterrupt


def _stop_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(_GRACE_S)
    os._exit(1)
