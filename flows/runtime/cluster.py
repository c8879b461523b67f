"""The Dask cluster: one on this machine, reachable on loopback only, or someone else's."""

import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Thread

import dask.config
from dask.system import CPU_COUNT
from dask.utils import parse_timedelta
from distributed import Client, LocalCluster
from distributed.scheduler import DEFAULT_EXTENSIONS

from tecproc.core.errors import TecprocError
from tecproc_flows.runtime.child_process import run_in
from tecproc_flows.runtime.workers import STOP, keep_workers, parent_process

_STOP_LIMIT_S = 5
# Even one station's maps keep so many busy.
_WORKERS_FOR_MAPS = 4
# Dask would keep its last thousand messages, and with them the data of days long done.
_NO_MESSAGE_LOG = {"distributed.admin.low-level-log-length": 0}
_CONFIG = {
    **_NO_MESSAGE_LOG,
    # One 1 s station-day may need more than an even share of the memory. So workers spill to
    # disk, but do not pause.
    "distributed.worker.memory.pause": False,
    "distributed.admin.large-graph-warning-threshold": "1GB",
    # A few stations all go to the worker that has the orbits, until another takes some.
    "distributed.scheduler.work-stealing-interval": "100ms",
    # These feed only a dashboard, and take time from the work.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
}
# Spans keep a record of each day's tasks for ever.
_EXTENSIONS = {name: kind for name, kind in DEFAULT_EXTENSIONS.items() if name != "spans"}


@contextmanager
def local_cluster(
    workers: int | None, n_stations: int = 1, memory_gb: float | None = None
) -> Iterator[tuple[Client, Callable[[], None]]]:
    """A client, and a function that waits for its single-threaded worker processes.

    By default there is one per core, but no more than have work. They die with this process.
    """
    workers = workers or min(int(CPU_COUNT), max(n_stations, _WORKERS_FOR_MAPS))
    limit_bytes = round(memory_gb * 1e9) if memory_gb else None
    lost = "the Dask workers were killed, perhaps for lack of memory; run the command again"
    with (
        TemporaryDirectory(prefix="tecproc-", ignore_cleanup_errors=True) as scratch,
        dask.config.set(_CONFIG | {"temporary-directory": scratch}),
        LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False, "extensions": _EXTENSIONS},
        ) as cluster,
        parent_process() as parent,
    ):
        keep = partial(keep_workers, cluster.scheduler_address, workers, limit_bytes, _CONFIG)
        run_in(parent, keep, Path(scratch))
        try:
            with Client(cluster, set_as_default=False) as client, _explaining_loss(client, lost):
                yield client, partial(_wait_for_workers, client, workers, parent)
        finally:
            parent.send_signal(STOP)
            with suppress(subprocess.TimeoutExpired):
                parent.wait(_STOP_LIMIT_S)


@contextmanager
def remote_cluster(address: str) -> Iterator[Client]:
    """A client of an existing cluster, which is checked and used, and never stopped."""
    timeout_s = parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
    try:
        with dask.config.set(_NO_MESSAGE_LOG):
            client = Client(address, timeout=timeout_s, set_as_default=False)
    except Exception as error:
        raise TecprocError(
            f"the Dask scheduler at {address} does not answer ({error or type(error).__name__}); "
            "start it, or leave out --scheduler to use this machine"
        ) from error
    lost = f"lost the Dask scheduler at {address}; run the command again once it is back"
    with closing(client), _explaining_loss(client, lost):
        try:
            client.wait_for_workers(1, timeout=timeout_s)
        except TimeoutError:
            raise TecprocError(
                f"the Dask scheduler at {address} has no workers; start some with `dask worker`"
            ) from None
        _require_same_builds(client, address)
        yield client


def _require_same_builds(client: Client, address: str) -> None:
    from tecproc_tasks.builds import build, require_build

    # Nested, so that it travels by value to a process that cannot import this module.
    def their_build() -> str:
        try:
            from tecproc_tasks import builds

            return builds.build()
        except ImportError as error:
            return f"no usable tecproc ({error})"

    # The scheduler unpickles each task too.
    require_build(f"the Dask scheduler at {address}", client.run_on_scheduler(their_build), build())
    for worker, theirs in sorted(client.run(their_build, on_error="ignore").items()):
        require_build(f"the Dask worker at {worker}", theirs, build())


def _wait_for_workers(client: Client, count: int, parent: subprocess.Popen[bytes]) -> None:
    while len(client.nthreads()) < count:
        if parent.poll() is not None:
            raise TecprocError("the Dask workers did not start")
        time.sleep(0.05)
    Thread(target=_close_after, args=(parent, client), daemon=True).start()


def _close_after(parent: subprocess.Popen[bytes], client: Client) -> None:
    """Without the workers' parent no worker is replaced, and the flow could wait for ever."""
    parent.wait()
    if client.status == "running":
        client.close()


@contextmanager
def _explaining_loss(client: Client, message: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if client.status == "running":
            raise
        raise TecprocError(message) from error
