"""Starts the daily or the backfill flow, and their runtime, only if a day needs work.

Prefect is imported late: that takes seconds, during which its server and the workers start.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from functools import cache
from itertools import chain
from logging import getLogger
from typing import TYPE_CHECKING

from tecproc.archive.write.writer import DayWriter
from tecproc.core.errors import TecprocError
from tecproc.settings import Settings
from tecproc_flows.runtime import OnDemand
from tecproc_tasks.mirror import check_mirror, update_mirror
from tecproc_tasks.plan import DayPlan, Planner, planner_for
from tecproc_tasks.quality import check_quality
from tecproc_tasks.results import BackfillSummary, DayResult, DayStatus, Progress

if TYPE_CHECKING:
    from distributed import Client

    from tecproc_tasks.job import DayJob


def run_day(day: date, settings: Settings, progress: Progress) -> DayResult:
    """Wrong settings, missing inputs and an unchanged day are all known before any flow run."""
    _announce("Finding inputs", day, progress)
    with OnDemand(settings) as runtime:
        plan = planner_for(settings, runtime.downloader)(day)
        check_mirror(settings)
        if plan.up_to_date:
            result = check_quality(plan.up_to_date, plan)
        else:
            result = _run_planned(plan, runtime, progress)
    update_mirror(settings)
    return result


def _run_planned(plan: DayPlan, runtime: OnDemand, progress: Progress) -> DayResult:
    @cache
    def job_on(client: "Client") -> "DayJob":
        from tecproc_tasks.job import DayJob

        job = DayJob(plan, client, progress)
        if not job.remote:
            job.submit_stations()
        return job

    _announce("Starting Prefect and Dask", plan.day, progress)
    client = runtime.for_flows(len(plan.inputs.stations), job_on)
    from tecproc_flows.daily import daily_flow

    return daily_flow(plan.day, plan.writer.version, job_on(client))


def _announce(stage: str, day: date, progress: Progress) -> None:
    getLogger("tecproc.stages").info("%s: %s", day, stage)
    progress(stage, 0, None)


def backfill_days(settings: Settings, summary: BackfillSummary, dry_run: bool = False) -> None:
    """Tries every day of the summary's range, and then raises if any failed."""
    runtime = OnDemand(settings)
    planner = planner_for(settings, runtime.downloader)
    # An archive that refuses these settings, or these days, is one error and not one a day.
    for day in (summary.start, summary.end):
        DayWriter(settings.archive or "", settings.version, settings.processing, day)
    if not dry_run:
        check_mirror(settings)
    days = summary.days()
    with _mirrored(None if dry_run else settings), runtime:
        for plan in _outdated(days, planner, summary):
            n_stations = len(plan.inputs.stations)
            if dry_run:
                summary.add(DayStatus(plan.day, "to do", f"stations: {n_stations}"))
                continue
            client = runtime.for_flows(n_stations * (summary.total - summary.done))
            from tecproc_flows.backfill import run_backfill

            # This uses up `days`, so the loop ends with it.
            rest = chain([plan.day], days), _beginning_with(plan, planner)
            run_backfill(*rest, client, summary, settings.version)
    summary.require_no_failure()


@contextmanager
def _mirrored(settings: Settings | None) -> Iterator[None]:
    """A failed day does not keep the others from the mirror. An interruption does."""
    try:
        yield
    except TecprocError:
        if settings:
            update_mirror(settings)
        raise
    if settings:
        update_mirror(settings)


def _beginning_with(plan: DayPlan, planner: Planner) -> Planner:
    """Its downloads are on the workers already."""
    ready = {plan.day: plan}
    return lambda day: ready.pop(day, None) or planner(day)


def _outdated(
    days: Iterator[date], planner: Planner, summary: BackfillSummary
) -> Iterator[DayPlan]:
    """The days that need work. The others go straight into the summary."""
    for day in days:
        try:
            plan = planner(day)
            result = plan.up_to_date
        except Exception as error:
            summary.add(DayStatus.after(day, error))
            continue
        if result:
            summary.add(DayStatus.of(check_quality(result, plan)))
        else:
            yield plan
