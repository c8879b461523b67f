"""Prepares a local Dask worker. Its imports load while the Prefect server is still starting."""

from threadpoolctl import threadpool_limits

import tecproc_tasks.station  # noqa: F401


def dask_setup(worker: object) -> None:
    threadpool_limits(1)
