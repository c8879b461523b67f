"""A range of days: several daily flows at once, each in a thread, on one cluster."""

import gc
import time
from collections.abc import Iterable, Sequence
from contextvars import copy_context
from datetime import date
from functools import partial
from logging import getLogger
from queue import SimpleQueue
from threading import Lock, Thread

from distributed import Client
from prefect import flow, get_client, tags

from tecproc.core.credentials import scrubbed_errors
from tecproc.core.errors import TecprocError
from tecproc_flows.daily import daily_flow
from tecproc_flows.runtime.prefect_internals import shared_client
from tecproc_flows.runtime.prefect_server import answers, is_embedded, is_outage
from tecproc_tasks.capacity import DaySize, days_at_once, worker_sizes
from tecproc_tasks.job import DayJob, GridSpacing
from tecproc_tasks.plan import Planner
from tecproc_tasks.quality import check_quality
from tecproc_tasks.results import BackfillSummary, DayStatus

_STOP_LIMIT_S, _POLL_S = 5, 2
# For one day. A server that answers its health check may still refuse every run.
_MOST_OUTAGES = 5
_log = getLogger("tecproc.days")


def run_backfill(
    days: Iterable[date], planner: Planner, client: Client, summary: BackfillSummary, version: str
) -> None:
    """Runs the backfill flow. Each day's status goes to the summary as the day ends."""
    with shared_client():
        concurrent_days = _ConcurrentDays(days, planner, client, summary)
        try:
            backfill_flow(summary.start, summary.end, version, concurrent_days)
        except Exception as error:
            if not is_outage(error) or summary.done < summary.total:
                raise
            _log.warning("Prefect's server is away, and has not recorded the backfill's end")
            summary.require_no_failure()


@flow(
    name="tecproc-backfill",
    flow_run_name="{start} to {end} {version}",
    validate_parameters=False,
    persist_result=False,
)
@scrubbed_errors()
def backfill_flow(start: date, end: date, version: str, days: "_ConcurrentDays") -> None:
    """Processes every day, and fails at the end if any of them did."""
    days.run()
    days.summary.require_no_failure()


class _ConcurrentDays:
    """Threads of our own, made outside any flow, in place of Prefect's task runner.

    There each day would be a subflow, whose result Prefect keeps as long as its parent runs
    (benchmark row `backfill-memory`), and a day that waits for S3 would hold up the exit.
    """

    # Prefect would record a parameter's `vars()`, and use up the iterator of days on the way.
    __slots__ = (
        "_client", "_context", "_days", "_ended", "_jobs", "_planner", "_size", "_stopped",
        "_threads", "_turn", "summary",
    )  # fmt: skip

    def __init__(
        self, days: Iterable[date], planner: Planner, client: Client, summary: BackfillSummary
    ) -> None:
        self.summary, self._days, self._planner, self._client = summary, days, planner, client
        self._context = copy_context()
        self._threads: dict[date, Thread] = {}
        self._jobs: dict[date, DayJob] = {}
        # None says that `_size`, that of the day planned last, has changed.
        self._ended: SimpleQueue[DayStatus | None] = SimpleQueue()
        self._size: DaySize | None = None
        self._stopped, self._turn = False, Lock()

    def run(self) -> None:
        self.summary.start_clock()
        gc.freeze()  # Then a collection after each day need not look at all that was imported.
        try:
            spacing = None
            for day in self._days:
                while len(self._threads) >= self._limit():
                    self._wait_for_one()
                self._start(day, spacing := GridSpacing(spacing))
            while self._threads:
                self._wait_for_one()
        finally:
            gc.unfreeze()
            self._stop()

    def _limit(self) -> int:
        """Asked each time, since a cluster and a network may grow."""
        return days_at_once(worker_sizes(self._client), self._size)

    def _start(self, day: date, spacing: GridSpacing) -> None:
        earlier = list(self._threads.values())
        thread = Thread(target=self._context.copy().run, args=(self._try, day, spacing, earlier))
        thread.daemon = True
        thread.start()
        self._threads[day] = thread

    def _wait_for_one(self) -> None:
        if (status := self._ended.get()) is None:
            return
        self._threads.pop(status.day).join()
        self.summary.add(status)
        if self._client.status != "running":
            raise TecprocError("the Dask cluster has gone; run the command again to resume")

    def _try(self, day: date, spacing: GridSpacing, earlier: Sequence[Thread]) -> None:
        try:
            status = self._outlast_outages(day, spacing, earlier)
        except BaseException as error:  # Prefect ends a crashed or aborted run with one.
            status = DayStatus.after(day, error)
        spacing.pass_on(None)
        # Prefect's runs and tracebacks hold a day's arrays in cycles. Not in the main thread,
        # where a finaliser would swallow the exception that a signal raises.
        gc.collect()
        self._ended.put(status)

    def _outlast_outages(
        self, day: date, spacing: GridSpacing, earlier: Sequence[Thread]
    ) -> DayStatus:
        """The day is planned anew each time, since it may have been committed."""
        for _ in range(_MOST_OUTAGES):
            try:
                return self._process(day, spacing, earlier)
            except Exception as error:
                if self._stopped or not is_outage(error):
                    raise
            _log.warning("%s waits for Prefect's server, which does not answer", day)
            self._wait_for_prefect()
        return self._process(day, spacing, earlier)

    def _wait_for_prefect(self) -> None:
        time.sleep(_POLL_S)
        with get_client(sync_client=True) as client:
            while not (self._stopped or answers(client)):
                if is_embedded(client):
                    raise TecprocError("the embedded Prefect server has ended")
                time.sleep(_POLL_S)

    def _process(self, day: date, spacing: GridSpacing, earlier: Sequence[Thread]) -> DayStatus:
        plan = self._planner(day)
        plan.writer.turn, self._size = self._turn, DaySize.of(plan)
        self._ended.put(None)
        if plan.writer.step_deg:
            spacing.pass_on(plan.writer.step_deg)
        if result := plan.up_to_date:
            _wait_for(earlier)
            return DayStatus.of(check_quality(result, plan))
        job = self._jobs[day] = DayJob(
            plan, self._client, None, spacing, partial(_wait_for, earlier)
        )
        try:
            if self._stopped:
                return DayStatus(day, "to do")
            with tags("backfill"):
                return DayStatus.of(daily_flow(day, plan.writer.version, job))
        finally:
            self._jobs.pop(day).cancel()

    def _stop(self) -> None:
        self._stopped = True
        for job in self._jobs.copy().values():
            job.cancel()
        deadline_s = time.monotonic() + _STOP_LIMIT_S
        for thread in self._threads.values():
            thread.join(max(0.0, deadline_s - time.monotonic()))


def _wait_for(earlier_days: Sequence[Thread]) -> None:
    """A day's flags compare it with the days before."""
    for thread in earlier_days:
        thread.join()
