"""Runs the local Dask workers, and replaces any that dies.

It stands in for `LocalCluster`'s nannies, whose workers each import the science anew: two take
5.5 CPU s to start, against 2.2 s as forks of this process. Python's
fork server would serve too, but fails where the path of the temporary folder is long.
"""

import asyncio
import gc
import logging
import multiprocessing
import os
import resource
import signal
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from importlib import import_module
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from subprocess import Popen
from typing import Any

from tecproc_flows.runtime.child_process import waiting_process

# Not SIGTERM, which others send too: a flow left without workers would wait for ever.
STOP = signal.SIGUSR1
_CANNOT_START, _RETRY_S = 78, 5
# Not Icechunk, whose second version starts threads as it is imported.
_SHARED = "distributed", "zarr", "tecproc.sources.station_day", "tecproc.network.methods"
# For the libraries and the largest task. Of the rest, a share is lost in gaps between arrays.
_WORKING_BYTES, _FILL = 1.5 * 2**30, 0.55
_forked_parents: list[Popen[bytes]] = []


@contextmanager
def parent_forked_early() -> Iterator[None]:
    """Imports what both the flow and the workers need, once, and forks the workers' parent.

    That saves 1.4 CPU s, and is possible only before Icechunk is imported or a thread starts.
    """
    _import_shared()
    if "icechunk" in sys.modules or len(_threads()) != 1:
        yield
        return
    with waiting_process(fork=True) as parent:
        _forked_parents.append(parent)
        try:
            yield
        finally:
            _forked_parents.clear()


def parent_process() -> AbstractContextManager[Popen[bytes]]:
    """A process in which to run `keep_workers`."""
    return nullcontext(_forked_parents.pop()) if _forked_parents else waiting_process()


def keep_workers(
    address: str, count: int, limit_bytes: int | None, config: Mapping[str, Any]
) -> None:
    """Until `STOP`, or until one of the first cannot start. For a process of its own."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    context: Any = multiprocessing.get_context("fork" if _ready_to_fork() else "spawn")

    def started() -> BaseProcess:
        worker: BaseProcess = context.Process(
            target=_work, args=(address, count, limit_bytes, config)
        )
        worker.start()
        return worker

    first = [started() for _ in range(count)]
    workers = first.copy()
    signal.signal(STOP, lambda *_: _end(workers))
    while True:
        sentinels = wait([worker.sentinel for worker in workers])
        ended = next(worker for worker in workers if worker.sentinel in sentinels)
        ended.join()
        if ended.exitcode == _CANNOT_START:
            if ended in first:
                _end(workers)
            time.sleep(_RETRY_S)
        workers[workers.index(ended)] = started()


def _end(workers: list[BaseProcess]) -> None:
    """Workers hold nothing that outlives a run, so a busy one is not waited for."""
    for worker in workers:
        worker.kill()
    for worker in workers:
        worker.join()
    os._exit(0)


def _ready_to_fork() -> bool:
    """Loads what the workers share. A fork would wait for ever for a thread that it lacks."""
    if not (before := _threads()):
        return False
    gc.disable()  # Imports make many objects and no garbage.
    _import_shared()
    import_module("tecproc.core.compiled").load_compiler()
    gc.freeze()
    return _threads() == before


def _import_shared() -> None:
    for name in _SHARED:
        import_module(name)


def _threads() -> set[Path]:
    """Empty, except on Linux."""
    return set(Path("/proc/self/task").glob("*"))


def _work(address: str, count: int, limit_bytes: int | None, config: Mapping[str, Any]) -> None:
    import dask.config
    from distributed.system import MEMORY_LIMIT

    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    logging.disable(logging.INFO)
    import_module("tecproc_tasks.station")
    gc.freeze()
    gc.set_threshold(2000)
    gc.enable()
    if limit_bytes:
        # Dask's limit only makes a worker spill to disk. Past this one, Linux refuses it memory.
        with suppress(ValueError):  # The user's own limit is lower.
            resource.setrlimit(resource.RLIMIT_DATA, (limit_bytes, limit_bytes))
    with dask.config.set({**config, **_spilling(limit_bytes)}):
        asyncio.run(_serve(address, limit_bytes or MEMORY_LIMIT // count))


def _spilling(limit_bytes: int | None) -> dict[str, Any]:
    """Under a hard limit, results spill to disk early enough to leave room for any task."""
    if not limit_bytes:
        return {}
    return {
        "distributed.worker.memory.target": max(_FILL * (1 - _WORKING_BYTES / limit_bytes), 0.1),
        # This goes by the process's size, which hardly falls as results are freed.
        "distributed.worker.memory.spill": False,
    }


async def _serve(address: str, memory_bytes: int) -> None:
    from distributed import Worker

    try:
        worker = await Worker(
            address,
            nthreads=1,
            memory_limit=memory_bytes,
            extensions={},  # Its only one reports to the scheduler's "spans".
            host="127.0.0.1",
            dashboard=False,
            dashboard_address="127.0.0.1:0",
        )
    except Exception as error:
        print(f"A Dask worker could not start: {error.__cause__ or error}", file=sys.stderr)
        os._exit(_CANNOT_START)
    await worker.finished()
    os._exit(0)
