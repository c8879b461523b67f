"""What flows run on: a Prefect server and a Dask cluster, started together and stopped after."""

import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from typing import TYPE_CHECKING

from threadpoolctl import threadpool_limits

from tecproc.core.errors import TecprocError
from tecproc_flows.runtime.child_process import environment
from tecproc_flows.runtime.prefect_server import EmbeddedServer, connected, temporary_server

if TYPE_CHECKING:
    from distributed import Client

    from tecproc.settings import Settings
    from tecproc.sources.remote.downloads import Downloader

# Else glibc hands freed arrays back to the system, and the next ones cost page faults: a third of
# a worker's time. Only its first arena heeds the thresholds in full.
ALLOCATOR = {
    "MALLOC_ARENA_MAX": "1",
    "MALLOC_TRIM_THRESHOLD_": str(128 << 20),
    "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
}
_ENVIRONMENT = {
    **ALLOCATOR,
    # BLAS sums in another order with more threads.
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    # pandas imports Arrow, whose allocator would start a thread, after which nothing may fork.
    "JE_ARROW_MALLOC_CONF": "background_thread:false",
    # Arrow's own allocator reserves 1 GiB, which would count against a worker's limit.
    "ARROW_DEFAULT_MEMORY_POOL": "system",
    # New processes import nothing from the user's working folder.
    "PYTHONSAFEPATH": "1",
}


@contextmanager
def starting() -> Iterator[EmbeddedServer | None]:
    """The first step of `runtime`. Taken earlier, it overlaps the caller's own imports."""
    gc.disable()  # Imports make many objects and no garbage.
    try:
        with environment(_ENVIRONMENT), temporary_server() as server:
            yield server
    finally:
        gc.enable()


@contextmanager
def runtime(
    workers: int | None = None,
    n_stations: int = 1,
    scheduler: str | None = None,
    worker_memory_gb: float | None = None,
    head_start: Callable[["Client"], object] = lambda client: None,
    started: "Client | None" = None,
) -> Iterator["Client"]:
    """A Dask client, with Prefect ready. Any number of days may run inside.

    With the address of a `scheduler`, its cluster is used and no workers are started.
    With the client of one that is `started`, only Prefect is added.
    `head_start` may give the workers something to do until Prefect's server answers.
    """
    with ExitStack() as stack:
        server = stack.enter_context(starting())
        stack.enter_context(threadpool_limits(1))

        # The slow imports overlap the server's start.
        size = workers, n_stations, scheduler, worker_memory_gb
        client, wait_for_workers = (started, None) if started else _cluster(stack, *size)
        head_start(client)
        import_module("tecproc_flows.daily")
        stack.enter_context(connected(server))
        if wait_for_workers:
            wait_for_workers()
        gc.freeze()
        gc.enable()
        yield client


def _cluster(
    stack: ExitStack,
    workers: int | None,
    n_stations: int,
    scheduler: str | None,
    worker_memory_gb: float | None,
) -> tuple["Client", Callable[[], None] | None]:
    from tecproc_flows.runtime.cluster import local_cluster, remote_cluster

    if scheduler:
        return stack.enter_context(remote_cluster(scheduler)), None
    return stack.enter_context(local_cluster(workers, n_stations, worker_memory_gb))


class OnDemand(ExitStack):
    """The runtime, as far as it comes to be needed: Dask for a download, and all for a flow."""

    def __init__(self, settings: "Settings") -> None:
        super().__init__()
        self._settings = settings
        self._client: Client | None = None
        self._has_prefect = False
        self._failure: TecprocError | None = None

    def downloader(self) -> "Downloader":
        from tecproc_tasks.downloads import WorkerDownloader

        if self._failure:  # Else each day of a backfill would wait for an absent scheduler.
            raise TecprocError(str(self._failure))
        try:
            self._client = self._client or self._dask_alone()
        except TecprocError as error:
            self._failure = error
            raise
        return WorkerDownloader(self._client)

    def for_flows(
        self, n_stations: int, head_start: Callable[["Client"], object] = lambda client: None
    ) -> "Client":
        if not (self._client and self._has_prefect):
            whole = runtime(*self._size(n_stations), head_start, self._client)
            self._client, self._has_prefect = self.enter_context(whole), True
        return self._client

    def _dask_alone(self) -> "Client":
        self.enter_context(environment(_ENVIRONMENT))
        # Only the files will tell how many stations there are.
        client, wait_for_workers = _cluster(self, *self._size(sys.maxsize))
        if wait_for_workers:
            wait_for_workers()
        gc.enable()
        return client

    def _size(self, n_stations: int) -> tuple[int | None, int, str | None, float | None]:
        settings = self._settings
        return settings.workers, n_stations, settings.scheduler, settings.worker_memory_gb
