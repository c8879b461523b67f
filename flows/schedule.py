"""One scheduled run. Processes the due days, oldest first; a failed day does not stop the rest."""

import pickle
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, date, datetime, timedelta
from itertools import chain
from pathlib import Path
from tempfile import gettempdir
from typing import Any
from uuid import UUID

from prefect import flow, get_client
from prefect.client.schemas.objects import State
from prefect.runtime import deployment, flow_run
from prefect.states import Cancelled, Completed, Failed

from tecproc.archive.schema import FIRST_DAY
from tecproc.core.credentials import scrubbed_errors
from tecproc.core.errors import NoInputsError
from tecproc.core.logs import join_parents_logs
from tecproc.settings import Settings
from tecproc_flows.daily import daily_flow
from tecproc_flows.metrics import StageClock, write_metrics
from tecproc_flows.reporting import FLAGGED, attach, markdown
from tecproc_flows.runtime import OnDemand
from tecproc_tasks.job import DayJob
from tecproc_tasks.mirror import update_mirror
from tecproc_tasks.plan import planner_for
from tecproc_tasks.quality import check_quality, newest_snapshot
from tecproc_tasks.results import DayStatus

_CATCH_UP_DAYS = 31
_DAY = timedelta(days=1)


def settings_file() -> Path:
    """Holds the settings and a function that shows a day's status, in a private temporary folder.

    They are no parameters of the flow, which Prefect would store: URLs may hold logins.
    """
    return Path(gettempdir(), "settings.pickle")


@flow(name="tecproc-schedule", persist_result=False)
@scrubbed_errors()
def scheduled_flow() -> State[Any]:
    """Run by `tecproc serve`. A run takes its days from its scheduled time."""
    join_parents_logs()
    settings: Settings
    show: Callable[[DayStatus], None]
    settings, show = pickle.loads(settings_file().read_bytes())
    newest = newest_day(flow_run.scheduled_start_time, settings.latency_hours)
    statuses, clock = [], StageClock()
    for status in chain(
        _process_due_days(newest, settings, clock), _mirror(newest, settings, clock)
    ):
        show(status)
        statuses.append(status)
    write_metrics(settings, deployment.name, statuses, clock)
    lines = {"Days": [f"{status.day}: {status.state} ({status.detail})" for status in statuses]}
    attach(f"{settings.version}-schedule", markdown(f"Up to {newest}", lines))
    supersede_overdue_runs(UUID(deployment.id))
    return _final_state(statuses)


def supersede_overdue_runs(deployment_id: UUID) -> None:
    """Of the schedule's runs that are due, the newest does the work of all."""
    now = datetime.now(UTC)
    with get_client(sync_client=True) as client:
        due = client.get_scheduled_flow_runs_for_deployments([deployment_id], now)
        due = sorted(
            (r for r in due if r.auto_scheduled), key=lambda r: r.expected_start_time or now
        )
        for run in due[:-1]:
            state: State[None] = Cancelled(name="Superseded", message="A later run has its days.")
            client.set_flow_run_state(run.id, state, force=True)


def newest_day(scheduled: datetime, latency_hours: float) -> date:
    """The last day that had been over for the latency at the scheduled time."""
    return (scheduled.astimezone(UTC) - timedelta(hours=latency_hours)).date() - _DAY


def due_days(newest: date, look_back_days: int, published: Sequence[date]) -> list[date]:
    """The newest day and its look-back; after a pause, also the days of the missed runs."""
    resume = max((day + _DAY for day in published if day < newest), default=newest)
    count = min((newest - resume).days, _CATCH_UP_DAYS) + look_back_days
    return [newest - back * _DAY for back in range(count, -1, -1)]


def _process_due_days(newest: date, settings: Settings, clock: StageClock) -> Iterator[DayStatus]:
    runtime = OnDemand(settings)
    try:
        snapshot = newest_snapshot(settings.archive or "", settings.version)
        published = [FIRST_DAY + int(n) * _DAY for n in snapshot.published()[0]] if snapshot else []
        planner = planner_for(settings, runtime.downloader)
    except Exception as error:
        yield DayStatus.after(newest, error)
        return
    first_day = min([*published, newest])
    with runtime:
        for day in due_days(newest, settings.look_back_days, published):
            try:
                clock.begin("Finding inputs")
                plan = planner(day)
                first_day = min(first_day, day)
                if unchanged := plan.up_to_date:
                    yield DayStatus.of(check_quality(unchanged, plan))
                    continue
                clock.begin("Starting Dask")
                job = DayJob(plan, runtime.for_flows(len(plan.inputs.stations)), clock.begin)
                yield DayStatus.of(daily_flow(day, settings.version, job))
            except Exception as error:
                # A day from before the network's first is no hole.
                if day >= first_day or not isinstance(error, NoInputsError):
                    yield DayStatus.after(day, error)
            finally:
                clock.stop()


def _mirror(newest: date, settings: Settings, clock: StageClock) -> Iterator[DayStatus]:
    """A failure counts as the newest day's, so that it raises the same alerts."""
    if not settings.mirror:
        return
    clock.begin("Updating the mirror")
    try:
        update_mirror(settings)
    except Exception as error:
        yield DayStatus.after(newest, error)
    clock.stop()


def _final_state(statuses: Sequence[DayStatus]) -> State[Any]:
    if failures := [f"{s.day}: {s.detail}" for s in statuses if s.state == "failed"]:
        return Failed(message="\n".join(failures))
    if flags := [f"{s.day}: {s.detail}" for s in statuses if s.flagged]:
        return Completed(name=FLAGGED, message="\n".join(flags))
    return Completed()
