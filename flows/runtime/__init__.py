"""What flows run on: a Prefect server and a Dask cluster, started together and stopped after."""

import gc
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from importlib import import_module
from typing import TYPE_CHECKING

from threadpoolctl import threadpool_limits

from tecproc_flows.runtime.child_process import environment
from tecproc_flows.runtime.prefect_server import EmbeddedServer, connected, temporary_server

if TYPE_CHECKING:
    from distributed import Client

    from tecproc.settings import Settings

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
) -> Iterator["Client"]:
    """A Dask client, with Prefect ready. Any number of days may run inside.

    With the address of a `scheduler`, its cluster is used and no workers are started.
    `head_start` may give the workers something to do until Prefect's server answers.
    """
    with ExitStack() as stack:
        server = stack.enter_context(starting())
        stack.enter_context(threadpool_limits(1))

        # The slow imports overlap the server's start.
        from tecproc_flows.runtime.cluster import local_cluster, remote_cluster

        if scheduler:
            client, wait_for_workers = stack.enter_context(remote_cluster(scheduler)), None
        else:
            cluster = local_cluster(workers, n_stations, worker_memory_gb)
            client, wait_for_workers = stack.enter_context(cluster)
        head_start(client)
        import_module("tecproc_flows.daily")
        stack.enter_context(connected(server))
        if wait_for_workers:
            wait_for_workers()
        gc.freeze()
        gc.enable()
        yield client


def runtime_for(
    settings: "Settings",
    n_stations: int,
    head_start: Callable[["Client"], object] = lambda client: None,
) -> AbstractContextManager["Client"]:
    cluster = settings.scheduler, settings.worker_memory_gb
    return runtime(settings.workers, n_stations, *cluster, head_start)
