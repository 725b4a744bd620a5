"""Work through a study's runs on a Dask cluster, whose workers share no disk with the caller.

A run travels as a pickled task that holds its inputs, together with the source of the user's own modules.
Dask repeats the runs of a worker that dies. A run is a function of its task alone, so that changes no result.
"""

import logging
import pickle
import queue
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any, TypeVar

from fleet_core.errors import BadInputError, RunFailedError
from thermofleet.scenario.model import Scenario
from thermofleet.studies.users_modules import Sources, sources_of

_log = logging.getLogger(__name__)

AnswerT = TypeVar("AnswerT")

_ADDRESS = re.compile(r"((tcp|tls)://)?([\w.-]+|\[[\da-fA-F:]+\]):(?P<port>\d{1,5})")
_CONNECT_TIMEOUT_S = 10
# How often the number of workers is looked at again.
_LOOK_EVERY_S = 2.0
# With a second run waiting, a worker does not idle while its answer travels.
_RUNS_PER_THREAD = 2


class Cluster:
    """A connection to a Dask scheduler. `most_runs` caps the runs that are under way at once."""

    def __init__(self, client: Any, sources: Sources, most_runs: int | None) -> None:
        self._client, self._sources, self._most_runs = client, sources, most_runs
        self._version, self._entry_point = version("thermofleet"), _entry_point()
        self._threads: int | None = None

    def work_through(
        self, tasks: Sequence[Callable[[], AnswerT]], finished: Callable[[int, AnswerT], None]
    ) -> None:
        """As `workers.work_through`. The runs that are left are cancelled when the connection closes."""
        done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        begun, under_way, room = 0, dict[Any, int](), self._room()
        while begun < len(tasks) or under_way:
            for place in range(begun, min(len(tasks), begun + room - len(under_way))):
                parcel = pickle.dumps((self._sources, pickle.dumps(tasks[place])))
                future = self._client.submit(self._entry_point, self._version, parcel, pure=False)
                future.add_done_callback(done.put)
                under_way[future], begun = place, place + 1
            try:
                future = done.get(timeout=_LOOK_EVERY_S)
            except queue.Empty:
                room = self._room()
            else:
                finished(under_way.pop(future), self._answer(future))

    def _room(self) -> int:
        """How many runs may be under way. Workers may join and leave at any time."""
        with self._explaining_failures():
            threads = sum(self._client.nthreads().values())
        if not threads and self._threads != 0:
            _log.warning(
                "the cluster has no worker, so the study waits: start one with `dask worker ADDRESS`"
            )
        self._threads = threads
        return self._most_runs or _RUNS_PER_THREAD * max(threads, 1)

    def _answer(self, future: Any) -> Any:
        with self._explaining_failures():
            worker, their_version, pickled = future.result()
        if their_version != self._version:
            theirs = f"thermofleet {their_version}" if their_version else "no thermofleet"
            raise BadInputError(
                f"the Dask worker {worker} has {theirs}, but this is {self._version}: "
                "install the same version there, and restart the worker"
            )
        if isinstance(answer := pickle.loads(pickled), Exception):
            raise answer
        return answer

    @contextmanager
    def _explaining_failures(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except KilledWorker as error:
            raise RunFailedError(
                "one run has killed several Dask workers in turn. If their memory ran out, give them more"
            ) from error
        except Exception as error:
            raise RunFailedError(
                f"the Dask cluster failed ({type(error).__name__}: {str(error)[:200]}): "
                "check that its scheduler still runs, and see its workers' logs"
            ) from error


@contextmanager
def cluster_at(address: str, scenarios: Iterable[Scenario], most_runs: int | None) -> Iterator[Cluster]:
    """Call it once the scenarios' own controllers and kinds of load have been imported."""
    try:
        from dask import config
        from distributed import Client
    except ImportError as error:
        raise BadInputError(
            '--scheduler needs Dask: in the project\'s folder, run pip install ".[dask]"'
        ) from error
    # Dask logs a traceback for what is reported here in one line.
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    names = [name for one in scenarios for name in (one.controller.name, *one.fleet.kind_names())]
    sources = sources_of(name.partition(":")[0] for name in names if ":" in name)
    example = "give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786"
    # Dask itself takes 20 s to give up on a malformed address, and then leaves a traceback.
    if not (parts := _ADDRESS.fullmatch(address)) or int(parts["port"]) > 65535:
        raise BadInputError(f"--scheduler {address[:80]!r} is not an address with a port: {example}")
    if address.startswith("tls:") and not config.get("distributed.comm.tls.ca-file"):
        raise BadInputError(
            "a tls:// scheduler needs certificates: set distributed.comm.tls in Dask's configuration"
        )
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)  # type: ignore[no-untyped-call]
    except OSError as error:
        raise RunFailedError(f"no Dask scheduler answers at {address}: start one, or {example}") from error
    except (ValueError, TypeError, RuntimeError) as error:
        raise BadInputError(f"cannot use --scheduler {address} ({error}): {example}") from error
    with client:
        yield Cluster(client, sources, most_runs)


def _entry_point() -> Callable[[str, bytes], tuple[str, str | None, bytes]]:
    """A nested function travels as code, so even a worker without thermofleet can run it and say so."""

    def thermofleet_run(wanted_version: str, parcel: bytes) -> tuple[str, str | None, bytes]:
        from importlib import metadata

        from distributed import get_worker

        worker = get_worker()
        try:
            installed = metadata.version("thermofleet")
        except metadata.PackageNotFoundError:
            installed = None
        if installed != wanted_version:
            return worker.address, installed, b""
        from thermofleet.studies.users_modules import attempt_with_modules

        return worker.address, installed, attempt_with_modules(parcel, worker.local_directory)

    return thermofleet_run
