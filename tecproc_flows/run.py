"""One day from settings to an outcome, starting no more than it needs."""

from datetime import date

from tecproc.settings import Settings
from tecproc_flows.runtime import runtime
from tecproc_tasks.outcome import DayOutcome, Report
from tecproc_tasks.plan import plan_day, survey


def run_day(day: date, settings: Settings, report: Report) -> DayOutcome:
    """Wrong settings, missing inputs and an unchanged day are all known before Prefect starts."""
    report("Finding inputs", 0, None)
    plan = plan_day(day, settings, survey(settings))
    if plan.up_to_date:
        from tecproc_tasks.verdict import judged

        return judged(plan.up_to_date, plan, settings.min_station_share)
    report("Starting Prefect and Dask", 0, None)
    with runtime(settings.workers, len(plan.inputs.stations), settings.scheduler) as client:
        from tecproc_flows.daily import daily_flow
        from tecproc_tasks.job import DayJob

        return daily_flow(
            day, settings.version, DayJob(plan, client, report), settings.min_station_share
        )
