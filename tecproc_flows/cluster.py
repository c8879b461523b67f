"""A Dask cluster on this machine, reachable on loopback only."""

import asyncio
import signal
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from pathlib import Path

import dask.config
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster

_ANY_LOOPBACK_PORT = "127.0.0.1:0"
# Dask would keep its last thousand messages, and with them the data of days long done.
NO_MESSAGE_LOG = {"distributed.admin.low-level-log-length": 0}
_CONFIG = {
    **NO_MESSAGE_LOG,
    # One 1 s station-day may need more than an even share of the memory. So workers spill to
    # disk, but neither pause nor get killed.
    "distributed.worker.memory.pause": False,
    "distributed.worker.memory.terminate": False,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.large-graph-warning-threshold": "1GB",
}


def default_workers(n_stations: int) -> int:
    """One per core, but none that would only cost its start-up."""
    return max(1, min(int(CPU_COUNT), n_stations))


@contextmanager
def started_cluster(workers: int, scratch: Path) -> Iterator[Future[Client]]:
    """Starts single-threaded worker processes in the background. They die with this process."""
    resource_tracker.ensure_running()  # Its first use would unblock signals.
    config = _CONFIG | {"temporary-directory": str(scratch)}
    with dask.config.set(config), ThreadPoolExecutor(1) as starter:
        starting = starter.submit(_start, workers)
        try:
            yield starting
        finally:
            if starting.exception() is None:
                _stop(starting.result())


def _start(workers: int) -> Client:
    # Workers inherit this, so Ctrl-C reaches only the flow, which then stops them.
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    cluster = LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=_ANY_LOOPBACK_PORT,
        worker_dashboard_address=_ANY_LOOPBACK_PORT,
        scheduler_kwargs={"dashboard": False},
        preload=["tecproc_tasks.worker"],
    )
    return Client(cluster, set_as_default=False)


def _stop(client: Client) -> None:
    """Workers hold nothing that outlives a run, so a busy one is not waited for."""
    cluster = client.cluster
    assert cluster is not None
    client.close()
    with suppress(TimeoutError):
        cluster.sync(_kill_workers, cluster, callback_timeout=10)
    cluster.close()


async def _kill_workers(cluster: LocalCluster) -> None:
    nannies = list(cluster.workers.values())
    await asyncio.gather(*(nanny.close(timeout=0.2) for nanny in nannies), return_exceptions=True)
