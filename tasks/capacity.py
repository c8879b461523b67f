"""How many days of a backfill a cluster, and the flow's own process, can take at once."""

from collections.abc import Sequence
from dataclasses import dataclass

from distributed import Client
from distributed.system import MEMORY_LIMIT

from tecproc_tasks.plan import DayPlan

# Beyond a day for each thread, one being planned and one being committed.
_SPARE_DAYS = 2
# A real station's rays of four systems, full and thinned, take 1,370 bytes for each epoch.
_BYTES_PER_EPOCH = 1500
_BYTES_PER_RUNNING_TASK = 1 << 30
# Dask spills to disk beyond this share of a worker's memory.
_SHARE_BEFORE_SPILLING = 0.6
# Allowances for a day's Prefect run, tasks and records, in half of the flow's machine.
_FLOW_BYTES_PER_DAY, _FLOW_BYTES_PER_STATION = 32 << 20, 64 << 10


@dataclass(frozen=True)
class WorkerSize:
    threads: int
    # 0 if it has no limit.
    memory_bytes: int


@dataclass(frozen=True)
class DaySize:
    """The memory that a day holds until it is written."""

    worker_bytes: int
    flow_bytes: int

    @classmethod
    def of(cls, plan: DayPlan) -> "DaySize":
        n_stations, inputs = len(plan.inputs.stations), plan.inputs
        rays = n_stations * plan.processing.epochs_per_day * _BYTES_PER_EPOCH
        downloads = sum(file.size for *_, file in inputs.files if file.source)
        # A station's rays take the place of its files.
        return cls(max(rays, downloads), _FLOW_BYTES_PER_DAY + n_stations * _FLOW_BYTES_PER_STATION)


def worker_sizes(client: Client) -> list[WorkerSize]:
    # A lambda travels by value, and `scheduler_info` lists only a few workers.
    sizes = client.run_on_scheduler(
        lambda dask_scheduler: [
            (worker.nthreads, worker.memory_limit or 0)
            for worker in dask_scheduler.workers.values()
        ]
    )
    return [WorkerSize(*size) for size in sizes]


def days_at_once(
    workers: Sequence[WorkerSize], day: DaySize | None, flow_bytes: int = MEMORY_LIMIT // 2
) -> int:
    """Enough to keep each thread busy, if they fit in memory; else fewer, but at least two.

    `day` is None until one has been planned.
    """
    if day is None:
        return _SPARE_DAYS
    limits = [sum(worker.threads for worker in workers) + _SPARE_DAYS, flow_bytes // day.flow_bytes]
    if all(worker.memory_bytes for worker in workers):
        limits.append(sum(map(_room_bytes, workers)) // max(day.worker_bytes, 1))
    return max(min(limits), _SPARE_DAYS)


def _room_bytes(worker: WorkerSize) -> int:
    """What a worker can hold beside its running tasks. They are mostly small, so never nothing."""
    spare = worker.memory_bytes - worker.threads * _BYTES_PER_RUNNING_TASK
    return int(_SHARE_BEFORE_SPILLING * max(spare, worker.memory_bytes // 4))
