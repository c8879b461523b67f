"""Runs the local Dask workers, and replaces any that dies.

Unlike Dask's nannies, it imports the science once for all of them. It may then fork, because it
has done nothing else: Icechunk's threads, for one, would not survive a fork.
"""

import asyncio
import gc
import multiprocessing
import os
import signal
import sys
from collections.abc import Mapping
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from typing import Any

_CANNOT_START = 78


def keep_workers(address: str, count: int, config: Mapping[str, Any]) -> None:
    """Until SIGTERM, or until one cannot start. For a process of its own."""
    gc.disable()  # Imports make many objects and no garbage.
    _load()
    gc.freeze()
    # Other systems' own libraries do not allow a fork.
    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    workers: list[BaseProcess] = []
    signal.signal(signal.SIGTERM, lambda *_: _end(workers))
    while all(worker.exitcode != _CANNOT_START for worker in workers):
        workers[:] = [worker for worker in workers if worker.exitcode in (None, _CANNOT_START)]
        while len(workers) < count:
            worker = context.Process(target=_work, args=(address, count, config))
            worker.start()
            workers.append(worker)
        ended = wait([worker.sentinel for worker in workers])
        next(worker for worker in workers if worker.sentinel in ended).join()
    _end(workers)


def _end(workers: list[BaseProcess]) -> None:
    """Workers hold nothing that outlives a run, so a busy one is not waited for."""
    for worker in workers:
        worker.kill()
    for worker in workers:
        worker.join()
    os._exit(0)


def _load() -> None:
    import distributed  # noqa: F401

    import tecproc_tasks.builds  # noqa: F401
    from tecproc.compiled import load_compiler

    load_compiler()


def _work(address: str, count: int, config: Mapping[str, Any]) -> None:
    import dask.config

    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    _load()
    gc.set_threshold(2000)
    gc.enable()
    with dask.config.set(dict(config)):
        asyncio.run(_serve(address, count))


async def _serve(address: str, count: int) -> None:
    from distributed import Worker
    from distributed.system import MEMORY_LIMIT

    try:
        worker = await Worker(
            address,
            nthreads=1,
            memory_limit=MEMORY_LIMIT // count,
            host="127.0.0.1",
            dashboard=False,
            dashboard_address="127.0.0.1:0",
        )
    except Exception as error:
        print(f"A Dask worker could not start: {error.__cause__ or error}", file=sys.stderr)
        os._exit(_CANNOT_START)
    await worker.finished()
    os._exit(0)
