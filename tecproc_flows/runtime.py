"""What flows run on: a Prefect server and a Dask cluster, started together and stopped after."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from threadpoolctl import threadpool_limits

from tecproc_flows.environment import environment
from tecproc_flows.orchestrator import reporting_to, started_server

if TYPE_CHECKING:
    from distributed import Client

_ENVIRONMENT = {
    # BLAS sums in another order with more threads.
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    # New processes import nothing from the user's working folder.
    "PYTHONSAFEPATH": "1",
}


@contextmanager
def runtime(workers: int | None = None, n_stations: int = 1) -> Iterator["Client"]:
    """Any number of days may run inside. The slow imports overlap the server's start."""
    with ExitStack() as stack:
        scratch = TemporaryDirectory(prefix="tecproc-", ignore_cleanup_errors=True)
        folder = Path(stack.enter_context(scratch))
        stack.enter_context(environment(_ENVIRONMENT))
        stack.enter_context(threadpool_limits(1))
        server = stack.enter_context(started_server(folder))

        from tecproc_flows.cluster import default_workers, started_cluster

        size = workers or default_workers(n_stations)
        cluster = stack.enter_context(started_cluster(size, folder))
        import_module("tecproc_flows.daily")
        stack.enter_context(reporting_to(server))
        yield cluster.result()
