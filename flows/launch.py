"""Starts the daily or the backfill flow, and their runtime, only if a day needs work.

Prefect is imported late: that takes seconds, during which its server and the workers start.
"""

from collections.abc import Iterator
from datetime import date
from functools import cache
from itertools import chain
from logging import getLogger
from typing import TYPE_CHECKING

from tecproc.archive.write.writer import DayWriter
from tecproc.settings import Settings
from tecproc_flows.runtime import runtime_for
from tecproc_tasks.plan import DayPlan, Planner, planner_for
from tecproc_tasks.quality import check_quality
from tecproc_tasks.results import BackfillSummary, DayResult, DayStatus, Progress

if TYPE_CHECKING:
    from distributed import Client

    from tecproc_tasks.job import DayJob


def run_day(day: date, settings: Settings, progress: Progress) -> DayResult:
    """Wrong settings, missing inputs and an unchanged day are all known before any flow run."""
    _announce("Finding inputs", day, progress)
    plan = planner_for(settings)(day)
    if plan.up_to_date:
        return check_quality(plan.up_to_date, plan)

    @cache
    def job_on(client: "Client") -> "DayJob":
        from tecproc_tasks.job import DayJob

        job = DayJob(plan, client, progress)
        if not job.remote:
            job.submit_stations()
        return job

    _announce("Starting Prefect and Dask", day, progress)
    with runtime_for(settings, len(plan.inputs.stations), job_on) as client:
        from tecproc_flows.daily import daily_flow

        return daily_flow(day, settings.version, job_on(client))


def _announce(stage: str, day: date, progress: Progress) -> None:
    getLogger("tecproc.stages").info("%s: %s", day, stage)
    progress(stage, 0, None)


def backfill_days(settings: Settings, summary: BackfillSummary, dry_run: bool = False) -> None:
    """Tries every day of the summary's range, and then raises if any failed."""
    planner = planner_for(settings)
    # An archive that refuses these settings, or these days, is one error and not one a day.
    for day in (summary.start, summary.end):
        DayWriter(settings.archive or "", settings.version, settings.processing, day)
    days = summary.days()
    for plan in _outdated(days, planner, summary):
        n_stations = len(plan.inputs.stations)
        if dry_run:
            summary.add(DayStatus(plan.day, "to do", f"stations: {n_stations}"))
            continue
        station_days = n_stations * (summary.total - summary.done)
        with runtime_for(settings, station_days) as client:
            from tecproc_flows.backfill import run_backfill

            # This uses up `days`, so the loop ends with it.
            run_backfill(chain([plan.day], days), planner, client, summary, settings.version)
    summary.require_no_failure()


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
