"""The solve and the maps as Dask tasks, which the flow's process hands out."""

from collections.abc import Callable
from typing import Any

from dask.system import CPU_COUNT

from tecproc.grid import Grid
from tecproc.network.executor import Executor, Future
from tecproc.network.methods import METHODS, AnySolution
from tecproc.network.plausibility import require_possible_biases
from tecproc_tasks.job import MAPS, SOLVE, DayJob
from tecproc_tasks.station import network_step


class DaskExecutor(Executor):
    def __init__(self, job: DayJob, priority: int) -> None:
        # The other workers are idle during a lone day's serial steps, which may use their cores.
        alone = not (job.spacing or job.remote)
        super().__init__(max(1, min(len(job.client.nthreads()), int(CPU_COUNT))) if alone else 1)
        self._job, self._priority = job, priority

    def submit(self, function: Callable[..., Any], *args: Any) -> Future:
        return self._job.submit(network_step, function, *args, priority=self._priority)

    def gather(self, futures: Future) -> Any:
        return self._job.client.gather(futures)


def solve_day(job: DayJob, thinned: dict[str, Future]) -> AnySolution:
    """The day's biases, and futures of the rest of its solution."""
    plan = job.plan
    given = plan.published.biases, plan.published.background, DaskExecutor(job, SOLVE)
    solution = METHODS[plan.processing.method].solve(thinned, plan.day, plan.processing, *given)
    require_possible_biases(solution.biases)
    return solution


def draw_maps(job: DayJob, solution: AnySolution, grid: Grid) -> list[Future]:
    """Futures of the blocks of maps, in time order."""
    processing, executor = job.plan.processing, DaskExecutor(job, MAPS)
    return METHODS[processing.method].draw_maps(solution.field, grid, processing, executor)
