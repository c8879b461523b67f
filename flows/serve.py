"""Serves the scheduled flow with Prefect's runner, which gives each run a process of its own."""

import hashlib
import logging
import pickle
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from importlib.metadata import version
from subprocess import Popen
from typing import TYPE_CHECKING, Any
from uuid import UUID

from tecproc.archive.schema import FIRST_DAY
from tecproc.archive.write.writer import DayWriter
from tecproc.core.errors import TecprocError, UsageError
from tecproc.core.logs import join_parents_logs
from tecproc.settings import Settings
from tecproc_flows.metrics import require_writable
from tecproc_flows.runtime.child_process import child_process
from tecproc_flows.runtime.prefect_internals import cron_parser, report_outages_briefly
from tecproc_flows.runtime.prefect_server import answers, connected, lasting_server
from tecproc_tasks.mirror import check_mirror
from tecproc_tasks.plan import planner_for
from tecproc_tasks.results import DayStatus

if TYPE_CHECKING:
    from prefect.client.orchestration import SyncPrefectClient
    from prefect.deployments.runner import RunnerDeployment

_POLL_S = 2
# A runner that ends sooner, while the server answers, would do so each time.
_START_S = 30
_CRON_FIELDS = ("minute", "hour", "day", "month", "weekday")
_log = logging.getLogger("tecproc.serve")


def serve(
    settings: Settings, say: Callable[[str], None], show: Callable[[DayStatus], None]
) -> None:
    """Runs until it is interrupted. Other processes call `show`, so it must be importable."""
    planner_for(settings)  # Wrong settings show now, not at the first scheduled run.
    _next_run_time(settings.cron, datetime.now(UTC))
    if settings.metrics_file:
        require_writable(settings.metrics_file)
    check_mirror(settings)
    name = _deployment_name(settings)
    with lasting_server(name, settings.prefect_port) as server:
        from prefect import get_client

        deployment = _deployment(name, settings.cron)
        with connected(server), get_client(sync_client=True) as client:
            deployment_id = UUID(str(deployment.apply()))
            address = f"{client.api_url.scheme}://{client.api_url.netloc.decode()}"
            say(f"Serving {deployment.full_name} at '{settings.cron}' UTC. Prefect: {address}")
            if server:
                say(f"Its password is in {server.password_file}")
            _log.info("Serving %s at '%s' UTC", deployment.full_name, settings.cron)
            next_run = _next_run_time(settings.cron, datetime.now(UTC))
            say(f"One run starts now, and the next at {next_run:%Y-%m-%d %H:%M} UTC.")
            while True:
                started_s = time.monotonic()
                _serve_until_outage(client, deployment_id, partial(_runner, name, settings, show))
                if not client.api_healthcheck():
                    if time.monotonic() - started_s < _START_S:
                        raise TecprocError("Prefect's runner does not start; --verbose shows why")
                elif server:
                    raise TecprocError("the embedded Prefect server has ended")
                say("Prefect's runner has ended. It starts again once the server answers.")
                while client.api_healthcheck():
                    time.sleep(_POLL_S)


def _deployment_name(settings: Settings) -> str:
    """One for each archive and version. Raises now if the archive would refuse every day."""
    writer = DayWriter(settings.archive or "", settings.version, settings.processing, FIRST_DAY)
    return f"{settings.version}-{hashlib.sha256(writer.url.encode()).hexdigest()[:8]}"


def _next_run_time(cron: str, now: datetime) -> datetime:
    """Raises for two kinds of schedule that Prefect takes: with seconds, and with no date."""
    parser = cron_parser()
    if len(cron.split()) > len(_CRON_FIELDS) or not parser.croniter.is_valid(cron):
        raise _wrong_cron(cron)
    try:
        return datetime.fromtimestamp(parser.croniter(cron, now).get_next(float), UTC)
    except parser.CroniterBadDateError:
        raise UsageError(f"cron is {cron!r}: that date never comes") from None


def _wrong_cron(cron: str) -> UsageError:
    fields = ", ".join(_CRON_FIELDS)
    return UsageError(f"cron is {cron!r}: must be five fields ({fields}), as in '0 6 * * *'")


def _deployment(name: str, cron: str) -> "RunnerDeployment":
    from prefect.deployments.runner import RunnerDeployment
    from prefect.schedules import Cron
    from prefect.types.entrypoint import EntrypointType

    from tecproc_flows.schedule import scheduled_flow

    try:
        return RunnerDeployment.from_flow(
            scheduled_flow,
            name,
            schedule=Cron(cron, timezone="UTC"),
            version=version("tecproc"),
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
    except ValueError:
        raise _wrong_cron(cron) from None


def _runner(name: str, settings: Settings, show: Callable[[DayStatus], None]) -> None:
    """One run at a time. In a child process, so that its runs end with `serve`, however it ends."""
    import asyncio

    from prefect.runner import Runner

    from tecproc_flows.schedule import settings_file

    settings_file().write_bytes(pickle.dumps((settings, show)))
    runner = Runner(name, _POLL_S, prefetch_seconds=0, limit=1, pause_on_shutdown=False)
    runner.add_deployment(_deployment(name, settings.cron))
    join_parents_logs()
    report_outages_briefly()
    try:
        asyncio.run(runner.start())
    except Exception:
        _log.exception("Prefect's runner has given up")
        sys.exit(1)


def _serve_until_outage(
    client: "SyncPrefectClient", deployment_id: UUID, runner: Callable[[], None]
) -> None:
    """Starts a run now, and then serves. Prefect's runner gives up if its server stays away."""
    from httpx import HTTPError

    from tecproc_flows.schedule import supersede_overdue_runs

    with suppress(HTTPError):
        _close_unfinished_runs(client, deployment_id)
        supersede_overdue_runs(deployment_id)
    try:
        with child_process(runner) as process:
            _run_now_and_after_outages(client, deployment_id, process)
            _log.warning("Prefect's runner ended with status %s", process.returncode)
    finally:
        with suppress(HTTPError):
            _close_unfinished_runs(client, deployment_id)


def _run_now_and_after_outages(
    client: "SyncPrefectClient", deployment_id: UUID, runner: Popen[bytes]
) -> None:
    """Until the runner ends. An outage too short to end it may still have failed a run."""
    from httpx import HTTPError

    owed = True
    while runner.poll() is None:
        if not answers(client):
            owed = True
        elif owed:
            with suppress(HTTPError):
                client.create_flow_run_from_deployment(deployment_id)
                owed = False
        time.sleep(_POLL_S)


def _close_unfinished_runs(client: "SyncPrefectClient", deployment_id: UUID) -> None:
    """Marks the runs whose process is gone, and their days' runs, as crashed."""
    from prefect.client.schemas.filters import FlowRunFilter
    from prefect.states import Crashed

    def unfinished(**which: Any) -> list[UUID]:
        state = {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}
        chosen = FlowRunFilter.model_validate({"state": state, **which})
        return [run.id for run in client.read_flow_runs(flow_run_filter=chosen)]

    for run in unfinished(deployment_id={"any_": [deployment_id]}):
        for ended in [*unfinished(parent_flow_run_id={"any_": [run]}), run]:
            client.set_flow_run_state(ended, Crashed(message="Its process ended."), force=True)
