"""Every use of a part of Prefect that is not promised to stay. A test names each."""

import asyncio
import gc
import logging
import os
import socket
import sqlite3
from contextlib import AbstractContextManager, closing, suppress
from importlib.metadata import version
from pathlib import Path
from types import ModuleType
from typing import Any, cast

_SEND_LIMIT_S = 10
# Of the API, these serve Prefect's pages and its own kind of workers, and no flow of ours.
_UNUSED_ROUTES = (
    "/automations", "/block_", "/saved_searches", "/task_workers", "/ui/", "/variables", "/work_",
)  # fmt: skip


def run_server(listener_fd: int, temporary: bool) -> None:
    """Serves Prefect's API on an open socket, for ever."""
    gc.disable()  # Starting makes millions of objects and no garbage.
    asyncio.run(_serve(socket.socket(fileno=listener_fd), temporary))


async def _serve(listener: socket.socket, temporary: bool) -> None:
    if temporary:
        _leave_out_unused_routes()
        await _create_database(Path(os.environ["PREFECT_HOME"], "prefect.db"))

    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=temporary, final=not temporary)
    gc.freeze()
    gc.enable()
    # With no lifespan there are no background services, which would record what nobody reads.
    config = uvicorn.Config(app, log_level="error", lifespan="off" if temporary else "on")
    await uvicorn.Server(config).serve([listener])


def _leave_out_unused_routes() -> None:
    """FastAPI builds schemas for each route as it is imported, and again as it is first passed."""
    from prefect.server.utilities.server import PrefectRouter

    add = PrefectRouter.add_api_route

    def add_if_used(router: PrefectRouter, *route: Any, **options: Any) -> None:
        if not router.prefix.startswith(_UNUSED_ROUTES):
            add(router, *route, **options)

    PrefectRouter.add_api_route = add_if_used  # type: ignore[assignment]


async def _create_database(path: Path) -> None:
    """Prefect's migrations take seconds, so their result, an empty database, is cached."""
    from prefect.server.database import provide_database_interface

    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    template = Path(cache, "tecproc", f"prefect-{version('prefect')}.db")
    with suppress(OSError, sqlite3.Error):
        if template.stat().st_size:
            _copy_database(template, path)
            return
    path.unlink(missing_ok=True)
    await provide_database_interface().create_db()
    with suppress(OSError, sqlite3.Error):
        template.parent.mkdir(parents=True, exist_ok=True)
        _copy_database(path, unfinished := template.with_suffix(f".{os.getpid()}"))
        unfinished.replace(template)


def _copy_database(source: Path, target: Path) -> None:
    with closing(sqlite3.connect(source)) as database:
        database.execute("VACUUM INTO ?", [str(target)])


def send_pending() -> None:
    """Sends queued events and logs. At exit, Prefect would wait for a server that has gone."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    EventsWorker.drain_all(timeout=_SEND_LIMIT_S)
    APILogWorker.drain_all(timeout=_SEND_LIMIT_S)


def report_outages_briefly() -> None:
    """Prefect's runner would print a traceback of a hundred lines for each refused connection."""
    from prefect.utilities import services

    vars(services)["format_exception"] = lambda _, error, trace: [f"{error!r}"]


def cron_parser() -> ModuleType:
    """Prefect's own copy of croniter, whose times are the ones that Prefect will choose."""
    from prefect._vendor import croniter

    return cast(ModuleType, croniter)


def shared_client() -> AbstractContextManager[object]:
    """Inside, flows share one HTTP client; each new one would load all certificates again."""
    from prefect.context import SyncClientContext

    return SyncClientContext.get_or_create()


def run_log_handler() -> logging.Handler:
    """A handler that shows a record in Prefect's pages, if it comes from inside a flow run."""
    from prefect.logging.handlers import APILogHandler
    from prefect.runtime import flow_run

    from tecproc.core.credentials import ScrubbingFormatter

    handler = APILogHandler(logging.INFO)
    handler.setFormatter(ScrubbingFormatter())
    handler.addFilter(lambda record: flow_run.id is not None)
    return handler
