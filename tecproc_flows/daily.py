"""The daily flow: stations in parallel, one solve, writes from the workers, one commit."""

from datetime import date

from prefect import flow

from tecproc_tasks.outcome import DayOutcome
from tecproc_tasks.stages import DayJob, commit, process_stations, solve, write


@flow(
    name="tecproc-daily",
    flow_run_name="{day} {version}",
    validate_parameters=False,
    persist_result=False,
)
def daily_flow(day: date, version: str, job: DayJob) -> DayOutcome:
    """`day` and `version` are the job's own, repeated so that Prefect can show them."""
    stations = process_stations(job)
    solved = solve(job, stations)
    written = write(job, stations, solved)
    return commit(job, stations, solved, written)
